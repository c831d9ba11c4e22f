"""The null of a run whose volumes are unevenly spaced.

Shifted by whole volumes, a regressor would no longer be smooth where the volumes lie close, as
BOLD is, and the null would be too narrow. So it is shifted in time, on an even grid, and then read
off at the volumes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.context import Inputs
from eegfmri_app.methods.glm.designs import Designs
from eegfmri_app.methods.glm.regressors import Regressor, volume_at
from eegfmri_app.stats.surrogates import Surrogates

_COARSEST_STEP = 1.0  # seconds


def is_uneven(run: Run) -> bool:
    return bool(np.ptp(np.diff(run.volume_onsets)) > 0.005)


def unbroken_lengths(run: Run) -> list[int]:
    """How many uncensored volumes lie between pauses, across which noise is not whitened."""
    groups = np.zeros(len(run.censored), dtype=int)
    if is_uneven(run):
        intervals = np.diff(run.volume_onsets)
        groups[1:] = np.cumsum(intervals > 2 * np.median(intervals))
    return [int(n) for n in np.bincount(groups[~run.censored]) if n]


def on_even_grid(run: Run) -> Run:
    """The run as if volumes had come evenly and often. It has no voxels."""
    if not is_uneven(run):
        return run
    step = min(float(np.diff(run.volume_onsets).min()), _COARSEST_STEP)
    onsets = np.arange(run.volume_onsets[0], run.volume_onsets[-1] + step / 2, step)
    latest = volume_at(run, onsets + step / 2)
    return replace(
        run,
        bold=np.empty((len(onsets), 0), dtype=np.float32),
        volume_onsets=onsets,
        volume_times=onsets + (run.volume_times[0] - run.volume_onsets[0]),
        censored=run.censored[latest],
        nuisance=np.column_stack([np.interp(onsets, run.volume_onsets, c) for c in run.nuisance.T]),
        displacement=None if run.displacement is None else run.displacement[latest],
    )


@dataclass(frozen=True)
class InputsOnGrid:
    """Gives a user's columns, which have one value a volume, for the runs of `on_even_grid`."""

    inputs: Inputs
    originals: Mapping[Run, Run]

    def column(self, pattern: str, run: Run, name: str) -> np.ndarray:
        original = self.originals[run]
        values = self.inputs.column(pattern, original, name)
        return np.asarray(np.interp(run.volume_onsets, original.volume_onsets, values))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inputs, name)


@dataclass(frozen=True, eq=False)
class ShiftsInTime:
    """The same model twice: at the volumes, and on the even grid."""

    designs: Designs
    grid_designs: Designs
    grid_regressors: Mapping[str, Regressor]  # by name

    def _rows(self) -> np.ndarray:
        """For each row of the design, the nearest row of the grid's."""
        rows, first = [], 0
        for run, even in zip(self.designs.runs, self.grid_designs.runs, strict=True):
            times = even.volume_times[~even.censored]
            nearest = np.interp(run.volume_times[~run.censored], times, np.arange(len(times)))
            rows.append(first + np.rint(nearest).astype(int))
            first += len(times)
        return np.concatenate(rows)

    def surrogates(
        self,
        regressor: Regressor,
        model: Sequence[Regressor],
        inference: InferenceSettings,
        rng_for: Callable[[str], np.random.Generator],
    ) -> tuple[Callable[[np.ndarray], np.ndarray], Surrogates]:
        """As `Designs.surrogates`, for a `regressor` that is fitted in `model`."""
        on_grid, rows = self.grid_regressors, self._rows()
        others = self.grid_designs.others([on_grid[r.name] for r in model if r is not regressor])
        draw, null = self.grid_designs.surrogates(
            on_grid[regressor.name], others, inference, rng_for
        )
        observed = self.designs.stacked(regressor.columns)[:, : self.designs.n_tested(regressor)]

        def at_volumes(draws: np.ndarray) -> np.ndarray:
            series = draw(draws)[:, rows]
            series[draws == 0] = observed
            return series

        return at_volumes, null
