"""The stretches of an EEG file that were recorded without a break."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Piece:
    """Samples `first` up to `last` of a file, which follow one another in time.

    `gap` is how many seconds went unrecorded between the previous piece's end and this one's
    start, as the file states it. It is None where the file does not say, and 0 for the first.
    """

    first: int
    last: int
    gap: float | None = 0.0
