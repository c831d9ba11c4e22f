from dataclasses import replace

import numpy as np
import pytest

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner import templates
from eegfmri_app.eeg.scanner.scans import find_scans
from eegfmri_app.simulate.gradient import simulate_gradient
from tests.scanner.cases import flicker, flicker_kept
from tests.scanner.drifting import Setting, at_harmonics, clean, errors, plain_mean, record
from tests.scanner.models import RATE, cap, error, lowered

SHORT = Setting(n_volumes=60, seconds=15)


@pytest.mark.parametrize(
    "setting",
    [
        SHORT,
        replace(SHORT, drift=0),
        replace(SHORT, model="own", n_channels=3, n_slices=18, tr=1.5, n_volumes=120),
        replace(SHORT, model="walk", sfreq=2000, drift=0.005),
        replace(SHORT, model="simulator", n_channels=2, drift=0.15),
    ],
    ids=["one lead", "steady", "own", "walk", "simulator"],
)
def test_the_error_is_under_the_plain_means_at_every_harmonic(setting):
    ours, plain, _ = errors(setting)
    assert np.all(ours < plain)


def test_drift_is_followed_is_no_movement_and_is_reported_as_it_is():
    setting = replace(SHORT, n_channels=3)
    data, eeg, slices = record(setting)
    result, truth = clean(data, setting), lowered(eeg, 1000)
    assert error(result.data, truth, high=70) < 0.2 < error(plain_mean(data, setting), truth)
    assert not len(result.movements[0])
    for edge in (4, 124):
        assert error(result.data, truth, edge - 0.5, edge + 0.5, high=70) < 0.8
    (residue,) = result.residues
    harmonics = slices * np.arange(1, 6)
    np.testing.assert_allclose(residue.frequencies, harmonics, rtol=5e-3)
    reported = residue.left, residue.plain, residue.beside
    for sizes, signal in zip(
        reported, (result.data, plain_mean(data, setting), truth), strict=True
    ):
        expected = np.median(at_harmonics(signal, setting, harmonics), axis=0)
        np.testing.assert_allclose(sizes, expected, rtol=0.2)
    assert np.all(residue.excess < 0.6 * residue.beside)


def test_where_the_model_fails_the_plain_means_result_is_taken(monkeypatch):
    monkeypatch.setattr(templates, "follow_drift", lambda residual, *_: 0)
    monkeypatch.setattr(templates, "_remove_slow_changes", lambda *_: None)
    ours, plain, eeg = errors(replace(SHORT, seconds=45, drift=0.2))
    assert plain[0] > 2 * eeg[0] and np.all(ours[:2] < 1.1 * plain[:2])


def test_templates_are_still_split_at_a_movement():
    setting = replace(SHORT, model="simulator", n_channels=6)
    data, eeg, _ = record(setting, movements=[60.5])
    result = clean(data, setting)
    np.testing.assert_allclose(result.movements[0], [28.5], atol=1)
    assert error(result.data, lowered(eeg, 1000)) < 0.25


def test_a_flicker_response_at_the_slice_frequency_is_no_drift():
    setting = replace(SHORT, n_channels=12, n_slices=30, n_volumes=80, drift=0)
    data, eeg, _ = record(setting)
    response, phasor, _ = flicker(12, 1000, data.shape[1] / 1000, 15.0, 10.0, seed=0)
    truth = lowered(eeg + response, 1000)
    assert flicker_kept(clean(data + response, setting).data, truth, phasor) > 0.85


def test_the_slice_frequency_is_not_that_of_a_large_harmonic():
    data, _, _ = record(replace(SHORT, n_volumes=8, drift=0))
    since = np.arange(data.shape[1]) / 1000 - 4
    data = data + 2e-3 * np.sin(2 * np.pi * 35 * since) * (np.abs(since - 8) < 8)
    (scan,) = find_scans(ArraySource(data, 1000), 2.0)
    assert scan.slice_frequency == pytest.approx(17.5, rel=0.01)


def test_simulated_harmonics_drift_apart_and_leave_the_rest_as_it_was():
    def simulate(size):
        rng = np.random.default_rng(0)
        options = {"pause": 0, "clock_ppm": 0, "drift": 0, "harmonic_drift": size}
        data = simulate_gradient(cap(1), 2 * RATE, 600, 0, 2.0, 20, rng, **options).read()
        return np.fft.rfft(data.reshape(300, -1))[1:, 20::20], rng.random()

    (steady, draw), (drifting, same_draw) = simulate(0), simulate(0.07)
    gains = (drifting / steady)[:, :9] - 1
    assert draw == same_draw
    assert np.all((gains[:, :2].std(axis=0) > 0.04) & (gains[:, :2].std(axis=0) < 0.2))
    assert abs(np.corrcoef(gains[:, 0], gains[:, 1])[0, 1]) < 0.8
    assert np.abs(gains[:, 7:]).max() < 0.005
