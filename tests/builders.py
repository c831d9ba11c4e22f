"""Small BIDS folders and in-memory runs, written independently of the product's own writer."""

import json
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pybv
from scipy.io import savemat
from scipy.signal import lfilter

from eegfmri_app.cli import run as run_command
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.run import Eeg, Run
from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.pipeline import demo

CHANNELS = ("Fz", "C3", "Cz", "C4", "Pz", "O1", "Oz", "O2")
SPACE = "MNI152NLin2009cAsym"
AFFINE = np.array([[8.0, 0, 0, -20], [0, 8, 0, -96], [0, 0, 8, -8], [0, 0, 0, 1]])
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]


def app(*arguments):
    return run_command([str(each) for each in arguments])


def ar1(rng, shape, rho):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(shape), axis=0)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text if isinstance(text, str) else json.dumps(text), encoding="utf-8")
    return path


def write_table(path, rows, columns=("onset", "duration", "trial_type")):
    frame = pd.DataFrame(rows, columns=list(columns))
    return write(path, frame.to_csv(sep="\t", index=False, na_rep="n/a"))


def write_brainvision(path, data, sfreq, channels, markers=()):
    """`markers` are (seconds, 'Type/Description')."""
    pybv.write_brainvision(
        data=data,
        sfreq=sfreq,
        ch_names=list(channels),
        fname_base=path.stem,
        folder_out=path.parent,
        overwrite=True,
    )
    lines = [
        f"Mk{number}={name.replace('/', ',', 1)},{round(time * sfreq) + 1},1,0\n"
        for number, (time, name) in enumerate(sorted(markers), start=1)
    ]
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.writelines(lines)
    return path


