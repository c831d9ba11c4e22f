"""The permutation test of one regressor, on prewhitened data."""

from collections.abc import Callable, Sequence

import numpy as np

from eegfmri_app.stats.correlation import magnitude, orthonormalising
from eegfmri_app.stats.linear import orthonormal_basis, project_out, reciprocal, unit_residuals
from eegfmri_app.stats.permutation import MapTest, NullTally

_RHO_STEP = 0.1  # voxels share a whitening filter within this; the test is valid with any filter
_BATCH = 2**23


class Prewhitened:
    """BOLD in groups of voxels with about the same AR(1) coefficient."""

    def __init__(
        self, bold: np.ndarray, covariates: np.ndarray, run_lengths: Sequence[int], whiten: bool
    ) -> None:
        """`covariates` must leave out the regressors to be tested, so that no draw is favoured."""
        self._continues = np.ones((len(bold), 1), dtype=np.float32)
        self._continues[np.cumsum([0, *run_lengths[:-1]])] = 0
        residuals = project_out(bold, orthonormal_basis(covariates))
        lagged = np.einsum("nv,nv->v", residuals[1:] * self._continues[1:], residuals[:-1])
        rho = lagged * reciprocal(np.einsum("nv,nv->v", residuals, residuals))
        steps = np.clip(np.rint(rho / _RHO_STEP), -9, 9) * whiten
        self.order = np.argsort(steps, kind="stable")
        levels, starts = np.unique(steps[self.order], return_index=True)
        self.groups = [
            (_RHO_STEP * level, slice(start, stop))
            for level, start, stop in zip(levels, starts, [*starts[1:], len(steps)], strict=True)
        ]
        self.bold = np.take(bold, self.order, axis=1)

    def filter(self, data: np.ndarray, rho: float) -> np.ndarray:
        """Whiten (..., volumes, columns) within each run."""
        before = np.roll(data, 1, axis=-2) * self._continues
        first = np.sqrt(1 - rho**2 * (1 - self._continues))
        return np.asarray((data - rho * before) * first, dtype=data.dtype)


def regressor_test(
    data: Prewhitened,
    others: np.ndarray,
    regressors: Callable[[np.ndarray], np.ndarray],
    n_draws: int,
    statistic: np.ndarray,
) -> MapTest:
    """Test the partial correlation with BOLD, beyond `others` (volumes, q), two-sided.

    `regressors(draws)` gives (draws, volumes, k) float32, where draw 0 is the observed one. The
    result carries `statistic`, the map to show.
    """
    groups = []
    for rho, voxels in data.groups:
        basis = orthonormal_basis(data.filter(others, rho))
        groups.append(
            (rho, voxels, basis, unit_residuals(data.filter(data.bold[:, voxels], rho), basis))
        )
    tested = np.concatenate([bold.any(axis=0) for *_, bold in groups])
    n_volumes, k = regressors(np.zeros(1, dtype=int)).shape[1:]
    batch = max(1, _BATCH // (k * max(len(tested), n_volumes)))
    for start in range(0, n_draws, batch):
        drawn = regressors(np.arange(start, min(start + batch, n_draws)))
        # One matrix for all draws, so that each projection is a single product.
        flat = np.ascontiguousarray(drawn.transpose(1, 0, 2)).reshape(n_volumes, -1)
        cross = np.empty((len(drawn) * k, len(tested)), dtype=np.float32)
        for rho, voxels, basis, bold in groups:
            rows = unit_residuals(data.filter(flat, rho), basis).T.reshape(len(drawn), k, n_volumes)
            if k > 1:
                rows = (
                    orthonormalising((rows @ rows.swapaxes(1, 2)).astype(float)).astype(np.float32)
                    @ rows
                )
            np.matmul(rows.reshape(len(cross), n_volumes), bold, out=cross[:, voxels])
        draws = iter(cross.reshape(len(drawn), k, -1))
        if start == 0:
            tally = NullTally(magnitude(next(draws)), tested)
        for draw in draws:
            tally.add(magnitude(draw))
    return tally.finish(statistic[data.order]).reordered(np.argsort(data.order))
