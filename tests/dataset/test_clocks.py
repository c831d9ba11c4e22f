import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegfmri_app.dataset.markers import find_trains
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.errors import DataError
from eegfmri_app.simulate.gradient import simulate_gradient
from tests import builders
from tests.builders import CHANNELS, app, volume_markers, write, write_table
from tests.dataset.looking import look, warned

SYNC_ON = volume_markers(1.54, 69, name="SyncStatus/Sync On")
TRIALS = np.array([3.1, 11.7, 18.2, 31.9, 47.5218, 60.3, 77.7, 90.4])


def trials(offset, name="go"):
    return [(offset + onset, 1.0, name) for onset in TRIALS]


def task_onsets(found):
    return found.events.query("is_task")["onset"].tolist()


def slices(start, name="Scanner/s "):
    return [(time + 0.06 * k, name) for time, _ in volume_markers(start, 60) for k in range(30)]


@pytest.mark.parametrize(
    "markers",
    [
        volume_markers(10.5, 60, name=name)
        for name in ("Response/R128", "Tr/T  1", "Scanner/Scan Start", "Stimulus/S  7", "Comment/5")
    ]
    + [
        slices(10.5)[::5],
        slices(10.5),
        slices(10.5, "Response/R128"),
        slices(10.5) + volume_markers(10.5, 60),
    ],
)
def test_markers_are_found_by_period_and_count(dataset, markers):
    paced_stimulus = volume_markers(21.3, 12, name="Stimulus/S  1")
    dataset.eeg(markers=markers + SYNC_ON + paced_stimulus), dataset.bold()
    found = look(dataset)
    np.testing.assert_allclose(found.volume_onsets, 10.5 + 2 * np.arange(60))
    assert set(found.events["trial_type"]) == {"Stimulus/S  1"}
    is_usual = markers[0][1] not in ("Stimulus/S  7", "Comment/5")
    assert len(found.warnings) == warned(found, "by its pace alone") == (not is_usual)


def test_a_trigger_channel_serves(dataset, rng):
    data = 1e-5 * rng.standard_normal((3, 14000))
    data[2] = 0
    data[2, (1050 + 200 * np.arange(60))[:, None] + np.arange(3)] = 128e-6
    dataset.eeg(markers=[], data=data, channels=("Oz", "Cz", "TRIGGER")), dataset.bold()
    found = look(dataset)
    assert (found.offset, found.clock.source) == (pytest.approx(10.5), "volume marker '128'")


@pytest.mark.parametrize("columns", [("Scanner", "Scan Start"), ("n/a", "128"), ("Tr/T  1", "5")])
def test_markers_in_events_tsv_alone_serve(dataset, columns):
    dataset.eeg(markers=[]), dataset.bold()
    rows = [(time, 0, *columns) for time, _ in volume_markers(10.5, 60)] + [(20, 1, "go", "1")]
    write_table(
        dataset.path("sub-01_task-a", "eeg", "events.tsv"),
        rows,
        ("onset", "duration", "trial_type", "value"),
    )
    found = look(dataset)
    assert (found.offset, task_onsets(found)) == (pytest.approx(10.5), [20])


def test_markers_in_the_file_survive_an_events_tsv(dataset):
    dataset.eeg(), dataset.bold(), dataset.events("eeg", trials(10))
    assert look(dataset).offset == pytest.approx(10)


def test_sync_on_is_never_taken_for_volumes(dataset):
    dataset.eeg(markers=SYNC_ON[:60]), dataset.bold()
    with pytest.raises(DataError, match="no scanner timing"):
        look(dataset)


def test_two_markers_that_both_fit_need_a_name(dataset):
    both = volume_markers(10, 60, name="Stimulus/S  1") + volume_markers(
        10.7, 60, name="Stimulus/S  2"
    )
    dataset.eeg(markers=both), dataset.bold()
    with pytest.raises(DataError, match=r"sync\.marker"):
        look(dataset)
    assert look(dataset, "sync.marker=S 2").offset == pytest.approx(10.7)
    with pytest.raises(DataError, match="no marker 'R128'"):
        look(dataset, "sync.marker=R128")


