"""FSS on real steady-state recordings and on simulated weak ones. Needs EEGFMRI_REFERENCE."""

import os
from pathlib import Path

import numpy as np

from eegfmri_app.methods.fss.separation import separate
from tests.fss.test_separation import held_out, real_trials, simulated

NAMES = ("fss", "ica", "fastica", "raw")
SHOWN = ((2, 13), (4, 17), (3, 21))


def ratios(trials, **options):
    fit = separate([trials], **options)
    return fit, [held_out(fit, trials, name) for name in NAMES]


def main():
    reference = Path(os.environ["EEGFMRI_REFERENCE"])
    np.set_printoptions(precision=2, suppress=True)
    print(f"Held-out SNR of {NAMES}")
    for envelope in ("auto", "evoked"):
        rows = []
        for code, frequency in SHOWN:
            fit, row = ratios(real_trials(reference, code, frequency), envelope=envelope)
            print(f"  real, {frequency} Hz, envelope {envelope}: {np.array(row)}, p = {fit.p:.3f}")
            rows.append(row)
        print(f"  mean: {np.mean(rows, axis=0)}")
    for size in (0.25, 0.1, 0.05):
        rows = []
        for trials, planted in (simulated(seed, size) for seed in range(20)):
            fit, row = ratios(trials)
            rows.append([*row, abs(np.corrcoef(fit.pattern, planted)[0, 1])])
        print(f"  simulated, {16 * size:g} µV, then r with the pattern: {np.mean(rows, axis=0)}")

    rest = [separate([real_trials(reference, 1, hz)]).p for _, hz in SHOWN]
    print(f"p on rest trials: {np.array(rest)}")
    # Clear of the three frequencies and of their second harmonics.
    unshown = [
        hz for hz in range(6, 41) if all(abs(hz - k * f) > 1 for _, f in SHOWN for k in (1, 2))
    ]
    found = {hz: separate([real_trials(reference, (2, 3, 4), hz)]).p for hz in unshown}
    print(
        f"Of {len(unshown)} unshown frequencies, p <= 0.05 at",
        {k: p for k, p in found.items() if p <= 0.05},
    )
    noise = [separate([simulated(seed, 0, 200)[0]]).p <= 0.05 for seed in range(200)]
    print(f"A response in simulated noise: {sum(noise)} of {len(noise)}")


if __name__ == "__main__":
    main()
