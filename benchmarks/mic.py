"""MIC beside minepy on one core, and the paper's whole matching problem; simulated weights.

minepy needs Python 3.9 and numpy<2. Name such a Python in MINEPY_PYTHON.
"""

import os
import subprocess
import time

import numpy as np

from benchmarks.measure import Row, duration, faster, timed
from eegfmri_app.methods.mic.coefficient import mic
from eegfmri_app.methods.mic.temporal import temporal_match

PAIRS = 100
PEER = """
import sys, time, numpy, minepy
mine, pairs = minepy.MINE(alpha=0.6, c=15), numpy.frombuffer(sys.stdin.buffer.read())
start, values = time.process_time(), []
for x, y in pairs.reshape(int(sys.argv[1]), 2, -1):
    mine.compute_score(x, y)
    values.append(mine.mic())
print(time.process_time() - start, *values)
"""


def measure():
    rng = np.random.default_rng(0)
    mic(*rng.random((2, 20)))  # compiles it
    for n in (120, 500, 1400):
        pairs, start = rng.random((PAIRS, 2, n)), time.process_time()
        ours, seconds = [mic(x, y) for x, y in pairs], time.process_time() - start
        task = f"One MIC of {n:,} trials"
        if not (python := os.environ.get("MINEPY_PYTHON")):
            yield Row(task, duration(seconds / PAIRS), "Set MINEPY_PYTHON")
            continue
        output = subprocess.check_output([python, "-c", PEER, str(PAIRS)], input=pairs.tobytes())
        peer, *theirs = map(float, output.split())
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
        yield faster(task, seconds / PAIRS, "minepy", peer / PAIRS)
    eeg, bold = rng.standard_normal((2, 1400, 11))
    bold[:, :7] += eeg[:, :7] ** 2
    seconds, match = timed(temporal_match, eeg, bold, [100] * 14)
    task = f"11 by 11 components, 1,400 trials, {(match.q <= 0.05).sum()} matches, with inference"
    yield Row(task, duration(seconds))