def scanned(dataset, n_volumes, marked=(), aborted=False):
    """Raw EEG of a scan that starts at 6.1234 s; `marked` volumes have markers."""
    artifact = simulate_gradient(
        template_positions(CHANNELS),
        2500,
        2 * n_volumes + 12,
        6.1234,
        2,
        30,
        dataset.rng,
        n_volumes=n_volumes,
    )
    data = artifact.read()
    if aborted:
        data[:, round((artifact.onsets[-1] + 0.8) * 2500) :] = 0
    data = data + 1e-5 * dataset.rng.standard_normal(data.shape)
    markers = SYNC_ON[:40] + [(artifact.onsets[k], "Response/R128") for k in marked]
    dataset.eeg(markers=markers, sfreq=2500, data=data), dataset.bold(volumes=40)
    return artifact.onsets


@pytest.mark.parametrize(
    ("n_volumes", "marked", "aborted", "first", "guess"),
    [
        (40, (), False, 0, False),
        (43, (), False, 3, True),  # dummy scans
        (43, range(3, 43), False, 3, False),  # dummy scans without markers
        (41, range(41), True, 0, False),
        (41, range(41), False, 1, True),
        (40, range(2, 40), False, 0, False),  # the first markers were lost
    ],
)
def test_the_artifact_gives_and_counts_the_volumes(
    dataset, n_volumes, marked, aborted, first, guess
):
    onsets = scanned(dataset, n_volumes, marked, aborted)
    found = look(dataset)
    np.testing.assert_allclose(found.volume_onsets, onsets[first : first + 40], atol=0.001)
    assert warned(found, "every map is wrong") == guess


@pytest.mark.parametrize(("extra", "offset"), [(1, 10), (2, 14)])
def test_one_or_two_extra_markers_get_a_default_and_a_warning(dataset, extra, offset):
    dataset.eeg(markers=volume_markers(10, 60 + extra)), dataset.bold()
    found = look(dataset)
    assert found.offset == pytest.approx(offset) and warned(found, "sync.dummy_scans")


def test_more_extra_markers_need_evidence_or_a_setting(dataset):
    dataset.eeg(markers=volume_markers(4, 65)), dataset.bold()
    with pytest.raises(DataError, match=r"65 volumes, but the BOLD run has 60.*sync\.dummy_scans"):
        look(dataset)
    assert look(dataset, "sync.dummy_scans=3").offset == pytest.approx(10)
    assert look(dataset, "sync.dummy_scans={sub-01: 1, sub-01_task-a: 2}").offset == pytest.approx(
        8
    )
    dataset.bold(NumberOfVolumesDiscardedByUser=5)
    assert look(dataset).offset == pytest.approx(14)
    dataset.bold()
    dataset.events("func", trials(0, "n/a")), dataset.events("eeg", trials(4, "Stimulus/S 39"))
    found = look(dataset)
    assert found.offset == pytest.approx(4) and not found.warnings


def test_volumes_that_preprocessing_dropped_move_the_start_but_not_the_events(dataset):
    (
        dataset.eeg(),
        dataset.bold(),
        dataset.bold(volumes=56, raw=False),
        dataset.events("func", trials(0)),
    )
    found = look(dataset, "sync.dropped_at_start=4")
    assert found.volume_onsets[0] == pytest.approx(18)
    by_hand = look(dataset, f"sync.offset={found.offset}", "sync.dropped_at_start=4")
    np.testing.assert_allclose(by_hand.volume_onsets, found.volume_onsets)
    assert task_onsets(found) == pytest.approx(10 + TRIALS)


@given(st.integers(0, 10_000), st.floats(-200, 200), st.sampled_from([0.8, 2.0, 3.0]))
def test_faulty_markers_are_repaired_on_a_line(seed, ppm, tr):
    rng = np.random.default_rng(seed)
    true = 7.3 + tr * (1 + ppm * 1e-6) * np.arange(300)
    times = (np.rint(true * 250) + rng.integers(-1, 2, 300)) / 250
    lost = rng.choice(np.arange(1, 299), 8, replace=False)
    doubled = np.delete(times, lost)[rng.choice(292, 3, replace=False)] + rng.uniform(0.02, 0.3, 3)
    (train,) = find_trains("R128", np.append(np.delete(times, lost), doubled), tr, 250).trains
    assert (train.n_volumes, train.missing, train.doubled) == (300, 8, 3)
    np.testing.assert_allclose(train.onset(np.arange(300)), true, atol=0.0035)


