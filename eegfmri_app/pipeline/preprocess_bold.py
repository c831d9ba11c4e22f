"""The raw BOLD runs of one task, preprocessed into the output folder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.bold.raw import normalise, realign, resample, signals
from eegfmri_app.bold.raw.normalise import Anatomy, Normalisation
from eegfmri_app.core import touched
from eegfmri_app.core.grid import NATIVE_SPACE, TEMPLATE_SPACE, Grid
from eegfmri_app.core.result import Figure
from eegfmri_app.core.settings import BoldSettings
from eegfmri_app.core.volume import Volume
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.dataset.raw_bold import RawSeries, read_raw, read_t1, slice_delays
from eegfmri_app.derivatives.bold_writer import BoldPaths, write_bold, write_confounds
from eegfmri_app.derivatives.names import safe_label
from eegfmri_app.derivatives.writer import Provenance
from eegfmri_app.errors import AppError, DataError
from eegfmri_app.pipeline.ledger import Kept
from eegfmri_app.plots import preprocessing as plots

# How thick a slab must be to find its place: beside a T1-weighted image, and on its own.
_THINNEST_MM = {True: 20, False: 50}
_SAME_HEAD = 0.8  # the correlation of two runs' references
LEFT_OUT = (
    "eegfmri-app preprocessed the raw BOLD itself. Unlike fMRIPrep, it does not correct "
    "susceptibility distortion and makes no surfaces, so places near the sinuses and ear canals "
    "can be off by several mm."
)


@dataclass(eq=False)
class _Anchor:
    """The first run's reference, to which the others are aligned, and where it leads."""

    reference: Volume
    target: resample.Target
    fit: Normalisation | None
    warnings: list[str] = field(default_factory=list)


@lru_cache(maxsize=1)  # a participant's tasks share it
def _anatomy(path: Path, fingerprint: str) -> Anatomy:
    return Anatomy.of(read_t1(path))


def _obstacle(raw: RawSeries, has_t1: bool) -> str | None:
    """Why the run cannot be registered to the template."""
    size = raw.stored.voxel_size
    thickness = float((size * raw.stored.data.shape).min())
    if not raw.is_oriented:
        return "its header does not say where left and right are"
    if np.median(size) > resample.COARSEST_MM:
        return f"its voxels of {np.median(size):.3g} mm are too coarse"
    if thickness < _THINNEST_MM[has_t1] or min(raw.stored.data.shape) < realign.THINNEST:
        helped = thickness >= _THINNEST_MM[True]
        return f"it is only {thickness:.3g} mm thick" + " and has no T1w image" * helped
    return None


def _shortfall(fit: Normalisation) -> str:
    """What speaks against a registration."""
    if fit.is_mirrored:
        return "it fits the T1w image better with left and right swapped"
    return listing(
        [
            f"its {name} is {value:.3f}, where a good one has at least {least}"
            for name, (value, least) in fit.scores.items()
            if not value >= least
        ]
    )


def _alarm(name: str, fit: Normalisation) -> str:
    if fit.is_mirrored:
        remedy = "One of the two headers is probably mirrored: convert both images again."
    elif fit.through_t1:
        remedy = (
            "Check that the T1w image is this participant's and that both headers give the right "
            "orientation, or use fMRIPrep or bold.space: native."
        )
    else:
        remedy = (
            "Check the header's orientation, or add a T1w image, or use fMRIPrep or "
            "bold.space: native."
        )
    return (
        f"The registration of {name} has probably FAILED: {_shortfall(fit)}. Look at its figure "
        f"before you trust any place. {remedy}"
    )


def _register(
    reference: Volume, t1: Path | None, alone: bool, warnings: list[str]
) -> Normalisation | None:
    """Through the T1w image, unless that fails and the run succeeds `alone`."""
    fit = None
    if t1:
        try:
            touched.note_read(t1)
            fit = normalise.through_anatomy(reference, _anatomy(t1, touched.fingerprint(t1)))
        except AppError as error:
            warnings.append(f"{t1.name} was not used: {error.cause}")
    if t1 is None or fit is None:
        return normalise.directly(reference) if alone else None
    # The template is symmetric, so a mirrored run would fit it well and hide the fault.
    if fit.is_good or fit.is_mirrored or not alone:
        return fit
    direct = normalise.directly(reference)
    if not direct.is_good:
        return fit
    warnings.append(
        f"{t1.name} was not used, as the registration through it has probably FAILED: "
        f"{_shortfall(fit)}. The BOLD was registered directly, which is less exact. Check that "
        "both images are this participant's and that their headers give the right orientation."
    )
    return direct