def write_eeglab(path, data, markers, sfreq=100, channels=CHANNELS, hdf5=False):
    content = {
        "nbchan": float(len(data)),
        "pnts": float(data.shape[1]),
        "trials": 1.0,
        "srate": float(sfreq),
        "xmin": 0.0,
        "data": 1e6 * data,
    }
    labels, latencies = list(channels), [1 + sfreq * time for time, _ in markers]
    if not hdf5:
        content["chanlocs"] = np.rec.fromarrays([np.array(labels, dtype=object)], names="labels")
        kinds = np.array(["R128"] * len(markers), dtype=object)
        content["event"] = np.rec.fromarrays([kinds, latencies], names="type,latency")
        return savemat(path, content, appendmat=False)
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(group, name, value):
            text = isinstance(value, str)
            array = np.array([[ord(c)] for c in value], "u2") if text else np.atleast_2d(value).T
            item = group.create_dataset(name, data=array)
            item.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
            return item.ref

        for name, value in content.items():
            put(file, name, value)
        refs = file.create_group("#refs#")
        for struct, fields in {
            "chanlocs": {"labels": labels},
            "event": {"type": ["R128"] * len(markers), "latency": latencies},
        }.items():
            group = file.create_group(struct)
            group.attrs["MATLAB_class"] = np.bytes_("struct")
            for name, values in fields.items():
                links = [[put(refs, f"{name}{n}", value)] for n, value in enumerate(values)]
                group.create_dataset(name, data=links, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_nifti(path, data, tr=None, affine=AFFINE):
    path.parent.mkdir(parents=True, exist_ok=True)
    image = nib.Nifti1Image(np.asarray(data, dtype=np.float32), affine)
    if tr:
        image.header.set_zooms((*image.header.get_zooms()[:3], tr))
        image.header.set_xyzt_units("mm", "sec")
    image.to_filename(path)
    return path


def volume_markers(start, number, tr=2.0, name="Response/R128"):
    return [(start + tr * index, name) for index in range(number)]


class Dataset:
    """A BIDS folder of noise, to which a test adds just the files that it is about."""

    def __init__(self, root):
        self.root = Path(root)
        self.rng = np.random.default_rng(0)
        write(self.root / "dataset_description.json", {"Name": "test", "BIDSVersion": "1.10.0"})

    def path(self, stem, datatype, ending, under=""):
        folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
        return self.root.joinpath(under, *folders, datatype, f"{stem}_{ending}")

    def eeg(self, stem="sub-01_task-a", markers=None, seconds=140, sfreq=100.0, **given):
        channels = given.get("channels", CHANNELS)
        data = given.get("data")
        if data is None:
            data = 1e-5 * self.rng.standard_normal((len(channels), round(seconds * sfreq)))
        markers = volume_markers(10, 60) if markers is None else markers
        return write_brainvision(self.path(stem, "eeg", "eeg.vhdr"), data, sfreq, channels, markers)

    def bold(self, stem="sub-01_task-a", volumes=60, tr=2.0, data=None, raw=True, **sidecar):
        """Raw BOLD, and the same as fMRIPrep would leave it. Returns the preprocessed image."""
        if data is None:
            data = 1000 + 10 * self.rng.standard_normal((5, 5, 4, volumes))
        if raw:
            write_nifti(self.path(stem, "func", "bold.nii.gz"), data, tr)
            write(self.path(stem, "func", "bold.json"), {"RepetitionTime": tr, **sidecar})
        under = "derivatives/fmriprep"
        motion = 1e-4 * self.rng.standard_normal((data.shape[3], 6))
        write_table(self.path(stem, "func", "desc-confounds_timeseries.tsv", under), motion, MOTION)
        mask = self.path(stem, "func", f"space-{SPACE}_desc-brain_mask.nii.gz", under)
        write_nifti(mask, np.ones(data.shape[:3]))
        image = self.path(stem, "func", f"space-{SPACE}_desc-preproc_bold.nii.gz", under)
        return write_nifti(image, data, tr)

    def events(self, datatype, rows, stem="sub-01_task-a"):
        return write_table(self.path(stem, datatype, "events.tsv"), rows)


def make_run(eeg, bold, sfreq=100.0, tr=2.0, start=4.0, events=(), name="run-1", **changes):
    """A Run from EEG (channels, samples) and BOLD (volumes, voxels), with no confounds."""
    n_volumes, n_voxels = bold.shape
    channels = changes.pop("channels", CHANNELS[-len(eeg) :])
    mask = (np.arange(6**3) < n_voxels).reshape(6, 6, 6)
    onsets = start + tr * np.arange(n_volumes)
    table = pd.DataFrame(list(events), columns=["onset", "duration", "trial_type"])
    fields = {
        "name": name,
        "eeg": Eeg(
            eeg.astype(np.float32),
            sfreq,
            channels,
            template_positions(channels),
            (0.5, 0.4 * sfreq),
            changes.pop("bad", np.zeros(eeg.shape[1], dtype=bool)),
        ),
        "bold": (bold - bold.mean(axis=0)).astype(np.float32),
        "grid": Grid(mask, AFFINE, SPACE),
        "tr": tr,
        "volume_onsets": onsets,
        "volume_times": onsets + tr / 2,
        "censored": np.zeros(n_volumes, dtype=bool),
        "nuisance": np.ones((n_volumes, 1)),
        "events": table.assign(is_task=np.ones(len(table), dtype=bool)),
    }
    return Run(**(fields | changes))


def statmap(folder, contrast, stat, method="xmcc"):
    (path,) = folder.rglob(f"*_contrast-{contrast}_stat-{stat}_desc-{method}_statmap.nii.gz")
    return nib.load(path).get_fdata()


def table(folder, suffix, method="xmcc"):
    (path,) = folder.rglob(f"*_desc-{method}_{suffix}.tsv")
    return pd.read_csv(path, sep="\t")


def demo_commands(bids, out):
    """The demo's analysis, as a user would type it."""
    settings = [
        f"{name}.{key}={value}" for name, own in demo.SETTINGS.items() for key, value in own.items()
    ]
    for task, methods in demo.METHODS_BY_TASK.items():
        yield [
            bids,
            out,
            "participant",
            "--task-id",
            task,
            "--method",
            *methods,
            "--set",
            *settings,
        ]
    yield [bids, out, "group"]
