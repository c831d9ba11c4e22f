"""Whether a NIfTI header can be believed, before any memory is set aside for its voxels."""

import math
from functools import lru_cache
from pathlib import Path
from typing import cast

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from eegfmri_app.errors import DataError

MAX_VOXELS = 500_000_000  # in one volume
MAX_VOLUMES = 100_000
MAX_VALUES = 100_000_000_000
_BEST_DEFLATE_RATIO = 1032
_BYTES_PER_READ = 2**24
_FETCH_AGAIN = "Copy or fetch it again."


@lru_cache(maxsize=256)
def _unpacked_bytes(path: Path, size: int, changed: int) -> int:
    """Counted in little memory. The file's `size` and time keep the cache current."""
    total = 0
    with ImageOpener(str(path)) as file:
        while block := file.read(_BYTES_PER_READ):
            total += len(block)
    return total


def _holds(path: Path, needed: int) -> bool:
    status = path.stat()
    if path.suffix.lower() == ".nii":
        return status.st_size >= needed
    if path.suffix.lower() == ".gz":
        if needed > _BEST_DEFLATE_RATIO * status.st_size:
            return False
        # A gzip file ends in its unpacked size modulo 2**32, unless it was packed in parts.
        with path.open("rb") as file:
            file.seek(status.st_size - 4)
            if int.from_bytes(file.read(4), "little") == needed % 2**32:
                return True
    return _unpacked_bytes(path, status.st_size, status.st_mtime_ns) >= needed


def check_header(image: nib.Nifti1Image, path: Path) -> None:
    """Refuse an image that is past the limits, larger than its file, or nowhere in space.

    Parameters
    ----------
    image : nibabel.Nifti1Image
        As loaded, with its voxels still on disk.
    path : pathlib.Path
        Its file.
    """
    shape, kind = [int(length) for length in image.shape], image.get_data_dtype()
    voxels, volumes = math.prod(shape[:3]), math.prod(shape[3:])
    claim = f"its header claims {' by '.join(map(str, shape))} values"
    if min(shape, default=0) < 1:
        raise DataError(f"this image is damaged: {claim}.", _FETCH_AGAIN, path)
    if voxels > MAX_VOXELS or volumes > MAX_VOLUMES or voxels * volumes > MAX_VALUES:
        raise DataError(
            f"{claim} ({voxels * volumes * kind.itemsize / 1e9:,.1f} GB), past the limit of "
            f"{MAX_VOXELS:,} voxels, {MAX_VOLUMES:,} volumes or {MAX_VALUES:,} values in all.",
            "If the header is damaged, convert or fetch the image again; if not, crop or split it.",
            path,
        )
    offset = cast(ArrayProxy, image.dataobj).offset
    if not _holds(path, offset + voxels * volumes * kind.itemsize):
        raise DataError(
            f"this image is truncated or damaged: {claim}, more than the file holds.",
            _FETCH_AGAIN,
            path,
        )
    if kind.kind not in "iuf":
        raise DataError(
            "its voxels hold complex numbers or colours.", "Give the magnitude image.", path
        )
    if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(image.affine[:3, :3]) < 3:
        raise DataError(
            "its header does not place the voxels in space.",
            "Convert it again, or mend its sform and qform.",
            path,
        )
