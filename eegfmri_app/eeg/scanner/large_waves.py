"""Large waves that are not the pulse artifact, which a fit to single beats must not see.

A model that lets each beat differ would otherwise take part of a spike or a slow wave for an odd
beat. All signals are (channels, samples) at the working rate.
"""

import numpy as np
from scipy import ndimage

from eegfmri_app.eeg.scanner.locked import WORKING_RATE

_SMOOTHING = int(0.1 * WORKING_RATE)
_ENDS = int(2 * WORKING_RATE)
_LARGE, _RAISED = 20, 5  # times a channel's median power
_ODD_BEAT = 0.25  # of its departure from the mean beat, the most that a fit to it leaves
_MOST_FIELDS = 2


class LargeWaves:
    """When the waves are, and their fields.

    Parameters
    ----------
    residual
        What a fit to each beat leaves.
    departure
        What the mean beat leaves.
    """

    def __init__(self, residual: np.ndarray, departure: np.ndarray) -> None:
        power = ndimage.uniform_filter1d(residual**2, _SMOOTHING, axis=1)
        usual = np.median(power[:, ::_SMOOTHING], axis=1, keepdims=True)
        # The channel beside the reference is quiet, and what is large for it is not large.
        loudness = np.max(power / np.maximum(usual, 0.5 * np.median(usual) + 1e-30), axis=0)
        # The first and last beats are guesses from the rhythm, and take longer to fit.
        loudness[:_ENDS] = loudness[-_ENDS:] = 0
        raised = ndimage.maximum_filter1d(loudness > _RAISED, 2 * _SMOOTHING + 1)
        self._waves: list[tuple[slice, np.ndarray]] = []
        for (span,) in ndimage.find_objects(ndimage.label(raised)[0]):
            if loudness[span].max() > _LARGE:
                fields, sizes, _ = np.linalg.svd(residual[:, span], full_matrices=False)
                fields = fields[:, : np.count_nonzero(sizes[:_MOST_FIELDS] > 0.3 * sizes[0])]
                left, whole = (np.sum((fields.T @ x[:, span]) ** 2) for x in (residual, departure))
                if left > _ODD_BEAT * whole:
                    self._waves.append((span, fields))

    def part_of(self, data: np.ndarray) -> np.ndarray:
        """What `data` hold in each wave's time and fields. Other fields still show the beat."""
        part = np.zeros_like(data)
        for span, fields in self._waves:
            part[:, span] = fields @ (fields.T @ data[:, span])
        return part
