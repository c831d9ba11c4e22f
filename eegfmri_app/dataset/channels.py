"""What each channel of a recording is."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegfmri_app.core.settings import ChannelType, EegSettings
from eegfmri_app.core.text import read_table
from eegfmri_app.core.words import listing, suggestion
from eegfmri_app.dataset.readers.stored import StoredEeg
from eegfmri_app.eeg.montage import bipolar_pairs, find_channel
from eegfmri_app.errors import DataError

_BY_NAME: dict[ChannelType, str] = {
    "ecg": r"e[ck]g",
    "eog": r"eog|^(lo|io|so)[12]?$",
    "emg": r"emg",
    "loop": r"^cwl|carbon|^loop",
    "stim": r"^(status|trigger|trig|sti|stim|marker)\b[\s\d]*$",
    "misc": r"^(gsr|eda|resp|ppg|pleth|pulse|spo2|temp|acc|aux|misc)",
}
_BY_TYPE: dict[str, ChannelType] = {"eeg": "eeg", "ecg": "ecg", "ekg": "ecg", "emg": "emg"}
_BY_TYPE |= {"eog": "eog", "heog": "eog", "veog": "eog", "trig": "stim", "stim": "stim"}
_KNOWN_TYPES = {*_BY_TYPE, "", "misc", "other", "ref", "audio", "eyegaze", "gsr", "ppg", "pupil"}
_KNOWN_TYPES |= {"resp", "sysclock", "temp", "adc", "dac"}


@dataclass(frozen=True, eq=False)
class Channels:
    names: tuple[str, ...]
    types: tuple[ChannelType, ...]
    bad: np.ndarray
    bipolar: bool  # the scalp channels are differences between neighbours
    retyped: dict[str, ChannelType]  # typed by their names, against the files
    warnings: list[str]
    units: tuple[str, ...] = ()  # as channels.tsv gives them

    def of_type(self, kind: ChannelType) -> np.ndarray:
        return np.flatnonzero([each == kind for each in self.types])


def type_by_name(name: str) -> ChannelType | None:
    lower = name.strip().lower()
    return next((kind for kind, pattern in _BY_NAME.items() if re.search(pattern, lower)), None)


def rows_named(wanted: Iterable[str], names: Sequence[str], key: str, path: Path) -> list[int]:
    """Where the channels that the setting `key` names are."""
    rows = []
    for name in wanted:
        found = find_channel(name, names)
        if found is None:
            raise DataError(
                f"it has no channel '{name}', which {key} names.", suggestion(name, names), path
            )
        rows.append(names.index(found))
    return rows


def _row_of(name: str, *namings: Sequence[str]) -> int | None:
    """Where a channel is, under the first of the `namings` that has it."""
    for names in namings:
        if found := find_channel(name, names):
            return names.index(found)
    return None


def _distinct(recording: Path, stored: Sequence[str]) -> tuple[list[str], list[str]]:
    """Names that tell the channels apart, numbered as MNE does it; and a warning if need be."""
    names = [name or f"Ch{row + 1}" for row, name in enumerate(stored)]
    repeated = [name for name, times in Counter(names).items() if times > 1]
    for name in repeated:
        for number, row in enumerate([row for row, each in enumerate(names) if each == name]):
            names[row] = f"{name}-{number}"
    if not repeated:
        return names, []
    return names, [
        f"{recording.name} has several channels named {listing(repeated, most=6)}. They are "
        f"numbered, as {repeated[0]}-0 and {repeated[0]}-1; eeg.channel_names can rename them."
    ]


def describe_channels(
    recording: Path, stored: StoredEeg, table_path: Path | None, settings: EegSettings
) -> Channels:
    """Types come from the settings, else the name, else channels.tsv, else the file."""
    original, warnings = _distinct(recording, stored.names)
    names, stated, units = list(original), list(stored.types), ["" for _ in original]
    renamed = rows_named(settings.channel_names, original, "eeg.channel_names", recording)
    for row, new in zip(renamed, settings.channel_names.values(), strict=True):
        names[row] = new
    if len(set(names)) < len(names):
        raise DataError("two channels would share a name.", "Change eeg.channel_names.", recording)
    bad = np.zeros(len(names), dtype=bool)
    bad[stored.bad_rows] = True
    if table_path:
        table = read_table(table_path, "name")
        warnings += table.warnings
        if unknown := sorted({kind.lower() for kind in table.text("type")} - _KNOWN_TYPES):
            warnings.append(
                f"{table_path.name}: channels of the unknown type {listing(map(repr, unknown))} "
                "are not used. If they are EEG, write EEG."
            )
        unmatched: list[str] = []
        rows = zip(table.text("name"), table.text("type"), table.text("status"), strict=True)
        listed_units = table.text("units" if "units" in table else "unit")
        for (name, kind, status), unit in zip(rows, listed_units, strict=True):
            if (found := _row_of(name, original, names)) is not None:
                row = found
                stated[row] = kind.lower() or stated[row]
                units[row] = unit
                bad[row] |= status.lower() == "bad"
                if status.lower() not in ("good", "bad", ""):
                    raise DataError(
                        f"the status of {name} is '{status}'.", "Use good, bad or n/a.", table_path
                    )
            elif name:
                unmatched.append(name)
        if unmatched:
            warnings.append(
                f"{table_path.name} lists channels that {recording.name} lacks: "
                f"{listing(unmatched)}."
            )
    types: list[ChannelType] = [_BY_TYPE.get(kind, "misc") for kind in stated]
    retyped = {}
    for row, name in enumerate(names):
        by_name = type_by_name(name)
        if by_name and by_name != types[row] and types[row] in ("eeg", "misc"):
            types[row] = retyped[name] = by_name
    scalp = [row for row, kind in enumerate(types) if kind == "eeg"]
    pairs = bipolar_pairs([names[row] for row in scalp])
    bipolar = len(pairs) > len(scalp) / 2
    for row in [] if bipolar else [scalp[index] for index in pairs]:
        types[row] = retyped[names[row]] = "misc"  # it would spoil a common reference
    overridden = rows_named(settings.channel_types, names, "eeg.channel_types", recording)
    for row, given in zip(overridden, settings.channel_types.values(), strict=True):
        types[row] = given
        retyped.pop(names[row], None)
    bad[rows_named(settings.bad_channels, names, "eeg.bad_channels", recording)] = True
    if not any(kind == "eeg" and not flag for kind, flag in zip(types, bad, strict=True)):
        raise DataError(
            "it has no good EEG channel.",
            "Check channels.tsv, or set eeg.channel_types.",
            recording,
        )
    return Channels(tuple(names), tuple(types), bad, bipolar, retyped, warnings, tuple(units))
