"""Reading saved results, for the group stage and the reports."""

import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.filebasedimages import ImageFileError

from eegfmri_app.core import touched
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.text import read_json
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.derivatives.tsv import MISSING
from eegfmri_app.errors import AppError, DataError

_REMEDY = "Run the stage that wrote it again."
_KEYS = ("Method", "Title", "Source", "Settings", "Facts", "Files", "Tables", "Figures")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    touched.note_read(path)
    try:
        yield
    except (OSError, ValueError, EOFError, ImageFileError, zlib.error) as error:
        raise DataError(f"this result is missing or damaged ({error}).", _REMEDY, path) from error


class SavedResult:
    """A result by its manifest. Images and arrays are read when they are asked for."""

    def __init__(self, root: Path, manifest: Path) -> None:
        self._root, self.path = root, manifest
        self.fingerprint = touched.fingerprint(manifest)
        self.content = read_json(manifest)
        version = self.content.get("FormatVersion")
        if isinstance(version, int) and version > names.FORMAT_VERSION:
            raise DataError(
                f"it has format version {version}, and this program reads up to "
                f"{names.FORMAT_VERSION}.",
                "Upgrade eegfmri-app.",
                manifest,
            )
        if not isinstance(version, int) or any(key not in self.content for key in _KEYS):
            raise DataError("this is not a whole result manifest.", _REMEDY, manifest)
        self.method: str = self.content["Method"]
        self.source = Source(**self.content["Source"])

    @property
    def subject(self) -> str:
        return self.source.subject

    @property
    def label(self) -> str:
        return Source(self.source.subject, self.source.session, "").label

    @property
    def facts(self) -> Mapping[str, Any]:
        return self.content["Facts"]

    @property
    def is_outdated(self) -> bool:
        """Whether it is marked so."""
        return bool(self.content.get("Outdated"))

    @property
    def space(self) -> str:
        """With its cohort, which format version 1 shows only in the names of the sources."""
        space: str = self.content["Grid"]["Space"]
        if self.content["FormatVersion"] > 1:
            return space
        pattern = rf"_space-{re.escape(space)}_cohort-([A-Za-z0-9+]+)[^/ ]*_bold\."
        cohorts = sorted(set(re.findall(pattern, " ".join(self.content["Sources"]))))
        return f"{space}_cohort-{'+'.join(cohorts)}" if cohorts else space

    @cached_property
    def _outputs(self) -> Outputs:
        return Outputs(self._root, names.owner(self.subject))

    def is_edited(self, name: str) -> bool:
        """Whether one of its files was changed since it was written."""
        return self._outputs.is_edited(self.file(name))

    def _unedited(self, name: str) -> Path:
        if self.is_edited(name):
            cause = "this result was edited or damaged since it was written."
            raise DataError(cause, _REMEDY, self.file(name))
        return self.file(name)

    @property
    def files(self) -> list[Path]:
        return [self.file(name) for name in self.content["Files"]]

    def file(self, name: str) -> Path:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise DataError(f"it names '{name}', outside the output folder.", _REMEDY, self.path)
        return self._root / name

    def grid(self) -> Grid:
        path = self._unedited(self.content["Grid"]["Mask"])
        with _reading(path):
            image = nib.Nifti1Image.from_filename(path)
            return Grid(np.asarray(image.dataobj) > 0, image.affine, self.space)

    def array(self, name: str) -> np.ndarray:
        path = self._unedited(self.content["Arrays"][name])
        with _reading(path):
            return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))

    def picture(self, name: str) -> bytes:
        with _reading(self.file(name)):
            return self.file(name).read_bytes()

    def table(self, name: str) -> tuple[pd.DataFrame, dict[str, str]]:
        """A table, and what its columns hold."""
        path = self.file(name)
        with _reading(path):
            frame = pd.read_csv(path, sep="\t", na_values=[MISSING], keep_default_na=False)
        columns = dict.fromkeys(frame.columns, "")
        with suppress(DataError, AttributeError):  # the sidecar may have been edited
            sidecar = read_json(names.sidecar_of(path))
            columns = {key: sidecar.get(key, {}).get("Description", "") for key in columns}
        return frame, columns


def manifests(root: Path, subject: str | None) -> list[Path]:
    """Of all results of one participant, or of the group."""
    pattern = f"*_{names.MANIFEST_SUFFIX}.json"
    folder = root / names.owner(subject)
    places = [f"func/{pattern}", f"ses-*/func/{pattern}"] if subject else [pattern]
    paths = sorted(path for place in places for path in folder.glob(place))
    return [path for path in paths if not path.name.startswith(".")]


def saved_results(root: Path, subject: str | None) -> list[SavedResult]:
    return [SavedResult(root, path) for path in manifests(root, subject)]


def readable_results(root: Path, subject: str | None) -> list[SavedResult]:
    """Without those whose manifest is damaged, which whoever needs them will report."""
    results = []
    for path in manifests(root, subject):
        with suppress(AppError):
            results.append(SavedResult(root, path))
    return results
