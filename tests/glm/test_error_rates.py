from dataclasses import replace

import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor

from eegfmri_app.core.run import EVENT_COLUMN
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.glm import group, participant
from eegfmri_app.methods.glm.regressors import Regressors
from eegfmri_app.methods.glm.settings import GlmSettings
from tests.builders import ar1, make_run
from tests.results import InMemory, found, frame, values

pytestmark = pytest.mark.usefixtures("no_pictures")


def uncoupled(seed):
    """Both modalities follow the task, and each varies from trial to trial by itself."""
    rng, times = np.random.default_rng(seed), np.arange(50 * 310) / 50
    onsets = 8 + np.cumsum(rng.uniform(5, 10, 36))
    since = times[:, None] - onsets
    sizes = np.exp(0.5 * rng.standard_normal((2, 36)))
    eeg = (
        rng.standard_normal((4, len(times))) + 3 * np.exp(-(((since - 0.4) / 0.1) ** 2)) @ sizes[0]
    )
    eeg += 2 * np.sin(2 * np.pi * 10 * times) * (1 - 0.7 * ((since > 0) & (since < 2)).any(axis=1))
    bold = ar1(rng, (150, 40), 0.5)
    late = [onsets + 1, np.full(36, 2), sizes[1]]
    bold[:, :20] += 10 * compute_regressor(late, "spm", 5 + 2 * np.arange(150.0))[0]
    return make_run(eeg, bold, 50, events=[(onset, 2.0, "go") for onset in onsets])


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"power": {"alpha": (8, 12)}}, "alpha"),
        ({"erp": "amplitude", "erp_channels": "Oz"}, "amplitude"),
    ],
)
def test_a_shared_task_is_not_coupling(options, name):
    context = Context(GlmSettings(**options), InferenceSettings(permutations=99))
    assert (
        sum(
            found(participant.analyse([uncoupled(seed)], context), name).any() for seed in range(60)
        )
        <= 7
    )


def test_lags_do_not_take_a_response_that_misfits_the_hrf_for_coupling():
    options = GlmSettings(power={"alpha": (8, 12)}, hrf="lags", lags=(0, 2))
    context, errors = Context(options, InferenceSettings(permutations=99)), 0
    for seed in range(10):
        run = uncoupled(seed)
        since = run.volume_times[:, None] - run.events["onset"].to_numpy()
        at_once = np.maximum(2 - np.abs(since - 1), 0).sum(axis=1, keepdims=True)
        run = replace(run, bold=np.float32(run.bold + 2 * at_once * (np.arange(40) >= 30)))
        errors += found(participant.analyse([run], context), "alpha").any()
    assert errors <= 2


def test_collinear_bands_are_reported_and_can_be_fitted_apart():
    def analyse(joint):
        options = GlmSettings(
            power={"alpha": (8, 12), "wide": (7, 13)}, power_channels={"alpha": []}, joint=joint
        )
        return participant.analyse(
            [uncoupled(0)], Context(options, InferenceSettings(permutations=19), name="x")
        )

    together, apart = analyse(True), analyse(False)
    assert (frame(together, "metrics")["vif"] > 5 * frame(apart, "metrics")["vif"]).all()
    assert any("collinear" in text for text in together.warnings)


def test_a_transient_at_each_blocks_edges_is_not_coupling():
    context = Context(GlmSettings(power={"theta": (4, 8)}), InferenceSettings(permutations=99))
    times, errors = np.arange(50 * 410) / 50, 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        onsets = np.cumsum(rng.uniform(34, 42, 10)) - 20
        edges = np.append(onsets, onsets + 20)
        bursts = (np.abs(times[:, None] - edges - 0.75) < 0.75).any(axis=1)
        eeg = rng.standard_normal((4, len(times))) + 3 * bursts * np.sin(12 * np.pi * times)
        response = compute_regressor([edges, [1] * 20, [1] * 20], "spm", 5 + 2 * np.arange(200.0))
        bold = ar1(rng, (200, 40), 0.5) + 15 * response[0] * (np.arange(40) < 20)
        run = make_run(eeg, bold, 50, events=[(onset, 20.0, "block") for onset in onsets])
        errors += found(participant.analyse([run], context), "theta").any()
    assert errors <= 3


def test_each_condition_counts_alike_in_a_modulator(rng):
    run = uncoupled(0)
    rare = np.arange(36) % 4 == 0
    events = run.events.assign(trial_type=np.where(rare, "rare", "go"))
    events[EVENT_COLUMN + "speed"] = rng.standard_normal(36) * (1 + 9 * rare)
    options = GlmSettings(modulators="speed", modulated=["go", "rare", "Stop"])
    made = Regressors([replace(run, events=events)], Context(options, InferenceSettings()))
    ((_, values),) = made.all[0].trials
    assert values[rare].std() == pytest.approx(1) == values[~rare].std()
    assert "glm.modulated names Stop" in made.warnings[0]


@pytest.mark.parametrize(("task", "warns"), [("faces", True), ("restEC", False)])
def test_a_task_without_events_is_warned_of(task, warns):
    run = uncoupled(0)
    options = GlmSettings(power={"alpha": (8, 12)}, hrf="lags", lags=(-2, 4.5))
    context = Context(options, InferenceSettings(permutations=19), name=f"sub-01_task-{task}")
    result = participant.analyse([replace(run, events=run.events[:0])], context)
    assert any("No task events" in text for text in result.warnings) == warns
    parts = [values(result, f"alphaLag{lag}", "effect") for lag in ("Minus2", "4p5")]
    np.testing.assert_allclose(sum(parts), values(result, "alpha", "effect"), atol=1e-6)


def test_the_family_wise_p_covers_all_bands_at_both_levels():
    def analyse(power):
        context = Context(GlmSettings(power=power, joint=False), InferenceSettings(permutations=99))
        results = [participant.analyse([run], context) for run in runs]
        stored = [InMemory(str(number), each) for number, each in enumerate(results)]
        return results[0], group.analyse(stored, context)

    runs, alpha = list(map(uncoupled, range(6))), {"alpha": (8, 12)}
    others = {"delta": (1, 4), "theta": (4, 8), "beta": (13, 20)}
    for alone, among in zip(analyse(alpha), analyse(alpha | others), strict=True):
        np.testing.assert_array_equal(values(alone, "alpha", "p"), values(among, "alpha", "p"))
        assert values(among, "alpha", "pfwe").min() > values(alone, "alpha", "pfwe").min()
        assert among.findings[-1] == "The threshold holds for all 4 maps together."
