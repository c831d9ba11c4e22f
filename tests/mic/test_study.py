"""Through the command, and on real recordings."""

from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.mic import participant
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.stats.linear import orthonormal_basis
from tests.builders import app, make_run, statmap, table
from tests.glm.test_study import truth
from tests.results import frame

pytestmark = pytest.mark.usefixtures("no_pictures")


def analyse(runs, **options):
    settings = MicSettings(**{"permutations": 199} | options)
    return participant.analyse(runs, Context(settings, InferenceSettings(), name="sub-01_task-a"))


@pytest.mark.parametrize("coupled", [True, False])
def test_a_u_shaped_coupling_is_level_1_and_no_coupling_gives_none(tmp_path, coupled):
    study = (
        "--tasks",
        "curved",
        "--voxel-size",
        8,
        "--no-artifacts",
        *["--no-coupling"] * (not coupled),
    )
    assert app("simulate", tmp_path / "bids", *study) == 0
    for level in ("participant", "group"):
        assert (
            app(tmp_path / "bids", tmp_path / "out", level, "--method", "mic", "--nprocs", 1) == 0
        )
    first = table(tmp_path / "out/group", "metrics", "mic").query("level == 1")
    assert len(first) == coupled
    for pair in first.itertuples():
        z = statmap(tmp_path / "out/group", f"ic{pair.fmri_component}", "z", "mic")
        assert truth(tmp_path, "trialCoupled").flat[z.argmax()] and pair.pearson_q > 0.05
        components = table(tmp_path / "out/group", "components", "mic").query("modality == 'eeg'")
        assert abs(components["peak_ms"].iloc[pair.eeg_component - 1] - 400) < 40
        assert statmap(tmp_path / "out/group", f"eeg{pair.eeg_component}", "r", "mic").any()


def noise(rng, kinds=("go",), n_trials=40, **changes):
    events = [(10 + 7.0 * n, 0, kinds[n % len(kinds)]) for n in range(n_trials)]
    return make_run(
        rng.laplace(size=(6, 31000)), rng.laplace(size=(150, 200)), events=events, **changes
    )


def test_rejected_trials_leave_both_sides(rng):
    bad, censored = np.arange(31000) == 3120, np.arange(150) == 40
    result = analyse([noise(rng, bad=bad, censored=censored)])
    assert set(range(1, 41)) - set(frame(result, "timeseries")["trial"]) == {4, 11}
    assert any("no spatial match" in text for text in result.warnings)


@pytest.mark.parametrize("shared", ["run", "habituation", "duration"])
def test_what_both_modalities_share_anyway_is_no_match(rng, shared):
    def run(number):
        onsets, times = 10 + 7.0 * np.arange(40), np.arange(31000) / 100
        durations = rng.uniform(0.5, 3, 40) if shared == "duration" else np.ones(40)
        common = {
            "run": 1 + number,
            "habituation": 1 + 4 * np.exp(-onsets / 60),
            "duration": durations,
        }[shared]
        sizes = common + 0.2 * rng.standard_normal((2, 40))
        erp = np.exp(-(((times[:, None] - onsets - 0.4) / 0.1) ** 2)) @ sizes[0]
        course = stats.gamma.pdf(5 + 2 * np.arange(150)[:, None] - onsets, 6) @ sizes[1]
        bold = np.outer(course, np.arange(200) < 20) + 0.02 * rng.standard_normal((150, 200))
        eeg = np.outer([1, 0, -1], erp) + 0.02 * rng.standard_normal((3, 31000))
        return make_run(
            eeg,
            bold,
            events=[(t, d, "go") for t, d in zip(onsets, durations, strict=True)],
            name=f"run-{number}",
        )

    runs, options = (
        list(map(run, range(3))),
        {"eeg_components": 1, "fmri_components": 1, "exclude_artifacts": False},
    )
    q = [
        frame(analyse(runs, detrend=on, confirm=on, **options), "metrics")["q"].item()
        for on in (False, True)
    ]
    assert q[0] <= 0.005 and q[1] > 0.01


