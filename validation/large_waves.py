"""Whether the brain's large waves come through cleaning, and faults are still marked.

    EEGFMRI_REFERENCE=folder python -m validation.large_waves [--seed 0] [--tables waves ...]

Waves, faults, blinks and scanner artifacts are simulated. The EEG under them is simulated, or real
(rest, task) if EEGFMRI_REFERENCE is set.
"""

import argparse
import os
from pathlib import Path

import mne
import numpy as np

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner.clean import remove_artifacts
from eegfmri_app.simulate.pulse import simulate_pulse
from tests.eeg import large_waves as planted
from tests.eeg.large_waves import FAULTS, WAVES
from tests.scanner import models
from tests.scanner.models import RATE
from validation.cleaning import show

# The EEG, the scanner's artifacts (a model of both, or the pulse alone), and whether it has an ECG.
SETUPS = [
    (1, "pulse", True),
    (4, "second", True),
    (8, "none", False),
    (8, "simulator", False),
    (31, "pulse", False),
    (64, "none", True),
    ("rest", "none", False),
    ("rest", "second", True),
    ("erp", "none", False),
    ("erp", "pulse", True),
]
LABELS = {"rest": "real rest, 19", "erp": "real task, 30"}
SCANNERS = {"simulator": "gradient and pulse", "second": "gradient and pulse, second model"}


def label(name):
    return LABELS.get(name, f"simulated, {name}")


def waves(names, reference, seed):
    rows, by_wave = [], {wave: [] for wave in WAVES}
    for number, (name, scanner, ecg) in enumerate(SETUPS):
        if name not in names:
            continue
        seeds = np.random.default_rng([seed, number]).integers(2**31, size=len(WAVES))
        trials = [
            planted.trial(wave, name, scanner, each, 100, reference, ecg=ecg)
            for wave, each in zip(WAVES, seeds, strict=True)
        ]
        for wave, trial in zip(WAVES, trials, strict=True):
            by_wave[wave].append(trial)
        setup = [label(name), SCANNERS.get(scanner, scanner), "yes" if ecg else "no"]
        rows.append([*setup, *summary(trials)])
    header = ["size kept", "in the worst recording", "waves under 90%", "marked", "blinks left"]
    header.append("bad channels")
    show("Planted waves, by recording", ["EEG, channels", "artifacts", "ECG", *header], rows)
    show("By wave", ["wave", *header], [[wave, *summary(each)] for wave, each in by_wave.items()])


def summary(trials):
    kept, marked, blinks = (np.concatenate([each[part] for each in trials]) for part in range(3))
    return [
        f"{kept.mean():.2f}",
        f"{min(each[0].mean() for each in trials):.2f}",
        f"{np.sum(kept < 0.9)} of {len(kept)}",
        marked.sum(),
        f"{blinks.mean():.2f}" if len(blinks) else "",
        sum(each[3] for each in trials),
    ]


def faults(names, reference, seed):
    kinds, rows = [*FAULTS, "dropout"], []
    for name in names:
        rng = np.random.default_rng(seed)
        recording = planted.background(name, rng, 170, reference)
        marks = [[planted.faults_marked(kind, *recording, rng) for _ in range(5)] for kind in kinds]
        rows.append([label(name), *(f"{np.sum(each)} of {np.size(each)}" for each in marks)])
    show("Planted faults that are marked", ["EEG, channels", *kinds], rows)


def heartbeats(names, reference, seed):
    rows, rhythms = [], [wave for wave in WAVES if "run" not in wave and wave != "K-complex"]
    for name in names:
        rng, counts = np.random.default_rng(seed), np.zeros(4, dtype=int)
        whole, positions = planted.background(name, rng, 170, reference)
        for number, wave in enumerate(2 * rhythms):
            duration = round(rng.uniform(11, 60))
            eeg = whole[:, round(rng.uniform(0, 110) * RATE) :][:, : round(duration * RATE)]
            options = {"amplitude": rng.uniform(1, 4) * models.band(eeg).std()}
            if number % 2:
                pulse, _, beats = models.ringing_pulse(len(eeg), RATE, duration, rng, **options)
            else:
                model = simulate_pulse(positions, RATE, duration, rng, heart_rate=80, **options)
                pulse, beats = model.eeg, model.beats
            rhythm = planted.rhythm(wave, positions, eeg.shape[1], rng)
            found = [
                removed_rate(eeg + added, positions) for added in (0, rhythm, pulse, pulse + rhythm)
            ]
            true = 60 / np.median(np.diff(beats))
            counts += [*np.greater(found[:2], 0), *np.isclose(found[2:], true, rtol=0.05)]
        rows.append([label(name), *(f"{count} of {2 * len(rhythms)}" for count in counts)])
    header = ["EEG alone", "with a regular wave", "with the pulse artifact", "with both"]
    show(
        "Without ECG or scans, 11 to 60 s: a pulse is removed (at the true rate, if there is one)",
        ["EEG, channels", *header],
        rows,
    )


def removed_rate(eeg, positions):
    """Beats a minute of what is removed as the pulse artifact; 0 if nothing is."""
    source = ArraySource(eeg, RATE)
    cleaning = remove_artifacts(source, [], RATE, range(len(eeg)), positions=positions)
    return cleaning.beats.heart_rate if cleaning.n_waveforms else 0


def main():
    tables = {table.__name__: table for table in (waves, faults, heartbeats)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    arguments = parser.parse_args()
    mne.set_log_level("error")
    folder = os.environ.get("EEGFMRI_REFERENCE")
    names = [1, 4, 8, 31, 64, *(LABELS if folder else ())]
    for name in arguments.tables:
        tables[name](names, Path(folder) if folder else None, arguments.seed)


if __name__ == "__main__":
    main()
