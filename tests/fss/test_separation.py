import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, signal, stats

from eegfmri_app.methods.fss.contrast import Contrast, Response
from eegfmri_app.methods.fss.narrowband import cut_trials, join_trials, narrowband
from eegfmri_app.methods.fss.optimise import by_annealing, by_gradient
from eegfmri_app.methods.fss.separation import Problem, separate, snr, starting_points
from eegfmri_app.simulate import paradigms, scalp

SFREQ = 100.0


def simulated(seed, size, seconds=400, locked=True):
    """Average-referenced EEG whose 10 Hz response has `size` times the simulator's; its pattern."""
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * SFREQ)) / SFREQ
    activity = paradigms.steady_state(rng, paradigms.Setting(times, (5, seconds - 5), 1))
    (dipole,) = activity.dipoles
    onsets = activity.events["onset"].to_numpy()
    dipole = paradigms.Dipole(dipole.position, dipole.orientation, size * dipole.waveform)
    eeg = scalp.scalp_eeg(rng, [dipole], len(times), SFREQ, rng.uniform(9, 11))
    marked = onsets if locked else onsets + rng.uniform(-0.05, 0.05, len(onsets))
    return cut_trials(eeg - eeg.mean(axis=0), SFREQ, marked, 10, (0, 5)), scalp.patterns([dipole])[
        :, 0
    ]


def held_out(fit, trials, name="fss"):
    return float(snr(fit.held_out[name][0], trials, fit.evoked))


def test_the_contrast_equals_a_literal_reading_of_the_paper(rng):
    times = np.arange(30000) / SFREQ
    onsets = np.arange(10, 290, 11.37)
    since = (times - 10) % 11.37
    eeg = rng.standard_normal((4, len(times))) + np.outer(
        [1, 0.5, 0, 0], np.sin(2 * np.pi * 13 * since) * (since < 5)
    )
    weights = np.array([1.0, 0.4, -0.3, 0.1])
    source = signal.sosfiltfilt(
        signal.butter(2, [12.5, 13.5], "band", fs=SFREQ, output="sos"), weights @ eeg
    )
    source /= source.std()
    gaussian = integrate.quad(lambda v: np.log(np.cosh(v)) * stats.norm.pdf(v), -12, 12)[0]
    j = (np.log(np.cosh(source)).mean() - gaussian) ** 2
    evoked = np.mean([source[round(t * SFREQ) - 400 :][:1300] for t in onsets], axis=0)
    envelope = np.abs(signal.hilbert(evoked))
    r_stim = envelope[400:900].mean() - envelope[300:400].mean()

    trials = cut_trials(eeg, SFREQ, onsets, 13, (0, 5))
    problem = Problem([trials], rng)
    direction = np.linalg.solve(problem.whitening.T, weights)
    responses = [Response.of(*(each[0] for each in problem.windows([np.arange(len(onsets))])))]
    assert Contrast(problem.samples, [], [], 0).value(direction) == pytest.approx(j, rel=0.15)
    for k in (0.5 * r_stim, 2 * r_stim):
        ours = Contrast(problem.samples, responses, [k], 10).value(direction)
        assert ours == pytest.approx(j + 10 * min(r_stim / k, 1), rel=0.01)


@given(st.integers(0, 10_000), st.booleans())
def test_the_gradient_equals_finite_differences(seed, evoked):
    rng = np.random.default_rng(seed)
    epochs = rng.standard_normal((5, 4, 12)) + 1j * rng.standard_normal((5, 4, 12))
    response = Response.of(2 * epochs[..., 4:], epochs[..., :4], evoked)
    contrast = Contrast(
        [rng.laplace(size=(4, 200)) for _ in range(2)], [response] * 2, [0.6, 1.2], 0.1
    )
    vector = rng.standard_normal(4)
    numeric = optimize.approx_fprime(vector, lambda v: contrast.smoothed(v, 0.03)[0], 1e-7)
    np.testing.assert_allclose(contrast.smoothed(vector, 0.03)[1], numeric, atol=1e-5)
    assert contrast.smoothed(vector, 1e-9)[0] == pytest.approx(contrast.value(-3 * vector))


