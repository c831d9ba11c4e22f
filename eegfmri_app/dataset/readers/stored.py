"""What a reader finds in an EEG file, and how it refuses one."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from eegfmri_app.errors import DataError

LIMITS = {"channels": 2048, "markers": 1_000_000, "samples per channel": 1_000_000_000}
_RATES = (1.0, 1e6)  # Hz

Rows = np.ndarray | slice


class Marker(NamedTuple):
    """Times are seconds along the stored samples."""

    onset: float
    duration: float
    name: str


class Break(NamedTuple):
    """Time went unrecorded before `sample`; `seconds` is None if the file does not say how much."""

    sample: int
    seconds: float | None


class Samples(Protocol):
    """The values of a recording, in each channel's own unit."""

    @property
    def n_samples(self) -> int: ...

    @property
    def may_be_nan(self) -> bool: ...

    def read(self, rows: Rows, start: int, stop: int) -> np.ndarray:
        """(channels, samples) at the recording's rate."""
        ...

    def whole_channel(self, row: int) -> np.ndarray:
        """One channel, at the rate at which it is stored."""
        ...


@dataclass(frozen=True, eq=False)
class StoredEeg:
    """An EEG file by its own account, before sidecars and settings have their say."""

    samples: Samples
    sfreq: float
    names: list[str]
    types: list[str]  # under MNE's names
    units: list[str]  # as written; empty where the file states none
    markers: list[Marker]
    breaks: list[Break] = field(default_factory=list)
    counts_gaps: bool = False
    microvolts_by_default: bool = False  # what the format means by no unit
    positions: np.ndarray | None = None  # (channels, 3): right, anterior, superior, in any unit
    bad_rows: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def damaged(path: Path, cause: object) -> DataError:
    first_line = (str(cause).strip().splitlines() or [type(cause).__name__])[0].rstrip(".")
    return DataError(
        f"this recording is truncated or damaged ({first_line}).", "Copy or export it again.", path
    )


def not_continuous(path: Path, content: str) -> DataError:
    return DataError(
        f"it holds {content}, but continuous EEG is needed.",
        "Use the recording from before it was cut into epochs or averaged.",
        path,
    )


def check_limit(path: Path, what: str, number: float) -> None:
    """Refuse a file that has, or claims, more of `what` than `LIMITS` allows."""
    if number > LIMITS[what]:
        raise DataError(
            f"it has more {what} than the limit of {LIMITS[what]:,}.",
            f"If it really has so many, export it with fewer {what}.",
            path,
        )


def check_shape(path: Path, n_channels: int, n_samples: int, sfreq: float) -> None:
    """Refuse numbers that no recording has."""
    check_limit(path, "channels", n_channels)
    check_limit(path, "samples per channel", n_samples)
    if n_channels < 1 or n_samples < 1:
        raise damaged(path, "it holds no samples")
    if not _RATES[0] <= sfreq <= _RATES[1]:
        raise DataError(
            f"its header gives a sampling rate of {sfreq:g} Hz, which no EEG has.",
            "Correct the header, or export the recording again.",
            path,
        )
