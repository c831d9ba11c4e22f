"""Measuring gaps by the volume or slice markers at their two sides."""

from itertools import pairwise

import numpy as np

from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.gap_layout import BY_HAND, Layout, gaps_remedy, length_by_events
from eegfmri_app.dataset.markers import MOST_DUMMY_SCANS, MOST_MISSING, Pace
from eegfmri_app.errors import DataError

_EXACT = 0.05  # seconds by which a stated gap may miss what the markers show
_NEAR_VOLUMES = 8  # at either side of a gap, whose markers measure it


def _reach(pace: Pace) -> float:
    """The longest pause between two markers of one scan, in seconds."""
    return (MOST_MISSING + 1.5) * pace.period


def _unbroken(marks: np.ndarray, reach: float) -> np.ndarray:
    """The markers from the first on, up to a pause of over `reach` s."""
    return marks[: np.append(np.flatnonzero(np.abs(np.diff(marks)) > reach), len(marks))[0] + 1]


def _find_gaps_in_scan(layout: Layout, pace: Pace) -> None:
    """The scanner ran on if its markers come up to both sides, and its run was not complete."""
    evidence, reach = layout.evidence, _reach(pace)
    recorded = layout.timeline().recorded
    marks = [layout.marks(index, index) for index in range(len(layout.pieces))]
    marked = [index for index, own in enumerate(marks) if len(own)]
    so_far, n_done = 0.0, 0
    for left, right in pairwise(marked):
        before, after = _unbroken(marks[left][::-1], reach), _unbroken(marks[right], reach)
        if len(before) < len(marks[left]):  # a scan ended within this piece
            n_done += so_far + len(marks[left]) / pace.per_volume >= min(evidence.counts)
            so_far = 0
        so_far += len(before) / pace.per_volume
        known = [each for each in layout.lengths[left:right] if each is not None]
        quiet = after[0] - before[0] - sum(known)
        wanted = evidence.counts[min(n_done, len(evidence.counts) - 1)]
        following = len(after) / pace.per_volume
        is_complete = so_far >= wanted - 2 and following > MOST_DUMMY_SCANS
        # What comes before a complete run is a false start, or dummy scans that do not matter.
        is_prelude = following >= wanted and (
            so_far > MOST_DUMMY_SCANS or len(known) < right - left
        )
        is_near = (
            recorded[left, 1] - before[0] < reach
            and after[0] - recorded[right, 0] < reach
            and quiet < 2 * reach
        )
        is_too_long = sum(known) > (wanted + MOST_DUMMY_SCANS) * pace.period
        if is_near and not (is_complete or is_prelude):
            if is_too_long:  # as when the recording computer's clock was set
                layout.warnings.append(
                    f"by {layout.sources[left]} the gap after {layout.where(left)} lasted "
                    f"{sum(known):.0f} s, longer than the scan around it, so that was not used."
                )
                layout.lengths[left:right], known = [None] * (right - left), []
            layout.in_scan[left:right] = [True] * (right - left)
            so_far += sum(known) / pace.period
        else:
            n_done, so_far = n_done + (so_far >= wanted - 2), 0


def _correction(before: np.ndarray, after: np.ndarray, pace: Pace, near: float) -> float:
    """The shift nearest to `near` that brings the markers `after` into step with those `before`."""
    period, most = pace.period, _NEAR_VOLUMES * pace.per_volume
    before, after = before[-most:], after[:most]
    tries = np.subtract.outer(before[-2 * pace.per_volume :], after[:2]).ravel()
    tries = near + (tries - near + period / 2) % period - period / 2
    tries = np.append(tries, near)  # with under a volume of slices before it, no other may be right
    # (tries, markers after): how far each would lie from a whole number of TRs after one before
    misses = np.empty((len(tries), len(after)))
    for row, shift in zip(misses, tries, strict=True):
        apart = (np.subtract.outer(after + shift, before) + period / 2) % period - period / 2
        in_step = np.abs(apart) <= pace.tolerance
        row[:] = np.where(in_step, apart, 0).sum(axis=1) / np.maximum(in_step.sum(axis=1), 1)
        row[~in_step.any(axis=1)] = np.nan
    matched = np.isfinite(misses).sum(axis=1)
    enough = matched.max() * (1 if len(before) >= pace.per_volume else 0.8)
    best = np.argmin(np.where(matched >= enough, np.abs(tries - near), np.inf))
    return float(tries[best] - np.nanmedian(misses[best]))


def _fit_markers(layout: Layout, pace: Pace, gap: int, near: float) -> float:
    """The length of `gap` that is nearest to `near`, and keeps the markers across it in step."""
    first, last = gap, gap + 1
    while not len(before := layout.marks(first, gap)):
        first -= 1
    while not len(after := layout.marks(gap + 1, last)):
        last += 1
    now = layout.lengths[gap] or 0.0
    length = now + _correction(before, after, pace, near - now)
    return max(length + pace.period / pace.per_volume * (length < -pace.tolerance), 0.0)


