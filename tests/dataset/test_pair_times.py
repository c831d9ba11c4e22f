"""Pairs against acq_time in scans.tsv. A scan lasts 120 s, and begins 10 s into 140 s of EEG."""

import re
from datetime import datetime, timedelta

import pytest

from eegfmri_app.errors import DataError
from tests.builders import app, volume_markers, write
from tests.cluster import small
from tests.dataset.looking import pairing, pairs

MORNING, DAY = datetime(2020, 3, 2, 10), 86400


def runs(*starts):
    return {f"task-a_run-{number}": start for number, start in enumerate(starts, start=1)}


def write_times(dataset, eeg, bold, zone=""):
    """Starts are seconds from MORNING, or text. Each session has its own table."""
    tables = {}
    for starts, kind, ending in ((eeg, "eeg", "eeg.vhdr"), (bold, "func", "bold.nii.gz")):
        for run, start in starts.items():
            if not isinstance(start, str):
                start = (MORNING + timedelta(seconds=start)).isoformat()
                start += zone if kind == "eeg" else ""
            path = dataset.path(f"sub-01_{run}", kind, ending)
            table = path.parents[1] / f"{path.name.partition('_task')[0]}_scans.tsv"
            tables.setdefault(table, ["filename\tacq_time"]).append(f"{kind}/{path.name}\t{start}")
    for table, rows in tables.items():
        write(table, "\n".join(rows))


def study(dataset, eeg, bold, zone="", seconds=140):
    for run in eeg:
        dataset.eeg(f"sub-01_{run}", seconds=seconds)
    for run in bold:
        dataset.bold(f"sub-01_{run}")
    write_times(dataset, eeg, bold, zone)
    return dataset


def by_name(*names):
    return {name: f"{name}_eeg.vhdr" for name in names}


def numbered(eeg_by_bold):
    return {f"task-a_run-{b}": f"task-a_run-{e}_eeg.vhdr" for b, e in eeg_by_bold.items()}


@pytest.mark.parametrize(
    ("eeg", "bold", "right"),
    [
        (runs(600, 1200), runs(10, 610), numbered({2: 1})),
        (runs(600, 0), runs(10, 610), numbered({1: 2, 2: 1})),
        (runs(-400, 0, 600), runs(10, 610), numbered({1: 2, 2: 3})),
        (runs(0, 1500), runs(10, 610, 1510), numbered({1: 1, 3: 2})),
        (runs(4200, 3600), runs(10, 610), numbered({1: 2, 2: 1})),
        (runs(600 - 900 * DAY, 1200 - 900 * DAY), runs(10, 610), numbered({2: 1})),
        (
            {"task-a": 500, "task-b": 0},
            {"task-a": 10, "task-b": 510},
            {"task-a": "task-b_eeg.vhdr", "task-b": "task-a_eeg.vhdr"},
        ),
        (
            {"ses-1_task-a": 7 * DAY, "ses-2_task-a": 0},
            {"ses-1_task-a": 10, "ses-2_task-a": 7 * DAY + 10},
            {"ses-1_task-a": "ses-2_task-a_eeg.vhdr", "ses-2_task-a": "ses-1_task-a_eeg.vhdr"},
        ),
    ],
)
def test_another_pairing_is_refused_and_either_advice_can_be_followed(dataset, eeg, bold, right):
    study(dataset, eeg, bold)
    with pytest.raises(DataError, match=r"scans\.tsv: its acq_time contradicts.*\(line \d"):
        pairs(dataset)
    (problem,) = pairing(dataset).problems
    by_times, by_names = re.findall(r"pairing\.pairs: (\{.*?\})", problem.remedy)
    assert pairs(dataset, f"pairing.pairs={by_times}") == right
    findings = pairing(dataset, f"pairing.pairs={by_times}").findings
    assert len(findings) == ("clocks differ" in problem.cause)
    assert pairs(dataset, f"pairing.pairs={by_names}") == by_name(*eeg.keys() & bold.keys())


@pytest.mark.parametrize(
    ("eeg", "bold", "options"),
    [
        (runs(0, 600), runs(10, 610), {}),
        (runs(50, 650), runs(10, 610), {}),
        (runs(0, 600), runs(300, 900), {"seconds": 440}),
        (runs(-9000 * DAY, 600 - 9000 * DAY), runs(10, 610), {}),
        (runs(-7200, -6600), runs(10, 610), {"zone": "Z"}),
        (runs(0, 600), runs(10, 610), {"zone": "+05:30"}),
        (runs("n/a", "2020-03-02"), runs(10, 610), {}),
        (runs("10:00:00", "10:10:00"), runs(10, 610), {}),
        (runs(600, 600), runs(10, 610), {}),
        ({"task-a": "2020-03-02T00:00:00"}, {"task-a": 10}, {}),
        (
            {"ses-1_task-a": 0, "ses-2_task-a": 5},
            {"ses-1_task-a": 70, "ses-2_task-a": 10},
            {},
        ),
    ],
)
def test_sound_times_pass_in_silence(dataset, eeg, bold, options):
    study(dataset, eeg, bold, **options)
    assert pairs(dataset) == by_name(*eeg) and not pairing(dataset).findings


@pytest.mark.parametrize(
    ("eeg", "bold", "words"),
    [
        (runs(3600, 4200), runs(10, 610), "ahead of the scanner's would explain it"),
        (runs(-300, 300), runs(10, 610), "behind the scanner's would explain it"),
        (runs(600, 1200, 2100), runs(10, 610, 1510), "about 0:09:50 ahead"),
        (runs(0, 3000), runs(10, 610), "No constant difference"),
        (runs(3 * DAY), runs(10), "2 days, 23:59:50"),
    ],
)
def test_times_that_only_fail_to_overlap_are_a_warning(dataset, eeg, bold, words):
    study(dataset, eeg, bold)
    assert pairs(dataset) == by_name(*eeg)
    (warning,) = pairing(dataset).findings
    assert words in warning and "(line " in warning


def test_runs_that_are_not_selected_still_show_the_clocks_difference(dataset):
    eeg, bold = (
        {f"task-{t}": s + by for t, s in zip("abc", (0, 600, 1500), strict=True)}
        for by in (600, 10)
    )
    assert pairs(study(dataset, eeg, bold), tasks=["a"]) == by_name("task-a")


@pytest.mark.parametrize("ahead", [0, 200, 3600])
def test_one_file_over_several_scans(dataset, ahead):
    dataset.eeg(markers=volume_markers(30, 60) + volume_markers(200, 60), seconds=340)
    study(dataset, {}, runs(30, 200))
    write_times(dataset, {"task-a": ahead}, runs(30, 200))
    assert list(pairs(dataset)) == list(runs(30, 200))
    assert len(pairing(dataset).findings) == bool(ahead)


def test_a_time_that_cannot_be_read_is_named(dataset):
    (warning,) = pairing(study(dataset, runs("02/03/2020 10:00"), runs(10))).findings
    assert "'02/03/2020 10:00' on line 2" in warning


def test_a_rerun_notices_a_changed_table(dataset, tmp_path, no_pictures):
    study(dataset, runs(0), runs(10, 610))
    command = (dataset.root, tmp_path / "out", "participant", *small.SETTINGS, "--nprocs", 1)
    for start, code, words in ((0, 0, set()), (600, 65, {"contradicts"}), (300, 0, {"hardly"})):
        write_times(dataset, runs(start), runs(10, 610))
        assert app(*command) == code
        report = (tmp_path / "out/sub-01.html").read_text()
        assert set(re.findall("contradicts|hardly", report)) == words
