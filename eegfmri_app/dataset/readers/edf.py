"""EDF and BDF, with the annotations and gaps of EDF+ (Kemp and Olivan, 2003).

MNE's reader joins the records of EDF+D as if there were no gap, and garbles a slower channel
unless the whole file is loaded.
"""

import math
import re
from bisect import bisect_right
from pathlib import Path

import numpy as np

from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.channels import type_by_name
from eegfmri_app.dataset.readers.edf_records import Records, RecordSamples, Signal
from eegfmri_app.dataset.readers.marker_checks import bad_rest, lost_in_gaps
from eegfmri_app.dataset.readers.stored import (
    Break,
    Marker,
    StoredEeg,
    check_limit,
    check_shape,
    damaged,
)
from eegfmri_app.errors import DataError

_BLOCK = 256  # bytes of header for the file, and for each signal
_SIGNAL_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "physical minimum": 8}
_SIGNAL_FIELDS |= {"physical maximum": 8, "digital minimum": 8, "digital maximum": 8}
_SIGNAL_FIELDS |= {"filters": 80, "samples in a record": 8}
_ANNOTATIONS = ("edf annotations", "bdf annotations")
# A time-stamped annotation list: onset, perhaps a duration, and texts that each end in byte 20.
_NUMBER = rb"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?"
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14([^\0]*)" % (_NUMBER, _NUMBER))
_ROUNDING = 0.0011  # seconds by which two onsets may disagree without a gap


