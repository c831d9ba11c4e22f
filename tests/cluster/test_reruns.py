"""Reruns, jobs that share a folder, and jobs that are cut short."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from eegfmri_app.pipeline import resources, turns, workers
from tests import builders
from tests.builders import app
from tests.cluster import one_node, small


@pytest.fixture
def rerun(dataset, tmp_path, capsys, no_pictures):
    """Runs a stage, and gives what was repeated, each with its reason."""

    def run(*more, level="participant", code=0, bids=dataset.root):
        capsys.readouterr()
        assert app(bids, tmp_path / "out", level, "--nprocs", 1, *small.SETTINGS, *more) == code
        found = re.findall(r"repeating (.*?) o[nf] \S+, because (.*)", capsys.readouterr().err)
        return dict(found)

    return run


def times(folder):
    return {
        name: (folder / name).stat().st_mtime_ns
        for name in small.results(folder)
        if name.parent.name
    }


def test_a_rerun_repeats_only_what_changed_and_says_why(dataset, tmp_path, rerun):
    out = tmp_path / "out"
    small.fill(dataset, 1)
    rerun()
    before = times(out)
    assert rerun() == {} and times(out) == before
    assert rerun(bids=shutil.copytree(dataset.root, tmp_path / "mounted elsewhere")) == {}

    why = "xmcc.lag was 4.0 and is now 6.0"
    assert rerun("xmcc.lag=6") == {"xmcc": why, "quality": why}
    assert all(
        times(out)[name] == time for name, time in before.items() if name.parent.name == "eeg"
    )
    assert app(dataset.root, tmp_path / "fresh", "participant", *small.SETTINGS, "xmcc.lag=6") == 0
    for stat in ("r", "pfwe"):
        maps = (builders.statmap(each, "eeg", stat) for each in (out, tmp_path / "fresh"))
        np.testing.assert_allclose(*maps, atol=1e-6)

    assert set(rerun("eeg.low_pass=30")) == {"the EEG cleaning", "quality", "xmcc"}
    rerun()
    dataset.events("func", [(20, 5, "a"), (60, 5, "a")])
    assert rerun()["xmcc"] == "sub-01_task-a_events.tsv is a new input"
    data = next(dataset.root.rglob("*.eeg"))
    data.write_bytes(data.read_bytes()[4:] + bytes(4))
    assert rerun()["xmcc"] == f"{data.name} has changed"
    confounds = next(dataset.root.rglob("*confounds*"))
    confounds.write_text(confounds.read_text().replace("1", "2"))
    assert set(rerun()) == {"quality", "xmcc"}
    next(out.rglob("*contrast-eeg_stat-r_*.nii.gz")).unlink()
    assert rerun()["xmcc"].endswith("statmap.nii.gz is gone")
    next(out.glob("cache/sub-01/*_eeg.npz")).write_bytes(b"PK")
    assert rerun() == {"the EEG cleaning": "its record is damaged"}


def test_a_file_that_a_method_reads_and_the_groups_inputs_are_watched(dataset, tmp_path, rerun):
    small.fill(dataset, 2)
    roi = builders.write_nifti(tmp_path / "roi.nii", np.ones((2, 2, 2)))
    own = f"xmcc.roi_mask={roi}"
    rerun(own), rerun(own, level="group")
    before = times(tmp_path / "out")
    assert rerun(own, level="group") == {} and times(tmp_path / "out") == before
    builders.write_nifti(roi, np.ones((3, 2, 2)))
    assert rerun(own) == {"xmcc": "roi.nii has changed"}
    assert rerun(own, level="group")["xmcc"].endswith("has changed")


def test_a_corrected_order_of_scans_cuts_the_eeg_anew(dataset, rerun):
    markers = builders.volume_markers(10, 60) + builders.volume_markers(200, 60)
    dataset.eeg(markers=markers, seconds=330)
    dataset.bold("sub-01_task-a_run-1"), dataset.bold("sub-01_task-a_run-2")
    rerun("pairing.pairs={task-a: [run-1, run-2]}")
    assert "list of scans" in rerun("pairing.pairs={task-a: [run-2, run-1]}")["the EEG cleaning"]


def test_a_failure_stays_until_it_is_made_good_and_stops_no_one_else(dataset, tmp_path, rerun):
    small.fill(dataset, 1)
    dataset.eeg("sub-01_task-b", markers=[]), dataset.bold("sub-01_task-b")
    (dataset.root / "sub-02").mkdir()
    (dataset.root / "sub-02/func").symlink_to("func")
    rerun("-t", "b", code=65), rerun("-t", "a", code=66)
    assert len(builders.table(tmp_path / "out/sub-01", "metrics"))
    assert "did not finish" in (tmp_path / "out/sub-01.html").read_text()
    dataset.eeg("sub-01_task-b")
    rerun("-t", "b", "--participant-label", "01")
    assert turns.failed_subjects(tmp_path / "out") == ["02"]


def test_a_full_disk_leaves_whole_files_and_a_rerun_mends_it(dataset, tmp_path, rerun):
    small.fill(dataset, 1)
    assert app(dataset.root, tmp_path / "fresh", "participant", "--nprocs", 1, *small.SETTINGS) == 0
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, before[1]))  # less than the cleaned EEG
    try:
        rerun(code=73)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert "cannot be written" in (tmp_path / "out/sub-01.html").read_text()
    for name in small.results(tmp_path / "out") - {Path("sub-01.html")}:
        small.assert_same_file(tmp_path / "out" / name, tmp_path / "fresh" / name, 0)
    rerun()
    small.assert_same(tmp_path / "out", tmp_path / "fresh", 0)


def test_a_killed_job_is_listed_and_the_next_waits_for_its_turn(dataset, tmp_path, rerun, capsys):
    bids, out = small.fill(dataset, 3), tmp_path / "out"
    rerun("--participant-label", "01", "02")
    command = [sys.executable, "-m", "eegfmri_app", bids, out, "participant", *small.SETTINGS]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
        one_node.wait_until(lambda: list(out.glob("sub-03/eeg/*.vhdr")), 120)
        job.send_signal(signal.SIGSTOP)
        assert app(tmp_path / "absent", out, "group", "--nprocs", 1) == 0
        assert "sub-03 failed. Its job has not finished" in (out / "group.html").read_text()
        (out / "sub-03/eeg/.partial-left").mkdir()
        killer = threading.Timer(1.5, job.kill)
        killer.start()
        assert app(bids, out, "participant", "--nprocs", 1, *small.SETTINGS) == 0
    assert "sub-03: waiting for another job" in capsys.readouterr().err
    assert not list(out.rglob(".partial*")) and not turns.failed_subjects(out)
    assert len(builders.table(out / "sub-03", "metrics"))


def test_a_worker_that_dies_takes_no_other_with_it(tmp_path):
    work = {name: (tmp_path / name).touch for name in "abcd"} | {"b": partial(os._exit, 9)}
    failures = workers.run_all(work, 2, 2)
    assert list(failures) == ["b"] and "ran out of memory" in str(failures["b"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "c", "d"]


def test_cores_and_memory_follow_the_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "3000")
    assert (resources.available_cores(), resources.allocated_memory()) == (1, 3000 * 2**20)
    with resources.threads(2), resources.threads(1):
        assert {each["num_threads"] for each in threadpool_info()} == {1}
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"


def test_memory_bounds_how_many_run_at_once(dataset, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(workers, "run_all", lambda work, nprocs, at_once: asked.append(at_once))
    command = (small.fill(dataset, 4), tmp_path / "out", "participant", *small.SETTINGS)
    for memory in ("1500", "3.5G"):
        assert app(*command, "--nprocs", 4, "--mem", memory) == 0
    assert asked == [1, 3]


def test_caches_fall_back_where_there_is_no_home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(builders.write(tmp_path / "file", "")))
    with resources.caches(None, tmp_path / "out") as folder:
        assert folder.is_dir() and os.environ["NUMBA_CACHE_DIR"].startswith(str(folder))
    assert not folder.exists()
