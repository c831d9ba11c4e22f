"""The sync settings as they apply to one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from eegfmri_app.core.settings import SyncSettings
from eegfmri_app.dataset.index import Entities, fits
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.errors import DataError

Value = TypeVar("Value")


@dataclass(frozen=True)
class RunSync:
    """Each is None unless the user gave it."""

    marker: str | None
    offset: float | None
    dummy_scans: int | None
    gaps: Sequence[float] | None
    dropped_at_start: int | None


def _for_run(value: Value | Mapping[str, Value] | None, run: Entities, key: str) -> Value | None:
    """A setting that is one value, or values by run of which the most specific applies."""
    if not isinstance(value, Mapping):
        return value
    names = [name for name in value if fits(name, run, key)]
    return value[max(names, key=lambda name: name.count("-"))] if names else None


def _offset(pair: Pair, sync: SyncSettings) -> float | None:
    own, *others = (
        _for_run(sync.offset, bold.entities, "sync.offset")
        for bold in (pair.bold, *(each for each in pair.scans if each != pair.bold))
    )
    if own is not None and own in others:
        raise DataError(
            f"it holds {len(pair.scans)} scans, and sync.offset starts more than one at {own:g} s.",
            "Give sync.offset by run, such as {run-1: 10, run-2: 160}.",
            pair.eeg.recording,
        )
    return own


def sync_for(pair: Pair, sync: SyncSettings) -> RunSync:
    run = pair.entities
    # Gaps belong to the EEG file, so any of its scans may name them.
    gaps = (_for_run(sync.gaps, each.entities, "sync.gaps") for each in (pair.bold, *pair.scans))
    return RunSync(
        marker=sync.marker,
        offset=_offset(pair, sync),
        dummy_scans=_for_run(sync.dummy_scans, run, "sync.dummy_scans"),
        gaps=next(filter(None, gaps), None),
        dropped_at_start=_for_run(sync.dropped_at_start, run, "sync.dropped_at_start"),
    )
