"""Which volumes of the raw run a shorter, preprocessed run holds."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from eegfmri_app.core.words import count
from eegfmri_app.dataset.bold_file import chunks, open_image
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.errors import AppError, DataError

_MOST_BLOCKS = 10_000
_MOST_VOLUMES = 400  # of the preprocessed run that are compared
_BEYOND = 6  # shifts at either side that cannot be right, to show what chance gives
_CLEAR = 2  # times the best of all other shifts
_LEAST_MATCH = 0.15


def _blocks(path: Path, n_volumes: int) -> np.ndarray:
    """(volumes, blocks): the run's first volumes, summed over small cubes; the brighter ones."""
    image, rows = open_image(path), []
    side = int(np.ceil((np.prod(image.shape[:3]) / _MOST_BLOCKS) ** (1 / 3)))
    for chunk in chunks(image, path):
        values = np.nan_to_num(chunk, posinf=0, neginf=0)
        for axis in (3, 2, 1):
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis)
        rows.append(values.reshape(len(chunk), -1))
        if sum(map(len, rows)) >= n_volumes:
            break
    series = np.concatenate(rows)[:n_volumes]
    size = np.abs(series).mean(axis=0)
    return series[:, size > 0.2 * np.percentile(size, 98)]


def _likeness(series: np.ndarray) -> np.ndarray:
    """(volumes - 3, volumes - 3): how alike the changes from one volume to the next are.

    This needs no common space, and survives resampling, smoothing and filtering.
    """
    changes = np.diff(series.astype(float), axis=0)
    changes /= np.maximum(np.median(np.abs(changes), axis=0), 1e-12)
    changes /= np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-12)
    likeness = changes @ changes.T
    # What changes slowly, or only with the distance between two volumes, would match at any shift.
    return np.asarray(likeness[1:-1, 1:-1] - (likeness[:-2, :-2] + likeness[2:, 2:]) / 2)


def find_shift(raw: np.ndarray, preprocessed: np.ndarray) -> int | None:
    """Find the volume of `raw` at which `preprocessed` begins.

    Parameters
    ----------
    raw, preprocessed : ndarray, shape (volumes, voxels)
        `raw` has more volumes. The voxels need not correspond.

    Returns
    -------
    int or None
        None unless one shift is clearly the best.
    """
    most = len(raw) - len(preprocessed)
    whole, part = _likeness(raw), _likeness(preprocessed)[_BEYOND:-_BEYOND, _BEYOND:-_BEYOND]
    if len(part) < 5:
        return None
    matches = np.zeros(most + 2 * _BEYOND + 1)
    for at in range(len(matches)):
        window = whole[at : at + len(part), at : at + len(part)]
        matches[at] = (window * part).sum() / (
            np.linalg.norm(window) * np.linalg.norm(part) + 1e-30
        )
    best = int(np.argmax(matches))
    rival = np.delete(matches, best).max()
    is_clear = matches[best] > max(_CLEAR * rival, _LEAST_MATCH, 10 / len(part))
    # Slice-timing correction to an early or late slice leaves the run between two shifts.
    beside = np.abs(np.arange(len(matches)) - best) == 1
    is_clear &= matches[beside].max() < 0.1 * matches[best]
    return best - _BEYOND if is_clear and 0 <= best - _BEYOND <= most else None


def dropped_at_start(
    files: BoldFiles, timing: BoldTiming, stated: int | None
) -> tuple[int, str | None]:
    """How many volumes the preprocessed run lacks at its start, and a sentence on that.

    `stated` is the setting `sync.dropped_at_start`.
    """
    if not timing.dropped:
        return 0, None
    fewer = f"it has {count(timing.dropped, 'volume')} fewer than the raw run"
    remedy = (
        f"Set sync.dropped_at_start to how many were dropped at the start: {timing.dropped} if "
        "all were, 0 if they were dropped at the end."
    )
    if stated is not None and stated > timing.dropped:
        raise DataError(f"{fewer}, but sync.dropped_at_start is {stated}.", remedy, files.image)
    shift, source = stated, "sync.dropped_at_start"
    if shift is None and files.raw_image:
        own, source = _blocks(files.image, _MOST_VOLUMES), "a comparison with the raw run"
        with suppress(AppError):
            shift = find_shift(_blocks(files.raw_image, len(own) + timing.dropped), own)
    if shift is None:
        raise DataError(f"{fewer}, and comparing the two does not show which.", remedy, files.image)
    return shift, (
        f"By {source}, the preprocessed BOLD lacks {count(shift, 'volume')} at the start and "
        f"{timing.dropped - shift} at the end."
    )
