"""Markers from the values of a trigger channel."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.readers.stored import LIMITS, Marker, StoredEeg
from eegfmri_app.errors import DataError

_MIN_PULSES = 20


def _steps(codes: np.ndarray) -> np.ndarray:
    return np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))


def _scanner_bit(codes: np.ndarray) -> int:
    """The bit that pulses evenly, also while another code is held; 0 if none does."""
    sequence = codes[np.diff(codes, prepend=0) != 0]
    held, during, after = sequence[:-2], sequence[1:-1], sequence[2:]
    added = (during - held)[(held > 0) & (held == after) & (during & held == held)]
    for bit in np.unique(added[added & (added - 1) == 0]):
        gaps = np.diff(_steps(codes & bit))
        if len(gaps) >= _MIN_PULSES and np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.05) > 0.9:
            return int(bit)
    return 0


def trigger_codes(values: np.ndarray) -> list[tuple[int, int]]:
    """Sample and code of each step to a value other than the resting one."""
    if 0 < np.abs(values).max() < 0.01:  # codes that a reader took for microvolts
        values = values * 1e6
    # Zero rests even where codes are held for most of the time.
    rest = 0 if np.mean(np.abs(values) < 0.5) > 0.1 else np.median(values)
    codes = np.rint(values - rest).astype(np.int64)
    bit = _scanner_bit(codes)
    lines = (codes & bit, codes & ~bit)
    return sorted((int(step), int(line[step])) for line in lines for step in _steps(line))


def trigger_markers(
    path: Path, stored: StoredEeg, row: int, gain: float, pieces: Sequence[Piece]
) -> list[Marker]:
    """The markers of one trigger channel, which may have a rate of its own."""
    values = stored.samples.whole_channel(row).astype(float)
    ratio = len(values) / stored.samples.n_samples
    recorded = np.zeros(len(values), dtype=bool)
    for piece in pieces:
        recorded[round(piece.first * ratio) : round(piece.last * ratio)] = True
    samples = np.flatnonzero(recorded & np.isfinite(values))
    values = values[samples]
    if not len(values):
        return []
    if path.suffix.lower() == ".bdf":  # the upper byte is the amplifier's state
        values = (np.rint(values).astype(np.int64) & 0xFFFF).astype(float)
    elif np.abs(values).max() * gain >= 0.5:  # a voltage, whose noise must not count as codes
        values = values * gain
    if np.count_nonzero(np.diff(np.rint(values))) > 2 * LIMITS["markers"]:
        raise DataError(
            f"its trigger channel {stored.names[row]} gives more markers than the limit of "
            f"{LIMITS['markers']:,}.",
            "If it holds no triggers, make it misc in eeg.channel_types.",
            path,
        )
    rate = ratio * stored.sfreq
    return [Marker(samples[step] / rate, 0.0, str(code)) for step, code in trigger_codes(values)]