def _anchor(
    found: Inspection, raw: RawSeries, reference: Volume, settings: BoldSettings
) -> _Anchor:
    files = found.pair.bold
    name, warnings = files.image.name, list[str]()
    t1 = files.t1 if settings.use_t1w else None
    fit = None
    if not _obstacle(raw, bool(t1)):
        fit = _register(reference, t1, not _obstacle(raw, False), warnings)
    if fit and settings.space != NATIVE_SPACE:
        if not fit.is_good:
            warnings.append(_alarm(name, fit))
        return _Anchor(reference, resample.in_template(fit, settings.voxel_size), fit, warnings)
    if settings.space != NATIVE_SPACE:
        cause = f"cannot be registered to the template, as {_obstacle(raw, False)}"
        if settings.space:
            raise DataError(f"it {cause}.", "Set bold.space: native.", files.image)
        warnings.append(
            f"{name} {cause}. It stays in its native space, which has no atlas labels and no "
            "group stage; bold.space: native confirms this."
        )
    return _Anchor(reference, resample.in_own_space(reference, raw.stored, fit), fit, warnings)


def _methods_text(
    run: resample.Corrected, anchor: _Anchor, skipped: str, moment: float
) -> list[str]:
    grid, fit = anchor.target.grid, anchor.fit
    done = [f"corrected for slice timing by cubic splines, to {moment:.3g} s"] * (not skipped)
    if run.motion is not None:
        done.append("realigned rigidly (Friston et al., 1995)")
    if fit and grid.space != NATIVE_SPACE:
        route = "directly"
        if fit.through_t1:
            route = "through the T1-weighted image"
            done.append(
                "aligned to the T1-weighted image by normalised gradient fields and mutual "
                "information (rigidly, with three scales where these fitted clearly better)"
            )
        done.append(
            f"registered {route} to the ICBM152 2009a symmetric template (Fonov et al., 2011) by "
            "affine and B-spline transforms of most mutual information, with SimpleITK (Lowekamp "
            "et al., 2013)"
        )
    voxels = " x ".join(f"{size:.3g}" for size in grid.voxel_size)
    done.append(f"resampled once, by cubic splines, to {voxels} mm")
    return [
        f"Raw BOLD was {listing(done)}.",
        *[f"Slice timing was not corrected, as {skipped}."] * bool(skipped),
        "Susceptibility distortion was not corrected, and no surfaces were made.",
    ]


def _warnings(
    found: Inspection, raw: RawSeries, run: resample.Corrected, skipped: str
) -> list[str]:
    notes = [f"slice timing was not corrected, as {skipped}."] * bool(skipped)
    if raw.blank.any():
        notes.append(f"{count(int(raw.blank.sum()), 'volume')} had empty slices and were censored.")
    if raw.n_invalid:
        notes.append(f"{count(raw.n_invalid, 'voxel')} held NaN or infinity and were set to 0.")
    if run.motion is None:
        notes.append("its voxels are too coarse to show head motion, so it was not realigned.")
    elif min(raw.stored.data.shape) < realign.THINNEST:
        notes.append("it has so few slices that only motion within their plane was corrected.")
    return [f"{found.pair.bold.image.name}: {note}" for note in notes]


def _placement(name: str, anchor: _Anchor) -> Figure:
    item, fit, grid = f"{safe_label(name)}Registration", anchor.fit, anchor.target.grid
    if fit is None or grid.space == NATIVE_SPACE:
        caption = "The reference volume in its native space. The red line should follow the brain."
        png = plots.own_mask(anchor.reference, grid)
        return Figure(item, "quality", f"Brain mask of {name}", caption, png)
    images, shown = {"BOLD": (anchor.reference, fit.warp)}, "The reference volume"
    if fit.anatomy:
        images["T1w"] = (fit.anatomy.image, fit.anatomy.warp)
        shown += " and the T1w image"
    scores = ", ".join(f"{score} {value:.2f}" for score, (value, _) in fit.scores.items())
    verdict = "good" if fit.is_good else f"probably FAILED, as {_shortfall(fit)}"
    caption = (
        f"{shown} in {TEMPLATE_SPACE}, under the template's brain (red) and white matter (blue). "
        f"The lines should follow the image wherever it has data. {scores.capitalize()}: {verdict}."
    )
    covered = anchor.reference.holds(anchor.target.points)
    png = plots.registration(images, grid.coordinates()[covered])
    return Figure(item, "quality", f"Registration of {name}", caption, png)


