"""Stretches of a series."""

import numpy as np


def true_spans(flags: np.ndarray) -> np.ndarray:
    """(spans, 2): the first index of each stretch of true `flags`, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
