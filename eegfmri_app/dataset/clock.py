"""When each BOLD volume began, on the EEG's clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset import events, volume_count
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.markers import Candidate, Train, own_train, train_of
from eegfmri_app.dataset.volume_count import MOST_DUMMY_SCANS, FirstVolume
from eegfmri_app.eeg.scanner.scans import ASSUMED_LANDMARKS, Scan
from eegfmri_app.errors import DataError

_COUNT_REMEDY = (
    "Set sync.dummy_scans to the number of volumes that came before the BOLD file's first, or "
    "sync.offset to that volume's time in the EEG."
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of one run's timing."""

    path: Path
    duration: float
    markers: Mapping[str, np.ndarray]
    marker: Candidate | None  # the one that marks volumes or slices
    scans: Sequence[Scan]  # that the gradient artifact shows
    eeg_events: pd.DataFrame  # on the EEG's clock
    scanner_events: pd.DataFrame  # on the scanner's
    counts: Sequence[int]  # volumes of each BOLD run that the EEG file holds
    position: int  # of this run among them
    dummy_scans: int | None  # set by hand
    offset: float | None


@dataclass(frozen=True, eq=False)
class Clock:
    """Volume `k` of the raw BOLD run began at `start + k * period`."""

    start: float
    period: float
    source: str  # what the times come from
    reason: str  # and why these are the volumes of the BOLD file
    train: Train | None = None
    warnings: list[str] = field(default_factory=list)


def _this_runs_train(trains: list[Train], source: str, evidence: Evidence) -> Train:
    counts = evidence.counts
    if len(counts) == 1:
        train = own_train(trains, counts[0])
    else:
        long = [each for each in trains if each.n_volumes >= min(counts) - 2]
        in_order = len(long) == len(counts) and all(
            -2 <= each.n_volumes - wanted <= MOST_DUMMY_SCANS
            for each, wanted in zip(long, counts, strict=True)
        )
        train = long[evidence.position] if in_order else None
    if train is None:
        raise DataError(
            f"by {source} it holds scans of {listing(each.n_volumes for each in trains)} volumes, "
            f"but its BOLD has {listing(counts)}.",
            "List its scans in pairing.pairs, or set sync.offset to each run's first volume.",
            evidence.path,
        )
    return train


def _first_volume(train: Train, timing: BoldTiming, evidence: Evidence) -> FirstVolume:
    surplus = train.n_volumes - timing.n_acquired
    if evidence.dummy_scans is not None:
        goes_on = train.onset(train.n_volumes + 1) < evidence.duration
        if evidence.dummy_scans > surplus and goes_on and train.start > train.period:
            raise DataError(
                f"it shows {count(train.n_volumes, 'volume')}, too few for sync.dummy_scans of "
                f"{evidence.dummy_scans} and the BOLD run's {timing.n_acquired}.",
                "Count only the dummy scans that the EEG shows, by run if need be; or set "
                "sync.offset.",
                evidence.path,
            )
        return FirstVolume(evidence.dummy_scans, f"sync.dummy_scans is {evidence.dummy_scans}")
    if surplus == 0:
        return FirstVolume(0, "the counts agree")
    onsets = (each["onset"].to_numpy() for each in (evidence.scanner_events, evidence.eeg_events))
    middle = train.onset(train.n_volumes // 2)
    scan = next((each for each in evidence.scans if each.start <= middle <= each.stop), None)
    marked = evidence.marker is not None
    first = (
        volume_count.by_events(train, timing, *onsets)
        or volume_count.by_sidecar(surplus, timing)
        or (
            scan
            and volume_count.by_artifact(train, timing.n_acquired, scan, marked, evidence.duration)
        )
        or volume_count.by_default(train, surplus, evidence.duration)
    )
    if not first:
        raise DataError(
            f"it shows {count(train.n_volumes, 'volume')}, but the BOLD run has "
            f"{timing.n_acquired}, and nothing tells which are which.",
            _COUNT_REMEDY,
            evidence.path,
        )
    return first


def _from_trains(trains: list[Train], source: str, timing: BoldTiming, evidence: Evidence) -> Clock:
    train = _this_runs_train(trains, source, evidence)
    first = _first_volume(train, timing, evidence)
    name, warnings = evidence.path.name, []
    if first.is_guess:
        warnings.append(
            f"{name} shows {train.n_volumes} volumes and the BOLD run has {timing.n_acquired}: "
            f"{first.reason}. If that is wrong, every map is wrong. {_COUNT_REMEDY}"
        )
    if train.missing or train.doubled:
        warnings.append(
            f"{name}: {train.missing} missing and {train.doubled} doubled volume markers were "
            "repaired on a fitted line."
        )
    assumed = {each.landmark for each in evidence.scans} & ASSUMED_LANDMARKS
    if evidence.marker is None and assumed:
        warnings.append(
            f"{name} does not show where a volume begins, so that was taken from the "
            f"{min(assumed)}. Times may be off by part of a TR; set sync.offset if you know it."
        )
    return Clock(
        float(train.onset(first.number)), train.period, source, first.reason, train, warnings
    )


def join_clocks(timing: BoldTiming, evidence: Evidence) -> Clock:
    """By hand, else by markers, else by the gradient artifact, else by events on both clocks."""
    if evidence.offset is not None:
        period = evidence.scans[0].period if evidence.scans else timing.tr
        return Clock(evidence.offset, period, "sync.offset", "set by hand")
    if marker := evidence.marker:
        source = f"{'slice' if marker.per_volume > 1 else 'volume'} marker '{marker.name}'"
        return _from_trains(marker.trains, source, timing, evidence)
    if trains := [train_of(scan.onsets) for scan in evidence.scans if len(scan.onsets) > 2]:
        return _from_trains(trains, "the gradient artifact", timing, evidence)
    if line := events.line_between(evidence.scanner_events, evidence.eeg_events):
        warning = (
            f"{evidence.path.name} has no scanner timing, so its clock was joined by matching its "
            "events to the BOLD run's. That is right only if the two were recorded together."
        )
        reason = "the same sequence is on both clocks"
        return Clock(line[0], line[1] * timing.tr, "matching events", reason, None, [warning])
    seen = listing(f"'{name}' ({len(times)})" for name, times in evidence.markers.items())
    raise DataError(
        f"it holds no scanner timing: no gradient artifact, no marker that repeats with the TR of "
        f"{timing.tr:g} s (markers: {seen}), and no events that match the BOLD run's.",
        "If it was recorded during this scan, set sync.marker or sync.offset.",
        evidence.path,
    )
