"""BrainVision: a header (.vhdr), markers (.vmrk) and samples (.eeg or .dat).

MNE's reader loses the dates of segments, ignores the byte order and the stated length, and
fails on markers that are not UTF-8.
"""

import codecs
import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from eegfmri_app.core.text import read_text
from eegfmri_app.dataset.readers.companions import find_companion, find_samples
from eegfmri_app.dataset.readers.matrix import MatrixFile, MatrixSamples, rows_are_shifted
from eegfmri_app.dataset.readers.stored import (
    Break,
    Marker,
    StoredEeg,
    check_limit,
    check_shape,
    damaged,
    not_continuous,
)
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.errors import DataError

_FORMATS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_SECTIONS = ("common", "binary", "ascii", "channel", "coordinates")
_MARKER_LINE = re.compile(r"^[ \t]*(Mk\d+)[ \t]*=(.*)$", re.IGNORECASE | re.MULTILINE)
_EXPORT_AGAIN = "Export it again as binary IEEE_FLOAT_32 in multiplexed order."


def _read_in_code_page(path: Path) -> str:
    """Text that is valid UTF-8 is that, whatever it states: editors save it so."""
    text, content = read_text(path), path.read_bytes()
    stated = re.search(rb"(?im)^\s*Codepage\s*=\s*([\w-]+)", content)
    if not stated or content.decode("utf-8", "ignore").encode() == content:
        return text
    name = stated[1].decode().lower()
    try:
        codec = codecs.lookup("cp1252" if name == "ansi" else name).name
        is_legacy = not codec.startswith("utf")
        return "\n".join(re.split("\r\n?", content.decode(codec))) if is_legacy else text
    except (LookupError, UnicodeError):
        return text


def _as_number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


class _Header:
    """The entries of a .vhdr, by section and key in any letter case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._entries: dict[tuple[str, str], str] = {}
        section = ""
        for line in map(str.strip, _read_in_code_page(path).split("\n")):
            if title := re.match(r"\[(.*?)\]", line):
                section = title[1].strip().lower().removesuffix(" infos")
            elif "=" in line and not line.startswith(";") and section in _SECTIONS:
                key, value = (part.strip() for part in line.split("=", 1))
                if self._entries.setdefault((section, key.lower()), value) != value:
                    raise damaged(path, f"its header gives {key} twice")
        if not any(section == "common" for section, _ in self._entries):
            raise damaged(path, "it has no section [Common Infos]")

    def text(self, key: str, section: str = "common") -> str:
        return self._entries.get((section, key.lower()), "")

    def choice(self, key: str, valid: tuple[str, ...], section: str = "common") -> str:
        """One of `valid`, of which the first is the format's default."""
        value = self.text(key, section).upper() or valid[0]
        if value not in valid:
            raise DataError(f"its {key} is {value}, which is not read.", _EXPORT_AGAIN, self.path)
        return value

    def number(self, key: str, section: str = "common", default: float = math.nan) -> float:
        text = self.text(key, section)
        value = _as_number(text) if text else default
        if not math.isfinite(value):
            raise damaged(self.path, f"its header gives no number for {key}")
        return value

    def count(self, key: str, section: str = "common") -> int:
        """0 where the header does not say."""
        return max(int(self.number(key, section, 0)), 0)


@dataclass(frozen=True)
class _Channel:
    name: str
    resolution: float
    unit: str


def _unescaped(text: str) -> str:
    return text.replace("\\1", ",")


def _channel(header: _Header, number: int) -> _Channel:
    entry = header.text(f"Ch{number}", "channel")
    name, _, step, unit = (part.strip() for part in [*entry.split(","), "", "", ""][:4])
    resolution = _as_number(step or "1")
    if not entry or not math.isfinite(resolution):
        raise damaged(header.path, f"its header does not describe channel {number}")
    if unit.isdecimal():
        raise DataError(
            f"the resolution of Ch{number} is written as {step},{unit}.",
            "Write it with a decimal point.",
            header.path,
        )
    return _Channel(_unescaped(name), resolution, unit)


def _positions(header: _Header, n_channels: int) -> np.ndarray:
    """From radius, inclination and azimuth. Three zeros stand for no position."""
    entries = [header.text(f"Ch{row + 1}", "coordinates").split(",") for row in range(n_channels)]
    radius, theta, phi = np.array(
        [[_as_number(part) for part in [*entry, "", ""][:3]] for entry in entries]
    ).T
    theta, phi = np.deg2rad(theta), np.deg2rad(phi)
    direction = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    millimetres = np.where(radius == 1, 95, radius)  # 1 stands for an ideal head
    return np.asarray(millimetres[:, None] * np.column_stack(direction))


