"""What line removal leaves of simulated lines, and takes of planted gamma beside them."""

import os
from itertools import product
from pathlib import Path

import numpy as np

from eegfmri_app.eeg.lines import find_lines
from tests.eeg.test_lines import RATE, rhythm, scores
from tests.scanner import models

WANDERING = [(0.0, 10), (0.05, 30), (0.15, 10), (0.3, 20), (0.3, 4)]  # Hz, and seconds it takes


def backgrounds(n_channels, seed):
    yield "simulated", models.simulated_eeg(n_channels, RATE, 179, np.random.default_rng(seed))
    if n_channels <= 19 and (reference := os.environ.get("EEGFMRI_REFERENCE")):
        eeg, _, sfreq = models.rest_eeg(Path(reference))
        yield "real", models.at_rate(np.roll(eeg, seed, axis=0)[:n_channels], sfreq, RATE)


if __name__ == "__main__":
    print(
        "| EEG | Channels | Error in 30-45 Hz: before | After | Gamma kept | Lines in clean EEG |"
    )
    for n_channels in (1, 8, 19, 64):
        rows = {}
        for seed, (wandering, lines) in enumerate(product(WANDERING, ([43], [41, 43]))):
            for name, eeg in backgrounds(n_channels, 100 + seed):
                rng = np.random.default_rng(seed)
                innocent = eeg + rhythm(eeg, rng.uniform(18, 48), rng.uniform(0.3, 3), rng)
                false = sum(line.is_machine for line in find_lines(innocent, RATE, 49))
                rows.setdefault(name, []).append((*scores(eeg, lines, *wandering, rng), false))
        for name, values in rows.items():
            before, after, kept, false = np.array(values).T
            spans = (f"{each.min():.2f} to {each.max():.2f}" for each in (before, after, kept))
            cells = (name, n_channels, *spans, f"{false.sum():.0f} in {len(false)}")
            print("|", " | ".join(map(str, cells)), "|")
