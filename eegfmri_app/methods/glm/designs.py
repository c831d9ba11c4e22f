"""The design matrices of one participant's runs, and their surrogates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.core.words import count
from eegfmri_app.errors import DataError
from eegfmri_app.methods.design import MIN_FREE_VOLUMES
from eegfmri_app.methods.glm.convolution import Basis
from eegfmri_app.methods.glm.model import independent_columns, variance_inflation
from eegfmri_app.methods.glm.regressors import Regressor
from eegfmri_app.stats.linear import orthonormal_basis
from eegfmri_app.stats.surrogates import Surrogates, make_surrogates, restore_stationarity


@dataclass(frozen=True, eq=False)
class Designs:
    """Censored volumes have no row."""

    runs: Sequence[Run]
    covariates: Sequence[dict[str, np.ndarray]]  # for each run, with all its volumes
    basis: Basis

    @property
    def run_lengths(self) -> list[int]:
        return [int((~run.censored).sum()) for run in self.runs]

    def names(self, regressor: Regressor) -> list[str]:
        shapes = regressor.columns[0].shape[1]
        return [
            regressor.label + suffix for suffix in (self.basis.suffixes if shapes > 1 else [""])
        ]

    def n_tested(self, regressor: Regressor) -> int:
        return min(self.basis.n_tested, regressor.columns[0].shape[1])

    def matrix(self, index: int, regressors: Sequence[Regressor]) -> pd.DataFrame:
        """One run's full-rank design: the regressors, then the covariates."""
        run, covariates = self.runs[index], self.covariates[index]
        own = {
            name: column
            for each in regressors
            for name, column in zip(self.names(each), each.columns[index].T, strict=True)
        }
        # From the right, so that it is a regressor that goes if the covariates span it.
        frame = pd.DataFrame(own | covariates)[~run.censored].iloc[:, ::-1]
        frame = frame.iloc[:, independent_columns(frame.to_numpy())[::-1]]
        if len(frame) - frame.shape[1] < MIN_FREE_VOLUMES:
            raise DataError(
                f"{run.name} has {count(len(frame), 'usable volume')} for "
                f"{count(frame.shape[1], 'regressor')}; {MIN_FREE_VOLUMES} more volumes than "
                "regressors are needed.",
                "Use fewer regressors or bold.confounds, or leave it out with --bids-filter-file.",
            )
        return frame

    def stacked(self, per_run: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [each[~run.censored] for each, run in zip(per_run, self.runs, strict=True)]
        )

    def others(self, regressors: Sequence[Regressor]) -> np.ndarray:
        """The covariates and these regressors, separate for each run: (volumes, columns)."""
        blocks = [
            np.column_stack([*own.values(), *(each.columns[index] for each in regressors)])[
                ~run.censored
            ]
            for index, (run, own) in enumerate(zip(self.runs, self.covariates, strict=True))
        ]
        return np.asarray(block_diag(*blocks))

    def inflation(self, regressor: Regressor, others: np.ndarray) -> float:
        """The VIF of the regressor; of several lags, that of their sum."""
        column = self.stacked(regressor.columns)[:, : self.n_tested(regressor)].sum(axis=1)
        means = np.repeat(np.eye(len(self.runs)), self.run_lengths, axis=0)
        return variance_inflation(column, others, means)

    def surrogates(
        self,
        regressor: Regressor,
        others: np.ndarray,
        inference: InferenceSettings,
        rng_for: Callable[[str], np.random.Generator],
    ) -> tuple[Callable[[np.ndarray], np.ndarray], Surrogates]:
        """A function from draws to (draws, volumes, k), and the null behind it.

        Regressors of equally many volumes or trials get the same draws, and so can share a
        family-wise correction.
        """
        k = self.n_tested(regressor)

        def null(lengths: Sequence[int]) -> Surrogates:
            return make_surrogates(
                lengths,
                inference.permutations,
                rng_for("draws"),
                inference.null_model,
                inference.alpha,
            )

        if not regressor.trials:
            series, rng = self.stacked(regressor.columns)[:, :k], rng_for(regressor.name)
            series = restore_stationarity(series, orthonormal_basis(others), self.run_lengths, rng)
            by_volume = null(self.run_lengths)
            return lambda draws: by_volume.apply(series, draws), by_volume
        # BOLD varies more from trial to trial than between trials. So a modulator's values move
        # among the trials, and the trials stay where they are.
        by_trial = null([len(values) for _, values in regressor.trials if len(values)])
        values = np.concatenate([own for _, own in regressor.trials]).astype(np.float32)[:, None]
        blocks = [
            own[~run.censored] for (own, _), run in zip(regressor.trials, self.runs, strict=True)
        ]
        responses = np.stack(
            [block_diag(*(own[:, shape] for own in blocks)) for shape in range(k)], -1
        )
        weights = responses.transpose(1, 0, 2).astype(np.float32)
        return lambda draws: np.tensordot(
            by_trial.apply(values, draws)[..., 0], weights, 1
        ), by_trial
