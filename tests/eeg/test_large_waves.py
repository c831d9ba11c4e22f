"""The brain's large waves come through cleaning, and faults of the same size do not."""

import numpy as np
import pandas as pd
import pytest

from eegfmri_app.eeg import faults, ica
from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner.clean import remove_artifacts
from eegfmri_app.eeg.scanner.heartbeats import find_heartbeats
from eegfmri_app.eeg.scanner.pulse import remove_pulse
from eegfmri_app.simulate import transients
from eegfmri_app.simulate.pulse import simulate_pulse
from tests.app.test_cleaning import SFREQ, cleaned
from tests.eeg import large_waves as planted
from tests.eeg.large_waves import FAULTS, WAVES
from tests.scanner import models
from tests.scanner.models import RATE


@pytest.mark.parametrize("n_channels", [1, 8, 31])
def test_faults_are_marked_and_waves_are_not(rng, n_channels):
    eeg, positions = planted.background(n_channels, rng, 100)
    onsets = np.arange(4, 95, 19.3)
    marks = []
    for kind in WAVES.values():
        waves, spans = planted.train(kind, positions, onsets, eeg.shape[1], rng, one_focus=False)
        marks += [*planted.marked(faults.find_bad_samples(eeg + waves, RATE), spans)]
        assert not any(faults.find_bad_channels(eeg + waves, RATE))
    assert np.mean(marks) <= 0.05
    for fault in [*FAULTS, "dropout"]:
        assert planted.faults_marked(fault, eeg, positions, rng).mean() >= 0.7, fault


@pytest.mark.parametrize("placed", [True, False])
def test_a_movement_no_larger_than_a_slow_wave_is_told_by_its_field(rng, placed):
    eeg, positions = planted.background(31, rng, 60)
    wave = transients.slow_wave(positions, RATE, rng, 5e-4)
    both = transients.place([wave, rng.permutation(wave)], [20, 40], RATE, eeg.shape[1])
    bad = faults.find_bad_samples(eeg + both, RATE, positions=positions if placed else None)
    assert bad[round(40.5 * RATE)] and not bad[: round(39 * RATE)].any()


def test_a_focus_of_unceasing_discharges_is_no_bad_channel(rng):
    eeg, positions = planted.background(31, rng, 30)
    run = transients.discharge(positions, RATE, rng, 7e-4, under=["T7"], wave=1, cycles=100)
    run = run[:, : eeg.shape[1]]
    assert not any(faults.find_bad_channels(0.5 * eeg + run, RATE))
    row = run.std(axis=1).argmax()
    run[np.arange(31) != row] = 0
    assert faults.find_bad_channels(0.5 * eeg + run, RATE)[row] == "noisy"


def test_slow_waves_are_written_whole_and_unmarked(dataset, rng, no_pictures):
    eeg = models.simulated_eeg(8, SFREQ, 60, rng)
    since = np.arange(eeg.shape[1]) / SFREQ % 12 - 5
    wave = -125e-6 * np.sin(2 * np.pi * 0.8 * since) * (since > 0) * (since < 1.25)
    waves = np.outer(np.linspace(1, 0.6, 8), wave)
    names = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
    marks = 5 + 2 * np.arange(25)
    result, out = cleaned(dataset, eeg + waves, names, marks, 25, "eeg.reference=recorded")
    events = pd.read_csv(next(out.rglob("*clean_events.tsv")), sep="\t")
    assert "BAD_segment" not in events["trial_type"].tolist()
    left, true = result - models.lowered(eeg, SFREQ), models.lowered(waves, SFREQ)
    assert np.sum(left * true) / np.sum(true**2) > 0.9


@pytest.mark.parametrize("wave", ["frontal spike-and-wave", "frontal 3 Hz run"])
def test_ica_takes_the_blinks_and_leaves_frontal_discharges(wave):
    kept, marked, blinks, _ = planted.trial(wave, 31, "none", seed=0, duration=70, ecg=False)
    assert kept.min() > 0.9 and not marked.any() and abs(blinks.mean()) < 0.15


def test_a_discharge_with_the_very_field_of_a_blink_is_told_by_its_waveform(rng):
    eeg, positions = planted.background(31, rng, 60)
    blink = planted.blink(positions, RATE, rng, 2e-4)
    field = blink[:, blink.max(axis=0).argmax()] / 2e-4
    spike = np.outer(field, transients.discharge(positions[:1], RATE, rng)[0])
    events = [blink, spike, blink, -spike] * 5
    onsets = 2 + 2.8 * np.arange(20)
    both = transients.place(events, onsets, RATE, eeg.shape[1])
    blinks = transients.place(events[::2], onsets[::2], RATE, eeg.shape[1])
    good = np.ones(eeg.shape[1], dtype=bool)
    (found,) = ica.find_artifact_components(eeg + both, RATE, positions, good, eeg[:0], None)
    removed = np.outer(found.pattern, found.source)
    assert np.linalg.norm(removed - blinks) < 0.3 * np.linalg.norm(blinks)


@pytest.mark.parametrize(
    ("n_channels", "method", "wave"),
    [(1, "adaptive", "generalised spike-and-wave"), (8, "obs", "slow wave")],
)
def test_the_pulse_model_leaves_large_waves(rng, n_channels, method, wave):
    eeg, positions = planted.background(n_channels, rng, 80)
    waves, spans = planted.train(WAVES[wave], positions, range(5, 75, 7), eeg.shape[1], rng)
    pulse = simulate_pulse(positions, RATE, 80, rng)
    result = remove_pulse(planted.filtered(eeg + waves + pulse.eeg), RATE, pulse.beats, method)
    assert planted.kept(result.data, eeg, waves, spans).mean() > 0.9


@pytest.mark.parametrize("duration", [11, 20])
def test_short_eeg_of_many_channels_shows_no_heartbeat_unless_it_has_one(duration):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        eeg = models.simulated_eeg(32, RATE, duration, rng)
        assert find_heartbeats(eeg, None, RATE) is None
    pulse = simulate_pulse(models.cap(32), RATE, duration, rng, amplitude=1e-5)
    assert len(find_heartbeats(eeg + pulse.eeg, None, RATE).times) == pytest.approx(
        len(pulse.beats), abs=1
    )


def test_periodic_discharges_are_no_heartbeat_and_hide_none(rng):
    eeg, positions = planted.background(31, rng, 40)
    eeg = eeg + planted.rhythm("generalised spike-and-wave", positions, eeg.shape[1], rng)
    options = {"sfreq": RATE, "eeg": range(31), "positions": positions}
    alone = remove_artifacts(ArraySource(eeg, RATE), [], **options)
    assert not alone.n_waveforms and alone.beats is None and 40 < alone.doubtful_rate < 70
    assert remove_artifacts(ArraySource(eeg, RATE), [], pulse="on", **options).n_waveforms
    pulse = simulate_pulse(positions, RATE, 40, rng, amplitude=1e-5, heart_rate=80)
    beats = find_heartbeats(eeg + pulse.eeg, None, RATE, positions)
    assert not beats.could_be_brain and beats.heart_rate == pytest.approx(80, abs=4)
