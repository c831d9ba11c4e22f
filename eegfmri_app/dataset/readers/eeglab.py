"""EEGLAB: a MATLAB file (.set), with the samples in it or beside it (.fdt).

MNE's reader follows a stale file name to another run's samples, and drops the `code` of events.
"""

import math
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pymatreader import read_mat
from scipy.io import whosmat

from eegfmri_app.core.words import count
from eegfmri_app.dataset.readers.companions import find_samples
from eegfmri_app.dataset.readers.matrix import MatrixFile, MatrixSamples
from eegfmri_app.dataset.readers.stored import (
    Break,
    Marker,
    StoredEeg,
    check_limit,
    check_shape,
    damaged,
    not_continuous,
)
from eegfmri_app.errors import AppError, DataError

_NEEDED = ("nbchan", "pnts", "srate", "data")
_VARIABLES = (*_NEEDED, "trials", "chanlocs", "event", "EEG", "ALLEEG")
_LARGE_AND_UNUSED = ("icaact", "times", "urevent", "urchanlocs", "epoch", "etc", "dipfit")
_BOUNDARIES = ("boundary", "-99")
_BRAINVISION_TYPES = {"stimulus", "response", "comment", "new segment", "syncstatus", "scanner"}
_BRAINVISION_TYPES |= {"pulse artifact", "bad interval", "toggle", "time 0", "dc correction"}
# EEGLAB's types are free text, so any other is taken for EEG.
_NOT_EEG = {"eog", "heog", "veog", "ecg", "ekg", "emg", "stim", "trig", "misc", "resp", "gsr"}
_NOT_EEG |= {"bio", "temperature", "seeg", "ecog", "dbs", "meg", "eyegaze", "pupil", "fid", "ppg"}


def _check_number_of_events(path: Path) -> None:
    """Before they are loaded, where the kind of file allows."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            latencies = file.get("EEG/event/latency", file.get("event/latency"))
            check_limit(path, "markers", getattr(latencies, "size", 0))
    else:
        shapes = {name: shape for name, shape, _ in whosmat(str(path), appendmat=False)}
        check_limit(path, "markers", math.prod(shapes.get("event", (0,))))


def _load(path: Path) -> dict[str, Any]:
    """The fields of EEG, which are saved either as one structure or each by itself."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of MATLAB objects; those that matter are named below
            _check_number_of_events(path)
            content = read_mat(path, _VARIABLES, _LARGE_AND_UNUSED)
    except (AppError, MemoryError):
        raise
    except Exception as error:  # the readers raise anything at a malformed file
        raise damaged(path, error) from error
    while isinstance(content.get("EEG"), dict):
        content = content["EEG"]
    if any(key not in content for key in _NEEDED) or isinstance(content["srate"], list):
        raise DataError(
            "this MATLAB file does not hold one EEGLAB dataset.",
            "Save the recording by itself with pop_saveset.",
            path,
        )
    return dict(content)


def _number(value: Any) -> float:
    """NaN for MATLAB's empty matrix and anything else that is not one number."""
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        return math.nan


def _text(value: Any) -> str:
    if isinstance(value, list) and len(value) == 1:  # a cell
        return _text(value[0])
    if isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind == "U"):
        return "".join(np.atleast_1d(value)).strip()
    number = _number(value)
    return "" if math.isnan(number) else f"{number:.15g}"


def _entries(structure: Any, key: str) -> list[dict[str, Any]]:
    """A structure array as a list. It is loaded as lists by field, unless it has one entry."""
    if isinstance(structure, list):
        return [entry for entry in structure if isinstance(entry, dict)]
    if not isinstance(structure, dict) or key not in structure:
        return []
    if not isinstance(structure[key], list | np.ndarray) or getattr(structure[key], "ndim", 1) == 0:
        return [structure]
    n_entries = len(structure[key])
    fields = {
        name: values
        for name, values in structure.items()
        if isinstance(values, list) or np.shape(values)[:1] == (n_entries,)
    }
    return [{name: values[row] for name, values in fields.items()} for row in range(n_entries)]


