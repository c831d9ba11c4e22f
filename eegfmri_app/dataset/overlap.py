"""Which pairing of recordings and scans their times support, if two clocks may differ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_SHARED = 0.5  # of the shorter one: enough for a pair that the names give
_HELD = 0.8  # of the scan: enough to pair it against the names
_ROUNDING = 5  # seconds by which a whole scan may seem to stick out
_UNEVEN = 30  # seconds by which the recordings of a session may differ in what they miss
_CLOSE = 45  # seconds from a recording's edge


@dataclass(frozen=True)
class Span:
    """Seconds on a device's own clock."""

    start: float
    length: float


class Overlaps:
    """How recordings and scans lie in time. A pairing is a (recordings, scans) boolean array.

    Parameters
    ----------
    recordings, scans : sequence of Span
        The EEG files and the BOLD runs.
    named : numpy.ndarray
        The pairing that names and settings give.
    """

    def __init__(self, recordings: Sequence[Span], scans: Sequence[Span], named: np.ndarray):
        self._named = named
        self._eeg_length = np.array([[each.length] for each in recordings])
        self._scan_length = np.array([each.length for each in scans])
        self._shorter = np.minimum(self._eeg_length, self._scan_length)
        # How long each recording had run when each scan began, and ran on after it ended.
        self._lead = np.array([[scan.start - eeg.start for scan in scans] for eeg in recordings])
        self._trail = self._eeg_length - self._lead - self._scan_length

    def seconds(self, shift: float = 0) -> np.ndarray:
        """Of overlap, once `shift` seconds are added to the EEG's clock; negative if apart."""
        lead = self._lead - shift
        return np.minimum(self._eeg_length, lead + self._scan_length) - np.maximum(lead, 0)

    def _confirmed(self, shift: float) -> np.ndarray:
        return self._named & (self.seconds(shift) >= _SHARED * self._shorter)

    def _fits_well(self, pairing: np.ndarray, shift: float, within: float = _UNEVEN) -> bool:
        return bool((self.seconds(shift) >= self._shorter - within)[pairing].all())

    def by_time(self, shift: float = 0) -> np.ndarray:
        """The named pairs that the times confirm, and other scans that one recording holds."""
        confirmed = self._confirmed(shift)
        held = self.seconds(shift) >= _HELD * self._scan_length
        return confirmed | (held & (held.sum(axis=0) == 1) & ~confirmed.any(axis=0))

    def _shifts(self) -> list[float]:
        """Those that make a recording and a scan begin or end together, the smallest first."""
        return sorted({*self._lead.ravel(), *-self._trail.ravel()}, key=abs)

    def names_fit(self, shift: float = 0) -> bool:
        return bool((self._confirmed(shift) == self._named).all())

    def clock_difference(self) -> float | None:
        """A shift of the EEG's clock under which every named pair overlaps."""
        return next((shift for shift in self._shifts() if self.names_fit(shift)), None)

    def _contradicts(self, pairing: np.ndarray) -> bool:
        """A named pair is broken up, and its recording or its scan has another partner."""
        broken, new = self._named & ~pairing, pairing & ~self._named
        return any((broken.any(axis=axis) & new.any(axis=axis)).any() for axis in (0, 1))

    def _support_for_names(self) -> int:
        """Pairs that the names explain. A shift costs one, since it can make any one pair fit."""

        def explained(shift: float) -> int:
            pairing = self.by_time(shift)
            return int((pairing if self.names_fit(shift) else pairing & self._named).sum())

        return max(explained(0), *(explained(shift) - 1 for shift in self._shifts()))

    def _is_no_accident(self, pairing: np.ndarray) -> bool:
        """A wrong clock seldom puts whole scans into other recordings, and close to an edge."""
        new = pairing & ~self._named
        is_close = (np.minimum(self._lead, self._trail) <= _CLOSE)[new].all()
        return bool(is_close) and self._fits_well(new, 0, _ROUNDING)

    def other_pairing(self) -> tuple[np.ndarray, float] | None:
        """A pairing that explains the times at least as well as the names, and its shift."""
        if self.names_fit():
            return None
        to_beat, stated = self._support_for_names(), self.by_time()
        clock_explains = any(self._fits_well(self._named, shift) for shift in self._shifts())
        if not clock_explains:
            shifts = [each for each in self._shifts() if self._fits_well(self.by_time(each), each)]
            shift = max(shifts, key=lambda each: self.by_time(each).sum(), default=0)
            shifted = self.by_time(shift)
            if self._contradicts(shifted) and shifted.sum() > max(to_beat, stated.sum(), 1):
                return shifted, shift
        if not self._contradicts(stated) or stated.sum() < to_beat:
            return None
        # Evenly spaced runs that are numbered one off look just like a clock that is one run off.
        if stated.sum() == to_beat and clock_explains and not self._is_no_accident(stated):
            return None
        return stated, 0
