"""Which table or montage places a cap whose channels are numbered."""

import numpy as np
import pytest

from eegfmri_app.eeg.montage import HEAD_CENTRE, template_positions
from eegfmri_app.simulate.scalp import CHANNELS as CAP
from tests.builders import write, write_table
from tests.dataset.opening import NAMES, all_files, opened, saved, volts

NUMBERED = [f"E{number}" for number in range(len(CAP))]
TRUE = template_positions(CAP)
RIGHT, FRONT, UP = 1000 * (TRUE - HEAD_CENTRE).T


def electrodes(path, *axes):
    return write_table(path, zip(NUMBERED, *axes, strict=True), ("name", "x", "y", "z"))


def error(root):
    return np.linalg.norm(opened(root).positions - TRUE, axis=1).max()


@pytest.fixture
def root(tmp_path):
    data = np.resize(volts(4), (len(CAP), 800))
    saved(tmp_path, "edf", data=data, names=NUMBERED, stem="task-a_acq-b")
    return tmp_path


@pytest.mark.parametrize("start", ["", "task-a_", "sub-01/sub-01_", "sub-01/eeg/sub-01_"])
def test_the_table_and_its_coordinate_system_are_inherited(root, start):
    electrodes(root / f"{start}electrodes.tsv", FRONT, -RIGHT, UP)
    assert "EEGCoordinateSystem" in opened(root).warnings[0]
    write(root / "coordsystem.json", {"EEGCoordinateSystem": "EEGLAB"})
    assert error(root) < 0.01


def test_the_nearest_table_that_applies_is_chosen_in_the_plainest_space(root):
    folder = root / "sub-01" / "eeg"
    electrodes(root / "space-MNI152Lin_electrodes.tsv", RIGHT, FRONT, UP)
    electrodes(folder / "sub-01_acq-a_electrodes.tsv", UP, UP, RIGHT)
    assert error(root) < 0.01
    electrodes(folder / "sub-01_space-Arbitrary_electrodes.tsv", UP, FRONT, RIGHT)
    write(folder / "sub-01_space-Arbitrary_coordsystem.json", {"EEGCoordinateSystem": "Other"})
    chosen = electrodes(folder / "sub-01_space-CTF_electrodes.tsv", FRONT, -RIGHT, UP)
    assert all_files(root)[0].electrodes == chosen and error(root) < 0.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("montage", ["standard_1020", "Standard_1005"])
def test_mnes_former_montage_names_work(tmp_path, montage):
    saved(tmp_path, "edf")
    positions = opened(tmp_path, montage=montage).positions
    assert np.linalg.norm(positions - template_positions(NAMES), axis=1).max() < 0.015
