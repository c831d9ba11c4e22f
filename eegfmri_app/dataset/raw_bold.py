"""Reading raw BOLD with the moments of its slices, and the T1-weighted image."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel import orientations

from eegfmri_app.core.volume import Volume
from eegfmri_app.core.words import count
from eegfmri_app.dataset.bold_file import chunks, open_image, reading
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.dataset.sidecars import Sidecar
from eegfmri_app.errors import DataError

_MILLIMETRES = {"meter": 1e3, "micron": 1e-3}
_BLANK = 0.02  # of a slice's usual signal
_DIRECTIONS = ("i", "j", "k", "i-", "j-", "k-")


@dataclass(frozen=True, eq=False)
class RawSeries:
    """Axes run right, forward and up as nearly as they can, however the file stores them."""

    series: np.ndarray  # (x, y, z, volumes) float32
    affine: np.ndarray
    slice_axis: int
    stored: Volume  # the file's own lattice
    is_oriented: bool  # whether the header says where left and right are
    n_invalid: int  # voxels with NaN or infinity, which are now 0
    blank: np.ndarray  # (volumes,) true where the nearest whole volume stands in


def _affine(image: nib.Nifti1Image, path: Path) -> np.ndarray:
    affine = image.affine.copy()
    affine[:3] *= _MILLIMETRES.get(image.header.get_xyzt_units()[0], 1)
    if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-6:
        raise DataError("its header gives its voxels no size.", "Convert it again.", path)
    header = image.header
    if (
        header["sform_code"]
        and header["qform_code"]
        and np.linalg.det(header.get_qform() @ affine) < 0
    ):
        raise DataError(
            "the qform and the sform in its header disagree on left and right.",
            "Convert it again, or copy the one that is right over the other.",
            path,
        )
    return affine


def _is_oriented(image: nib.Nifti1Image) -> bool:
    return bool(image.header["sform_code"] or image.header["qform_code"])


def _blank(series: np.ndarray, axis: int) -> np.ndarray:
    """Volumes that lack a slice of the head, as after a failed transfer or reconstruction."""
    sums = series.sum(axis=tuple(other for other in range(3) if other != axis))
    usual = np.percentile(sums, 90, axis=1, keepdims=True)
    return np.asarray(((sums < _BLANK * usual) & (usual > 0.1 * usual.max())).any(axis=0))


def _upright(data: np.ndarray, affine: np.ndarray) -> Volume:
    turn = nib.io_orientation(affine)
    return Volume(
        orientations.apply_orientation(data, turn),
        affine @ orientations.inv_ornt_aff(turn, data.shape[:3]),
    )


def _slice_direction(image: nib.Nifti1Image, sidecar: Sidecar) -> str:
    stated, in_header = sidecar.value("SliceEncodingDirection"), image.header.get_dim_info()[2]
    if stated is None:
        return "k" if in_header is None else _DIRECTIONS[in_header]
    if str(stated).strip().lower() not in _DIRECTIONS:
        raise DataError(
            f"SliceEncodingDirection is {stated!r}.",
            "Write i, j or k, with a minus behind it for the reverse order.",
            sidecar.file("SliceEncodingDirection"),
        )
    return str(stated).strip().lower()


def slice_delays(files: BoldFiles, timing: BoldTiming) -> tuple[np.ndarray, str]:
    """How many TRs after the volume's moment each slice came, in the order of a `RawSeries`.

    Empty, with the reason, if the slices cannot or need not be moved.
    """
    image, sidecar = open_image(files.image), Sidecar(files.sidecars)
    times, direction = np.array(sidecar.numbers("SliceTiming")), _slice_direction(image, sidecar)
    axis = _DIRECTIONS.index(direction[0])
    if str(sidecar.value("SliceTimingCorrected")).strip().lower() == "true":
        return np.empty(0), "its sidecar says that this was done"
    if not timing.is_even:
        return np.empty(0), "its volumes are not evenly spaced"
    if not len(times):
        return np.empty(0), "its sidecar has no SliceTiming"
    if len(times) != image.shape[axis]:
        slices = count(image.shape[axis], "slice")
        return np.empty(0), f"SliceTiming has {count(len(times), 'value')} for {slices}"
    if times.min() < 0 or times.max() >= timing.tr:
        return np.empty(0), f"SliceTiming is not in seconds within the TR of {timing.tr:g} s"
    flipped = nib.io_orientation(_affine(image, files.image))[axis, 1] < 0
    order = -1 if flipped != direction.endswith("-") else 1
    return (times[::order] - timing.reference_time) / timing.tr, ""


def read_raw(files: BoldFiles) -> RawSeries:
    path = files.image
    image = open_image(path)
    affine, series, done = _affine(image, path), np.empty(image.shape, np.float32, order="F"), 0
    axis, invalid = _DIRECTIONS.index(_slice_direction(image, Sidecar(files.sidecars))[0]), {}
    for chunk in chunks(image, path):
        for volume in chunk:
            finite = np.isfinite(volume)
            series[..., done] = np.where(finite, volume, 0)
            if not finite.all():
                invalid[done] = np.packbits(~finite)
            done += 1
    blank, unusable = _blank(series, axis), np.zeros(image.shape[:3], dtype=bool)
    for index in invalid.keys() - set(np.flatnonzero(blank)):
        unusable |= np.unpackbits(invalid[index], count=unusable.size).reshape(unusable.shape) > 0
    series[unusable] = 0
    mean = series.mean(axis=3)
    if blank.all() or not mean.max() > 0 or mean.max() < -mean.min() * 2:
        raise DataError(
            "it has no MR intensities, so it is empty or no raw BOLD.",
            "If it is preprocessed already, name it in bold.pattern.",
            path,
        )
    whole = np.flatnonzero(~blank)
    for index in np.flatnonzero(blank).tolist():
        series[..., index] = series[..., whole[np.argmin(np.abs(whole - index))]]
    upright = _upright(series, affine)
    return RawSeries(
        upright.data,
        upright.affine,
        int(nib.io_orientation(affine)[axis, 0]),
        Volume(mean, affine),
        _is_oriented(image),
        int(unusable.sum()),
        blank,
    )


def read_t1(path: Path) -> Volume:
    image = open_image(path)
    with reading(path):
        data = np.nan_to_num(np.asarray(image.dataobj, dtype=np.float32), posinf=0, neginf=0)
    if data.ndim < 3 or min(data.shape[:3]) < 16 or not data.max() > 0:
        raise DataError("this is no image of a whole head.", "Convert it again.", path)
    if not _is_oriented(image):
        raise DataError(
            "its header does not say where left and right are.", "Convert it again.", path
        )
    return _upright(data.reshape(*data.shape[:3], -1)[..., 0], _affine(image, path))
