"""When the volumes of a BOLD run were acquired, from its header and sidecars."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from eegfmri_app.core.words import count
from eegfmri_app.dataset.bold_file import open_image
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.dataset.sidecars import Sidecar
from eegfmri_app.errors import AppError, DataError

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_LONGEST_TR = 60  # seconds
_EVEN_WITHIN = 0.005  # seconds; stated times are often rounded


@dataclass(frozen=True, eq=False)
class BoldTiming:
    """Times are seconds on the scanner's clock."""

    n_volumes: int  # in the file that is analysed
    onsets: np.ndarray  # of every volume of the raw run, from 0
    is_even: bool
    tr: float  # between uneven volumes, the median interval
    acquisition: float  # how long the scanner takes for one volume; it may then pause
    reference_time: float  # from a volume's onset to the moment that it stands for
    slice_frequency: float | None  # Hz at which slices, or multiband groups of them, follow
    has_raw_count: bool  # otherwise the raw run is not at hand, and may have been longer
    discarded: tuple[int, int]  # before the raw run's first volume: by the user, by the scanner
    warnings: list[str]

    @property
    def n_acquired(self) -> int:
        """Volumes of the raw run."""
        return len(self.onsets)

    @property
    def dropped(self) -> int:
        """Volumes of the raw run that preprocessing left out."""
        return self.n_acquired - self.n_volumes

    @property
    def duration(self) -> float:
        """Of the raw run."""
        return float(self.onsets[-1]) + self.tr

    def as_sidecar(self) -> dict[str, Any]:
        """The BIDS keys that say when the volumes came."""
        if self.is_even:
            return {"RepetitionTime": self.tr}
        return {"VolumeTiming": self.onsets.tolist(), "FrameAcquisitionDuration": self.acquisition}


def _repetition_time(image: nib.Nifti1Image, sidecar: Sidecar, files: BoldFiles) -> float:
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
            files.image,
        )
    tr = stated or round(in_header, 6)
    if not 0 < tr <= _LONGEST_TR:
        raise DataError(f"it has no usable RepetitionTime (found {tr:g} s).", remedy, files.image)
    return tr


def _volume_timing(sidecar: Sidecar, n_volumes: int, n_raw: int | None) -> np.ndarray:
    """The sidecar's VolumeTiming, which is empty in most runs."""
    times = np.array(sidecar.numbers("VolumeTiming"))
    if not len(times):
        return times
    intervals = np.diff(times)
    if len(times) < n_volumes or n_raw not in (None, len(times)):
        cause = f"has {count(len(times), 'value')} for {n_raw or n_volumes} volumes"
    elif intervals.min() <= 0:
        cause = f"does not rise at value {int(np.argmax(intervals <= 0)) + 2}"
    elif intervals.min() > _LONGEST_TR:
        cause = f"puts the volumes at least {intervals.min():g} s apart"
    else:
        return times
    raise DataError(
        f"VolumeTiming {cause}.",
        "Give the onset of every volume of the raw run, in seconds.",
        sidecar.file("VolumeTiming"),
    )


def _acquisition(sidecar: Sidecar, interval: float) -> float | None:
    """Seconds of scanning in each volume, if stated. No two volumes are nearer than `interval`."""
    longest = interval + _EVEN_WITHIN
    if (frame := sidecar.number("FrameAcquisitionDuration")) is not None:
        if not 0 < frame <= longest:
            raise DataError(
                f"FrameAcquisitionDuration is {frame:g} s, but volumes begin {interval:g} s apart.",
                "Give the seconds that one volume takes.",
                sidecar.file("FrameAcquisitionDuration"),
            )
        return min(frame, interval)
    # This was its name until BIDS 1.10. Converters also use it for the length of the whole run.
    if 0 < (older := sidecar.number("AcquisitionDuration") or 0) <= longest:
        return min(older, interval)
    if delay := sidecar.number("DelayTime"):
        if not 0 < delay < interval:
            raise DataError(
                f"DelayTime is {delay:g} s, but volumes begin {interval:g} s apart.",
                "Give the pause after each volume in seconds. RepetitionTime includes it.",
                sidecar.file("DelayTime"),
            )
        return interval - delay
    return None


