"""The two simulations of Dong et al. (2014), through the product's own fusion.

The paper leaves these open, so they are ours: where the sources lie; dipoles that point upwards;
an SNR that is a ratio of variances over all channels or voxels; one epoch every 8 s; the ERPs'
and HRFs' shapes; which relation of its Table 2 joins which pair; and that BOLD has five
components, where MDL merges regions that follow the same amplitudes.
"""

import sys
from functools import cache

import mne
import numpy as np
import pandas as pd
from scipy import stats

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.mic.fusion import Head, fuse
from eegfmri_app.methods.mic.recording import Recording, reduce_bold
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.stats.linear import project_out

CENTRES = [(0, -70), (0, 62), (-68, -8), (62, -25), (-45, 45), (48, 42)]  # mm, S1 to S6
SIZES = [48, 100, 90, 64, 32, 30]
HRF_ONSETS = [1, 0, 2, 4, 1, 3]  # s
OWN_VARIATION = 0.3  # of a region's amplitudes; ICA cannot part regions with one time course
LATENCIES = np.arange(40) / 100
EXPECTED = {1: {(4, 4)}, 2: {(3, 3), (4, 4), (6, 6)}}


@cache
def disc():
    """The head, and the six sources' masks."""
    pixel = 200 / 70
    affine = np.diag([pixel, pixel, pixel, 1])
    affine[:3, 3] = -34.5 * pixel, -34.5 * pixel, 18
    x, y = (np.indices((70, 70)) - 34.5) * pixel
    mask = (np.hypot(x, y) < 83.8) & (np.hypot((np.abs(x) - 22) / 12.6, y / 25.5) > 1)
    grid = Grid(mask[..., None], affine, "disc")
    points = grid.coordinates()
    distances = np.linalg.norm(points[:, :2] - np.array(CENTRES)[:, None], axis=2)
    masks = distances.argsort(axis=1).argsort(axis=1) < np.array(SIZES)[:, None]
    height, turn = (np.arange(128) + 0.5) / 128, np.pi * (3 - np.sqrt(5)) * np.arange(128)
    places = 0.1 * np.column_stack(
        [np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)][k] for k in (0, 1)] + [height]
    )
    info = mne.create_info(128, 100, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(
            dict(zip(info.ch_names, places, strict=True)), coord_frame="head"
        )
    )
    sphere = mne.make_sphere_model(
        (0, 0, 0), 0.1, relative_radii=(0.87, 0.89, 1), sigmas=(1, 0.0125, 1), verbose="error"
    )
    upwards = np.tile([0.0, 0, 1], (len(points), 1))
    sources = mne.setup_volume_source_space(
        pos={"rr": points / 1000, "nn": upwards}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, sources, sphere, meg=False, verbose="error")
    gains = forward["sol"]["data"].reshape(128, -1, 3)[:, :, 2:].astype(float)
    return Head(grid, gains, True, patch_width=5), masks.astype(float)


def amplitudes(simulation, rng):
    """Each source's trial amplitudes in EEG and in BOLD: None is blind, NaN unrelated to trials."""
    x = rng.uniform(0, 2, 120)
    if simulation == 1:
        return [np.nan, None, np.nan, x, x, x], [np.nan, x, x, x, None, np.nan]
    parabola, cosine = 1.5 - (x - 1) ** 2, np.cos(2 * np.pi * x)
    return [np.nan, None, x, x, 1 + 0.5 * cosine, x], [
        np.nan,
        x,
        0.5 * x,
        1 + cosine,
        None,
        parabola,
    ]


def noisy(signal, snr, rng):
    return signal + np.sqrt(signal.var() / snr) * rng.standard_normal(signal.shape)


