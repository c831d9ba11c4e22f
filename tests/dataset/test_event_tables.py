"""Events and other tables, as people name and head them."""

import tracemalloc
import unicodedata

import numpy as np
import pandas as pd
import pytest

from eegfmri_app.core import text
from eegfmri_app.dataset import event_sources, events
from eegfmri_app.dataset.connectome_tables import read_matrix
from eegfmri_app.dataset.event_marks import boundary_is_condition
from eegfmri_app.dataset.events import read_events
from eegfmri_app.errors import DataError
from eegfmri_app.methods.events import stimulus_share, unknown_conditions
from tests.builders import volume_markers, write
from tests.dataset.looking import look, warned

ONSETS = [3.3, 9.1, 16.4, 22.3, 31.4, 37.2, 45.9, 52.6, 61.1, 67.7, 75.2, 84.8]
START = 10  # of the scan, in the EEG


def read(tmp_path, header, row, separator="\t"):
    lines = [header, *(row(index, onset) for index, onset in enumerate(ONSETS))]
    content = "".join(separator.join(map(str, line)) + "\n" for line in lines)
    return read_events(write(tmp_path / "events.tsv", content))


def trials(names, start=0, duration=0.5):
    return [(start + t, duration, names[n % len(names)]) for n, t in enumerate(ONSETS)]


def task(found):
    return found.events[found.events["is_task"]]["trial_type"].value_counts().to_dict()


@pytest.fixture
def study(dataset):
    dataset.eeg(), dataset.bold()
    return dataset


@pytest.mark.parametrize("separator", ["\t", ",", " "])
@pytest.mark.parametrize(
    ("onset", "duration", "scales"),
    [
        ("Onset (s)", "duration", (1, 1)),
        ("Onset (s)", "Duration (sec)", (1, 1)),
        ("onset [ms]", "duration [ms]", (1000, 1000)),
        ("onset", "duration_ms", (1, 1000)),
        ("OnsetMs", "duration(s)", (1000, 1)),
    ],
)
def test_units_in_the_header_are_read(tmp_path, separator, onset, duration, scales):
    def row(index, time):
        return time * scales[0], 0.2 * scales[1], 11 + index % 2

    table, warnings = read(tmp_path, (onset, duration, "trial_type"), row, separator)
    np.testing.assert_allclose(table[["onset", "duration"]], [(t, 0.2) for t in ONSETS])
    assert list(table["trial_type"]) == ["11", "12"] * 6 and not warnings
    assert list(table) == ["onset", "duration", "trial_type"]


@pytest.mark.parametrize("separator", ["\t", ";", " "])
def test_a_space_in_a_header_shifts_no_column(tmp_path, separator):
    with pytest.raises(DataError, match="no column named 'onset'"):
        read(tmp_path, ("stimulus onset", "duration", "kind"), lambda _, t: (t, 0.2, 11), separator)


def test_an_unknown_unit_is_refused_and_a_missing_one_is_told(tmp_path):
    with pytest.raises(DataError, match="'onset' is in 'samples'"):
        read(tmp_path, ("onset (samples)", "duration"), lambda _, t: (t, 0))
    _, (warning,) = read(tmp_path, ("onset (ms)", "duration"), lambda _, t: (1000 * t, 2))
    assert "read as seconds" in warning


def test_only_n_a_is_a_missing_name(tmp_path):
    names = ["null", "NA", "NaN", "None", "n/a", ""]
    table, _ = read(
        tmp_path,
        ("onset", "duration", "trial_type", "rt"),
        lambda n, t: (t, "NA", names[n % 6], ["NA", "NaN", 0.5][n % 3]),
    )
    assert list(table["trial_type"][:6]) == [*names[:4], "event", "event"]
    np.testing.assert_array_equal(table["column:rt"][:3], [np.nan, np.nan, 0.5])


@pytest.mark.parametrize(
    ("column", "names", "words"),
    [
        ("TrialType", {"go", "stop"}, None),
        ("trial.type", {"go", "stop"}, None),
        ("Condition", {"go", "stop"}, "taken from 'condition'"),
        ("Bedingung", {"event"}, "If 'bedingung' holds the conditions"),
    ],
)
def test_conditions_under_another_header(tmp_path, column, names, words):
    table, warnings = read(
        tmp_path, ("onset", "duration", column), lambda n, t: (t, 1, ["go", "stop"][n % 2])
    )
    assert set(table["trial_type"]) == names
    assert [words in each for each in warnings] == ([True] if words else [])


