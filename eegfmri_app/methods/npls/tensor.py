"""From a task's runs to one array of spectra, on the volumes of a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.bold.hrf import event_response
from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import InferenceSettings, require_in_band
from eegfmri_app.core.words import count
from eegfmri_app.errors import DataError
from eegfmri_app.methods.design import Design, build_design
from eegfmri_app.methods.events import duration_warnings, stimulus_share
from eegfmri_app.methods.npls import spectra
from eegfmri_app.methods.npls.montage import Montage, choose_montage
from eegfmri_app.methods.npls.parafac import explore
from eegfmri_app.methods.npls.settings import USUAL_BAND, NplsSettings
from eegfmri_app.methods.pooling import Cap, shared_band, shared_cap

_SHORTEST_SEGMENT = 2.0  # seconds; a shorter one cannot resolve the rhythms
_OUTLIER_ROUNDS = 3
_MOST_BAD = 0.5
_LEAST_LEVEL = 0.05  # of the mean power; a linear fit can fall below 0


@dataclass(frozen=True, eq=False)
class Tensor:
    design: Design
    values: np.ndarray  # (volumes, channels, frequencies): scaled and convolved
    frequencies: np.ndarray
    scale: np.ndarray  # (frequencies,) what each was divided by
    montage: Montage
    leverage: np.ndarray  # of every segment of every run, before the outliers went
    residuals: np.ndarray  # the same for each one's squared residual, over the median
    n_bad: int
    n_outliers: int
    warnings: list[str]


def segment_seconds(run: Run) -> float:
    return max(run.tr, _SHORTEST_SEGMENT)


def peak_frequency(signature: np.ndarray, scale: np.ndarray, frequencies: np.ndarray) -> float:
    """Scaling flattens a peak; so where the signature is high, the scale is put back."""
    high = signature >= 0.7 * signature.max()
    return float(frequencies[np.argmax(np.where(high, signature * scale, -np.inf))])


def _frequencies(runs: Sequence[Run], options: NplsSettings) -> np.ndarray:
    kept = shared_band(runs)
    low, high = options.band or (max(USUAL_BAND[0], kept[0]), min(USUAL_BAND[1], kept[1]))
    require_in_band("npls.band", (low, high), kept)
    return np.arange(low, high + 1e-6, options.step)


def _design(runs: Sequence[Run], inference: InferenceSettings) -> Design:
    def motion(run: Run) -> np.ndarray:
        if run.displacement is None:
            return np.empty((len(run.bold), 0))
        moved = run.displacement[:, None]
        return spectra.convolve(moved, run.volume_onsets, run.tr, run.volume_times)

    def start(run: Run) -> np.ndarray:
        # Before the run the spectra are taken to have had their mean, and the task to have been
        # off. The difference would give everyone's spectra the same start.
        whole = np.array([run.volume_times[-1] - run.volume_onsets[0] + run.tr])
        return event_response(run.volume_onsets[:1], whole, run.volume_times)[:, None]

    def confounds(run: Run) -> np.ndarray:
        has_task = inference.task_covariates and len(run.events)
        return np.hstack([motion(run), start(run)]) if has_task else motion(run)

    # The spectra are convolved, so the task shows in them as it does in BOLD.
    return build_design(runs, [~run.censored for run in runs], inference, eeg_nuisance=confounds)


def _segments(
    run: Run, signals: np.ndarray, frequencies: np.ndarray, bandwidth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each volume's spectrum, and whether it can be trusted."""
    seconds = segment_seconds(run)
    starts = run.volume_onsets + (run.tr - seconds) / 2
    lag = run.volume_times[0] - run.volume_onsets[0] - run.tr / 2
    moved = run.during(run.censored.astype(float), lag, seconds)
    good = run.eeg.is_good(starts, starts + seconds) & (moved < 0.05)
    if good.mean() < 1 - _MOST_BAD:
        raise DataError(
            f"Only {good.sum()} of the {len(good)} volumes of {run.name} have good EEG.",
            "See its traces, or leave it out with --bids-filter-file.",
        )
    return spectra.multitaper(signals, run.eeg.sfreq, starts, seconds, frequencies, bandwidth), good


