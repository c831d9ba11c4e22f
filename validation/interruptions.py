"""The app killed at twenty random moments, out of disk, and as six jobs in one output folder.

The full disk is a small tmpfs, which needs root. All data are noise.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests import builders
from tests.builders import app
from tests.cluster import one_node, small

KILLS, LEVELS = 20, ("participant", "group")


def words(bids, out, level):
    return [bids, out, level, *small.SETTINGS, "--nprocs", "1"]


def start(*arguments):
    command = [sys.executable, "-m", "eegfmri_app", *arguments]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def check_and_finish(bids, out, whole):
    """Every file under a final name is the undisturbed run's, now and after a rerun."""
    present = small.results(out)
    for name in present:
        small.assert_same_file(out / name, whole / name, 0)
    assert all(app(*words(bids, out, level)) == 0 for level in LEVELS)
    small.assert_same(out, whole, 0)
    assert not list(out.glob("*/**/.partial*"))
    return len(present)


def when_working(out, level):
    """A kill during the imports would show nothing."""
    first = "sub-*/eeg" if level == "participant" else "group"
    one_node.wait_until(lambda: list(out.glob(first)), 300, 0.002)
    return time.monotonic()


def kills(bids, folder):
    whole, spans, rng, left = folder / "whole", {}, np.random.default_rng(0), []
    for level in LEVELS:
        job, begun = start(*words(bids, whole, level)), when_working(whole, level)
        assert job.wait() == 0
        spans[level] = time.monotonic() - begun
        if level == "participant":
            shutil.copytree(whole, folder / "half")
    while len(left) < KILLS:
        out, level = folder / "killed", LEVELS[len(left) % 4 == 3]
        if level == "group":
            shutil.copytree(folder / "half", out)
        job = start(*words(bids, out, level))
        when_working(out, level)
        time.sleep(rng.uniform(0, spans[level]))
        job.kill()
        if job.wait():  # otherwise it had finished
            left.append(check_and_finish(bids, out, whole))
        shutil.rmtree(out)
    print(f"{KILLS} kills left {sorted(left)} of {len(small.results(whole))} files, all whole")


def full_disk(bids, folder):
    disk = folder / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk], check=True)
    try:
        assert start(*words(bids, disk, "participant")).wait() == 73
        subprocess.run(["mount", "-o", "remount,size=100m", disk], check=True)
        for page in disk.glob("*.html"):  # it tells of the failure, so it is no undisturbed run's
            assert page.read_text().endswith("</html>")
            page.unlink()
        print(f"A full disk left {check_and_finish(bids, disk, folder / 'whole')} files, all whole")
    finally:
        subprocess.run(["umount", disk], check=True)


def crowd(bids, folder):
    out = folder / "shared"
    labels = (["01"], ["02"], ["01", "02"]) * 2
    jobs = [start(*words(bids, out, "participant"), "--participant-label", *own) for own in labels]
    assert [job.wait() for job in jobs] == [0] * len(jobs)
    check_and_finish(bids, out, folder / "whole")
    print(f"{len(jobs)} jobs at once gave the same files")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        root = small.fill(builders.Dataset(Path(name, "bids")), 2)
        for check in (kills, full_disk, crowd):
            check(root, Path(name))
