"""Both stages, on runs in memory and through the command."""

import json
from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor
from scipy.ndimage import gaussian_filter1d

from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.npls import group, participant
from eegfmri_app.methods.npls.matching import match
from eegfmri_app.methods.npls.parafac import explore
from eegfmri_app.methods.npls.settings import NplsSettings
from eegfmri_app.methods.npls.tensor import build_tensor, peak_frequency
from eegfmri_app.methods.pooling import mean_correlation_test
from eegfmri_app.simulate.paradigms import OCCIPITAL, THALAMUS
from eegfmri_app.stats.group import sign_patterns
from eegfmri_app.stats.linear import unit_residuals
from tests.builders import app, ar1, make_run, table
from tests.glm.test_study import assert_only_in, truth
from tests.results import InMemory, found, frame, values

pytestmark = pytest.mark.usefixtures("no_pictures")
PATCH = np.arange(80) < 8


def simulated(seed, coupling=1.0, task=0.0, alpha=10):
    """Alpha and theta that wax and wane; the patch falls with alpha. A task may move both."""
    rng, times = np.random.default_rng(seed), np.arange(50 * 310) / 50
    gains = np.exp(8 * gaussian_filter1d(rng.standard_normal((2, len(times))), 100))
    blocks = np.cumsum(rng.uniform(24, 32, 10)) - 14
    on = (np.abs(times[:, None] - blocks - 6) < 6).any(axis=1)
    waves = gains * np.sin(2 * np.pi * np.outer([alpha, 5], times)) * (1 + task * on)
    eeg = np.array([[0, 0, 0.2, 1, 2], [2, 1, 0, 0, 0]]).T @ waves
    drive = coupling * np.log(gains[0, ::50]) + task * on[::50]
    response = compute_regressor(
        [times[::50], np.ones(310), drive], "spm", 5 + 2 * np.arange(150.0)
    )[0]
    bold = ar1(rng, (150, 80), 0.5) + 0.5 * ar1(rng, (150, 1), 0.8) - 4 * response * PATCH
    events = [(onset, 12.0, "block") for onset in blocks] if task else []
    return make_run(eeg + rng.standard_normal(eeg.shape), bold, 50, events=events)


def context(**options):
    settings = NplsSettings(**{"sources": False, "step": 1, "jackknife_block": 75} | options)
    return Context(settings, InferenceSettings(permutations=149))


@pytest.mark.parametrize("options", [{}, {"bipolar": ["O1-Oz", "Oz-O2", "Pz-O1", "C4-Pz"]}])
def test_only_the_coupled_rhythm_is_found_with_its_sign(options):
    result = participant.analyse([simulated(0)], context(atoms=2, **options))
    (alpha,) = frame(result, "metrics").query("p <= 0.05").itertuples()
    assert alpha.peak_hz == 10 and alpha.r_held_out > 0.5
    np.testing.assert_array_equal(found(result, alpha.atom), PATCH)
    for stat in ("r", "effect", "t"):
        assert (values(result, alpha.atom, stat)[PATCH] < 0).all()
    assert f"BOLD follows atom {alpha.atom[-1]} (10 Hz)" in result.findings[0]


@pytest.mark.parametrize("task", [0, 1])
def test_without_coupling_it_finds_nothing(task):
    results = [
        participant.analyse([simulated(seed, 0, task)], context(atoms=2)) for seed in range(20)
    ]
    p, held_out, in_sample = (
        np.concatenate([frame(each, "metrics")[name] for each in results])
        for name in ("p", "r_held_out", "r_in_sample")
    )
    assert (p <= 0.05).sum() <= 4 and abs(held_out.mean()) < 0.1 < 0.4 < in_sample.mean()
    for each in results:
        for atom in frame(each, "metrics").itertuples():
            best = values(each, atom.atom, "pfwe").min()
            assert best >= max(atom.p, atom.p_voxel)
        assert "149 draws of the spectra by circular shifts" in each.methods[2]


def test_an_uncoupled_rhythm_does_not_borrow_from_a_coupled_one():
    tables = [
        frame(participant.analyse([simulated(seed)], context(atoms=2)), "metrics")
        for seed in range(30)
    ]
    peaks = [peak for each in tables for peak in each.query("p <= 0.05")["peak_hz"]]
    assert peaks.count(10) >= 28 and len(peaks) - peaks.count(10) <= 3


def test_a_task_that_scales_power_does_not_scale_its_variance():
    def spread(task):
        run = replace(simulated(0, task=task), events=simulated(0, task=1).events)
        tensor = build_tensor([run], context().options, InferenceSettings())
        alpha = tensor.values[:, -1, tensor.frequencies == 10]
        return unit_residuals(alpha, tensor.design.covariates(True))[:, 0]

    assert spread(0) @ spread(2) > 0.9


def test_an_unmarked_artifact_is_interpolated_and_makes_no_atom():
    run = simulated(1)
    data = run.eeg.data.copy()
    data[2, 5020:5080] += 300 * np.random.default_rng(0).standard_normal(60)
    spoiled = replace(run, eeg=replace(run.eeg, data=data))
    result = participant.analyse([spoiled], context())
    assert "and 1 with a leverage" in result.methods[0]
    assert set(result.facts["parafac_peaks"]) == {5, 10}


