"""Real steady-state EEG beside real BOLD of another person. Any coupling is planted."""

import mne
import nibabel as nib
import numpy as np
import pytest
from nilearn.glm.first_level import spm_hrf
from scipy.signal import butter, hilbert, sosfiltfilt

from tests import builders
from tests.builders import app, statmap

TR, VOLUMES, START = 2.5, 121, 45.0
PATCH = np.s_[12:18, 8:13]
CONDITIONS = {1: "rest", 2: "13Hz", 3: "21Hz", 4: "17Hz"}


def haemodynamic_amplitude(raw, frequency):
    """Oz's envelope through nilearn's HRF, at the middle of each volume."""
    sfreq = raw.info["sfreq"]
    band = butter(3, [frequency - 0.5, frequency + 0.5], "bandpass", fs=sfreq, output="sos")
    envelope = np.abs(hilbert(sosfiltfilt(band, raw.get_data("Oz")[0])))
    response = np.convolve(envelope - envelope.mean(), spm_hrf(1.0, oversampling=round(sfreq)))
    sampled = response[np.rint((START + TR * (np.arange(VOLUMES) + 0.5)) * sfreq).astype(int)]
    return (sampled - sampled.mean()) / sampled.std()


def assemble(root, reference, size, frequency=17, haxby_runs=(1, 2)):
    """`size` is the planted signal's deviation over each voxel's own."""
    dataset = builders.Dataset(root)
    for number, (letter, haxby_run) in enumerate(zip("ab", haxby_runs, strict=False), start=1):
        stem = f"sub-01_task-flicker_run-{number}"
        ssvep, haxby = reference / "data/ssvep", reference / f"data/haxby/run{haxby_run:02d}"
        raw = mne.io.read_raw_fif(ssvep / f"s12{letter}_raw.fif", verbose="error")
        sfreq = raw.info["sfreq"]
        markers = builders.volume_markers(START, VOLUMES, TR)
        dataset.eeg(stem, markers, sfreq=sfreq, data=raw.get_data(), channels=raw.ch_names)
        trials = mne.read_events(ssvep / f"s12{letter}-eve.fif")
        dataset.events("eeg", [(at / sfreq, 5, CONDITIONS[code]) for at, _, code in trials], stem)

        image = nib.load(haxby / "bold_1slice.nii.gz")
        bold = image.get_fdata()
        spread = bold[PATCH].std(axis=-1, keepdims=True)
        bold[PATCH] += size * spread * haemodynamic_amplitude(raw, frequency)
        builders.write_nifti(dataset.path(stem, "func", "bold.nii.gz"), bold, TR, image.affine)
        builders.write(dataset.path(stem, "func", "bold.json"), {"RepetitionTime": TR})
        motion = np.roll(np.loadtxt(haxby / "bold_moest.txt"), 3, axis=1)  # rotations come first
        builders.write_table(root / f"derivatives/motion/run{number}.tsv", motion, builders.MOTION)
    return builders.write(
        root.parent / "settings.yaml",
        f"""
method: xmcc
xmcc: {{frequency: {frequency}}}
bold:
  pattern: "sub-{{subject}}/func/*_bold.nii.gz"
  confounds_file: "derivatives/motion/run{{run}}.tsv"
""",
    )


@pytest.mark.parametrize("size", [0, 1])
def test_only_a_planted_patch_is_found(tmp_path, reference, size):
    settings = assemble(tmp_path / "bids", reference, size)
    assert app(tmp_path / "bids", tmp_path / "out", "participant", "--config", settings) == 0

    significant = statmap(tmp_path / "out", "eeg", "pfwe") <= 0.05
    near_patch = np.zeros_like(significant)
    near_patch[10:20, 6:15] = True  # smoothing spreads it by two voxels
    assert not significant[~near_patch].any()
    if size:
        assert significant[PATCH].mean() > 0.7
    else:
        assert not significant.any()
