"""What a method is given beside its data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NoReturn, Protocol, TypeVar

import numpy as np
import pandas as pd

from eegfmri_app.bold.parcellation import Parcellation
from eegfmri_app.core import seeds
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import InferenceSettings, MethodSettings
from eegfmri_app.errors import SettingsError

Options = TypeVar("Options", bound=MethodSettings)


class Inputs(Protocol):
    """Reads the files that settings name, so that a method needs no path."""

    def mask(self, name: str, grid: Grid) -> np.ndarray:
        """Which of the grid's voxels lie in a mask image."""

    def column(self, pattern: str, run: Run, name: str) -> np.ndarray:
        """One value for each volume, from the run's table."""

    def parcellation(self, pattern: str | None, run: Run) -> Parcellation | None:
        """The run's label image; without a `pattern`, FreeSurfer's beside its BOLD, if any."""

    def forward(self, pattern: str, run: Run) -> Any:
        """The run's MNE forward solution."""

    def participants(self, columns: Sequence[str]) -> pd.DataFrame:
        """Columns of participants.tsv by subject label: numbers or text, missing where empty."""


class _NoInputs:
    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise SettingsError("The settings name a file, but there is no dataset.", "Leave it out.")

    mask = column = forward = participants = _refuse

    def parcellation(self, pattern: str | None, run: Run) -> None:
        if pattern:
            self._refuse()


@dataclass(frozen=True)
class Context(Generic[Options]):
    options: Options
    inference: InferenceSettings
    seed: int = 0
    name: str = ""  # of the analysis; it keeps random streams apart
    inputs: Inputs = field(default_factory=_NoInputs)

    def rng(self, purpose: str) -> np.random.Generator:
        return seeds.generator(self.seed, self.name, purpose)
