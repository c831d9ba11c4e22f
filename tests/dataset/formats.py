"""Writers of every EEG format that share no code with the readers."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path

import mne
import numpy as np
from scipy.io import savemat

FORMATS = ("brainvision", "edf", "bdf", "eeglab", "fif")
VOLTS = {"V": 1, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "nV": 1e-9}
START = datetime(2020, 3, 1, 23, 59, 30)


@dataclass
class Recording:
    """On the true clock: `kept` are ranges of samples, and `markers` (onset, duration, name)."""

    data: np.ndarray
    sfreq: float
    channels: list
    markers: list
    kept: list
    state_gaps: bool
    unit: str
    encoding: str

    @property
    def stored(self):
        return np.hstack([self.data[:, first:last] for first, last in self.kept])

    def pieces(self):
        """A piece's first sample, stored and on the true clock, and the samples cut before it."""
        at = end = 0
        for first, last in self.kept:
            yield at, first, first - end
            at, end = at + last - first, last

    def stored_markers(self):
        """(sample, length in samples, name), with the gaps closed."""
        return [
            (round(onset * self.sfreq) - first + at, duration * self.sfreq, name)
            for (at, first, _), (_, last) in zip(self.pieces(), self.kept, strict=True)
            for onset, duration, name in self.markers
            if first <= round(onset * self.sfreq) < last
        ]

    def joins(self):
        """The marks that MNE leaves where it joined two recordings."""
        starts = [at for at, _, _ in self.pieces() if at]
        return [(at, 0, name) for at in starts for name in ("BAD boundary", "EDGE boundary")]


def _brainvision(base, recording, orientation, state_unit):
    values = (recording.stored / VOLTS[recording.unit] / 0.5).astype("<f4")
    (values if orientation == "vectorized" else values.T).tofile(f"{base}.eeg")
    page = "UTF-8" if recording.encoding == "utf-8" else "ANSI"
    common = ["[Common Infos]", f"Codepage={page}", f"DataFile={base.name}.eeg"]
    header = ["Brain Vision Data Exchange Header File Version 1.0", *common]
    header += [f"MarkerFile={base.name}.vmrk", "DataFormat=BINARY"]
    header += [f"DataOrientation={orientation.upper()}", f"NumberOfChannels={len(values)}"]
    header += [f"DataPoints={values.shape[1]}", f"SamplingInterval={1e6 / recording.sfreq}"]
    header += ["[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"]
    unit = recording.unit if state_unit else ""
    header += [f"Ch{n}={name},,0.5,{unit}" for n, name in enumerate(recording.channels, 1)]
    entries = []
    for at, first, _ in recording.pieces():
        date = f"{START + timedelta(seconds=first / recording.sfreq):%Y%m%d%H%M%S%f}"
        entries.append(
            (at, f"New Segment,,{at + 1},1,0,{date if recording.state_gaps else 0:0>20}")
        )
    for at, length, name in recording.stored_markers():
        kind, text = name.split("/", 1) if "/" in name else ("Comment", name)
        text = text.replace(",", "\\1")
        entries.append((at, f"{kind},{text},{at + 1},{round(length)},0"))
    marks = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
    entries.sort(key=lambda entry: entry[0])
    marks += [f"Mk{n}={entry}" for n, (_, entry) in enumerate(entries, 1)]
    for suffix, lines in ((".vhdr", header), (".vmrk", marks)):
        Path(f"{base}{suffix}").write_bytes("\r\n".join([*lines, ""]).encode(recording.encoding))
    return Path(f"{base}.vhdr")


def _eeglab(base, recording, separate):
    events = [
        (at + 1.0, float(length), *(name.split("/", 1) if "/" in name else ("", name)))
        for at, length, name in recording.stored_markers()
    ]
    events += [
        (at + 0.5, float(cut) if recording.state_gaps else np.nan, "", "boundary")
        for at, _, cut in recording.pieces()
        if cut
    ]
    fields = [(name, "O") for name in ("latency", "duration", "code", "type")]
    values = (recording.stored / VOLTS[recording.unit]).astype("<f4")
    if separate:
        values.T.tofile(f"{base}.fdt")
    content = {
        "nbchan": float(len(values)),
        "pnts": float(values.shape[1]),
        "trials": 1.0,
        "srate": float(recording.sfreq),
        "xmin": 0.0,
        "data": f"{base.name}.fdt" if separate else values,
        "chanlocs": np.array([(name,) for name in recording.channels], [("labels", "O")]),
        "event": np.array(sorted(events, key=lambda event: event[0]), fields),
    }
    savemat(f"{base}.set", {"EEG": content} if separate else content, appendmat=False)
    return Path(f"{base}.set")


