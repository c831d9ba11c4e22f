"""A simulated study through the command line, at both levels."""

import hashlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout
from scipy.ndimage import binary_dilation

from eegfmri_app.simulate import scalp
from eegfmri_app.simulate.paradigms import VISUAL, VISUAL_DIRECTION, Dipole
from tests.browser import needs_browser, open_reports
from tests.builders import app, statmap, table

pytestmark = pytest.mark.xdist_group("study")
SETTINGS = ("--method", "xmcc", "fss", "--set", "xmcc.frequency=10", "fss.frequency=10")


def fingerprint(folder):
    return {
        path: hashlib.sha256(path.read_bytes()).digest() if path.is_file() else None
        for path in folder.rglob("*")
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("a study")
    assert app("simulate", root / "bids", "--participants", 6, "--voxel-size", 8) == 0
    before = fingerprint(root / "bids")
    assert app(root / "bids", root / "out", "participant", *SETTINGS, "--nprocs", 2) == 0
    assert app(root / "bids", root / "out", "group") == 0
    assert fingerprint(root / "bids") == before, "the input was written to"
    return root


def truth(root, name):
    (path,) = (root / "bids/derivatives/truth").glob(f"*desc-{name}_mask.nii.gz")
    return nib.load(path).get_fdata() > 0


@pytest.mark.parametrize(
    ("who", "contrast"),
    [("sub-01", "eeg"), ("sub-04", "eeg"), ("group", "eeg"), ("group", "eegRfx")],
)
def test_the_planted_region_is_found_and_the_task_region_is_not(study, who, contrast):
    significant = statmap(study / "out" / who, contrast, "pfwe") <= 0.05
    assert significant[truth(study, "coupled")].mean() > (0.5 if contrast == "eeg" else 0.1)
    assert not significant[~binary_dilation(truth(study, "coupled"), iterations=2)].any()
    assert (statmap(study / "out" / who, "task", "pfwe") <= 0.05)[truth(study, "taskOnly")].any()
    peak = table(study / "out" / who, "clusters").query("map == @contrast").iloc[0]
    assert re.match("Calcarine|Lingual|Cuneus", peak["label"])
    assert peak["label"] in (study / "out" / f"{who}.html").read_text().split("</section>")[0]


@pytest.mark.parametrize(
    ("who", "contrast"), [("sub-02", "eeg"), ("group", "eeg"), ("group", "overlap")]
)
def test_fss_finds_the_planted_region(study, who, contrast):
    significant = statmap(study / "out" / who, contrast, "pfwe", "fss") <= 0.05
    assert significant[truth(study, "coupled")].mean() > 0.5
    assert not significant[~binary_dilation(truth(study, "coupled"), iterations=2)].any()


def test_fss_finds_the_planted_pattern(study):
    planted = scalp.patterns([Dipole(VISUAL.centre, VISUAL_DIRECTION, np.empty(0))])[:, 0]
    for folder in study.glob("out/sub-*/"):
        assert abs(np.corrcoef(table(folder, "components", "fss")["pattern"], planted)[0, 1]) > 0.95


def test_without_coupling_nothing_is_found(tmp_path):
    assert (
        app(
            "simulate",
            tmp_path / "bids",
            "--participants",
            2,
            "--voxel-size",
            10,
            "--no-coupling",
            "--no-artifacts",
        )
        == 0
    )
    for level in ("participant", "group"):
        assert app(tmp_path / "bids", tmp_path / "out", level, *SETTINGS, "--nprocs", 1) == 0
    for who in ("sub-01", "sub-02", "group"):
        assert statmap(tmp_path / "out" / who, "eeg", "pfwe").min() > 0.05
        assert statmap(tmp_path / "out" / who, "eeg", "pfwe", "fss").min() > 0.05
        assert statmap(tmp_path / "out" / who, "task", "pfwe").min() <= 0.05


@pytest.mark.parametrize("folder", ["bids", "bids/derivatives/fmriprep", "out"])
def test_the_official_validator_finds_no_error(study, folder):
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    done = subprocess.run([validator, study / folder, "--format", "json"], capture_output=True)
    report = json.loads(done.stdout)
    assert report["summary"]["totalFiles"] > 10
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []


def test_pybids_finds_every_result_by_entity(study):
    layout = BIDSLayout(study / "out", is_derivative=True, validate=False)
    results = [*study.glob("out/sub-02/*/*"), *study.glob("out/group/**/*.*")]
    assert len(results) > 100
    long_names = {"sub": "subject"}
    for path in results:
        *pairs, suffix = path.name.split(".")[0].split("_")
        entities = {long_names.get(k, k): v for k, v in (pair.split("-") for pair in pairs)}
        query = {"subject": None, **entities, "suffix": suffix, "extension": "".join(path.suffixes)}
        assert layout.get(return_type="filename", **query) == [str(path)]
    (image,) = layout.get(subject="02", contrast="eeg", stat="r", desc="xmcc", extension=".nii.gz")
    assert image.get_metadata()["Settings"]["xmcc"]["frequency"] == 10


def test_every_file_has_a_sidecar_with_its_provenance(study):
    files = [p for p in study.glob("out/[sg][ur]*/**/*.*") if p.suffix != ".json"]  # sub-*, group
    assert len(files) > 100
    for path in files:
        sidecar = json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text())
        assert {"Description", "Settings", "RandomSeed", "FormatVersion"} <= sidecar.keys()
        assert sidecar["Sources"]
        for uri in sidecar["Sources"]:
            _, dataset, name = uri.split(":")
            assert (study / ("bids" if dataset else "out") / name).is_file()
        if path.suffix == ".tsv":
            assert all(sidecar[name]["Description"] for name in pd.read_csv(path, sep="\t"))
    assert not list(study.glob("out/**/.partial*"))


