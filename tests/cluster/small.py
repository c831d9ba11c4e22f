"""A small study of noise, and whether two output folders hold the same."""

import json

import nibabel as nib
import numpy as np
import pandas as pd

SETTINGS = ("--method", "xmcc", "--set", "xmcc.frequency=10", "inference.permutations=19")
SETTINGS += ("eeg.pulse=off", "eeg.ica=false")


def fill(dataset, participants):
    for number in range(1, participants + 1):
        dataset.eeg(f"sub-{number:02d}_task-a"), dataset.bold(f"sub-{number:02d}_task-a")
    return dataset.root


def results(folder):
    """The files under their final names, without logs and caches."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        path
        for path in paths
        if path.parts[0] not in ("logs", "cache") and not any(p.startswith(".") for p in path.parts)
    }


def assert_same_file(path, other, tolerance=1e-5):
    if path.read_bytes() == other.read_bytes():
        return
    close = {"rtol": tolerance, "atol": tolerance, "err_msg": str(path)}
    assert tolerance, path
    if path.name.endswith(".nii.gz"):
        np.testing.assert_allclose(nib.load(path).get_fdata(), nib.load(other).get_fdata(), **close)
    elif path.suffix == ".npy":
        np.testing.assert_allclose(np.load(path), np.load(other), **close)
    elif path.suffix == ".tsv":
        tables = (pd.read_csv(each, sep="\t") for each in (path, other))
        pd.testing.assert_frame_equal(*tables, rtol=tolerance, atol=tolerance, obj=str(path))
    elif path.name.endswith("_result.json"):
        ours, theirs = (json.loads(each.read_text()) for each in (path, other))
        assert ours["Findings"] == theirs["Findings"], path


def assert_same(folder, other, tolerance=1e-5):
    """With no tolerance, byte for byte."""
    assert results(folder) == results(other) and len(results(folder)) > 40
    for name in results(folder):
        assert_same_file(folder / name, other / name, tolerance)
