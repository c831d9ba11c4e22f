"""Samples that are stored as one plain matrix, as BrainVision and EEGLAB have them."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.signal import correlate

from eegfmri_app.dataset.readers.stored import Rows

_BLOCK_VALUES = 2**22


def block_length(n_channels: int) -> int:
    """How many samples to read at a time when passing through a whole file."""
    return _BLOCK_VALUES // n_channels


@dataclass(frozen=True)
class MatrixFile:
    """A binary matrix on disk. It is vectorised if each channel is stored whole, one by one."""

    path: Path
    dtype: np.dtype
    shape: tuple[int, int]  # channels, samples
    is_vectorised: bool = False
    offset: int = 0  # bytes

    def mapped(self) -> np.ndarray:
        """Mapped anew for each read, so that the pages that were read do not stay in memory."""
        order: Literal["C", "F"] = "C" if self.is_vectorised else "F"
        return np.asarray(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, order))


def rows_are_shifted(file: MatrixFile) -> bool:
    """Whether each channel repeats the one before it at one and the same delay.

    Electrodes share much of their signal, with no delay. Dividing a vectorised file that was cut
    short into equal rows delays each row against the last by the same number of samples.
    """
    n_rows, length = min(file.shape[0], 9), min(file.shape[1], 2**21)
    if length < 3:
        return False
    steps = np.diff(
        np.nan_to_num(file.mapped()[:n_rows, :length].astype(float), posinf=0, neginf=0)
    )
    delays = []
    for earlier, later in pairwise(steps):
        likeness = np.abs(correlate(later, earlier, method="fft"))[len(earlier) - 1 :]
        if likeness.max() > 2 * likeness[0]:
            delays.append(int(likeness.argmax()))
    return max(Counter(delays).values(), default=0) >= max(3, (n_rows - 1) / 2)


@dataclass(frozen=True, eq=False)
class MatrixSamples:
    """A (channels, samples) matrix, each row of which is multiplied by its resolution."""

    matrix: MatrixFile | np.ndarray
    resolutions: np.ndarray

    @property
    def n_samples(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def may_be_nan(self) -> bool:
        return self.matrix.dtype.kind == "f"

    def read(self, rows: Rows, start: int, stop: int) -> np.ndarray:
        values = self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.mapped()
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is found later
            return np.asarray(values[rows, start:stop] * self.resolutions[rows, None])

    def whole_channel(self, row: int) -> np.ndarray:
        step = block_length(self.matrix.shape[0])
        starts = range(0, self.n_samples, step)
        return np.concatenate([self.read(slice(row, row + 1), at, at + step)[0] for at in starts])
