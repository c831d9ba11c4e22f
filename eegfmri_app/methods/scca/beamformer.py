"""Regional envelopes of the EEG, by MNE's LCMV beamformer (Van Veen et al., 1997)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import fft, signal
from scipy.spatial.distance import cdist

from eegfmri_app.bold.parcellation import Parcellation
from eegfmri_app.core.run import Run
from eegfmri_app.eeg.filters import band_pass
from eegfmri_app.eeg.head_model import template_forward
from eegfmri_app.eeg.spectra import span_means

REGULARISATION = 0.05
CUBIC_MM_A_POINT = 3000
_SURFACE_REACH_MM = 2


@dataclass(frozen=True, eq=False)
class Head:
    forward: mne.Forward  # its channels are the rows of the EEG that it is used on
    members: list[np.ndarray]  # for each region its sources, the most central first


def region_points(voxels: Sequence[np.ndarray], voxel_volume: float) -> np.ndarray:
    """Each region's centre, and more points by its volume; the same for everyone."""
    rng, points = np.random.default_rng(0), []
    for own in voxels:
        number = min(max(round(len(own) * voxel_volume / CUBIC_MM_A_POINT), 1), len(own))
        points += [own[:1], rng.choice(own[1:], number - 1, replace=False)]
    return np.vstack(points)


def source_places(forward: mne.Forward) -> np.ndarray:
    """In mm, in the MRI's frame."""
    places = forward["source_rr"]
    if forward["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
        places = mne.transforms.apply_trans(np.linalg.inv(forward["mri_head_t"]["trans"]), places)
    return np.asarray(1000 * places)


def source_labels(atlas: Parcellation, forward: mne.Forward) -> np.ndarray:
    """The label of each source, in an atlas that is in the MRI's frame."""
    places = source_places(forward)
    labels = atlas.at(places)
    # A surface runs along the border of the cortex, so half of its vertices fall just outside.
    on_surface = np.concatenate(
        [np.full(each["nuse"], each["type"] == "surf") for each in forward["src"]]
    )
    astray = on_surface & ~np.isin(labels, list(atlas.regions.values()))
    if astray.any():
        reach = max(_SURFACE_REACH_MM, float(np.cbrt(atlas.voxel_volume)))
        labels[astray] = atlas.near(places[astray], reach)
    return labels


@lru_cache(maxsize=2)
def _template(positions: bytes, points: bytes) -> mne.Forward:
    """It takes seconds, and serves everyone with the same cap and regions."""
    electrodes, sources = (
        np.frombuffer(each).reshape(-1, 3).copy() for each in (positions, points)
    )
    return template_forward(electrodes, points=sources)


def head_for(
    atlas: Parcellation, regions: Sequence[str], positions: np.ndarray, forward: mne.Forward | None
) -> Head:
    """A region that holds no source, as one against the skull may not, takes the nearest."""
    voxels = [atlas.voxels[name] for name in regions]
    if forward is None:
        points = region_points(voxels, atlas.voxel_volume)
        forward = _template(positions.astype(float).tobytes(), points.astype(float).tobytes())
    places = source_places(forward)
    labels, members = source_labels(atlas, forward), []
    for name, own in zip(regions, voxels, strict=True):
        ranked = np.argsort(cdist(own[:1], places)[0])
        inside = ranked[labels[ranked] == atlas.regions[name]]
        members.append(inside if len(inside) else ranked[:1])
    return Head(forward, members)


def filters(forward: mne.Forward, covariance: np.ndarray) -> np.ndarray:
    """(sources, channels), along the direction of most power and with unit noise gain."""
    names, unit = forward.ch_names, np.eye(len(covariance))
    probe = mne.EvokedArray(unit, mne.create_info(names, 1.0, "eeg"), verbose="error")
    probe.set_eeg_reference(projection=True, verbose="error")
    centred = (unit - unit.mean()) @ covariance @ (unit - unit.mean())
    fit = mne.beamformer.make_lcmv(
        probe.info,
        forward,
        mne.Covariance(centred / centred.diagonal().mean(), names, [], [], 1),
        REGULARISATION,
        pick_ori="max-power",
        weight_norm="unit-noise-gain-invariant",
        rank={"eeg": len(names) - 1},
        verbose="error",
    )
    return np.asarray(mne.beamformer.apply_lcmv(probe, fit, verbose="error").data, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Analytic:
    """One run's band as an analytic signal, thinned to what its envelope needs."""

    run: Run
    values: np.ndarray  # (channels, samples) complex
    rate: float
    good: np.ndarray  # (samples,)

    @classmethod
    def of(cls, run: Run, rows: Sequence[int], band: tuple[float, float]) -> "Analytic":
        eeg, step = run.eeg, max(int(run.eeg.sfreq / max(2 * (band[1] - band[0]), 16)), 1)
        data = band_pass(
            eeg.data[list(rows)], eeg.sfreq, band[0], band[1] if band[1] < eeg.band[1] else None
        )
        values = signal.hilbert(data, fft.next_fast_len(data.shape[1]))[:, : data.shape[1] : step]
        times = np.arange(values.shape[1]) * step / eeg.sfreq
        in_scan = (times >= run.volume_onsets[0]) & (times < run.volume_onsets[-1] + run.tr)
        return cls(
            run,
            values.astype(np.complex64),
            eeg.sfreq / step,
            in_scan & eeg.is_good(times - 0.5, times + 0.5),
        )

    def per_volume(self, envelopes: np.ndarray) -> np.ndarray:
        """(volumes, rows) from (rows, samples)."""
        return span_means(
            envelopes, self.rate, self.run.volume_times - self.run.tr / 2, self.run.tr
        )

    def envelopes(self, weights: np.ndarray, members: Sequence[np.ndarray]) -> np.ndarray:
        """(volumes, regions)."""
        return np.hstack(
            [
                self.per_volume(np.abs(weights[own] @ self.values).mean(axis=0)[None])
                for own in members
            ]
        )

    def apart_from(self, centres: np.ndarray, region: int) -> np.ndarray:
        """The envelopes of the signals `centres`, each without what has `region`'s phase."""
        phase = centres[region].conj() / (np.abs(centres[region]) + 1e-30)
        return self.per_volume(np.abs((centres * phase).imag))
