"""Real BOLD beside real EEG of another person."""

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel

from tests import builders
from tests.builders import app, statmap, table

TR = 2.5


def assemble(dataset, reference, runs, n_volumes=68):
    """The EEG lasts three minutes, so each run is cut to that."""
    raw = mne.io.read_raw(reference / "data/rest_eeg/Subject00_1.edf", verbose="error").crop(
        tmax=179
    )
    images = []
    for number in runs:
        stem, folder = f"sub-01_task-a_run-{number}", reference / f"data/haxby/run{number:02d}"
        dataset.eeg(
            stem,
            builders.volume_markers(2 + number, n_volumes, TR),
            sfreq=500,
            data=raw.get_data(),
            channels=raw.ch_names,
        )
        image = nib.load(folder / "bold_1slice.nii.gz")
        path = dataset.path(stem, "func", "bold.nii.gz")
        images.append(
            builders.write_nifti(path, image.get_fdata()[..., :n_volumes], TR, image.affine)
        )
        builders.write(
            dataset.path(stem, "func", "events.tsv"), (folder / "bold_events.tsv").read_text()
        )
        motion = np.roll(np.loadtxt(folder / "bold_moest.txt"), 3, axis=1)[:n_volumes]
        builders.write_table(
            dataset.root / f"derivatives/motion{number}.tsv", motion, builders.MOTION
        )
    settings = [
        "bold.pattern=sub-{subject}/func/*_bold.nii.gz",
        "bold.confounds_file=derivatives/motion{run}.tsv",
    ]
    return images, [
        "--method",
        "glm",
        "--set",
        *settings,
        f"bold.mask={reference}/data/haxby/mask.nii.gz",
        "eeg.ica=false",
    ]


@pytest.mark.parametrize(
    ("runs", "noise", "settings"),
    [
        ([1], "ar1", ["glm.power={alpha: [8, 13]}", "glm.hrf=derivatives"]),
        ([2, 3], "ar1", ["inference.task_model=canonical"]),
        ([4], "ols", ["glm.power={alpha: [8, 13]}", "glm.events=face"]),
    ],
)
def test_z_equals_nilearns_first_level_model(
    dataset, reference, tmp_path, no_pictures, runs, noise, settings
):
    images, arguments = assemble(dataset, reference, runs)
    fixed = ["bold.smoothing=0", "bold.max_displacement=", f"glm.noise_model={noise}"]
    assert app(dataset.root, tmp_path / "out", "participant", *arguments, *fixed, *settings) == 0
    designs = [
        rows.drop(columns=["run_name", "volume", "time"]).dropna(axis=1).reset_index(drop=True)
        for _, rows in table(tmp_path / "out", "timeseries", "glm").groupby("run_name")
    ]
    model = FirstLevelModel(mask_img=reference / "data/haxby/mask.nii.gz", noise_model=noise)
    model.fit(images, design_matrices=designs)
    for name in table(tmp_path / "out", "metrics", "glm")["regressor"]:
        theirs = model.compute_contrast([name] * len(runs), output_type="all")
        for stat, output in (("z", "z_score"), ("effect", "effect_size")):
            np.testing.assert_allclose(
                statmap(tmp_path / "out", name, stat, "glm"), theirs[output].get_fdata(), atol=1e-3
            )
    if "glm.events=face" in settings:
        assert not pd.concat(designs).columns.str.startswith("task_face").any()


def test_real_alpha_is_not_found_in_unrelated_real_bold(dataset, reference, tmp_path):
    _, arguments = assemble(dataset, reference, [1, 2, 3, 4, 5, 6])
    assert (
        app(dataset.root, tmp_path / "out", "participant", *arguments, "glm.power={alpha: [8, 13]}")
        == 0
    )
    assert statmap(tmp_path / "out", "alpha", "pfwe", "glm").min() > 0.05
    assert "No voxel is significant for alpha" in (tmp_path / "out/sub-01.html").read_text()
