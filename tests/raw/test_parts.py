"""Each step of BOLD preprocessing against planted truth or a law."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from eegfmri_app.bold.raw import resample
from eegfmri_app.bold.raw.realign import realign
from eegfmri_app.bold.raw.signals import confounds_table
from eegfmri_app.bold.raw.timing import unsteady_volumes
from eegfmri_app.core.volume import Volume
from eegfmri_app.dataset.raw_bold import read_raw, slice_delays
from eegfmri_app.simulate.head import Head
from tests import builders
from tests.dataset.looking import look
from tests.raw import heads

pytestmark = pytest.mark.xdist_group("raw parts")


@pytest.fixture(scope="module")
def head():
    return Head.draw(np.random.default_rng(1))


@pytest.mark.parametrize(("slices", "size"), [(36, 1), (36, 5), (8, 0.5)])
def test_motion_is_recovered_beside_activation_and_bright_first_volumes(head, rng, slices, size):
    motion = heads.wandering(rng, 16, size)
    series, affine = heads.scan(
        rng, head, (64, 64, slices), (3.3, 3.3, 4), motion, 0.1 * (np.arange(16) % 5 == 0)
    )
    series = series * np.r_[1.3, 1.1, np.ones(14)].astype("f")
    found = realign(series, affine, unsteady=2)
    shifts, turns = heads.pose_errors(head, motion, found.poses)
    assert shifts.max() < 0.2 and turns.max() < 0.2
    # The table's own numbers: the same signs and axes, about nearly the same centre.
    off = np.abs((found.motion - found.motion[0]) - (motion - motion[0]))
    assert off[:, :3].max() < 0.2 + 0.4 * size and np.degrees(off[:, 3:]).max() < 0.25 * size + 0.2


def test_a_still_head_shows_no_motion_and_a_later_run_is_found_far_away(head, rng):
    def run(motion):
        series, affine = heads.scan(rng, head, (48, 52, 36), (4.5,) * 3, np.tile(motion, (6, 1)))
        return resample.correct(series.astype("f"), affine, 2, np.empty(0))

    moved = np.array([9, -14, 12, 0.12, -0.05, 0.08])
    first, second = run(np.zeros(6)), run(moved)
    assert np.abs(first.motion * [1, 1, 1, 57, 57, 57]).max() < 0.1
    pose, likeness = resample.onto(second, first.reference)
    off = np.linalg.inv(heads.poses(head, moved[None])[0]) @ pose - np.eye(4)
    assert np.abs(off[:3, :3]).max() < 0.004 and np.abs(off[:3, 3]).max() < 0.3
    assert likeness > 0.95


@pytest.mark.parametrize(
    ("direction", "axis", "flip"), [(None, 2, 1), (None, 2, -1), ("k-", 2, 1), ("j", 1, -1)]
)
def test_multiband_slices_are_moved_to_the_moment_of_their_volume(dataset, direction, axis, flip):
    times = np.tile([0, 1.0, 0.4, 1.5], 2)

    def wave(seconds):
        return 1000 + 30 * np.sin(2 * np.pi * 0.06 * seconds)

    acquired = times[::-1] if direction == "k-" else times
    data = np.broadcast_to(wave(acquired[:, None] + 2 * np.arange(60)), (8, 8, 8, 60))
    affine = np.diag([20.0, 20, 20, 1])
    affine[axis, axis] *= flip
    stem = "sub-01_task-a"
    builders.write_nifti(
        dataset.path(stem, "func", "bold.nii"), np.moveaxis(data, 2, axis), 2, affine
    )
    sidecar = {"RepetitionTime": 2, "SliceTiming": list(times), "SliceEncodingDirection": direction}
    builders.write(dataset.path(stem, "func", "bold.json"), sidecar)
    dataset.eeg()
    found = look(dataset)
    raw, (delays, _) = read_raw(found.pair.bold), slice_delays(found.pair.bold, found.timing)
    series = resample.correct(raw.series, raw.affine, raw.slice_axis, delays).series
    assert found.timing.reference_time == 0.75
    assert np.abs(series - wave(0.75 + 2 * np.arange(60)))[..., 1:-1].max() < 0.3


@pytest.mark.parametrize(
    ("sidecar", "reason"),
    [
        ({}, "no SliceTiming"),
        ({"SliceTiming": [0, 1]}, "2 values for 4 slices"),
        ({"SliceTiming": [0, 500, 1000, 1500]}, "not in seconds"),
        ({"SliceTiming": [0, 0.5, 1, 1.5], "SliceTimingCorrected": True}, "was done"),
    ],
)
def test_slice_timing_is_skipped_with_its_reason(dataset, sidecar, reason):
    dataset.eeg(), dataset.bold(**sidecar)
    found = look(dataset, "bold.preprocess=always")
    delays, why = slice_delays(found.pair.bold, found.timing)
    assert not len(delays) and reason in why


@given(st.integers(0, 5), st.integers(0, 1000), st.floats(-0.3, 0.3))
def test_unsteady_volumes_are_counted_whatever_the_drift(number, seed, drift):
    signal = 1000 + drift * np.arange(80) + np.random.default_rng(seed).standard_normal(80)
    signal[:number] += 20 * 1.5 ** np.arange(number)[::-1]
    signal[30] += 100
    assert unsteady_volumes(signal) == number


def test_dvars_has_its_expected_size_and_compcor_finds_a_shared_signal(rng):
    shared = builders.ar1(rng, 200, 0.3)
    tissue = 500 + rng.standard_normal((200, 80)) + 2 * shared[:, None]
    table = confounds_table(rng.normal(2000, 20, (200, 3000)), {"csf": tissue}, None, 1, 2.0)
    assert table["dvars"].mean() == pytest.approx(10 * np.sqrt(2), rel=0.02)
    assert table["std_dvars"].mean() == pytest.approx(1, rel=0.02)
    assert abs(np.corrcoef(table["a_comp_cor_00"], shared)[0, 1]) > 0.9
    assert table["non_steady_state_outlier00"].tolist() == [1] + [0] * 199


@given(st.integers(0, 1000), st.floats(1, 7))
def test_coarser_voxels_keep_a_ramp_in_its_place(seed, size):
    rng = np.random.default_rng(seed)
    turn = Rotation.random(rng=rng).as_matrix()
    empty = Volume(np.empty((15, 16, 17)), from_matvec(turn * [1, 1.2, 2], rng.normal(0, 50, 3)))
    slope = rng.standard_normal(3)
    coarse = Volume(empty.points() @ slope, empty.affine).coarser(size)
    np.testing.assert_allclose(coarse.data, coarse.points() @ slope, atol=1e-3)


def test_turns_in_a_real_slice_follow_the_published_ones(reference):
    folder = reference / "data/haxby/run01"
    image = nib.as_closest_canonical(nib.load(folder / "bold_1slice.nii.gz"))
    ours = realign(image.get_fdata(dtype="f"), image.affine).motion
    assert abs(np.corrcoef(ours[:, 5], np.loadtxt(folder / "bold_moest.txt")[:, 2])[0, 1]) > 0.9
    assert not ours[:, 2:5].any()