def test_durations_in_milliseconds_are_named_and_the_advice_works(tmp_path, study):
    with pytest.raises(
        DataError, match=r"likely milliseconds.*'duration \(ms\)'.*'duration \(s\)'"
    ):
        read(tmp_path, ("onset", "duration"), lambda _, t: (t, 200))
    for header, seconds in (("duration (ms)", 0.2), ("duration (s)", 200)):
        table, warnings = read(tmp_path, ("onset", header), lambda _, t: (t, 200))
        assert set(table["duration"]) == {seconds} and not warnings
    assert (
        "likely milliseconds" in read(tmp_path, ("onset", "duration"), lambda _, t: (t, 30))[1][0]
    )
    study.events("func", [(10, 20000, "on"), (50, 20000, "on")])
    with pytest.raises(DataError, match="20000 in a run of 120 s is likely milliseconds"):
        look(study)
    study.events("func", [(0, 120, "run"), (10, 20, "on"), (30, 20, "on"), (50, 20, "on")])
    assert not look(study).warnings


@pytest.mark.parametrize("folders", [["func"], ["eeg"], ["func", "eeg"]], ids="+".join)
@pytest.mark.parametrize(
    "names",
    [
        ["bad_outcome", "BAD", "edge", "heartbeat"],
        ["Time 0.5s", "async on", "good_movement", "bad_movement"],
    ],
    ids=["marks", "near marks"],
)
def test_conditions_named_like_marks_keep_their_trials(study, folders, names):
    for folder in folders:
        rows = trials(names, START if folder == "eeg" else 0)
        if folder == folders[-1]:
            start = rows[0][0] - ONSETS[0]
            rows += [(start + 90, 3, "BAD_muscle"), (start + 100, 2, "bad_blink")]
        study.events(folder, rows)
    found = look(study)
    assert task(found) == dict.fromkeys(names, 3)
    np.testing.assert_allclose(found.events["onset"], np.add(ONSETS, START))
    np.testing.assert_allclose(found.bad_spans, [[100, 103], [110, 112]])
    assert warned(found, "were taken for trials") == (folders == ["eeg"] and "BAD" in names)


def test_either_reading_of_an_unclear_name_can_be_had(study):
    marks = [(100, 3.1, "BAD_chewing"), (110, 7.4, "BAD_chewing")]
    study.events("eeg", trials(["go"], START) + marks)
    found = look(study)
    assert task(found) == {"go": 12} and len(found.bad_spans) == 2
    assert warned(found, "If they are trials, list them in the events.tsv of func/")

    study.events("func", trials(["go"]) + [(t - START, *rest) for t, *rest in marks])
    found = look(study)
    assert task(found) == {"go": 12, "BAD_chewing": 2} and not len(found.bad_spans)
    assert warned(found, "name them BAD_segment")


def test_a_list_of_heartbeats_is_no_condition(study):
    study.events(
        "eeg", trials(["go"], START) + [(t, 0, "heartbeat") for t in np.arange(0, 99, 0.9)]
    )
    assert task(look(study)) == {"go": 12}


@pytest.mark.parametrize(
    ("rows", "ending", "expected"),
    [
        (trials(["boundary", "middle"]), ".set", True),
        (trials(["boundary", "middle"], duration=0), ".vhdr", True),
        ([*trials(["go"], duration=0), (5, 0, "boundary")], ".vhdr", False),
        ([*trials(["go"]), (5, 6.2, "boundary"), (40, 1.9, "boundary")], ".set", False),
    ],
)
def test_boundaries_are_trials_or_cuts(tmp_path, rows, ending, expected):
    table = pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])
    assert boundary_is_condition(table, tmp_path / f"eeg{ending}") == expected


def test_trials_named_boundary_do_not_cut_the_eeg(study):
    study.events("eeg", trials(["boundary", "middle"], START))
    found = look(study)
    assert task(found) == {"boundary": 6, "middle": 6}
    assert len(found.eeg.pieces) == 1 and found.covered.all()


