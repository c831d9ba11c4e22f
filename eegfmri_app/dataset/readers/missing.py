"""Samples that are NaN or infinite: where they are, and what stands in for them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegfmri_app.core.words import listing
from eegfmri_app.dataset.channels import Channels
from eegfmri_app.dataset.readers.breaks import overlap
from eegfmri_app.dataset.readers.matrix import block_length
from eegfmri_app.dataset.readers.stored import Marker, StoredEeg, check_limit
from eegfmri_app.errors import DataError

MARKER = "BAD_missing"
# A bridged hole in the gradient artifact spoils the templates of the volumes around it, so holes
# become gaps. Brief ones are only marked, as are those that would leave no piece of any length.
_SHORTEST_GAP = 0.01  # seconds
_MOST_GAPS = 20
_MOST_MISSING = 0.1  # of a channel's samples, beyond those that all channels lack
_USED_IN_CLEANING = ("eeg", "ecg", "loop")


@dataclass(frozen=True, eq=False)
class Holes:
    """The missing stretches of one channel, and the sound samples that border on them."""

    spans: np.ndarray  # (stretches, 2)
    borders: np.ndarray
    values: np.ndarray

    def bridge(self, data: np.ndarray, start: int) -> None:
        """Draw straight lines, in place, through the holes of `data`, which begins at `start`."""
        absent = np.flatnonzero(~np.isfinite(data))
        is_empty = not len(self.borders)
        data[absent] = 0 if is_empty else np.interp(start + absent, self.borders, self.values)


@dataclass(frozen=True, eq=False)
class Loss:
    """What the missing samples cost."""

    bad_rows: list[int]
    filler: np.ndarray  # (spans, 2) that count as not recorded
    markers: list[Marker]
    warnings: list[str]


def find_holes(stored: StoredEeg) -> dict[int, Holes]:
    """The holes of each channel that has any. It takes one pass through a file of floats."""
    samples, n_samples = stored.samples, stored.samples.n_samples
    if not samples.may_be_nan:
        return {}
    found = defaultdict(list)
    step = block_length(len(stored.names))
    for start in range(0, n_samples, step):
        block = samples.read(slice(None), start, min(start + step + 1, n_samples))
        is_sound = np.isfinite(block)
        if is_sound.all():
            continue
        for row in np.flatnonzero(~is_sound.all(axis=1)).tolist():
            changes = np.flatnonzero(np.diff(is_sound[row])) + 1
            borders = changes - ~is_sound[row, changes]
            edges = (start + changes).tolist()
            if start == 0 and not is_sound[row, 0]:
                edges.insert(0, 0)
            if start + step >= n_samples and not is_sound[row, -1]:
                edges.append(n_samples)
            found[row].append((np.array(edges, int), start + borders, block[row, borders]))
    holes = {}
    for row, parts in found.items():
        bounds, borders, values = map(np.concatenate, zip(*parts, strict=True))
        holes[row] = Holes(bounds.reshape(-1, 2), borders, values)
    return holes


def _length(spans: np.ndarray) -> int:
    return int(np.diff(spans).sum())


def assess(path: Path, holes: Mapping[int, Holes], channels: Channels, stored: StoredEeg) -> Loss:
    """A channel that lacks much is bad. Other holes become gaps, or are marked as bad."""
    sfreq, n_samples = stored.sfreq, stored.samples.n_samples
    lacking = {row: _length(each.spans) for row, each in holes.items()}
    scalp = [row for row in channels.of_type("eeg") if not channels.bad[row]]
    scalp = [row for row in scalp if lacking.get(row, 0) < n_samples]
    shared = overlap((holes[row].spans for row in scalp if row in holes), max(len(scalp), 1))
    allowed = _length(shared) + _MOST_MISSING * (n_samples - _length(shared))
    kept = [row for row in holes if not channels.bad[row]]
    bad_rows = sorted(row for row in kept if lacking[row] > allowed)
    if set(scalp) <= set(bad_rows):
        raise DataError(
            "The EEG holds values that are not finite in much of every channel.",
            "Export it again, from before they were set to NaN.",
            path,
        )
    used = [row for row in kept if row not in bad_rows and channels.types[row] in _USED_IN_CLEANING]
    anywhere = overlap(holes[row].spans for row in used)
    check_limit(path, "markers", len(anywhere))
    lengths = np.diff(anywhere)[:, 0]
    longest = np.sort(np.argsort(-lengths, kind="stable")[:_MOST_GAPS])
    filler = anywhere[longest[lengths[longest] >= _SHORTEST_GAP * sfreq]]
    outside_filler = np.concatenate([[0], filler.ravel(), [n_samples]]).reshape(-1, 2)
    marked = overlap([anywhere, outside_filler], 2)
    markers = [Marker(first / sfreq, (last - first) / sfreq, MARKER) for first, last in marked]

    def named(rows: list[int]) -> str:
        return listing((channels.names[row] for row in sorted(rows)), most=6)

    warnings = []
    if bad_rows:
        warnings.append(
            f"{path.name}: channels with many samples that are NaN count as bad: {named(bad_rows)}."
        )
    if used:
        warnings.append(
            f"{path.name}: {_length(anywhere) / sfreq:.3g} s with samples that are NaN, in "
            f"{named(used)}, were left out."
        )
    return Loss(bad_rows, filler, markers, warnings)
