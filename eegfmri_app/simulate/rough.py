"""What a real scanner room and a real sleeper add to a recording, beyond the two main artifacts."""

from collections.abc import Sequence

import numpy as np

from eegfmri_app.simulate import transients
from eegfmri_app.simulate.lines import simulate_line

HARMONIC_DRIFT = 0.03
_SECONDS_PER_WAVE = 60


def large_waves(
    positions: np.ndarray, sfreq: float, n_samples: int, rng: np.random.Generator
) -> np.ndarray:
    """A slow wave or a K-complex about once a minute, which cleaning must keep.

    The last of the `positions` (channels + 1, 3) is the reference's. Volts (channels, samples).
    """
    minutes = np.arange(10, n_samples / sfreq - 5, _SECONDS_PER_WAVE)
    kinds = (transients.k_complex, transients.slow_wave)
    waves = [kinds[index % 2](positions, sfreq, rng, 150e-6) for index in range(len(minutes))]
    data = transients.place(
        waves, list(minutes + rng.uniform(0, 4, len(minutes))), sfreq, n_samples
    )
    return data[:-1] - data[-1]


def add_faults(
    recorded: np.ndarray,
    positions: np.ndarray,
    sfreq: float,
    jerks: Sequence[float],
    rng: np.random.Generator,
) -> None:
    """Add the mains, a helium pump, head movements and a second of saturation, in place.

    `recorded` is (channels, samples) in volts, and `jerks` are the seconds at which the head moves.
    """
    n_channels, n_samples = recorded.shape
    shape = (n_channels, sfreq, n_samples / sfreq)
    recorded += simulate_line(*shape, 50, rng, amplitude=5e-6, wander=0.02)
    recorded += simulate_line(*shape, 43, rng, amplitude=10e-6)
    if len(jerks):
        movements = [transients.movement(positions, sfreq, rng) for _ in jerks]
        recorded += transients.place(movements, jerks, sfreq, n_samples)
    channel, first = rng.integers(n_channels), int(rng.uniform(0.2, 0.8) * n_samples)
    recorded[channel, first : first + round(sfreq)] = 1.2 * np.abs(recorded).max()