def test_a_condition_may_have_the_code_of_the_scanners_marker(dataset):
    dataset.eeg(markers=volume_markers(START, 60, name="Stimulus/1")), dataset.bold()
    dataset.events("func", trials(["Stimulus/1", "-1"]))
    assert task(look(dataset, "sync.marker=1")) == {"Stimulus/1": 6, "-1": 6}


def test_unicode_forms_are_one_name_and_letter_cases_are_told(dataset):
    apart = unicodedata.normalize("NFD", "Comment/réponse")
    marks = [(START + 0.02 + t, apart) for t in ONSETS[::3]]
    dataset.eeg(markers=volume_markers(START, 60) + marks), dataset.bold()
    dataset.events("func", trials(["Comment/réponse", "GO", "go", apart, "GO", "go"]))
    found = look(dataset)
    assert task(found) == {"Comment/réponse": 4, "GO": 4, "go": 4}
    assert found.events["onset"][0] == pytest.approx(START + 0.02 + ONSETS[0])
    assert warned(found, "'GO' and 'go' count as different conditions")
    runs = [pd.DataFrame({"trial_type": [name]}) for name in ("GO", "go")]
    assert "'GO' and 'go'" in unknown_conditions(runs, None, "")[0]


@pytest.mark.parametrize("rows", [('"a"', '"b"', '"NA"'), (1, 2, 3)])
def test_a_matrix_as_r_writes_it(tmp_path, rows):
    matrix = [[1, 0.5, -0.1], [0.5, 1, 0.3], [-0.1, 0.3, 1]]
    body = ["\t".join(map(str, [name, *row])) for name, row in zip(rows, matrix, strict=True)]
    regions, values = read_matrix(write(tmp_path / "m.tsv", "\n".join(['"a"\t"b"\t"NA"', *body])))
    assert regions == ["a", "b", "na"] and values.tolist() == matrix
    unordered = "\ta\tb\nb\t0.5\t2\na\t1\t0.5\n"
    assert read_matrix(write(tmp_path / "m.tsv", unordered))[1].tolist() == [[1, 0.5], [0.5, 2]]
    with pytest.raises(DataError, match="first row holds values"):
        read_matrix(write(tmp_path / "m.tsv", "\n".join("\t".join(map(str, r)) for r in matrix)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: "onset\n" + "1\n" * text.MAX_LINES, "more than 1,000,000 lines"),
        (lambda: "onset\n1" + "\t1" * text.MAX_LINE_LENGTH, "more than 1,000,000 characters"),
        (
            lambda: "\t".join(["onset", *map(str, range(9999))]) + "\n1" * 1000,
            "more than 10,000,000 cells",
        ),
    ],
    ids=["lines", "characters", "cells"],
)
def test_a_table_beyond_the_limits_is_refused(tmp_path, content, words):
    with pytest.raises(DataError, match=f"events.tsv: .*{words}"):
        read_events(write(tmp_path / "events.tsv", content()))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "events.tsv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(DataError, match=r"events\.tsv: it is larger than 100,000,000 bytes"):
        read_events(tmp_path / "events.tsv")


def test_too_many_events_or_types_are_refused(study):
    for n_events, n_types, words in (
        (event_sources.MAX_EVENTS + 1, 1, "100,001 events"),
        (6000, event_sources.MAX_TRIAL_TYPES + 1, "5,001 trial types"),
    ):
        study.events("func", [(n / 1000, 0, f"c{n % n_types}") for n in range(n_events)])
        with pytest.raises(DataError, match=f"events.tsv: it has {words}"):
            look(study)


def test_the_most_events_need_little_memory(rng):
    n = event_sources.MAX_EVENTS
    onsets = np.sort(rng.uniform(0, 2000, n))
    table = pd.DataFrame({"onset": onsets, "duration": 0.0, "trial_type": np.arange(n) % 100})
    tracemalloc.start()
    shares = stimulus_share(table, np.arange(1, 2002, 2.0), 2)
    events.line_between(table, table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shares.sum() == pytest.approx(n * 0.5 / 2) and peak < 500e6
