"""Recordings whose slice harmonics drift, for the tests and for validation/drift.py."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage, signal

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner.gradient import remove_gradient
from eegfmri_app.eeg.scanner.scans import find_scans
from eegfmri_app.simulate.gradient import simulate_gradient
from tests.scanner.models import RATE, cap, lowered, simulated_eeg

MODELS = ("simulator", "shared", "own", "walk")
START = 4.0


@dataclass(frozen=True)
class Setting:
    """``simulator`` is the package's model. The others are sums of sines, made without it.

    Their drift is smooth and ``shared`` by all channels, smooth and each channel's ``own``, or a
    rough random ``walk`` of each channel's own.
    """

    model: str = "shared"
    drift: float = 0.07
    seconds: float = 30.0  # in which the drift changes; the simulator's is always 30
    n_slices: int = 35
    tr: float = 2.0
    sfreq: int = 1000
    n_channels: int = 1
    n_volumes: int = 100
    seed: int = 0


def draw(seed):
    rng = np.random.default_rng(seed)
    tr, model = float(rng.choice([0.8, 1.5, 2.0, 3.0])), MODELS[seed % len(MODELS)]
    seconds = float(rng.choice([5, 15, 45]))
    return Setting(
        model=model,
        drift=float(rng.choice([0, 0.005, 0.02, 0.07, 0.15])),
        seconds=30.0 if model == "simulator" else seconds,
        n_slices=round(tr * rng.uniform(10, 24)),
        tr=tr,
        sfreq=int(rng.choice([1000, 1000, 2000, 5000])),
        n_channels=int(rng.choice([1, 1, 2, 4, 8, 16])),
        n_volumes=round(rng.uniform(150, 260) / tr),
        seed=seed,
    )


def _wander(setting, count, duration, rng):
    """Complex courses (count, every half second), whose parts have a deviation of about 1."""
    steps, margin = 2 * setting.seconds, int(8 * setting.seconds)
    white = rng.standard_normal((2, count, int(2 * duration) + 2 + 2 * margin))
    if setting.model == "walk":
        keep = np.exp(-1 / (4 * steps))
        slow = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], white)
    else:
        slow = ndimage.gaussian_filter1d(white, steps) * np.sqrt(2 * np.sqrt(np.pi) * steps)
    return (slow[0] + 1j * slow[1])[:, margin:-margin]


def sines(setting, duration, rng):
    """Eight harmonics, of which three drift, and two steady ones that alias at 1 kHz; volts."""
    times = np.arange(round(duration * setting.sfreq)) / setting.sfreq
    since, rate = times - START, setting.n_slices / setting.tr
    data = np.zeros((setting.n_channels, len(times)), dtype=np.float32)
    drifting = {1, 2, int(rng.integers(3, 7))}
    for order in [*range(1, 9), round(700 / rate), round(935 / rate)]:
        size = rng.uniform(1e-4, 6e-4) * (1 if order < 9 else 0.1)
        pattern = size * rng.standard_normal((setting.n_channels, 2)) @ [1, 1j]
        wave = np.exp(2j * np.pi * rate * order * since).astype(np.complex64)
        if order in drifting:
            slow = _wander(setting, 1 if setting.model == "shared" else len(data), duration, rng)
            course = interpolate.CubicSpline(np.arange(slow.shape[1]) / 2, slow, axis=1)
            wave = wave * (1 + setting.drift * course(times)).astype(np.complex64)
        data += (pattern[:, None].astype(np.complex64) * wave).real
    return data * ((since >= 0) & (since < setting.n_volumes * setting.tr))


def record(setting, **options):
    """The recording, the EEG in it, and the slice frequency. The clocks are synchronised."""
    rng = np.random.default_rng(setting.seed)
    duration = np.ceil(2 * START + setting.n_volumes * setting.tr)
    if setting.model == "simulator":
        scan = simulate_gradient(
            cap(setting.n_channels), setting.sfreq, duration, START, setting.tr, setting.n_slices,
            rng, n_volumes=setting.n_volumes, clock_ppm=0, harmonic_drift=setting.drift, **options,
        )  # fmt: skip
        artifact, slices = scan.read(), scan.slice_frequency
    else:
        artifact, slices = sines(setting, duration, rng), setting.n_slices / setting.tr
    eeg = simulated_eeg(setting.n_channels, setting.sfreq, duration, rng)
    return eeg + artifact, eeg, slices


def plain_mean(data, setting, window=21):
    """Average artifact subtraction, written out, at the recording's rate and the true onsets."""
    first, length = round(START * setting.sfreq), round(setting.tr * setting.sfreq)
    span = slice(first, first + setting.n_volumes * length)
    volumes = data[:, span].reshape(len(data), setting.n_volumes, length)
    cleaned = volumes.copy()
    for index in range(setting.n_volumes):
        start = min(max(index - window // 2, 0), setting.n_volumes - window)
        cleaned[:, index] -= volumes[:, start : start + window].mean(axis=1)
    result = data.copy()
    result[:, span] = cleaned.reshape(len(data), -1)
    return lowered(result, setting.sfreq)


def at_harmonics(data, setting, harmonics):
    """RMS microvolts (channels, harmonics) within 0.5 Hz of each harmonic, during the scan."""
    during = data[:, round(START * RATE) : round((START + setting.n_volumes * setting.tr) * RATE)]
    grid, power = signal.periodogram(1e6 * during.astype(float), RATE, ("tukey", 0.02))
    return np.sqrt(power @ (np.abs(grid[:, None] - harmonics) <= 0.5) * grid[1])


def clean(data, setting):
    source = ArraySource(data, setting.sfreq)
    (scan,) = find_scans(source, setting.tr)
    return remove_gradient(source, [scan], RATE)


def errors(setting):
    """Our error, the plain mean's, and the EEG, as RMS over channels at each harmonic."""
    data, eeg, slices = record(setting)
    truth, harmonics = lowered(eeg, setting.sfreq), np.arange(slices, 0.4 * RATE, slices)
    signals = clean(data, setting).data - truth, plain_mean(data, setting) - truth, truth
    return [np.sqrt(np.mean(at_harmonics(x, setting, harmonics) ** 2, axis=0)) for x in signals]
