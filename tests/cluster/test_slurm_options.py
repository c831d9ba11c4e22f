"""The memory and the mounts that a cluster's scripts ask for."""

import csv
import os
import subprocess
from pathlib import Path

import pytest

from eegfmri_app.cli.boutiques import descriptor
from tests import builders
from tests.builders import app
from tests.cluster import one_node, small


def scripts(capsys, *arguments):
    assert app("slurm", *arguments[:2], *small.SETTINGS, *arguments[2:]) == 0
    return Path(capsys.readouterr().out.strip()).parent


@pytest.mark.parametrize(
    ("flags", "participant", "group"),
    [
        ([], "--mem=8192M", "--mem=8192M"),
        (["--mem", "8000", "--group-mem", "1.5GB"], "--mem=8000M", "--mem=1536M"),
        (["--sbatch=--mem-per-cpu=4G"], "--mem-per-cpu=4G", "--mem-per-cpu=4G"),
        (["--mem-per-cpu", "4G", "--group-mem", "1T"], "--mem-per-cpu=4096M", "--mem=1048576M"),
        (["--sbatch=--mem=0"], "--mem=0", "--mem=0"),
    ],
)
def test_each_job_states_its_memory_once_in_slurms_units(
    dataset, tmp_path, capsys, flags, participant, group
):
    folder = scripts(capsys, small.fill(dataset, 1), tmp_path / "out", *flags)
    for name, expected in (("participants", participant), ("group", group)):
        words = (folder / f"{name}.sbatch").read_text().split()
        assert [word for word in words if word.startswith("--mem")] == [expected]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--mem", "8G", "--sbatch=--mem-per-cpu=4G"], "Slurm takes only one"),
        (["--sbatch=--array=1-3"], "--max-jobs"),
    ],
)
def test_options_that_collide_are_refused(dataset, tmp_path, capsys, flags, words):
    assert app("slurm", small.fill(dataset, 1), tmp_path / "out", *small.SETTINGS, *flags) == 64
    assert words in capsys.readouterr().err


@pytest.mark.skipif(not one_node.AVAILABLE, reason="needs root and slurm-wlm")
def test_slurm_takes_memory_by_the_core(dataset, tmp_path, capsys):
    flags = ("--sbatch=--mem-per-cpu=3G", "--group-mem", "8G", "--sbatch=--hold", "--submit")
    with one_node.slurm():
        scripts(capsys, small.fill(dataset, 1), tmp_path / "out", *flags)
        jobs = one_node.output("scontrol", "show", "jobs")
    assert "MinMemoryCPU=3G" in jobs and "MinMemoryNode=8G" in jobs


def test_mounts_are_resolved_and_reach_what_links_lead_to(dataset, tmp_path, capsys, monkeypatch):
    bids, image = small.fill(dataset, 1), builders.write(tmp_path / "app.sif", "")
    for name in ("disk", "atlases", "deep/down"):
        (tmp_path / name).mkdir(parents=True)
    (bids / "derivatives/fmriprep").rename(tmp_path / "disk/fmriprep")
    (bids / "derivatives/fmriprep").symlink_to("../../disk/fmriprep")
    (tmp_path / "shortcut").symlink_to("deep/down")
    (tmp_path / "shared").symlink_to("atlases")
    monkeypatch.chdir(tmp_path / "deep")
    flags = ("--image", "../app.sif", "--bind", tmp_path / "shared")
    flags += ("--set", f"scca.atlas={tmp_path}/shared/atlas.nii")
    folder = scripts(capsys, "../bids", "../shortcut/../out", *flags)

    builders.write(tmp_path / "bin/apptainer", '#!/bin/sh\nprintf "%s\\n" "$@"\n').chmod(0o755)
    environment = {"PATH": f"{tmp_path}/bin:{os.defpath}"}
    text = subprocess.check_output(["bash", folder / "group.sbatch"], env=environment, text=True)
    rows = csv.reader(line for line in text.splitlines() if line.startswith("type=bind"))
    assert [" ".join(row[1:]).replace(f"{tmp_path}/", "") for row in rows] == [
        "source=atlases destination=atlases ro",
        "source=bids destination=bids ro",
        "source=deep/out destination=deep/out",
        "source=disk/fmriprep destination=disk/fmriprep ro",
        "source=atlases destination=shared ro",
    ]
    assert f"{image}\neegfmri-app\n{bids}\n{tmp_path}/deep/out\n" in text and ".." not in text


def test_boutiques_runs_the_command_in_bash():
    assert descriptor()["shell"] == "/bin/bash"
