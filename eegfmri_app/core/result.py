"""What a method hands back, and what the group stage is given of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from eegfmri_app.core.grid import Grid

Section = Literal["quality", "synchronisation", "maps", "eeg", "tables"]
Stat = Literal["r", "z", "t", "effect", "p", "pfwe", "q"]


@dataclass(frozen=True)
class StatMap:
    contrast: str
    stat: Stat
    values: np.ndarray  # (voxels,) on the result's grid
    description: str
    grid: Grid | None = None  # or on one of its own, as EEG sources are


@dataclass(frozen=True)
class Table:
    suffix: str
    title: str
    frame: pd.DataFrame
    columns: Mapping[str, str]  # what each column holds
    section: Section | None = "tables"  # None keeps it out of the report
    entities: Mapping[str, str] = field(default_factory=dict)  # that tell like tables apart


@dataclass(frozen=True)
class Figure:
    name: str
    section: Section
    title: str
    caption: str
    png: bytes


@dataclass
class Result:
    """Everything one analysis produced. It names no file; the writer does."""

    grid: Grid | None = None
    findings: list[str] = field(default_factory=list)  # in plain words, the main one first
    warnings: list[str] = field(default_factory=list)
    maps: list[StatMap] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)  # paragraphs on what really ran
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # for the group stage
    facts: dict[str, Any] = field(default_factory=dict)  # for the group stage, as JSON


class StoredResult(Protocol):
    """One participant's saved result of one session and task. Large parts load on demand."""

    @property
    def subject(self) -> str: ...

    @property
    def label(self) -> str: ...

    @property
    def facts(self) -> Mapping[str, Any]: ...

    def grid(self) -> Grid: ...

    def array(self, name: str) -> np.ndarray: ...
