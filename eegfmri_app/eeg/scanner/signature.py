"""Whether what recurs every TR was made by the scanner's gradients.

A steady heart recurs too, if a TR holds a whole number of beats, and so do a pump's lines. But the
heart's lines are under 3 Hz apart and fade above 40 Hz, and a pump has few. The gradients switch
for every slice, which makes many lines that are far apart and reach high frequencies.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from eegfmri_app.eeg.downsample import ArraySource, read_padded
from eegfmri_app.eeg.scanner.repetition import PRESENT_ABOVE, Windows, beyond_one_line

_FASTEST_HEART = 3.2  # Hz
_ABOVE_THE_HEART = 55.0  # Hz
_LONG = 12  # volumes
_STANDS_OUT = 8.0  # times the power of anything near a line
_MOST_VOLUMES = 24
_LOWEST_RATE, _SHORTEST_PERIOD = 400.0, 0.45  # Hz and seconds at which the spectrum still tells
_GAP = 0.08  # seconds between two slices that count as activity
_BUSY = 0.4  # share of the time


def has_gradient_signature(recording: ArraySource, times: np.ndarray) -> bool:
    """Whether the cycle that recurs at ``times`` (seconds) is the gradients'.

    It is if most of its slope lies above 55 Hz, or if it shows three lines that stand alone. Two
    are enough if it goes on for long. A low sampling rate or a short TR hides both; then it is
    enough that the cycle is not made of brief beats.
    """
    if len(times) < 2:
        return False
    period, first = float(np.median(np.diff(times))), max((len(times) - _MOST_VOLUMES) // 2, 0)
    times = times[first : first + _MOST_VOLUMES]
    if _has_spectrum(recording, times, period):
        return True
    coarse = recording.sfreq < _LOWEST_RATE or period < _SHORTEST_PERIOD
    return coarse and _is_busy(recording, times, period)


def _is_busy(recording: ArraySource, times: np.ndarray, period: float) -> bool:
    """Whether the cycle is active for much of its length, rather than in brief beats."""
    length = int(period * recording.sfreq)
    firsts = np.round(times * recording.sfreq).astype(int)
    energy = np.median(
        [np.diff(read_padded(recording, a, a + length)) ** 2 for a in firsts], axis=0
    )
    held = ndimage.maximum_filter1d(energy, max(round(_GAP * recording.sfreq), 1), mode="wrap")
    return bool(np.median(np.mean(held > 0.1 * held.max(axis=1, keepdims=True), axis=1)) > _BUSY)


def _has_spectrum(recording: ArraySource, times: np.ndarray, period: float) -> bool:
    windows = Windows(recording, period, ("kaiser", 6.0))
    spectra = [windows.spectrum(time) for time in times]
    pairs = list(pairwise(spectra))
    recurring = np.median([(a * b.conj()).real for a, b in pairs], axis=0) * windows.artifact
    changing = np.median([np.abs(a - b) ** 2 / 2 for a, b in pairs], axis=0) * windows.artifact
    frequencies = windows.frequencies

    reach = max(int(np.ceil(_FASTEST_HEART / frequencies[1])), 4)
    # Beyond the taper's main lobe. The mains counts here, so that no line seems alone beside it.
    ring = np.abs(np.arange(-reach, reach + 1)) >= 3
    power = np.median(np.abs(spectra) ** 2, axis=0)
    alone = recurring > _STANDS_OUT * ndimage.maximum_filter(power, footprint=ring[None])
    peaks = power == ndimage.maximum_filter1d(power, 5)
    lines = alone & peaks & (recurring > PRESENT_ABOVE * changing)

    slopes = beyond_one_line(recurring * frequencies**2)
    high = frequencies > _ABOVE_THE_HEART
    rival = np.maximum(slopes @ ~high, changing @ (high * frequencies**2))
    sharp = slopes @ high > rival
    fewest = 2 if len(times) >= _LONG else 3
    return bool(np.mean((lines.sum(axis=1) >= fewest) | sharp) >= 0.5)
