"""What a file seems to be meant for, however it is misnamed."""

import difflib
import re
from pathlib import Path

from eegfmri_app.dataset.recordings import EEG_FORMATS

RECORDING, SAMPLES, IMAGE, SIDECAR, PHYSIO = "recording", "samples", "image", "sidecar", "physio"
TABLES = ("events", "channels", "electrodes", "confounds", "scans")

_PACKED = re.compile(r"(\.(gz|bz2|zip))+$")
_ENTITY = re.compile(r"^(sub|ses|task|acq|ce|rec|dir|run|echo|part|space|recording)-[a-z0-9+]+")
_OTHER_EEG_FORMATS = {".cnt", ".mff", ".egi", ".gdf", ".xdf", ".cdt", ".trc", ".nwb", ".mefd"}
_OTHER_EEG_FORMATS |= {".ahdr", ".nedf", ".nxe", ".lay"}
_SAMPLES_AND_MARKERS = (".eeg", ".dat", ".fdt", ".vmrk")
_IMAGE_FORMATS = (".nii", ".img", ".mgz", ".mnc", ".brik", ".par", ".dcm")
_TABLE_FORMATS = (".tsv", ".csv", ".txt", ".xlsx", ".xls", ".ods", "")
# What else MNE keeps in .fif files, and eye trackers in .edf files.
_NOT_EEG = {"fwd", "trans", "ica", "cov", "inv", "src", "bem", "eve", "proj", "annot", "montage"}
_NOT_EEG |= {"dig", "eye", "eyetrack", "eyetracking", "eyetracker", "eyelink", "physio"}
_NOT_BOLD = {"sbref", "boldref", "phase", "cbv", "norf", "mask", "dseg", "probseg", "epi"}


def split_name(name: str) -> tuple[str, str]:
    """The stem and the extension in lower case, without that of an archive."""
    path = Path(_PACKED.sub("", name.lower()) or name)
    return path.stem, path.suffix


def _words(stem: str) -> list[str]:
    """Those that are not part of an entity, where a task may be called `events`."""
    words = []
    for part in stem.split("_"):
        words += re.findall(r"[a-z]+", _ENTITY.sub("", part))
    return words


def _table(words: list[str]) -> str | None:
    close = (difflib.get_close_matches(word, TABLES, n=1, cutoff=0.85) for word in words[::-1])
    return next((match[0] for match in close if match), None)


def kind_of(path: Path) -> str | None:
    """One of this module's kinds or TABLES; None for a file that the app has no use for."""
    stem, extension = split_name(path.name)
    words, folder = _words(stem), path.parent.name.lower()
    last = words[-1] if words else ""
    if extension == ".json":
        return SIDECAR if last in ("eeg", "bold") or _table(words) else None
    if "physio" in words:
        return PHYSIO
    if extension in _TABLE_FORMATS and (table := _table(words)):
        return table
    if extension in _SAMPLES_AND_MARKERS:
        return SAMPLES if last == "eeg" else None
    if extension in (*EEG_FORMATS, *_OTHER_EEG_FORMATS):
        is_further_part = re.search(r"(eeg|raw)-\d+$", stem)  # MNE splits large files so
        is_eeg = folder == "eeg" or "eeg" in words or extension in (".vhdr", ".set")
        is_other = _NOT_EEG & set(re.findall("[a-z]+", stem.rpartition("_")[2]))
        return RECORDING if is_eeg and not (is_further_part or is_other) else None
    if extension in _IMAGE_FORMATS:
        is_bold = "bold" in words or (folder == "func" and "task-" in stem)
        return IMAGE if is_bold and last not in _NOT_BOLD and "_part-phase" not in stem else None
    if last == "eeg" and extension in (".mat", ".raw", ".npy", ".h5", *_TABLE_FORMATS):
        return RECORDING if "task-" in stem else None
    if extension in _TABLE_FORMATS and not words and "task-" in stem:
        return "events"
    return None