def _types(names: list[str], positions: np.ndarray) -> list[str]:
    """Where most channels have a position, one with none and no 10-05 name is not scalp EEG."""
    radius = np.linalg.norm(positions, axis=1)
    if np.mean(radius > 0) <= 0.5:
        return ["eeg" for _ in names]
    off_scalp = (radius == 0) & np.isnan(template_positions(names)).any(axis=1)
    return ["misc" if flag else "eeg" for flag in off_scalp]


def _is_vectorised(header: _Header) -> bool:
    return header.choice("DataOrientation", ("MULTIPLEXED", "VECTORIZED")) == "VECTORIZED"


def _binary_matrix(header: _Header, file: Path, n_channels: int, warnings: list[str]) -> MatrixFile:
    path, is_vectorised = header.path, _is_vectorised(header)
    order = ">" if header.choice("UseBigEndianOrder", ("NO", "YES"), "binary") == "YES" else "<"
    if not header.text("BinaryFormat", "binary"):
        raise damaged(path, "its header gives no BinaryFormat")
    dtype = np.dtype(order + _FORMATS[header.choice("BinaryFormat", tuple(_FORMATS), "binary")])
    for key in ("ChannelOffset", "SegmentHeaderSize"):
        if header.count(key, "binary"):
            raise DataError(f"its header has a {key}, which is not read.", _EXPORT_AGAIN, path)
    offset = header.count("DataOffset", "binary")
    size = max(file.stat().st_size - offset - header.count("TrailerSize", "binary"), 0)
    n_samples, spare = divmod(size, n_channels * dtype.itemsize)
    stated = header.count("DataPoints")
    matrix = MatrixFile(file, dtype, (n_channels, n_samples), is_vectorised, offset)
    if is_vectorised and (spare or (stated != n_samples if stated else rows_are_shifted(matrix))):
        # Each channel begins where the one before it ends, so a wrong length mixes them all.
        wanted = f"{stated:,} samples" if stated else "the same number of samples"
        raise damaged(path, f"{file.name} does not hold {wanted} for each channel")
    if is_vectorised and not stated:
        warnings.append(
            f"{path.name} is in vectorised order and gives no DataPoints. If {file.name} was cut "
            f"short, its channels are mixed up; if it is whole, add DataPoints={n_samples} under "
            "[Common Infos]."
        )
    if spare:
        warnings.append(
            f"{file.name} ends in the middle of a sample. It was cut short, or NumberOfChannels "
            f"or BinaryFormat in {path.name} is wrong."
        )
    return matrix


def _text_matrix(header: _Header, file: Path, n_channels: int) -> np.ndarray:
    has_decimal_comma = header.text("DecimalSymbol", "ascii") == ","
    n_labels = header.count("SkipColumns", "ascii")
    lines = read_text(file).split("\n")[header.count("SkipLines", "ascii") :]
    try:
        rows = [
            np.array(line.replace(",", "." if has_decimal_comma else " ").split()[n_labels:], float)
            for line in lines
            if line.strip()
        ]
    except ValueError as error:
        raise damaged(header.path, f"{file.name}: {error}") from error
    if len({len(row) for row in rows}) != 1:
        raise damaged(header.path, f"the lines of {file.name} differ in length")
    matrix = np.array(rows) if _is_vectorised(header) else np.array(rows).T
    if len(matrix) != n_channels:
        raise damaged(header.path, f"{file.name} holds {len(matrix)} channels of {n_channels}")
    return matrix


def _check_length(header: _Header, file: Path, n_samples: int, warnings: list[str]) -> None:
    path, stated = header.path, header.count("DataPoints")
    if stated > n_samples:
        raise damaged(path, f"{file.name} holds {n_samples:,} samples of {stated:,}")
    if 0 < stated < n_samples:
        warnings.append(
            f"{path.name} gives {stated:,} DataPoints, but {file.name} holds {n_samples:,}. All "
            "were read; check that the two belong together."
        )
    # One segment alone, such as the span of the scan, is continuous.
    segment = header.count("SegmentDataPoints")
    is_segmented = header.text("SegmentationType").upper() not in ("", "NOTSEGMENTED")
    if is_segmented and 0 < segment < n_samples:
        raise not_continuous(path, f"{n_samples // segment} epochs")


def _date(text: str) -> datetime | None:
    try:
        return datetime.strptime(text, "%Y%m%d%H%M%S%f") if len(text) == 20 else None
    except ValueError:
        return None


