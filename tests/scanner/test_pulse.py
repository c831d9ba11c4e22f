import numpy as np
import pytest

from eegfmri_app.eeg.scanner.heartbeats import find_heartbeats
from eegfmri_app.eeg.scanner.loops import regress_loops
from eegfmri_app.eeg.scanner.pulse import detect_pulse, remove_pulse
from eegfmri_app.errors import DataError
from eegfmri_app.simulate.pulse import simulate_pulse
from tests.scanner.models import (
    RATE,
    at_rate,
    band,
    beat_scores,
    cap,
    erp_eeg,
    error,
    high_passed,
    lowered,
    rest_eeg,
    ringing_pulse,
    simulated_eeg,
)

DURATION = 120
TIMES = np.arange(int(DURATION * RATE)) / RATE


def planted(model="simulator", n_channels=16, seed=0, duration=DURATION, **options):
    """EEG with pulse artifact, the EEG alone, the ECG and the true beats."""
    rng = np.random.default_rng(seed)
    eeg = high_passed(simulated_eeg(n_channels, RATE, duration, rng))
    if model == "simulator":
        pulse = simulate_pulse(cap(n_channels), RATE, duration, rng, **options)
        artifact, ecg, beats = pulse.eeg, pulse.ecg, pulse.beats
    else:
        artifact, ecg, beats = ringing_pulse(n_channels, RATE, duration, rng, **options)
    return eeg + high_passed(artifact), eeg, high_passed(ecg), beats


def assert_found(times, beats):
    found, false = beat_scores(times, beats)
    assert found >= 0.99 and false < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_beats_are_found_whatever_the_rate_polarity_and_t_wave(seed):
    rng = np.random.default_rng(seed)
    rate, t_wave = rng.uniform(50, 115), rng.uniform(0.2, 2)
    if seed % 2:
        data, _, ecg, beats = planted("ringing", 8, seed, interval=60 / rate, t_wave=t_wave)
    else:
        data, _, ecg, beats = planted("simulator", 8, seed, heart_rate=rate, t_wave=t_wave)
    residue = 1e-4 * np.sum([np.sin(2 * np.pi * 15 * k * TIMES) for k in (1, 2, 3)], axis=0)
    result = find_heartbeats(data, rng.choice([-1e6, 1]) * (ecg + residue), RATE)
    assert result.source == "ecg"
    assert result.heart_rate == pytest.approx(rate, rel=0.06)
    assert_found(result.times, beats)


def test_missed_and_false_beats_are_repaired():
    data, _, ecg, beats = planted()
    spike = ecg[np.abs(TIMES - beats[5]) < 0.3]
    for beat in beats[[30, 70]]:
        ecg[np.abs(TIMES - beat) < 0.4] *= 0.2
    at = int((beats[50] + 0.45 - 0.3) * RATE)
    ecg[at : at + len(spike)] += 0.9 * spike
    result = find_heartbeats(data, ecg, RATE)
    np.testing.assert_allclose(result.times[result.repaired], beats[[30, 70]], atol=0.02)
    assert result.n_rejected == 1
    assert_found(result.times, beats)


@pytest.mark.parametrize("model", ["simulator", "ringing"])
@pytest.mark.parametrize("fault", ["absent", "flat", "noise", "came off"])
def test_the_eeg_stands_in_for_a_useless_ecg(model, fault):
    data, _, ecg, beats = planted(model)
    noise = np.random.default_rng(0).standard_normal(len(ecg))
    ecg = {"absent": None, "flat": 0 * ecg, "noise": noise, "came off": ecg * (TIMES < 70)}[fault]
    result = find_heartbeats(data, ecg, RATE)
    assert result.source == "eeg"
    lags = result.times - beats[np.abs(result.times[:, None] - 0.2 - beats).argmin(axis=1)]
    assert_found(result.times - np.median(lags), beats)
    assert detect_pulse(data, RATE, result).present


@pytest.mark.parametrize("delay", [0.15, 0.3])
def test_the_delay_is_measured(delay):
    data, _, ecg, _ = planted(delay=delay)
    evidence = detect_pulse(data, RATE, find_heartbeats(data, ecg, RATE))
    assert evidence.present and evidence.delay == pytest.approx(delay, abs=0.015)


def test_clean_real_eeg_shows_no_pulse_artifact(reference):
    eeg, ecg, sfreq = rest_eeg(reference)
    eeg, ecg = high_passed(lowered(eeg, sfreq)), high_passed(lowered(ecg, sfreq))[0]
    beats = find_heartbeats(eeg, ecg, RATE)
    # This ECG is clean enough for a threshold to count its R peaks.
    rising = np.flatnonzero(np.diff((ecg > 0.65 * np.percentile(ecg, 99.8)).astype(int)) == 1)
    assert_found(beats.times, rising / RATE)
    assert not detect_pulse(eeg, RATE, beats).present
    assert find_heartbeats(eeg, None, RATE) is None
    assert (
        find_heartbeats(high_passed(at_rate(erp_eeg(reference)[0], 128, RATE)), None, RATE) is None
    )


