"""Recordings with gaps: every volume must meet the EEG that was recorded with it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegfmri_app.errors import DataError
from eegfmri_app.simulate.gradient import simulate_gradient
from tests.builders import CHANNELS, Dataset, volume_markers
from tests.dataset.formats import FORMATS, save
from tests.dataset.looking import inspections, look, run_of, warned
from tests.scanner import models

pytestmark = pytest.mark.usefixtures("no_pictures")
TRIALS = np.array([3.1, 8.2, 11.7, 18.2, 22.9, 27.1, 41.9, 47.5, 60.3, 77.7, 90.4, 101.3, 109.9])


def record(dataset, gaps, markers=None, format="eeglab", seconds=150, data=None, **options):
    """By default each sample holds its true time, so that a test can read off where it is."""
    sfreq = options.pop("sfreq", 100)
    if data is None:
        data = 1e-5 * dataset.rng.standard_normal((len(CHANNELS), seconds * sfreq))
        data[0] = 1e-6 * np.arange(seconds * sfreq) / sfreq
    markers = volume_markers(10, 60) if markers is None else markers
    path = dataset.path("sub-01_task-a", "eeg", "eeg")
    channels = options.pop("channels", CHANNELS)
    return save(path, format, data, sfreq, channels, markers, gaps, **options)


def true_times(found, times):
    """The true time of the samples that lie at `times` on the run's clock."""
    result = []
    for time in times:
        (own,) = (s for s in found.stretches if s.start - 0.006 <= time < s.stop - 0.006)
        at = max(round((time - own.start) * own.signal.sfreq), 0)
        result.append(1e6 * own.signal.read(at, at + 1)[0, 0])
    return np.array(result)


def check(found, gaps, first=10.0, n_volumes=60):
    true = first + 2.0 * np.arange(n_volumes)
    lost = np.any([(true + 1.9 > start) & (true + 0.1 < stop) for start, stop in gaps], axis=0)
    np.testing.assert_array_equal(found.covered, ~lost)
    np.testing.assert_allclose(np.diff(found.volume_onsets), 2, atol=1e-3)
    np.testing.assert_allclose(
        true_times(found, found.volume_onsets[~lost] + 0.5), true[~lost] + 0.5, atol=0.016
    )


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    "gaps",
    [[(2, 8)], [(40.5, 45.5)], [(3, 5), (41, 72.5), (135, 140)], [(4.5, 20.5)], [(121, 138)]],
    ids=["before", "within", "three", "over the start", "over the end"],
)
def test_each_piece_is_timed_on_its_own_markers(dataset, gaps, format, stated):
    record(dataset, gaps, format=format, state_gaps=stated), dataset.bold()
    found = look(dataset)
    check(found, gaps)
    assert warned(found, "gap") and not warned(found, "repaired")


