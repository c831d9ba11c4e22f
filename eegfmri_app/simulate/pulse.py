"""The pulse artifact, with the ECG and carbon-wire loops that are recorded beside it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_SPAN = (-0.3, 1.1)  # seconds around an R peak in which a beat is felt
# Seconds after the artifact's main peak, frequency (Hz), width (s) and size of each source:
# nodding, rolling and turning of the head, pulsing of the scalp, and flow in the arteries.
_SOURCES = (
    (0.00, 4.5, 0.09, 1.0),
    (0.07, 6.5, 0.10, 0.55),
    (0.17, 3.0, 0.14, 0.45),
    (0.03, 9.0, 0.06, 0.35),
    (0.10, 1.2, 0.13, 0.3),
)


@dataclass(frozen=True)
class PulseArtifact:
    """Simulated signals in volts, float32, and the true R-peak times in seconds."""

    eeg: np.ndarray  # (channels, samples)
    ecg: np.ndarray  # (samples,)
    loops: np.ndarray  # (loops, samples)
    beats: np.ndarray


def simulate_pulse(
    positions: np.ndarray,
    sfreq: float,
    duration: float,
    rng: np.random.Generator,
    *,
    amplitude: float = 40e-6,
    heart_rate: float = 66.0,
    delay: float = 0.21,
    variation: float = 1.0,
    inverted_ecg: bool = False,
    t_wave: float = 0.3,
    n_loops: int = 0,
) -> PulseArtifact:
    """Simulate the pulse artifact at ``positions`` (channels, 3; head frame, metres).

    ``amplitude`` is the RMS over channels and time, in volts. The main peak follows the R peak by
    ``delay`` seconds. With ``variation`` 1, beats differ by 15% in size, 8 ms in delay, 4% in
    duration and 12% in the size of each of five sources (standard deviations). ``t_wave`` is the
    T wave's height over the R peak's; in the scanner it can exceed 1.
    """
    beats = _beat_times(duration, heart_rate, rng)
    n_samples = round(duration * sfreq)
    sources = np.zeros((len(_SOURCES), n_samples), dtype=np.float32)
    ecg = np.zeros(n_samples)
    latency, frequency, width, size = np.array(_SOURCES).T[:, :, None]
    frequency = frequency * rng.uniform(0.85, 1.15, frequency.shape)
    phase = rng.uniform(-1, 1, frequency.shape) * (latency > 0)
    for beat in beats:
        first, last = np.clip(np.ceil((beat + np.array(_SPAN)) * sfreq), 0, n_samples).astype(int)
        time = np.arange(first, last) / sfreq - beat
        gain, lateness, stretch = variation * rng.standard_normal(3) * (0.15, 0.008, 0.04)
        sizes = size * (1 + gain) * (1 + variation * 0.12 * rng.standard_normal(size.shape))
        local = (time - delay - lateness) / (1 + stretch) - latency
        wave = np.exp(-0.5 * (local / width) ** 2) * np.cos(2 * np.pi * frequency * local + phase)
        sources[:, first:last] += sizes * wave
        ecg[first:last] += (1 + 0.05 * rng.standard_normal()) * _ecg_beat(time, t_wave)

    patterns = _patterns(positions, rng)
    power = np.trace(patterns @ (sources @ sources.T) @ patterns.T) / (len(patterns) * n_samples)
    sources *= amplitude / np.sqrt(power)
    # Loops move with the head and the cap, but are insulated from the blood.
    pickup = rng.standard_normal((n_loops, len(_SOURCES))) * (1, 1, 1, 1, 0)
    loops = pickup @ sources + 1e-6 * rng.standard_normal((n_loops, n_samples))
    ecg = (-1e-3 if inverted_ecg else 1e-3) * ecg + 1e-5 * rng.standard_normal(n_samples)
    return PulseArtifact(
        eeg=patterns.astype(np.float32) @ sources,
        ecg=ecg.astype(np.float32),
        loops=loops.astype(np.float32),
        beats=beats[(beats >= 0) & (beats < duration)],
    )


def _beat_times(duration: float, heart_rate: float, rng: np.random.Generator) -> np.ndarray:
    """R peaks from before the recording to after it, with breathing and slow changes of rate."""
    mean = 60 / heart_rate
    count = int(1.3 * (duration + 4) / mean) + 2
    breathing = np.sin(2 * np.pi * (0.25 * mean * np.arange(count) + rng.random()))
    slow = ndimage.gaussian_filter1d(rng.standard_normal(count), 8)
    change = 0.04 * breathing + 0.2 * slow + 0.02 * rng.standard_normal(count)
    times = np.cumsum(mean * (1 + change)) - 2 - rng.random()
    return times[times < duration + 1]


def _ecg_beat(time: np.ndarray, t_wave: float) -> np.ndarray:
    """P, Q, R, S and T waves as Gaussians (McSharry et al. 2003)."""
    centres = np.array([-0.17, -0.028, 0, 0.03, 0.25])[:, None]
    widths = np.array([0.025, 0.008, 0.011, 0.01, 0.05])[:, None]
    heights = np.array([0.12, -0.12, 1, -0.22, t_wave])
    return heights @ np.exp(-0.5 * ((time - centres) / widths) ** 2)


def _patterns(positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(channels, sources): smooth over the scalp, with a part that is each lead's own."""
    x, y, z = (positions / np.maximum(np.linalg.norm(positions, axis=1)[:, None], 1e-9)).T
    smooth = np.column_stack([x, y, x * y, x**2 * (1 - z), x * z])
    smooth /= np.maximum(np.sqrt(np.mean(smooth**2, axis=0)), 1e-9)
    return smooth + 0.3 * rng.standard_normal(smooth.shape)