def _samples_in_block(recording, multiple=1):
    """The longest record or buffer, up to a second, into which all pieces and gaps divide."""
    common = math.gcd(*np.ravel(recording.kept).tolist())
    sizes = range(multiple, max(round(recording.sfreq), multiple) + 1, multiple)
    fitting = [size for size in sizes if common % size == 0]
    exact = [size for size in fitting if len(f"{size / recording.sfreq:.10g}") <= 8]
    assert fitting, "the gaps and the end must fall on whole samples of every channel"
    return max(exact or fitting)


def _fif(base, recording):
    sfreq, path, size = recording.sfreq, Path(f"{base}.fif"), _samples_in_block(recording)
    if recording.state_gaps:
        start, end = recording.kept[0][0], recording.kept[-1][1]
        data = recording.data[:, start:end]
        marks = [
            (round(onset * sfreq) - start, duration * sfreq, name)
            for onset, duration, name in recording.markers
            if any(first <= round(onset * sfreq) < last for first, last in recording.kept)
        ]
        skips = [(first - cut - start, cut) for at, first, cut in recording.pieces() if at]
        marks += [(*skip, "BAD_ACQ_SKIP") for skip in skips]
    else:
        data, marks = recording.stored, recording.stored_markers() + recording.joins()
    info = mne.create_info(recording.channels, sfreq, "eeg")
    raw = mne.io.RawArray(data, info, first_samp=round(3 * sfreq), verbose="error")
    if marks:
        at, lengths, names = zip(*marks, strict=True)
        notes = mne.Annotations(np.divide(at, sfreq), np.divide(lengths, sfreq), names)
        raw.set_annotations(notes, verbose="error")
    raw.save(path, buffer_size_sec=(size - 1e-6) / sfreq, overwrite=True, verbose="error")
    return path


def _limit(values):
    """A bound on the values that fits the header's eight characters, with its sign."""
    return float(f"{1.1 * np.abs(values).max() or 1:.1e}")