def test_the_papers_options_run_on_two_runs_with_a_warning():
    runs = [simulated(2), replace(simulated(3), name="run-2")]
    options = {"atoms": 2, "test": "bootstrap", "scale_bold": False, "scaling": "none"}
    result = participant.analyse(runs, context(**options))
    assert any("cannot be trusted" in text for text in result.warnings)
    assert frame(result, "metrics").query("peak_hz == 10")["p"].item() < 0.05


def test_too_few_channels_are_refused_or_not_imaged():
    with pytest.raises(DataError, match="needs 3 channels"):
        participant.analyse([simulated(0)], context(bipolar=["O1-O2"]))
    result = participant.analyse([simulated(0)], context(sources=True))
    assert "No sources were imaged" in result.warnings[0]


def test_no_set_holds_two_atoms_of_one_recording():
    similarity = np.full((4, 4), 0.9) - 0.5 * np.eye(4)[::-1]
    assert match(similarity, [0, 0, 1, 1]) == [[0, 2], [1, 3]]


@pytest.mark.parametrize("coupling", [0, 1])
def test_the_group_matches_rhythms_that_differ_in_frequency(coupling):
    results = [
        InMemory(
            str(n), participant.analyse([simulated(n, coupling, alpha=9 + n % 3)], context(atoms=2))
        )
        for n in range(7)
    ]
    made = group.analyse(results, context())
    assert frame(made, "metrics")[["peak_hz", "participants"]].values.tolist() == [[5, 7], [10, 7]]
    assert (found(made, "atom2")[PATCH] == bool(coupling)).all() and not found(made, "atom1").any()
    if coupling:
        assert made.findings[-1] == "The threshold holds for all 2 maps together."
        own = np.array([each.array("r") for each in results])
        theta = [np.argmin(each.facts["peaks"]) for each in results]
        alone, _ = mean_correlation_test(own[range(7), theta], sign_patterns(7, 149, None))
        assert values(made, "atom1", "pfwe").min() > alone.p_fwe.min()


def test_real_rest_has_a_posterior_alpha_atom(reference):
    raw = mne.io.read_raw(reference / "data/rest_eeg/Subject00_1.edf", verbose="error")
    names = [name.removeprefix("EEG ") for name in raw.ch_names[:19]]
    run = make_run(raw.get_data()[:19], np.eye(86), 500.0, channels=tuple(names))
    tensor = build_tensor([run], NplsSettings(), InferenceSettings())
    models, number = explore(tensor.values - tensor.values.mean(axis=0))
    largest = models[number - 1]
    assert abs(peak_frequency(largest.spectral[:, 0], tensor.scale, tensor.frequencies) - 10.5) <= 1
    assert names[largest.spatial[:, 0].argmax()] in ("O1", "O2", "P3", "Pz", "P4", "T5", "T6")


def test_a_simulated_rest_study(tmp_path):
    small = ("--participants", 2, "--voxel-size", 8, "--no-artifacts")
    assert app("simulate", tmp_path / "bids", "--tasks", "rest", *small) == 0
    for level in ("participant", "group"):
        assert (
            app(tmp_path / "bids", tmp_path / "out", level, "--method", "npls", "--nprocs", 1) == 0
        )
    planted = json.loads((tmp_path / "bids/derivatives/truth/truth.json").read_text())
    for who, traits in planted["participants"].items():
        folder, rhythms = tmp_path / "out" / who, [6, traits["alpha_hz"], 38]
        metrics = table(folder, "metrics", "npls")
        peaks = table(folder, "metrics", "npls").query("congruence > 0.95")["peak_hz"].to_numpy()
        assert (np.abs(peaks[:, None] - rhythms).min(axis=0) <= 1).all()
        (alpha,) = metrics.query("p <= 0.05").itertuples()
        assert abs(alpha.peak_hz - traits["alpha_hz"]) <= 1

        def image(contrast, stat, folder=folder):
            return nib.load(next(folder.rglob(f"*contrast-{contrast}_stat-{stat}_*.nii.gz")))

        signs = np.sign(image(alpha.atom, "effect").get_fdata()) * (
            image(alpha.atom, "pfwe").get_fdata() <= 0.05
        )
        assert_only_in(signs < 0, truth(tmp_path, "alphaNegative"))
        assert_only_in(signs > 0, truth(tmp_path, "alphaPositive"))
        source = image(f"{alpha.atom}Source", "effect")
        power = source.get_fdata()
        places = nib.affines.apply_affine(source.affine, np.argwhere(power >= 0))
        assert np.linalg.norm(places[power.argmax()] - OCCIPITAL.centre) < 25
        assert power.ravel()[np.linalg.norm(places - THALAMUS.centre, axis=1) < 16].max() < 0.1
    assert len(table(tmp_path / "out/group", "metrics", "npls")) >= 3