def _levelled(run: Run, events: pd.DataFrame, power: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Power over the level that the task's stimuli and onsets predict, with its mean kept.

    Power varies the more the higher it is. So a task changes its variance too, which no covariate
    removes, and which the null would move to other volumes.
    """
    if events.empty:
        return power
    centres, span = run.volume_onsets + run.tr / 2, segment_seconds(run)
    shares = [stimulus_share(own, centres, span) for own in (events, events.assign(duration=0.0))]
    columns, flat = np.column_stack([np.ones(len(power)), *shares]), power.reshape(len(power), -1)
    fitted = columns @ np.linalg.lstsq(columns[good], flat[good], rcond=1e-3)[0]
    level = np.maximum(fitted / (flat[good].mean(axis=0) + 1e-300), _LEAST_LEVEL)
    return np.asarray(power / level.reshape(power.shape))


def _scale(
    power: Mapping[Run, np.ndarray], good: Mapping[Run, np.ndarray], kind: str
) -> np.ndarray:
    mean = np.concatenate([power[run][good[run]] for run in power]).mean(axis=(0, 1))
    return np.asarray(mean if kind == "relative" else np.full(len(mean), mean.mean())) + 1e-300


def _drop_outliers(
    power: Mapping[Run, np.ndarray], good: dict[Run, np.ndarray], options: NplsSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Mark in `good` the segments that alone make an atom. Gives the first leverage and residuals.

    This comes before the convolution, which would spread such a segment over many.
    """
    rounds = []
    for _ in range(_OUTLIER_ROUNDS):
        centred = [power[run][good[run]] - power[run][good[run]].mean(axis=0) for run in power]
        models, number = explore(np.concatenate(centred) / _scale(power, good, options.scaling), 3)
        used, model = np.concatenate(list(good.values())), models[number - 1]
        measures = np.full((2, len(used)), np.nan)
        measures[:, used] = model.leverage, model.residuals / np.median(model.residuals)
        rounds.append(measures)
        outliers = measures[0] > options.max_leverage
        if not outliers.any():
            break
        edges = np.cumsum([len(each) for each in good.values()])[:-1]
        good.update(zip(power, np.split(used & ~outliers, edges), strict=True))
    return rounds[0][0], rounds[0][1]


def choose_axes(
    runs: Sequence[Run], options: NplsSettings, inference: InferenceSettings
) -> tuple[Design, Cap, Montage, np.ndarray]:
    """The volumes, the channels with their derivations, and the frequencies."""
    design = _design(runs, inference)
    frequencies, cap = _frequencies(design.runs, options), shared_cap(design.runs)
    return design, cap, choose_montage(cap.channels, cap.positions, options), frequencies


def build_tensor(
    runs: Sequence[Run], options: NplsSettings, inference: InferenceSettings
) -> Tensor:
    design, cap, montage, frequencies = choose_axes(runs, options, inference)
    runs, warnings = design.runs, [*cap.warnings]
    power, good = {}, {}
    for run, events in zip(runs, design.events, strict=True):
        signals = montage.of_channels.astype(np.float32) @ cap.data(run)
        power[run], good[run] = _segments(run, signals, frequencies, options.bandwidth)
        if inference.task_covariates:
            power[run] = _levelled(run, events, power[run], good[run])
    n_bad = sum(int((~each).sum()) for each in good.values())
    leverage, residuals = _drop_outliers(power, good, options)
    n_filled = sum(int((~each).sum()) for each in good.values())
    if n_filled > 0.2 * len(leverage):
        warnings.append(
            f"{count(n_filled, 'segment')} of {len(leverage)} were interpolated, so the atoms' "
            "time courses are uncertain."
        )
    scale = _scale(power, good, options.scaling)
    values = design.stack(
        lambda run: spectra.convolve(
            spectra.interpolate(power[run], good[run]) / scale,
            run.volume_onsets,
            run.tr,
            run.volume_times,
        )
    )
    warnings += [*design.warnings, *duration_warnings(design.events, inference)]
    return Tensor(
        design,
        values,
        frequencies,
        scale,
        montage,
        leverage,
        residuals,
        n_bad,
        n_filled - n_bad,
        warnings,
    )