@pytest.mark.parametrize("seed", range(4))
def test_rhythms_of_the_brain_are_no_heartbeat(seed):
    _, eeg, _, _ = planted(seed=seed, n_channels=8 * (1 + seed), duration=60)
    flicker = 1e-5 * seed * np.sin(2 * np.pi * 12 * TIMES[: eeg.shape[1]])
    assert find_heartbeats(eeg + flicker, None, RATE) is None


@pytest.mark.parametrize("model", ["simulator", "ringing"])
def test_the_default_method_leaves_least_and_no_method_is_applied_twice(model):
    data, eeg, ecg, _ = planted(model)
    beats = find_heartbeats(data, ecg, RATE)
    errors = {}
    for method in ("adaptive", "obs", "template"):
        cleaned = remove_pulse(data, RATE, beats, method).data
        errors[method] = error(cleaned, eeg)
        assert not detect_pulse(cleaned, RATE, beats).present
    assert errors["adaptive"] < 0.4 and errors["adaptive"] < errors["obs"] < 0.8
    assert errors["template"] < 0.6 * error(data, eeg)


def test_a_template_of_identical_beats_leaves_the_share_of_its_mean():
    data, eeg, _, beats = planted(variation=0, amplitude=2e-5)
    cleaned = remove_pulse(data, RATE, beats, "template", window=25).data
    assert error(cleaned, eeg) == pytest.approx(25**-0.5, abs=0.08)


@pytest.mark.parametrize(("n_channels", "duration"), [(8, 120), (256, 50)])
def test_few_or_many_channels_in_any_unit_with_a_flat_one(n_channels, duration):
    data, eeg, _, _ = planted(n_channels=n_channels, duration=duration, amplitude=3e-5)
    data = 1e6 * (data - data.mean(axis=0))
    data[0] = 0
    cleaned = remove_pulse(data, RATE, find_heartbeats(data, None, RATE)).data
    assert not cleaned[0].any()
    assert error(cleaned[1:] / 1e6, (eeg - eeg.mean(axis=0))[1:]) < 0.5


def test_a_movement_does_not_spread_to_other_beats():
    data, eeg, _, beats = planted()
    jolt = 1e-3 * np.exp(-(((TIMES - 100) / 0.5) ** 2)) * np.sin(25 * TIMES)
    cleaned = remove_pulse(data + np.linspace(-1, 1, 16)[:, None] * jolt, RATE, beats).data
    assert error(cleaned, eeg, 0, 95) < 0.35


def test_loops_remove_motion_whose_coupling_changes():
    rng = np.random.default_rng(0)
    eeg = high_passed(simulated_eeg(8, RATE, DURATION, rng))
    loops = band(rng.standard_normal((3, len(TIMES))), 2, 12)
    before, after = 1e-4 * rng.standard_normal((2, 8, 3)) @ np.roll(loops, 2, axis=1)
    steady = regress_loops(eeg + before, loops, RATE)
    assert error(steady.data, eeg) < 0.25 and steady.window > 60
    drifting = regress_loops(eeg + before + 0.5 * after * TIMES / DURATION, loops, RATE)
    assert error(drifting.data, eeg) < 0.3 and drifting.window < steady.window


def test_loops_that_predict_nothing_leave_the_eeg_alone():
    rng = np.random.default_rng(0)
    eeg = high_passed(simulated_eeg(8, RATE, 60, rng)).astype(np.float32)
    result = regress_loops(eeg, rng.standard_normal((4, eeg.shape[1])), RATE)
    assert result.explained == 0
    np.testing.assert_array_equal(result.data, eeg)


def test_bad_input_is_refused():
    data, _, ecg, beats = planted(duration=20)
    for call, cause in [
        (lambda: remove_pulse(data, RATE, beats, "ica"), "no pulse method"),
        (lambda: remove_pulse(data, RATE, beats[:3]), "too few"),
        (lambda: remove_pulse(data, RATE, beats * RATE), "not all in"),
        (lambda: remove_pulse(data * np.nan, RATE, beats), "not finite"),
        (lambda: find_heartbeats(data, ecg[:-1], RATE), "ECG has shape"),
        (lambda: find_heartbeats(data[:, :100], None, RATE), "EEG has shape"),
        (lambda: regress_loops(data, 0 * data[:2], RATE), "flat"),
    ]:
        with pytest.raises(DataError, match=cause):
            call()
