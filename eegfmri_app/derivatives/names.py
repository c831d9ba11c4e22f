"""The one table of output names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.core.entities import SHORT_NAMES

FORMAT_VERSION = 1
GROUP = "group"
CACHE = "cache"  # the folder of what lets a rerun skip finished steps
QUALITY = "quality"  # the desc- label of what describes the prepared runs
MANIFEST_SUFFIX = "result"
PARTICIPANTS = Path("sourcedata", "participants.tsv")
BIDSIGNORE = (
    "*.html",
    "/logs",
    f"/{CACHE}",
    "/group",
    "/layout_config.json",
    "figures",
    *(
        f"*_{suffix}.*"
        for suffix in (
            "array",
            "cleaning",
            "clusters",
            "components",
            "distances",
            "edges",
            "matches",
            "metrics",
            MANIFEST_SUFFIX,
            "relmat",
            "runs",
            "signatures",
            "statmap",
            "timeseries",
        )
    ),
)

# Entities in the order that they take in a name.
_RESULT_ENTITIES = ("space", "seg", "meas", "contrast", "stat", "item", "desc")
_ORDER = SHORT_NAMES | {name: name for name in _RESULT_ENTITIES}


def safe_label(text: str) -> str:
    """Text as a BIDS label: 'alpha (8-12)' becomes 'alpha812'."""
    return re.sub(r"[^A-Za-z0-9+]", "", text) or "unnamed"


def file_name(entities: Mapping[str, str | None], suffix: str, extension: str) -> str:
    parts = [
        f"{short}-{safe_label(label)}"
        for key, short in _ORDER.items()
        if (label := entities.get(key))
    ]
    return f"{'_'.join([*parts, suffix])}{extension}"


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name.split(".")[0] + ".json")


def report_path(root: Path, subject: str | None) -> Path:
    return root / (f"sub-{subject}.html" if subject else f"{GROUP}.html")


@dataclass(frozen=True, order=True)
class Source:
    """Whose result, of which session and task. The group has no subject."""

    subject: str
    session: str
    task: str

    @classmethod
    def of(cls, entities: Mapping[str, str]) -> "Source":
        return cls(*(entities.get(key, "") for key in ("subject", "session", "task")))

    @property
    def entities(self) -> dict[str, str]:
        return {key: value for key, value in vars(self).items() if value}

    @property
    def label(self) -> str:
        return "_".join(f"{_ORDER[key]}-{value}" for key, value in self.entities.items())

    def folder(self, datatype: str) -> Path:
        """Relative to the output folder."""
        if not self.subject:
            return Path(GROUP, "figures") if datatype == "figures" else Path(GROUP)
        subject = Path(f"sub-{self.subject}")
        in_session = self.session and datatype != "figures"
        return (subject / f"ses-{self.session}" if in_session else subject) / datatype

    def path(self, datatype: str, suffix: str, extension: str, **entities: str | None) -> Path:
        return self.folder(datatype) / file_name({**self.entities, **entities}, suffix, extension)
