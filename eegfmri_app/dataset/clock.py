"""When each BOLD volume began, on the EEG's clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset import events, volume_count
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.markers import (
    MOST_DUMMY_SCANS,
    Candidate,
    Train,
    from_last_slice,
    is_usual_name,
    own_train,
    train_of,
    within,
)
from eegfmri_app.dataset.uneven import Match
from eegfmri_app.dataset.volume_count import FirstVolume
from eegfmri_app.eeg.scanner.scans import ASSUMED_LANDMARKS, Scan
from eegfmri_app.errors import DataError

_COUNT_REMEDY = (
    "Set sync.dummy_scans to the number of volumes that came before the BOLD file's first, or "
    "sync.offset to that volume's time in the EEG."
)
_START_REMEDY = (
    "Set sync.offset to the time of the BOLD file's first volume, which is negative if the EEG "
    "began later."
)
_CUT_REMEDY = (
    "If the EEG was cut, list each cut in its events.tsv as a row named boundary, and give the "
    "seconds that are missing there in sync.gaps."
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of one run's timing."""

    path: Path
    recorded: np.ndarray  # (pieces, 2): when the EEG was recording
    markers: Mapping[str, np.ndarray]
    marker: Candidate | None  # the one that marks volumes or slices
    matches: Sequence[Match]  # in its place, the markers that follow uneven volumes
    scans: Sequence[Scan]  # that the gradient artifact shows
    eeg_events: pd.DataFrame  # on the EEG's clock
    scanner_events: pd.DataFrame  # on the scanner's
    counts: Sequence[int]  # volumes of each BOLD run that the EEG file holds
    position: int  # of this run among them
    dummy_scans: int | None  # set by hand
    offset: float | None
    may_lack_end: bool  # whether preprocessing may have dropped the last volumes unnoticed
    is_named: bool  # whether sync.marker chose the marker


@dataclass(frozen=True, eq=False)
class Clock:
    """The raw BOLD run began at `start`, and its TR lasted `period` s, on the EEG's clock."""

    start: float
    period: float
    source: str  # what the times come from
    reason: str  # and why these are the volumes of the BOLD file
    train: Train | None = None
    warnings: list[str] = field(default_factory=list)

    def since(self, origin: float) -> "Clock":
        """The same with times counted from `origin`."""
        train = self.train
        if train:
            train = replace(train, start=train.start - origin, times=train.times - origin)
        return replace(self, start=self.start - origin, train=train)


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
        remedy = "List its scans in pairing.pairs, or set sync.offset to each run's first volume."
        if max(each.n_volumes for each in trains) < min(counts) - 2:
            # One offset would time only one of the parts.
            remedy = f"None of these is the whole run. Check the pairing and the TR. {_CUT_REMEDY}"
        raise DataError(
            f"by {source} it holds scans of {listing(each.n_volumes for each in trains)} volumes, "
            f"but its BOLD has {listing(counts)}.",
            remedy,
            evidence.path,
        )
    return train


def _too_few(train: Train, timing: BoldTiming, evidence: Evidence) -> DataError:
    return DataError(
        f"it shows only {count(train.n_volumes, 'volume')} of the BOLD run's {timing.n_acquired}, "
        "though it was recording before and after them.",
        "Check the pairing. If markers were lost at the start or the end, set sync.offset to the "
        "time of the BOLD file's first volume. If whole TRs were cut out of the EEG, no offset "
        f"is right. {_CUT_REMEDY}",
        evidence.path,
    )


