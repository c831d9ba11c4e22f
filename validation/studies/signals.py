"""Simulated EEG, BOLD and head motion. They share no code with the product's simulator.

Slow courses have one value every STEP s on the EEG's clock. BOLD is in units of its own noise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, signal, stats
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from eegfmri_app.core.grid import Grid
from eegfmri_app.eeg.montage import template_positions

SFREQ, STEP, START = 100.0, 0.1, 6.0
BAND = (0.5, 40.0)
FLICKER = 15.0  # Hz
# Below twelve channels no source is imaged; that is no test, and would take most of the time.
FEW_CHANNELS = ("F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "Oz", "O2")
MORE_CHANNELS = (*FEW_CHANNELS, "Fp1", "Fp2", "T7", "T8", "Fz", "Pz")
_RHYTHMS = (("Fz", 6.0, 1.0, 0.8), ("Oz", 10.0, 0.8, 2.0), ("C3", 21.0, 3.0, 0.6))
_BACKGROUND = ("Fp1", "F4", "F3", "T7", "Cz", "T8", "P3", "P4", "Oz")


@cache
def brain():
    """About 260 voxels of 14 mm inside the MNI brain."""
    affine = np.diag([14.0, 14, 14, 1])
    affine[:3, 3] = -49, -81, -18
    indices = np.moveaxis(np.indices((8, 10, 6)), 0, -1)
    offsets = (indices * 14 + affine[:3, 3] - (0, -18, 17)) / (55, 70, 45)
    return Grid(np.linalg.norm(offsets, axis=-1) < 1, affine, "MNI152NLin2009cAsym")


def blob(centre, width=16.0):
    return np.exp(-0.5 * (cdist(brain().coordinates(), [centre])[:, 0] / width) ** 2)


def smooth_maps(rng, number, width):
    """(number, voxels), with variance 1 and a smoothness of `width` voxels."""
    mask = brain().mask
    maps = gaussian_filter(rng.standard_normal((number, *mask.shape)), (0, *[width] * 3))[:, mask]
    return maps / maps.std()


def ar1(rng, shape, rho):
    """Along the first axis, stationary from the start, with variance 1."""
    noise = rng.standard_normal(shape)
    noise[0] /= np.sqrt(1 - rho**2)
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)


def fluctuation(rng, n_steps, number=1):
    """(steps, number) with variance 1, and a memory of seconds and of half a minute."""
    shape = (n_steps, number)
    return 0.8 * ar1(rng, shape, np.exp(-STEP / 3)) + 0.6 * ar1(rng, shape, np.exp(-STEP / 30))


def haemodynamic(course, delay):
    """The response to a slow course, by a double gamma whose shape parameter is `delay`."""
    times = np.arange(0, 32, STEP)
    kernel = stats.gamma.pdf(times, delay) - stats.gamma.pdf(times, delay + 10) / 6
    return signal.fftconvolve(course, kernel * STEP)[: len(course)]


def per_volume(course, n_volumes, tr):
    """The mean of a slow course (steps, ...) over each volume."""
    first, size = round(START / STEP), round(tr / STEP)
    own = course[first : first + n_volumes * size]
    return own.reshape(n_volumes, size, *course.shape[1:]).mean(axis=1)


def bold_noise(rng, n_volumes, networks):
    """Smooth AR(1) noise, slower `networks` (number, voxels), a global signal and drift."""
    rho = rng.uniform(0.2, 0.5)
    local = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], smooth_maps(rng, n_volumes, 0.6), 0)
    shared = ar1(rng, (n_volumes, len(networks)), 0.75) @ networks
    noise = local + shared + 0.4 * ar1(rng, (n_volumes, 1), 0.8)
    drift = np.linspace(-1, 1, n_volumes)[:, None] ** [1, 2] @ smooth_maps(rng, 2, 1.5)
    return noise / noise.std(axis=0) + drift


def topography(channels, site, rng):
    """A smooth field about an electrode's place, which differs a little between people."""
    centre = template_positions([site]) + 0.008 * rng.standard_normal(3)
    return np.exp(-0.5 * (cdist(template_positions(channels), centre)[:, 0] / 0.055) ** 2)


def fine(course):
    """A slow course (steps, ...) at the EEG's rate, with time last."""
    return np.repeat(course.T.astype(np.float32), round(STEP * SFREQ), axis=-1)


