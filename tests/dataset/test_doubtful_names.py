"""Conditions that are named as marks are, and events that come back from our own tables."""

import shutil

import numpy as np
import pytest

from tests.builders import volume_markers, write_table
from tests.dataset.looking import look, run_of, warned


@pytest.mark.parametrize("name", ["Time 0", "sync on", "bad_movement"])
def test_a_condition_in_func_keeps_its_trials(dataset, name):
    dataset.eeg(), dataset.bold()
    dataset.events("func", [(5 + 9 * n, 2, (name, "other")[n % 2]) for n in range(12)])
    found = look(dataset)
    assert found.events["trial_type"].value_counts().to_dict() == {name: 6, "other": 6}
    assert not len(found.bad_spans)


def test_milliseconds_are_named_however_many_conditions_there_are(dataset):
    dataset.eeg(), dataset.bold()
    dataset.events("func", [(2 * n, 50, f"type{n % 18}") for n in range(54)])
    assert warned(look(dataset), "likely milliseconds")


def test_cleaned_eeg_that_ends_early_serves_again_with_its_events(dataset, no_pictures):
    dataset.eeg(markers=volume_markers(10, 48), seconds=105), dataset.bold()
    rows = [(15 + 9 * n, 1, "+reward", 0.3 + n / 10) for n in range(8)]
    columns = ("onset", "duration", "trial_type", "rt")
    write_table(dataset.path("sub-01_task-a", "eeg", "events.tsv"), rows, columns)
    first = run_of(dataset)
    shutil.copytree(dataset.root.parent / "out/sub-01/eeg", dataset.root / "derivatives/reviewed")
    again = look(dataset, "eeg.pattern=derivatives/reviewed/*_eeg.vhdr")
    np.testing.assert_allclose(again.volume_onsets, first.volume_onsets)
    assert set(again.events["trial_type"]) == {"+reward"}
    np.testing.assert_allclose(again.events["column:rt"], [row[3] for row in rows])
