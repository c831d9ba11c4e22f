"""Where the scalp electrodes lie, on the template's head."""

import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from eegfmri_app.core import touched
from eegfmri_app.core.text import read_table, require_file
from eegfmri_app.core.words import suggestion
from eegfmri_app.dataset.index import parse_name
from eegfmri_app.dataset.recordings import EegFiles
from eegfmri_app.dataset.sidecars import Sidecar
from eegfmri_app.eeg.montage import head_positions, onto_template, plain_name, template_positions
from eegfmri_app.errors import DataError, SettingsError

# From a coordinate system's axes to right, anterior, superior.
_NOSE_FIRST = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
_AXES = {
    "eeglab|ctf|4dbti|kityokogawa": _NOSE_FIRST,
    "captrak|elektaneuromag|neuromag|chietiitab|acpc|scanras|mni|icbm|fsaverage|talairach": np.eye(
        3
    ),
}
_UNKNOWN = np.full(3, np.nan)


def _from_montage(names: Sequence[str], montage: str, root: Path) -> np.ndarray:
    builtin = {name.lower(): name for name in mne.channels.get_builtin_montages()}
    # MNE has renamed its standard_ montages after the head that they lie on.
    builtin |= {re.sub("^colin27", "standard", key): name for key, name in builtin.items()}
    path = root / Path(montage).expanduser()
    if montage.lower() in builtin:
        chosen = mne.channels.make_standard_montage(builtin[montage.lower()])
    elif not path.is_file():
        raise SettingsError(
            f"eeg.montage is '{montage}', which is neither a file nor a montage.",
            suggestion(montage, builtin),
        )
    else:
        try:
            require_file(path)
            chosen = mne.channels.read_custom_montage(path, verbose="error")
        except Exception as error:  # the readers raise anything at a malformed file
            raise DataError(
                f"this is no montage ({error}).", "Change eeg.montage.", path
            ) from error
    known = head_positions(chosen)
    return np.array([known.get(plain_name(name), _UNKNOWN) for name in names])


def _axes(electrodes: Path, sidecars: Sequence[Path]) -> np.ndarray:
    """By coordsystem.json, else by the space in the table's name; NaN if neither tells."""
    own = electrodes.name.replace("electrodes.tsv", "coordsystem.json")
    touched.note_read(electrodes.with_name(own))
    stated = Sidecar(sidecars).value("EEGCoordinateSystem")
    system = str(stated or parse_name(electrodes.name).get("space")).strip().lower()
    known = (axes for pattern, axes in _AXES.items() if re.match(pattern, system))
    return next(known, np.full((3, 3), np.nan))


def _from_electrodes(names: Sequence[str], files: EegFiles, anchors: np.ndarray) -> np.ndarray:
    path = files.electrodes
    if path is None:
        return np.full_like(anchors, np.nan)
    table = read_table(path, "name")
    points = np.column_stack([table.numbers(axis) for axis in "xyz"])
    known = dict(zip(map(plain_name, table.text("name")), points, strict=True))
    points = np.array([known.get(plain_name(name), _UNKNOWN) for name in names])
    anchored = np.isfinite(points + anchors).all(axis=1) & points.any(axis=1)
    return points if anchored.sum() >= 4 else points @ _axes(path, files.coordinate_systems)


def locate(
    names: Sequence[str], in_file: np.ndarray, files: EegFiles, montage: str | None
) -> np.ndarray:
    """Positions (channels, 3), NaN where unknown.

    Standard names go to the template, since stored positions are often absent, zero or on a unit
    sphere. Stored positions place the other channels, unless `montage` places them all.
    """
    positions = template_positions(names)
    by_name = np.isfinite(positions).all(axis=1)
    if by_name.all() and not montage:
        return positions
    # In a cap numbered A1 to D32, "C3" is not C3.
    trusted = by_name.mean() > 0.5 and by_name.sum() >= 4
    anchors = positions if trusted else np.full_like(positions, np.nan)
    if montage:
        sources = [_from_montage(names, montage, files.root)]
    else:
        sources = [_from_electrodes(names, files, anchors), in_file]
    for points in sources:
        stored = np.isfinite(points).all(axis=1) & points.any(axis=1)
        if stored.sum() >= 4 and np.linalg.matrix_rank(points[stored] - points[stored][0]) == 3:
            moved = np.full_like(positions, np.nan)
            moved[stored] = onto_template(points[stored], anchors[stored])
            return np.where(
                (stored & (bool(montage) | ~(by_name & trusted)))[:, None], moved, anchors
            )
    if montage:
        raise DataError(
            f"fewer than four of its channels are in the montage '{montage}'.",
            "Change eeg.montage or eeg.channel_names.",
            files.recording,
        )
    return positions
