"""What every benchmark gives, and how it is timed."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from typing import NamedTuple

from joblib.externals.loky import get_reusable_executor


class Row(NamedTuple):
    task: str
    ours: str
    beside: str = ""
    ratio: str = ""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gb: float  # of the largest process


def faster(task, ours, peer, theirs, more=""):
    return Row(
        task, duration(ours), f"{peer}, {duration(theirs)}", f"{times(theirs / ours)} as fast{more}"
    )


def longer(task, ours, peer, theirs, more=""):
    return Row(
        task, duration(ours), f"{peer}, {duration(theirs)}", f"{times(ours / theirs)} as long{more}"
    )


def _rounded(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def times(ratio):
    return f"{_rounded(ratio)} times"


def duration(seconds):
    return f"{_rounded(seconds)} s" if seconds >= 0.1 else f"{_rounded(1000 * seconds)} ms"


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts KiB


def alone(function, *arguments):
    """In a process of its own, so that its memory is nobody else's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def command(*arguments):
    """What the app costs from the shell, with its start."""
    words = [sys.executable, "-m", "eegfmri_app", *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    messages = process.stderr.read()
    _, process.returncode, used = os.wait4(process.pid, 0)
    assert process.returncode == 0, messages
    seconds = time.perf_counter() - start
    return Cost(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9)


def rows_of(name):
    rows = list(import_module(f"benchmarks.{name}").measure())
    get_reusable_executor().shutdown()  # idle workers of a peer would hold up the exit for minutes
    return rows
