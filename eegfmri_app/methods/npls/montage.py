"""The derivations whose spectra are analysed, in terms of channels and of electrodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.words import listing
from eegfmri_app.eeg.montage import bipolar_pairs, template_positions
from eegfmri_app.errors import DataError
from eegfmri_app.methods.npls.settings import AVERAGE, NplsSettings
from eegfmri_app.methods.pooling import named_channel

_MIN_DERIVATIONS = 3


@dataclass(frozen=True, eq=False)
class Montage:
    names: list[str]
    of_channels: np.ndarray  # (derivations, recorded channels)
    of_electrodes: np.ndarray  # (derivations, electrodes)
    electrodes: np.ndarray  # (electrodes, 3), NaN where unknown
    positions: np.ndarray  # (derivations, 3); a pair lies halfway between its electrodes
    words: str
    is_bipolar: bool = False


def _as_recorded(channels: Sequence[str], pairs: dict[int, list[str]]) -> Montage:
    electrodes = sorted({name for pair in pairs.values() for name in pair})
    unit = dict(zip(electrodes, np.eye(len(electrodes)), strict=True))
    names = [channels[row] for row in pairs]
    return Montage(
        names,
        np.eye(len(channels))[list(pairs)],
        np.array([unit[first] - unit[second] for first, second in pairs.values()]),
        template_positions(electrodes),
        template_positions(names),
        "as recorded, in bipolar pairs",
        is_bipolar=True,
    )


def _derived(channels: Sequence[str], positions: np.ndarray, options: NplsSettings) -> Montage:
    unit = np.eye(len(channels))

    def rows(names: Sequence[str], key: str) -> list[int]:
        return [channels.index(named_channel(name.strip(), channels, key)) for name in names]

    if options.bipolar:
        pairs = np.array([rows(pair.split("-"), "npls.bipolar") for pair in options.bipolar])
        matrix, halfway = unit[pairs[:, 0]] - unit[pairs[:, 1]], positions[pairs].mean(axis=1)
        return Montage(
            list(options.bipolar),
            matrix,
            matrix,
            positions,
            halfway,
            "in bipolar pairs",
            is_bipolar=True,
        )
    if list(options.reference) == [AVERAGE]:
        matrix, words = unit - unit.mean(axis=0), "against their average"
    else:
        matrix = unit - unit[rows(options.reference, "npls.reference")].mean(axis=0)
        words = f"against {listing(options.reference)}"
    kept = np.flatnonzero(matrix.any(axis=1))
    names = [channels[int(row)] for row in kept]
    return Montage(names, matrix[kept], matrix[kept], positions, positions[kept], words)


def choose_montage(
    channels: Sequence[str], positions: np.ndarray, options: NplsSettings
) -> Montage:
    """Every derivation is a difference, so the recording's own reference does not matter."""
    pairs = bipolar_pairs(channels)
    montage = _as_recorded(channels, pairs) if pairs else _derived(channels, positions, options)
    if pairs and (options.bipolar or list(options.reference) != [AVERAGE]):
        raise DataError(
            "The EEG was recorded in bipolar pairs, so it cannot be given another montage.",
            "Leave out npls.bipolar and npls.reference.",
        )
    if len(montage.names) < _MIN_DERIVATIONS:
        raise DataError(
            f"N-PLS needs {_MIN_DERIVATIONS} channels for a topography, and has "
            f"{listing(montage.names)}.",
            "Use the method glm, or give more pairs in npls.bipolar.",
        )
    return montage