def _check_known(layout: Layout, pace: Pace, gap: int) -> None:
    """Refine a given length by the markers, or give it up if they contradict it."""
    given = layout.lengths[gap]
    assert given is not None
    fitted = _fit_markers(layout, pace, gap, given)
    miss, exact = abs(fitted - given), max(_EXACT, 3 / layout.evidence.sfreq)
    if miss > 1.5 / layout.evidence.sfreq:
        layout.lengths[gap] = fitted
    if miss <= exact:
        return
    is_rough = miss < 0.25 * pace.period or layout.sources[gap] == BY_HAND
    layout.warnings.append(
        f"by {layout.sources[gap]} the gap after {layout.where(gap)} lasted {given:.3f} s, which "
        "does not fit the volume markers"
        + (f"; {fitted:.3f} s does, and was used." if is_rough else ", so it was not used.")
    )
    if not is_rough:
        layout.lengths[gap] = None


def _by_count(layout: Layout, pace: Pace, first: int, last: int, n_volumes: int) -> None:
    """Give the unknown gaps of one scan what its first and last marker leave of the run."""
    evidence, step = layout.evidence, pace.period / pace.per_volume
    unknown = [gap for gap in range(first, last) if layout.lengths[gap] is None]
    if not unknown:
        return
    where = listing(map(layout.where, unknown))
    for gap in unknown:
        layout.lengths[gap] = _fit_markers(layout, pace, gap, step / 2 - pace.tolerance)
        layout.sources[gap] = "the number of volumes"

    def ends() -> tuple[float, float]:
        reach = _reach(pace)
        opening = _unbroken(layout.marks(first, first)[::-1], reach)
        return opening[-1], _unbroken(layout.marks(last, last), reach)[-1]

    def room() -> float:
        start, stop = ends()
        return (n_volumes + dummies) * pace.period - step - (stop - start)

    recorded, (start, stop) = layout.timeline().recorded, ends()
    lead, tail = start - recorded[first, 0], recorded[last, 1] - stop
    stated = evidence.dummy_scans
    if evidence.offset is not None:
        offset = layout.timeline().from_stored(np.array([evidence.offset]))[0]
        stated = round((offset - start) / pace.period) if np.isfinite(offset) else stated
    dummies = evidence.timing.discarded[0] if stated is None else stated
    # A file that was cropped to the scan begins at a marker, and ends a TR after the last.
    has_start = stated is not None or lead < _EXACT or lead > pace.period
    has_end = tail > step - _EXACT
    if not (has_start and has_end):
        remedy = gaps_remedy(evidence)
        if has_end:
            remedy += (
                " If it holds the scan's first marker, it is enough to set sync.dummy_scans, to 0 "
                "if no dummy scan has a marker."
            )
        raise DataError(
            f"it has a gap of unknown length within the scan, after {where}, and may also lack the "
            "scan's start or end.",
            remedy,
            evidence.path,
        )
    gap, n_before = unknown[0], len(layout.left_out)
    if room() > max(step / 2, (pace.period - step) / 2):
        # Nothing tells how the time is shared among several gaps.
        for _ in range(unknown[-1] - gap):
            layout.leave_out(gap + 1)
            last -= 1
    if len(unknown) == 1 or len(layout.left_out) > n_before:
        wanted = (layout.lengths[gap] or 0.0) + room()
        layout.lengths[gap] = _fit_markers(layout, pace, gap, max(wanted, step / 2 - _EXACT))
    doubt = "that its last marker is that of the BOLD run's last volume"
    remedy = "If a volume was aborted after that, most maps are a TR off: set sync.gaps."
    if stated is None:
        doubt = f"that {count(dummies, 'dummy scan')} and no aborted volume had a marker"
        remedy = (
            "If that is wrong, every map is wrong: set sync.dummy_scans for dummy scans, or "
            "sync.gaps for either."
        )
    layout.warnings.append(
        f"the length of the gap after {where} is not stated. It was taken from the number of "
        f"volumes, supposing {doubt}. {remedy}"
    )


def settle_by_markers(layout: Layout, pace: Pace) -> None:
    _find_gaps_in_scan(layout, pace)

    def drop_unmarked() -> None:
        """A piece with no marker cannot be placed beside a gap of unknown length."""
        for piece in range(len(layout.pieces) - 2, 0, -1):
            inside = layout.in_scan[piece - 1] and layout.in_scan[piece]
            unknown = None in layout.lengths[piece - 1 : piece + 1]
            if inside and unknown and not len(layout.marks(piece, piece)):
                layout.leave_out(piece)
                return drop_unmarked()

    drop_unmarked()
    for gap, inside in enumerate(layout.in_scan):
        if inside and layout.lengths[gap] is not None and len(layout.marks(gap + 1, gap + 1)):
            _check_known(layout, pace, gap)
    drop_unmarked()
    for gap, inside in enumerate(layout.in_scan):
        if (
            inside
            and layout.lengths[gap] is None
            and (near := length_by_events(layout, gap)) is not None
        ):
            layout.lengths[gap] = _fit_markers(layout, pace, gap, near)
            layout.sources[gap] = "events on both clocks"
    counts = layout.evidence.counts
    for index in range(len(layout.scans())):
        first, last = layout.scans()[index]
        done = len(layout.marks(0, first)) - len(
            _unbroken(layout.marks(first, first)[::-1], _reach(pace))
        )
        run = np.argmin(np.abs(np.cumsum([0, *counts[:-1]]) - done / pace.per_volume))
        _by_count(layout, pace, first, last, counts[int(run)])
