"""What several runs or participants have in common, and a warning where that is much less."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from eegfmri_app.core.grid import Grid, common_grid
from eegfmri_app.core.result import StoredResult
from eegfmri_app.core.words import listing, suggestion
from eegfmri_app.eeg.montage import find_channel
from eegfmri_app.errors import DataError

PRIOR_DOF = 10  # that moderate a group's variance: r varies about alike at every voxel
_MOST_VOXELS = 0.8


def named_channel(name: str, channels: Sequence[str], key: str) -> str:
    """The channel that the setting `key` means."""
    found = find_channel(name, channels)
    if found is None:
        raise DataError(
            f"{key} names '{name}', which is not a good channel of every run.",
            suggestion(name, channels),
        )
    return found


def shared_channels(channel_lists: Sequence[Sequence[str]]) -> tuple[list[list[int]], list[str]]:
    """For each list, where the channels that all have are, under any spelling; and warnings."""
    shared = [
        name for name in channel_lists[0] if all(find_channel(name, own) for own in channel_lists)
    ]
    if not shared:
        raise DataError(
            "The recordings have no good EEG channel in common.",
            "Check channels.tsv, or choose recordings that were made with one cap.",
        )
    rows = [[own.index(find_channel(name, own)) for name in shared] for own in channel_lists]
    lost = sorted({name for own in channel_lists for name in own if not find_channel(name, shared)})
    warning = f"Left out, as not every recording has them in good order: {listing(lost)}."
    return rows, [warning] if lost else []


def by_participant(
    results: Sequence[StoredResult],
    name: str,
    grid: Grid,
    convert: Callable[[np.ndarray], np.ndarray] = np.array,
) -> np.ndarray:
    """A stored map (participants, voxels). One person's sessions are averaged, not counted."""
    sessions: dict[str, list[np.ndarray]] = {}
    for each in results:
        values = each.grid().within(convert(each.array(name)), grid)
        sessions.setdefault(each.subject, []).append(values)
    return np.array([np.mean(maps, axis=0) for maps in sessions.values()])


def shared_grid(grids: Mapping[str, Grid]) -> tuple[Grid, list[str]]:
    """The voxels that all the labelled grids have, and warnings."""
    grid = common_grid(grids.values())
    sizes = {label: each.n_voxels for label, each in grids.items()}
    usual = round(np.percentile(list(sizes.values()), 75))
    if grid.n_voxels >= _MOST_VOXELS * usual:
        return grid, []
    return grid, [
        f"Only the {grid.n_voxels:,} voxels that all masks share were tested, of about {usual:,} "
        f"in most. The smallest mask is that of {min(sizes, key=sizes.__getitem__)}."
    ]
