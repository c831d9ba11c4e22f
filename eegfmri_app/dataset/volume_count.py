"""Which of the volumes that the EEG saw are the ones in the BOLD file."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.dataset import events
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.markers import MOST_DUMMY_SCANS, Train, within
from eegfmri_app.eeg.scanner.scans import Scan


@dataclass(frozen=True)
class FirstVolume:
    number: int  # in the train; negative if the train begins too late
    reason: str
    is_guess: bool = False


def by_events(
    train: Train, timing: BoldTiming, recorded: np.ndarray, scanner: np.ndarray, marked: np.ndarray
) -> FirstVolume | None:
    """The volume that clearly puts the `scanner`'s event onsets onto those `marked` in the EEG."""
    if min(len(scanner), len(marked)) < events.MIN_EVENTS:
        return None
    surplus = train.n_volumes - timing.n_acquired
    most = MOST_DUMMY_SCANS if unseen_ends(train, recorded)[1] else 0
    firsts = np.arange(min(surplus, 0) - 1, max(surplus, most) + 2)
    shares = np.zeros(len(firsts))
    for index, start in enumerate(train.onset(firsts)):
        times = start + scanner * train.period / timing.tr
        times = times[within(times, recorded)]
        if len(times) >= events.MIN_EVENTS:
            shares[index] = events.share_matched(times, marked)
    runner_up, best = np.sort(shares)[-2:]
    if best < 0.6 or runner_up >= 0.5 * best:
        return None
    first = int(firsts[np.argmax(shares)])
    return FirstVolume(first, f"events on both clocks put the first volume at number {first + 1}")


def by_sidecar(surplus: int, timing: BoldTiming) -> FirstVolume | None:
    by_user, by_scanner = timing.discarded
    for leftover in (0, 1):  # an aborted volume may follow
        for stated in (by_user + by_scanner, by_user):
            if stated and surplus == stated + leftover:
                return FirstVolume(stated, f"the sidecar says that {stated} were discarded")
    return None


def by_artifact(
    train: Train, n_volumes: int, scan: Scan, marked: bool, recorded: np.ndarray
) -> FirstVolume | None:
    """The artifact shows volumes that have no marker, and whether the last was completed.

    `recorded` (pieces, 2) is when the EEG was recording.
    """
    if (np.abs(recorded[1:, 0] - scan.start) < 0.01).any():  # its start is in a gap
        return None
    first, last = (round((scan.onsets[at] - train.start) / train.period) for at in (0, -1))
    aborted = train.n_volumes - 1 > last
    if len(scan.onsets) == n_volumes:
        return FirstVolume(first, f"the artifact shows exactly {n_volumes} whole volumes")
    if aborted and train.n_volumes - 1 == n_volumes:
        return FirstVolume(0, "the artifact shows that the last marked volume was aborted")
    if (np.abs(recorded[:, 1] - scan.stop) < 0.01).any():  # its end is not in the file
        return None
    from_end = last + 1 - n_volumes
    if not marked and 0 < from_end <= MOST_DUMMY_SCANS:
        return FirstVolume(from_end, f"the first {from_end} were taken for dummy scans", True)
    if marked and first <= from_end <= 0:
        return FirstVolume(from_end, "they were counted back from the end of the artifact", True)
    if marked and 0 < from_end <= 2 and first == 0:
        reason = f"no artifact precedes the markers, so the first {from_end} were taken for dummies"
        return FirstVolume(from_end, reason, True)
    if marked and 0 < from_end <= 2:
        return FirstVolume(0, "the dummy scans have no markers, so the last were left out", True)
    return None


def unseen_ends(train: Train, recorded: np.ndarray) -> tuple[bool, bool]:
    """Whether the scan may have begun before the train, and gone on after it, unrecorded."""
    before, after = train.onset(np.array([-1, train.n_volumes + 1]))
    return (
        not ((recorded[:, 0] <= before) & (recorded[:, 1] > train.start)).any(),
        not ((recorded[:, 0] <= after - 1.5 * train.period) & (recorded[:, 1] >= after)).any(),
    )


def by_default(train: Train, surplus: int, recorded: np.ndarray) -> FirstVolume | None:
    if surplus == 1:
        return FirstVolume(0, "the last was taken for an aborted volume", True)
    if surplus == 2:
        return FirstVolume(2, "the first two were taken for dummy scans", True)
    starts_late, ends_early = unseen_ends(train, recorded)
    if surplus > 0 or starts_late == ends_early:
        return None
    if ends_early:
        return FirstVolume(0, "the EEG ends before the scan; no dummy scans were assumed", True)
    return FirstVolume(surplus, "the EEG starts after the scan, so they count from the end", True)
