"""Accuracy of scanner-artifact removal, with MNE's functions beside ours.

    EEGFMRI_REFERENCE=folder python -m validation.cleaning [--sfreq 5000] [--seed 0]

All artifacts are simulated: by the package's simulator, and by a second model that shares no code
with it. The EEG under them is real (rest, task) or simulated. Without EEGFMRI_REFERENCE only the
simulated EEG is used.
"""

import argparse
import contextlib
import os
import tempfile
from pathlib import Path

import mne
import numpy as np

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner.clean import remove_artifacts
from eegfmri_app.eeg.scanner.heartbeats import find_heartbeats
from eegfmri_app.eeg.scanner.pulse import remove_pulse
from eegfmri_app.eeg.scanner.quality import volume_locking
from eegfmri_app.eeg.scanner.scans import find_scans
from tests.app import test_cleaning as command
from tests.builders import Dataset, table
from tests.scanner import cases, models
from tests.scanner.cases import TR
from tests.scanner.models import RATE


def with_mne(case):
    """MNE's gradient removal and PCA-OBS at their defaults, given the true volumes and beats."""
    count, sfreq = len(case.truth), case.source.sfreq
    info = mne.create_info(count, sfreq, "eeg")
    raw = mne.io.RawArray(case.source.data[:count].astype(float), info)
    events = np.round(case.onsets * sfreq).astype(int)
    mne.preprocessing.remove_fmri_gradient_artifact(raw, events, tr_tol=1, copy=False)
    # The same filters as ours, so that they are not counted as MNE's error.
    lowered = cases.as_cleaned(raw.get_data(), sfreq).astype(float)
    raw = mne.io.RawArray(lowered, mne.create_info(count, RATE, "eeg"))
    return mne.preprocessing.apply_pca_obs(raw, raw.ch_names, qrs_times=case.beats).get_data()


def beat_text(beats, true):
    """Found and false beats; those from the EEG are first moved back by their usual delay."""
    times = beats.times
    if beats.source == "eeg":
        times = times - np.median(times - true[np.abs(times[:, None] - 0.2 - true).argmin(axis=1)])
    return "{:.1%}, {:.1%}".format(*models.beat_scores(times, true))


def measure(name, eeg, targets, model, arguments):
    """One row of each table."""
    case = cases.in_scanner(eeg, arguments.sfreq, model, arguments.seed)
    count = len(eeg)
    (scan,), cleaning = case.clean()
    ours, theirs = case.errors(cleaning.data), case.errors(with_mne(case))
    marked = case.errors(case.clean(markers=True)[1].data)
    worst = np.max(np.maximum(ours, marked) / theirs)
    triples = ["{:.2f} / {:.2f} / {:.2f}".format(*errors) for errors in (ours, marked, theirs)]

    pulsing, beats = cleaning.gradient.data[:count], cleaning.beats
    others = [remove_pulse(pulsing, RATE, beats, method).data for method in ("obs", "template")]
    methods = [f"{case.errors(data)[0]:.2f}" for data in (pulsing, *others[::-1], cleaning.data)]
    looped = case.clean(loops=True)[1].data if case.source.n_channels > count + 1 else None
    methods.append("" if looped is None else f"{case.errors(looped)[0]:.2f}")

    kept = [f"{cases.alpha_kept(cleaning.data, case.truth):.3f}"]
    kept.append(f"{cases.p3_kept(cleaning.data, case.truth, *targets):.3f}" if targets else "")
    late = 1e3 * (scan.onsets - case.onsets)
    timing = [f"{np.abs(late).max():.3f}", f"{np.ptp(late):.4f}", beat_text(beats, case.beats)]
    timing.append(beat_text(find_heartbeats(pulsing, None, RATE), case.beats))
    return [[name, model, *row] for row in ([*triples, f"{worst:.2f}"], methods, kept, timing)]


