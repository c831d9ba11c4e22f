"""Inputs that look like something else, and would give wrong times or events without a word."""

import numpy as np
import pytest

from eegfmri_app.dataset.triggers import trigger_codes
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.errors import DataError
from eegfmri_app.simulate.gradient import simulate_gradient
from tests.builders import CHANNELS, volume_markers, write_brainvision, write_table
from tests.dataset.looking import inspections, look, warned

TRIALS = np.array([3.1, 11.7, 18.2, 31.9, 47.5, 60.3, 77.7, 90.4])
ODDBALL = [(0.7 + 2 * k, 0.1, "target" if k % 5 == 3 else "standard") for k in range(60)]
STEM = "sub-01_task-a"


def stimuli(offset, name="Stimulus/S  1"):
    return [(offset + onset, name) for onset in TRIALS]


def as_rows(markers):
    return [(onset, 0, name) for onset, name in markers]


def counts(found):
    return found.events.query("is_task")["trial_type"].value_counts().to_dict()


@pytest.mark.parametrize("rows", [ODDBALL, [(onset, 0.1, "flash") for onset, *_ in ODDBALL]])
@pytest.mark.parametrize("folder", ["eeg", "func"])
def test_a_stimulus_at_the_pace_of_the_volumes_stays_in_the_task(dataset, rows, folder):
    dataset.eeg(), dataset.bold()
    dataset.events(folder, [(onset + 10 * (folder == "eeg"), *rest) for onset, *rest in rows])
    found = look(dataset)
    assert found.offset == pytest.approx(10) and sum(counts(found).values()) == 60


def test_an_oddballs_standards_are_no_clock(dataset):
    dataset.eeg(markers=[(10 + onset, f"Comment/{name}") for onset, _, name in ODDBALL])
    dataset.bold()
    with pytest.raises(DataError, match="no scanner timing"):
        look(dataset)


def test_the_artifact_wins_over_a_stimulus_in_every_volume(dataset):
    artifact = simulate_gradient(
        template_positions(CHANNELS), 2500, 60, 6.123, 2, 30, dataset.rng, n_volumes=20
    )
    data = artifact.read() + 1e-5 * dataset.rng.standard_normal((len(CHANNELS), 150_000))
    markers = [(onset + 0.7, "Stimulus/S  1") for onset in artifact.onsets]
    dataset.eeg(markers=markers, sfreq=2500, data=data), dataset.bold(volumes=20)
    found = look(dataset)
    assert found.offset == pytest.approx(6.123, abs=0.002)
    assert counts(found) == {"Stimulus/S  1": 20}


def test_a_table_that_contradicts_the_files_markers_is_refused(dataset):
    dataset.eeg(markers=volume_markers(10, 60) + stimuli(10)), dataset.bold()
    dataset.events("eeg", as_rows(volume_markers(0, 60) + stimuli(0)))
    with pytest.raises(DataError, match=r"where the markers of .*vhdr do.*sync\.events_clock"):
        look(dataset)
    found = look(dataset, "sync.events_clock=scanner")
    np.testing.assert_allclose(found.events["onset"], 10 + TRIALS)
    dataset.events("eeg", as_rows(stimuli(0, "go")))
    assert warned(look(dataset), "10.00 s later")


def test_events_in_func_are_checked_under_other_names_too(dataset):
    dataset.eeg(markers=volume_markers(10, 60) + stimuli(10)), dataset.bold()
    dataset.events("func", as_rows(stimuli(10, "go")))
    with pytest.raises(DataError, match="on the wrong clock"):
        look(dataset)
    dataset.events("func", as_rows(stimuli(8, "go")))
    assert warned(look(dataset), "8.00 s earlier")
    dataset.events("func", as_rows(stimuli(0, "go")))
    assert not look(dataset).warnings


