"""The one table of output names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.core.entities import SHORT_NAMES

APP_NAME = "eegfmri-app"
FORMAT_VERSION = 2
GROUP = "group"
DATASET = "dataset"  # the owner of the files that belong to no participant and not to the group
CHECKSUMS = ".checksums"  # the folder of the records of what was written
KEPT = Path("sourcedata", "kept")  # edited files; pybids and the validator do not look there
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
            "harmonics",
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


def _label(key: str, text: str) -> str:
    """A template's cohort is part of its space, and an entity of its own in a name."""
    parts = text.split("_cohort-", 1) if key == "space" else [text]
    return "_cohort-".join(map(safe_label, parts))


def file_name(entities: Mapping[str, str | None], suffix: str, extension: str) -> str:
    parts = [
        f"{short}-{_label(key, label)}"
        for key, short in _ORDER.items()
        if (label := entities.get(key))
    ]
    return f"{'_'.join([*parts, suffix])}{extension}"


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name.split(".")[0] + ".json")


def is_read_back(path: Path) -> bool:
    """Whether a later step of the analysis reads this output file."""
    read_back = rf"_(array\.npy|(mask|bold)\.nii\.gz|{MANIFEST_SUFFIX}\.json)$|_desc-confounds_"
    return bool(re.search(read_back, path.name))


def owner(subject: str | None) -> str:
    """Such as 'sub-01'; without a subject, the group."""
    return f"sub-{subject}" if subject else GROUP


def report_path(root: Path, subject: str | None) -> Path:
    return root / f"{owner(subject)}.html"


def eeg_entities(bold: Mapping[str, str]) -> dict[str, str | None]:
    """EEG names have no dir-, rec- or ce-, so acq- takes over what tells the runs apart."""
    keys = ("acquisition", "ceagent", "reconstruction", "direction")
    return {"acquisition": "".join(bold.get(key, "") for key in keys), "run": bold.get("run")}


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
