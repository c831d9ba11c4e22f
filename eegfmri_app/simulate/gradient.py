"""The gradient artifact of an echo-planar sequence, as an EEG amplifier records it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate, ndimage, signal
from scipy.spatial.transform import Rotation

from eegfmri_app.errors import DataError

_FINE_RATE = 100_000.0  # stands in for continuous time
_TAIL = 0.1  # seconds in which the amplifier's filter dies away
_MOVEMENT = 0.3  # seconds that a head movement takes
_HARMONIC_RATE = 5000.0
_HARMONIC_SHARES = (1.0, 1.0, 0.3, 0.1, 0.1, 0.1)  # of the drift; high harmonics are steadier
_HARMONIC_SECONDS = 30  # standard deviation of the kernel that smooths their drift


@dataclass(frozen=True)
class _Harmonic:
    """A slice harmonic with a drift of its own."""

    volume: np.ndarray  # (axes, samples at _HARMONIC_RATE): its analytic signal in one volume
    change: interpolate.CubicSpline  # of its complex gain on each axis, over seconds


@dataclass(frozen=True)
class GradientArtifact:
    """A simulated artifact in volts, computed when it is read.

    ``onsets`` are the true starts of the complete volumes, in seconds on the EEG's clock.
    """

    sfreq: float
    n_samples: int
    onsets: np.ndarray
    slice_frequency: float
    _period: float
    _volume: np.ndarray  # (axes, fine samples): the voltage that one volume induces
    _stop: float
    _coupling: np.ndarray  # (1 + movements, channels, axes): at the start, then each change
    _movements: tuple[float, ...]
    _drift: tuple[np.ndarray, np.ndarray]
    _harmonics: tuple[_Harmonic, ...] = ()

    @property
    def n_channels(self) -> int:
        return self._coupling.shape[1]

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples ``start:stop`` (all by default) as float32 (channels, samples)."""
        times = np.arange(start, self.n_samples if stop is None else stop) / self.sfreq
        volume, within = np.divmod(times - self.onsets[0], self._period)
        axes = np.zeros((3, len(times)))
        grid = np.arange(self._volume.shape[1]) / _FINE_RATE
        for back in (0, 1):  # a volume rings on into the next
            began = self.onsets[0] + (volume - back) * self._period
            sounding = (volume >= back) & (began < self._stop - 1e-9)
            for axis, waveform in zip(axes, self._volume, strict=True):
                axis += sounding * np.interp(within + back * self._period, grid, waveform, right=0)
        scanning = (times >= self.onsets[0]) & (times < self._stop)
        for harmonic in self._harmonics:
            grid = np.arange(harmonic.volume.shape[1]) / _HARMONIC_RATE
            waves = np.array([np.interp(within, grid, waveform) for waveform in harmonic.volume])
            axes += scanning * (harmonic.change(times) * waves).real
        drifted = (axes * np.interp(times, *self._drift)).astype(np.float32)
        data = self._coupling[0] @ drifted
        for change, time in zip(self._coupling[1:], self._movements, strict=True):
            progress = np.clip((times - time) / _MOVEMENT, 0, 1).astype(np.float32)
            data += change @ (drifted * progress)
        return data