def _matrix(
    path: Path, data: Any, shape: tuple[int, int], notes: list[str]
) -> MatrixFile | np.ndarray:
    if named := _text(data) if np.size(data) == 1 else "":
        file = find_samples(path, named, (".fdt", ".dat"), notes)
        size, wanted = file.stat().st_size, 4 * math.prod(shape)
        if size < wanted:
            raise damaged(path, f"{file.name} holds {size:,} bytes of {wanted:,}")
        if size > wanted:
            raise DataError(
                f"it describes {wanted:,} bytes of samples, but {file.name} holds {size:,}.",
                "Put the file that was saved with it in that one's place.",
                path,
            )
        return MatrixFile(file, np.dtype("<f4"), shape, file.suffix.lower() == ".dat")
    matrix = np.atleast_2d(data)
    if matrix.ndim == 3:
        raise not_continuous(path, f"{matrix.shape[2]} epochs")
    if matrix.shape != shape or matrix.dtype.kind not in "fiu":
        raise DataError(
            f"its data are not the {shape[0]} by {shape[1]:,} numbers that nbchan and pnts give.",
            "Run eeg_checkset on it in EEGLAB, and save it again.",
            path,
        )
    return matrix


def _events(
    path: Path, events: list[dict[str, Any]], sfreq: float, notes: list[str]
) -> tuple[list[Marker], list[Break]]:
    check_limit(path, "markers", len(events))
    if any(event.get("type", "") is None for event in events):
        raise DataError(
            "the types of its events are MATLAB strings, which only MATLAB can read.",
            "Convert them with char(), and save it again.",
            path,
        )
    # An import from BrainVision keeps a marker's type in `code` and its description in `type`.
    codes = [_text(event.get("code")) for event in events]
    is_imported = any(code.lower() in _BRAINVISION_TYPES for code in codes)
    markers, breaks, n_undated = [], [], 0
    for event, code in zip(events, codes, strict=True):
        name, length = _text(event.get("type")), _number(event.get("duration"))
        sample = _number(event.get("latency")) - 1
        if not math.isfinite(sample):
            n_undated += 1
        elif name in _BOUNDARIES:
            # It lies between two samples. A length of one is an importer's default.
            seconds = length / sfreq if length > 1 else None
            breaks.append(Break(math.ceil(sample - 0.25), seconds))
        else:
            if is_imported and code:
                name = f"{code}/{'' if name == 'empty' else name}"
            markers.append(Marker(sample / sfreq, length / sfreq, name or "event"))
    if n_undated:
        notes.append(f"{path.name}: {count(n_undated, 'event')} without a latency cannot be used.")
    return markers, breaks


def read(path: Path) -> StoredEeg:
    """Read an EEGLAB dataset, of any MATLAB version."""
    content = _load(path)
    if (n_epochs := _number(content.get("trials"))) > 1:
        raise not_continuous(path, f"{n_epochs:.0f} epochs")
    n_channels, n_samples = (int(np.nan_to_num(_number(content[key]))) for key in _NEEDED[:2])
    sfreq = _number(content["srate"])
    check_shape(path, n_channels, n_samples, sfreq)
    notes: list[str] = []
    matrix = _matrix(path, content["data"], (n_channels, n_samples), notes)
    channels = _entries(content.get("chanlocs"), "labels")
    channels = channels or [{"labels": f"EEG {row:03d}"} for row in range(n_channels)]
    if len(channels) != n_channels:
        raise DataError(
            f"it has {n_channels} channels, but chanlocs describes {len(channels)}.",
            "Correct the channel locations in EEGLAB, and save it again.",
            path,
        )
    markers, breaks = _events(path, _entries(content.get("event"), "latency"), sfreq, notes)
    types = [_text(channel.get("type")).lower() for channel in channels]
    front, left, up = ([_number(channel.get(axis)) for channel in channels] for axis in "XYZ")
    return StoredEeg(
        samples=MatrixSamples(matrix, np.ones(n_channels, np.float32)),
        sfreq=sfreq,
        names=[_text(channel.get("labels")) for channel in channels],
        types=[kind if kind in _NOT_EEG else "eeg" for kind in types],
        units=["" for _ in channels],
        markers=markers,
        breaks=breaks,
        microvolts_by_default=True,
        positions=np.column_stack([np.negative(left), front, up]),
        warnings=notes,
    )
