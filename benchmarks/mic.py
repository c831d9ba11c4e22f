"""MIC beside minepy on one core, and the paper's whole matching problem; simulated weights.

minepy needs Python 3.9 and numpy<2. Name such a Python in MINEPY_PYTHON.
"""

import os
import subprocess
import time

import numpy as np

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

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    mic(*rng.random((2, 20)))  # compiles it
    for n in (120, 500, 1400):
        pairs, start = rng.random((PAIRS, 2, n)), time.process_time()
        ours, seconds = [mic(x, y) for x, y in pairs], time.process_time() - start
        line = f"n = {n}: {1000 * seconds / PAIRS:.2f} ms"
        if python := os.environ.get("MINEPY_PYTHON"):
            output = subprocess.check_output(
                [python, "-c", PEER, str(PAIRS)], input=pairs.tobytes()
            )
            peer, *theirs = map(float, output.split())
            line += (
                f", {peer / seconds:.1f} times as fast as minepy, within "
                f"{np.abs(np.subtract(ours, theirs)).max():.0e}"
            )
        print(line)
    eeg, bold = rng.standard_normal((2, 1400, 11))
    bold[:, :7] += eeg[:, :7] ** 2
    start = time.perf_counter()
    match = temporal_match(eeg, bold, [100] * 14)
    print(
        f"11 by 11, 1400 trials: {time.perf_counter() - start:.0f} s, {(match.q <= 0.05).sum()} "
        "matches"
    )