def _reference_time(sidecar: Sidecar, slices: list[float], tr: float, acquisition: float) -> float:
    stated = sidecar.number("StartTime")
    if stated is None:
        return (min(slices) + max(slices)) / 2 if slices else acquisition / 2
    if not 0 <= stated <= tr:
        raise DataError(
            f"StartTime is {stated:g} s, outside the TR of {tr:g} s.",
            "Give the time of the reference slice in seconds.",
            sidecar.file("StartTime"),
        )
    return stated


def _raw_shape(files: BoldFiles) -> tuple[int, ...] | None:
    if files.raw_image:
        with suppress(AppError):  # raw BOLD need not be fetched
            shape = open_image(files.raw_image).shape
            return shape if len(shape) == 4 else None
    return None


def read_timing(
    files: BoldFiles, repetition_time: float | None = None, dropped_at_start: int = 0
) -> BoldTiming:
    """Read a run's timing.

    Parameters
    ----------
    files : BoldFiles
        The run.
    repetition_time : float, optional
        Seconds. It replaces the TR of header and sidecar, but not the sidecar's VolumeTiming.
    dropped_at_start : int
        Volumes that the raw run had before these. It counts only if the raw run is not at hand.
    """
    image = open_image(files.image)
    if image.ndim != 4 or image.shape[3] < 2:
        raise DataError(
            f"its shape is {image.shape}, which is no time series.", "Give 4-D BOLD.", files.image
        )
    sidecar, raw_shape, warnings = Sidecar(files.sidecars), _raw_shape(files), []
    n_volumes, n_raw = image.shape[3], raw_shape[3] if raw_shape else None
    if n_raw and n_raw < n_volumes:
        warnings.append(
            f"{files.image.name} has {n_volumes} volumes, but its raw run only {n_raw}. It was "
            "timed by its own count; check that it was made from this run."
        )
        n_raw = None
    stated = _volume_timing(sidecar, n_volumes, n_raw)
    if len(stated):
        onsets, name = stated - stated[0], sidecar.file("VolumeTiming").name
        even = np.linspace(0, onsets[-1], len(onsets))
        is_even = bool(np.abs(onsets - even).max() <= _EVEN_WITHIN)
        onsets = even if is_even else onsets
        tr = round(float(np.median(np.diff(onsets))), 6)
        if repetition_time and not (is_even and np.isclose(repetition_time, tr, 0.005)):
            warnings.append(f"bold.repetition_time was not used, since {name} has VolumeTiming.")
        if stated[0] and files.events:
            warnings.append(
                f"VolumeTiming in {name} begins at {stated[0]:g} s. As BIDS asks, the onsets in "
                f"{files.events.name} were counted from the first volume; if they count from "
                f"VolumeTiming's zero, subtract {stated[0]:g} from them."
            )
    else:
        tr = repetition_time or _repetition_time(image, sidecar, files)
        onsets, is_even = tr * np.arange(n_raw or n_volumes + dropped_at_start), True
    shortest = tr if is_even else float(np.diff(onsets).min())

    slices = sidecar.numbers("SliceTiming")
    if slices and max(slices) >= shortest:  # milliseconds, or of another sequence
        slices = []
    excitations = np.unique(np.round(slices, 3))
    acquisition = _acquisition(sidecar, shortest)
    multiband, slice_frequency = sidecar.number("MultibandAccelerationFactor"), None
    if len(excitations) > 1:
        slice_frequency = float((len(excitations) - 1) / np.ptp(excitations))
        acquisition = acquisition or min(len(excitations) / slice_frequency, shortest)
    elif multiband and raw_shape:
        slice_frequency = raw_shape[2] / multiband / (acquisition or shortest)
    if acquisition is None and not is_even:
        raise DataError(
            "it has VolumeTiming, but does not say how long a volume takes.",
            "Add FrameAcquisitionDuration in seconds, or SliceTiming.",
            sidecar.file("VolumeTiming"),
        )
    by_user, by_scanner = (
        int(sidecar.number(f"NumberOfVolumesDiscardedBy{who}") or 0) for who in ("User", "Scanner")
    )
    return BoldTiming(
        n_volumes=n_volumes,
        onsets=onsets,
        is_even=is_even,
        tr=tr,
        acquisition=acquisition or tr,
        reference_time=_reference_time(sidecar, slices, tr, acquisition or tr),
        slice_frequency=slice_frequency,
        has_raw_count=bool(n_raw or len(stated)),
        discarded=(by_user, by_scanner),
        warnings=warnings,
    )
