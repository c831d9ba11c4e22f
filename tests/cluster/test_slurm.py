"""The scripts for a cluster: on a real Slurm, and through a stand-in for Apptainer."""

import csv
import os
import subprocess
from pathlib import Path

import pytest

from tests import builders
from tests.builders import app
from tests.cluster import one_node, small

AWKWARD = """my "study", it's $HOME `id`; 100%a"""


@pytest.mark.skipif(not one_node.AVAILABLE, reason="needs root and slurm-wlm")
def test_an_array_and_its_group_job_equal_a_serial_run(tmp_path, capsys):
    dataset = builders.Dataset(tmp_path / AWKWARD / "bids")
    bids, out = small.fill(dataset, 5), tmp_path / AWKWARD / "out"
    next(bids.glob("sub-03/eeg/*.vhdr")).write_text("damaged")
    resources = ("--nprocs", 1, "--mem", "2G", "--time", 5, "--partition", "short")
    with one_node.slurm():
        assert app("slurm", bids, out, *small.SETTINGS, "--submit", "--partition", "absent") == 64
        assert "nvalid partition" in capsys.readouterr().err
        comment = f"--sbatch=--comment={AWKWARD}"
        assert app("slurm", bids, out, *small.SETTINGS, *resources, comment, "--submit") == 0
        queue = one_node.output("squeue", "--noheader", "--format=%j|%C|%m|%l|%k|%E")
        assert f"eegfmri-participant|1|2G|5:00|{AWKWARD}" in queue and "afterany" in queue
        serial = [app(bids, tmp_path / "serial", "participant", *small.SETTINGS, "--nprocs", 1)]
        serial.append(app(bids, tmp_path / "serial", "group", "--nprocs", 1))
        one_node.wait_until(lambda: not one_node.output("squeue", "--noheader"), 600)
    assert serial == [65, 0]
    small.assert_same(out, tmp_path / "serial", tolerance=0)
    assert len(builders.table(out / "group", "participants")) == 4
    assert "sub-03 failed." in (out / "group.html").read_text()
    assert len(list(out.glob("logs/*slurm*/participant-?.out"))) == 5


def test_apptainer_is_given_every_folder_and_word_whole(tmp_path, capsys):
    bids = small.fill(builders.Dataset(tmp_path / AWKWARD), 2)
    out, image = bids / "derivatives/out: 1", builders.write(tmp_path / "an image.sif", "")
    builders.write(tmp_path / "bin/apptainer", '#!/bin/sh\nprintf "%s\\n" "$@"\n').chmod(0o755)
    assert app("slurm", bids, out, *small.SETTINGS, "--image", image, "-t", "a") == 0
    folder = Path(capsys.readouterr().out.strip()).parent
    environment = {"PATH": f"{tmp_path}/bin:{os.defpath}", "SLURM_ARRAY_TASK_ID": "1"}
    script = ["bash", folder / "participants.sbatch"]
    words = subprocess.check_output(script, env=environment, text=True).splitlines()
    assert list(csv.reader([words[3], words[5]])) == [
        ["type=bind", f"source={bids}", f"destination={bids}", "ro"],
        ["type=bind", f"source={out}", f"destination={out}"],
    ]
    assert words[6:8] == [str(image), "eegfmri-app"] and words[-2:] == ["--participant-label", "02"]
    assert app(*words[8:], "--dry-run") == 0
    assert "sub-02_task-a" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--sbatch=--qos=a\nreboot"], 64, "no option of sbatch"),
        (["--time", "2h"], 64, "no time limit"),
        (["--image", "absent.sif"], 66, "no such image"),
        (["--set", "xmcc.lagg=3"], 64, "xmcc.lag"),
    ],
)
def test_a_mistake_is_told_before_anything_is_written(
    dataset, tmp_path, capsys, flags, code, words
):
    assert app("slurm", small.fill(dataset, 1), tmp_path / "out", *small.SETTINGS, *flags) == code
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
