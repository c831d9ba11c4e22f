"""Samples that are stored as one plain matrix, as BrainVision and EEGLAB have them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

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

    def _values(self) -> np.ndarray:
        if isinstance(self.matrix, np.ndarray):
            return self.matrix
        # Mapped anew for each read, so that the pages that were read do not stay in memory.
        file = self.matrix
        order: Literal["C", "F"] = "C" if file.is_vectorised else "F"
        return np.asarray(np.memmap(file.path, file.dtype, "r", file.offset, file.shape, order))

    def read(self, rows: Rows, start: int, stop: int) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is found later
            return np.asarray(self._values()[rows, start:stop] * self.resolutions[rows, None])

    def whole_channel(self, row: int) -> np.ndarray:
        step = block_length(self.matrix.shape[0])
        starts = range(0, self.n_samples, step)
        return np.concatenate([self.read(slice(row, row + 1), at, at + step)[0] for at in starts])
