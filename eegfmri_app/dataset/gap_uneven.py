"""Measuring gaps by the markers of unevenly spaced volumes."""

import numpy as np

from eegfmri_app.dataset import uneven
from eegfmri_app.dataset.gap_layout import BY_HAND, Layout, gaps_remedy, length_by_events
from eegfmri_app.errors import DataError

_ROUGH = 1.0  # seconds by which a stated gap may miss what the markers show
_ALIKE = 0.1  # seconds; lengths that differ by less are one


def _fitting_lengths(layout: Layout, gap: int, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The lengths of `gap` under which the markers up to the next gap follow VolumeTiming best."""
    timing, now = layout.evidence.timing, layout.lengths[gap] or 0.0
    recorded = layout.timeline().recorded[: gap + 2]
    starts = uneven.best_starts(before, timing, recorded[:-1], layout.evidence.dummy_scans)
    shifts = np.unique(np.subtract.outer(starts[0] + timing.onsets, after[:3]).round(3))
    shifts = shifts[now + shifts > -_ALIKE]
    scores = np.array(
        [uneven.score(starts[0], after + shift, timing, recorded[-1:] + shift) for shift in shifts]
    )
    best = shifts[scores == scores.max(initial=1)]
    # The search forgives drift and jitter; the markers just after the gap say what is left.
    misses = [uneven.misses(starts[0], after + shift, timing)[:5] for shift in best]
    drift = np.median(uneven.misses(starts[0], before, timing)[-5:])
    return np.maximum(now + best - [np.median(each) - drift for each in misses], 0)


def settle_by_uneven_markers(layout: Layout) -> None:
    """Give each gap that has markers on both sides the length that they ask for."""
    evidence = layout.evidence
    for gap in range(len(layout.lengths)):
        before, after = (
            uneven.one_a_volume(each, evidence.timing)
            for each in (layout.marks(0, gap), layout.marks(gap + 1, gap + 1))
        )
        is_followed = len(layout.marks(gap + 1, len(layout.pieces) - 1))
        is_over = len(before) >= evidence.timing.n_acquired + (evidence.dummy_scans or 0)
        if is_over or not (len(before) and is_followed):
            continue
        layout.in_scan[gap], given = True, layout.lengths[gap]
        if given is not None and not len(after):
            continue
        if given is None and (given := length_by_events(layout, gap)) is not None:
            layout.sources[gap] = "events on both clocks"
        lengths = _fitting_lengths(layout, gap, before, after) if len(after) else np.empty(0)
        if given is not None and np.abs(lengths - given).min(initial=np.inf) < _ROUGH:
            layout.lengths[gap] = float(lengths[np.argmin(np.abs(lengths - given))])
        elif given is not None and layout.sources[gap] == BY_HAND:
            continue  # the match of the whole run checks it
        elif len(lengths) and np.ptp(lengths) < _ALIKE:
            layout.lengths[gap], layout.sources[gap] = float(lengths[0]), "VolumeTiming"
            if evidence.dummy_scans is None:
                layout.warnings.append(
                    f"the length of the gap after {layout.where(gap)} was taken from VolumeTiming, "
                    "supposing that no dummy scan had a marker. If that is wrong, every map is "
                    "wrong: set sync.dummy_scans or sync.gaps."
                )
        else:
            raise DataError(
                f"its markers and the BOLD run's VolumeTiming do not tell how long the gap after "
                f"{layout.where(gap)} lasted.",
                gaps_remedy(evidence),
                evidence.path,
            )
