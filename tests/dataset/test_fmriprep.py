"""fMRIPrep's output of every age, and links that lead nowhere."""

import shutil

import numpy as np
import pytest

from eegfmri_app.dataset.pairing import label
from eegfmri_app.errors import DataError, MissingInputError
from tests.builders import MOTION, SPACE, write, write_nifti, write_table
from tests.dataset.looking import look, pairing, pairs, warned

STEM, FMRIPREP = "sub-01_task-a", "derivatives/fmriprep"
OLD_MOTION = ["X", "Y", "Z", "RotX", "RotY", "RotZ"]
JERKY = np.random.default_rng(0).normal(0, 1e-4, (60, 6))
JERKY[20:, 0] += 1
JERKY[40:, 3] += 0.02


@pytest.fixture
def study(dataset):
    dataset.eeg(), dataset.bold()
    return dataset


def made(dataset, ending):
    return dataset.path(STEM, "func", ending, FMRIPREP)


def confounds(dataset, ending="desc-confounds_timeseries.tsv", **columns):
    return write_table(made(dataset, ending), np.column_stack(list(columns.values())), columns)


def chosen(dataset, *settings, **selection):
    found = pairing(dataset, *settings, **selection)
    if found.problems:
        raise found.problems[0]
    return found.pairs[0].bold


def censored(found):
    return np.flatnonzero(found.confounds.censored).tolist()


def only_images(dataset, *endings):
    image = made(dataset, f"space-{SPACE}_desc-preproc_bold.nii.gz")
    content = image.read_bytes()
    image.unlink()
    for ending in endings:
        made(dataset, ending).write_bytes(content)


def test_the_names_and_columns_of_version_1_1(study, rng):
    old = f"bold_space-{SPACE}_"
    only_images(study, f"{old}preproc.nii.gz", f"{old}variant-smoothAROMAnonaggr_preproc.nii.gz")
    made(study, f"space-{SPACE}_desc-brain_mask.nii.gz").rename(
        made(study, f"{old}brainmask.nii.gz")
    )
    made(study, "desc-confounds_timeseries.tsv").unlink()
    names = ["WhiteMatter", "CSF", "GlobalSignal", *(f"aCompCor0{n}" for n in range(6))]
    signals = rng.normal(size=(9, 60))
    confounds(
        study,
        "bold_confounds.tsv",
        **dict(zip([*OLD_MOTION, *names], [*JERKY.T, *signals], strict=True)),
        FramewiseDisplacement=np.r_[np.nan, np.where(np.arange(1, 60) == 7, 0.9, 0.1)],
        NonSteadyStateOutlier00=np.arange(60) == 0,
    )
    found = look(study)
    assert (found.pair.bold.image, found.pair.bold.mask, found.pair.bold.space) == (
        made(study, f"{old}preproc.nii.gz"),
        made(study, f"{old}brainmask.nii.gz"),
        SPACE,
    )
    expected = np.vstack([JERKY.T, signals[:8]])
    expected -= expected.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found.confounds.regressors, expected[:8], atol=1e-12)
    assert censored(found) == [0, 7] and not found.warnings and not pairing(study).findings
    others = look(study, "bold.confounds=[global, acompcor]").confounds.regressors
    np.testing.assert_allclose(others, expected[8:], atol=1e-12)
    assert "variant" in chosen(study, "bold.desc=smoothAROMAnonaggr").image.name


def test_one_participant_of_version_1_1_keeps_the_others_from_raw_bold(study):
    shutil.rmtree(study.root / FMRIPREP)
    assert chosen(study).made_by is None
    write(study.path("sub-02_task-a", "func", "bold_space-T1w_preproc.nii.gz", FMRIPREP), "")
    with pytest.raises(MissingInputError, match="No preprocessed BOLD"):
        chosen(study)


