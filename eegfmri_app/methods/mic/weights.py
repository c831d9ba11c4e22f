"""Single-trial amplitudes of a BOLD component (eq. 4 to 6 of Dong et al., 2014)."""

import numpy as np
from scipy import stats

from eegfmri_app.bold.hrf import event_response
from eegfmri_app.stats.linear import orthonormal_basis, project_out

KERNEL_SECONDS = 24
_ESTIMATED_BELOW = 1e-3  # p of the mean response; a weaker one gives a shape that is mostly noise
_RATIOS = np.logspace(-2, 2, 25)


class TrialModel:
    """Trials at `onsets`, seen at volume `times`, beside the orthonormal covariates `basis`."""

    def __init__(
        self,
        times: np.ndarray,
        onsets: np.ndarray,
        basis: np.ndarray,
        tr: float,
        duration: float = 0,
    ) -> None:
        self._basis, self._delays = basis, times[:, None] - onsets
        step = max(tr, 1.5)
        self.knots = np.arange(0, KERNEL_SECONDS + duration + step, step)
        # Onsets fall between volumes, so the response is linear between its knots.
        tents = [self._responses(unit).sum(axis=1) for unit in np.eye(len(self.knots))[1:-1]]
        self._tents = project_out(np.column_stack(tents), basis)
        self._canonical = event_response(np.zeros(1), np.array([duration]), self.knots)

    def _responses(self, kernel: np.ndarray) -> np.ndarray:
        return np.interp(self._delays, self.knots, kernel, left=0, right=0)

    def kernel(self, course: np.ndarray) -> tuple[np.ndarray, float, bool]:
        """The response at `knots`, with its largest lobe positive; the share of the course that
        the mean response explains; and whether it was estimated, or is the canonical one."""
        course = project_out(course[:, None], self._basis)[:, 0]
        shape, _, rank, _ = np.linalg.lstsq(self._tents, course, rcond=0.02)
        share = float(((self._tents @ shape) ** 2).sum() / (course @ course))
        free = len(course) - self._basis.shape[1] - rank
        if free < 1 or stats.beta.sf(share, rank / 2, free / 2) > _ESTIMATED_BELOW:
            return self._canonical / self._canonical.max(), share, False
        return np.pad(shape / shape[np.argmax(np.abs(shape))], 1), share, True

    def amplitudes(self, course: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """Each trial's departure from the mean response.

        Close trials make eq. 6 ill-conditioned, so it has a ridge, of the most likely size.
        """
        trials = self._responses(kernel)
        mean = orthonormal_basis(trials.sum(axis=1, keepdims=True), beyond=self._basis)
        basis = np.hstack([self._basis, mean])
        course = project_out(course[:, None], basis)[:, 0]
        left, sizes, right = np.linalg.svd(project_out(trials, basis), full_matrices=False)
        seen, ratios = left.T @ course, _RATIOS[:, None] / (sizes**2).mean()
        inflation = 1 + ratios * sizes**2
        noise = course @ course - (seen**2 * (1 - 1 / inflation)).sum(axis=1)
        free = len(course) - basis.shape[1]
        best = np.argmin(free * np.log(noise + 1e-300) + np.log(inflation).sum(axis=1))
        return np.asarray((ratios[best] * sizes * seen / inflation[best]) @ right)