def test_cropped_eeg_beside_the_raw_file_keeps_its_own_events(dataset):
    markers = volume_markers(30, 60) + stimuli(30)
    dataset.eeg(markers=markers, seconds=160), dataset.bold()
    dataset.events("eeg", as_rows(markers))
    write_brainvision(
        dataset.path(STEM, "eeg", "desc-corrected_eeg.vhdr"),
        1e-5 * dataset.rng.standard_normal((len(CHANNELS), 13000)),
        100.0,
        CHANNELS,
        [(onset - 28, name) for onset, name in markers],
    )
    found = look(dataset, "eeg.pattern=sub-{subject}/eeg/*_task-{task}_desc-corrected_eeg.vhdr")
    np.testing.assert_allclose(found.events["onset"], 2 + TRIALS)


def test_settings_that_cannot_be_true_are_refused(dataset):
    dataset.eeg(markers=volume_markers(10, 60) + volume_markers(160, 60), seconds=300)
    dataset.bold(f"{STEM}_run-1"), dataset.bold(f"{STEM}_run-2")
    with pytest.raises(DataError, match="more than one at 10 s"):
        inspections(dataset, "sync.offset=10")
    with pytest.raises(DataError, match=r"too few for sync\.dummy_scans of 5"):
        inspections(dataset, "sync.dummy_scans=5")
    dataset.events("eeg", as_rows(stimuli(10)), f"{STEM}_run-1")
    found = inspections(dataset, "sync.offset={run-1: 10, run-2: 160}")
    assert [each.offset for each in found] == [10, 160] and warned(found[0], "was not read")


@pytest.mark.parametrize("kind", ["Stimulus", "STATUS"])
def test_codes_under_one_type_stay_apart(dataset, kind):
    dataset.eeg(markers=[]), dataset.bold()
    rows = [(onset, 0, kind, 128) for onset, _ in volume_markers(10, 60)]
    rows += [(10 + onset, 0, kind, 1 + index % 2) for index, onset in enumerate(TRIALS)]
    columns = ("onset", "duration", "trial_type", "value")
    write_table(dataset.path(STEM, "eeg", "events.tsv"), rows, columns)
    assert counts(look(dataset)) == {f"{kind}/1": 4, f"{kind}/2": 4}


def test_a_held_code_is_one_event_whatever_pulses_arrive():
    values, pulses = np.zeros(14000), 1000 + 200 * np.arange(60)
    starts = np.rint(1000 + 100 * TRIALS).astype(int)
    values[pulses[:, None] + np.arange(3)] += 128
    values[starts[:, None] + np.arange(600)] += 3
    expected = [(step, 128) for step in pulses] + [(step, 3) for step in starts]
    assert trigger_codes(values) == sorted(expected)


def test_evenly_spaced_codes_that_share_a_bit_are_not_split():
    values, codes = np.zeros(9000), [1, 1, 3] * 10
    values[100 + 200 * np.arange(30)] = codes
    assert [code for _, code in trigger_codes(values)] == codes


def test_names_of_conditions_are_not_taken_for_technical_marks(dataset):
    names = ["edges", "boundary", "BADword", "heartbeat"]
    dataset.eeg(), dataset.bold()
    dataset.events("func", [(onset, 1, name) for onset, name in zip(TRIALS, names, strict=False)])
    dataset.events("eeg", [(50, 5, "bad_movement")])
    found = look(dataset)
    assert set(found.events["trial_type"]) == set(names)
    assert found.bad_spans.tolist() == [[50, 55]]


def test_milliseconds_are_refused_and_missing_durations_are_told(dataset):
    dataset.eeg(), dataset.bold()
    dataset.events("func", [(1000 * onset, 1000, "go") for onset in TRIALS])
    with pytest.raises(DataError, match="in seconds"):
        look(dataset)
    columns = ("onset", "length", "trial_type")
    write_table(dataset.path(STEM, "func", "events.tsv"), as_rows(stimuli(0)), columns)
    assert warned(look(dataset), "no column 'duration'")
