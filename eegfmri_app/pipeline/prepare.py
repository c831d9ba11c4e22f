"""From a pair of files to a Run, and what the report says about that."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.dataset.pairing import Pair, label
from eegfmri_app.derivatives.eeg_writer import CleanRecording
from eegfmri_app.derivatives.names import safe_label
from eegfmri_app.pipeline.prepare_bold import prepare_bold
from eegfmri_app.pipeline.prepare_eeg import prepare_eeg
from eegfmri_app.plots import quality

RUN_COLUMNS = {
    "run_name": "The run",
    "volumes": "Volumes in the BOLD file",
    "censored": "Volumes left out for motion, unsteady signal or missing EEG",
    "mean_fd": "Mean framewise displacement in mm",
    "voxels": "Voxels in the mask",
    "channels": "EEG channels in use",
    "events": "Events of the task",
    "offset": "Seconds into the EEG file at which the first volume began",
    "drift_ppm": "How much faster the EEG's clock ran than the scanner's, in parts per million",
    "timing": "What the volume times come from, and how they were matched to the BOLD file",
}


@dataclass(frozen=True, eq=False)
class Prepared:
    """A run, with its share of the quality report."""

    run: Run
    row: dict[str, Any]
    figures: list[Figure]
    steps: list[str]
    warnings: list[str]


def input_files(pair: Pair) -> list[Path]:
    bold, eeg = pair.bold, pair.eeg
    paths = [eeg.recording, eeg.channels, eeg.events, bold.image, bold.mask, bold.confounds]
    return [path for path in [*paths, bold.events] if path]


def run_name(pair: Pair) -> str:
    own = {k: v for k, v in pair.entities.items() if k not in ("subject", "session", "task")}
    return label(own) or f"task-{pair.entities['task']}"


def _figures(run: Run, found: Inspection, settings: CommonSettings) -> list[Figure]:
    train, item = found.clock.train, safe_label(run.name)
    marks = (train.times, train.residuals) if train else (np.empty(0), np.empty(0))
    return [
        Figure(
            f"{item}Signals",
            "quality",
            f"Signals of {run.name}",
            "Left: every channel's spectrum and their median. Right: framewise displacement with "
            "censored volumes in orange, above a sample of voxels; vertical stripes there are "
            "artifacts that denoising left.",
            quality.run_quality(run, found.confounds.displacement, settings.bold.max_displacement),
        ),
        Figure(
            f"{item}Timing",
            "synchronisation",
            f"Timing of {run.name}",
            f"Volume times come from {found.clock.source}: {found.clock.reason}. The first volume "
            f"began {found.volume_onsets[0]:.3f} s into the EEG, and the clocks differ by "
            f"{round(found.drift_ppm)} ppm. Below, how far each mark lies from the fitted line.",
            quality.run_timing(run, *marks),
        ),
    ]


def prepare(found: Inspection, settings: CommonSettings) -> tuple[Prepared, CleanRecording]:
    bold = prepare_bold(found, settings.bold)
    eeg = prepare_eeg(found, settings.eeg)
    run = Run(
        name=run_name(found.pair),
        eeg=eeg.eeg,
        bold=bold.bold,
        grid=bold.grid,
        tr=found.timing.tr,
        volume_onsets=found.volume_onsets,
        volume_times=found.volume_onsets + found.timing.reference_time,
        censored=bold.censored,
        nuisance=bold.nuisance,
        events=found.events,
        displacement=found.confounds.displacement if found.confounds.regressors else None,
    )
    displacement = found.confounds.displacement
    row = {
        "run_name": run.name,
        "volumes": len(run.bold),
        "censored": int(run.censored.sum()),
        "mean_fd": np.nan if displacement is None else round(float(displacement[1:].mean()), 3),
        "voxels": run.grid.n_voxels,
        "channels": len(run.eeg.channels),
        "events": int(run.events["is_task"].sum()),
        "offset": round(float(run.volume_onsets[0]), 4),
        "drift_ppm": round(found.drift_ppm),
        "timing": f"{found.clock.source}; {found.clock.reason}",
    }
    steps = [
        *eeg.steps,
        *bold.steps,
        f"Volume onsets on the EEG's clock came from {found.clock.source}"
        + (", fitted by a straight line" if found.clock.train else "")
        + f". Each volume was dated {found.timing.reference_time:.3g} s after its onset.",
    ]
    if retyped := found.eeg.channels.retyped:
        named = listing(f"{name} ({kind})" for name, kind in retyped.items())
        steps.append(f"These channels were typed by their names: {named}.")
    warnings = [*found.warnings, *eeg.warnings, *bold.warnings]
    return Prepared(run, row, _figures(run, found, settings), steps, warnings), eeg.recording


def quality_result(prepared: Sequence[Prepared], warnings: Sequence[str]) -> Result:
    frame = pd.DataFrame([each.row for each in prepared])
    steps = list(dict.fromkeys(step for each in prepared for step in each.steps))
    sentences = [
        step
        if len(runs := [each.run.name for each in prepared if step in each.steps]) == len(prepared)
        else f"In {listing(runs)}: {step}"
        for step in steps
    ]
    return Result(
        warnings=[*(text for each in prepared for text in each.warnings), *warnings],
        tables=[Table("runs", "Runs", frame, RUN_COLUMNS, "quality")],
        figures=[figure for each in prepared for figure in each.figures],
        methods=[" ".join(sentences)],
    )