def test_repairs_and_drift_are_reported(dataset):
    markers = volume_markers(10, 60, tr=2 * (1 + 200e-6))
    damaged = [*markers[:20], *markers[29:], (markers[5][0] + 0.05, markers[5][1])]
    (
        dataset.eeg(markers=damaged, sfreq=1000),
        dataset.bold(),
        dataset.events("func", [(100, 1, "go")]),
    )
    found = look(dataset)
    assert found.drift_ppm == pytest.approx(200, abs=5) and warned(found, "9 missing and 1 doubled")
    assert task_onsets(found) == pytest.approx([110.02], abs=0.001)


@pytest.mark.parametrize("where", [("func",), ("eeg",), ("func", "eeg"), ("top",)])
def test_events_give_the_same_times_wherever_they_are(dataset, where):
    dataset.eeg(markers=volume_markers(25.6136, 60), seconds=150, sfreq=5000.0, channels=("Oz",))
    dataset.bold()
    for place in where:
        if place == "top":
            write_table(dataset.root / "task-a_events.tsv", trials(0))
            write_table(dataset.root / "task-b_events.tsv", trials(1))
        else:
            dataset.events(place, trials(25.6136 if place == "eeg" else 0))
    onsets = task_onsets(look(dataset))
    assert onsets == pytest.approx(25.6136 + TRIALS, abs=1e-4) and onsets[4] == pytest.approx(
        73.1354
    )


@pytest.mark.parametrize("shift", [0, 0.8])
def test_tables_that_contradict_the_clock_need_a_setting(dataset, shift):
    (
        dataset.eeg(),
        dataset.bold(),
        dataset.events("func", trials(0)),
        dataset.events("eeg", trials(shift)),
    )
    with pytest.raises(DataError, match=r"sync\.events_clock"):
        look(dataset)
    assert task_onsets(look(dataset, "sync.events_clock=scanner")) == pytest.approx(10 + TRIALS)
    assert task_onsets(look(dataset, "sync.events_clock=eeg")) == pytest.approx(shift + TRIALS)


def test_a_late_eeg_without_markers_is_placed_by_its_events(dataset):
    dataset.eeg(markers=[], seconds=110), dataset.bold()
    dataset.events("func", trials(20)), dataset.events("eeg", trials(0.1854))
    found = look(dataset)
    assert found.offset == pytest.approx(-19.8146) and warned(found, "recorded together")
    assert np.flatnonzero(~found.covered).tolist() == list(range(10))


def test_evenly_spaced_events_cannot_place_it(dataset):
    dataset.eeg(markers=[]), dataset.bold()
    dataset.events("func", [(10 * k, 1, "go") for k in range(11)])
    dataset.events("eeg", [(3 + 10 * k, 1, "go") for k in range(10)])
    with pytest.raises(DataError, match="no scanner timing"):
        look(dataset)


@pytest.mark.parametrize(("start", "number", "offset"), [(0.5, 50, -19.5), (40.5, 50, 40.5)])
def test_an_eeg_that_misses_one_end_of_the_scan(dataset, start, number, offset):
    dataset.eeg(markers=volume_markers(start, number)), dataset.bold()
    found = look(dataset)
    assert found.offset == pytest.approx(offset) and 49 <= found.covered.sum() <= 50


@pytest.mark.parametrize(
    ("sidecar", "delay"), [({"StartTime": 0.965}, 0.965), ({"StartTime": 0}, 0), ({}, 1)]
)
def test_volume_times_follow_start_time_and_unsteady_volumes_are_censored(
    dataset, tmp_path, sidecar, delay
):
    dataset.eeg(), dataset.bold()
    stem, under = "sub-01_task-a", "derivatives/fmriprep"
    write(
        dataset.path(stem, "func", f"space-{builders.SPACE}_desc-preproc_bold.json", under), sidecar
    )
    columns = ["non_steady_state_outlier00", "non_steady_state_outlier01"]
    write_table(
        dataset.path(stem, "func", "desc-confounds_timeseries.tsv", under), np.eye(60, 2), columns
    )
    quick = (
        "--method",
        "xmcc",
        "--set",
        "xmcc.frequency=10",
        "xmcc.lag=0",
        "inference.permutations=19",
    )
    assert app(dataset.root, tmp_path / "out", "participant", *quick) == 0
    series = builders.table(tmp_path / "out", "timeseries")
    np.testing.assert_allclose(series["time"], 10 + delay + 2 * series["volume"])
    assert series["volume"].min() == (3 if delay == 0 else 2)
