"""Band power where the EEG does not cover the whole scan."""

import numpy as np

from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.glm.regressors import Regressors
from eegfmri_app.methods.glm.settings import GlmSettings
from tests.builders import make_run


def test_volumes_without_eeg_change_neither_the_shape_nor_the_scale_of_a_regressor(rng):
    eeg, bold = rng.standard_normal((2, 20_400)), rng.standard_normal((200, 5))
    eeg[:, -150:] *= 0.2  # held for the rest of the run, this would outweigh all else
    context = Context(GlmSettings(power={"alpha": (8, 12)}), InferenceSettings())
    short, long = (
        Regressors([make_run(eeg, bold[:n], censored=np.arange(n) >= 100)], context).all[0]
        for n in (100, 200)
    )
    np.testing.assert_allclose(long.columns[0][:100], short.columns[0], atol=0.25)
    assert abs(long.columns[0][:100].std() - 1) < 1e-6
