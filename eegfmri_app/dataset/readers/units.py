"""The unit of each channel, and whether the EEG then has a size that EEG can have."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import periodogram

from eegfmri_app.core.words import listing
from eegfmri_app.dataset.channels import Channels
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.readers.stored import StoredEeg

VOLTS = {"uV": 1e-6, "V": 1.0, "mV": 1e-3, "nV": 1e-9}
_PREFIXES = {"micro": "u", "μ": "u", "milli": "m", "nano": "n"}
_N_WINDOWS, _WINDOW_SECONDS = 12, 2
# Above a DC amplifier's offset and drift, and below the gradient artifact.
_SLOW_BAND = (1.0, 6.0)
_USUAL = 1e-5  # volts in that band


def volts_in(unit: str) -> float:
    """How many volts one `unit` is; NaN if it is not a voltage."""
    plain = re.sub(r"[\sâ\[\]()]", "", unicodedata.normalize("NFKC", unit).lower())
    plain = re.sub("volts?$", "v", plain)
    for word, letter in _PREFIXES.items():
        plain = plain.replace(word, letter)
    plain = re.sub("^[?\ufffd]+v$", "uv", plain)  # only the µ can be lost in a change of encoding
    return next((volts for name, volts in VOLTS.items() if name.lower() == plain), math.nan)


def _is_blank(unit: str) -> bool:
    return unit.strip().lower() in ("", "n/a")


def types_by_unit(stored: StoredEeg) -> list[str]:
    """Beside channels in volts, one in another unit is not EEG."""
    is_voltage = [not math.isnan(volts_in(unit)) for unit in stored.units]
    if not any(is_voltage):
        return stored.types
    return [
        "misc" if kind == "eeg" and unit and not voltage else kind
        for kind, unit, voltage in zip(stored.types, stored.units, is_voltage, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Sizes:
    """Root mean squares of each channel in its stored unit; NaN for one that was not measured."""

    slow: np.ndarray
    whole: np.ndarray

    def typical(self, gains: np.ndarray) -> tuple[float, float]:
        measured = np.isfinite(self.whole * gains)
        if not measured.any():
            return _USUAL, _USUAL  # flat channels are named by the cleaning
        slow, whole = (np.median((each * gains)[measured]) for each in (self.slow, self.whole))
        return float(slow), float(whole)

    def are_plausible(self, gains: np.ndarray) -> bool:
        slow, whole = self.typical(gains)
        too_small, too_large = slow < 1e-7 and whole < 5e-6, slow > 1e-3 or whole > 0.1
        return not (too_small or too_large)

    def likeliest_unit(self, rows: np.ndarray) -> str | None:
        gains = {name: np.where(rows, volts, np.nan) for name, volts in VOLTS.items()}
        distance = {
            name: abs(math.log(max(self.typical(each)[0], 1e-30) / _USUAL))
            for name, each in gains.items()
            if self.are_plausible(each)
        }
        return min(distance, key=distance.__getitem__, default=None)


def _measure(stored: StoredEeg, rows: np.ndarray, pieces: Sequence[Piece]) -> _Sizes:
    """From the quieter of some windows across the longest piece."""
    piece = max(pieces, key=lambda each: each.last - each.first)
    length = min(round(_WINDOW_SECONDS * stored.sfreq), piece.last - piece.first)
    windows = np.full((2, len(stored.names), _N_WINDOWS), np.nan)
    for index, start in enumerate(np.linspace(piece.first, piece.last - length, _N_WINDOWS)):
        data = stored.samples.read(rows, int(start), int(start) + length).astype(float)
        alive = np.isfinite(data).all(axis=1) & (data != data[:, :1]).any(axis=1)
        if alive.any():
            hertz, power = periodogram(data[alive], stored.sfreq, "hann", detrend="linear")
            slow = (hertz >= _SLOW_BAND[0]) & (hertz <= _SLOW_BAND[1])
            sums = np.array([power[:, slow].sum(axis=1), power.sum(axis=1)])
            windows[:, rows[alive], index] = np.sqrt(sums * hertz[1])
    sizes = np.full(windows.shape[:2], np.nan)
    measured = np.isfinite(windows[0]).any(axis=1)
    if measured.any():
        sizes[:, measured] = np.nanpercentile(windows[:, measured], 25, axis=2)
    return _Sizes(*sizes)


def _for_unstated(
    stored: StoredEeg, listed: np.ndarray, rows: np.ndarray, sizes: _Sizes
) -> tuple[np.ndarray, str | None]:
    """Gains for the `rows` whose unit the file does not give, and the unit if it is a guess."""
    # Electrodes that the table passes over have the unit of those that it lists.
    commonest = Counter(listed[rows & ~np.isnan(listed)]).most_common(1)
    is_listed = bool(commonest) or not rows.any()
    by_table = np.where(np.isnan(listed), commonest[0][0] if commonest else VOLTS["uV"], listed)
    fits = sizes.are_plausible(np.where(rows, by_table, np.nan))
    if fits and (is_listed or stored.microvolts_by_default):
        return by_table, None
    # Converters often write V into channels.tsv for files that are in microvolts.
    microvolts = np.full(len(listed), VOLTS["uV"])
    if stored.microvolts_by_default:
        is_better = sizes.are_plausible(np.where(rows, microvolts, np.nan))
        return microvolts if is_better else by_table, None
    if is_listed:
        return by_table, None
    guess = sizes.likeliest_unit(rows) or "uV"
    return np.where(np.isnan(listed), VOLTS[guess], listed), guess


def _size_warning(path: Path, sizes: _Sizes, gains: np.ndarray, scalp: np.ndarray) -> str:
    microvolts = np.format_float_positional(
        1e6 * sizes.typical(gains)[1], 2, fractional=False, trim="-"
    )
    unit = sizes.likeliest_unit(scalp)
    advice = "No usual unit fits its values: check the scaling with which it was exported."
    if unit:
        advice = f"Its values look like {unit}: if so, set eeg.unit to {unit}."
    return (
        f"{path.name}: the EEG has an implausible size, about {microvolts} µV, where 5 to "
        f"100 µV is usual. {advice}"
    )


def find_gains(
    path: Path, stored: StoredEeg, channels: Channels, pieces: Sequence[Piece], setting: str
) -> tuple[np.ndarray, list[str]]:
    """What each channel is multiplied by to give volts, and warnings.

    The unit is that of `eeg.unit` (`setting`), else the file's, else that of channels.tsv.
    """
    stated = np.array([volts_in(unit) for unit in stored.units])
    listed = np.array([volts_in(unit) for unit in channels.units])
    scalp = np.isin(channels.types, "eeg")
    sizes = _measure(stored, np.flatnonzero(scalp & ~channels.bad), pieces)
    is_voltage = ~np.isin(channels.types, ("misc", "stim")) | stored.microvolts_by_default
    unstated = np.isnan(stated) & (scalp | (is_voltage & list(map(_is_blank, stored.units))))
    fallback, guess = _for_unstated(stored, listed, unstated & scalp, sizes)
    gains = np.where(unstated, fallback, np.nan_to_num(stated, nan=1.0))
    gains[np.isin(stored.units, ("µS", "uS"))] = 1e-6  # skin conductance
    warnings = []
    if setting != "auto":
        # Other electrodes follow the scalp's, unless they are said to have another unit.
        ((usual, _),) = Counter(gains[scalp]).most_common(1)
        gains[scalp | (is_voltage & (gains == usual))] = volts_in(setting)
    elif guess:
        names = [channels.names[row] for row in np.flatnonzero(unstated & scalp)]
        warnings.append(
            f"{path.name} gives no unit for {listing(names, most=3)}. By the size of the values, "
            f"{guess} was assumed. State the unit under 'units' in channels.tsv, or in eeg.unit."
        )
    if not sizes.are_plausible(gains):
        warnings.append(_size_warning(path, sizes, gains, scalp))
    return gains, warnings
