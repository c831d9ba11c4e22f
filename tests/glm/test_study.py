"""Simulated studies through the command line."""

import numpy as np
import pytest
from scipy.ndimage import binary_dilation

from tests import builders
from tests.app.test_study import truth
from tests.builders import app, statmap, table

pytestmark = [pytest.mark.xdist_group("glm"), pytest.mark.usefixtures("no_pictures")]
SMALL = ("--voxel-size", 8, "--no-artifacts")
QUICK = ("--method", "glm", "--nprocs", 1, "--set", "eeg.ica=false")


def significant(folder, contrast, sign):
    z, p = (statmap(folder, contrast, stat, "glm") for stat in ("z", "pfwe"))
    return (p <= 0.05) & (sign * z > 0)


def assert_only_in(found, region, share=0.5):
    assert found[region].mean() > share
    assert not found[~binary_dilation(region, iterations=2)].any()


def test_alpha_is_negative_in_occipital_cortex_and_positive_in_the_thalamus(tmp_path):
    assert app("simulate", tmp_path / "bids", "--tasks", "rest", "--participants", 7, *SMALL) == 0
    assert app(tmp_path / "bids", tmp_path / "out", "participant", *QUICK) == 0
    rows = [(f"sub-0{n}", "ab"[n % 2], "n/a" if n == 7 else 20 + n * n) for n in range(1, 8)]
    builders.write_table(
        tmp_path / "bids/participants.tsv", rows, ("participant_id", "Group", "age")
    )
    model = ("--set", "glm.group_effect=group", "glm.group_covariates=age")
    assert app(tmp_path / "bids", tmp_path / "out", "group", *model) == 0
    for who in ("sub-01", "sub-05", "group"):
        assert_only_in(
            significant(tmp_path / "out" / who, "alpha", -1), truth(tmp_path, "alphaNegative")
        )
        assert_only_in(
            significant(tmp_path / "out" / who, "alpha", 1), truth(tmp_path, "alphaPositive")
        )
    metrics = table(tmp_path / "out/sub-01", "metrics", "glm")
    assert metrics["regressor"].tolist() == ["delta", "theta", "alpha", "beta", "gamma"]
    assert (metrics["vif"] >= 1).all()

    effects = np.array(
        [statmap(tmp_path / f"out/sub-0{n}", "alpha", "effect", "glm") for n in range(1, 7)]
    )
    design = [(n % 2, 20 + n * n, 1) for n in range(1, 7)]
    slope = np.linalg.lstsq(design, effects.reshape(6, -1))[0][0]
    ours = statmap(tmp_path / "out/group", "alphaByGroup", "effect", "glm")
    np.testing.assert_allclose(ours.ravel(), slope, atol=1e-4)
    page = (tmp_path / "out/group.html").read_text()
    assert "b (n = 3) minus a (n = 3)" in page and "for lack of a value: sub-07" in page


@pytest.mark.parametrize("hrf", ["canonical", "derivatives", "lags"])
def test_spikes_are_localised(tmp_path, hrf):
    assert app("simulate", tmp_path / "bids", "--tasks", "spikes", "--participants", 1, *SMALL) == 0
    assert (
        app(
            tmp_path / "bids",
            tmp_path / "out",
            "participant",
            *QUICK,
            "glm.events=spike",
            f"glm.hrf={hrf}",
        )
        == 0
    )
    assert_only_in(significant(tmp_path / "out", "spike", 1), truth(tmp_path, "spikes"))


@pytest.mark.parametrize("coupling", [0, 1])
def test_trial_amplitudes_are_localised_and_the_stimulus_alone_is_not(tmp_path, coupling):
    study = ("--tasks", "oddball", "--participants", 1, "--runs", 2, "--coupling", coupling)
    assert app("simulate", tmp_path / "bids", *study, *SMALL) == 0
    erp = ("glm.erp=[amplitude, latency]", "glm.modulated=target")
    assert app(tmp_path / "bids", tmp_path / "out", "participant", *QUICK, *erp) == 0
    found = statmap(tmp_path / "out", "amplitude", "pfwe", "glm") <= 0.05
    assert not found[truth(tmp_path, "stimulusOnly")].any()
    if coupling:
        assert_only_in(
            significant(tmp_path / "out", "amplitude", 1), truth(tmp_path, "trialCoupled")
        )
    else:
        assert not found.any()


def test_a_users_own_columns_are_regressors(dataset, tmp_path, rng, capsys):
    from nilearn.glm.first_level import compute_regressor

    pupil, onsets, speed = (
        rng.standard_normal(150),
        5 + 9.3 * np.arange(30),
        rng.standard_normal(30),
    )
    bold, times = 1000 + rng.standard_normal((5, 5, 4, 150)), 2 * np.arange(150.0) + 1
    bold[0] -= 9 * compute_regressor([times - 1, np.full(150, 2), pupil], "spm", times)[0][:, 0]
    bold[4] += 19 * compute_regressor([onsets, np.ones(30), speed], "spm", times)[0][:, 0]
    dataset.eeg(markers=builders.volume_markers(10, 150), seconds=320), dataset.bold(data=bold)
    columns = ("onset", "duration", "trial_type", "Response Time")
    builders.write_table(
        dataset.path("sub-01_task-a", "func", "events.tsv"),
        zip(onsets, [1] * 30, ["go"] * 30, speed, strict=True),
        columns,
    )
    path = builders.write_table(dataset.root / "derivatives/01.tsv", pupil[:, None], ["Pupil (mm)"])
    own = (
        "glm.columns=Pupil (mm)",
        "glm.columns_file=derivatives/{subject}.tsv",
        "bold.smoothing=0",
    )
    command = (
        dataset.root,
        tmp_path / "out",
        "participant",
        *QUICK,
        *own,
        "glm.modulators=Response Time",
    )
    assert app(*command) == 0
    assert set(np.nonzero(significant(tmp_path / "out", "Pupilmm", -1))[0]) == {0}
    assert set(np.nonzero(significant(tmp_path / "out", "ResponseTime", 1))[0]) == {4}
    builders.write_table(path, pupil[1:, None], ["Pupil (mm)"])
    assert app(*command) == 65
    assert "149 rows, but the BOLD has 150 volumes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "code", "words"),
    [
        (["glm.events=spike"], 65, "glm.events names 'spike'"),
        (["glm.erp=amplitude"], 65, "has 0 usable trials"),
        (["glm.modulators=rt"], 65, "no such column"),
        (["glm.power={high: [60, 90]}"], 64, "glm.power.high (60 to 90 Hz) lies outside"),
        (["glm.power={a: [8, 12], b: [8, 12]}"], 65, "explain it wholly"),
        (["glm.power_channels={alpha: [Oy]}"], 65, "glm.power_channels names 'Oy'"),
    ],
)
def test_regressors_that_cannot_be_made_are_named(dataset, tmp_path, capsys, settings, code, words):
    dataset.eeg(), dataset.bold()
    assert app(dataset.root, tmp_path / "out", "participant", *QUICK, *settings) == code
    assert words in capsys.readouterr().err