def _breaks(segments: list[tuple[int, datetime | None]], sfreq: float) -> list[Break]:
    """A segment's date, less the time that the one before it ended, is the pause between them."""
    breaks = []
    previous_start, previous_date = 0, None
    for start, date in sorted(segments, key=lambda segment: segment[0]):
        pause = None
        if date and previous_date:
            pause = (date - previous_date).total_seconds() - (start - previous_start) / sfreq
        breaks.append(Break(start, pause))
        previous_start, previous_date = start, date
    return breaks


def _read_markers(path: Path, sfreq: float) -> tuple[list[Marker], list[Break]]:
    with path.open("rb") as file:
        n_entries = 0
        while block := file.read(2**20):
            n_entries += block.count(b"\nMk")
            check_limit(path, "markers", n_entries)
    text = _read_in_code_page(path)
    if not re.search(r"\[\s*Marker Infos\s*\]|Marker File", text, re.IGNORECASE):
        raise damaged(path, "it has no section [Marker Infos]")
    markers, segments = [], []
    for entry in _MARKER_LINE.finditer(text):
        kind, description, position, size, _, date = [*entry[2].split(","), *[""] * 5][:6]
        sample, length = _as_number(position) - 1, _as_number(size)
        if not math.isfinite(sample):
            raise DataError(
                f"{entry[1]} has no position ({entry[2][:60]}).",
                "Write it as type,description,position,size,channel; or, if the file was cut "
                "short, copy it again.",
                path,
            )
        if kind.strip().lower() == "new segment":
            segments.append((round(sample), _date(date.strip())))
        else:
            name = _unescaped(f"{kind.strip()}/{description}")
            markers.append(Marker(sample / sfreq, length / sfreq, name))
    return markers, _breaks(segments, sfreq)


def read(path: Path) -> StoredEeg:
    """Read the recording whose header is `path`."""
    header = _Header(path)
    if header.text("Averaged").upper() == "YES":
        raise not_continuous(path, "an average")
    if header.text("DataType").upper() not in ("", "TIMEDOMAIN"):
        raise not_continuous(path, f"data of the type {header.text('DataType')}")
    n_channels, interval = int(header.number("NumberOfChannels")), header.number("SamplingInterval")
    sfreq = 1e6 / interval if interval else math.inf
    check_shape(path, n_channels, header.count("DataPoints") or 1, sfreq)
    channels = [_channel(header, row + 1) for row in range(n_channels)]
    if header.text(f"Ch{n_channels + 1}", "channel"):
        raise DataError(
            f"it lists more channels than its NumberOfChannels, {n_channels}.",
            "Make the two agree with what was recorded.",
            path,
        )

    warnings: list[str] = []
    file = find_samples(path, header.text("DataFile"), (".eeg", ".dat"), warnings)
    matrix: MatrixFile | np.ndarray
    formats = ("BINARY", "ASCII") if header.text("BinaryFormat", "binary") else ("ASCII", "BINARY")
    if header.choice("DataFormat", formats) == "BINARY":
        matrix = _binary_matrix(header, file, n_channels, warnings)
    else:
        matrix = _text_matrix(header, file, n_channels)
    check_shape(path, n_channels, matrix.shape[1], sfreq)
    _check_length(header, file, matrix.shape[1], warnings)

    marker_file = find_companion(path, header.text("MarkerFile"), (".vmrk",), warnings)
    if marker_file and not marker_file.stat().st_size:
        marker_file = None
    markers, breaks = _read_markers(marker_file, sfreq) if marker_file else ([], [])
    is_unchecked = _is_vectorised(header) and not header.count("DataPoints")
    if is_unchecked and sum(each.onset * sfreq > matrix.shape[1] for each in markers) > 1:
        raise damaged(path, f"{file.name} ends before its markers do")
    if header.text("MarkerFile") and not marker_file:
        warnings.append(
            f"{path.name} was read without markers, since its marker file is missing or empty. "
            f"Put that beside it, as {path.stem}.vmrk."
        )
    names, positions = [channel.name for channel in channels], _positions(header, n_channels)
    return StoredEeg(
        samples=MatrixSamples(matrix, np.array([channel.resolution for channel in channels])),
        sfreq=sfreq,
        names=names,
        types=_types(names, positions),
        units=[channel.unit for channel in channels],
        markers=markers,
        breaks=breaks,
        microvolts_by_default=True,
        positions=positions,
        warnings=warnings,
    )
