"""When each BOLD volume began, on the EEG's clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.settings import SyncSettings
from eegfmri_app.core.words import count, listing, suggestion
from eegfmri_app.dataset import events
from eegfmri_app.dataset.bold_file import BoldTiming
from eegfmri_app.dataset.markers import Candidate, Train, find_trains, joined
from eegfmri_app.errors import DataError

_MIN_EVENTS = 5
_COUNT_REMEDY = (
    "Set sync.dummy_scans to the number of volumes that came before the BOLD file's first, or "
    "sync.offset to that volume's time in the EEG."
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of one EEG recording's timing."""

    path: Path
    duration: float
    sfreq: float
    markers: Mapping[str, np.ndarray]
    candidates: Sequence[Candidate]
    eeg_events: pd.DataFrame  # on the EEG's clock
    scanner_events: pd.DataFrame  # on the scanner's


@dataclass(frozen=True, eq=False)
class Clock:
    """Volume `k` of the raw BOLD run began at `start + k * period`."""

    start: float
    period: float
    source: str  # what the times come from
    reason: str  # and why these are the volumes of the BOLD file
    train: Train | None = None
    warnings: list[str] = field(default_factory=list)


def _single_train(candidate: Candidate, n_volumes: int) -> Train | None:
    """The train of this run, when the others are too short to be it: localisers, false starts."""
    trains = candidate.trains
    if len(trains) > 1 and (whole := joined(trains)) and abs(whole.n_volumes - n_volumes) <= 2:
        return whole
    long = [train for train in trains if train.n_volumes >= n_volumes - 2]
    if len(long) == 1:
        return long[0]
    return trains[0] if len(trains) == 1 else None


def _named(name: str, evidence: Evidence, tr: float) -> Candidate:
    def plain(text: str) -> str:
        return "".join(text.split()).lower()

    matches = [
        known
        for known in evidence.markers
        if plain(name) in (plain(known), *plain(known).split("/"))
    ]
    if not matches:
        raise DataError(
            f"it has no marker '{name}', which sync.marker names.",
            suggestion(name, evidence.markers),
            evidence.path,
        )
    found = (find_trains(each, evidence.markers[each], tr, evidence.sfreq) for each in matches)
    candidate = next(filter(None, found), None)
    if candidate is None:
        raise DataError(
            f"the marker '{name}' does not repeat with the TR of {tr:g} s.",
            "Change sync.marker or bold.repetition_time.",
            evidence.path,
        )
    return candidate


def _choose_marker(evidence: Evidence, n_volumes: int) -> Candidate | None:
    def rank(candidate: Candidate) -> tuple[bool, bool, bool, int]:
        train = _single_train(candidate, n_volumes)
        surplus = abs(train.n_volumes - n_volumes) if train else n_volumes
        far_off = surplus > 0.1 * n_volumes
        return far_off, not candidate.has_usual_name, candidate.per_volume > 1, min(surplus, 3)

    if not evidence.candidates:
        return None
    best, *others = sorted(evidence.candidates, key=rank)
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
            evidence.path,
        )
    return best


def _first_by_events(train: Train, n_volumes: int, tr: float, evidence: Evidence) -> int | None:
    """The volume of the train that clearly puts the scanner's events onto the EEG's."""
    scanner = evidence.scanner_events["onset"].to_numpy() * train.period / tr
    recorded = evidence.eeg_events["onset"].to_numpy()
    if min(len(scanner), len(recorded)) < _MIN_EVENTS:
        return None
    surplus = train.n_volumes - n_volumes
    firsts = np.arange(min(surplus, 0) - 1, max(surplus, 0) + 2)
    shares = np.array([events.share_matched(t + scanner, recorded) for t in train.onset(firsts)])
    runner_up, best = np.sort(shares)[-2:]
    return int(firsts[np.argmax(shares)]) if best >= 0.6 and runner_up < 0.5 * best else None


def _first_volume(
    train: Train, timing: BoldTiming, settings: SyncSettings, evidence: Evidence
) -> tuple[int, str, bool]:
    """Which volume of the train is the BOLD file's first, why, and whether that is a guess."""
    n_volumes = timing.n_volumes + timing.dropped
    surplus = train.n_volumes - n_volumes
    if settings.dummy_scans is not None:
        return settings.dummy_scans, f"sync.dummy_scans is {settings.dummy_scans}", False
    if surplus == 0:
        return 0, "the counts agree", False
    first = _first_by_events(train, n_volumes, timing.tr, evidence)
    if first is not None:
        return first, f"the events on both clocks put the first volume at number {first + 1}", False
    by_user, by_scanner = timing.discarded
    for stated in (by_user + by_scanner, by_user):
        if stated and surplus in (stated, stated + 1):
            return stated, f"the sidecar says that {stated} were discarded at the start", False
    if surplus == 1:
        return 0, "the last was taken for an aborted volume", True
    if surplus == 2:
        return 2, "the first two were taken for dummy scans", True
    starts_late = train.start < train.period
    ends_early = train.onset(train.n_volumes) >= evidence.duration
    if surplus < 0 and starts_late != ends_early:
        if ends_early:
            return 0, "the EEG ends before the scan does; no dummy scans were assumed", True
        return (
            surplus,
            "the EEG starts after the scan does, so they were counted from the end",
            True,
        )
    raise DataError(
        f"it shows {count(train.n_volumes, 'volume')}, but the BOLD run has {n_volumes}, and "
        "nothing tells which are which.",
        _COUNT_REMEDY,
        evidence.path,
    )


def _from_marker(
    candidate: Candidate, timing: BoldTiming, settings: SyncSettings, evidence: Evidence
) -> Clock:
    n_volumes = timing.n_volumes + timing.dropped
    train = _single_train(candidate, n_volumes)
    if train is None:
        raise DataError(
            f"its marker '{candidate.name}' shows scans of "
            f"{listing(each.n_volumes for each in candidate.trains)} volumes, but the BOLD run "
            f"has {n_volumes}.",
            "Set sync.offset to the time of this run's first volume.",
            evidence.path,
        )
    first, reason, guessed = _first_volume(train, timing, settings, evidence)
    warnings = []
    if guessed:
        warnings.append(
            f"{evidence.path.name} shows {train.n_volumes} volumes and the BOLD run has "
            f"{n_volumes}: {reason}. If that is wrong, every map is wrong. {_COUNT_REMEDY}"
        )
    if train.missing or train.doubled:
        warnings.append(
            f"{evidence.path.name}: {train.missing} missing and {train.doubled} doubled volume "
            "markers were repaired on a fitted line."
        )
    kind = "slice" if candidate.per_volume > 1 else "volume"
    source = f"{kind} marker '{candidate.name}'"
    return Clock(float(train.onset(first)), train.period, source, reason, train, warnings)


def join_clocks(timing: BoldTiming, settings: SyncSettings, evidence: Evidence) -> Clock:
    if settings.offset is not None:
        return Clock(settings.offset, timing.tr, "sync.offset", "set by hand")
    if settings.marker:
        candidate: Candidate | None = _named(settings.marker, evidence, timing.tr)
    else:
        candidate = _choose_marker(evidence, timing.n_volumes + timing.dropped)
    if candidate:
        return _from_marker(candidate, timing, settings, evidence)
    seen = listing(f"'{name}' ({len(times)})" for name, times in evidence.markers.items())
    raise DataError(
        f"it holds no scanner timing: no marker repeats with the TR of {timing.tr:g} s "
        f"(markers: {seen}).",
        "If it was recorded during this scan, set sync.marker or sync.offset.",
        evidence.path,
    )