def test_components_are_left_out_by_number_for_whom_they_are_named(rng):
    options = {"eeg_components": 3, "fmri_components": 3, "exclude_artifacts": False}
    result = analyse(
        [noise(rng)],
        exclude_eeg={"sub-01_task-a": [2], "sub-01_task-b": [3], "group_task-a": [1]},
        **options,
    )
    assert set(frame(result, "metrics")["eeg_component"]) == {1, 3}
    with pytest.raises(DataError, match="names 7, but there are 3"):
        analyse([noise(rng)], exclude_fmri={"sub-01_task-a": 7}, **options)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"kinds": ("go", "stop")}, {}, r"has go and stop.*mic\.condition"),
        ({}, {"condition": "goo"}, "Did you mean 'go'"),
        ({"n_trials": 0}, {}, "Add an events.tsv"),
        ({"n_trials": 12}, {}, "12 of 12 trials"),
    ],
)
def test_unusable_trials_get_a_clear_message(rng, changes, options, words):
    with pytest.raises(DataError, match=words):
        analyse([noise(rng, **changes)], **options)


def test_one_real_component_carries_the_p3(reference, rng):
    raw = mne.io.read_raw(reference / "data/erp/eeglab_data.set", preload=True, verbose="error")
    names = pd.read_csv(reference / "data/erp/eeglab_chan32.locs", sep=r"\s+", header=None)[
        3
    ].str.strip(".")
    scalp = ~names.str.contains("EOG").to_numpy()
    squares = [
        (each["onset"], 0, "square") for each in raw.annotations if each["description"] == "square"
    ]
    eeg, channels = raw.filter(0.5, None, verbose="error").get_data()[scalp], tuple(names[scalp])
    result = analyse(
        [
            make_run(
                eeg, rng.laplace(size=(118, 200)), 128.0, start=0, events=squares, channels=channels
            )
        ]
    )
    signatures = frame(result, "signatures").set_index(["mode", "label"])
    window = np.abs(result.arrays["latencies"] - 0.4) <= 0.1
    epochs = result.arrays["epochs"] - result.arrays["epochs"].mean(axis=1, keepdims=True)
    erp = epochs.mean(axis=0)[:, window] / epochs.std()
    parts = [
        np.outer(own["channel"] - own["channel"].mean(), own["latency"][window])
        for _, own in signatures.items()
    ]
    explained = [1 - ((erp - part) ** 2).sum() / (erp**2).sum() for part in parts]
    best = frame(result, "components").iloc[np.argmax(explained)]
    assert max(explained) > 0.5 and 330 < best["peak_ms"] < 500 and best["kept"]
    assert best["peak"] in ("Cz", "CP1", "CP2", "Pz")


def test_one_real_component_follows_the_task(reference, rng):
    runs, mask = [], nib.load(reference / "data/haxby/mask.nii.gz")
    grid = Grid(mask.get_fdata() > 0, mask.affine, "native")
    for number in range(1, 7):
        folder = reference / f"data/haxby/run{number:02d}"
        blocks = pd.read_csv(folder / "bold_events.tsv", sep="\t")
        events = [(4 + each.onset, each.duration, "pictures") for each in blocks.itertuples()]
        bold = nib.load(folder / "bold_1slice.nii.gz").get_fdata()[grid.mask].T
        drift = orthonormal_basis(np.vander(np.linspace(-1, 1, 121), 4))
        run = make_run(
            rng.laplace(size=(6, 31000)), bold, tr=2.5, events=events, name=f"run-{number}"
        )
        runs.append(replace(run, grid=grid, nuisance=drift))
    components = frame(analyse(runs), "components").query("modality == 'fmri'")
    assert components["task_share"].iloc[0] > 0.4 > 0.1 > components["task_share"].median()
    assert components["kept"].iloc[0]
