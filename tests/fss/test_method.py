"""Both stages on runs in memory."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from eegfmri_app.bold.hrf import event_response
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.fss import group, participant
from eegfmri_app.methods.fss.settings import FssSettings
from eegfmri_app.stats.group import overlap_test
from tests.builders import app, ar1, make_run
from tests.results import InMemory, found, frame, values

SFREQ = 50.0
PATCH = np.arange(60) < 6
pytestmark = pytest.mark.usefixtures("no_pictures")


def simulated(seed, coupling=1.0, size=2.0, step=13.3, duration=5.0, patch=PATCH, n_trials=30):
    """Flicker trials; the last six voxels follow the task, and `patch` the response's size too."""
    rng, times = np.random.default_rng(seed), np.arange(round(410 * SFREQ)) / SFREQ
    onsets = (8 + step * np.arange(n_trials) + rng.uniform(0, 0.1 * step, n_trials)).round(2)
    trial = np.maximum(np.searchsorted(onsets, times, "right") - 1, 0)
    since = times - onsets[trial]
    on = (since >= 0) & (since < 5)
    gain = np.exp(0.5 * rng.standard_normal(n_trials))[trial]
    eeg = rng.standard_normal((5, 5)) @ rng.standard_normal((5, len(times)))
    eeg += size * np.outer([0.1, 0.4, 0.8, 1, 0.8], on * gain * np.sin(2 * np.pi * 10 * since))
    bold, earlier = ar1(rng, (200, 60), 0.5), 4 + 2 * np.arange(200) + 1 - 4
    bold[:, patch] += 4 * np.interp(earlier, times, on * (1 + coupling * (gain - 1)))[:, None]
    bold[:, -6:] += 4 * np.interp(earlier, times, on)[:, None]
    return make_run(eeg, bold, SFREQ, events=[(onset, duration, "flicker") for onset in onsets])


def context(**options):
    return Context(FssSettings(**{"frequency": 10} | options), InferenceSettings(permutations=199))


def analyse(run, **options):
    return participant.analyse({"a": [run]}, context(**options))["a"]


def test_the_patch_is_found_and_the_task_region_is_not():
    result = analyse(simulated(0))
    np.testing.assert_array_equal(found(result), PATCH)
    (row,) = frame(result, "metrics").itertuples()
    assert row.response and row.snr_held_out > row.snr_raw > 3 and row.post_offset < 0.3
    assert not result.warnings


def test_a_flicker_that_is_only_marked_in_the_eeg_is_a_covariate_too():
    run = simulated(0)
    press = run.events[:5].assign(trial_type="press", onset=50.0 * np.arange(1, 6))
    events = pd.concat([run.events.assign(is_task=False), press], ignore_index=True)
    result = analyse(replace(run, events=events), conditions="flicker")
    np.testing.assert_array_equal(found(result), PATCH)


def test_without_coupling_the_error_rate_holds():
    results = [analyse(simulated(seed, coupling=0)) for seed in range(40)]
    assert sum(found(each).any() for each in results) <= 5
    for each in results:  # the comparison adds no false report
        assert values(each, "eegIca", "pfwe").min() >= values(each, "eeg", "pfwe").min()


def test_the_envelope_equals_a_literal_one():
    run = simulated(1)
    result = analyse(run, lag=3)
    source = frame(result, "components")["weight"].to_numpy() @ run.eeg.data
    band = signal.butter(2, [9.5, 10.5], "band", fs=SFREQ, output="sos")
    envelope = np.abs(signal.hilbert(signal.sosfiltfilt(band, source)))
    series = frame(result, "timeseries")
    literal = [envelope[round((time - 4) * SFREQ) :][:100].mean() for time in series["time"]]
    assert np.corrcoef(series["envelope"], literal)[0, 1] > 0.999
    assert series["envelope"].mean() == pytest.approx(np.mean(literal), rel=0.01)


def test_no_response_is_said_first():
    result = analyse(simulated(2, size=0))
    assert result.findings[0].startswith("No response at 10 Hz")
    assert "the source is noise" in result.warnings[0]


