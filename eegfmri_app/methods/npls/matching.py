"""Which atoms of different recordings are the same rhythm."""

from collections.abc import Sequence

import numpy as np

LEAST_SIMILARITY = 0.4


def similarities(spatial: np.ndarray, spectral: np.ndarray, step: float) -> np.ndarray:
    """(atoms, atoms): the topographies' correlation times the spectra's, or 0 if one is negative.

    Spectra are smoothed first, since people's rhythms lie a hertz or two apart.
    """
    apart = step * np.subtract.outer(*[np.arange(spectral.shape[1])] * 2)
    smooth = spectral @ np.exp(-0.5 * apart**2)
    space, frequency = (np.atleast_2d(np.corrcoef(each)).clip(0) for each in (spatial, smooth))
    return np.asarray(np.nan_to_num(space * frequency))


def match(similarity: np.ndarray, owners: Sequence[int]) -> list[list[int]]:
    """Sets of atoms, largest first, with at most one of each owner; by average linkage."""
    sets = [[index] for index in range(len(owners))]
    links = np.where(np.equal.outer(owners, owners), -np.inf, similarity)
    while links.max() >= LEAST_SIMILARITY:
        kept, gone = np.unravel_index(np.argmax(links), links.shape)
        sizes = len(sets[kept]), len(sets[gone])
        links[kept] = links[:, kept] = (sizes[0] * links[kept] + sizes[1] * links[gone]) / sum(
            sizes
        )
        links[gone] = links[:, gone] = -np.inf
        sets[kept], sets[gone] = sorted(sets[kept] + sets[gone]), []
    return sorted(filter(None, sets), key=lambda each: -len(each))