def _first_volume(train: Train, timing: BoldTiming, evidence: Evidence) -> FirstVolume:
    surplus = train.n_volumes - timing.n_acquired
    starts_late, ends_early = volume_count.unseen_ends(train, evidence.recorded)
    is_whole = not (starts_late or ends_early)
    # If the EEG missed the first volumes, no count of dummy scans can place the rest.
    misses_start = starts_late and not ends_early and (evidence.dummy_scans or 0) > surplus
    if evidence.dummy_scans is not None and not misses_start:
        if evidence.dummy_scans > surplus and is_whole and surplus < 0:
            raise _too_few(train, timing, evidence)
        if evidence.dummy_scans > surplus and is_whole:
            raise DataError(
                f"it shows {count(train.n_volumes, 'volume')}, too few for sync.dummy_scans of "
                f"{evidence.dummy_scans} and the BOLD run's {timing.n_acquired}.",
                "Count only the dummy scans that the EEG shows, by run if need be; or set "
                "sync.offset.",
                evidence.path,
            )
        is_guess = starts_late and evidence.dummy_scans > surplus
        reason = f"sync.dummy_scans is {evidence.dummy_scans}"
        if is_guess:
            reason += ", and the EEG was taken to hold the scan's first marker"
        return FirstVolume(evidence.dummy_scans, reason, is_guess)
    if surplus == 0:
        return FirstVolume(0, "the counts agree")
    onsets = (each["onset"].to_numpy() for each in (evidence.scanner_events, evidence.eeg_events))
    middle = train.onset(train.n_volumes // 2)
    scan = next((each for each in evidence.scans if each.start <= middle <= each.stop), None)
    marked = evidence.marker is not None
    first = (
        volume_count.by_events(train, timing, evidence.recorded, *onsets)
        or volume_count.by_sidecar(surplus, timing)
        or (
            scan
            and volume_count.by_artifact(train, timing.n_acquired, scan, marked, evidence.recorded)
        )
    )
    if not first and not (surplus > 0 and evidence.may_lack_end):
        first = volume_count.by_default(train, surplus, evidence.recorded)
    if not first and surplus < 0 and is_whole:
        raise _too_few(train, timing, evidence)
    if not first:
        remedy = _COUNT_REMEDY
        if surplus < 0:  # the EEG may lack both ends, and dummy scans cannot say that
            remedy = _START_REMEDY
        raise DataError(
            f"it shows {count(train.n_volumes, 'volume')}, but the BOLD run has "
            f"{timing.n_acquired}, and nothing tells which are which.",
            remedy,
            evidence.path,
        )
    return first


def _from_trains(trains: list[Train], source: str, timing: BoldTiming, evidence: Evidence) -> Clock:
    train = _this_runs_train(trains, source, evidence)
    starts_late, ends_early = volume_count.unseen_ends(train, evidence.recorded)
    if evidence.marker and evidence.marker.per_volume > 1 and starts_late and not ends_early:
        train = from_last_slice(train, evidence.marker, evidence.markers[evidence.marker.name])
    first = _first_volume(train, timing, evidence)
    remedy = _START_REMEDY if starts_late and train.n_volumes < timing.n_acquired else _COUNT_REMEDY
    name, warnings = evidence.path.name, []
    if first.is_guess:
        warnings.append(
            f"{name} shows {train.n_volumes} volumes and the BOLD run has {timing.n_acquired}: "
            f"{first.reason}. If that is wrong, every map is wrong. {remedy}"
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


def _from_match(match: Match, timing: BoldTiming, evidence: Evidence) -> Clock:
    if not match.is_unique:
        raise DataError(
            f"its marker '{match.name}' fits the BOLD run's VolumeTiming from more than one start.",
            _COUNT_REMEDY,
            evidence.path,
        )
    times, is_lone = match.train.times, len(evidence.counts) == 1
    n_astray = match.n_left_over + (match.n_before if len(times) < timing.n_acquired else 0)
    if is_lone and n_astray > 2 + (evidence.dummy_scans or 0) + 2 * (len(evidence.recorded) - 1):
        raise DataError(
            f"only {len(times)} of its markers '{match.name}' follow the BOLD run's VolumeTiming, "
            f"and {n_astray} do not.",
            f"Check the pairing, VolumeTiming and sync.dummy_scans. {_CUT_REMEDY}",
            evidence.path,
        )
    warnings, onsets = [], match.train.onset(timing.onsets / timing.tr)
    n_unmarked = int(within(onsets, evidence.recorded).sum()) - len(times)
    if is_lone and match.n_left_over and n_unmarked > 0:
        warnings.append(
            f"{evidence.path.name} has no marker at the stated time of "
            f"{count(n_unmarked, 'volume')}, and {match.n_left_over} at other times. Those volumes "
            f"may be mistimed. {_CUT_REMEDY}"
        )
    if not (is_usual_name(match.name) or evidence.is_named):
        warnings.append(by_pace_alone(match.name, evidence.path))
    reason = f"{len(match.train.times)} markers follow VolumeTiming, with {match.n_before} before"
    source = f"volume marker '{match.name}'"
    return Clock(match.train.start, match.train.period, source, reason, match.train, warnings)


def by_pace_alone(marker: str, path: Path) -> str:
    return (
        f"{path.name}: '{marker}' was taken for the scanner's marker by its pace "
        "alone. If it is a stimulus, every map is wrong; if not, confirm it in sync.marker."
    )


def _by_hand(offset: float, timing: BoldTiming, evidence: Evidence) -> Clock:
    """The EEG's clock may drift, and its artifact or markers show by how much."""
    trains = evidence.marker.trains if evidence.marker else []
    trains = [*trains, *(each.train for each in evidence.matches[:1])]
    periods = [scan.period for scan in evidence.scans] + [train.period for train in trains]
    period, warnings = periods[0] if periods else timing.tr, []
    onsets = offset + timing.onsets * period / timing.tr
    onsets = onsets[within(onsets, evidence.recorded)]
    if trains and len(onsets):
        lags = events.distance_to_nearest(onsets, np.concatenate([each.times for each in trains]))
        if n_off := int((np.abs(lags - np.median(lags)) > events.NEARBY).sum()):
            warnings.append(
                f"{evidence.path.name}: with sync.offset, {count(n_off, 'volume')} have no marker, "
                "or are out of step with theirs. Unless markers were lost, they are mistimed."
            )
    return Clock(offset, period, "sync.offset", "set by hand", None, warnings)


def join_clocks(timing: BoldTiming, evidence: Evidence) -> Clock:
    """By hand, else by markers, else by the gradient artifact, else by events on both clocks."""
    if evidence.offset is not None:
        return _by_hand(evidence.offset, timing, evidence)
    if evidence.matches:
        return _from_match(evidence.matches[0], timing, evidence)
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
    if not timing.is_even:
        remedy = "If the volumes have no markers, set sync.offset to the time of the first."
        if any(map(is_usual_name, evidence.markers)):
            remedy = _CUT_REMEDY
        raise DataError(
            f"none of its markers follows the BOLD run's VolumeTiming (markers: {seen}), and no "
            "events match the BOLD run's.",
            f"Check the pairing and VolumeTiming. {remedy}",
            evidence.path,
        )
    raise DataError(
        f"it holds no scanner timing: no gradient artifact, no marker that repeats with the TR of "
        f"{timing.tr:g} s (markers: {seen}), and no events that match the BOLD run's.",
        "If it was recorded during this scan, set sync.marker or sync.offset.",
        evidence.path,
    )
