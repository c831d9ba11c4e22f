"""From one participant's runs to a Recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.run import Run
from eegfmri_app.eeg.montage import find_channel, template_positions
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import Design, lagged_design
from eegfmri_app.methods.events import stimulus_share
from eegfmri_app.methods.pooling import Cap, named_channel, shared_band, shared_cap
from eegfmri_app.methods.xmcc import features
from eegfmri_app.methods.xmcc.analysis import batches, target_factor
from eegfmri_app.methods.xmcc.recording import Model, Recording, Stimuli
from eegfmri_app.methods.xmcc.settings import XmccSettings
from eegfmri_app.stats.linear import reciprocal
from eegfmri_app.stats.surrogates import make_surrogates, restore_stationarity

_ALWAYS_ON = 0.95  # events that cover this much of the time leave no baseline


@dataclass(frozen=True, eq=False)
class Extraction:
    recording: Recording
    design: Design
    values: np.ndarray  # (lags, volumes, features, channels), as measured
    windows: Mapping[float, features.Windows]  # by TR; empty for power alone
    ipli_reference: str | None
    warnings: Sequence[str]


def _ipli_reference(options: XmccSettings, channels: Sequence[str], positions: np.ndarray) -> str:
    if options.ipli_reference:
        return named_channel(options.ipli_reference, channels, "xmcc.ipli_reference")
    distances = np.linalg.norm(positions - template_positions(["Oz"]), axis=1)
    if np.isnan(distances).all():
        raise DataError(
            "iPLI needs a reference channel, and no channel is known to lie at Oz.",
            "Set xmcc.ipli_reference, or leave ipli out of xmcc.features.",
        )
    return find_channel("Oz", channels) or channels[int(np.nanargmin(distances))]


def _windows(run: Run, options: XmccSettings) -> features.Windows | None:
    if options.frequency is None or not options.is_steady_state:
        return None
    return features.plan_windows(options.frequency, run.tr, options.window)


def _span(run: Run, options: XmccSettings) -> float:
    windows = _windows(run, options)
    return windows.span if windows else run.tr


def _run_features(
    run: Run, options: XmccSettings, rows: Sequence[int], reference: int | None
) -> np.ndarray:
    """(volumes, lags, features, channels), each from the EEG one lag before the volume."""
    eeg, sfreq = run.eeg.data[list(rows)], run.eeg.sfreq
    centres = run.volume_times[:, None] - np.array(options.lags)
    values = {}
    if (windows := _windows(run, options)) and options.frequency:
        coefficients = features.window_coefficients(eeg, sfreq, options.frequency, centres, windows)
        values["amplitude"] = features.amplitude(coefficients)
        values["pli"] = features.pli(coefficients)
        if reference is not None:
            values["ipli"] = features.ipli(coefficients, reference)
    if "power" in options.features:
        values["power"] = features.log_power(eeg, sfreq, options.band, centres, _span(run, options))
    return np.stack([values[name] for name in options.features], axis=2)


def _target(context: Context[XmccSettings], grid: Grid) -> np.ndarray:
    options = context.options
    if options.roi_mask is not None:
        target = context.inputs.mask(options.roi_mask, grid)
    elif options.roi_center is not None:
        distances = np.linalg.norm(grid.coordinates() - options.roi_center, axis=1)
        target = distances <= options.roi_radius
    else:
        return np.ones(grid.n_voxels, dtype=bool)
    if not target.any():
        raise DataError(
            f"The ROI holds no voxel of the brain mask in the space {grid.space}.",
            "Check xmcc.roi_center and xmcc.roi_radius, or xmcc.roi_mask.",
        )
    return target


def _stimuli(design: Design, with_durations: bool) -> tuple[Stimuli | None, list[str]]:
    if not design.task.shape[1]:
        return None, []
    shares = np.concatenate(
        [
            stimulus_share(events, run.volume_times, run.tr)
            for run, events in zip(design.runs, design.events, strict=True)
        ]
    )
    if with_durations and np.minimum(shares, 1).mean() > _ALWAYS_ON:
        return None, [
            "The events cover the whole run, so there is no BOLD-alone map. Name the "
            "stimulation's trial types in inference.conditions."
        ]
    rows = [
        (index, event.onset, event.duration * with_durations)
        for index, events in enumerate(design.events)
        for event in events.itertuples()
    ]
    return Stimuli(design.stack(lambda run: run.volume_times), np.array(rows, dtype=float)), []


def _model(
    values: np.ndarray, bold: np.ndarray, design: Design, task: np.ndarray, rng: np.random.Generator
) -> Model:
    covariates = np.hstack([design.nuisance, task])
    by_volume = np.moveaxis(values, 1, 0)
    flat = by_volume.reshape(len(by_volume), -1)
    series = restore_stationarity(flat, covariates, design.run_lengths, rng)
    left = bold.any(axis=0) - ((task.T.astype(np.float32) @ bold) ** 2).sum(axis=0)
    scale = np.sqrt(reciprocal(left.astype(np.float32), 1e-4))
    return Model(covariates, np.moveaxis(series.reshape(by_volume.shape), 0, 1), scale)


def _choose_lags(recording: Recording, reselect: bool) -> np.ndarray:
    """For each draw, the lag at which one predictor alone explains the ROI best."""
    n_lags, n_volumes, n_features, n_channels = recording.main.series.shape
    n_draws = len(recording.surrogates)
    best = np.zeros((n_lags, n_draws if reselect else 1))
    if n_lags > 1:
        target = target_factor(recording)
        for lag in range(n_lags):
            at_lag = replace(recording, lag_of_draw=np.full(n_draws, lag))
            for draws in batches(best.shape[1], n_volumes * n_features * n_channels):
                cross = target.T @ at_lag.predictors(recording.main, draws)
                best[lag, draws] = (cross**2).sum(axis=1).max(axis=1)
    return np.broadcast_to(best.argmax(axis=0), n_draws).copy()


def _timing_warnings(design: Design, windows: Mapping[float, features.Windows]) -> list[str]:
    warnings = [
        f"A TR of {tr:g} s is too short for {features.MIN_WINDOWS} windows, so each volume's "
        f"features come from {plan.span:.2f} s of EEG around it."
        for tr, plan in windows.items()
        if plan.span > tr
    ]
    return warnings


def choose_data(
    runs: Sequence[Run], grid: Grid, context: Context[XmccSettings]
) -> tuple[Design, Cap, str | None, np.ndarray]:
    """The volumes, the channels, the reference of iPLI, and the target's voxels."""
    options = context.options
    design = lagged_design(runs, options.lags, lambda run: _span(run, options), context.inference)
    options.check_band(shared_band(design.runs))
    cap, reference = shared_cap(design.runs), None
    if "ipli" in options.features:
        reference = _ipli_reference(options, cap.channels, cap.positions)
    for name in options.fixed_channels or ():
        named_channel(name, cap.channels, "xmcc.fixed_channels")
    return design, cap, reference, _target(context, grid)