def test_the_layout_of_version_20_1(study, tmp_path):
    new, old = (made(study, f"desc-confounds_{end}.tsv") for end in ("timeseries", "regressors"))
    shutil.copy(new, old)
    assert chosen(study).confounds == new
    new.unlink()
    about = {"PipelineDescription": {"Name": "fMRIPrep", "Version": "20.1.1"}}
    write(study.root / FMRIPREP / "dataset_description.json", about)
    (study.root / "derivatives").rename(tmp_path / "given")
    files = chosen(study, derivatives=[tmp_path / "given"])
    assert (files.confounds.name, files.made_by) == (old.name, "fMRIPrep 20.1.1")


def test_a_second_folder_of_output_is_named(study):
    shutil.copytree(study.root / FMRIPREP, study.root / "derivatives/fmriprep-24")
    (note,) = pairing(study).findings
    assert "from derivatives/fmriprep, and not from derivatives/fmriprep-24" in note


def test_acompcor_is_of_the_combined_mask(study, rng):
    masks = ["CSF"] * 8 + ["WM"] * 90 + ["combined"] * 7
    columns = {f"a_comp_cor_{n:02d}": rng.normal(size=60) for n in range(len(masks))}
    motion = dict(zip(MOTION, JERKY.T, strict=True))
    sidecar = confounds(study, **dict(sorted(columns.items())), **motion).with_suffix(".json")
    assert warned(look(study, "bold.confounds=acompcor"), "no sidecar that gives the Mask")

    write(sidecar, {name: {"Mask": mask} for name, mask in zip(columns, masks, strict=True)})
    found = look(study, "bold.confounds=acompcor")
    expected = [values - values.mean() for values in list(columns.values())[98:103]]
    np.testing.assert_allclose(found.confounds.regressors, expected, atol=1e-12)
    assert "CSF mask (a_comp_cor_98, " in found.confounds.described[0] and not found.warnings

    write(sidecar, {name: {"Mask": "CSF"} for name in columns})
    with pytest.raises(DataError, match=r"none of the combined mask.*bold\.confound_columns"):
        look(study, "bold.confounds=acompcor")
    assert len(look(study, "bold.confound_columns=a_comp_cor_00").confounds.regressors) == 7


@pytest.mark.parametrize("displacement", [np.nan, 0, np.where(np.arange(60) < 15, 0.1, np.nan)])
def test_a_missing_displacement_is_computed(study, displacement):
    motion = dict(zip(MOTION, JERKY.T, strict=True))
    confounds(study, **motion, framewise_displacement=np.zeros(60) + displacement)
    found = look(study)
    assert censored(found) == [20, 40] and warned(found, "computed from the motion parameters")
    assert found.confounds.displacement[[20, 40]] == pytest.approx(1, abs=0.06)


def test_volumes_of_unknown_motion_are_censored(study):
    confounds(study, framewise_displacement=np.r_[np.nan, 0.1, 0.8, np.nan, np.full(56, 0.1)])
    found = look(study, "bold.confounds=none")
    assert censored(found) == [2, 3] and warned(found, "on line 5")


@pytest.mark.parametrize("names", [["framewise_displacement"], MOTION, ["other"]])
@pytest.mark.parametrize("value", [np.nan, 0])
def test_a_table_without_motion_says_that_nothing_is_censored(study, names, value):
    confounds(study, csf=np.arange(60), **dict.fromkeys(names, np.full(60, value)))
    found = look(study, "bold.confounds=none")
    assert warned(found, "no volume was censored") and found.confounds.displacement is None
    assert not look(study, "bold.confounds=none", "bold.max_displacement=null").warnings


@pytest.fixture
def echoes(study):
    for raw in list(study.root.glob("sub-01/func/*")):
        for echo in (1, 2, 3):
            shutil.copy(raw, str(raw).replace("_bold", f"_echo-{echo}_part-mag_bold"))
        raw.unlink()
    for echo in (1, 2, 3):
        write_nifti(made(study, f"echo-{echo}_desc-preproc_bold.nii.gz"), np.ones((2, 2, 2, 60)), 2)
    return study


