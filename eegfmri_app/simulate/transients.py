"""Large events in the EEG: the brain's own, which cleaning must keep, and faults.

Every function takes electrode positions (channels, 3; head frame, metres), a sampling rate and a
random generator, and returns one event as (channels, samples) in volts, against infinity. `size`
is from trough to peak at the strongest electrode. `place` adds events to a recording.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from eegfmri_app.eeg.montage import HEAD_CENTRE, HEAD_RADIUS, template_positions

_DEPTH = 0.62  # of the head's radius; deeper than the cortex, to stand for the skull's blurring
_PATCH_DIPOLES = 30
_TRAVEL_SPEED = 4.0  # metres a second, from front to back
GENERALISED = ("F3", "Fz", "F4", "C3", "C4")


def cortical_field(
    positions: np.ndarray, under: Sequence[str], rng: np.random.Generator, spread: float = 0.15
) -> np.ndarray:
    """(channels,) field of patches of cortex `under` the named electrodes; its peak is 1.

    `spread` is a patch's radius in radians. The dipoles lean together, as on the wall of a sulcus.
    """
    centres = template_positions(under) - HEAD_CENTRE
    outward = np.repeat(centres / np.linalg.norm(centres, axis=1)[:, None], _PATCH_DIPOLES, axis=0)
    outward += spread * rng.standard_normal(outward.shape)
    outward /= np.linalg.norm(outward, axis=1)[:, None]
    moments = outward + 0.25 * rng.standard_normal(3)
    offsets = positions[:, None] - HEAD_CENTRE - _DEPTH * HEAD_RADIUS * outward
    field = ((offsets * moments).sum(axis=2) / np.linalg.norm(offsets, axis=2) ** 3).sum(axis=1)
    return np.asarray(field / np.abs(field).max())


def slow_wave(
    positions: np.ndarray, sfreq: float, rng: np.random.Generator, size: float = 250e-6
) -> np.ndarray:
    """One cycle of 0.7 to 1.3 Hz, negative first, that travels from the front to the back."""
    period = 1 / rng.uniform(0.7, 1.3)
    delays = (positions[:, 1].max() - positions[:, 1]) / _TRAVEL_SPEED
    phase = np.clip((_times(period + 0.1, sfreq) - delays[:, None]) / period, 0, 1)
    field = cortical_field(positions, GENERALISED, rng, 0.4)
    return _sized(-field[:, None] * np.sin(2 * np.pi * phase) * np.sin(np.pi * phase) ** 0.5, size)


def k_complex(
    positions: np.ndarray, sfreq: float, rng: np.random.Generator, size: float = 250e-6
) -> np.ndarray:
    """A sharp negative wave and a slower positive one, largest at Fz, and then a spindle."""
    times = _times(2.2, sfreq) * rng.uniform(0.95, 1.2)
    wave = 0.2 * _bump(times, 0.2, 0.05) - _bump(times, 0.5, 0.09) + 0.6 * _bump(times, 0.9, 0.17)
    spindle = 0.15 * _bump(times, 1.6, 0.2) * np.sin(2 * np.pi * 12.5 * times)
    frontal, central = (cortical_field(positions, [name], rng, 0.45) for name in ("Fz", "Cz"))
    return _sized(np.outer(frontal, wave) + np.outer(central, spindle), size)


def discharge(
    positions: np.ndarray,
    sfreq: float,
    rng: np.random.Generator,
    size: float = 200e-6,
    *,
    under: Sequence[str] = ("T7",),
    wave: float = 0.6,
    cycles: int = 1,
) -> np.ndarray:
    """A negative spike of 35 to 70 ms and its slow wave, `cycles` times at about 3 Hz.

    `under` names the electrodes over the focus; `GENERALISED` gives a generalised discharge.
    `wave` is the slow wave's height over the spike's, and 0 for a spike alone.
    """
    period, width = 1 / rng.uniform(2.7, 3.3), rng.uniform(0.008, 0.016)
    times = _times(cycles * period + 0.3, sfreq)
    since = times - 0.08 - period * np.arange(cycles)[:, None]
    spikes = (0.45 * _bump(since, 3 * width, 1.6 * width) - _bump(since, 0, width)).sum(axis=0)
    waves = -wave * _bump(since, 0.17, 0.055).sum(axis=0)
    sharp, broad = (cortical_field(positions, under, rng, spread) for spread in (0.15, 0.25))
    return _sized(np.outer(sharp, spikes) + np.outer(broad, waves), size)


def movement(
    positions: np.ndarray, sfreq: float, rng: np.random.Generator, size: float = 1.5e-3
) -> np.ndarray:
    """One to three seconds in which the head turns about three axes in the scanner's field.

    The voltage follows the area that a lead encloses, which depends on where its electrode is and
    on how its wire happens to lie.
    """
    n_samples = round(rng.uniform(1, 3) * sfreq)
    sections = signal.butter(2, [0.7, rng.uniform(2, 8)], "band", fs=sfreq, output="sos")
    speeds = signal.sosfilt(sections, rng.standard_normal((3, n_samples))) * np.hanning(n_samples)
    areas = (positions - HEAD_CENTRE) / HEAD_RADIUS + 0.3 * rng.standard_normal(positions.shape)
    return _sized(areas * rng.uniform(0.2, 1, 3) @ speeds, size)


def electrode_pop(
    positions: np.ndarray, sfreq: float, rng: np.random.Generator, size: float = 800e-6
) -> np.ndarray:
    """A step in one electrode, which dies away."""
    times = _times(2.0, sfreq)
    event = np.zeros((len(positions), len(times)))
    event[rng.integers(len(positions))] = np.exp(-times / rng.uniform(0.15, 0.4))
    return _sized(rng.choice([-1, 1]) * event, size)


def muscle_burst(
    positions: np.ndarray, sfreq: float, rng: np.random.Generator, size: float = 1e-3
) -> np.ndarray:
    """One to two seconds of clenched jaws: noise above 20 Hz from around both temples."""
    n_samples = round(rng.uniform(1, 2) * sfreq)
    sections = signal.butter(2, [20, min(100, 0.45 * sfreq)], "band", fs=sfreq, output="sos")
    muscles = template_positions(["T7", "T8", "F7", "F8", "TP9", "TP10"])
    noise = signal.sosfilt(sections, rng.standard_normal((len(muscles), n_samples)))
    gains = np.exp(-np.linalg.norm(positions[:, None] - muscles, axis=2) / 0.06)
    return _sized(gains @ noise * signal.windows.tukey(n_samples), size)


def place(
    events: Sequence[np.ndarray], onsets: Sequence[float], sfreq: float, n_samples: int
) -> np.ndarray:
    """(channels, `n_samples`) that hold one or more `events`, each from its onset in seconds."""
    data = np.zeros((len(events[0]), n_samples), dtype=np.float32)
    for event, onset in zip(events, onsets, strict=True):
        span = data[:, round(onset * sfreq) :][:, : event.shape[1]]
        span += event[:, : span.shape[1]]
    return data


def _times(duration: float, sfreq: float) -> np.ndarray:
    return np.arange(round(duration * sfreq)) / sfreq


def _bump(times: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.asarray(np.exp(-0.5 * ((times - centre) / width) ** 2))


def _sized(event: np.ndarray, size: float) -> np.ndarray:
    return np.asarray(event * size / np.ptp(event, axis=1).max())
