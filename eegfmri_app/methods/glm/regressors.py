"""The regressors of interest, for each run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eegfmri_app.core.run import EVENT_COLUMN, Run
from eegfmri_app.core.words import column_name, count, listing, suggestion
from eegfmri_app.eeg.montage import HEAD_CENTRE
from eegfmri_app.errors import DataError, SettingsError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import MIN_FREE_VOLUMES
from eegfmri_app.methods.events import (
    require_few_enough_trials,
    task_events,
    unknown_conditions,
    with_durations,
)
from eegfmri_app.methods.glm import measures
from eegfmri_app.methods.glm.convolution import STEP, Basis
from eegfmri_app.methods.glm.settings import POSTERIOR, Band, GlmSettings
from eegfmri_app.methods.pooling import cut_bands, named_channel, shared_cap

_BEHIND_CENTRE = 0.05  # metres: the parietal row and what lies behind it
_MIN_TRIALS = 8
_FARTHEST = 4.0  # seconds over which band power still says something


@dataclass(frozen=True, eq=False)
class Regressor:
    name: str
    label: str  # in file names and tables
    description: str
    unit: str  # of its effect
    columns: list[np.ndarray]  # for each run, (volumes, shapes)
    # Of a modulator, for each run: the trials' responses (volumes, shapes, trials) and values.
    trials: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


def fine_times(run: Run) -> np.ndarray:
    return np.arange(run.volume_onsets[0], run.volume_onsets[-1] + run.tr, STEP)


def volume_at(run: Run, times: np.ndarray) -> np.ndarray:
    return np.maximum(np.searchsorted(run.volume_onsets, times, side="right") - 1, 0)


def _trusted(run: Run, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Spans of good EEG that no censored volume overlaps."""
    before = np.append(0, np.cumsum(run.censored))
    still = before[volume_at(run, stops) + 1] == before[volume_at(run, starts)]
    return np.asarray(still & run.eeg.is_good(starts, stops))


