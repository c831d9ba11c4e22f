"""Finding BOLD: preprocessed, with its mask and confounds, or else raw."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from eegfmri_app.core.grid import NATIVE_SPACE, TEMPLATE_SPACE
from eegfmri_app.core.settings import BoldSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset import patterns
from eegfmri_app.dataset.derivative_folders import anyone_has, derivative_roots, maker_of
from eegfmri_app.dataset.fmriprep_files import (
    NIFTI,
    choose_version,
    mask_and_confounds,
    names_space,
    space_of,
    with_present_entities,
)
from eegfmri_app.dataset.index import ACQUISITION_KEYS, BidsFile, Entities, Index, agree
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.errors import DataError, MissingInputError, SettingsError


@dataclass(frozen=True)
class BoldFiles:
    """Everything on disk about one BOLD run."""

    image: Path
    entities: Entities  # of the acquisition
    space: str
    mask: Path | None
    confounds: Path | None
    sidecars: Sequence[Path]  # the raw run's first
    raw_image: Path | None
    events: Path | None
    made_by: str | None = None  # who preprocessed it; None while it is raw
    t1: Path | None = None  # for raw BOLD


def _is_image(file: BidsFile, suffix: str) -> bool:
    volumetric = file.get("extension") in NIFTI and file.get("part") in (None, "mag")
    return volumetric and file.get("suffix") == suffix


def is_bold(file: BidsFile) -> bool:
    return _is_image(file, "bold")


def _chosen(raw: BidsFile, selection: Selection) -> bool:
    ignored = ["space", "cohort", "res", "desc"]
    if None in selection.filters.get("bold", {}).get("echo", ()):  # asks for the combined echoes
        ignored.append("echo")
    return selection.passes(raw, "bold", ignore=ignored)


def _filtered(images: Sequence[BidsFile], selection: Selection) -> list[BidsFile]:
    """A filter may name echoes and parts of the raw run, which preprocessing has since merged."""
    echoes = selection.filters.get("bold", {}).get("echo", ())
    exact = [file for file in images if selection.passes(file, "bold")]

    def stands_in(file: BidsFile) -> bool:
        merged = [key for key in ("echo", "part") if file.get(key) is None]
        has_own_file = any(agree(file.entities, other.entities) for other in exact)
        one_is_chosen = len(echoes) == 1 and "*" not in echoes and has_own_file
        return selection.passes(file, "bold", ignore=merged) and not one_is_chosen

    return [file for file in images if file in exact or stands_in(file)]


class PreprocessedBold:
    """One participant's preprocessed runs, from derivatives or from `bold.pattern`."""

    def __init__(self, raw: Index, selection: Selection, settings: BoldSettings) -> None:
        self._raw, self._settings = raw, settings
        runs = [file for file in raw.files("func") if is_bold(file)]
        # Of a run's echoes: the one that the filter chose, else the second, which is near 30 ms.
        self._raw_runs = sorted(
            runs,
            key=lambda file: (
                not _chosen(file, selection),
                file.get("echo") not in (None, "2"),
                "unparsed" in file.entities,
            ),
        )
        self._index: Index | None = None
        self._files: list[BidsFile] = []
        if settings.preprocess == "always":
            images = []
        elif settings.pattern:
            found = patterns.find(raw.root, settings.pattern, "bold.pattern", raw.subject)
            self._files = [patterns.completed(file, self._raw_runs) for file in found]
            images = [file for file in self._files if file.path.name.endswith(NIFTI)]
        else:
            images = self._from_derivatives(selection)
        self._images = _filtered(images, selection)
        self._selection = selection
        self._anyone_has = cache(partial(anyone_has, selection))
        # A user who points at preprocessed files must hear that they are missing.
        self._expected = bool(
            selection.derivatives
            or settings.pattern
            or settings.resolution
            or settings.desc != "preproc"
            or (images and not self._images)
        )

    def _from_derivatives(self, selection: Selection) -> list[BidsFile]:
        for root in derivative_roots(selection):
            try:
                self._index, self._files = self._listed(root)
            except MissingInputError as error:
                remedy = f"{error.remedy} To start from raw BOLD, set bold.preprocess: always."
                raise MissingInputError(error.cause, remedy, error.file) from error
            if images := self._preprocessed(self._files):
                return images
        return []

    def _listed(self, root: Path) -> tuple[Index, list[BidsFile]]:
        index = Index(root, self._raw.subject)
        return index, [with_present_entities(file) for file in index.files("func")]

    def _preprocessed(self, files: Sequence[BidsFile]) -> list[BidsFile]:
        return [file for file in files if is_bold(file) and file.get("desc") == self._settings.desc]

    @property
    def folders(self) -> set[Path]:
        """Those that hold the preprocessed images."""
        return {file.path.parent for file in self._images}

    def acquisitions(self) -> list[Entities]:
        """Every BOLD run, whether or not it was preprocessed. Raw labels come first."""
        found: list[Entities] = []
        for file in [*sorted(self._raw_runs, key=lambda run: run.path), *self._images]:
            if not any(agree(file.entities, other) for other in found):
                keys = ("subject", *ACQUISITION_KEYS)
                found.append({key: value for key, value in file.entities.items() if key in keys})
        return found

    def is_selected(self, acquisition: Entities) -> bool:
        """Runs that the user left out still count as scans of an EEG file that holds several."""
        selection, raw = self._selection, self._raw_run(acquisition)
        return selection.includes(acquisition.get("session"), acquisition.get("task")) and (
            raw is None or _chosen(raw, selection)
        )

    def files(self, acquisition: Entities) -> BoldFiles | None:
        """The files of one acquisition, or None if it was not preprocessed."""
        versions = [file for file in self._images if agree(file.entities, acquisition)]
        if not versions:
            return None
        settings = self._settings
        if self._index:
            image = choose_version(versions, settings)
            space = space_of(image)
            mask, confounds = mask_and_confounds(image, self._files)
            own = self._index.inherited(image.entities, "func", "bold", ".json")
            made_by = (
                maker_of(self._index.root) or f"whatever wrote the folder {self._index.root.name}"
            )
        else:
            if len(versions) > 1:
                raise DataError(
                    f"{versions[0].path.name} and {versions[1].path.name} match for one run.",
                    "Make bold.pattern more specific, or give it {task} and {run}.",
                    versions[0].path.parent,
                )
            image, mask, confounds = versions[0], None, None
            space = space_of(image)
            if settings.space and not names_space(settings.space, space):
                space = settings.space
            sidecar = image.path.with_name(image.path.name.split(".nii")[0] + ".json")
            own = [sidecar] if sidecar.is_file() else []
            made_by = "the user (bold.pattern)"
        files = self._with_raw(acquisition, image.path, space, mask, confounds, own)
        return self._with_users_files(replace(files, made_by=made_by))

    def _with_users_files(self, files: BoldFiles) -> BoldFiles:
        def given(key: str) -> Path | None:
            pattern = getattr(self._settings, key)
            return pattern and patterns.find_one(
                self._raw.root, pattern, f"bold.{key}", files.entities
            )

        mask, confounds = given("mask"), given("confounds_file")
        return replace(files, mask=mask or files.mask, confounds=confounds or files.confounds)

    def starts_from_raw(self, acquisition: Entities) -> bool:
        """A task's runs and participants are pooled, so all are preprocessed in one way."""
        settings = self._settings
        if settings.preprocess == "never" or (
            settings.preprocess == "auto"
            and (self._expected or self._anyone_has(acquisition.get("task")))
        ):
            return False
        if settings.space not in (None, NATIVE_SPACE, TEMPLATE_SPACE):
            if self._images:  # the space was meant for those
                return False
            raise SettingsError(
                f"bold.space is {settings.space}, but no preprocessed BOLD is in use, and raw BOLD "
                f"can only go to {TEMPLATE_SPACE} or stay {NATIVE_SPACE}.",
                "Choose one of these, or point to fMRIPrep's output with --derivatives.",
            )
        return True

    def raw_files(self, acquisition: Entities, to_preprocess: bool = False) -> BoldFiles | None:
        """The raw run in place of a preprocessed one."""
        raw = self._raw_run(acquisition)
        if raw is None:
            return None
        files = self._with_raw(acquisition, raw.path, NATIVE_SPACE, None, None, [])
        return self._with_users_files(replace(files, t1=self._t1(raw))) if to_preprocess else files

    def _t1(self, run: BidsFile) -> Path | None:
        """The first of the run's session, else the participant's first."""
        images = [
            file
            for file in self._raw.files("anat")
            if _is_image(file, "T1w") and self._selection.passes(file, "t1w")
        ]
        images.sort(key=lambda file: file.get("session") != run.get("session"))
        return images[0].path if images else None

    def notes(self, used: Iterable[BoldFiles]) -> list[str]:
        """What the user should know of the raw runs among those that are `used`."""
        used = list(used)
        raw = [files.image for files in used if files.made_by is None]
        notes = []
        if rivals := self._rival_folders():
            notes.append(
                f"Preprocessed BOLD was taken from {rivals[0]}, and not from "
                f"{listing(rivals[1:])}. --derivatives chooses the folder."
            )
        if echoes := [files.image.name for files in used if "_echo-" in files.image.name]:
            notes.append(
                f"Echoes are not combined; only these were used: {listing(echoes, most=3)}. "
                "--bids-filter-file chooses another."
            )
        others = [root.name for root in derivative_roots(self._selection)[:-1] if root.is_dir()]
        if raw and others and self._settings.preprocess == "auto":
            notes.append(
                f"derivatives/{others[0]} has no desc-preproc BOLD for "
                f"{listing((path.name for path in raw), most=3)}, "
                "so the raw BOLD is preprocessed. bold.pattern can name other files."
            )
        return notes

    def _rival_folders(self) -> list[str]:
        """The usual places that have this participant's preprocessed BOLD, if several do."""
        if self._index is None or self._selection.derivatives:
            return []
        folders: dict[Path, str] = {}
        for root in derivative_roots(self._selection):
            with suppress(MissingInputError):
                if self._preprocessed(self._listed(root)[1]):
                    name = root.relative_to(self._selection.bids_dir).as_posix()
                    folders.setdefault(root.resolve(), name)
        return list(folders.values()) if len(folders) > 1 else []

    def _raw_run(self, acquisition: Entities) -> BidsFile | None:
        return next((run for run in self._raw_runs if agree(run.entities, acquisition)), None)

    def _with_raw(
        self,
        acquisition: Entities,
        image: Path,
        space: str,
        mask: Path | None,
        confounds: Path | None,
        own: Sequence[Path],
    ) -> BoldFiles:
        raw = self._raw_run(acquisition)
        raw_entities = raw.entities if raw else acquisition
        return BoldFiles(
            image=image,
            entities=acquisition,
            space=space,
            mask=mask,
            confounds=confounds,
            sidecars=[*self._raw.inherited(raw_entities, "func", "bold", ".json"), *own],
            raw_image=raw.path if raw else None,
            events=self._raw.nearest(raw_entities, "func", "events"),
        )
