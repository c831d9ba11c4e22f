import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor

from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.glm import participant
from eegfmri_app.methods.glm.settings import GlmSettings
from tests.builders import ar1, make_run
from tests.results import found, frame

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