def test_a_response_that_outlasts_its_events_is_warned_of():
    assert any("keeps" in text for text in analyse(simulated(3, duration=2)).warnings)


@pytest.mark.parametrize("seed", range(3))
def test_events_without_a_duration_do_not_let_the_task_pass_for_coupling(seed):
    rng, times = np.random.default_rng(seed), np.arange(round(610 * SFREQ)) / SFREQ
    onsets = (np.cumsum(20 + rng.uniform(10, 25, 14)) - 12).round(2)
    flicker = sum((abs(times - t - 10) < 10) * np.sin(20 * np.pi * (times - t)) for t in onsets)
    eeg = rng.standard_normal((3, len(times))) + np.outer([0.4, 1, 0.8], flicker)
    task = event_response(onsets, np.full(14, 20.0), 5 + 2.0 * np.arange(300), 0)
    bold = ar1(rng, (300, 60), 0.5) + 2 * np.outer(task / task.std(), PATCH)
    run = make_run(eeg, bold, SFREQ, events=[(onset, 0.0002, "flicker") for onset in onsets])
    assert found(analyse(run, response_window=(0, 20)))[PATCH].sum() <= 1


@pytest.mark.parametrize("kind", ["evoked potential", "line locked to the trials"])
def test_other_phase_locked_signals_are_no_steady_response(rng, kind):
    times = np.arange(round(410 * SFREQ)) / SFREQ
    onsets = 8 + 12.0 * np.arange(30) + 2 * rng.integers(0, 2, 30)
    wave = 0.3 * np.sin(20 * np.pi * times)
    if kind == "evoked potential":
        since = times[:, None] - onsets
        wave = 6 * (stats.norm.pdf(since, 0.1, 0.018) - stats.norm.pdf(since, 0.16, 0.022))
        wave = 0.05 * wave.sum(axis=1)
    eeg = rng.standard_normal((3, len(times))) + np.outer([0.4, 1, 0.8], wave)
    events = [(onset, 2, "flash") for onset in onsets]
    result = analyse(make_run(eeg, ar1(rng, (200, 60), 0.5), SFREQ, events=events))
    assert result.findings[0].startswith("No response at 10 Hz")


def test_each_task_is_judged_by_itself():
    rest = simulated(6, size=0)
    tasks = {
        "a": [simulated(4)],
        "still": [simulated(5, size=0)],
        "rest": [replace(rest, events=rest.events[:1].assign(trial_type="eyes closed"))],
    }
    results = participant.analyse(tasks, context(conditions="flicker"))
    assert frame(results["a"], "metrics")["response"].item()
    assert "in this task, though in another" in results["still"].findings[0]
    assert frame(results["rest"], "metrics")["trials"].item() == 0


def test_one_filter_serves_all_tasks():
    rest = simulated(6)
    tasks = {
        "a": [simulated(4)],
        "b": [simulated(5)],
        "rest": [replace(rest, events=rest.events[:0])],
    }
    results = participant.analyse(tasks, context())
    weights = [frame(result, "components")["weight"] for result in results.values()]
    assert weights[0].equals(weights[1]) and weights[0].equals(weights[2])
    assert not weights[0].equals(frame(analyse(simulated(4)), "components")["weight"])
    assert [frame(each, "metrics")["trials"].item() for each in results.values()] == [30, 30, 0]


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"n_trials": 4}, {}, "too few trials: 4 of 4"),
        (
            {"step": 5.4},
            {},
            r"baseline \(-1 to 0 s\) overlaps the previous stimulus.*fss\.baseline",
        ),
        ({"duration": 0}, {}, r"no duration.*fss\.response_window"),
        ({}, {"conditions": "flickr"}, "fss.conditions names 'flickr'.*Did you mean 'flicker'"),
    ],
)
def test_unusable_trials_get_a_clear_message(changes, options, words):
    with pytest.raises(DataError, match=words):
        analyse(simulated(0, **changes), **options)