@given(st.integers(0, 10_000))
def test_many_stated_gaps_with_dummy_scans_and_drift(tmp_path_factory, seed):
    rng, dataset = np.random.default_rng(seed), Dataset(tmp_path_factory.mktemp("bids"))
    starts = 16 + 14 * np.sort(rng.choice(8, rng.integers(1, 8), replace=False))
    gaps = [(at + rng.integers(20) / 10, at + 2 + rng.integers(1, 60) / 10) for at in starts]
    record(dataset, gaps, volume_markers(4, 63, tr=2.0001))
    dataset.bold(NumberOfVolumesDiscardedByUser=3)
    found = look(dataset, "eeg.gradient=off")
    true = 10.5 + 2.0001 * np.arange(60)
    measured = true_times(found, found.volume_onsets[found.covered] + 0.5)
    np.testing.assert_allclose(measured, true[found.covered], atol=0.016)
    assert found.covered.sum() >= 60 - sum((stop - start) // 2 + 2 for start, stop in gaps)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("spacing", [0.05, 0.1])
def test_slice_markers_measure_a_gap(dataset, stated, spacing):
    markers = [(t + spacing * k, "Scanner/s") for t, _ in volume_markers(10, 60) for k in range(20)]
    record(dataset, [(40.53, 47.27)], markers, state_gaps=stated), dataset.bold()
    check(look(dataset), [(40.53, 47.27)])


def test_a_gap_of_unknown_length_is_a_named_guess_that_each_setting_mends(dataset):
    gaps = [(40.5, 49.5)]
    record(dataset, gaps, volume_markers(4, 63), state_gaps=False), dataset.bold()
    assert warned(look(dataset), "every map is wrong: set sync.dummy_scans")
    found = look(dataset, "sync.dummy_scans=3")
    check(found, gaps)
    assert not warned(found, "every map is wrong")
    with pytest.raises(DataError, match=r"63 volumes.*sync\.dummy_scans"):
        look(dataset, "sync.gaps=9")
    check(look(dataset, "sync.gaps={sub-01: [9]}", "sync.dummy_scans=3"), gaps)
    with pytest.raises(DataError, match=r"1 gap, but sync\.gaps gives 2"):
        look(dataset, "sync.gaps=[9, 2]")


def test_events_on_both_clocks_measure_a_gap(dataset):
    gaps, stimuli = [(40.5, 49.5)], [(10 + time, "Stimulus/S  1") for time in TRIALS]
    record(dataset, gaps, volume_markers(4, 63) + stimuli, state_gaps=False), dataset.bold()
    dataset.events("func", [(time, 0, "go") for time in TRIALS])
    found = look(dataset)
    check(found, gaps)
    onsets = found.events.query("is_task")["onset"]
    np.testing.assert_allclose(onsets - found.volume_onsets[0], TRIALS, atol=0.01)
    assert not warned(found, "every map is wrong")


def test_what_lies_between_two_unknown_gaps_is_left_out_until_they_are_given(dataset):
    gaps = [(40.5, 45.5), (80.5, 87)]
    record(dataset, gaps, state_gaps=False), dataset.bold()
    found = look(dataset)
    check(found, [(40.5, 87)])
    assert warned(found, "35.0 s of it lie between gaps of unknown length")
    check(look(dataset, "sync.gaps=[5, 6.5]"), gaps)


def test_an_unknown_gap_in_a_recording_that_lacks_the_scans_end_is_refused(dataset):
    record(dataset, [(40.5, 45.5)], volume_markers(10, 46), seconds=101, state_gaps=False)
    dataset.bold()
    with pytest.raises(DataError, match=r"may also lack.*sync\.gaps.*after 40\.5 s"):
        look(dataset)
    check(look(dataset, "sync.gaps=5"), [(40.5, 45.5), (101, 200)])


def test_markers_out_of_step_show_a_cut_that_the_file_does_not_mark(dataset):
    data = 1e-5 * dataset.rng.standard_normal((8, 15000))
    data[0] = 1e-8 * np.arange(15000)
    markers = [(t - 5 * (t > 45), name) for t, name in volume_markers(10, 60) if not 41 < t < 45]
    record(dataset, [], markers, data=np.delete(data, np.s_[4050:4550], axis=1)), dataset.bold()
    for assignments in ([], ["sync.offset=10"], ["sync.gaps=5"]):
        found = look(dataset, *assignments)
        check(found, [(40, 48)])
        assert warned(found, "fall out of step in 1 place")


def test_a_cut_of_whole_trs_is_refused_without_advice_that_would_hide_it(dataset):
    record(dataset, [], volume_markers(10, 57)), dataset.bold()
    with pytest.raises(DataError, match="no offset is right"):
        look(dataset)


@pytest.mark.parametrize(("format", "offset"), [("eeglab", 4), ("edf", 10), ("fif", 10)])
def test_sync_offset_counts_time_as_the_file_does(dataset, format, offset):
    gaps = [(2, 8), (40.5, 45.5)]
    record(dataset, gaps, markers=[], format=format), dataset.bold()
    found = look(dataset, f"sync.offset={offset}")
    check(found, gaps)
    assert found.offset == pytest.approx(offset)


def test_sync_offset_alone_cannot_bridge_an_unknown_gap(dataset):
    record(dataset, [(40.5, 45.5)], markers=[], state_gaps=False), dataset.bold()
    with pytest.raises(DataError, match=r"no volume markers.*sync\.gaps"):
        look(dataset, "sync.offset=10")
    check(look(dataset, "sync.offset=10", "sync.gaps=5"), [(40.5, 45.5)])


@pytest.mark.parametrize("format", ["eeglab", "edf"])
@pytest.mark.parametrize("through_gaps", [True, False])
def test_the_markers_show_how_events_tsv_counts_time(dataset, format, through_gaps):
    stimuli = [(10 + time, "Stimulus/S  1") for time in TRIALS]
    record(dataset, [(40.5, 45.5)], volume_markers(10, 60) + stimuli, format), dataset.bold()
    onsets = 10 + TRIALS - (0 if through_gaps else 5) * (TRIALS > 35)
    dataset.events("eeg", [(time, 0, "go") for time in onsets])
    found = look(dataset)
    np.testing.assert_allclose(found.events["onset"] - found.volume_onsets[0], TRIALS, atol=0.01)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    "gaps", [[(140, 190)], [(0, 10), (130, 200)], [(60.5, 65.5), (130, 200), (250.5, 257.5)]]
)
def test_a_pause_between_two_runs_of_one_file_joins_nothing(dataset, gaps, stated):
    markers = volume_markers(10, 60) + volume_markers(200, 45)
    record(dataset, gaps, markers, seconds=300, state_gaps=stated)
    dataset.bold("sub-01_task-a_run-1"), dataset.bold("sub-01_task-a_run-2", volumes=45)
    first, second = inspections(dataset)
    check(first, gaps), check(second, gaps, 200, 45)


