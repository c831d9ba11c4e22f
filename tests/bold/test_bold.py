import nibabel as nib
import numpy as np
import pytest
from nilearn import image, signal
from nilearn.glm.first_level import compute_regressor

from eegfmri_app.bold import atlas, clusters, confounds, denoise
from eegfmri_app.bold.hrf import event_response
from eegfmri_app.core.grid import Grid


@pytest.mark.parametrize("duration", [0, 0.5, 12])
def test_the_event_response_has_the_shape_of_nilearns(duration):
    onsets, times = np.array([3.3, 41.0, 70.7]), np.arange(0, 120, 1.5)
    theirs = compute_regressor([onsets, [duration] * 3, [1] * 3], "spm", times, oversampling=300)[0]
    ours = event_response(onsets, np.full(3, duration), times)
    assert np.corrcoef(ours, theirs[:, 0])[0, 1] > 0.9999


def test_smoothing_equals_nilearns_inside_and_keeps_a_constant_at_the_edge(rng):
    affine = np.diag([2.0, 3, 4, 1])
    volume = rng.standard_normal((30, 24, 20)).astype(np.float32)
    grid = Grid(np.ones(volume.shape, dtype=bool), affine, "native")
    rows = np.stack([volume.ravel(), np.full(volume.size, 5, dtype=np.float32)])
    denoise.smooth(rows, grid, 6)
    theirs = image.smooth_img(nib.Nifti1Image(volume, affine), 6).get_fdata()
    inner = np.s_[6:-6, 5:-5, 4:-4]
    np.testing.assert_allclose(grid.volume(rows[0])[inner], theirs[inner], atol=1e-5)
    np.testing.assert_allclose(rows[1], 5, rtol=1e-5)


def test_denoising_equals_nilearns_and_ignores_censored_volumes(rng):
    bold, motion = rng.standard_normal((100, 20)), rng.standard_normal((100, 3))
    nuisance = np.column_stack([denoise.drift_cosines(100, 2.0, 0.01), motion])
    ours = bold.astype(np.float32)
    denoise.regress_out(ours, nuisance, np.ones(100, dtype=bool))
    theirs = signal.clean(
        bold,
        detrend=False,
        standardize=None,
        confounds=motion,
        filter="cosine",
        high_pass=0.01,
        t_r=2.0,
    )
    np.testing.assert_allclose(ours, theirs - theirs.mean(axis=0), atol=1e-4)

    kept = np.arange(100) != 40
    spiked, plain = (bold + 1e3 * ~kept[:, None]).astype(np.float32), bold.astype(np.float32)
    for data in (spiked, plain):
        denoise.regress_out(data, nuisance, kept)
    np.testing.assert_allclose(spiked[kept], plain[kept], atol=1e-4)


def test_only_data_with_a_baseline_become_percent(rng):
    noise = rng.standard_normal((50, 9)).astype(np.float32)
    noise -= noise.mean(axis=0)
    bright, demeaned = 500 + noise, noise.copy()
    assert denoise.centre_and_scale(bright, np.ones(50, dtype=bool))
    assert not denoise.centre_and_scale(demeaned, np.ones(50, dtype=bool))
    np.testing.assert_allclose(bright, noise / 5, atol=1e-4)
    np.testing.assert_allclose(demeaned, noise, atol=1e-6)


def test_motion_confounds_equal_fmripreps(reference):
    import pandas as pd

    (path,) = (reference / "layouts/ds006040").rglob("*_desc-confounds_timeseries.tsv")
    table = pd.read_csv(path, sep="\t")
    ours = confounds.framewise_displacement(table[list(confounds.MOTION)].to_numpy())
    np.testing.assert_allclose(ours[1:], table["framewise_displacement"][1:], atol=1e-6)
    expanded = np.column_stack(
        confounds.regressors(lambda n: table[n].to_numpy(), ["motion24"], [])
    )
    theirs = table.filter(regex="^(trans|rot)_").fillna(0).to_numpy()
    assert theirs.shape == expanded.shape
    assert np.corrcoef(theirs.T, expanded.T)[:24, 24:].max(axis=1).min() > 0.9999


@pytest.mark.parametrize(
    ("point", "label"),
    [  # the first three are peaks in Ji et al. (2018), Tables 3 and 4
        ((12, -67, 14), "Calcarine_R"),
        ((-60, -40, 2), "Temporal_Mid_L"),
        ((-57, -7, 44), "Postcentral_L"),
        ((0, 0, 200), atlas.UNLABELLED),
    ],
)
def test_atlas_labels(point, label):
    assert atlas.nearest_label(np.array(point)) == label


@pytest.mark.parametrize(("space", "label"), [("MNI152NLin6Asym", "Temporal_Mid_L"), ("T1w", None)])
def test_clusters_keep_signs_apart_and_name_their_peaks(space, label):
    affine = np.array([[-2.0, 0, 0, -56], [0, 2, 0, -42], [0, 0, 2, 0], [0, 0, 0, 1]])
    grid = Grid(np.ones((6, 3, 3), dtype=bool), affine, space)
    statistic = np.zeros(grid.mask.shape)
    statistic[1:6, 1, 1] = [2, 5, -3, 0, 1]
    values = statistic.ravel()
    found = clusters.find_clusters(grid, values, values != 0)
    table = clusters.cluster_table(grid, found, values, np.zeros(len(values)))
    assert table[["size_voxels", "size_mm3", "peak"]].to_numpy().tolist() == [
        [2, 16, 5],
        [1, 8, -3],
        [1, 8, 1],
    ]
    assert table.loc[0, ["x", "y", "z", "label"]].tolist() == [-60, -40, 2, label]
    assert len(clusters.find_clusters(grid, values, values != 0, min_size=2)) == 1
