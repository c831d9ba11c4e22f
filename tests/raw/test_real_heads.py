"""Real images: a slab beside a skull-stripped T1w image, and a face localiser."""

import numpy as np
import pytest
from nibabel.affines import apply_affine

from eegfmri_app.bold.raw import normalise
from eegfmri_app.dataset.raw_bold import read_t1
from tests.raw import real_heads as real
from tests.raw.test_command import analysed, preprocessed

pytestmark = pytest.mark.xdist_group("real heads")


@pytest.fixture(scope="module")
def folder(reference):
    return reference / "data/slab"


@pytest.fixture(scope="module")
def slab(folder):
    return real.first_volume(folder / "epi.nii.gz")


@pytest.fixture(scope="module")
def anatomy(folder):
    return normalise.Anatomy.of(read_t1(folder / "T1w_brain.nii.gz"))


@pytest.fixture
def run_command(dataset, folder, anatomy, monkeypatch, no_pictures):
    """Analyses a volume beside the slab's T1w image, and gives the output, report and fit."""
    monkeypatch.setattr(normalise.Anatomy, "of", lambda t1: anatomy)  # made once, as it is slow
    register, fits = normalise.through_anatomy, []

    def watched(*arguments):
        fits.append(register(*arguments))
        return fits[-1]

    def run(image):
        monkeypatch.setattr(normalise, "through_anatomy", watched)
        real.add_still_run(dataset, image, folder / "T1w_brain.nii.gz")
        out = analysed(dataset)
        return out, (out / "sub-01.html").read_text(), fits[0]

    return run


def test_the_slab_agrees_with_flirt_and_keeps_its_t1(folder, slab, run_command):
    out, page, fit = run_command(slab)
    flirt = real.flirt_to_t1(folder)
    assert real.distance(slab, fit.match.pose, flirt) < 2
    assert "through the T1-weighted" in page
    assert "FAILED" not in page and "was not used" not in page
    image = preprocessed(out)
    written = apply_affine(image.affine, np.argwhere(image.dataobj[..., 0]))
    in_slab = apply_affine(np.linalg.inv(flirt), fit.anatomy.warp(written))
    assert slab.holds(in_slab).mean() > 0.97


def test_a_thin_slab_is_found_although_its_header_is_far_off(folder, slab, anatomy):
    thin, back = real.displaced(real.cut(slab, 30, -12), (-20, 25, 35), (-16, 5, 8))
    fit = normalise.through_anatomy(thin, anatomy)
    assert real.distance(thin, fit.match.pose, real.flirt_to_t1(folder) @ back) < 2.5
    assert fit.is_good


@pytest.mark.parametrize("error", [{"shift": (0, 0, 8)}, {"degrees": (0, 0, 10)}])
def test_a_pose_that_is_off_is_judged_wrong(folder, slab, anatomy, error):
    pose = real.flirt_to_t1(folder) @ real.movement(slab, **error)
    assert not normalise.through_anatomy(slab, anatomy, pose).is_good


def test_another_persons_slab_raises_the_alarm(reference, run_command):
    other = real.cut(real.first_volume(reference / "data/localiser/bold.nii.gz"), 45, -15)
    page = run_command(other)[1]
    assert "has probably FAILED: its edge margin" in page


def test_a_mirrored_slab_raises_the_alarm(slab, run_command):
    page = run_command(real.flipped(slab, 0))[1]
    assert "has probably FAILED: it fits the T1w image better with left and right swapped" in page


def test_faces_light_up_the_right_fusiform_gyrus(reference, dataset, tmp_path, no_pictures):
    z = real.faces_against_the_rest(reference / "data/localiser", dataset, tmp_path / "out", 4)
    response = real.fusiform_response(z)
    assert response["z"] > 5 and response["mm3"] > 1000
    assert response["rank"] == 1  # the left gyrus responds less widely, so a mirrored map fails
    page = (tmp_path / "out/sub-01.html").read_text()
    assert "through the T1-weighted" in page and "FAILED" not in page
