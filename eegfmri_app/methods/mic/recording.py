"""One participant's session, reduced to what the fusion needs of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegfmri_app.bold.hrf import event_response
from eegfmri_app.core.grid import Grid
from eegfmri_app.errors import DataError
from eegfmri_app.methods.mic import ica
from eegfmri_app.stats.linear import orthonormal_basis, project_out, unit_residuals

BETWEEN_RUNS = 1e5  # seconds; no response reaches across
_KEPT = 60  # principal components of BOLD


@dataclass(frozen=True, eq=False)
class Recording:
    """Arrays load when asked for, so that a group needs one participant's at a time.

    epochs      (good trials, channels, latencies), against the baseline
    good        (trials,) true for those
    runs        (good trials,) the index of each one's run
    durations   (good trials,)
    onsets      (trials,) seconds, on a clock on which the runs lie far apart
    times       (volumes,) on that clock
    basis       (volumes, q) orthonormal: the nuisance and the other conditions
    courses     (volumes, k) BOLD's principal time courses, of length 1
    maps        (k, voxels) and what each carries
    trialMaps   (good trials, voxels) each trial's regressor times each unit voxel
    trialGram   (good trials, good trials) those regressors times each other
    """

    subject: str
    label: str
    array: Callable[[str], np.ndarray]
    facts: Mapping[str, Any]  # tr, duration, order
    grid: Callable[[], Grid]
    rows: Sequence[int]  # where it has the channels that all share

    def epochs(self) -> np.ndarray:
        """Against the average, and scaled so that every participant counts alike."""
        epochs = self.array("epochs")[:, list(self.rows)].astype(float)
        if epochs.shape[1] < 2:
            raise DataError(
                "ICA needs two EEG channels or more.", "Use the method glm, with glm.erp."
            )
        epochs -= epochs.mean(axis=1, keepdims=True)
        return np.asarray(epochs / epochs.std())

    @property
    def run_lengths(self) -> list[int]:
        return [int(each) for each in np.unique(self.array("runs"), return_counts=True)[1]]

    def on(self, name: str, grid: Grid) -> np.ndarray:
        return np.array(self.grid().within(self.array(name), grid))


def reduce_bold(
    bold: np.ndarray, mask: np.ndarray, at_least: int = 0
) -> tuple[dict[str, np.ndarray], int]:
    """`courses` and `maps` of `bold` (volumes, voxels), and its order by MDL."""
    values, vectors = ica.spectrum(bold @ bold.T)
    courses = vectors[:, : max(_KEPT, 2 * at_least)].astype(np.float32)
    noise = vectors[:, len(values) // 2 :][:, :10].T.astype(np.float32) @ bold
    order = ica.mdl_order(values, max(ica.independent_voxels(noise, mask), 2))
    return {"courses": courses, "maps": courses.T @ bold / np.float32(np.sqrt(values.sum()))}, order


def trial_products(
    bold: np.ndarray,
    times: np.ndarray,
    onsets: np.ndarray,
    good: np.ndarray,
    duration: float,
    basis: np.ndarray,
) -> dict[str, np.ndarray]:
    """All that the correlation of any modulator with any voxel needs, beside the trials' onsets."""
    shapes = [event_response(onsets[:, None], np.array([duration]), times, k).T for k in range(3)]
    mean = np.column_stack([each.sum(axis=1) for each in shapes])
    basis = np.hstack([basis, orthonormal_basis(mean, beyond=basis)])
    trials = project_out(shapes[0][:, good], basis)
    return {
        "trialMaps": trials.T.astype(np.float32) @ unit_residuals(bold, basis),
        "trialGram": trials.T @ trials,
    }