@pytest.mark.parametrize(
    "wanted", [{}, {"echo": [1, 2, 3]}, {"echo": [None]}, {"echo": ["*"]}, {"part": ["mag"]}]
)
def test_combined_echoes_are_preferred(echoes, wanted):
    files = chosen(echoes, filters={"bold": wanted})
    assert files.image == made(echoes, f"space-{SPACE}_desc-preproc_bold.nii.gz")
    assert files.mask and files.confounds and "echo-2" in files.sidecars[0].name
    assert not pairing(echoes).findings


def test_single_echoes_need_a_choice(echoes):
    second = {"bold": {"echo": [2]}}
    assert "echo-2" in chosen(echoes, filters=second).image.name
    only_images(echoes)
    with pytest.raises(DataError, match='"echo": 2'):
        chosen(echoes)
    assert "Echoes are not combined" in pairing(echoes, filters=second).findings[0]


def test_a_pattern_for_combined_echoes_takes_the_raw_runs_labels(echoes):
    write_nifti(echoes.root / "derivatives/tedana/01/optcom.nii", np.ones((2, 2, 2, 60)), 2)
    files = chosen(echoes, "bold.pattern=derivatives/tedana/{subject}/optcom.nii")
    assert (label(files.entities), files.image.name) == (STEM, "optcom.nii")


def test_a_cohort_is_part_of_the_space(study):
    spaces = [f"MNIPediatricAsym_cohort-{cohort}" for cohort in (2, 6)]
    kinds = ("preproc_bold", "brain_mask")
    only_images(study, *(f"space-{s}_res-2_desc-{kind}.nii.gz" for s in spaces for kind in kinds))
    with pytest.raises(DataError, match=r"bold\.space: MNIPediatricAsym\+2"):
        chosen(study)
    assert chosen(study, "bold.space=MNIPediatricAsym+2").space == spaces[0]
    for files in (
        chosen(study, "bold.space=MNIPediatricAsym+6"),
        chosen(study, "bold.space=MNIPediatricAsym", filters={"bold": {"cohort": [6]}}),
    ):
        assert files.space == spaces[1] and spaces[1] in files.image.name
        assert spaces[1] in files.mask.name


@pytest.mark.parametrize(
    "name",
    [
        "derivatives",
        FMRIPREP,
        f"{FMRIPREP}/sub-01",
        f"{FMRIPREP}/sub-01/ses-1",
        f"{FMRIPREP}/sub-01/ses-1/func",
        f"{FMRIPREP}/sub-01/ses-1/func/sub-01_ses-1_task-a_space-{SPACE}_desc-preproc_bold.nii.gz",
        f"{FMRIPREP}/sub-01/ses-1/func/sub-01_ses-1_task-a_desc-confounds_timeseries.tsv",
    ],
)
def test_a_link_that_leads_nowhere_is_no_reason_to_use_raw_bold(dataset, tmp_path, name):
    dataset.eeg("sub-01_ses-1_task-a"), dataset.bold("sub-01_ses-1_task-a")
    link = dataset.root / name
    link.rename(tmp_path / "away")
    link.symlink_to(tmp_path / "disk")
    with pytest.raises(MissingInputError, match="link") as caught:
        look(dataset)
    assert str(caught.value).startswith(f"{link}: ")
    assert chosen(dataset, "bold.preprocess=always").made_by is None
    (tmp_path / "away").rename(tmp_path / "disk")
    assert look(dataset).pair.bold.space == SPACE


def test_another_tools_broken_link_does_no_harm(study):
    shutil.rmtree(study.root / FMRIPREP)
    (study.root / "derivatives/freesurfer").symlink_to("absent")
    assert pairs(study) == {"task-a": "task-a_eeg.vhdr"}