def _motion(name: str, table: pd.DataFrame, bold: np.ndarray, unsteady: int) -> Figure:
    caption = (
        "Head motion, the change from volume to volume, and a sample of voxels after "
        f"preprocessing. {count(unsteady, 'volume')} came before the signal was steady."
    )
    png = plots.motion_and_carpet(table, bold, unsteady)
    return Figure(f"{safe_label(name)}Motion", "quality", f"Realignment of {name}", caption, png)


class _Task:
    def __init__(self, root: Path, settings: BoldSettings, made: Provenance) -> None:
        self._root, self._settings, self._made = root, settings, made
        self._anchor: _Anchor | None = None
        self._is_oriented = True
        self.kept = Kept()

    def _place(
        self, found: Inspection, raw: RawSeries, run: resample.Corrected
    ) -> tuple[_Anchor, np.ndarray, list[str]]:
        """The task's anchor, the run's pose against it, and warnings."""
        if self._anchor is None:
            self._anchor = _anchor(found, raw, run.reference, self._settings)
            self._is_oriented = raw.is_oriented
            return self._anchor, np.eye(4), self._anchor.warnings
        image = found.pair.bold.image
        if raw.is_oriented != self._is_oriented:
            raise DataError(
                "of this run and the task's first, only one has a header that says where left and "
                "right are.",
                "Convert both again in one way.",
                image,
            )
        between, likeness = resample.onto(run, self._anchor.reference)
        warning = (
            f"The alignment of {image.name} to the task's first run has probably FAILED: they "
            f"correlate by {likeness:.2f}. Check that both show the same head."
        )
        return self._anchor, between, [warning] * (likeness < _SAME_HEAD)

    def _write(
        self, found: Inspection, bold: np.ndarray, grid: Grid, table: pd.DataFrame, timed: bool
    ) -> None:
        entities = found.pair.entities
        paths = BoldPaths.of(self._root, entities, grid.space)
        about = {
            "TaskName": entities.get("task", ""),
            **found.timing.as_sidecar(),
            "StartTime": found.timing.reference_time,
            "SliceTimingCorrected": timed,
            "SkullStripped": True,
        }
        if grid.space == NATIVE_SPACE:
            about["SpatialReference"] = self._made.sources[0]
        write_bold(paths, bold, grid, about, self._made)
        write_confounds(paths.confounds, table, {c: signals.describe(c) for c in table}, self._made)

    def add(self, found: Inspection) -> None:
        files, timing, name = found.pair.bold, found.timing, found.pair.run_name
        raw, is_first = read_raw(files), self._anchor is None
        delays, skipped = np.empty(0), "bold.slice_timing is off"
        if self._settings.slice_timing:
            delays, skipped = slice_delays(files, timing)
        run = resample.correct(raw.series, raw.affine, raw.slice_axis, delays)
        anchor, between, doubts = self._place(found, raw, run)
        if not (done := resample.resample(run, between, anchor.target, timing.tr)):
            raise DataError(
                "after registration, none of it lies in the brain.",
                "Check the image, or leave it out with --bids-filter-file.",
                files.image,
            )
        bold, grid, table = done
        if raw.blank.any():
            table["blank_outlier"] = raw.blank.astype(int)
        self._write(found, bold, grid, table, timed=not skipped)
        figures = [_placement(name, anchor)] if is_first else []
        figures.append(_motion(name, table, bold, run.unsteady))
        self.kept.figures += figures
        in_template = anchor.fit if grid.space != NATIVE_SPACE else None
        notes = _warnings(found, raw, run, skipped * self._settings.slice_timing)
        self.kept.facts[name] = {
            "space": grid.space,
            "overlap": round(in_template.overlap, 3) if in_template else None,
            "unusable": [*range(run.unsteady), *np.flatnonzero(raw.blank).tolist()],
            "steps": _methods_text(run, anchor, skipped, timing.reference_time),
            "warnings": [LEFT_OUT, *notes, *doubts],
            "figures": [figure.name for figure in figures],
        }


def preprocess_runs(
    runs: Sequence[Inspection], root: Path, settings: BoldSettings, made: Provenance
) -> Kept:
    """Its facts say for each run, by name, where it went and what the report tells of that."""
    task = _Task(root, settings, made)
    for found in runs:
        task.add(found)
    return task.kept
