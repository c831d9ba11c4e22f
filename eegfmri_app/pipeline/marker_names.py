"""Letting a setting name a marker by its description alone, as 'S  1' for 'Stimulus/S  1'."""

import pandas as pd

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.pipeline import config

_TRIAL_TYPES = "trial types"  # the unit of the keys that name events


def _wanted(settings: CommonSettings) -> set[str]:
    names: set[str] = set()
    for key, field in config.all_keys():
        section, _, name = key.partition(".")
        if config.about(field)["unit"] == _TRIAL_TYPES:
            names |= set(getattr(getattr(settings, section), name) or ())
    return names


def as_settings_name_them(events: pd.DataFrame, settings: CommonSettings) -> pd.DataFrame:
    """Rename each marker whose description, and no other event's, the settings use."""
    known, renamed = set(events["trial_type"]), {}
    wanted = _wanted(settings)
    for short in wanted - known:
        meant = [name for name in known if name.partition("/")[2] == short]
        if len(meant) == 1 and meant[0] not in wanted:
            renamed[meant[0]] = short
    return events.replace({"trial_type": renamed}) if renamed else events
