"""When the volumes of a BOLD run were acquired, from its header and sidecars."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from eegfmri_app.dataset.bold_file import open_image
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.dataset.sidecars import Sidecar
from eegfmri_app.errors import AppError, DataError

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


@dataclass(frozen=True)
class BoldTiming:
    n_volumes: int
    tr: float
    reference_time: float  # seconds from a volume's onset to the moment that it stands for
    slice_frequency: float | None  # Hz at which slices, or multiband groups of them, follow
    dropped: int  # volumes of the raw run that preprocessing left out
    discarded: tuple[int, int]  # before the raw run's first volume: by the user, by the scanner

    @property
    def n_acquired(self) -> int:
        """Volumes of the raw run."""
        return self.n_volumes + self.dropped


def _repetition_time(image: nib.Nifti1Image, sidecar: Sidecar, path: Path) -> float:
    step, unit = float(image.header["pixdim"][4]), image.header.get_xyzt_units()[1]
    # A step of 1 with no unit is what a header holds when nobody filled it in.
    in_header = 0 if unit not in _SECONDS and step == 1 else step * _SECONDS.get(unit, 1)
    stated = sidecar.number("RepetitionTime")
    remedy = "Mend it, or set bold.repetition_time in seconds."
    # Some converters write milliseconds into a header that says seconds.
    if stated and in_header > 0 and not np.isclose(in_header / stated, [1, 1000], 0.005).any():
        raise DataError(
            f"its header gives a TR of {in_header:g} s, but "
            f"{sidecar.file('RepetitionTime').name} gives {stated:g} s.",
            remedy,
            path,
        )
    tr = stated or round(in_header, 6)
    if not 0 < tr <= 60:
        raise DataError(f"it has no usable RepetitionTime (found {tr:g} s).", remedy, path)
    return tr


def read_timing(files: BoldFiles, repetition_time: float | None = None) -> BoldTiming:
    image = open_image(files.image)
    if image.ndim != 4 or image.shape[3] < 2:
        raise DataError(
            f"its shape is {image.shape}, which is no time series.", "Give 4-D BOLD.", files.image
        )
    sidecar = Sidecar(files.sidecars)
    tr = repetition_time or _repetition_time(image, sidecar, files.image)
    slice_times = sidecar.numbers("SliceTiming")
    if slice_times and max(slice_times) >= tr:  # milliseconds, or of another sequence
        slice_times = []
    reference = sidecar.number("StartTime")
    if reference is None:
        reference = (min(slice_times) + max(slice_times)) / 2 if slice_times else tr / 2
    elif not 0 <= reference <= tr:
        raise DataError(
            f"StartTime is {reference:g} s, outside the TR of {tr:g} s.",
            "Give the time of the reference slice in seconds.",
            sidecar.file("StartTime"),
        )
    raw_shape: tuple[int, ...] = ()
    if files.raw_image:
        with suppress(AppError):  # raw BOLD need not be fetched
            raw_shape = open_image(files.raw_image).shape
    dropped = max(raw_shape[3] - image.shape[3], 0) if len(raw_shape) == 4 else 0
    by_user, by_scanner = (
        int(sidecar.number(f"NumberOfVolumesDiscardedBy{who}") or 0) for who in ("User", "Scanner")
    )
    excitations = np.unique(np.round(slice_times, 3))
    multiband = sidecar.number("MultibandAccelerationFactor")
    slice_frequency = None
    if len(excitations) > 1:
        slice_frequency = float((len(excitations) - 1) / np.ptp(excitations))
    elif multiband and len(raw_shape) == 4:
        slice_frequency = raw_shape[2] / multiband / tr
    discarded = (by_user, by_scanner)
    return BoldTiming(image.shape[3], tr, reference, slice_frequency, dropped, discarded)
