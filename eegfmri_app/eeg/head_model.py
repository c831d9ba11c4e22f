"""A template head model, built offline from the surfaces that MNE ships.

A sphere fitted to the scalp would leave a third of the grey matter outside, so this is a
three-layer boundary-element model of fsaverage.
"""

from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import apply_affine
from scipy.ndimage import uniform_filter

from eegfmri_app.core.cache import cached
from eegfmri_app.core.template import template
from eegfmri_app.eeg.montage import info_at

_CONDUCTIVITY = {
    FIFF.FIFFV_BEM_SURF_ID_HEAD: 0.3,
    FIFF.FIFFV_BEM_SURF_ID_SKULL: 0.006,
    FIFF.FIFFV_BEM_SURF_ID_BRAIN: 0.3,
}
_ICOSAHEDRON_ID = 9000  # plus the subdivision, in MNE's file of icosahedra
_MIN_LAYERS = 0.008  # metres of skull and scalp together
_MAX_SKULL = 0.007


@dataclass(frozen=True, eq=False)
class LeadField:
    gains: np.ndarray  # (channels, sources, 3) volts per ampere-metre, against infinity
    sources: np.ndarray  # (sources, 3) MNI mm


def _shipped(*parts: str) -> str:
    return str(files("mne").joinpath("data", *parts))


def head_to_mni() -> mne.transforms.Transform:
    """From the head frame to fsaverage's, which is MNI; in metres."""
    return mne.read_trans(_shipped("fsaverage", "fsaverage-trans.fif"))


def _radii(surface: dict[str, np.ndarray], centre: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """How far each ray from `centre` goes before it meets the surface."""
    corners = surface["rr"][surface["tris"]] - centre
    # A ray meets a triangle where it is a positive mixture of the corners.
    unmix = np.linalg.inv(corners.transpose(0, 2, 1)).reshape(-1, 3)
    radii = np.empty(len(rays))
    for start in range(0, len(rays), 128):
        weights = (unmix @ rays[start : start + 128].T).reshape(len(corners), 3, -1)
        closeness = np.where((weights >= -1e-6).all(axis=1), weights.sum(axis=1), 0)
        radii[start : start + 128] = 1 / closeness.max(axis=0)
    return radii


def _surfaces(subdivision: int) -> list[dict[str, object]]:
    """Scalp, outer skull and inner skull on one icosahedron, so that they cannot cross."""
    scalp, brain = (
        mne.read_bem_surfaces(_shipped("fsaverage", name), verbose="error")[0]
        for name in ("fsaverage-head.fif", "fsaverage-inner_skull-bem.fif")
    )
    sphere = mne.read_bem_surfaces(
        _shipped("icos.fif.gz"), s_id=_ICOSAHEDRON_ID + subdivision, verbose="error"
    )
    rays = sphere["rr"] / np.linalg.norm(sphere["rr"], axis=1, keepdims=True)
    centre = brain["rr"].mean(axis=0)
    inner = _radii(brain, centre, rays)
    outer = np.maximum(_radii(scalp, centre, rays), inner + _MIN_LAYERS)
    skull = inner + np.minimum((outer - inner) / 2, _MAX_SKULL)
    return [
        mne.surface.complete_surface_info(
            {
                "id": layer,
                "sigma": sigma,
                "coord_frame": FIFF.FIFFV_COORD_MRI,
                "rr": centre + rays * radii[:, None],
                "tris": sphere["tris"],
            },
            verbose="error",
        )
        for (layer, sigma), radii in zip(_CONDUCTIVITY.items(), (outer, skull, inner), strict=True)
    ]


@lru_cache(maxsize=1)
def _solution(subdivision: int) -> mne.bem.ConductorModel:
    """It takes seconds, and is the same for every cap."""
    surfaces = _surfaces(subdivision)

    def solve() -> dict[str, np.ndarray]:
        model = mne.make_bem_solution(surfaces, verbose="error")
        return {key: np.asarray(value) for key, value in model.items() if key != "surfs"}

    stored = cached(f"head{subdivision}", mne.__version__.encode(), solve)
    fields = {key: value if value.ndim else value.item() for key, value in stored.items()}
    return mne.bem.ConductorModel(fields, surfs=surfaces)


def grey_matter(spacing: int) -> np.ndarray:
    """MNI points (sources, 3) in mm, on a grid of `spacing` mm, where grey matter prevails."""
    image = template("gm")
    share = uniform_filter(image.data, spacing)
    first = np.rint(apply_affine(np.linalg.inv(image.affine), [0, 0, 0])).astype(int) % spacing
    coarse = share[first[0] :: spacing, first[1] :: spacing, first[2] :: spacing]
    return np.asarray(apply_affine(image.affine, first + spacing * np.argwhere(coarse > 0.3)))


def template_forward(
    positions: np.ndarray, spacing: int = 6, subdivision: int = 3, points: np.ndarray | None = None
) -> mne.Forward:
    """MNE's forward solution for electrodes at `positions` (channels, 3) in the head frame.

    Its sources are the grey matter's, or those of the MNI `points` that lie inside the skull.
    """
    info = info_at(positions)
    points = (grey_matter(spacing) if points is None else points) / 1000
    normals = np.tile([0.0, 0, 1], (len(points), 1))
    sources = mne.setup_volume_source_space(pos={"rr": points, "nn": normals}, verbose="error")
    return mne.make_forward_solution(
        info,
        head_to_mni(),
        sources,
        _solution(subdivision),
        meg=False,
        mindist=2.0,
        verbose="error",
    )


def template_lead_field(positions: np.ndarray, spacing: int = 6, subdivision: int = 3) -> LeadField:
    """The template's lead field, with dipoles along the head frame's axes.

    `subdivision` 3 gives 642 vertices a layer. 4 gives 2562, is far slower, and matters only for
    the few sources that nearly touch the skull.
    """
    forward = template_forward(positions, spacing, subdivision)
    gains = forward["sol"]["data"].reshape(len(positions), -1, 3)
    sources = 1000 * mne.transforms.apply_trans(head_to_mni(), forward["source_rr"])
    return LeadField(gains.astype(np.float32), sources.round(3))