def _bridged(wanted: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` at the `wanted` times. A line bridges a short hole, and the mean a long one."""
    after = np.searchsorted(times, wanted).clip(1, max(len(times) - 1, 1))
    apart = np.minimum(*(np.abs(times.take(at, mode="clip") - wanted) for at in (after - 1, after)))
    return np.where(apart > _FARTHEST, values.mean(), np.interp(wanted, times, values))


class Regressors:
    """Without `measure_eeg`, those from the EEG are only checked, and left out of `all`."""

    def __init__(
        self, runs: Sequence[Run], context: Context[GlmSettings], measure_eeg: bool = True
    ) -> None:
        self._runs, self._context, self._options = runs, context, context.options
        for run in runs:
            if (n_kept := int((~run.censored).sum())) < min(MIN_FREE_VOLUMES, len(run.censored)):
                raise DataError(
                    f"Censoring leaves {run.name} only {count(n_kept, 'volume')}.",
                    "Raise bold.max_displacement, check that the EEG covers the scan, or leave the "
                    "run out with --bids-filter-file.",
                )
        self._cap = shared_cap(runs)
        self._channels, self.warnings = self._cap.channels, [*self._cap.warnings]
        options = self._options
        spacing = np.diff(np.sort(options.lags)).min() if len(options.lags) > 1 else runs[0].tr
        self.basis = Basis(options.hrf, options.lags, float(spacing))
        self.modulated: list[pd.DataFrame] = []
        if options.erp or options.modulators:
            self.modulated = self._modulated_events()
        bands = self._bands()
        picked = {name: self._power_channels(name) for name in bands}
        erp_rows = self._picked(options.erp_channels, "glm.erp_channels") if options.erp else []
        self.all: list[Regressor] = []
        if measure_eeg:
            self.all += [self._power(name, band, picked[name]) for name, band in bands.items()]
            self.all += [self._erp(measure, erp_rows) for measure in options.erp]
        elif options.erp:  # as if every trial had a value of its own
            self._modulator(options.erp[0], "", lambda _, events: events["onset"].to_numpy())
        self.all += [
            *(self._event_column(name) for name in options.modulators),
            *(self._marked(name) for name in options.events),
            *(self._own_column(name) for name in options.columns),
        ]

    def _regressor(
        self,
        name: str,
        description: str,
        unit: str,
        columns: list[np.ndarray],
        trials: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    ) -> Regressor:
        label = self._options.labels[name]
        if label != name and name not in description:
            description += f", named '{name}'"
        return Regressor(name, label, description, unit, columns, list(trials))

    def _bands(self) -> dict[str, Band]:
        key = None if self._options.power is None else "glm.power"
        bands, cuts = cut_bands(self._runs, self._options.chosen_bands, key, narrowest=1)
        self.warnings += cuts
        if self._options.chosen_bands and not bands:
            raise SettingsError("The EEG holds none of the classic bands.", "Set glm.power.")
        return bands

    def _picked(self, names: Sequence[str], key: str) -> list[int]:
        if not names:
            return list(range(len(self._channels)))
        if list(names) != [POSTERIOR]:
            return [
                self._channels.index(named_channel(name, self._channels, key)) for name in names
            ]
        behind = HEAD_CENTRE[1] - self._cap.positions[:, 1] > _BEHIND_CENTRE
        if not behind.any():
            raise DataError("No channel is known to be posterior.", f"Name some in {key}.")
        return [int(row) for row in np.flatnonzero(behind)]

    def _continuous(self, name: str, description: str, signals: Sequence[np.ndarray]) -> Regressor:
        """From each run's signal at its `fine_times`, scaled so that its response has SD 1."""

        def through(basis: Basis) -> list[np.ndarray]:
            return [
                basis.of_signal(values - values.mean(), run.volume_onsets[0], run.volume_times)
                for run, values in zip(self._runs, signals, strict=True)
            ]

        pairs = zip(through(Basis()), self._runs, strict=True)
        spread = np.concatenate([own[~run.censored] for own, run in pairs]).std() or 1
        return self._regressor(
            name, description, "SD", [each / spread for each in through(self.basis)]
        )

    def _power_channels(self, name: str) -> list[int]:
        default = (POSTERIOR,) if name == "alpha" else ()
        return self._picked(self._options.power_channels.get(name, default), "glm.power_channels")

    def _power(self, name: str, band: Band, picked: list[int]) -> Regressor:
        half, signals = measures.power_window(band) / 2, []
        for run in self._runs:
            times, power = measures.band_power(self._cap.data(run)[picked], run.eeg.sfreq, band)
            in_scan = (times >= run.volume_onsets[0]) & (times <= run.volume_onsets[-1] + run.tr)
            good = in_scan & (power > 0) & _trusted(run, times - half, times + half)
            if not good.any():
                raise DataError(f"{run.name} has no good EEG during the scan.", "See its traces.")
            values = np.log(power[good]) if self._options.power_scale == "log" else power[good]
            signals.append(_bridged(fine_times(run), times[good], values))
        where = (
            "all channels"
            if len(picked) == len(self._channels)
            else listing(self._channels[row] for row in picked)
        )
        scale = "log power" if self._options.power_scale == "log" else "power"
        return self._continuous(name, f"{band[0]:g}-{band[1]:g} Hz {scale} over {where}", signals)

    def _modulated_events(self) -> list[pd.DataFrame]:
        chosen = self._options.modulated
        key = "glm.modulated" if chosen else "inference.conditions"
        conditions = chosen or self._context.inference.conditions
        events = task_events(self._runs, conditions, key, apart_from=self._options.events)
        self.warnings += unknown_conditions(events, chosen, key)
        require_few_enough_trials(events, "glm.modulated")
        return with_durations(events, self._context.inference.event_duration)

    def _modulator(
        self, name: str, description: str, measure: Callable[[Run, pd.DataFrame], np.ndarray]
    ) -> Regressor:
        """Values are centred within each run and condition, and scaled within each condition.

        So any trial's value could be another's, as the null needs. A trial takes no part if it has
        no value, or if those of its condition do not differ.
        """
        tables = []
        for run, events in zip(self._runs, self.modulated, strict=True):
            events = events[events["onset"].between(run.volume_onsets[0], run.volume_times[-1])]
            events = events.assign(value=measure(run, events)).dropna(subset="value")
            own = events.groupby("trial_type")["value"]
            centred = events.assign(value=events["value"] - own.transform("mean"))
            tables.append(centred[own.transform("nunique") > 1])
        pooled = pd.concat(tables)
        spreads = pooled.groupby("trial_type")["value"].std(ddof=0)
        if len(pooled) < _MIN_TRIALS:
            raise DataError(
                f"The modulator {name} has {count(len(pooled), 'usable trial')}; it needs "
                f"{_MIN_TRIALS} whose values differ.",
                "Check the events, glm.modulated and the EEG's bad segments.",
            )
        if lost := sum(map(len, self.modulated)) - len(pooled):
            self.warnings.append(
                f"{name}: {count(lost, 'trial')} with no usable value took no part."
            )
        trials = [
            (
                self.basis.of_events(
                    own["onset"].to_numpy(), own["duration"].to_numpy(), run.volume_times
                ),
                own["value"].to_numpy(float) / spreads[own["trial_type"]].to_numpy(),
            )
            for run, own in zip(self._runs, tables, strict=True)
        ]
        columns = [responses @ values for responses, values in trials]
        return self._regressor(
            name, f"{description} in {count(len(pooled), 'trial')}", "SD", columns, trials
        )

    def _erp(self, kind: str, picked: list[int]) -> Regressor:
        options = self._options
        window, baseline = options.erp_window, options.erp_baseline
        traces = {run: self._cap.data(run)[picked].mean(axis=0) for run in self._runs}

        def amplitude(run: Run, events: pd.DataFrame) -> np.ndarray:
            onsets = events["onset"].to_numpy()
            good = _trusted(run, onsets + min(*baseline, *window), onsets + max(*baseline, *window))
            values = measures.trial_amplitudes(traces[run], run.eeg.sfreq, onsets, window, baseline)
            return np.where(good, values, np.nan)

        sign = np.sign(
            sum(
                np.nansum(amplitude(*pair)) for pair in zip(self._runs, self.modulated, strict=True)
            )
        )

        def latency(run: Run, events: pd.DataFrame) -> np.ndarray:
            values = measures.trial_latencies(
                traces[run], run.eeg.sfreq, events["onset"].to_numpy(), window, sign
            )
            return np.where(np.isnan(amplitude(run, events)), np.nan, values)

        what = (
            "mean voltage"
            if kind == "amplitude"
            else f"latency of the {'negative' if sign < 0 else 'positive'} peak"
        )
        where = listing(self._channels[row] for row in picked)
        description = f"the {what} at {where} from {1000 * window[0]:g} to {1000 * window[1]:g} ms"
        return self._modulator(kind, description, amplitude if kind == "amplitude" else latency)

    def _event_column(self, name: str) -> Regressor:
        column = EVENT_COLUMN + column_name(name)
        known = {each for run in self._runs for each in run.events if each.startswith(EVENT_COLUMN)}
        if column not in known:
            raise DataError(
                f"glm.modulators names '{name}', but events.tsv has no such column of numbers.",
                suggestion(name, (each.removeprefix(EVENT_COLUMN) for each in known)),
            )
        return self._modulator(
            name,
            f"the events' {name}",
            lambda _, events: events.reindex(columns=[column])[column].to_numpy(float),
        )

    def _marked(self, name: str) -> Regressor:
        known = {kind for run in self._runs for kind in run.events["trial_type"]}
        if name not in known:
            raise DataError(
                f"glm.events names '{name}', which no event is.", suggestion(name, known)
            )
        marked = [run.events[run.events["trial_type"] == name] for run in self._runs]
        columns = [
            self.basis.of_all(own["onset"].to_numpy(), own["duration"].to_numpy(), run.volume_times)
            for run, own in zip(self._runs, marked, strict=True)
        ]
        return self._regressor(
            name, f"{count(sum(map(len, marked)), 'marked event')}", "event", columns
        )

    def _own_column(self, name: str) -> Regressor:
        pattern = self._options.columns_file or ""
        values = [self._context.inputs.column(pattern, run, name) for run in self._runs]
        if self._options.convolve_columns:
            held = [
                own[volume_at(run, fine_times(run))]
                for run, own in zip(self._runs, values, strict=True)
            ]
            return self._continuous(name, "a given column, convolved", held)
        centred = [(own - own.mean())[:, None] for own in values]
        spread = np.concatenate(centred).std() or 1
        return self._regressor(
            name, "a given column, as it is", "SD", [own / spread for own in centred]
        )
