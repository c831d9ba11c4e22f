"""Gradient removal beside a plain sliding mean of 21 volumes, when the slice harmonics drift.

    python -m validation.drift [--runs 100] [--first-seed 1000]

Everything is simulated. Each run draws a model of drift, its size and speed, the TR, the slice
rate, the sampling rate and the number of channels. The plain mean is given the true onsets and
synchronised clocks; ours finds the volumes itself.
"""

import argparse

import numpy as np

from tests.scanner.drifting import MODELS, draw, errors
from validation.cleaning import show


def summary(name, results):
    ours, plain, eeg = np.concatenate(results, axis=1)
    ratios = ours / plain
    sizes = (f"{np.median(x / eeg):.2f}, {np.percentile(x / eeg, 90):.2f}" for x in (ours, plain))
    counts = len(results), len(ratios), np.count_nonzero(ratios > 1)
    return [name, *counts, f"{np.median(ratios):.2f}, {ratios.max():.2f}", *sizes]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    settings = [draw(arguments.first_seed + run) for run in range(arguments.runs)]
    results = {setting: errors(setting) for setting in settings}
    groups = {model: [s for s in settings if s.model == model] for model in MODELS}
    groups["one channel"] = [s for s in settings if s.n_channels == 1]
    groups["no drift"] = [s for s in settings if not s.drift]
    groups["all"] = settings
    show(
        "Error against the true EEG within 0.5 Hz of each slice harmonic under 100 Hz",
        [
            "drift", "runs", "harmonics", "ours is larger", "ours over plain: median, worst",
            "ours over EEG: median, 90th percentile", "plain over EEG",
        ],
        [summary(name, [results[s] for s in group]) for name, group in groups.items() if group],
    )  # fmt: skip
    for setting, (ours, plain, eeg) in results.items():
        for index in np.flatnonzero(ours > plain):
            shares = f"{ours[index] / eeg[index]:.2f} against {plain[index] / eeg[index]:.2f}"
            print(f"\nHarmonic {index + 1}: {shares} of the EEG, in {setting}")


if __name__ == "__main__":
    main()
