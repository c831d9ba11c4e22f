"""An atom's source image as a map, a figure and a place."""

import numpy as np

from eegfmri_app.bold.atlas import nearest_label
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import Figure, Result, StatMap
from eegfmri_app.eeg.source_space import SPACING
from eegfmri_app.methods.npls import sources
from eegfmri_app.methods.npls.montage import Montage
from eegfmri_app.plots.brain import brain_map

COLUMNS = {
    "source": "The atlas region nearest to the peak of the source image",
    "source_x": "That peak in MNI mm",
    "source_y": "That peak in MNI mm",
    "source_z": "That peak in MNI mm",
}
PARAGRAPH = (
    "Each topography was imaged by Source Spectra Imaging (Miwakeichi et al., 2004) on a "
    f"three-layer boundary-element model of a template head, with sources {SPACING} mm "
    "apart in grey matter. Source power was taken as equal in all directions, non-negative and "
    f"smooth ({sources.SMOOTHNESS:g} mm SD), and was weighted by depth."
)
_MIN_CHANNELS = 12


def model_for(montage: Montage) -> tuple[sources.SourceModel | None, list[str]]:
    """None, with a warning, where the electrodes cannot support an image."""
    if len(montage.names) < _MIN_CHANNELS or not np.isfinite(montage.electrodes).all():
        return None, [
            f"No sources were imaged: that needs {_MIN_CHANNELS} channels, and every electrode's "
            "position. Set eeg.montage, or npls.sources: false."
        ]
    warning = "Source images from bipolar pairs are often 4 cm off or more."
    model = sources.source_model(montage.electrodes, montage.of_electrodes)
    return model, [warning] * montage.is_bipolar


def add_source(
    result: Result, name: str, title: str, grid: Grid, power: np.ndarray
) -> dict[str, object]:
    """Add the image, and give the atom's `COLUMNS`."""
    about = (
        "Where its topography may come from. This is an estimate on a template head, and no test"
    )
    result.maps.append(StatMap(f"{name}Source", "effect", power, f"{title}. {about}.", grid))
    result.figures.append(
        Figure(
            f"{name}Source",
            "maps",
            f"{title}: EEG sources",
            f"{about}; it can be some centimetres off. Shown above half of the peak.",
            brain_map(grid, power, power >= 0.5 * power.max(), "relative power"),
        )
    )
    peak = grid.coordinates()[np.argmax(power)]
    return dict(zip(COLUMNS, [nearest_label(peak), *peak], strict=True))
