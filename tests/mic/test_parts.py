import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor
from scipy import optimize, stats
from scipy.ndimage import gaussian_filter

from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.eeg.source_space import template_gains
from eegfmri_app.methods.mic import ica
from eegfmri_app.methods.mic.artifacts import eeg_flags
from eegfmri_app.methods.mic.nesoi import Nesoi, reml
from eegfmri_app.methods.mic.recording import reduce_bold, trial_products
from eegfmri_app.methods.mic.weights import TrialModel
from eegfmri_app.simulate import paradigms, scalp
from validation import mic_paper

TIMES, CONSTANT = 2.0 * np.arange(300), np.full((300, 1), 300**-0.5)


@pytest.mark.parametrize("smoothing", [0, 1.5])
def test_mdl_counts_the_planted_maps_in_smooth_noise_too(rng, smoothing):
    noise = gaussian_filter(
        rng.standard_normal((80, 24, 24, 24)), (0, *[smoothing] * 3), mode="wrap"
    )
    bold = noise.reshape(80, -1) / noise.std() + rng.standard_normal((80, 4)) @ rng.laplace(
        size=(4, 24**3)
    )
    assert reduce_bold(bold, np.ones((24, 24, 24), dtype=bool))[1] == 4


def test_planted_components_are_stable(rng):
    sources = rng.laplace(size=(4, 5000)) / np.sqrt(2)
    white = stats.ortho_group.rvs(4, random_state=1) @ sources
    unmixing, stability = ica.stable_ica(white, rng)
    assert np.abs(np.corrcoef(unmixing @ white, sources)[:4, 4:]).max(axis=0).min() > 0.99
    assert stability.min() > 0.99


@pytest.mark.parametrize(("sign", "gaps"), [(1, (2, 5)), (-1, (8, 14))])
def test_a_late_response_and_its_amplitudes_are_recovered(rng, sign, gaps):
    onsets = np.cumsum(rng.uniform(*gaps, 200))
    onsets = onsets[onsets < 570]
    sizes = 1 + 0.4 * rng.standard_normal(len(onsets))
    course = sign * stats.gamma.pdf(
        TIMES[:, None] - onsets, 9
    ) @ sizes + 0.01 * rng.standard_normal(300)
    model = TrialModel(TIMES, onsets, CONSTANT, 2)
    kernel, _, estimated = model.kernel(course)
    assert estimated and model.knots[kernel.argmax()] == 8
    assert sign * np.corrcoef(model.amplitudes(course, kernel), sizes)[0, 1] > 0.6
    assert not model.kernel(rng.standard_normal(300))[2]


def test_the_saved_products_give_a_modulators_partial_correlation(rng):
    onsets, weights = np.cumsum(rng.uniform(5, 12, 50)), rng.standard_normal(50)
    mean = compute_regressor(
        [onsets, np.ones(50), np.ones(50)], "spm + derivative + dispersion", TIMES
    )[0]
    modulator = compute_regressor([onsets, np.ones(50), weights], "spm", TIMES)[0]
    bold = 5 * modulator * np.linspace(-1, 1, 9) + 9 * mean[:, :1] + rng.standard_normal((300, 9))
    both, others = np.hstack([modulator, bold]), np.hstack([mean, CONSTANT])
    literal = np.corrcoef((both - others @ np.linalg.lstsq(others, both)[0]).T)[0, 1:]
    saved = trial_products(bold, TIMES, onsets, np.ones(50, dtype=bool), 1, CONSTANT)
    ours = weights @ saved["trialMaps"] / np.sqrt(weights @ saved["trialGram"] @ weights)
    np.testing.assert_allclose(ours, literal, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_reml_reaches_the_likelihood_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    factors = np.hstack([rng.standard_normal((30, 12)), np.eye(30)]) / 30**0.5
    owners = np.append(np.arange(12) // 3, np.full(30, 4))
    target = factors[:, 3:6] @ rng.standard_normal(3) + 0.05 * rng.standard_normal(30)

    def cost(weights):
        covariance = factors * weights[owners] @ factors.T + 0.01 * (target**2).mean() * np.eye(30)
        return -stats.multivariate_normal.logpdf(target, cov=covariance)

    ours = reml(target, factors, owners)[0]
    theirs = optimize.minimize(cost, np.full(5, 0.2), bounds=[(0, None)] * 5)
    assert cost(ours) < theirs.fun + 0.05 and ours[:4].argmax() == 1


def test_a_topography_matches_the_network_that_it_comes_from_and_no_other():
    grid, gains = template_gains(template_positions(scalp.CHANNELS))
    places, points = np.array([(0, -56, 44), (48, -22, 30), (-35, 25, 35)]), grid.coordinates()
    model = Nesoi(gains, points, 1.0 * (np.linalg.norm(points - places[:2, None], axis=2) < 14))
    fields = scalp.patterns([paradigms.Dipole(place, (0.3, -0.5, 1), None) for place in places])
    images = list(map(model.image, fields.T))
    np.testing.assert_array_equal([each.shares > 0.3 for each in images], np.eye(3, 2))
    peaks = points[[each.power.argmax() for each in images]]
    assert (np.linalg.norm(peaks - places, axis=1) < [15, 15, 35]).all()
    np.testing.assert_allclose(model.image(fields[:, 0] + 5).shares, images[0].shares, atol=1e-6)


def test_eyes_and_single_channels_are_flagged():
    brain = scalp.patterns(
        [paradigms.Dipole(p, (0, 0, 1), None) for p in [(0, -56, 44), (0, 30, 35)]]
    )
    topographies = np.vstack([scalp._blink_pattern(), np.eye(31)[7], brain.T])
    assert eeg_flags(topographies, template_positions(scalp.CHANNELS)) == [
        "eyes",
        "one channel",
        "",
        "",
    ]


@pytest.mark.parametrize("simulation", [1, 2])
def test_the_papers_simulations(simulation):
    pairs, _ = mic_paper.repeat(simulation, 0)
    assert mic_paper.first_level(pairs) == mic_paper.EXPECTED[simulation]