def steady_state(eeg, sfreq, seed):
    rows = []
    for frequency, trial in ((10, 5), (10, 20), (15, 10), (12.3, 5)):
        duration = eeg.shape[1] / sfreq
        response, phasor, onsets = cases.flicker(len(eeg), sfreq, duration, frequency, trial, seed)
        row = [f"{frequency} Hz", f"{trial} s"]
        for model in cases.MODELS:
            case = cases.in_scanner(eeg + response, sfreq, model, seed)
            scans, cleaning = case.clean()
            warned = " (warned)" * volume_locking(frequency, onsets, trial, scans).locked
            row.append(f"{cases.flicker_kept(cleaning.data, case.truth, phasor):.3f}{warned}")
        rows.append(row)
    return rows


def untouched(name, eeg, ecg, sfreq):
    source = ArraySource(eeg if ecg is None else np.vstack([eeg, ecg]), sfreq)
    scans = find_scans(source, TR, np.arange(2, 170, TR))
    cleaning = remove_artifacts(
        source, scans, RATE, range(len(eeg)), None if ecg is None else len(eeg)
    )
    return [name, len(scans), f"{cleaning.pulse.power_ratio:.3f}", bool(cleaning.n_waveforms)]


def written(reference, name, model):
    """Against the average-referenced truth, in which real blinks count as EEG."""
    eeg, channels, raw = command.real_eeg(reference, name)
    truth = command.averaged(models.lowered(eeg, command.SFREQ))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(None):
        dataset = Dataset(Path(folder, "bids"))
        _, data, out, errors = command.as_written(dataset, eeg, channels, model, markers=False)
        components = table(out, "cleaning", "quality")["components"].item()
    p3 = f"{command.p3(data, raw) / command.p3(truth, raw):.2f}" if name == "erp" else ""
    error = "{:.2f} / {:.2f} / {:.2f}".format(*errors)
    return [name, model, error, components, f"{cases.alpha_kept(data, truth):.2f}", p3]


def show(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sfreq", type=float, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    mne.set_log_level("error")
    simulated = models.simulated_eeg(32, RATE, 180, np.random.default_rng(arguments.seed))
    recordings = [("simulated", simulated, None, RATE, None)]
    if folder := os.environ.get("EEGFMRI_REFERENCE"):
        task, targets, pz, task_rate = models.erp_eeg(Path(folder))
        recordings.insert(0, ("task", task, None, task_rate, (targets, pz)))
        recordings.insert(0, ("rest", *models.rest_eeg(Path(folder)), None))

    results = [
        measure(name, models.at_rate(eeg, sfreq, arguments.sfreq), targets, model, arguments)
        for name, eeg, _, sfreq, targets in recordings
        for model in cases.MODELS
    ]
    print(f"Simulated artifacts at {arguments.sfreq:g} Hz, with one head movement; the pulse")
    print("artifact has four times the EEG's RMS. Error is RMS over the true EEG's, in 1-30 Hz.")
    tables = {
        "Error in the scan / first four volumes / last four": [
            "no markers", "faulty markers", "MNE", "ours over MNE, at worst"
        ],
        "Error by pulse method": ["none", "template", "obs", "adaptive", "adaptive and loops"],
        "Kept, as a share of the true value": ["alpha power", "P3"],
        "Timing without markers; beats found, false": [
            "worst onset (ms)", "spread (ms)", "from the ECG", "from the EEG"
        ],
    }  # fmt: skip
    for (title, header), rows in zip(tables.items(), zip(*results, strict=True), strict=True):
        show(title, ["EEG", "artifact", *header], rows)

    if folder:
        show(
            "As written by the command with default settings, without markers, at 1000 Hz",
            ["EEG", "artifact", "error", "components removed", "alpha power", "P3, unfiltered"],
            [
                written(Path(folder), name, model)
                for name in ("rest", "erp")
                for model in cases.MODELS
            ],
        )
    name, eeg, _, sfreq, _ = recordings[0]
    show(
        f"Amplitude kept of a 3 µV response planted in the {name} EEG, at TR {TR:g} s",
        ["frequency", "trials", *cases.MODELS],
        steady_state(models.at_rate(eeg, sfreq, arguments.sfreq), arguments.sfreq, arguments.seed),
    )
    show(
        "Clean EEG, given volume markers",
        ["EEG", "scans found", "power locked to beats", "pulse corrected"],
        [untouched(*recording[:4]) for recording in recordings],
    )


if __name__ == "__main__":
    main()
