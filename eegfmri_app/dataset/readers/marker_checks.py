"""Checking a file's markers, some of which may lie outside its recording."""

import math
import unicodedata
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.event_marks import MAY_BE_BAD
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.readers.stored import Marker, damaged

_FEWEST_STEADY = 4  # markers at an even pace, to be the scanner's or the amplifier's
_WELL_PAST = 5.0  # seconds


def _refuse_if_truncated(path: Path, outside: Iterable[Marker], seconds: float) -> None:
    late = defaultdict(set)
    for marker in outside:
        if marker.onset > 0:
            late[marker.name].add(marker.onset)
    for onsets in late.values():
        if len(onsets) < _FEWEST_STEADY or max(onsets) < seconds + _WELL_PAST:
            continue
        steps = np.diff(sorted(onsets))
        if np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) > 0.6:
            raise damaged(path, f"it ends at {seconds:.0f} s, its markers at {max(onsets):.0f} s")


def tidied(markers: Iterable[Marker]) -> list[Marker]:
    """With names in one Unicode form, and 0 for a duration that is missing or negative."""
    return [
        Marker(onset, length if 0 <= length < math.inf else 0.0, unicodedata.normalize("NFC", name))
        for onset, length, name in markers
    ]


def bad_rest(marker: Marker, start: float) -> Marker | None:
    """The part from `start` on of a bad stretch. Other markers mean nothing without their onset."""
    stop = marker.onset + marker.duration
    reaches = stop > start and MAY_BE_BAD.search(marker.name)
    return Marker(start, stop - start, marker.name) if reaches else None


def lost_in_gaps(path: Path, n_lost: int) -> list[str]:
    return [f"{path.name}: {count(n_lost, 'marker')} in a gap could not be used."] if n_lost else []


def on_pieces(
    path: Path, markers: Sequence[Marker], pieces: Sequence[Piece], sfreq: float
) -> tuple[list[Marker], list[str]]:
    """The markers that do not fall on filler, and a warning of the others."""
    ends = [piece.last for piece in pieces[:-1]]
    kept = []
    for marker in markers:
        sample = marker.onset * sfreq + 0.01
        piece = pieces[bisect_left(ends, sample)]
        if piece.first <= sample < piece.last + 0.02:
            kept.append(marker)
        elif sample < piece.first and (rest := bad_rest(marker, piece.first / sfreq)):
            kept.append(rest)
    return kept, lost_in_gaps(path, len(markers) - len(kept))


def within(
    path: Path, markers: Iterable[Marker], sfreq: float, n_samples: int
) -> tuple[list[Marker], list[str]]:
    """The markers that fall on a sample, and a warning of the others."""
    inside, outside = [], []
    for marker in markers:
        # EDF writers close with a note, of no duration, at the very end.
        if -0.51 < marker.onset * sfreq < n_samples + (-0.01 if marker.duration else 0.01):
            inside.append(marker._replace(onset=max(marker.onset, 0.0)))
        elif marker.onset < 0 and (rest := bad_rest(marker, 0.0)):
            inside.append(rest)
        else:
            outside.append(marker)
    if not outside:
        return inside, []
    seconds = n_samples / sfreq
    _refuse_if_truncated(path, outside, seconds)
    examples = listing((f"'{each.name}' at {each.onset:.1f} s" for each in outside), most=3)
    return inside, [
        f"{path.name} lasts {seconds:.1f} s, so {count(len(outside), 'marker')} outside it had to "
        f"be dropped: {examples}. If it should be longer, copy or export it again."
    ]
