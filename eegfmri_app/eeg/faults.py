"""Bad channels and bad stretches. The limits are wide: only plain faults are flagged."""

import mne
import numpy as np

from eegfmri_app.eeg.montage import HEAD_CENTRE, info_at

MIN_CHANNELS = 16  # fewer neither predict one another nor allow interpolation
_WINDOW_SECONDS = 1.0
_MOST_WINDOWS = 120
_FAINT, _LOUD = 0.02, 10  # times the median channel's usual size
_UNRELATED, _RELATED = 0.4, 0.7  # best correlation with another channel: its own, and the usual
_MANY_LOUD, _ONE_LOUD = 4, 12  # times a channel's own size in its louder windows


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


def find_bad_channels(data: np.ndarray, sfreq: float) -> list[str]:
    """For each channel of (channels, samples): 'flat', 'noisy', 'unrelated', or '' if good.

    Medians over windows keep blinks and movements from condemning a channel.
    """
    windows = _windows(data, sfreq)
    windows = windows[:: max(1, len(windows) // _MOST_WINDOWS)]
    size = np.median(windows.std(axis=2), axis=0)
    usual = np.median(size[size > 0]) if size.any() else 1.0
    faults = np.where(size <= _FAINT * usual, "flat", np.where(size > _LOUD * usual, "noisy", ""))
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


def find_bad_samples(data: np.ndarray, sfreq: float, widespread_only: bool = False) -> np.ndarray:
    """(samples,) true in and around seconds that are far too loud, or silent.

    The yardstick is a channel's 80th percentile, so that a strong response in a fifth of the
    time or more is never taken for a fault.
    """
    windows = _windows(data, sfreq)
    size = windows.std(axis=2)
    ratio = size / np.maximum(np.percentile(size, 80, axis=0), np.finfo(np.float32).tiny)
    faulty = (
        (np.percentile(ratio, 75, axis=1) > _MANY_LOUD)
        | ((ratio.max(axis=1) > _ONE_LOUD) & (not widespread_only))
        | (np.median(ratio, axis=1) < _FAINT)
    )
    bad, length = np.zeros(data.shape[1], dtype=bool), windows.shape[2]
    for start in np.flatnonzero(faulty) * length:
        bad[max(start - length // 4, 0) : start + length + length // 4] = True
    return bad
