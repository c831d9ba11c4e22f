"""Cleaned EEG as BrainVision, with its channels and events."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pybv

from eegfmri_app.core import touched
from eegfmri_app.core.run import EVENT_COLUMN, Eeg
from eegfmri_app.core.spans import true_spans
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.derivatives.tsv import to_tsv
from eegfmri_app.derivatives.vmrk import BAD, HEARTBEAT, VOLUME, marker_lines
from eegfmri_app.derivatives.writer import Provenance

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
    # Of the raw run's volumes that the preprocessed BOLD lacks. Only the .vmrk marks them, so that
    # it shows the whole scan if the file is used as input again.
    dropped_onsets: np.ndarray = field(default_factory=lambda: np.empty(0))


def _further_columns(clean: CleanRecording) -> dict[str, str]:
    """The events' columns of numbers, with the names that they had in their table."""
    columns = [name for name in clean.events if name.startswith(EVENT_COLUMN)]
    names = {name: name.removeprefix(EVENT_COLUMN) for name in columns}
    return {key: name for key, name in names.items() if name not in _EVENT_COLUMNS}


def _events(eeg: Eeg, clean: CleanRecording, volume_onsets: np.ndarray) -> pd.DataFrame:
    def ours(name: str, onsets: np.ndarray, durations: np.ndarray | float) -> pd.DataFrame:
        columns = {"onset": onsets, "duration": durations, "trial_type": name, "is_ours": True}
        return pd.DataFrame(columns)

    starts, stops = true_spans(eeg.bad).T / eeg.sfreq
    tables = [
        ours(VOLUME, volume_onsets, clean.tr),
        ours(HEARTBEAT, clean.beats, 0.0),
        clean.events[[*_EVENT_COLUMNS, *_further_columns(clean)]].assign(is_ours=False),
        ours(BAD, starts, stops - starts),
    ]
    events = pd.concat([table for table in tables if len(table)])
    return events.sort_values("onset", kind="stable").round({"onset": 6, "duration": 6})


def _channels(clean: CleanRecording) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": clean.names,
            "type": [_BIDS_TYPES.get(kind, "MISC") for kind in clean.types],
            "units": "µV",
            "status": ["bad" if fault else "good" for fault in clean.faults],
            "status_description": clean.faults,
        }
    )


def _checksum(eeg: Eeg, tables: Mapping[str, str]) -> str:
    """Of all that a fit takes from the cleaning."""
    digest = hashlib.sha256("".join(tables.values()).encode())
    for values in (eeg.data, eeg.positions):
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()[: touched.DIGITS]


def write_clean_eeg(
    root: Path,
    source: Source,
    entities: Mapping[str, str | None],
    eeg: Eeg,
    clean: CleanRecording,
    provenance: Provenance,
) -> None:
    """Write one run's files together, so that they are also kept together if one was edited."""

    def path(suffix: str, extension: str) -> Path:
        return source.path("eeg", suffix, extension, desc="clean", **entities)

    events = _events(eeg, clean, clean.volume_onsets)
    markers = _events(eeg, clean, np.append(clean.volume_onsets, clean.dropped_onsets))
    further = _further_columns(clean) if len(clean.events) else {}
    listed = events[[*_EVENT_COLUMNS, *further]].rename(columns=further)
    tables = {"channels": to_tsv(_channels(clean)), "events": to_tsv(listed)}
    described = {name: {"Description": "As in the study's events.tsv"} for name in further.values()}
    counts = {f"{name}ChannelCount": clean.types.count(kind) for kind, name in _BIDS_TYPES.items()}
    sidecars = {
        "eeg": provenance.sidecar(
            "EEG as it entered the analysis.",
            TaskName=source.task,
            SamplingFrequency=eeg.sfreq,
            RecordingDuration=eeg.duration,
            RecordingType="continuous",
            **counts,
            **clean.sidecar,
            CleaningChecksum=_checksum(eeg, tables),
        ),
        "channels": _CHANNEL_COLUMNS | provenance.sidecar("Channels of the cleaned EEG."),
        "events": _EVENT_COLUMNS | described | provenance.sidecar("Events on the EEG's clock."),
    }
    outputs = Outputs(root, names.owner(source.subject))
    with outputs.staged(root / path("eeg", ".vhdr")) as header:
        pybv.write_brainvision(
            data=clean.data.astype(float),
            sfreq=eeg.sfreq,
            ch_names=list(clean.names),
            fname_base=header.stem,
            folder_out=header.parent,
            resolution=1,
        )
        # pybv takes only numbered stimuli, and no bad intervals.
        with header.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
            file.write(marker_lines(markers, eeg.sfreq, clean.data.shape[1]))
        for suffix, text in tables.items():
            header.with_name(path(suffix, ".tsv").name).write_bytes(text.encode())
        for suffix, about in sidecars.items():
            header.with_name(path(suffix, ".json").name).write_bytes(atomic.as_json(about).encode())