def coloured(rng, n_samples, shape):
    """Noise (rows, samples) of variance 1; `shape(frequencies)` gives the rows' amplitudes."""
    length = fft.next_fast_len(n_samples, real=True)
    frequencies = fft.rfftfreq(length, 1 / SFREQ).clip(1e-3)
    gains = np.float32(shape(frequencies) * (frequencies > BAND[0]) * (frequencies < BAND[1]))
    white = rng.standard_normal((*gains.shape, 2), np.float32).view(np.complex64)[..., 0]
    waves = fft.irfft(white * gains, length)[:, :n_samples]
    return waves / waves.std(axis=1, keepdims=True)


N_SOURCES, ALPHA = len(_RHYTHMS) + len(_BACKGROUND), 1


def ongoing_eeg(rng, channels, log_gains):
    """Theta, alpha, beta and 1/f sources with amplitudes exp(`log_gains`) (steps, N_SOURCES)."""
    offset = rng.uniform(-1, 1)

    def shape(f):
        peaks = [np.exp(-0.5 * ((f - at - offset) / width) ** 2) for _, at, width, _ in _RHYTHMS]
        return np.array(peaks + [f**-0.6] * len(_BACKGROUND))

    gains = fine(np.exp(log_gains))
    fields = [size * topography(channels, site, rng) for site, _, _, size in _RHYTHMS]
    fields += [topography(channels, site, rng) for site in _BACKGROUND]
    eeg = np.float32(fields).T @ (coloured(rng, gains.shape[1], shape) * gains)
    return eeg + 0.3 * rng.standard_normal(eeg.shape, np.float32)


@dataclass(frozen=True)
class Motion:
    """The head's true position (steps, 6), with rotations as mm on a sphere of 50 mm."""

    position: np.ndarray

    @classmethod
    def draw(cls, rng, n_steps):
        """Slow drift, sway, and about three jerks a minute. People differ severalfold."""
        restless = np.exp(0.5 * rng.standard_normal())
        starts = rng.random(n_steps) < STEP / 20
        directions = rng.standard_normal((n_steps, 6))
        sizes = 0.35 * np.exp(0.7 * rng.standard_normal(n_steps)) * starts
        steps = directions * (sizes / np.abs(directions).sum(axis=1))[:, None]
        jerks = signal.lfilter(np.full(6, 1 / 6), 1, steps, axis=0).cumsum(axis=0)
        slow = gaussian_filter(rng.standard_normal((n_steps, 6)), (30, 0)).cumsum(axis=0)
        sway = gaussian_filter(rng.standard_normal((n_steps, 6)), (10, 0))
        return cls(restless * (jerks + 0.004 * slow + 0.05 * sway))

    @property
    def speed(self):
        """(steps,) in mm a second."""
        return np.abs(np.diff(self.position, axis=0, prepend=self.position[:1])).sum(axis=1) / STEP

    def estimated(self, rng, n_volumes, tr):
        """As realignment gives it: once a volume, with an error, in mm and radians."""
        mean = per_volume(self.position, n_volumes, tr)
        return (mean + 0.003 * rng.standard_normal(mean.shape)) / [1, 1, 1, 50, 50, 50]

    def in_bold(self, n_volumes, tr):
        """Position acts at once, and not quite linearly. Movement lowers the signal for seconds.

        The maps are the same for everyone, so that what is left of them adds up in a group.
        """
        maps = smooth_maps(np.random.default_rng(0), 13, 1.0)
        position = per_volume(self.position, n_volumes, tr)
        lingering = signal.lfilter([STEP], [1, -np.exp(-STEP / 4)], self.speed)
        drop = np.outer(per_volume(lingering, n_volumes, tr), 1 + 0.5 * maps[12])
        return 2 * position @ maps[:6] + 0.3 * position**2 @ maps[6:12] - 2 * drop

    def in_eeg(self, rng, eeg, channels):
        """Position changes the amplitude, and movement adds broadband noise by its speed."""
        gain = np.exp(0.2 * self.position @ [1, -1, 1, 1, -1, 1] / np.sqrt(6))
        fields = np.float32([topography(channels, site, rng) for site in ("T7", "T8", "Oz")])
        noise = coloured(rng, eeg.shape[1], lambda f: np.array([f**-0.6] * 3))
        return eeg * fine(gain) + 8 * fields.T @ (noise * fine(self.speed))
