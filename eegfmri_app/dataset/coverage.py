"""Which volumes the EEG covers, and what the report says of its gaps."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegfmri_app.core.spans import true_spans
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.file_clock import FileClock
from eegfmri_app.dataset.stretches import Stretch
from eegfmri_app.dataset.timeline import Timeline

_SLACK = 0.05  # share of a volume that may lie outside the recording


def covered(onsets: np.ndarray, seconds: float, recorded: np.ndarray) -> np.ndarray:
    """Which volumes, each `seconds` long, lie within one of the `recorded` spans (spans, 2)."""
    starts, stops = onsets[:, None] + _SLACK * seconds, onsets[:, None] + (1 - _SLACK) * seconds
    return np.asarray(((starts >= recorded[:, 0]) & (stops <= recorded[:, 1])).any(axis=1))


def _ranges(chosen: np.ndarray) -> str:
    """Such as '3 and 10 to 14', counting from 1."""
    edges = true_spans(chosen)
    return listing((f"{a + 1} to {b}" if b > a + 1 else b for a, b in edges), most=20)


def gap_note(timeline: Timeline) -> str | None:
    if not timeline.gaps:
        return None
    return (
        f"The EEG had {count(len(timeline.gaps), 'gap')}. Each piece was timed, cleaned and "
        "filtered by itself, and volumes without EEG were censored."
    )


def warnings(
    path: Path,
    file_clock: FileClock,
    window: tuple[float, float],
    stretches: Sequence[Stretch],
    is_covered: np.ndarray,
) -> list[str]:
    """`window` is the part of the timeline that belongs to this run."""
    timeline, result = file_clock.timeline, []
    gaps = [
        f"at {at:.1f} s "
        + (f"({gap.seconds:.3f} s, by {gap.source})" if gap.in_scan else "(not within the scan)")
        for gap, at, (start, stop) in zip(
            timeline.gaps, file_clock.in_file[:, 1], timeline.unrecorded, strict=False
        )
        if stop > window[0] and start < window[1]
    ]
    if gaps:
        result.append(f"{path.name} has {count(len(gaps), 'gap')}: {listing(gaps, most=6)}.")
    available = np.diff(timeline.recorded.clip(*window)).sum()
    if (lost := available - sum(each.signal.duration for each in stretches)) > 0.5:
        result.append(
            f"{path.name}: {lost:.1f} s were left out, in pieces too short to be cleaned."
        )
    if not is_covered.all():
        result.append(
            f"{path.name} does not cover {count(int((~is_covered).sum()), 'volume')} of "
            f"{len(is_covered)}, which were censored: {_ranges(~is_covered)}, counting from 1."
        )
    return result
