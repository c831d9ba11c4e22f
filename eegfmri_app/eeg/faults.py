"""Bad channels and bad stretches. The limits are wide: only plain faults are flagged."""

import mne
import numpy as np
from scipy import ndimage, signal

from eegfmri_app.eeg.fields import BrainFields
from eegfmri_app.eeg.montage import HEAD_CENTRE, info_at
from eegfmri_app.eeg.waveforms import largest_step, steepest_rise

MIN_CHANNELS = 16  # fewer neither predict one another nor allow interpolation
_WINDOW_SECONDS = 1.0
_MOST_WINDOWS = 120
_FAINT, _LOUD = 0.02, 10  # times the median channel's usual size
_UNRELATED, _RELATED = 0.4, 0.7  # best correlation with another channel: its own, and the usual
_MANY_LOUD, _ONE_LOUD = 4, 12  # times a channel's own size in its louder windows
# Volts from trough to peak. Only spike-and-wave reaches the first. The second holds where there
# is no spike, and too few channels to judge the field by.
_LARGEST_WAVE, _LARGEST_UNCHECKED = 1e-3, 6e-4
_MUSCLE_HZ = 25
_SHARED = 0.12  # of a wave's size at its strongest electrode, that another must show


def _windows(data: np.ndarray, sfreq: float) -> np.ndarray:
    """(windows, channels, samples), each centred; a rest at the end is dropped."""
    length = min(round(_WINDOW_SECONDS * sfreq), data.shape[1])
    cut = data[:, : data.shape[1] // length * length].reshape(len(data), -1, length).swapaxes(0, 1)
    return np.asarray(cut - cut.mean(axis=2, keepdims=True))


def _best_correlations(windows: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(windows, axis=2, keepdims=True)
    unit = np.divide(windows, norms, out=np.zeros_like(windows), where=norms > 0)
    correlations = np.abs(unit @ unit.swapaxes(1, 2)) * (1 - np.eye(windows.shape[1]))
    return np.asarray(np.median(correlations.max(axis=2), axis=0))


def _is_focus(windows: np.ndarray, row: int, quiet: np.ndarray) -> bool:
    """Whether a loud channel has a size that the brain reaches, and a `quiet` one follows it."""
    products = np.median(np.einsum("wct,wt->wc", windows, windows[:, row]), axis=0)
    powers = np.median(np.sum(windows**2, axis=2), axis=0)
    followed = np.abs(products) > _RELATED * np.sqrt(powers) * np.sqrt(powers[row])
    return bool(
        np.median(np.ptp(windows[:, row], axis=1)) < _LARGEST_WAVE
        and (followed & quiet).any()
        and not _is_lone(products, row)
    )


def find_bad_channels(data: np.ndarray, sfreq: float) -> list[str]:
    """For each channel of (channels, samples): 'flat', 'noisy', 'unrelated', or '' if good.

    Medians over windows keep blinks and movements from condemning a channel. Nor does a focus of
    unceasing discharges.
    """
    windows = _windows(data, sfreq)
    windows = windows[:: max(1, len(windows) // _MOST_WINDOWS)]
    size = np.median(windows.std(axis=2), axis=0)
    usual = np.median(size[size > 0]) if size.any() else 1.0
    faults = np.where(size <= _FAINT * usual, "flat", np.where(size > _LOUD * usual, "noisy", ""))
    quiet = faults == ""
    for row in np.flatnonzero(faults == "noisy").tolist():
        if _is_focus(windows, row, quiet):
            faults[row] = ""
    live = np.flatnonzero(faults == "")
    unrelated = np.zeros(len(data), dtype=bool)
    if len(live) >= MIN_CHANNELS:
        # Beside the recording's reference a channel holds little that others share.
        own = windows[:, live]
        best = np.maximum(
            _best_correlations(own), _best_correlations(own - np.median(own, axis=1, keepdims=True))
        )
        unrelated[live] = (best < _UNRELATED) & (np.median(best) > _RELATED)
    return list(np.where(unrelated, "unrelated", faults).tolist())


def interpolation_weights(positions: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """(bad, channels): each bad channel from the good ones, by spherical splines."""
    info = info_at(positions)
    names = info.ch_names
    info["bads"] = [names[row] for row in np.flatnonzero(bad)]
    identity = mne.io.RawArray(np.eye(len(names)), info, verbose="error")
    return np.asarray(
        identity.interpolate_bads(origin=HEAD_CENTRE, verbose="error").get_data()[bad]
    )


def find_bad_samples(
    data: np.ndarray,
    sfreq: float,
    widespread_only: bool = False,
    positions: np.ndarray | None = None,
) -> np.ndarray:
    """Find the seconds that are silent, or far too loud in a way that the brain is not.

    Loud is judged against a channel's 80th percentile, so that a strong response in a fifth of
    the time or more is never taken for a fault. Slow waves, K-complexes and epileptic discharges
    are loud too, so a loud second is bad only if it also shows a sign of an artifact.

    Parameters
    ----------
    data : (channels, samples)
        High-passed EEG in volts.
    sfreq : float
        Its sampling rate.
    widespread_only : bool
        Overlook what is loud in only a few channels, as blinks are.
    positions : (channels, 3), optional
        In metres, and NaN where unknown. They make the judgement of fields surer.

    Returns
    -------
    (samples,) bool
        True in and around the bad seconds.
    """
    windows = _windows(data, sfreq)
    size, length = windows.std(axis=2), windows.shape[2]
    ratio = _over_usual(size)
    loud = np.percentile(ratio, 75, axis=1) > _MANY_LOUD
    if not widespread_only:
        too_large = (np.ptp(windows, axis=2) > _LARGEST_WAVE) & (ratio > _MANY_LOUD)
        loud |= (too_large | (ratio > _ONE_LOUD)).any(axis=1)

    def around(index: int) -> slice:
        return slice(max(index * length - length // 4, 0), (index + 1) * length + length // 4)

    # The high-pass lets the EEG on both sides drift into a dropout, but only slowly.
    change = _over_usual(np.diff(windows, axis=2).std(axis=2))
    faulty = np.median(np.minimum(ratio, change), axis=1) < _FAINT
    if (loud & ~faulty).any():
        level = np.where(faulty, np.inf, size.mean(axis=1))
        quiet = windows[level <= np.median(level[~faulty])]
        signs = _ArtifactSigns(quiet[:: max(1, len(quiet) // _MOST_WINDOWS)], sfreq, positions)
        for index in np.flatnonzero(loud).tolist():
            faulty[index] |= signs.shown_by(data[:, around(index)])
        # The start and the end of an artifact may be too mild to show what they are.
        faulty |= loud & ndimage.binary_dilation(faulty)
    bad = np.zeros(data.shape[1], dtype=bool)
    for index in np.flatnonzero(faulty).tolist():
        bad[around(index)] = True
    return bad


def _over_usual(size: np.ndarray) -> np.ndarray:
    """(windows, channels) sizes over each channel's 80th percentile."""
    return np.asarray(size / np.maximum(np.percentile(size, 80, axis=0), np.finfo(np.float32).tiny))


class _ArtifactSigns:
    """What sets an artifact apart from a large wave, given `quiet` (windows, channels, samples)."""

    def __init__(self, quiet: np.ndarray, sfreq: float, positions: np.ndarray | None) -> None:
        self._sfreq, joined = sfreq, np.hstack(list(quiet)).astype(float)
        self._background = joined @ joined.T / joined.shape[1]
        self._fields = BrainFields(self._background, positions)
        self._usual_fast = np.median(self._fast_size(quiet), axis=0)

    def shown_by(self, stretch: np.ndarray) -> bool:
        """Whether a loud (channels, samples) is too large, a step, muscle, or no brain's field."""
        stretch = stretch - stretch.mean(axis=1, keepdims=True, dtype=float)
        covariance = stretch @ stretch.T / stretch.shape[1] - self._background
        row = int(np.diag(covariance).argmax())
        trace, size = stretch[row], np.ptp(stretch[row])
        is_sharp = steepest_rise(trace, self._sfreq) > 0.25 * size
        largest = _LARGEST_WAVE if is_sharp or len(stretch) >= MIN_CHANNELS else _LARGEST_UNCHECKED
        return bool(
            np.ptp(stretch, axis=1).max() > largest
            or largest_step(trace, self._sfreq) > 0.5 * size
            or self._is_muscle(stretch, row)
            or _is_lone(covariance[row], row)
            or not self._fields.include(covariance)
        )

    def _is_muscle(self, stretch: np.ndarray, row: int) -> bool:
        """Fast activity that makes up much of the signal, and lasts longer than spikes do."""
        length = min(round(0.25 * self._sfreq), stretch.shape[1])
        parts = np.lib.stride_tricks.sliding_window_view(stretch[row], length)[:: length // 2]
        fast = self._fast_size(parts)
        lasting = fast > _MANY_LOUD * self._usual_fast[row]
        return bool((lasting & (fast > 0.3 * parts.std(axis=1).max())).any())

    def _fast_size(self, data: np.ndarray) -> np.ndarray:
        """The size of what is above `_MUSCLE_HZ`, from its median along the last axis."""
        cutoff = min(_MUSCLE_HZ, 0.4 * self._sfreq)
        fast = signal.sosfilt(signal.butter(4, cutoff, "high", fs=self._sfreq, output="sos"), data)
        return np.asarray(1.48 * np.median(np.abs(fast), axis=-1))


def _is_lone(field: np.ndarray, row: int) -> bool:
    """Whether no other electrode shows what the one in `row` does. Of a few, none need to."""
    if len(field) < 6:
        return False
    # An average reference gives all other channels the same share.
    others = np.delete(field, row)
    level = np.median(others)
    return bool(max(np.abs(others - level).max(), level) < _SHARED * field[row])