def extract(runs: Sequence[Run], grid: Grid, context: Context[XmccSettings]) -> Extraction:
    options, inference = context.options, context.inference
    design, cap, reference, target = choose_data(runs, grid, context)
    channels, positions = cap.channels, cap.positions
    reference_row = channels.index(reference) if reference else None
    stacked = design.stack(lambda run: _run_features(run, options, cap.rows[run], reference_row))
    values = np.moveaxis(stacked, 0, 1)
    bold = design.bold(grid)

    rng = context.rng("stationarity")
    beyond_task = _model(values, bold, design, design.task, rng) if design.task.shape[1] else None
    if beyond_task and inference.task_covariates:
        main = beyond_task
    else:
        main = _model(values, bold, design, design.task[:, :0], rng)
    surrogates = make_surrogates(
        design.run_lengths,
        inference.permutations,
        context.rng("surrogates"),
        inference.null_model,
        inference.alpha,
    )
    stimuli, warnings = _stimuli(design, with_durations=inference.task_model != "onsets")
    recording = Recording(
        channels=channels,
        positions=positions,
        bold=lambda: bold,
        nuisance=design.nuisance,
        main=main,
        beyond_task=beyond_task,
        stimuli=stimuli,
        target=target,
        surrogates=surrogates,
        lag_of_draw=np.zeros(len(surrogates), dtype=int),
    )
    recording = replace(recording, lag_of_draw=_choose_lags(recording, options.reselect))
    windows = {run.tr: plan for run in design.runs if (plan := _windows(run, options))}
    warnings = [*design.warnings, *cap.warnings, *warnings, *_timing_warnings(design, windows)]
    return Extraction(recording, design, values, windows, reference, warnings)
