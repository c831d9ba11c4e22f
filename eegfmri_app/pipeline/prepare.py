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
from eegfmri_app.pipeline import config, eeg_summary
from eegfmri_app.pipeline.cautions import cautions
from eegfmri_app.pipeline.prepare_bold import prepare_bold, without_bold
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
    "offset": "Seconds into the EEG file at which the raw BOLD run's first volume began",
    "drift_ppm": "How much faster the EEG's clock ran than the scanner's, in parts per million",
    "timing": "What the volume times come from, and how they were matched to the BOLD file",
}


@dataclass(frozen=True, eq=False)
class Prepared:
    """A run, with its share of the quality report."""

    run: Run
    row: dict[str, Any]  # of both tables
    figures: list[Figure]
    steps: list[str]
    warnings: list[str]


def input_files(pair: Pair) -> list[Path]:
    bold, eeg = pair.bold, pair.eeg
    paths = [eeg.recording, eeg.channels, eeg.events, bold.image, bold.mask, bold.confounds]
    return [path for path in [*paths, bold.events] if path]


def _run_name(pair: Pair) -> str:
    own = {k: v for k, v in pair.entities.items() if k not in ("subject", "session", "task")}
    return label(own) or f"task-{pair.entities['task']}"


def _figures(run: Run, found: Inspection, settings: CommonSettings) -> list[Figure]:
    train, item = found.clock.train, safe_label(run.name)
    marks = (train.times - found.origin, train.residuals) if train else (np.empty(0), np.empty(0))
    timing = Figure(
        f"{item}Timing",
        "synchronisation",
        f"Timing of {run.name}",
        f"Volume times come from {found.clock.source}: {found.clock.reason}. The first volume "
        f"began {found.offset:.3f} s into the EEG, and the clocks differ by "
        f"{round(found.drift_ppm)} ppm. Below, how far each volume lies from the fitted line.",
        quality.run_timing(run, *marks),
    )
    if not run.grid.n_voxels:
        return [timing]
    bold = Figure(
        f"{item}Bold",
        "quality",
        f"Motion and denoised BOLD of {run.name}",
        "Framewise displacement with censored volumes in orange, above a sample of voxels. "
        "Vertical stripes there are artifacts that denoising left.",
        quality.bold_quality(run, found.confounds.displacement, settings.bold.max_displacement),
    )
    return [bold, timing]


def _row(run: Run, found: Inspection) -> dict[str, Any]:
    displacement = found.confounds.displacement
    return {
        "run_name": run.name,
        "volumes": len(run.bold),
        "censored": int(run.censored.sum()),
        "mean_fd": np.nan if displacement is None else round(float(displacement[1:].mean()), 3),
        "voxels": run.grid.n_voxels or np.nan,
        "channels": len(run.eeg.channels),
        "events": int(run.events["is_task"].sum()),
        "offset": round(found.offset, 4),
        "drift_ppm": round(found.drift_ppm),
        "timing": f"{found.clock.source}; {found.clock.reason}",
    }


def prepare(
    found: Inspection, settings: CommonSettings, work_dir: Path | None
) -> tuple[Prepared, CleanRecording]:
    bold = (
        prepare_bold(found, settings.bold) if config.needs_bold(settings) else without_bold(found)
    )
    eeg = prepare_eeg(found, settings.eeg, settings.random_seed % 2**32, work_dir)
    run = Run(
        name=_run_name(found.pair),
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
    summary = eeg_summary.EegSummary(found, eeg, settings.eeg)
    clock_step = (
        f"Volume onsets on the EEG's clock came from {found.clock.source}"
        + (", fitted by a straight line" if found.clock.train else "")
        + f". Each volume was dated {found.timing.reference_time:.3g} s after its onset."
    )
    prepared = Prepared(
        run,
        _row(run, found) | summary.row(),
        [*summary.figures(safe_label(run.name), run.name), *_figures(run, found, settings)],
        [*summary.steps(), *bold.steps, clock_step],
        [*found.warnings, *cautions(found, settings), *summary.warnings(), *bold.warnings],
    )
    return prepared, summary.recording()


def quality_result(prepared: Sequence[Prepared], warnings: Sequence[str]) -> Result:
    frame = pd.DataFrame([each.row for each in prepared])
    sentences = []
    for step in dict.fromkeys(step for each in prepared for step in each.steps):
        runs = [each.run.name for each in prepared if step in each.steps]
        sentences.append(step if len(runs) == len(prepared) else f"In {listing(runs)}: {step}")
    return Result(
        warnings=[*(text for each in prepared for text in each.warnings), *warnings],
        tables=[
            Table(suffix, title, frame[list(columns)], columns, "quality")
            for suffix, title, columns in (
                ("runs", "Runs", RUN_COLUMNS),
                ("cleaning", "EEG cleaning", eeg_summary.COLUMNS),
            )
        ],
        figures=[figure for each in prepared for figure in each.figures],
        methods=[" ".join(sentences)],
    )
