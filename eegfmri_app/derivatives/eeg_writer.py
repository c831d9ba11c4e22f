"""Cleaned EEG as BrainVision, with its channels and events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pybv

from eegfmri_app.core.run import Eeg
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.tsv import to_tsv
from eegfmri_app.derivatives.writer import Provenance

VOLUME = "volume"
_BIDS_TYPES = {"eeg": "EEG", "ecg": "ECG", "eog": "EOG", "emg": "EMG"}
_CHANNEL_COLUMNS = {
    "name": {"Description": "As the settings name the channel"},
    "type": {"Description": "What it records"},
    "units": {"Description": "Of its values"},
    "status": {"Description": "good or bad"},
    "status_description": {"Description": "Why it is bad, and whether it was interpolated"},
}
_EVENT_COLUMNS = {
    "onset": {"Description": "Seconds from the first sample of this cleaned recording"},
    "duration": {"Description": "Seconds"},
    "trial_type": {
        "Description": f"'{VOLUME}' at the onset of every BOLD volume, 'BAD_segment' where the "
        "EEG was not used, 'heartbeat' at each beat, else the event's name"
    },
}


@dataclass(frozen=True, eq=False)
class CleanRecording:
    """The cleaned recording with the channels that a Run leaves out."""

    data: np.ndarray
    names: Sequence[str]
    types: Sequence[str]
    faults: Sequence[str]  # why a channel is bad; empty for a good one
    beats: np.ndarray  # seconds
    sidecar: Mapping[str, Any]
    volume_onsets: np.ndarray
    tr: float
    events: pd.DataFrame


def _events(eeg: Eeg, clean: CleanRecording) -> pd.DataFrame:
    edges = np.flatnonzero(np.diff(eeg.bad, prepend=False, append=False)) / eeg.sfreq
    tables = [
        pd.DataFrame({"onset": clean.volume_onsets, "duration": clean.tr, "trial_type": VOLUME}),
        pd.DataFrame({"onset": clean.beats, "duration": 0.0, "trial_type": "heartbeat"}),
        clean.events[list(_EVENT_COLUMNS)],
        pd.DataFrame(
            {"onset": edges[::2], "duration": np.diff(edges)[::2], "trial_type": "BAD_segment"}
        ),
    ]
    events = pd.concat([table for table in tables if len(table)])
    return events.sort_values("onset", kind="stable").round({"onset": 6, "duration": 6})


def write_clean_eeg(
    root: Path,
    source: Source,
    entities: Mapping[str, str | None],
    eeg: Eeg,
    clean: CleanRecording,
    provenance: Provenance,
) -> None:
    def path(suffix: str, extension: str) -> Path:
        return root / source.path("eeg", suffix, extension, desc="clean", **entities)

    sfreq, events = eeg.sfreq, _events(eeg, clean)
    samples = np.rint(clean.volume_onsets * sfreq).astype(int)
    inside = samples[(samples >= 0) & (samples < clean.data.shape[1])]
    with atomic.staged(path("eeg", ".vhdr")) as header:
        pybv.write_brainvision(
            data=clean.data.astype(float),
            sfreq=sfreq,
            ch_names=list(clean.names),
            fname_base=header.stem,
            folder_out=header.parent,
            events=[{"onset": int(at), "description": 128, "type": "Response"} for at in inside],
            resolution=1,
        )
    counts = {f"{name}ChannelCount": clean.types.count(kind) for kind, name in _BIDS_TYPES.items()}
    about = provenance.sidecar(
        "EEG as it entered the analysis.",
        TaskName=source.task,
        SamplingFrequency=sfreq,
        RecordingDuration=eeg.duration,
        RecordingType="continuous",
        **counts,
        **clean.sidecar,
    )
    atomic.write_json(path("eeg", ".json"), about)
    channels = pd.DataFrame(
        {
            "name": clean.names,
            "type": [_BIDS_TYPES.get(kind, "MISC") for kind in clean.types],
            "units": "µV",
            "status": ["bad" if fault else "good" for fault in clean.faults],
            "status_description": clean.faults,
        }
    )
    for suffix, table, sidecar in (
        (
            "channels",
            channels,
            _CHANNEL_COLUMNS | provenance.sidecar("Channels of the cleaned EEG."),
        ),
        ("events", events, _EVENT_COLUMNS | provenance.sidecar("Events on the EEG's clock.")),
    ):
        atomic.write_text(path(suffix, ".tsv"), to_tsv(table))
        atomic.write_json(names.sidecar_of(path(suffix, ".tsv")), sidecar)
