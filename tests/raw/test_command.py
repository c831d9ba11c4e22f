"""Raw BOLD through the command line."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from eegfmri_app.simulate.head import Head
from eegfmri_app.simulate.raw_bold import t1_weighted
from tests import builders
from tests.builders import app, statmap, table
from tests.dataset.looking import pairing
from tests.raw import heads

QUICK = ("--method", "xmcc", "--nprocs", 1, "--set", "xmcc.frequency=10", "eeg.pulse=off")
QUICK += ("inference.permutations=19", "bold.voxel_size=5", "bold.max_displacement=null")
STEM, VOLUMES = "sub-01_task-a", 40
ACTIVITY = 0.3 * (np.arange(VOLUMES) % 8 == 5)


def add_run(dataset, image, stem=STEM, tr=2.0, ending="bold.nii.gz"):
    n_volumes = image.shape[3]
    dataset.eeg(stem, builders.volume_markers(10, n_volumes, tr), 20 + tr * n_volumes)
    builders.write(dataset.path(stem, "func", "bold.json"), {"RepetitionTime": tr})
    image.header.set_zooms((*image.header.get_zooms()[:3], tr))
    image.to_filename(dataset.path(stem, "func", ending))


def analysed(dataset, *settings, code=0):
    out = dataset.root.with_name(f"{dataset.root.name}-out")
    assert app(dataset.root, out, "participant", *QUICK, *settings) == code
    return out


def preprocessed(out, space="MNI152NLin2009aSym"):
    return nib.load(out / f"sub-01/func/{STEM}_space-{space}_desc-preproc_bold.nii.gz")


def stored_otherwise(image, degrees):
    """The same voxels: oblique, with swapped and flipped axes, as scaled integers."""
    tilt = from_matvec(Rotation.from_euler("xy", [degrees, -6], degrees=True).as_matrix())
    other = nib.Nifti1Image(image.get_fdata(), tilt @ image.affine)
    other = other.as_reoriented(np.array([[1, -1], [2, 1], [0, -1]]))
    whole = np.rint(4 * (other.get_fdata() - 100)).astype(np.int16)
    other = nib.Nifti1Image(whole, other.affine)
    other.header.set_slope_inter(0.25, 100)
    return other


@pytest.fixture(scope="module")
def scanned():
    rng = np.random.default_rng(5)
    head = Head.draw(rng)
    motion = heads.wandering(rng, VOLUMES, 1.5)
    series, affine = heads.scan(rng, head, (46, 52, 36), (4, 4, 4), motion, ACTIVITY)
    t1 = t1_weighted(rng, head)
    return nib.Nifti1Image(series, affine), t1


@pytest.mark.xdist_group("raw head")
def test_planted_regions_land_in_their_place_through_the_t1(dataset, scanned, capsys):
    add_run(dataset, scanned[0])
    t1 = dataset.path("sub-01", "anat", "T1w.nii.gz")
    builders.write_nifti(t1, scanned[1].data, affine=scanned[1].affine)
    out = analysed(dataset)
    assert heads.misplacement(preprocessed(out), ACTIVITY).max() < 2
    confounds = pd.read_csv(out / f"sub-01/func/{STEM}_desc-confounds_timeseries.tsv", sep="\t")
    wanted = {*builders.MOTION, "framewise_displacement", "dvars", "white_matter", "csf"}
    assert wanted <= set(confounds)
    assert confounds["csf"].mean() > 1.15 * confounds["white_matter"].mean()
    page = (out / "sub-01.html").read_text()
    for words in ("through the T1-weighted", "susceptibility distortion", "no SliceTiming"):
        assert words in page
    assert "FAILED" not in page and table(out, "runs", "quality")["overlap"].item() > 0.9
    capsys.readouterr()
    analysed(dataset, "xmcc.lag=6", "bold.smoothing=0")
    assert "BOLD preprocessing of sub-01_task-a is up to date" in capsys.readouterr().err


@pytest.mark.xdist_group("raw head")
def test_they_do_so_directly_from_an_odd_file_beside_a_damaged_t1(dataset, scanned, no_pictures):
    add_run(dataset, stored_otherwise(scanned[0], 20), ending="bold.nii")
    builders.write(dataset.path("sub-01", "anat", "T1w.nii.gz"), "no image")
    out = analysed(dataset)
    assert heads.misplacement(preprocessed(out), ACTIVITY).max() < 4
    page = (out / "sub-01.html").read_text()
    assert "T1w.nii.gz was not used" in page and "registered directly" in page
    assert "FAILED" not in page


@pytest.mark.xdist_group("raw head")
def test_a_head_that_is_upside_down_is_warned_of(dataset, scanned, no_pictures):
    add_run(dataset, nib.Nifti1Image(scanned[0].get_fdata()[:, :, ::-1], scanned[0].affine))
    assert "has probably FAILED" in (analysed(dataset) / "sub-01.html").read_text()


@pytest.mark.parametrize("name", ["1slice", "25mm"])
def test_real_volumes_give_one_result_however_they_are_stored(
    tmp_path, reference, no_pictures, name
):
    images = [nib.load(reference / f"data/haxby/run0{n}/bold_{name}.nii.gz") for n in (1, 2)]
    maps = []
    for kind, ending in (("clean", "bold.nii.gz"), ("odd", "bold.nii")):
        dataset = builders.Dataset(tmp_path / kind)
        for number, image in enumerate(images, start=1):
            image = stored_otherwise(image, 15) if kind == "odd" else image
            add_run(dataset, image, f"{STEM}_run-{number}", 2.5, ending)
        out = analysed(dataset, "bold.space=native")
        (path,) = out.rglob("*space-native_contrast-eeg_stat-r_*.nii.gz")
        np.testing.assert_allclose(nib.load(path).affine, image.affine, atol=1e-4)
        maps.append(nib.as_closest_canonical(nib.load(path)).get_fdata())
        assert "FAILED" not in (out / "sub-01.html").read_text()
    assert np.count_nonzero(maps[0]) > 80  # 1.25 litres of the coarse voxels
    np.testing.assert_allclose(*maps, atol=2e-3)


def test_a_slab_stays_native_and_is_not_pooled_with_the_template(dataset, no_pictures, capsys):
    dataset.eeg(), dataset.bold()
    shutil.rmtree(dataset.root / "derivatives")
    out = analysed(dataset)
    assert (
        "only 32 mm thick and has no T1w image. It stays in its native" in capsys.readouterr().err
    )
    assert statmap(out / "sub-01", "eeg", "r").shape == (5, 5, 4)
    sidecar = json.loads(next(out.rglob("*desc-preproc_bold.json")).read_text())
    assert (sidecar["StartTime"], sidecar["SliceTimingCorrected"]) == (1, False)
    dataset.eeg("sub-02_task-a"), dataset.bold("sub-02_task-a")
    assert "bold.preprocess: always" in str(pairing(dataset).problems[0])
    analysed(dataset, "--participant-label", "02")
    assert not list(out.glob("sub-02/func/*desc-preproc*"))
    assert app(dataset.root, out, "group") == 65
    assert "cannot be pooled" in capsys.readouterr().err
    analysed(
        dataset,
        "bold.space=MNI152NLin2009aSym",
        "bold.preprocess=always",
        "--participant-label",
        "01",
        code=65,
    )
    assert "Set bold.space: native" in capsys.readouterr().err


def test_preprocessed_bold_is_preferred_and_a_task_is_never_mixed(dataset):
    for stem in (f"{STEM}_run-1", f"{STEM}_run-2", "sub-01_task-b"):
        dataset.eeg(stem)
        image = dataset.bold(stem)
        if "run-1" not in stem:
            image.unlink()
    maker = {"GeneratedBy": [{"Name": "fMRIPrep", "Version": "25.1"}]}
    builders.write(dataset.root / "derivatives/fmriprep/dataset_description.json", maker)

    def makers(*assignments):
        return [pair.bold.made_by for pair in pairing(dataset, *assignments).pairs]

    assert makers() == ["fMRIPrep 25.1", None]
    assert makers("bold.preprocess=never") == ["fMRIPrep 25.1"]
    assert makers("bold.preprocess=always") == [None] * 3
    assert makers(f"bold.space={builders.SPACE}") == ["fMRIPrep 25.1"]


def test_one_echo_is_used_and_named(dataset):
    dataset.eeg()
    for echo in (1, 2, 3):
        path = dataset.path(f"{STEM}_echo-{echo}", "func", "bold.nii")
        builders.write_nifti(path, np.ones((2, 2, 2, 60)), 2)
    found = pairing(dataset)
    assert "echo-2" in found.pairs[0].bold.image.name and "echo-2" in found.findings[0]
    assert "echo-3" in pairing(dataset, filters={"bold": {"echo": [3]}}).pairs[0].bold.image.name


def noise(rng, **codes):
    image = nib.Nifti1Image(rng.normal(1000, 10, (5, 5, 4, 60)), 2.5 * builders.AFFINE)
    for name, value in codes.items():
        getattr(image, f"set_{name}")(*value)
    return image


def test_blank_volumes_are_censored_and_a_stray_nan_costs_one_voxel(dataset, rng, no_pictures):
    image = noise(rng)
    image.dataobj[..., 20], image.dataobj[:, :, 2, 30], image.dataobj[1, 1, 1, 9] = (
        0,
        np.nan,
        np.inf,
    )
    add_run(dataset, image)
    out = analysed(dataset, "bold.space=native")
    assert table(out, "runs", "quality")[["censored", "voxels"]].values.tolist() == [[2, 99]]
    assert "2 volumes had empty slices" in (out / "sub-01.html").read_text()
    assert preprocessed(out, "native").get_fdata()[0, 0].min() > 900


@pytest.mark.parametrize(
    "codes", [{"sform": (None, 0), "qform": (None, 0)}, {"qform": (np.diag([-20, 20, 20, 1]), 1)}]
)
def test_a_later_run_that_may_be_mirrored_is_refused(dataset, rng, no_pictures, capsys, codes):
    add_run(dataset, noise(rng), f"{STEM}_run-1")
    add_run(dataset, noise(rng, **codes), f"{STEM}_run-2")
    analysed(dataset, code=65)
    assert "left and right" in capsys.readouterr().err.splitlines()[-1]
