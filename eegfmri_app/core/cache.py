"""Arrays that take long to compute and belong to no study. Losing them costs only time."""

import hashlib
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from eegfmri_app import CACHE_VARIABLE, __version__

Arrays = dict[str, np.ndarray]


def cached(name: str, key: bytes, compute: Callable[[], Arrays]) -> Arrays:
    """Kept on disk while the command line runs; a call from Python writes nothing."""
    if not (folder := os.environ.get(CACHE_VARIABLE)):
        return compute()
    path = Path(folder, f"{name}-{hashlib.sha256(__version__.encode() + key).hexdigest()[:20]}.npz")
    with (
        suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
        np.load(path, allow_pickle=False) as stored,
    ):
        return dict(stored)
    arrays = compute()
    temporary = path.with_name(f".partial-{os.urandom(6).hex()}.npz")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(temporary, allow_pickle=False, **arrays)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    return arrays