def _edf(base, recording, suffix, state_unit, slow, first_record):
    sfreq, width = recording.sfreq, 3 if suffix == "bdf" else 2
    ratios = [Fraction(rate / sfreq).limit_denominator(10000) for _, _, rate in slow]
    size = _samples_in_block(recording, math.lcm(*(each.denominator for each in ratios)))
    starts = np.concatenate([np.arange(*span, size) for span in recording.kept])
    signals = [(*each, 1) for each in zip(recording.channels, recording.data, strict=True)]
    signals += [(name, x, ratio) for (name, x, _), ratio in zip(slow, ratios, strict=True)]
    most, columns, fields = 2 ** (8 * width - 1) - 1, [], []
    for name, volts, ratio in signals:
        is_code = name in ("Status", "Trigger")
        values = volts if is_code else volts / VOLTS[recording.unit]
        limit = most if is_code else _limit(values)
        n = int(size * ratio)
        picked = values[(starts // size * n)[:, None] + np.arange(n)]
        digital = np.rint(picked / limit * most).astype("<i4")
        columns.append(digital[..., None].view(np.uint8)[..., :width].reshape(len(starts), -1))
        unit = recording.unit if state_unit and not is_code else ""
        limit = most if is_code else f"{limit:g}"
        fields.append((name, "", unit, f"-{limit}", limit, -most, most, "", n, ""))

    if recording.state_gaps:
        marks = [
            (round(onset * sfreq), span * sfreq, name) for onset, span, name in recording.markers
        ]
        marks = [mark for mark in marks if any(a <= mark[0] < b for a, b in recording.kept)]
        marks, starts = [(at - starts[0], *rest) for at, *rest in marks], starts - starts[0]
    else:
        marks = recording.stored_markers() + recording.joins()
        starts = size * np.arange(len(starts))
    lists = [f"+{first_record + start / sfreq:.7f}\x14\x14\0" for start in starts]
    for at, length, name in marks:
        duration = f"\x15{length / sfreq:.7f}" if length else ""
        entry = f"+{first_record + at / sfreq:.7f}{duration}\x14{name}\x14\0"
        lists[np.searchsorted(starts, at, "right") - 1] += entry
    encoded = [each.encode(recording.encoding) for each in lists]
    n = math.ceil(max(map(len, encoded)) / width)
    columns.append(np.array([list(each.ljust(n * width, b"\0")) for each in encoded], np.uint8))
    fields.append((f"{suffix.upper()} Annotations", "", "", -1, 1, -most - 1, most, "", n, ""))

    kind = suffix.upper() + ("+D" if recording.state_gaps and len(recording.kept) > 1 else "+C")
    head = [("\xffBIOSEMI" if suffix == "bdf" else "0", 8), ("X X X X", 80)]
    head += [("Startdate X X X X", 80), ("01.03.20", 8), ("23.59.30", 8)]
    head += [(256 * (len(fields) + 1), 8), (kind, 44), (len(starts), 8)]
    head += [(f"{size / sfreq:.10g}", 8), (len(fields), 4)]
    for index, length in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        head += [(field[index], length) for field in fields]
    assert all(len(str(value)) <= length for value, length in head), "a field is too long for EDF"
    header = "".join(str(value).ljust(length) for value, length in head).encode("latin-1")
    path = Path(f"{base}.{suffix}")
    path.write_bytes(header + np.hstack(columns).tobytes())
    return path


def save(
    path,
    format,
    data,
    sfreq,
    channels,
    markers=(),
    gaps=(),
    *,
    state_gaps=True,
    unit="uV",
    state_unit=True,
    encoding="utf-8",
    orientation="multiplexed",
    slow=(),
    first_record=0.0,
    separate=True,
):
    """Write a recording, and return the file to open. An option that a format lacks is ignored.

    Parameters
    ----------
    path : Path
        Without a suffix.
    format : str
        One of `FORMATS`.
    data : ndarray
        Volts (channels, samples) on the true clock. In EDF and BDF, a channel named Status or
        Trigger holds codes.
    markers : list
        (onset, name) or (onset, duration, name), on the true clock. Those in a gap are lost. A name
        such as 'Response/R128' reads back the same from every format.
    gaps : list
        (start, stop) in seconds, to cut out. In EDF, BDF and FIF these and the end should fall on
        round times, since records and buffers must divide them.
    state_gaps : bool
        Whether the file says how long each gap was. If not, EDF, BDF and FIF mark it as MNE marks
        a join.
    unit, state_unit
        The unit of the stored values, and whether the header names it. FIF is always in volts, and
        EEGLAB names none.
    encoding : str
        Of BrainVision's text, and of annotations in EDF and BDF: 'utf-8', 'cp1252' or 'latin-1'.
    orientation : str
        BrainVision: 'multiplexed' or 'vectorized'.
    slow : list
        EDF and BDF: further channels at rates of their own, as (name, volts, rate).
    first_record : float
        EDF and BDF: the fraction of a second at which the first record begins.
    separate : bool
        EEGLAB: a structure and an .fdt, or else everything as variables of the .set.
    """
    edges = [0, *np.rint(np.ravel(sorted(gaps)) * sfreq).astype(int).tolist(), data.shape[1]]
    kept = [span for span in zip(edges[::2], edges[1::2], strict=True) if span[0] < span[1]]
    markers = [each if len(each) == 3 else (each[0], 0, each[1]) for each in markers]
    recording = Recording(data, sfreq, list(channels), markers, kept, state_gaps, unit, encoding)
    path.parent.mkdir(parents=True, exist_ok=True)
    if format == "brainvision":
        return _brainvision(path, recording, orientation, state_unit)
    if format == "eeglab":
        return _eeglab(path, recording, separate)
    if format == "fif":
        return _fif(path, recording)
    assert format in ("edf", "bdf"), format
    return _edf(path, recording, format, state_unit, slow, first_record)