def test_nothing_passes_from_one_piece_into_the_next(dataset):
    data = 1e-5 * dataset.rng.standard_normal((8, 15000))
    runs, plain = [], ("eeg.find_bad_segments=false",)
    for step in (0, 5e-3):  # as when an amplifier is reset
        record(dataset, [(40.5, 40.7)], data=data + step * (np.arange(15000) >= 4060))
        dataset.bold()
        runs.append(run_of(dataset, *plain))
    np.testing.assert_allclose(runs[0].eeg.data, runs[1].eeg.data, atol=1e-8)
    assert np.flatnonzero(runs[0].censored).tolist() == [15]
    assert not runs[0].eeg.is_good(np.array([40.2, 40.6]), np.array([40.6, 41.0])).any()


@pytest.mark.parametrize("marked", [True, False])
def test_scanner_artifacts_are_removed_at_both_sides_of_a_gap(dataset, marked):
    rng, sfreq, gaps = dataset.rng, 1000, [(40.537, 45.902), (50.3, 51.211)]
    eeg = models.simulated_eeg(8, sfreq, 100, rng)
    gradient = simulate_gradient(models.cap(9), sfreq, 100, 6.1234, 2, 30, rng, n_volumes=44)
    pulse, ecg, _ = models.ringing_pulse(8, sfreq, 100, rng, amplitude=30e-6)
    markers = [(time, "Response/R128") for time in gradient.onsets] if marked else []
    data = gradient.read() + np.vstack([eeg + pulse, ecg])
    record(dataset, gaps, markers, data=data, sfreq=sfreq, channels=[*CHANNELS, "ECG"])
    dataset.bold(volumes=44)
    run = run_of(dataset)
    np.testing.assert_allclose(run.volume_onsets, gradient.onsets, atol=0.002)
    # Two volumes lie between the gaps, which are too few for a template.
    assert np.flatnonzero(run.censored).tolist() == list(range(17, 23))
    truth = models.lowered(eeg, sfreq)[:, : run.eeg.data.shape[1]]
    for span in ((7, 39.5), (52.2, 93), (36, 39.5), (52.2, 56)):
        assert models.error(run.eeg.data, truth, *span) < 0.55


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_one_study_gives_one_run_in_every_format(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    sfreq, tr = int(rng.choice([100, 200, 250, 500])), float(rng.choice([1.0, 1.5, 2.0]))
    seconds, channels = int(30 + 40 * tr), ["Fz", "Cz", "Pz", "Oz"]
    eeg = models.simulated_eeg(4, sfreq, seconds, rng)
    names = rng.choice(["Stimulus/S  1", "Comment/Augen geöffnet", "Comment/réponse"], 12)
    trials = np.round(rng.uniform(12, 12 + 38 * tr, 12), 1)
    markers = [*volume_markers(12, 40, tr), *zip(trials, names, strict=True)]
    places = rng.choice([2, 14 + 8 * tr, 14 + 22 * tr], rng.integers(0, 4), replace=False)
    gaps = [(at, at + rng.integers(1, 12) / 2) for at in places]
    # A file need not say how long a gap was, where the markers can tell.
    is_told = (places > 12).sum() < 2
    runs = []
    for format in FORMATS:
        dataset = Dataset(tmp_path_factory.mktemp("study") / "bids")
        dataset.bold(volumes=40, tr=tr)
        record(
            dataset,
            gaps,
            markers,
            format,
            data=eeg,
            sfreq=sfreq,
            channels=channels,
            state_gaps=not is_told or rng.random() < 0.5,
            unit="uV" if format == "eeglab" else rng.choice(["uV", "µV", "mV", "nV"]),
            encoding=rng.choice(["utf-8", "cp1252"]),
            orientation=rng.choice(["multiplexed", "vectorized"]),
            separate=rng.random() < 0.5,
            slow=[("Resp", 1e-4 * np.sin(np.arange(seconds * 10) / 6), 10)],
        )
        runs.append(run_of(dataset))

    def during_scan(run, values):
        first = round(run.volume_onsets[0] * run.eeg.sfreq)
        return values[..., first : first + round(40 * tr * run.eeg.sfreq)]

    first, true = runs[0], 12 + tr * np.arange(40)
    lost = [any(t + 0.95 * tr > a and t + 0.05 * tr < b for a, b in gaps) for t in true]
    recorded = [t for t in np.sort(trials) if not any(a <= t < b for a, b in gaps)]
    for run in runs:
        assert run.censored.tolist() == lost and run.eeg.channels == tuple(channels)
        np.testing.assert_allclose(run.volume_onsets - run.volume_onsets[0], true - 12, atol=1e-6)
        np.testing.assert_allclose(run.events["onset"] - run.volume_onsets[0] + 12, recorded)
        assert sorted(run.events["trial_type"]) == sorted(first.events["trial_type"])
        np.testing.assert_array_equal(run.bold, first.bold)
        np.testing.assert_array_equal(*(during_scan(r, r.eeg.bad) for r in (run, first)))
        np.testing.assert_allclose(*(during_scan(r, r.eeg.data) for r in (run, first)), atol=2e-8)
    # And that one Run holds the true EEG.
    rate, good = first.eeg.sfreq, ~during_scan(first, first.eeg.bad)
    truth = models.at_rate(eeg, sfreq, rate)[:, round(12 * rate) :][:, : len(good)]
    pair = [
        models.band(x, 2, 30, rate)[:, good] for x in (truth, during_scan(first, first.eeg.data))
    ]
    assert np.corrcoef(pair[0].ravel(), pair[1].ravel())[0, 1] > 0.99


@pytest.mark.parametrize("advice", [[], ["sync.dummy_scans=0"], ["sync.offset=-5.3"]])
@pytest.mark.parametrize("n_slices", [1, 20])
def test_an_eeg_that_missed_the_start_is_counted_from_the_end(dataset, advice, n_slices):
    markers = [
        (t + 0.1 * k, "Scanner/s") for t, _ in volume_markers(10, 60) for k in range(n_slices)
    ]
    record(dataset, [(0, 15.3)], markers), dataset.bold()
    check(look(dataset, *advice), [(0, 15.3)])


def test_no_count_of_dummy_scans_stands_in_for_an_end_that_was_not_recorded(dataset):
    record(dataset, [(40.5, 45.5), (111, 150)], state_gaps=False), dataset.bold()
    with pytest.raises(DataError, match=r"sync\.gaps") as refusal:
        look(dataset, "sync.dummy_scans=0")
    assert "dummy_scans" not in refusal.value.remedy


@pytest.mark.parametrize("gaps", [[(30.3, 85.1)], [(121.3, 150)]])
def test_events_in_a_gap_do_not_count_against_a_start(dataset, gaps):
    stimuli = [(10 + time, "Stimulus/S  1") for time in TRIALS]
    record(dataset, gaps, volume_markers(4, 63) + stimuli), dataset.bold()
    dataset.events("func", [(time, 0, "go") for time in TRIALS])
    check(look(dataset), gaps)


def test_a_cut_that_is_listed_as_advised_is_timed_right(dataset):
    data = 1e-5 * dataset.rng.standard_normal((8, 15000))
    data[0] = 1e-8 * np.arange(15000)
    record(dataset, [], volume_markers(10, 57), data=np.delete(data, np.s_[4050:4650], axis=1))
    dataset.bold(), dataset.events("eeg", [(40.5, 0, "boundary")])
    check(look(dataset, "sync.gaps=6"), [(40.5, 46.5)])


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("gap", [(65.5, 70.5), (67.5, 98.5)])
def test_markers_measure_a_gap_among_clustered_volumes(dataset, gap, stated):
    true = 10 + (12.0 * np.arange(11)[:, None] + 2 * np.arange(3)).ravel()
    record(dataset, [gap], [(time, "Response/R128") for time in true], state_gaps=stated)
    dataset.bold(volumes=33, VolumeTiming=list(true - 10), FrameAcquisitionDuration=2)
    found = look(dataset)
    np.testing.assert_array_equal(found.covered, (true + 2 < gap[0]) | (true > gap[1]))
    measured = true_times(found, found.volume_onsets[found.covered] + 0.5)
    np.testing.assert_allclose(measured, true[found.covered] + 0.5, atol=0.016)
