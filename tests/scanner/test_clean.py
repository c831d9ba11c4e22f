from functools import partial

import numpy as np
import pytest

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner.clean import remove_artifacts
from eegfmri_app.eeg.scanner.quality import volume_locking
from eegfmri_app.eeg.scanner.scans import find_scans
from eegfmri_app.errors import DataError
from tests.scanner.cases import (
    MODELS,
    alpha_kept,
    as_cleaned,
    flicker,
    flicker_kept,
    in_scanner,
    p3_kept,
)
from tests.scanner.models import RATE, at_rate, cap, erp_eeg, rest_eeg, simulated_eeg


def assert_accurate(case, cleaning):
    whole, first, last = case.errors(cleaning.data)
    assert whole < 0.5 and max(first, last) < 0.8


@pytest.mark.parametrize("model", MODELS)
def test_real_resting_eeg_comes_back_with_its_alpha(reference, model):
    eeg, _, sfreq = rest_eeg(reference)
    case = in_scanner(at_rate(eeg, sfreq, 1000), 1000, model, seed=0)
    _, cleaning = case.clean(markers=model == "second")
    assert_accurate(case, cleaning)
    assert alpha_kept(cleaning.data, case.truth) == pytest.approx(1, abs=0.1)


def test_real_task_eeg_comes_back_with_its_p3(reference):
    eeg, targets, pz, sfreq = erp_eeg(reference)
    case = in_scanner(at_rate(eeg, sfreq, 500), 500, "second", seed=1)
    _, cleaning = case.clean(ecg=False)
    assert_accurate(case, cleaning)
    assert p3_kept(cleaning.data, case.truth, targets, pz) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("model", "trial"), [("simulator", 15.0), ("second", 5.0)])
def test_a_response_with_whole_cycles_in_a_tr_is_kept(model, trial):
    response, phasor, onsets = flicker(16, 1000, 150, 10.0, trial, seed=0)
    eeg = simulated_eeg(16, 1000, 150, np.random.default_rng(0))
    case = in_scanner(eeg + response, 1000, model, seed=2)
    scans, cleaning = case.clean(loops=True)
    assert_accurate(case, cleaning)
    assert not volume_locking(10.0, onsets, trial, scans).locked
    assert flicker_kept(cleaning.data, case.truth, phasor) == pytest.approx(1, abs=0.1)

    again = ArraySource(cleaning.data, RATE)
    assert find_scans(again, 2.0, case.markers) == []
    assert remove_artifacts(again, [], RATE, range(16), 16).n_waveforms == 0


def test_clean_eeg_is_only_filtered(reference):
    eeg, ecg, sfreq = rest_eeg(reference)
    source = ArraySource(np.vstack([eeg, ecg]), sfreq)
    cleaning = remove_artifacts(source, find_scans(source, 2.0), RATE, range(19), 19)
    assert cleaning.beats.source == "ecg" and not cleaning.pulse.present
    np.testing.assert_array_equal(cleaning.data, as_cleaned(source.data, sfreq))


def test_the_pulse_correction_can_be_switched_off_or_demanded():
    eeg = simulated_eeg(8, 500, 40, np.random.default_rng(0))
    _, cleaning = in_scanner(eeg, 500, "simulator", seed=0).clean(pulse="off", loops=True)
    assert cleaning.pulse.present and cleaning.loops is None
    np.testing.assert_array_equal(cleaning.data, cleaning.gradient.data)
    with pytest.raises(DataError, match="heartbeat"):
        remove_artifacts(ArraySource(eeg, 500), [], RATE, range(8), pulse="on")


@pytest.mark.parametrize("frequency", [10, 15, 17.3])
def test_a_huge_steady_response_is_no_gradient_artifact(rng, frequency):
    eeg = simulated_eeg(16, RATE, 60, rng)
    eeg += 8e-5 * np.sin(2 * np.pi * frequency * np.arange(eeg.shape[1]) / RATE)
    assert find_scans(ArraySource(eeg, RATE), 2.0) == []


def test_a_huge_evoked_response_once_a_second_is_no_heartbeat(rng):
    eeg, onsets = simulated_eeg(16, RATE, 100, rng), np.cumsum(rng.uniform(0.9, 1.1, 95))
    times = np.arange(eeg.shape[1]) / RATE
    response = sum(8e-5 * np.exp(-(((times - onset - 0.3) / 0.08) ** 2)) for onset in onsets)
    eeg += np.outer(rng.choice([-1, 1], 16), response)  # a field as rough as the pulse's
    source, unrelated = ArraySource(eeg, RATE), np.cumsum(rng.uniform(0.8, 1.4, 90))
    clean = partial(remove_artifacts, source, [], RATE, range(16), positions=cap(16))
    assert clean(stimuli=unrelated).n_waveforms
    assert not clean(stimuli=onsets).n_waveforms