@pytest.mark.parametrize(
    ("setting", "code", "words"),
    [
        ("fss.frequency=10", 65, "no events for the task a"),
        ("fss.frequency=80", 64, "outside the 0.5 to 70 Hz"),
        ("fss.frequency=45", 64, "outside the 0.5 to 40 Hz"),
        ("fss.lag=3", 64, "needs the stimulation frequency"),
    ],
)
def test_the_command_names_what_is_missing(dataset, tmp_path, capsys, setting, code, words):
    dataset.eeg(), dataset.bold()
    if "45" in setting:
        dataset.events("func", [(5 + 11 * n, 5, "go") for n in range(9)])
    assert (
        app(dataset.root, tmp_path / "out", "participant", "--method", "fss", "--set", setting)
        == code
    )
    assert words in capsys.readouterr().err


def test_tasks_are_joined_and_compared_through_the_command(dataset, tmp_path):
    for stem in ("sub-01_task-a", "sub-01_task-b"):
        dataset.eeg(stem), dataset.bold(stem)
        dataset.events("func", [(5 + 11 * n, 5, "go") for n in range(9)], stem)
    for level in ("participant", "group"):
        assert (
            app(
                dataset.root,
                tmp_path / "out",
                level,
                "--method",
                "fss",
                "--set",
                "fss.frequency=10",
            )
            == 0
        )
    first, second = (path.read_text() for path in tmp_path.rglob("*fss_components.tsv"))
    assert first == second
    assert len(list(tmp_path.glob("out/group/task-a+b_*contrast-taskOverlap*.nii.gz"))) == 1


def test_the_overlap_test_is_the_binomial_one():
    """The paper's five of ten has p = 6.4e-5, which does not survive 50,000 voxels."""
    significant = np.zeros((10, 50_000), dtype=bool)
    for voxel in range(11):
        significant[:voxel, voxel] = True
    test, _ = overlap_test(significant, 0.05)
    np.testing.assert_allclose(test.p[:11], stats.binom.sf(np.arange(11) - 1, 10, 0.05))
    assert test.p[5] == pytest.approx(6.4e-5, rel=0.01)
    assert np.flatnonzero(test.p_fwe <= 0.05)[0] == 7


def test_the_overlap_test_uses_each_participants_real_rate(rng):
    significant = rng.random((6, 200_000)) < np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.6])[:, None]
    test, _ = overlap_test(significant, 0.05)
    for number in (3, 4, 5):
        assert test.p[test.statistic == number][0] == pytest.approx(
            (test.statistic >= number).mean(), rel=0.1
        )


@pytest.mark.parametrize("coupling", [0, 1])
def test_the_group_finds_each_tasks_patch_and_their_overlap(coupling):
    patches = {"a": PATCH, "b": np.roll(PATCH, 3)}
    results = [
        participant.analyse(
            {
                task: [simulated(20 + 2 * n + i, coupling, patch=patches[task])]
                for i, task in enumerate("ab")
            },
            context(),
        )
        for n in range(7)
    ]
    stored = {
        task: [InMemory(str(n), each[task]) for n, each in enumerate(results)] for task in "ab"
    }
    made = group.analyse(stored, context())
    for task, patch in patches.items():
        np.testing.assert_array_equal(found(made[task], "overlap"), patch & bool(coupling))
        assert (found(made[task], "eeg")[patch] == bool(coupling)).all()
        assert found(made[task], "eeg")[~patch].sum() <= 1  # each map may err one time in twenty
        mean = np.mean([values(each[task], "eeg", "r") for each in results], axis=0)
        np.testing.assert_allclose(values(made[task], "eeg", "r"), mean, atol=1e-6)
    expected = coupling * (patches["a"].astype(int) + patches["b"])
    np.testing.assert_array_equal(values(made["a+b"], "taskOverlap", "effect"), expected)
    assert frame(made["a+b"], "metrics")["shared_voxels"].item() == 3 * coupling
