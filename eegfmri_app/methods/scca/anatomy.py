"""The regions and the head model that a participant's data allow."""

from collections.abc import Sequence

import mne
import numpy as np

from eegfmri_app.bold.parcellation import DESIKAN, Parcellation, desikan_killiany
from eegfmri_app.core.grid import Grid, is_mni
from eegfmri_app.core.run import Run
from eegfmri_app.core.words import listing
from eegfmri_app.eeg.montage import bipolar_pairs, find_channel
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.pooling import shared_cap
from eegfmri_app.methods.scca.beamformer import (
    Head,
    head_for,
)
from eegfmri_app.methods.scca.connectomes import MIN_REGIONS
from eegfmri_app.methods.scca.frames import atlas_for_forward
from eegfmri_app.methods.scca.settings import SccaSettings

_MIN_CHANNELS = 16


def covered_regions(atlas: Parcellation, grid: Grid, least: float) -> tuple[list[str], np.ndarray]:
    """The regions that BOLD covers, and their means as weights (voxels, regions)."""
    labels, seen = atlas.at(grid.coordinates()), Parcellation("", grid.mask, grid.affine, {})
    names = [
        name
        for name, own in atlas.voxels.items()
        if (seen.at(own) > 0).mean() >= least and atlas.regions[name] in labels
    ]
    if len(names) < MIN_REGIONS:
        raise DataError(
            f"BOLD covers {len(names)} of the atlas's {len(atlas.regions)} regions.",
            "Give an atlas in BOLD's space in scca.atlas, or lower scca.min_coverage.",
        )
    inside = labels[:, None] == [atlas.regions[name] for name in names]
    return names, inside.astype(np.float32)


def choose_head(
    runs: Sequence[Run], atlas: Parcellation, regions: list[str], context: Context[SccaSettings]
) -> tuple[Head, dict[Run, list[int]], list[str]]:
    """The head model, where each run has its channels, and warnings."""
    cap, first = shared_cap(runs), runs[0]
    channels, positions, warnings = cap.channels, cap.positions, [*cap.warnings]
    forward, used = None, [int(row) for row in np.flatnonzero(np.isfinite(positions).all(axis=1))]
    if context.options.forward:
        forward = context.inputs.forward(context.options.forward, first)
        placed = atlas_for_forward(forward, atlas, regions, first.grid.space)
        atlas, warnings = placed.atlas, [*warnings, *placed.warnings]
        known = {name: own for name in forward.ch_names if (own := find_channel(name, channels))}
        used = [channels.index(own) for own in known.values()]
    elif not is_mni(first.grid.space):
        if atlas.name != DESIKAN:
            raise DataError(
                "The atlas is not in an MNI space, so the template head cannot serve.",
                "Give scca.forward.",
            )
        atlas = desikan_killiany()
    if len(used) < _MIN_CHANNELS or bipolar_pairs(channels):
        raise DataError(
            f"A beamformer needs {_MIN_CHANNELS} referential channels that the head model knows.",
            "Set eeg.montage, or check the names in scca.forward.",
        )
    if forward is not None:
        forward = mne.pick_channels_forward(forward, list(known), ordered=True, verbose="error")
    if unused := [name for row, name in enumerate(channels) if row not in used]:
        warnings.append(f"Left out, as the head model does not know them: {listing(unused)}.")
    if not context.options.orthogonalise:
        warnings.append(
            f"{len(used)} channels cannot tell {len(regions)} regions wholly apart, so near "
            "regions seem connected through leakage. scca.orthogonalise lessens that."
        )
    own_rows = {run: [own[row] for row in used] for run, own in cap.rows.items()}
    return head_for(atlas, regions, positions[used], forward), own_rows, warnings