def simulate_gradient(
    positions: np.ndarray,
    sfreq: float,
    duration: float,
    scan_start: float,
    tr: float,
    n_slices: int,
    rng: np.random.Generator,
    *,
    n_volumes: int | None = None,
    pause: float = 0.02,
    clock_ppm: float = 30.0,
    amplitude: float = 3e-3,
    drift: float = 0.01,
    harmonic_drift: float = 0.0,
    movements: Sequence[float] = (),
    movement_degrees: float = 2.0,
) -> GradientArtifact:
    """Simulate the artifact of one scan at ``positions`` (channels, 3; head frame, metres).

    Each lead picks up the rate of change of the three gradients, in the spatial patterns of
    Yan et al. (2009) plus a random loop of its own. The amplifier is a fifth-order low-pass at
    250 Hz, or at a quarter of ``sfreq`` if that is lower.

    ``n_slices`` counts excitations (slices over the multiband factor). ``n_volumes`` defaults to
    as many as fit. ``pause`` is the silence that ends each volume, in seconds. A volume lasts
    ``tr * (1 + clock_ppm / 1e6)`` on the EEG's clock. ``amplitude`` is the median channel's peak
    in volts behind a 250 Hz low-pass, ``drift`` the standard deviation of its slow relative
    change, and ``movements`` the times at which the head turns. ``harmonic_drift`` is the standard
    deviation, in relative size and in radians, by which the two lowest slice harmonics drift over
    about a minute, each in its own way; the next four drift less. A real recording showed 0.07.
    """
    period = tr * (1 + clock_ppm * 1e-6)
    if n_volumes is None:
        n_volumes = int((duration - scan_start) / period)
    if n_volumes < 1 or n_slices < 1 or not 0 <= pause < tr:
        raise DataError(
            f"No scan has {n_volumes} volumes of {n_slices} slices and a pause of {pause} s.",
            "Lengthen the recording, or give at least one slice and a pause shorter than the TR.",
        )
    slice_time = (tr - pause) / n_slices * period / tr
    slew = _slew_rates(slice_time, n_slices)

    leads = 0.4 * rng.standard_normal((len(positions), 3))
    directions = positions / np.maximum(np.linalg.norm(positions, axis=1, keepdims=True), 1e-9)
    couplings = [_coupling(directions, leads)]
    for _ in movements:
        axis = rng.standard_normal(3)
        turn = Rotation.from_rotvec(np.radians(movement_degrees) * axis / np.linalg.norm(axis))
        directions, leads = turn.apply(directions), turn.apply(leads)
        couplings.append(_coupling(directions, leads))
    one_slice = _amplifier(slew[:, : int(slice_time * _FINE_RATE)], 250.0)
    scale = amplitude / np.median(np.abs(couplings[0] @ one_slice).max(axis=1))

    knots = np.arange(0, duration + 60, 30.0)
    sizes = 1 + drift * rng.standard_normal(len(knots))
    volume = _amplifier(slew, min(250.0, sfreq / 4))
    harmonics: tuple[_Harmonic, ...] = ()
    if harmonic_drift:
        # A generator of its own leaves all else that is drawn from `rng` as it is without drift.
        harmonics = _harmonics(volume, slice_time, duration, harmonic_drift, rng.spawn(1)[0])
    return GradientArtifact(
        sfreq=sfreq,
        n_samples=round(duration * sfreq),
        onsets=scan_start + period * np.arange(n_volumes),
        slice_frequency=1 / slice_time,
        _period=period,
        _volume=volume,
        _stop=scan_start + period * n_volumes,
        _coupling=(scale * np.diff(couplings, axis=0, prepend=0)).astype(np.float32),
        _movements=tuple(sorted(movements)),
        _drift=(knots, sizes),
        _harmonics=harmonics,
    )


def _harmonics(
    volume: np.ndarray, slice_time: float, duration: float, drift: float, rng: np.random.Generator
) -> tuple[_Harmonic, ...]:
    """Split the lowest slice harmonics from ``volume``, and draw a drift for each."""
    n_fft = fft.next_fast_len(2 * volume.shape[1])
    spectrum, orders = fft.fft(volume, n_fft), fft.fftfreq(n_fft, 1 / _FINE_RATE) * slice_time
    seconds, margin = np.arange(int(duration) + 2), 4 * _HARMONIC_SECONDS
    harmonics = []
    for order, share in enumerate(_HARMONIC_SHARES, 1):
        band = np.cos(np.pi / 2 * np.clip(orders - order, -1, 1)) ** 2
        analytic = fft.ifft(2 * band * spectrum)[:, :: round(_FINE_RATE / _HARMONIC_RATE)]
        white = rng.standard_normal((2, len(volume), len(seconds) + 2 * margin))
        slow = ndimage.gaussian_filter1d(white, _HARMONIC_SECONDS)[..., margin:-margin]
        slow *= share * drift * np.sqrt(2 * np.sqrt(np.pi) * _HARMONIC_SECONDS)
        change = interpolate.CubicSpline(seconds, slow[0] + 1j * slow[1], axis=1)
        harmonics.append(_Harmonic(analytic.copy(), change))
    return tuple(harmonics)


def _coupling(directions: np.ndarray, leads: np.ndarray) -> np.ndarray:
    x, y, z = directions.T
    return np.column_stack([y * (1 + z), x * (1 + z), 2 * x * y]) + leads


def _amplifier(waveforms: np.ndarray, cutoff: float) -> np.ndarray:
    return signal.sosfilt(signal.butter(5, cutoff, fs=_FINE_RATE, output="sos"), waveforms)


def _slew_rates(slice_time: float, n_slices: int) -> np.ndarray:
    """dG/dt of the read, phase and slice gradients over one volume: (3, fine samples)."""
    times = np.arange(int((n_slices * slice_time + _TAIL) * _FINE_RATE)) / _FINE_RATE
    phase = np.where(times < n_slices * slice_time, times / slice_time % 1, 1)

    def lobe(start: float, stop: float) -> np.ndarray:
        return np.clip(np.minimum(phase - start, stop - phase) * slice_time / 3e-4, 0, 1)

    echoes = (phase - 0.25) * slice_time / 6e-4
    train, spoiler = lobe(0.25, 0.85), lobe(0.88, 0.95)
    readout = np.clip(2 * np.sin(np.pi * echoes), -1, 1)
    blips = np.clip(1 - 8 * np.abs(echoes - np.round(echoes)), 0, 1)
    read = 20 * train * readout - 6 * lobe(0.18, 0.22) + 5 * spoiler
    encode = 3 * train * blips - 7 * lobe(0.18, 0.22) + 5 * spoiler
    select = 8 * lobe(0, 0.1) - 10 * lobe(0.11, 0.15) + 12 * spoiler
    return np.diff([read, encode, select], axis=1, prepend=0)
