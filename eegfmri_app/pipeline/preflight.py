"""The methods' own checks, on runs that have everything but their signals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from eegfmri_app.core.grid import NATIVE_SPACE, TEMPLATE_SPACE, Grid
from eegfmri_app.core.run import Eeg, Run
from eegfmri_app.core.settings import CommonSettings, EegSettings
from eegfmri_app.core.template import lattice
from eegfmri_app.dataset.bold_file import open_image, read_mask
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.reader import SavedResult
from eegfmri_app.eeg import faults
from eegfmri_app.eeg.downsample import PASSBAND
from eegfmri_app.errors import AppError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import cohort, config
from eegfmri_app.pipeline.inputs import FileInputs
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.marker_names import as_settings_name_them
from eegfmri_app.pipeline.plan import joint_label
from eegfmri_app.pipeline.rereference import reference_weights


@dataclass(frozen=True, eq=False)
class Outline:
    """A run as it would be if cleaning found no fault. So what fails on it must fail."""

    pair: Pair
    run: Run


def _channels(found: Inspection, settings: EegSettings) -> np.ndarray:
    """The scalp channels that would be left, once the reference is known to be usable."""
    channels, scalp = found.eeg.channels, found.eeg.channels.of_type("eeg")
    good = scalp[~channels.bad[scalp]]
    placed = scalp[np.isfinite(found.eeg.positions[scalp]).all(axis=1)]
    can_interpolate = not channels.bipolar and np.isin(placed, good).sum() >= faults.MIN_CHANNELS
    used = np.union1d(good, placed) if can_interpolate else good
    is_template = settings.reference == "rest" and not settings.forward and not channels.bipolar
    if is_template and np.isin(good, placed).all():  # slow, and nothing in it can fail
        return used
    weights, _ = reference_weights(found, good, settings)
    return np.setdiff1d(used, good[weights == 1])  # a reference channel is left with nothing


def _eeg(found: Inspection, settings: EegSettings) -> Eeg:
    rows, sfreq = _channels(found, settings), min(settings.sampling_rate, found.eeg.signal.sfreq)
    n_samples = int(np.ceil(found.duration * sfreq))
    return Eeg(
        data=np.broadcast_to(np.float32(0), (len(rows), n_samples)),
        sfreq=sfreq,
        channels=tuple(found.eeg.channels.names[row] for row in rows),
        positions=found.eeg.positions[rows],
        band=(settings.high_pass, min(settings.low_pass, PASSBAND * sfreq)),
        bad=np.zeros(n_samples, dtype=bool),
    )


def _grid(found: Inspection, settings: CommonSettings) -> Grid:
    """Without a mask, every voxel may be brain."""
    files, space = found.pair.bold, found.pair.bold.space
    if not config.needs_bold(settings):
        return Grid(np.zeros((1, 1, 1), dtype=bool), np.eye(4), space)
    if files.made_by or settings.bold.space == NATIVE_SPACE:
        image = open_image(files.image)
        shape, affine = image.shape[:3], image.affine
        space = space if files.made_by else NATIVE_SPACE
    else:
        template = lattice(settings.bold.voxel_size)
        shape, affine, space = template.data.shape, template.affine, TEMPLATE_SPACE
    mask = read_mask(files.mask, shape, affine) if files.mask else np.ones(shape, dtype=bool)
    return Grid(mask, affine, space)


def outline(found: Inspection, settings: CommonSettings) -> Outline:
    n_volumes = len(found.volume_onsets)
    run = Run(
        name=found.pair.run_name,
        eeg=_eeg(found, settings.eeg),
        bold=np.empty((n_volumes, 0), dtype=np.float32),
        grid=_grid(found, settings),
        tr=found.timing.tr,
        volume_onsets=found.volume_onsets,
        volume_times=found.volume_onsets + found.timing.reference_time,
        censored=found.confounds.censored | ~found.covered,
        nuisance=np.column_stack([np.ones(n_volumes), *found.confounds.regressors]),
        events=as_settings_name_them(found.events, settings),
    )
    return Outline(found.pair, run)


def _check(method: str, name: str) -> Callable[[Any, Context[Any]], list[str]]:
    """The function `name` in the method's module `checks`, if it has both."""
    module = f"eegfmri_app.methods.{method}.checks"
    own = getattr(import_module(module), name, None) if find_spec(module) else None
    return own or (lambda *_: [])


def _context(settings: CommonSettings, method: str, inputs: FileInputs) -> Context[Any]:
    return Context(config.method_settings(settings, method), settings.inference, inputs=inputs)


def check_participant(
    job: Job, settings: CommonSettings, pairs: Sequence[Pair], outlines: Sequence[Outline]
) -> tuple[list[str], list[tuple[str, AppError]]]:
    """Ask each chosen method whether it can analyse one participant's runs.

    Parameters
    ----------
    job, settings
        What was asked for.
    pairs
        All of the participant's runs.
    outlines
        Those that could be read. An analysis that lacks one of its runs is not checked.

    Returns
    -------
    warnings : list of str
    problems : list of (str, AppError)
        Each with the analysis that it would stop.
    """
    runs = {each.pair.label: each.run for each in outlines}
    tasks: dict[Source, list[Pair]] = {}
    for pair in pairs:
        tasks.setdefault(Source.of(pair.entities), []).append(pair)
    inputs = FileInputs(
        job.selection.bids_dir,
        job.output_dir,
        {each.run: each.pair.entities for each in outlines},
        {each.run: each.pair.bold.image for each in outlines},
    )
    sessions = sorted({source.session for source in tasks})
    by_session = [[source for source in tasks if source.session == name] for name in sessions]
    warnings, problems = [], []
    for method in settings.method:
        joins = METHODS[method].joins_tasks
        for sources in by_session if joins else [[source] for source in tasks]:
            if any(pair.label not in runs for source in sources for pair in tasks[source]):
                continue
            data = {each.task: [runs[pair.label] for pair in tasks[each]] for each in sources}
            check, label = _check(method, "check_participant"), joint_label(sources)
            try:
                notes = check(
                    data if joins else data[sources[0].task], _context(settings, method, inputs)
                )
            except AppError as error:
                problems.append((label, error))
            else:
                warnings += [f"{label}: {note}" for note in notes]
    return warnings, problems


def check_group(job: Job, method: str, results: Sequence[SavedResult]) -> list[str]:
    """Raise what would stop the group's analysis of one task, and give warnings."""
    settings = cohort.group_settings(job, method, results)
    cohort.require_one_space(results)
    context = _context(settings, method, FileInputs(job.selection.bids_dir, job.output_dir))
    return _check(method, "check_group")(results, context)
