"""Reading NIfTI images: a BOLD run's voxels, masks and labels."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from eegfmri_app.bold.denoise import brain_mask
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.text import require_file
from eegfmri_app.core.volume import Volume
from eegfmri_app.core.words import count
from eegfmri_app.dataset.image_size import check_header
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.errors import DataError

_VALUES_PER_READ = 2**24


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (ImageFileError, HeaderDataError, EOFError, OSError, ValueError, zlib.error) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise DataError(
            f"this image is truncated or damaged ({cause}).", "Copy or fetch it again.", path
        ) from error


def open_image(path: Path) -> nib.Nifti1Image:
    require_file(path)
    with reading(path):
        image = nib.load(path, keep_file_open=True)
    if not isinstance(image, nib.Nifti1Image):
        raise DataError("this is not a NIfTI image.", "Convert it to .nii or .nii.gz.", path)
    with reading(path):
        check_header(image, path)
    return image


def chunks(image: nib.Nifti1Image, path: Path) -> Iterator[np.ndarray]:
    """The image a few volumes at a time, each chunk (volumes, x, y, z) float32."""
    step = max(1, _VALUES_PER_READ // int(np.prod(image.shape[:3])))
    for start in range(0, image.shape[3], step):
        with reading(path):
            chunk = np.asarray(image.dataobj[..., start : start + step], dtype=np.float32)
        yield np.moveaxis(chunk, 3, 0)


def _one_volume(path: Path, what: str) -> Volume:
    image = open_image(path)
    if any(length > 1 for length in image.shape[3:]):
        raise DataError(f"this {what} has several volumes.", "Give a 3-D image.", path)
    with reading(path):
        values = np.nan_to_num(np.asarray(image.dataobj, dtype=np.float32))
    return Volume(values.reshape((*values.shape, 1, 1)[:3]), image.affine)


def read_mask(path: Path, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """A mask image on another lattice, by nearest neighbour."""
    image = _one_volume(path, "mask")
    volume, sampled = image.data, image.at(Volume(np.empty(shape), affine).points(), order=0)
    # Half the maximum suits probability maps and leaves binary ones as they are.
    threshold = 0 if np.array_equal(volume, volume.round()) else volume.max() / 2
    return np.asarray(sampled > threshold)


def read_labels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A label image and its affine."""
    image = _one_volume(path, "label image")
    if not np.allclose(image.data, image.data.round(), atol=0.01):
        raise DataError("this is no label image.", "Give one volume of whole numbers.", path)
    return image.data.round().astype(np.int32), image.affine


def _computed_mask(image: nib.Nifti1Image, path: Path) -> np.ndarray:
    total, low, high = 0.0, np.inf, -np.inf
    with np.errstate(invalid="ignore"):
        for chunk in chunks(image, path):
            total = total + chunk.sum(axis=0, dtype=float)
            low, high = np.minimum(low, chunk.min(axis=0)), np.maximum(high, chunk.max(axis=0))
        return brain_mask(np.asarray(total) / image.shape[3], np.asarray(high - low))


def read_voxels(files: BoldFiles) -> tuple[np.ndarray, Grid, list[str]]:
    """The brain's varying voxels as (volumes, voxels) float32, their grid, and warnings."""
    image = open_image(files.image)
    if files.mask:
        mask = read_mask(files.mask, image.shape[:3], image.affine)
    else:
        mask = _computed_mask(image, files.image)
    bold = np.empty((image.shape[3], mask.sum()), dtype=np.float32)
    inside = np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")  # as NIfTI stores them
    background, row = np.zeros(mask.shape, dtype=np.float32), 0
    for chunk in chunks(image, files.image):
        stored = chunk.transpose(0, 3, 2, 1).reshape(len(chunk), -1)
        bold[row : row + len(chunk)] = np.take(stored, inside, axis=1)
        background += np.nan_to_num(chunk.sum(axis=0)) / len(bold)
        row += len(chunk)
    finite = np.isfinite(bold).all(axis=0)
    good = finite & (bold != bold[0]).any(axis=0)
    if not good.any() or finite.mean() < 0.5:
        raise DataError(
            f"of {count(len(good), 'voxel')} in its mask, {int((~finite).sum()):,} hold NaN or "
            f"infinity and {int((finite & ~good).sum()):,} are constant.",
            "Check the preprocessing, and that bold.mask lies in this image's space.",
            files.image,
        )
    warnings = []
    if not finite.all():
        warnings.append(
            f"{files.image.name}: {count(int((~finite).sum()), 'voxel')} of the brain mask hold "
            "NaN or infinity and were left out."
        )
    mask[mask] = good
    grid = Grid(mask, image.affine, files.space, background)
    return bold if good.all() else np.compress(good, bold, axis=1), grid, warnings
