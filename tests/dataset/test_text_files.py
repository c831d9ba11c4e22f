"""Text files as Windows, spreadsheets and people save them."""

import numpy as np
import pytest

from eegfmri_app.core.settings import MAX_PERMUTATIONS
from eegfmri_app.dataset.events import read_events
from eegfmri_app.errors import DataError, SettingsError
from eegfmri_app.pipeline import config
from tests import builders
from tests.builders import app, statmap, write
from tests.dataset.looking import look, warned

EVENTS = "onset\tduration\ttrial_type\n0.5\t2.25\tGröße\n1204.125\tn/a\tgo left\n"
HARMLESS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\t\t\n")).encode(),
    "semicolons, decimal commas": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "title": lambda text: f"Session 1, exported\n\n{text}".encode(),
    "upper-case header": lambda text: text.replace(
        text.split("\n")[0], text.split("\n")[0].upper()
    ).encode(),
    "padding": lambda text: text.replace("\t", " \t ").replace("\n", "\t\n").encode(),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, name):
    (tmp_path / "events.tsv").write_bytes(HARMLESS[name](EVENTS))
    events, warnings = read_events(tmp_path / "events.tsv")
    assert events.to_numpy().tolist() == [[0.5, 2.25, "Größe"], [1204.125, 0, "go left"]]
    assert ["Windows-1252" in text for text in warnings] == [True] * (name == "Latin-1")


def test_events_without_a_type_are_one_kind_and_without_an_onset_are_reported(tmp_path):
    events, (warning,) = read_events(write(tmp_path / "e.tsv", "onset\tduration\n4\t1\nn/a\t2\n"))
    assert events.to_numpy().tolist() == [[4, 1, "event"]] and "line 3" in warning


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("onset\tduration\n12\t1\n1,204\t1\n", "line 3 has '1,204'.*decimals or thousands"),
        ("onset\tduration\n12,5\t1\n1.204\t1\n", "decimals or thousands"),
        ("onset,duration\n12,5,1,5\n", "line 2 has 4 values under 2 column names"),
        ("start\tlength\n1\t2\n", "no column named 'onset'"),
        ("onset\tOnset\n1\t2\n", "occurs twice"),
        ('onset\ttrial_type\n1\t"a\n2\tb\n', "runs over several lines"),
        ("onset\tduration\n1\t-2\n", "negative duration"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, words):
    with pytest.raises(DataError, match=f"events.tsv: .*{words}"):
        read_events(write(tmp_path / "events.tsv", text))


def test_an_unknown_channel_type_and_a_gap_in_the_confounds_are_reported(dataset):
    dataset.eeg(), dataset.bold()
    write(dataset.root / "task-a_channels.tsv", "name\ttype\nOz\tEEG.\n")
    assert warned(look(dataset), "unknown type 'eeg.'")
    motion = np.where(np.arange(60)[:, None] == 30, np.nan, np.ones((60, 6)))
    path = next(dataset.root.rglob("*confounds_timeseries.tsv"))
    builders.write_table(path, np.column_stack([motion, np.ones(60)]), [*builders.MOTION, "other"])
    with pytest.raises(DataError, match="'trans_x' has no value on line 32"):
        look(dataset)


def test_harmless_differences_give_the_same_maps(dataset, tmp_path):
    (
        dataset.eeg(),
        dataset.bold(),
        dataset.events("func", [(t + 0.25, 4.5, "go") for t in range(5, 100, 17)]),
    )
    write(
        dataset.path("sub-01_task-a", "eeg", "channels.tsv"),
        "name\ttype\tunits\tstatus\nCz\tEEG\tµV\tbad\n",
    )
    settings = write(
        tmp_path / "s.yaml",
        "method: xmcc\nxmcc:\n  frequency: 10.5\ninference:\n  permutations: 99\n",
    )
    assert app(dataset.root, tmp_path / "plain", "participant", "--config", settings) == 0

    changes = {"events": "title", "channels": "Latin-1", "timeseries": "semicolons, decimal commas"}
    for suffix, name in changes.items():
        (path,) = dataset.root.rglob(f"*_{suffix}.tsv")
        text = HARMLESS["upper-case header"](path.read_text("utf-8")).decode()
        path.write_bytes(HARMLESS[name](text).replace(b"\n", b"\r\n\r\n"))
    dataset.path("sub-01_task-a", "func", "bold.json").write_text(
        '{"repetitiontime": "2,0"}', "utf-16"
    )
    settings.write_text(
        "Method: XMCC\r\nxMCC:\r\n  Frequency: '10.5'\r\ninference.permutations: 99", "utf-16"
    )
    assert app(dataset.root, tmp_path / "saved", "participant", "--config", settings) == 0
    for contrast, stat in (("eeg", "r"), ("eeg", "pfwe"), ("task", "r")):
        np.testing.assert_array_equal(
            *(statmap(tmp_path / each, contrast, stat) for each in ("plain", "saved"))
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 1_000_001, "larger than 1,000,000 bytes"),
        ("method: " + "[" * 100_000, "beyond 10 levels"),
        ("method: &a [*a]", "beyond 10 levels"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 20}]\n" for n in range(7)),
            "over 100,000 values",
        ),
        (f"inference: {{permutations: {MAX_PERMUTATIONS + 1}}}", "less than or equal to 1000000"),
    ],
    ids=range(5),
)
def test_settings_beyond_the_limits_are_refused(tmp_path, text, words):
    with pytest.raises(SettingsError, match=words):
        config.build_settings(config.read_values(write(tmp_path / "s.yaml", text)))


def test_dry_run_lists_every_problem_at_once(dataset, tmp_path, capsys):
    for run in (1, 2, 3):
        dataset.bold(f"sub-01_task-a_run-{run}")
    dataset.eeg("sub-01_task-a_run-1"), dataset.eeg("sub-01_task-b")
    dataset.eeg("sub-01_task-a_run-2", markers=builders.volume_markers(4, 65))
    dataset.eeg("sub-01_task-a_run-3", markers=[])
    (
        dataset.bold("sub-02_task-a", tr=3.0),
        dataset.eeg("sub-02_task-a").with_suffix(".eeg").write_bytes(b""),
    )
    write(dataset.path("sub-02_task-a", "func", "bold.json"), {"RepetitionTime": 2})
    assert app(dataset.root, tmp_path / "out", "participant", "--dry-run") == 65
    shown, problems = capsys.readouterr()
    assert all(word in shown for word in ("the counts agree", "8 eeg", "no gradient", "task-b_eeg"))
    for remedy in ("sync.dummy_scans", "sync.marker", "bold.repetition_time", "export it again"):
        assert remedy in problems