def simulate(simulation, rng):
    """The recording, and the sources' true EEG (6, trials, latencies)."""
    head, masks = disc()
    in_eeg, in_bold = amplitudes(simulation, rng)
    slots = np.concatenate(
        [125 * run + np.sort(rng.choice(60, 40, replace=False)) for run in range(3)]
    )
    onsets, times = (
        8.0 * slots,
        np.concatenate([1000 * run + 2.0 * np.arange(240) for run in range(3)]),
    )
    waves, courses = np.zeros((6, 120, 40)), np.zeros((6, 720))
    for source, (eeg, bold) in enumerate(zip(in_eeg, in_bold, strict=True)):
        if eeg is not None:
            bump = np.exp(-(((LATENCIES - 0.06 * source - 0.02) / 0.02) ** 2))
            waves[source] = np.outer(eeg, bump) if np.ndim(eeg) else rng.laplace(size=(120, 40))
            waves[source] /= waves[source].std()
        if bold is not None:
            bold = (
                bold + OWN_VARIATION * np.std(bold) * rng.standard_normal(120)
                if np.ndim(bold)
                else bold
            )
            own = onsets if np.ndim(bold) else rng.choice(times, 120)
            responses = stats.gamma.pdf(times[:, None] - own - HRF_ONSETS[source], 6)
            courses[source] = stats.zscore(
                responses @ (bold if np.ndim(bold) else rng.uniform(0, 2, 120))
            )
    epochs = noisy(np.einsum("cs,stl->tcl", head.gains[..., 0] @ masks.T, waves), 1, rng)
    basis = np.repeat(np.eye(3), 240, axis=0) / np.sqrt(240)
    bold = project_out(noisy(courses.T @ masks, 0.1, rng), basis).astype(np.float32)
    arrays, order = reduce_bold(bold, head.grid.mask)
    arrays |= {
        "epochs": epochs,
        "good": np.ones(120, bool),
        "onsets": onsets,
        "times": times,
        "basis": basis,
    }
    arrays |= {"runs": np.repeat(np.arange(3), 40), "durations": np.zeros(120)}
    facts = {"tr": 2.0, "duration": 0.0, "order": order}
    return Recording("1", "1", arrays.__getitem__, facts, lambda: head.grid, range(128)), waves


def repeat(simulation, seed):
    """The pairs, named by their sources; and each source's temporal and spatial accuracy."""
    (head, masks), (recording, waves) = disc(), simulate(simulation, np.random.default_rng(seed))
    context = Context(MicSettings(low_pass=50, fmri_components=5), InferenceSettings(), seed)
    fusion = fuse([recording], head.grid, LATENCIES, np.full((128, 3), np.nan), head, context)
    found = np.hstack(list(fusion.eeg.unmixing @ recording.epochs())), fusion.bold.maps
    with np.errstate(invalid="ignore"):
        fits = [
            np.nan_to_num(np.corrcoef(true, own)[:6, 6:] ** 2)
            for true, own in zip((waves.reshape(6, -1), masks), found, strict=True)
        ]
    pairs = fusion.pairs.assign(
        eeg=fits[0].argmax(axis=0)[fusion.pairs["eeg_component"] - 1] + 1,
        bold=fits[1].argmax(axis=0)[fusion.pairs["fmri_component"] - 1] + 1,
    )
    return pairs, np.array([each.max(axis=1) for each in fits])


def first_level(pairs):
    return set(pairs.query("level == 1")[["eeg", "bold"]].itertuples(index=False, name=None))


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    print(f"{disc()[0].grid.n_voxels} dipoles")
    for simulation, expected in EXPECTED.items():
        tables, accuracy = zip(*(repeat(simulation, seed) for seed in range(repeats)), strict=True)
        right = sum(first_level(each) == expected for each in tables)
        print(
            f"Simulation {simulation}: level 1 is exactly {sorted(expected)} in {right} of "
            f"{repeats}"
        )
        pairs = pd.concat(tables).eval(
            "time = q <= 0.05\nlinear = pearson_q <= 0.05\nspace = spatial_weight >= 0.3"
        )
        for name in ("time", "linear", "space"):
            print(name, pairs.pivot_table(name, "eeg", "bold").round(2), sep="\n")
        for name, values in zip(
            ("EEG temporal", "BOLD spatial"), np.swapaxes(accuracy, 0, 1), strict=True
        ):
            print(f"{name} R²: {values.mean(axis=0).round(3)}, SD {values.std(axis=0).round(3)}")