def _decoded(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.replace(b"\x83\xcaV", b"uV").decode("cp1252", "replace")  # Shift JIS's µV


def _text(content: bytes) -> str:
    return _decoded(content.split(b"\0")[0].strip())


def _number(path: Path, text: str, what: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise damaged(path, f"its header gives no number for the {what}")
    return value


def _signal(path: Path, fields: dict[str, str], first: int, is_bdf: bool) -> Signal:
    label, unit = fields["label"], fields["unit"]
    per_record = int(_number(path, fields["samples in a record"], "samples in a record"))
    if per_record < 1:
        raise damaged(path, f"its header gives {label} no samples")
    if label.lower() in _ANNOTATIONS:
        return Signal(label, unit, first, per_record, 1, 0, is_scaled=True, is_trigger=False)
    low, high, least, most = (
        _number(path, fields[key], f"{key} of {label}")
        for key in ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
    )
    is_trigger, is_scaled = type_by_name(label) == "stim", low != high and least != most
    gain, shift = 1.0, 0.0
    # BioSemi's status word is a set of bits, though its header may copy the EEG's range.
    is_status_word = is_bdf and label.lower() == "status" and low < 0 and abs(low + high) <= 1
    if is_scaled and not is_status_word:
        gain = (high - low) / (most - least)
        shift = low - gain * least
    return Signal(label, unit, first, per_record, gain, shift, is_scaled, is_trigger)


def _signals(path: Path, content: bytes, is_bdf: bool) -> list[Signal]:
    """The header gives each field for all signals before the next field."""
    n_signals, start = len(content) // _BLOCK, 0
    entries: list[dict[str, str]] = [{} for _ in range(n_signals)]
    for key, width in _SIGNAL_FIELDS.items():
        for entry in entries:
            entry[key] = _text(content[start : start + width])
            start += width
    signals, first = [], 0
    for entry in entries:
        signals.append(_signal(path, entry, first, is_bdf))
        first += signals[-1].per_record
    return signals


def _records(path: Path, signals: list[Signal], width: int, stated: int) -> Records:
    offset = _BLOCK * (len(signals) + 1)
    length = width * sum(signal.per_record for signal in signals)
    n_records = (path.stat().st_size - offset) // length
    if stated > n_records:
        raise damaged(path, f"it holds {n_records:,} data records of {stated:,}")
    return Records(path, offset, (n_records, length), width)


def _annotations(
    records: Records, signals: list[Signal], labels: set[str], warnings: list[str]
) -> tuple[np.ndarray, list[tuple[int, Marker]]]:
    """When each record began (NaN if it does not say), and each annotation with its record."""
    onsets = np.full(records.shape[0], np.nan)
    found: list[tuple[int, Marker]] = []
    of_channels, guessed = set(), set()
    for signal in signals:
        for record, content in enumerate(records.bytes_of(signal)):
            for index, entry in enumerate(_LIST.finditer(content.tobytes())):
                texts = entry[3].split(b"\x14")
                if signal is signals[0] and index == 0 and not texts[0]:
                    onsets[record] = float(entry[1])
                for text in filter(None, texts):
                    marker = Marker(float(entry[1]), float(entry[2] or 0), _decoded(text))
                    if marker.name.encode() != text:
                        guessed.add(marker.name)
                    # MNE writes an annotation once for each channel that it concerns.
                    name, tied, channel = marker.name.rpartition("@@")
                    if tied and channel in labels:
                        marker = marker._replace(name=name)
                        if marker in of_channels:
                            continue
                        of_channels.add(marker)
                    found.append((record, marker))
            check_limit(records.path, "markers", len(found))
    if guessed:
        warnings.append(
            f"{records.path.name}: the annotations {listing(sorted(guessed), most=3)} are not "
            "UTF-8 and were read as Windows-1252."
        )
    return onsets, found


def _record_times(stated: np.ndarray, seconds: float, slack: float, has_gaps: bool) -> np.ndarray:
    """The onset of each record. One that states none follows the record before it."""
    elapsed = seconds * np.arange(len(stated))
    delay = stated - elapsed
    delay[0] = np.nan_to_num(delay[0])
    delay = delay[np.maximum.accumulate(np.where(np.isnan(delay), 0, np.arange(len(delay))))]
    if not has_gaps and (np.diff(delay) < -slack).any():  # a writer that does not keep time
        delay[:] = delay[0]
    return np.asarray(elapsed + delay)


def _onto_samples(
    found: list[tuple[int, Marker]], times: np.ndarray, firsts: np.ndarray, seconds: float
) -> list[Marker]:
    """Annotations from the clock's time to that of the samples, without those in a gap.

    `firsts` are the records that begin a piece.
    """
    begins = times[firsts]
    ends = begins + seconds * np.diff(firsts, append=len(times))
    markers = []
    for record, marker in found:
        onset = marker.onset + 1e-7
        piece = bisect_right(firsts, record) - 1
        if not begins[piece] <= onset < ends[piece]:  # any record may hold any annotation
            piece = max(bisect_right(begins, onset) - 1, 0)
        if onset >= ends[piece] and piece + 1 < len(firsts):
            piece += 1
            if not (rest := bad_rest(marker, begins[piece])):
                continue
            marker = rest
        stored = marker.onset - begins[piece] + seconds * firsts[piece]
        markers.append(marker._replace(onset=float(stored)))
    return markers


def _read_header(path: Path, warnings: list[str]) -> tuple[list[Signal], Records, float, bool]:
    """The signals, the records, the seconds in each, and whether the file admits to gaps."""
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        n_signals = int(_number(path, _text(head[252:256]), "number of signals"))
        check_limit(path, "channels", n_signals)
        rest = file.read(_BLOCK * max(n_signals, 0))
    n_bytes = _number(path, _text(head[184:192]), "header's length")
    if n_signals < 1 or not n_bytes == len(head + rest) == _BLOCK * (n_signals + 1):
        raise damaged(path, "its header is incomplete")
    is_bdf = head[0] == 255  # whatever the file is called
    signals = _signals(path, rest, is_bdf)
    stated = int(_number(path, _text(head[236:244]) or "-1", "number of records"))
    check_limit(path, "samples per channel", stated * max(each.per_record for each in signals))
    records = _records(path, signals, 3 if is_bdf else 2, stated)
    if 0 < stated < records.shape[0]:  # -1 and 0 are what a recorder writes until it is stopped
        warnings.append(
            f"{path.name} holds {records.shape[0]:,} data records, but its header counts "
            f"{stated:,}, as when a recording is not closed. All were read."
        )
    seconds = _number(path, _text(head[244:252]), "duration of a record")
    return signals, records, seconds, head[195:197] == b"+D"


def read(path: Path) -> StoredEeg:
    """Read an EDF or BDF file."""
    warnings: list[str] = []
    everything, records, seconds, has_gaps = _read_header(path, warnings)
    notes = [each for each in everything if each.label.lower() in _ANNOTATIONS]
    signals = [each for each in everything if each.label.lower() not in _ANNOTATIONS]
    rates = [each.per_record for each in signals if not each.is_trigger]
    if not rates:
        raise DataError(
            "it holds only annotations or triggers.", "Use the file that holds the EEG.", path
        )
    per_record = max(rates)
    sfreq = per_record / seconds if seconds else math.inf
    check_shape(path, len(signals), per_record * records.shape[0], sfreq)

    names = [each.label for each in signals]
    stated, found = _annotations(records.anew(), notes, set(names), warnings)
    if has_gaps and np.isnan(stated).any():
        warnings.append(
            f"{path.name} may have gaps, but gives no time for "
            f"{count(int(np.isnan(stated).sum()), 'data record')}. No gap was assumed before them."
        )
    slack = max(0.5 / sfreq, _ROUNDING)
    times = _record_times(stated, seconds, slack, has_gaps)
    pauses = np.diff(times) - seconds
    gaps_before = [int(record) + 1 for record in np.flatnonzero(np.abs(pauses) > slack)]
    markers = _onto_samples(found, times, np.array([0, *gaps_before]), seconds)
    warnings += lost_in_gaps(path, len(found) - len(markers))

    unscaled = [row for row, each in enumerate(signals) if not (each.is_scaled or each.is_trigger)]
    if unscaled:
        warnings.append(
            f"{path.name} gives no range for {listing((names[row] for row in unscaled), most=6)}, "
            "so their size is unknown and they count as bad."
        )
    return StoredEeg(
        samples=RecordSamples(records, tuple(signals), per_record, tuple(gaps_before)),
        sfreq=sfreq,
        names=names,
        types=[
            "stim" if each.label.lower() in ("status", "trigger") else "eeg" for each in signals
        ],
        units=[each.unit for each in signals],
        markers=markers,
        breaks=[Break(record * per_record, float(pauses[record - 1])) for record in gaps_before],
        counts_gaps=has_gaps or bool(gaps_before),
        bad_rows=unscaled,
        warnings=warnings,
    )
