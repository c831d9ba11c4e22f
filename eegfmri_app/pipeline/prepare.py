"""From a pair of files to a Run, and what the report says about that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.core.grid import NATIVE_SPACE
from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.core.run import Eeg, Run
from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.bold_file import open_image
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.dataset.stretches import spans_of
from eegfmri_app.derivatives.bold_writer import BoldPaths
from eegfmri_app.derivatives.eeg_writer import write_clean_eeg
from eegfmri_app.derivatives.names import Source, eeg_entities, safe_label
from eegfmri_app.derivatives.writer import APP_NAME, Provenance
from eegfmri_app.errors import DataError
from eegfmri_app.pipeline import config, eeg_summary
from eegfmri_app.pipeline.cautions import cautions
from eegfmri_app.pipeline.ledger import Kept
from eegfmri_app.pipeline.marker_names import as_settings_name_them
from eegfmri_app.pipeline.prepare_bold import prepare_bold, with_confounds, without_bold
from eegfmri_app.pipeline.prepare_eeg import prepare_eeg
from eegfmri_app.pipeline.residues import residue_warnings
from eegfmri_app.plots import quality

RUN_COLUMNS = {
    "run_name": "The run",
    "preprocessing": "Who preprocessed its BOLD",
    "overlap": "Dice overlap of its brain with the template's, if this app registered it",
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
    harmonics: list[dict[str, Any]]  # rows of a third
    image: Path  # the BOLD that was read
    figures: Callable[[], list[Figure]]  # drawn only if the report on quality is due
    steps: list[str]
    warnings: list[str]


def _figures(run: Run, found: Inspection, settings: CommonSettings) -> list[Figure]:
    train, item = found.clock.train, safe_label(run.name)
    marks = (train.times, train.residuals) if train else (np.empty(0), np.empty(0))
    timing = Figure(
        f"{item}Timing",
        "synchronisation",
        f"Timing of {run.name}",
        f"Volume times come from {found.clock.source}: {found.clock.reason}. The first volume "
        f"began {found.offset:.3f} s into the EEG, and the clocks differ by "
        f"{round(found.drift_ppm)} ppm. Below, how far each volume lies from the fitted line.",
        quality.run_timing(run, spans_of(found.stretches), *marks),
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
        "preprocessing": found.pair.bold.made_by if run.grid.n_voxels else None,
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


def clean_eeg(found: Inspection, settings: CommonSettings, root: Path, made: Provenance) -> Kept:
    """Write a run's cleaned EEG, and give all that `prepare` needs of it."""
    pair = found.pair
    cleaned = prepare_eeg(found, settings.eeg, settings.random_seed % 2**32)
    eeg, summary = cleaned.eeg, eeg_summary.EegSummary(found, cleaned, settings.eeg)
    own = eeg_entities(pair.entities)
    write_clean_eeg(root, Source.of(pair.entities), own, eeg, summary.recording(), made)
    return Kept(
        {"sfreq": eeg.sfreq, "channels": eeg.channels, "band": eeg.band}
        | {"row": summary.row(), "steps": summary.steps(), "warnings": summary.warnings()}
        | summary.peaks()
        | {"harmonics": summary.harmonics()},
        {"data": eeg.data, "positions": eeg.positions, "bad": eeg.bad},
        summary.figures(safe_label(pair.run_name), pair.run_name),
    )


def _as_preprocessed(found: Inspection, space: str, root: Path) -> BoldFiles:
    """The user's own mask and confounds, if any, win over ours."""
    raw = found.pair.bold
    paths = BoldPaths.of(root, raw.entities, space)
    if raw.mask and space != NATIVE_SPACE:
        mask_image, run_image = open_image(raw.mask), open_image(raw.image)
        if np.allclose(mask_image.affine, run_image.affine, atol=0.01):
            raise DataError(
                f"this mask lies on the raw run's voxels, but the analysis is in {space}.",
                "Give a mask in that space, or none, or set bold.space: native.",
                raw.mask,
            )
    mask, confounds = raw.mask or paths.mask, raw.confounds or paths.confounds
    return replace(
        raw, image=paths.image, space=space, mask=mask, confounds=confounds, made_by=APP_NAME
    )


def prepare(
    found: Inspection, eeg: Kept, raw_bold: Kept | None, settings: CommonSettings, root: Path
) -> Prepared:
    """`eeg` is what `clean_eeg` gave, and `raw_bold` what preprocessing gave, if there was any."""
    own, pictures = {}, []
    if raw_bold:
        own = raw_bold.facts[found.pair.run_name]
        pictures = [figure for figure in raw_bold.figures if figure.name in own["figures"]]
        found = with_confounds(found, _as_preprocessed(found, own["space"], root), settings.bold)
        found.confounds.censored[own["unusable"]] = True  # a table of the user's lacks them
    bold = (
        prepare_bold(found, settings.bold) if config.needs_bold(settings) else without_bold(found)
    )
    facts = eeg.facts
    run = Run(
        name=found.pair.run_name,
        eeg=Eeg(
            sfreq=facts["sfreq"],
            channels=tuple(facts["channels"]),
            band=tuple(facts["band"]),
            **eeg.arrays,
        ),
        bold=bold.bold,
        grid=bold.grid,
        tr=found.timing.tr,
        volume_onsets=found.volume_onsets,
        volume_times=found.volume_onsets + found.timing.reference_time,
        censored=bold.censored,
        nuisance=bold.nuisance,
        events=as_settings_name_them(found.events, settings),
        displacement=found.confounds.displacement if found.confounds.regressors else None,
    )
    clock_step = (
        f"Volume onsets on the EEG's clock came from {found.clock.source}"
        + (", fitted by a straight line" if found.clock.train else "")
        + f". Each volume was dated {found.timing.reference_time:.3g} s after its onset."
    )
    residues = residue_warnings(run.eeg, facts["peaks"], facts["removed"], settings)
    return Prepared(
        run,
        _row(run, found) | {"overlap": own.get("overlap")} | facts["row"],
        [{"run_name": run.name} | each for each in facts["harmonics"]],
        found.pair.bold.image,
        lambda: [*eeg.figures, *pictures, *_figures(run, found, settings)],
        [*facts["steps"], *own.get("steps", []), *bold.steps, clock_step, *found.notes],
        [
            *found.warnings,
            *cautions(found, settings),
            *facts["warnings"],
            *(f"{found.eeg.signal.path.name}: {text}" for text in residues),
            *own.get("warnings", []),
            *bold.warnings,
        ],
    )


def quality_result(prepared: Sequence[Prepared], warnings: Sequence[str]) -> Result:
    frame = pd.DataFrame([each.row for each in prepared])
    sentences = []
    for step in dict.fromkeys(step for each in prepared for step in each.steps):
        runs = [each.run.name for each in prepared if step in each.steps]
        sentences.append(step if len(runs) == len(prepared) else f"In {listing(runs)}: {step}")
    tables = [
        Table(suffix, title, frame[list(columns)], columns, "quality")
        for suffix, title, columns in (
            ("runs", "Runs", RUN_COLUMNS),
            ("cleaning", "EEG cleaning", eeg_summary.COLUMNS),
        )
    ]
    if harmonics := [row for each in prepared for row in each.harmonics]:
        title, columns = "Gradient residue at the slice harmonics", eeg_summary.HARMONIC_COLUMNS
        tables.append(Table("harmonics", title, pd.DataFrame(harmonics), columns, "quality"))
    return Result(
        warnings=[*(text for each in prepared for text in each.warnings), *warnings],
        tables=tables,
        figures=[figure for each in prepared for figure in each.figures()],
        methods=[" ".join(sentences)],
    )