@given(st.floats(3, 40), st.floats(0.5, 3), st.sampled_from([128, 250, 333.3]))
def test_the_narrow_band_keeps_amplitude_and_phase(frequency, bandwidth, sfreq):
    times = np.arange(round(60 * sfreq)) / sfreq
    eeg = 3 * np.cos(2 * np.pi * frequency * (times - 27.123) + 1) + 5 * np.sin(
        2 * np.pi * (frequency + 5 * bandwidth) * times
    )
    epochs = narrowband(eeg[None], sfreq, frequency, bandwidth).epochs(
        np.array([27.123]), np.arange(3.0)
    )
    np.testing.assert_allclose(epochs, 3 * np.exp(1j), atol=0.01)


@pytest.mark.parametrize("locked", [True, False])
def test_the_planted_pattern_is_recovered_at_the_true_rank(locked):
    trials, planted = simulated(0, 0.4, locked=locked)
    fit = separate([trials])
    assert abs(np.corrcoef(fit.pattern, planted)[0, 1]) > 0.95
    assert (fit.rank, fit.evoked) == (30, locked) and fit.p < 0.01
    assert (fit.weights @ trials.samples).std() == pytest.approx(1, abs=0.01)


def test_at_low_snr_it_beats_ica_and_the_best_channel_on_held_out_trials():
    fits = [
        (separate([trials]), trials) for trials, _ in (simulated(seed, 0.1) for seed in range(5))
    ]
    fss, ica, raw = (
        np.mean([held_out(*pair, name) for pair in fits]) for name in ("fss", "ica", "raw")
    )
    assert fss > max(ica, raw)


def test_noise_looks_good_in_sample_but_not_held_out():
    fits = [
        (separate([trials], saturation=10), trials)
        for trials, _ in (simulated(s, 0, 200) for s in range(12))
    ]
    assert np.mean([snr(fit.weights @ trials.epochs, trials, True) for fit, trials in fits]) > 2
    assert np.mean([held_out(*pair) for pair in fits]) == pytest.approx(1, abs=0.2)
    assert sum(fit.p <= 0.05 for fit, _ in fits) <= 2


def test_with_no_weight_it_is_ica():
    fit = separate([simulated(1, 0.1, 150)[0]], weight=0)
    np.testing.assert_array_equal(fit.weights, fit.ica_weights)


@pytest.mark.parametrize("saturation", [1, 10])
def test_the_gradient_search_is_at_least_as_good_as_annealing(rng, saturation):
    trials = simulated(2, 0.15, 200)[0]
    few = slice(None, None, 4)
    trials = type(trials)(
        trials.samples[few], trials.epochs[:, few], *list(vars(trials).values())[2:]
    )
    contrast, components = Problem([trials], rng).contrast(
        [np.arange(len(trials.epochs))], True, 10, saturation
    )
    ours = contrast.value(by_gradient(contrast, starting_points(contrast, components, 4)))
    assert ours * 0.99 < contrast.value(by_annealing(contrast, rng)) <= ours * (1 + 1e-4)


def real_trials(reference, codes, frequency):
    runs = []
    for letter in "ab":
        raw = mne.io.read_raw_fif(reference / f"data/ssvep/s12{letter}_raw.fif", verbose="error")
        events = mne.read_events(reference / f"data/ssvep/s12{letter}-eve.fif")
        runs.append(
            cut_trials(
                raw.get_data(),
                256,
                events[np.isin(events[:, 2], codes), 0] / 256,
                frequency,
                (0, 5),
            )
        )
    return join_trials(runs)


def test_on_real_recordings_it_beats_the_best_channel(reference):
    tasks = [real_trials(reference, code, hz) for code, hz in ((2, 13), (4, 17), (3, 21))]
    fits = [(separate([trials]), trials) for trials in tasks]
    assert all(fit.p < 0.01 and not fit.evoked for fit, _ in fits)
    assert np.mean([held_out(*pair) for pair in fits]) > np.mean(
        [held_out(*pair, "raw") for pair in fits]
    )


@pytest.mark.parametrize(
    ("codes", "frequency"),
    [(1, 13), (1, 17), (1, 21), (2, 17), ((2, 3, 4), 11), ((2, 3, 4), 15), ((2, 3, 4), 24)],
)
def test_rest_and_frequencies_that_were_not_shown_give_no_response(reference, codes, frequency):
    assert separate([real_trials(reference, codes, frequency)]).p > 0.05