def test_p_maps_are_1_outside_the_mask_and_metrics_have_their_columns(study):
    folder = study / "out/sub-01"
    outside = nib.load(next(folder.rglob("*_mask.nii.gz"))).get_fdata() == 0
    for stat in ("p", "pfwe", "q"):
        assert (statmap(folder, "eeg", stat)[outside] == 1).all()
        assert statmap(folder, "eeg", stat).min() > 0
    metrics = table(folder, "metrics")
    assert {"n_predictors", "feature", "channels", "lag", "xmcc", "mse", "selected"} <= set(metrics)
    assert metrics["selected"].sum() == 1
    assert metrics["mse"].is_monotonic_decreasing


def test_the_cleaned_eeg_has_the_true_volume_onsets(study):
    planted = json.loads((study / "bids/derivatives/truth/truth.json").read_text())
    (first,) = planted["participants"]["sub-03"]["first_volume_onsets"].values()
    stem = study / "out/sub-03/eeg/sub-03_task-ssvep_run-1_desc-clean"
    events = pd.read_csv(f"{stem}_events.tsv", sep="\t")
    onsets = events.query("trial_type == 'volume'")["onset"]
    (period,) = planted["participants"]["sub-03"]["volume_periods"].values()
    np.testing.assert_allclose(onsets, first + period * np.arange(200), atol=0.002)
    raw = mne.io.read_raw(f"{stem}_eeg.vhdr", verbose="error").pick("eeg")
    assert raw.info["sfreq"] == 250
    assert 3e-6 < raw.get_data("Oz").std() < 30e-6


def test_results_depend_on_neither_workers_nor_other_participants(study, tmp_path):
    only = ("--participant_label", "sub-05", "--n_cpus", 1)
    assert app(study / "bids", tmp_path, "participant", *SETTINGS, *only) == 0
    assert [path.name for path in tmp_path.glob("sub-*/")] == ["sub-05"]
    for stat in ("r", "p", "pfwe"):
        np.testing.assert_allclose(
            statmap(tmp_path, "eeg", stat), statmap(study / "out/sub-05", "eeg", stat), atol=1e-5
        )


def test_the_report_is_whole_and_self_contained(study):
    page = (study / "out/sub-01.html").read_text()
    sections = re.findall(r'<section id="(\w+)"', page)
    assert sections == ["summary", "quality", "synchronisation", "maps", "eeg", "tables", "methods"]
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    for cited in set(re.findall(r"([A-Z][\w-]+)(?: et al\.| and [A-Z]\w+), (\d{4})", page)):
        assert re.search(rf"<li>{cited[0]} [^<]*\({cited[1]}\)", page), cited


@needs_browser
def test_a_browser_finds_no_fault_in_the_reports(study):
    for faults, _, tags in open_reports([study / "out/sub-01.html", study / "out/group.html"]):
        assert faults == [] and "figure" in tags


def test_the_group_needs_only_the_output_folder_and_refuses_conflicts(study, tmp_path, capsys):
    out = shutil.copytree(study / "out", tmp_path / "moved")
    few = ("--participant-label", "01", "02", "--set", "inference.permutations=19")
    assert app(tmp_path / "absent", out, "group", *few) == 0
    assert len(table(out / "group", "participants")) == 2
    assert app(tmp_path / "absent", out, "group", "--set", "xmcc.lag=6") == 64
    assert "xmcc.lag is 6.0, but the participants were analysed with 4.0" in capsys.readouterr().err

    (manifest,) = out.glob("sub-02/func/*desc-xmcc_result.json")
    manifest.write_text(manifest.read_text().replace('"smoothing": 6.0', '"smoothing": 3.0'))
    assert app(tmp_path / "absent", out, "group") == 65
    assert "bold.smoothing = 3.0, but sub-01 with 6.0" in capsys.readouterr().err
