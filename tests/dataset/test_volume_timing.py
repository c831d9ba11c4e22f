"""Volumes that are uneven, do not fill their TR, or were dropped by preprocessing."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from eegfmri_app.errors import DataError
from tests.builders import CHANNELS, app, volume_markers, write
from tests.dataset.looking import look, run_of, warned
from tests.scanner import models

pytestmark = pytest.mark.usefixtures("no_pictures")
CLUSTERED = (12.0 * np.arange(20)[:, None] + 2 * np.arange(3)).ravel()
JITTERED = np.append(0, np.cumsum(np.random.default_rng(0).integers(25, 60, 39) / 10))


def uneven(dataset, onsets, **more):
    dataset.bold(volumes=len(onsets))
    about = {"VolumeTiming": list(onsets), **(more or {"FrameAcquisitionDuration": 2})}
    write(dataset.path("sub-01_task-a", "func", "bold.json"), about)


def marked(times, name="Response/R128"):
    return [(time, name) for time in times]


@pytest.mark.parametrize("onsets", [CLUSTERED, JITTERED, 2.5 * np.arange(60)])
@pytest.mark.parametrize(
    ("about", "delay"),
    [
        ({"FrameAcquisitionDuration": 1.6}, 0.8),
        ({"AcquisitionDuration": 1.2}, 0.6),
        ({"SliceTiming": [0, 0.2, 0.4, 0.6]}, 0.3),
    ],
)
def test_volumes_are_at_their_stated_times(dataset, onsets, about, delay):
    true = 10 + onsets * (1 + 100e-6)
    dataset.eeg(markers=marked(true), seconds=260), uneven(dataset, onsets, **about)
    dataset.events("func", [(100, 1, "go")])
    found = look(dataset)
    np.testing.assert_allclose(found.volume_onsets, true, atol=0.006)
    assert found.timing.reference_time == pytest.approx(delay) and not found.warnings
    assert found.events["onset"].tolist() == pytest.approx([110.01], abs=0.006)


def test_uneven_volumes_by_slice_markers_or_with_an_end_missing(dataset):
    slices = marked((10 + CLUSTERED[:, None] + 0.1 * np.arange(20)).ravel(), "Scanner/s")
    dataset.eeg(markers=slices, seconds=260), uneven(dataset, CLUSTERED)
    np.testing.assert_allclose(look(dataset).volume_onsets, 10 + CLUSTERED, atol=0.006)
    dataset.eeg(markers=marked(JITTERED[JITTERED > 20] - 20), seconds=200)
    uneven(dataset, JITTERED)
    found = look(dataset)
    np.testing.assert_allclose(found.volume_onsets, JITTERED - 20, atol=0.006)
    np.testing.assert_array_equal(found.covered, JITTERED > 20)


def test_the_advice_on_uneven_volumes_gives_their_times(dataset):
    dataset.eeg(markers=marked([10, 12, 14, *(22 + CLUSTERED)]), seconds=270)
    uneven(dataset, CLUSTERED)
    with pytest.raises(DataError, match=r"more than one start.*sync\.dummy_scans.*sync\.offset"):
        look(dataset)
    for advice in ("sync.dummy_scans=3", "sync.offset=22"):
        np.testing.assert_allclose(look(dataset, advice).volume_onsets, 22 + CLUSTERED, atol=0.006)
    dataset.eeg(markers=[], seconds=270)
    with pytest.raises(DataError, match=r"none of its markers follows.*sync\.offset"):
        look(dataset)
    np.testing.assert_allclose(look(dataset, "sync.offset=22").volume_onsets, 22 + CLUSTERED)


def test_a_wrong_tr_with_sync_offset_is_named(dataset):
    dataset.eeg(markers=marked(10 + CLUSTERED), seconds=260), dataset.bold()
    assert warned(look(dataset, "sync.offset=10"), "mistimed")


@pytest.mark.parametrize(
    ("about", "words"),
    [
        ({"VolumeTiming": [0, 2, 5]}, "3 values for 60 volumes"),
        ({"VolumeTiming": list(1000 * CLUSTERED)}, "at least 2000 s apart"),
        ({"VolumeTiming": list(CLUSTERED)}, "Add FrameAcquisitionDuration"),
        ({"RepetitionTime": 2, "DelayTime": 500}, "DelayTime is 500 s"),
    ],
)
def test_impossible_timing_is_refused(dataset, about, words):
    dataset.eeg(), dataset.bold()
    write(dataset.path("sub-01_task-a", "func", "bold.json"), about)
    with pytest.raises(DataError, match=words):
        look(dataset)


@pytest.mark.parametrize(
    ("about", "delay"), [({"DelayTime": 5}, 1), ({"AcquisitionDuration": 280}, 3.5)]
)
def test_a_sparse_volume_is_dated_within_its_acquisition(dataset, about, delay):
    dataset.eeg(markers=volume_markers(10, 40, tr=7), seconds=300)
    dataset.bold(volumes=40, tr=7, **about)
    np.testing.assert_allclose(run_of(dataset).volume_times, 10 + delay + 7 * np.arange(40))


def test_a_method_that_cannot_serve_uneven_volumes_says_so(dataset, tmp_path, capsys):
    dataset.eeg(markers=marked(10 + CLUSTERED), seconds=260), uneven(dataset, CLUSTERED)
    command = (dataset.root, tmp_path / "out", "participant", "--nprocs", "1", "--method")
    assert app(*command, "npls", "--dry-run") == 65
    assert "npls can only analyse evenly spaced" in " ".join(capsys.readouterr().err.split())
    assert app(*command, "glm", "--set", "inference.permutations=19") == 0


@pytest.mark.parametrize(
    "onsets",
    [
        CLUSTERED[:36],
        JITTERED[:30],
        np.append(2.0 * np.arange(30), 67 + 2.0 * np.arange(34)),
        6.0 * np.arange(24),
    ],
    ids=["clustered", "jittered", "two blocks", "sparse"],
)
def test_the_gradient_artifact_of_such_scans_is_removed(dataset, onsets):
    rng, true = dataset.rng, 5.0123 + onsets * (1 + 60e-6)
    eeg = models.simulated_eeg(8, 2500, 150, rng)
    active = 1.9 / np.median(np.diff(true))
    data = eeg + models.burst_gradient(8, 2500, 150, true, 30, rng, active=active)
    dataset.eeg(markers=marked(true), sfreq=2500, data=data, channels=CHANNELS)
    uneven(dataset, onsets)
    run = run_of(dataset)
    assert not run.eeg.bad.any()
    assert models.error(run.eeg.data, models.lowered(eeg, 2500), true[0], true[-1] + 2) < 0.4


@pytest.mark.parametrize(("at_start", "at_end"), [(0, 3), (4, 0), (2, 2), (0, 1)])
def test_the_raw_run_shows_which_volumes_were_dropped(dataset, at_start, at_end):
    raw = 1000 + ndimage.gaussian_filter(dataset.rng.normal(0, 30, (9, 9, 8, 60)), (1, 1, 1, 0.5))
    dataset.eeg(), dataset.bold(data=raw), dataset.events("func", [(20, 1, "go")])
    elsewhere = ndimage.zoom(raw[..., at_start : 60 - at_end], (0.8, 1.2, 0.7, 1), order=1)[::-1]
    dataset.bold(data=elsewhere, raw=False)
    found = look(dataset)
    np.testing.assert_allclose(found.volume_onsets, 10 + 2 * np.arange(at_start, 60 - at_end))
    assert found.events["onset"].tolist() == pytest.approx([30])
    dropped = np.r_[0:at_start, 60 - at_end : 60]
    np.testing.assert_allclose(found.dropped_onsets, 10 + 2 * dropped)


def test_dropped_volumes_that_cannot_be_told_need_a_setting(dataset):
    dataset.eeg(), dataset.bold(), dataset.bold(volumes=57, raw=False)
    with pytest.raises(DataError, match=r"3 volumes fewer.*sync\.dropped_at_start"):
        look(dataset)
    assert look(dataset, "sync.dropped_at_start=0").volume_onsets[0] == pytest.approx(10)
    assert look(dataset, "sync.dropped_at_start=3").volume_onsets[0] == pytest.approx(16)
    with pytest.raises(DataError, match=r"sync\.dropped_at_start is 4"):
        look(dataset, "sync.dropped_at_start=4")


def test_the_shift_is_found_in_real_bold_and_never_in_other_bold(dataset, reference):
    raw = np.asarray(nib.load(reference / "data/localiser/bold.nii.gz").dataobj[..., :50], "f4")
    smooth = ndimage.gaussian_filter(raw, (1, 1, 1, 0))[::-2, 4::2, 3::2]
    dataset.eeg(markers=volume_markers(10, 50)), dataset.bold(volumes=50)
    nib.save(nib.Nifti1Image(raw, None), dataset.path("sub-01_task-a", "func", "bold.nii"))
    dataset.path("sub-01_task-a", "func", "bold.nii.gz").unlink()
    for at in (0, 5):
        dataset.bold(data=smooth[..., at : at + 45], raw=False)
        assert look(dataset).volume_onsets[0] == pytest.approx(10 + 2 * at)
    half_a_volume_late = (smooth[..., :45] + smooth[..., 1:46]) / 2
    for other in (smooth[..., :4:-1], half_a_volume_late):
        dataset.bold(data=other, raw=False)
        with pytest.raises(DataError, match="does not show which"):
            look(dataset)


def test_dropped_volumes_can_be_stated_where_the_raw_run_is_not_at_hand(dataset):
    dataset.eeg(), dataset.bold(volumes=58, raw=False), dataset.events("func", [(20, 1, "go")])
    found = look(dataset, "sync.dropped_at_start=2")
    assert (found.volume_onsets[0], found.events["onset"].item()) == pytest.approx((14, 30))
    with pytest.raises(DataError, match=r"sync\.dummy_scans"):
        look(dataset, "sync.dropped_at_start=0")
    found = look(dataset, "sync.dropped_at_start=0", "sync.dummy_scans=0")
    assert found.volume_onsets[0] == pytest.approx(10)


def test_an_unmarked_cut_among_clustered_volumes_is_refused(dataset):
    times = 10 + CLUSTERED
    dataset.eeg(markers=marked(times[times != 70] - 5 * (times[times != 70] > 65)), seconds=260)
    uneven(dataset, CLUSTERED)
    with pytest.raises(DataError, match="If the EEG was cut"):
        look(dataset)
