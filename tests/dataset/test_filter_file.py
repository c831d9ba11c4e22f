"""Labels in a filter file, as people type them."""

import pytest

from eegfmri_app.dataset.selection import read_filters
from eegfmri_app.errors import SettingsError
from tests.builders import write
from tests.dataset.looking import pairs


def test_labels_select_however_they_are_typed(dataset, tmp_path):
    for run in (1, 2, 3):
        dataset.eeg(f"sub-01_task-a_run-{run}"), dataset.bold(f"sub-01_task-a_run-{run}")
    content = {"bold": {"run": [1.0, "run-03"], "task": " a ", "echo": None, "subject": "*"}}
    filters = read_filters(write(tmp_path / "filters.json", content))
    assert list(pairs(dataset, filters=filters)) == ["task-a_run-1", "task-a_run-3"]


@pytest.mark.parametrize("value", [[1, "n/a"], "", [], "1, 2", True, 1.5])
def test_what_can_match_no_file_is_refused(tmp_path, value):
    with pytest.raises(SettingsError, match="is no label of 'run'"):
        read_filters(write(tmp_path / "filters.json", {"bold": {"run": value}}))
