"""Relating the sources of a user's forward solution to the atlas.

MNE keeps sources in FreeSurfer's surface RAS, whose origin is the middle of the subject's image.
A NIfTI image of the same head is in scanner RAS, often centimetres away.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import mne
import numpy as np

from eegfmri_app.bold.parcellation import DESIKAN, Parcellation, desikan_killiany
from eegfmri_app.core.grid import is_individual, is_mni, is_one_runs
from eegfmri_app.eeg.head_model import head_to_mni
from eegfmri_app.errors import DataError, about_file
from eegfmri_app.methods.scca.beamformer import source_places

_WHOLE_CORTEX_ML = 200  # a smaller atlas says little about where a head is
_POINTS = 3000
_LEAST_SHIFT_MM = 6
_LEAST_GAIN = 0.07  # in the share of sources that lie in a region


@dataclass(frozen=True, eq=False)
class Placed:
    """An atlas in the forward solution's MRI frame."""

    atlas: Parcellation
    warnings: list[str] = field(default_factory=list)


def _seen_from(atlas: Parcellation, to_atlas: np.ndarray) -> Parcellation:
    return replace(atlas, affine=np.linalg.inv(to_atlas) @ atlas.affine)


def _stored_to_scanner(forward: mne.Forward) -> np.ndarray | None:
    """In mm. Only a volume source space that was made with an MRI has it."""
    for space in forward["src"]:
        if space.get("mri_ras_t") is not None:
            transform = np.array(space["mri_ras_t"]["trans"])
            transform[:3, 3] *= 1000
            return transform
    return None


def _template_frame(forward: mne.Forward, name: str) -> np.ndarray | None:
    """To MNI, if the head is a template's."""
    has_its_transform = np.allclose(
        np.linalg.inv(forward["mri_head_t"]["trans"]), head_to_mni()["trans"], atol=1e-4
    )
    if re.fullmatch(r"fsaverage\d?", name) or (not name and has_its_transform):
        return np.eye(4)
    return _stored_to_scanner(forward) if re.search("mni|icbm", name, re.IGNORECASE) else None


def _misfit(atlas: Parcellation, places: np.ndarray) -> float | None:
    """The length in mm of a shift that puts far more sources into regions, if there is one."""
    voxels = np.vstack(list(atlas.voxels.values()))
    if len(voxels) * atlas.voxel_volume < 1000 * _WHOLE_CORTEX_ML:
        return None
    codes, points = list(atlas.regions.values()), places[:: len(places) // _POINTS + 1]

    def share(shift: np.ndarray) -> float:
        return float(np.isin(atlas.at(points + shift), codes).mean())

    steps = np.array(list(product(range(-8, 9, 2), repeat=3)))
    best = max(voxels.mean(axis=0) - places.mean(axis=0) + steps, key=share)
    distance = float(np.linalg.norm(best))
    # The best of so many shifts gains a little by chance, and more so with few sources.
    least_gain = max(_LEAST_GAIN, 2.5 / np.sqrt(len(points)))
    is_off = distance > _LEAST_SHIFT_MM and share(best) - share(np.zeros(3)) > least_gain
    return distance if is_off else None


def _missing_anatomy(name: str, atlas: Parcellation, space: str) -> DataError:
    if atlas.name == DESIKAN:
        needed = "mri/aparc+aseg.mgz"
    elif is_mni(space):
        needed = "mri/T1.mgz and mri/transforms/talairach.xfm"
    elif is_individual(space):
        needed = "mri/T1.mgz"
    else:
        return DataError(
            f"its sources are in one head's frame, which cannot be related to {space}.",
            "Analyse BOLD in T1w or an adult MNI space (bold.space), with an atlas in that space.",
        )
    return DataError(
        f"its sources are in the surface RAS of the FreeSurfer subject '{name}', and the atlas is "
        f"in the space {space}. What relates the two was not found.",
        f"Put that subject's folder, with {needed}, beside this file or in SUBJECTS_DIR."
        if name
        else f"Make its source space with `subject` named, whose folder must have {needed}.",
    )


def _relate(forward: Any, atlas: Parcellation, regions: list[str], space: str) -> Placed:
    name = forward["src"][0].get("subject_his_id") or ""
    if (to_mni := _template_frame(forward, name)) is not None:
        if is_mni(space):
            return Placed(_seen_from(atlas, to_mni))
        if atlas.name == DESIKAN:
            return Placed(_seen_from(desikan_killiany(), to_mni))
        raise DataError(
            f"its head is a template's, but the atlas is in the space {space}.",
            "Give the participant's own forward solution, or use an MNI space (bold.space).",
        )
    subject, to_scanner = forward.freesurfer_subject(), _stored_to_scanner(forward)
    if subject:
        to_scanner = subject.to_scanner
        if atlas.name == DESIKAN and subject.cortex and set(regions) <= set(subject.cortex.voxels):
            return Placed(subject.cortex)
        if is_mni(space) and subject.to_mni is not None:
            warning = (
                "The sources of scca.forward reached the atlas by FreeSurfer's affine "
                "talairach.xfm, so those near a border may be given the neighbouring region."
            )
            return Placed(_seen_from(atlas, subject.to_mni), [warning])
    if is_individual(space) and to_scanner is not None:
        warning = (
            f"The space {space} was taken for that of the anatomy of scca.forward. That holds "
            "only if the head did not move between them; bold.space: T1w is safer."
        )
        return Placed(_seen_from(atlas, to_scanner), [warning] if is_one_runs(space) else [])
    if name or to_scanner is not None:
        raise _missing_anatomy(name, atlas, space)
    warning = (
        "scca.forward names no FreeSurfer subject, so its MRI coordinates were taken to be the "
        f"atlas's ({space}). If they are surface RAS, the EEG's regions are wrong: make its source "
        "space with `subject` named."
    )
    return Placed(atlas, [warning])


def atlas_for_forward(forward: Any, atlas: Parcellation, regions: list[str], space: str) -> Placed:
    """Bring the atlas to the sources, or refuse.

    Parameters
    ----------
    forward : mne.Forward
        As `Inputs.forward` gives it.
    atlas : Parcellation
        In BOLD's space.
    regions : list of str
        Those that are analysed.
    space : str
        BOLD's space.

    Returns
    -------
    Placed
        The same regions in the forward solution's MRI frame, and warnings.
    """
    with about_file(forward.path):
        placed = _relate(forward, atlas, regions, space)
        if distance := _misfit(placed.atlas, source_places(forward)):
            raise DataError(
                f"its sources lie about {distance:.0f} mm off the atlas's regions.",
                "Make its source space with this participant's FreeSurfer `subject` named, from "
                "the T1w image that BOLD was registered to, and put that subject's folder beside "
                "this file.",
            )
    return placed
