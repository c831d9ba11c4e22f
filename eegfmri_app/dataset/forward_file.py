"""A user's own head model, and the FreeSurfer subject that it was made for."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import mne
import nibabel as nib
import numpy as np

from eegfmri_app.bold.parcellation import FreeSurferSubject, from_freesurfer
from eegfmri_app.core import touched
from eegfmri_app.core.text import require_file
from eegfmri_app.dataset.bold_file import reading
from eegfmri_app.errors import DataError

# Where subjects' folders lie, seen from a folder above the forward solution.
_SUBJECTS_DIRS = (
    "",
    "subjects",
    "freesurfer",
    "freesurfer/subjects",
    "sourcedata/freesurfer",
    "derivatives/freesurfer",
    "derivatives/freesurfer/subjects",
    "derivatives/fmriprep/sourcedata/freesurfer",
)
_VOLUMES = ("aparc+aseg.mgz", "T1.mgz", "orig.mgz")  # all on the same voxels


def _talairach(folder: Path) -> np.ndarray | None:
    """From scanner RAS to MNI, in mm."""
    path = folder / "mri/transforms/talairach.xfm"
    touched.note_read(path)
    if not path.is_file():
        return None
    try:
        return np.asarray(mne.transforms.read_ras_mni_t(folder.name, folder.parent)["trans"])
    except (OSError, ValueError) as error:
        raise DataError(f"this is no transform ({error}).", "Copy it again.", path) from error


def _read_subject(folder: Path) -> FreeSurferSubject | None:
    volumes = [folder / "mri" / name for name in _VOLUMES]
    present = [path for path in volumes if os.path.lexists(path)]
    if not present:
        return None
    touched.note_read(volumes[0])
    require_file(present[0])
    cortex = None
    with reading(present[0]):
        image = nib.MGHImage.from_filename(present[0])
        to_surface = image.header.get_vox2ras_tkr().astype(float)
        if present[0] == volumes[0]:
            cortex = from_freesurfer(np.asarray(image.dataobj).astype(np.int32), to_surface)
    to_scanner, talairach = image.affine @ np.linalg.inv(to_surface), _talairach(folder)
    to_mni = None if talairach is None else talairach @ to_scanner
    return FreeSurferSubject(to_scanner, to_mni, cortex)


class ForwardFile(mne.Forward):
    """A forward solution that can look for its anatomy, which only some uses need."""

    path: Path
    near: Sequence[Path]

    def _subjects_dirs(self) -> Iterator[Path]:
        for path in [self.path, *self.near]:
            for above in path.absolute().parents:
                yield from (above / name for name in _SUBJECTS_DIRS)
        if given := os.environ.get("SUBJECTS_DIR"):
            yield Path(given)

    def freesurfer_subject(self) -> FreeSurferSubject | None:
        """The nearest subject of the name that the source space gives; None if there is none."""
        name = Path(self["src"][0].get("subject_his_id") or "").name
        if not name:
            return None
        subjects = (_read_subject(folder / name) for folder in self._subjects_dirs())
        return next(filter(None, subjects), None)


def read_forward(path: Path, near: Sequence[Path] = ()) -> ForwardFile:
    """Read the EEG part of an MNE forward solution.

    Parameters
    ----------
    path : pathlib.Path
        The -fwd.fif file.
    near : sequence of pathlib.Path
        Further files above which its FreeSurfer subject may lie, such as the BOLD.
    """
    require_file(path)
    try:
        whole = mne.read_forward_solution(path, verbose="error")
        forward = ForwardFile(mne.pick_types_forward(whole, meg=False, eeg=True))
    except Exception as error:  # the reader raises anything at a malformed file
        raise DataError(
            f"this is no EEG forward solution ({error}).", "Save one with MNE.", path
        ) from error
    forward.path, forward.near = path, near
    return forward
