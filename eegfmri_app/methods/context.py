"""What a method is given beside its data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from eegfmri_app.core import seeds
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.settings import InferenceSettings, MethodSettings

Options = TypeVar("Options", bound=MethodSettings)


@dataclass(frozen=True)
class Context(Generic[Options]):
    options: Options
    inference: InferenceSettings
    seed: int = 0
    name: str = ""  # of the analysis; it keeps random streams apart
    # The voxels of a grid that lie in the mask image which a setting names.
    read_mask: Callable[[str, Grid], np.ndarray] | None = None

    def rng(self, purpose: str) -> np.random.Generator:
        return seeds.generator(self.seed, self.name, purpose)
