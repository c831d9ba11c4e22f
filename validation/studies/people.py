"""One participant's run under each null, or with coupling."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.bold import confounds, denoise
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.run import Eeg, Run
from eegfmri_app.core.settings import BoldSettings
from eegfmri_app.eeg.montage import template_positions
from validation.studies import signals
from validation.studies.signals import SFREQ, START, STEP

VOLUMES, TR = 150, 2.0
_ACTIVE = (0, -62, 10)  # mm: the centre of what follows the task, and of what is coupled
_NETWORKS = ((-30, 20, 20), (30, 20, 20), (-35, -25, 35), (35, -25, 35), (0, -50, 40), (0, -10, 0))


@dataclass(frozen=True)
class Scenario:
    paradigm: str  # rest, flicker (5 s) or trials (brief)
    channels: tuple[str, ...] = signals.FEW_CHANNELS
    moves: bool = False
    real_bold: bool = False
    # What a region's BOLD follows: flicker, alpha or erp; or trait, which shapes both connectomes.
    coupled_to: str | None = None
    strength: float = 0.0  # the coupled signal's SD at the region's centre, over the noise's


def reference():
    return Path(os.environ["EEGFMRI_REFERENCE"]) / "data"


def coupled_region():
    return signals.blob(_ACTIVE) > 0.25


@cache
def _haxby(number):
    """One run's slice, with its grid, motion and blocks."""
    folder = reference() / f"haxby/run{number:02d}"
    mask = nib.load(folder.parent / "mask.nii.gz")
    grid = Grid(mask.get_fdata() > 0, mask.affine, "native")
    bold = nib.load(folder / "bold_1slice.nii.gz").get_fdata(dtype=np.float32)[grid.mask].T.copy()
    denoise.smooth(bold, grid, BoldSettings().smoothing)
    motion = np.roll(np.loadtxt(folder / "bold_moest.txt"), 3, axis=1)  # rotations come first
    blocks = pd.read_csv(folder / "bold_events.tsv", sep="\t")
    return bold, grid, motion, blocks.assign(onset=blocks["onset"] + START)


def _events(rng, paradigm, seconds):
    gaps, duration = {"flicker": ((11, 17), 5.0), "trials": ((5, 9), 0.5), "rest": ((1e4, 1e4), 0)}[
        paradigm
    ]
    onsets = (START + np.cumsum(rng.uniform(*gaps, 100)) - 3).round(1)
    onsets = onsets[onsets < START + seconds - 8]
    return pd.DataFrame({"onset": onsets, "duration": float(duration), "trial_type": paradigm})


def _course(events, sizes, n_steps):
    course = np.zeros(n_steps)
    for onset, duration, size in zip(events["onset"], events["duration"], sizes, strict=True):
        course[round(onset / STEP) : round((onset + duration) / STEP)] += size
    return course


def _sizes(rng, events):
    """A response varies by about 30% from trial to trial, and neighbours are a little alike."""
    return np.exp(0.3 * signals.ar1(rng, len(events) + 1, 0.3)[1:])


def _eeg(rng, scenario, events, n_steps, trait):
    """The EEG, and by name the slow courses that BOLD could be coupled to."""
    channels, times = scenario.channels, np.arange(round(n_steps * STEP * SFREQ)) / SFREQ
    on = _course(events, np.ones(len(events)), n_steps)
    # Two factors, such as arousal, move several sources together, in each person differently.
    loadings = 0.1 + 0.08 * rng.standard_normal((2, signals.N_SOURCES))
    loadings[0, -3:] += 0.2 * trait
    gains = signals.fluctuation(rng, n_steps, 2) @ loadings
    gains += signals.fluctuation(rng, n_steps, signals.N_SOURCES) * np.r_[[0.35] * 3, [0.15] * 9]
    courses = {"alpha": gains[:, signals.ALPHA].copy()}
    gains[:, signals.ALPHA] -= 0.5 * _course(events, _sizes(rng, events), n_steps)
    eeg = signals.ongoing_eeg(rng, channels, gains)
    if not len(events):
        return eeg, courses
    for site, latency, height in (("Oz", 0.15, -2), ("Pz", 0.4, 6)):
        sizes, wave = _sizes(rng, events), np.zeros(len(times), np.float32)
        shape = height * np.exp(-0.5 * ((times[:100] - latency) / (latency / 5)) ** 2)
        for onset, size in zip(events["onset"], sizes, strict=True):
            wave[round(onset * SFREQ) :][:100] += size * shape
        eeg += np.outer(np.float32(signals.topography(channels, site, rng)), wave)
    courses["erp"] = _course(events, sizes - sizes.mean(), n_steps)
    if scenario.paradigm == "flicker":
        size = on * np.exp(0.3 * signals.fluctuation(rng, n_steps)[:, 0])
        since = times - signals.fine(_course(events, events["onset"], n_steps))
        wave = 1.5 * signals.fine(size) * np.sin(2 * np.pi * signals.FLICKER * since)
        eeg += np.outer(np.float32(signals.topography(channels, "Oz", rng)), np.float32(wave))
        courses["flicker"] = size - on * size.sum() / on.sum()
    return eeg, courses


