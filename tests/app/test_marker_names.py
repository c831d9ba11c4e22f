import pytest

from eegfmri_app.errors import SettingsError
from tests.builders import volume_markers
from tests.dataset.looking import run_of, settings_of


def test_a_setting_may_name_a_marker_without_its_type(dataset, no_pictures):
    stimuli = [(20, "Stimulus/S  1"), (30, "Stimulus/2"), (40, "Comment/2")]
    dataset.eeg(markers=volume_markers(10, 60) + stimuli), dataset.bold()
    run = run_of(dataset, "inference.conditions=['S  1', '2']")
    assert run.events["trial_type"].tolist() == ["S  1", "Stimulus/2", "Comment/2"]


def test_blank_confounds_do_not_turn_denoising_off():
    with pytest.raises(SettingsError, match="auto, none or a list"):
        settings_of(["bold.confounds="])
