"""A full-size participant from files to report, beside only loading those files."""

import tempfile
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pybv
from scipy.signal import resample_poly

from benchmarks.measure import alone, command, longer, timed
from eegfmri_app.eeg.faults import interpolation_weights
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.simulate import brain, paradigms, scalp
from eegfmri_app.simulate.gradient import simulate_gradient
from eegfmri_app.simulate.pulse import simulate_pulse
from tests import builders

METHODS = ("xmcc", "fss", "glm", "npls", "mic", "scca")
SETTINGS = ("--set", "xmcc.frequency=10", "fss.frequency=10")
VOLUMES, TR, VOXELS, START, SECONDS, STEM = 300, 2.0, 60_000, 5.0, 610, "sub-01_task-a"
MORE_CHANNELS = (
    *("F1", "F2", "C1", "C2", "P1", "P2", "AF3", "AF4", "FC3", "FC4", "CP3", "CP4", "PO3", "PO4"),
    *("F5", "F6", "C5", "C6", "P5", "P6", "AF7", "AF8", "FT7", "FT8", "TP7", "TP8", "PO7", "PO8"),
    *("FT9", "FT10", "Fpz", "CPz"),
)


def write_eeg(dataset, rng, activity):
    """63 scalp channels and an ECG at 5 kHz, in 16 bits."""
    names = (*scalp.CHANNELS, *MORE_CHANNELS)
    positions = template_positions(names)
    eeg = scalp.scalp_eeg(rng, activity.dipoles, 1000 * SECONDS, 1000.0, 9.3)
    weights = interpolation_weights(positions, np.isin(names, MORE_CHANNELS))[:, : len(eeg)]
    eeg = np.vstack([eeg, weights @ eeg + rng.normal(0, 2e-6, (len(weights), eeg.shape[1]))])
    pulse = simulate_pulse(positions, 1000.0, SECONDS, rng)
    data = resample_poly(np.vstack([eeg + pulse.eeg, pulse.ecg]).astype("f"), 5, 1, axis=1)
    everywhere = np.vstack([positions, (0, -0.12, -0.15)])
    data += simulate_gradient(
        everywhere, 5000.0, SECONDS, START, TR, 33, rng, n_volumes=VOLUMES, movements=[250]
    ).read()
    path = dataset.path(STEM, "eeg", "eeg.vhdr")
    pybv.write_brainvision(
        data=np.clip(data, -0.016, 0.016),
        sfreq=5000,
        ch_names=[*names, "ECG"],
        fname_base=path.stem,
        folder_out=path.parent,
        events=[
            {"onset": round(5000 * (START + TR * n)), "description": 128, "type": "Response"}
            for n in range(VOLUMES)
        ],
        resolution=0.5,
        fmt="binary_int16",
    )
    builders.write(path.with_suffix(".json"), {"PowerLineFrequency": 50})


def write_participant(root):
    """Its BOLD is stored as fMRIPrep stores it: compressed floats, unmasked."""
    dataset, rng = builders.Dataset(root), np.random.default_rng(0)
    setting = paradigms.Setting(np.arange(1000 * SECONDS) / 1000, (START, START + TR * VOLUMES), 1)
    activity = paradigms.steady_state(rng, setting)
    write_eeg(dataset, rng, activity)
    dataset.events("eeg", activity.events.to_numpy())
    head, times = brain.anatomy(3), START + TR * (np.arange(VOLUMES) + 0.5)
    responses = {
        region: brain.Hrf(6, 1).respond(drive, 1000, times)
        for region, drive in activity.drives.items()
    }
    bold, confounds = brain.simulate_bold(rng, head, responses, brain.head_motion(rng, VOLUMES), TR)
    coordinates = head.grid.coordinates()
    kept = np.argsort(np.argsort(-coordinates[:, 2], kind="stable")) < VOXELS

    def path(ending):
        return dataset.path(STEM, "func", ending, "derivatives/fmriprep")

    space, affine = f"space-{head.grid.space}", head.grid.affine
    bold = bold + 20 * rng.standard_normal(bold.shape, dtype="f")
    builders.write_nifti(path(f"{space}_desc-preproc_bold.nii.gz"), bold, TR, affine)
    builders.write_nifti(
        path(f"{space}_desc-brain_mask.nii.gz"), head.grid.volume(kept), None, affine
    )
    builders.write_table(
        path("desc-confounds_timeseries.tsv"), confounds.to_numpy(), confounds.columns
    )


def load(root):
    """Seconds without the imports."""
    read = mne.io.read_raw_brainvision

    def both():
        read(next(root.rglob("*.vhdr")), preload=True, verbose="error")
        nib.load(next(root.rglob("*_bold.nii.gz"))).get_fdata()

    return sorted(timed(both)[0] for _ in range(3))[1]


def measure():
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "bids")
        alone(write_participant, root)
        loading = alone(load, root)
        for methods in [*zip(METHODS), METHODS]:
            out = Path(folder, "-".join(methods))
            cost = command(root, out, "participant", "--nprocs", 2, "--method", *methods, *SETTINGS)
            task = "All six" if methods == METHODS else f"`{methods[0]}`"
            yield longer(task, cost.seconds, "Loading", loading, f"; {cost.gb:.1f} GB")
