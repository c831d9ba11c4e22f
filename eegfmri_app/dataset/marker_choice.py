"""Which of a recording's markers is the scanner's."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from eegfmri_app.core.words import listing, suggestion
from eegfmri_app.dataset.events import share_matched
from eegfmri_app.dataset.markers import Candidate, find_trains, own_train
from eegfmri_app.eeg.scanner.scans import ASSUMED_LANDMARKS, Scan
from eegfmri_app.errors import DataError

_SAME_PULSE = 0.01  # seconds


def _plain(text: str) -> str:
    return "".join(text.split()).lower()


def markers_named(name: str, markers: Mapping[str, np.ndarray], path: Path) -> list[str]:
    """The markers that `sync.marker` means. It may leave out their type, and their spaces."""
    matches = [each for each in markers if _plain(name) in (_plain(each), *_plain(each).split("/"))]
    if not matches:
        raise DataError(
            f"it has no marker '{name}', which sync.marker names.", suggestion(name, markers), path
        )
    return matches


def named_marker(
    name: str,
    markers: Mapping[str, np.ndarray],
    tr: float,
    sfreq: float,
    path: Path,
    gaps: np.ndarray,
) -> Candidate:
    candidates = (
        find_trains(each, markers[each], tr, sfreq, named=True, gaps=gaps)
        for each in markers_named(name, markers, path)
    )
    found = next(filter(None, candidates), None)
    if found is None:
        raise DataError(
            f"the marker '{name}' does not repeat with the TR of {tr:g} s.",
            "Change sync.marker or bold.repetition_time.",
            path,
        )
    return found


def scanner_markers(marker: Candidate | None, candidates: Sequence[Candidate]) -> set[str]:
    """The chosen marker, the usual ones, and other records of the same pulses."""
    own = [each for each in candidates if each.has_usual_name] + ([marker] if marker else [])
    pulses = np.concatenate([np.empty(0), *(each.times for each in own)])
    own += [each for each in candidates if share_matched(each.times, pulses, _SAME_PULSE) > 0.9]
    return {each.name for each in own}


def misses_the_artifact(marker: Candidate, scans: Sequence[Scan]) -> bool:
    """Whether a marker that only its pace speaks for comes well after each volume has begun."""
    return not marker.has_usual_name and any(
        abs(scan.marker_offset) > 0.1 and scan.landmark not in ASSUMED_LANDMARKS for scan in scans
    )


def best_marker(candidates: Sequence[Candidate], n_volumes: int, path: Path) -> Candidate | None:
    """By count first, then by name, and volume markers before slice markers."""

    def rank(candidate: Candidate) -> tuple[bool, bool, bool, int]:
        train = own_train(candidate.trains, n_volumes)
        surplus = abs(train.n_volumes - n_volumes) if train else n_volumes
        far_off = surplus > max(0.1 * n_volumes, 10)
        return far_off, not candidate.has_usual_name, candidate.per_volume > 1, min(surplus, 3)

    if not candidates:
        return None
    best, *others = sorted(candidates, key=rank)
    rivals = [
        other.name
        for other in others
        if rank(other) == rank(best) and abs(other.trains[0].start - best.trains[0].start) > 0.1
    ]
    if rivals:
        raise DataError(
            f"the markers {listing(repr(name) for name in [best.name, *rivals])} all keep the "
            "scanner's pace, at different times.",
            "Name the volume marker in sync.marker.",
            path,
        )
    return best