def _bold(rng, scenario, events, n_steps, courses, trait):
    networks = np.array([signals.blob(at + 5 * rng.standard_normal(3), 20) for at in _NETWORKS])
    networks = (1.5 * np.eye(len(networks)) + 0.3 * rng.standard_normal((6, 6))) @ networks
    networks[0] += trait * (signals.blob((-30, -55, 15), 25) + signals.blob((30, -55, 15), 25))
    bold, delay = signals.bold_noise(rng, VOLUMES, networks), rng.uniform(5, 7)

    def response(course):
        return signals.per_volume(signals.haemodynamic(course, delay), VOLUMES, TR)

    if len(events):
        one = signals.haemodynamic(_course(events[:1], [1], n_steps), delay).max()
        evoked = response(_course(events, _sizes(rng, events), n_steps))
        bold += np.outer(3 * evoked / one, signals.blob(_ACTIVE))
    if scenario.coupled_to in courses:
        coupled = response(courses[scenario.coupled_to])
        bold += np.outer(scenario.strength * coupled / coupled.std(), signals.blob(_ACTIVE))
    return bold


def _denoised(eeg, channels, bold, grid, tr, motion, events):
    """As the pipeline prepares a run under the default settings."""
    settings, bold = BoldSettings(), np.array(bold, dtype=np.float32)
    displacement = confounds.framewise_displacement(motion)
    censored = displacement > settings.max_displacement
    columns = dict(zip(confounds.MOTION, motion.T, strict=True))
    regressors = confounds.regressors(columns.get, confounds.available_defaults(columns), ())
    drift = denoise.drift_cosines(len(bold), tr, settings.high_pass)
    nuisance = np.column_stack([drift, *regressors])
    denoise.centre_and_scale(bold, ~censored)
    denoise.regress_out(bold, nuisance, ~censored)
    onsets, bad = START + tr * np.arange(len(bold)), np.zeros(eeg.shape[1], dtype=bool)
    return Run(
        name="run-1",
        eeg=Eeg(
            np.float32(1e-5 * eeg), SFREQ, channels, template_positions(channels), signals.BAND, bad
        ),
        bold=bold,
        grid=grid,
        tr=tr,
        volume_onsets=onsets,
        volume_times=onsets + tr / 2,
        censored=censored,
        nuisance=nuisance,
        events=events.assign(is_task=np.ones(len(events), dtype=bool)),
        displacement=displacement,
    )


def _with_real_bold(rng, scenario, number):
    """The EEG responds to the real blocks, as it would, and is otherwise unrelated."""
    bold, grid, motion, events = _haxby(1 + number % 6)
    tr = 2.5
    if scenario.paradigm == "trials":  # eight blocks are too few trials
        trials = _events(rng, "trials", tr * len(bold))
        events = pd.concat([events, trials]).sort_values("onset", ignore_index=True)
    eeg, _ = _eeg(rng, scenario, events, round((2 * START + tr * len(bold)) / STEP), 0)
    return _denoised(eeg, scenario.channels, bold, grid, tr, motion, events)


def person(rng, scenario, number=0):
    if scenario.real_bold:
        return _with_real_bold(rng, scenario, number)
    n_steps = round((2 * START + TR * VOLUMES) / STEP)
    events = _events(rng, scenario.paradigm, TR * VOLUMES)
    trait = scenario.strength * rng.uniform(0, 2) * (scenario.coupled_to == "trait")
    eeg, courses = _eeg(rng, scenario, events, n_steps, trait)
    bold = _bold(rng, scenario, events, n_steps, courses, trait)
    # Everyone moves, and has the confounds; only where `moves` does it reach the signals.
    motion = signals.Motion.draw(rng, n_steps)
    if scenario.moves:
        eeg, bold = motion.in_eeg(rng, eeg, scenario.channels), bold + motion.in_bold(VOLUMES, TR)
    estimated = motion.estimated(rng, VOLUMES, TR)
    return _denoised(eeg, scenario.channels, 200 + bold, signals.brain(), TR, estimated, events)
