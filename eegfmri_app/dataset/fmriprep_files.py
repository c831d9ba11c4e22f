"""The files that fMRIPrep writes for a run, under the names of any version, and which to take."""

import re
from collections.abc import Sequence
from pathlib import Path

from eegfmri_app.core.grid import NATIVE_SPACE, is_mni
from eegfmri_app.core.settings import BoldSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.index import BidsFile, agree
from eegfmri_app.errors import DataError, MissingInputError

NIFTI = (".nii", ".nii.gz")
_PREFERRED_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
# Until version 1.2, what a file held came last, after `_bold_`.
_OLD_NAME = re.compile(
    r"_bold(?:_space-[^_]+)?(?:_variant-(?P<variant>[^_]+))?"
    r"_(?P<kind>preproc|brainmask|confounds)\."
)
_SUFFIX_AND_DESC = {
    "preproc": ("bold", "preproc"),
    "brainmask": ("mask", "brain"),
    "confounds": ("timeseries", "confounds"),
}


def with_present_entities(file: BidsFile) -> BidsFile:
    """A file of fMRIPrep 1.0 or 1.1 with the suffix and desc- that it would have today."""
    old = _OLD_NAME.search(file.path.name)
    if old is None:
        return file
    suffix, desc = _SUFFIX_AND_DESC[old["kind"]]
    return BidsFile(file.path, {**file.entities, "suffix": suffix, "desc": old["variant"] or desc})


def _is_old(file: BidsFile) -> bool:
    return bool(_OLD_NAME.search(file.path.name))


def is_confounds(file: BidsFile) -> bool:
    return (file.get("desc"), file.get("extension")) == ("confounds", ".tsv")


def space_of(file: BidsFile) -> str:
    """Each cohort is a template of its own, as in 'MNIPediatricAsym_cohort-2'."""
    space, cohort = file.get("space") or NATIVE_SPACE, file.get("cohort")
    return f"{space}_cohort-{cohort}" if cohort else space


def names_space(setting: str, space: str) -> bool:
    """Whether bold.space means this space. It may leave out the cohort, or add it after a +."""
    wanted, given = (re.sub(r"[_:]?cohort-?", "+", name) for name in (setting, space))
    return wanted in (given, given.partition("+")[0])


def _rank(file: BidsFile) -> tuple[bool, int, bool]:
    """The echoes combined come before a single one, whatever its space."""
    space = space_of(file)
    preferred = [name == space for name in _PREFERRED_SPACES]
    order = [*preferred, is_mni(space), space == "T1w", space != NATIVE_SPACE, True]
    return file.get("echo") is not None, order.index(True), _is_old(file)


def choose_version(versions: Sequence[BidsFile], settings: BoldSettings) -> BidsFile:
    """One of the spaces, resolutions and echoes in which a run was written."""
    folder = versions[0].path.parent
    wanted = [
        file
        for file in versions
        if (settings.space is None or names_space(settings.space, space_of(file)))
        and settings.resolution in (None, file.get("res"))
    ]
    if not wanted:
        offered = listing(sorted(file.path.name for file in versions), most=4)
        raise MissingInputError(
            f"none of {offered} has the space and resolution asked for.",
            "Change bold.space or bold.resolution.",
            folder,
        )
    best = [file for file in wanted if _rank(file) == min(map(_rank, wanted))]
    spaces = sorted({space_of(file).replace("_cohort-", "+") for file in best})
    if len(spaces) > 1:
        raise DataError(
            f"this run comes as {listing((file.path.name for file in best), most=4)}.",
            f"Choose one, as with bold.space: {spaces[0]}.",
            folder,
        )
    if len({file.get("echo") for file in best}) > 1:
        raise DataError(
            f"this run comes as {listing((file.path.name for file in best), most=4)}, and not "
            "with its echoes combined.",
            'Choose one with a --bids-filter-file such as {"bold": {"echo": 2}}.',
            folder,
        )
    # Resolutions hold the same data, so any fixed choice is right; the report names the file.
    return min(best, key=lambda file: (file.get("res") is not None, file.get("res") != "2"))


def mask_and_confounds(
    image: BidsFile, files: Sequence[BidsFile]
) -> tuple[Path | None, Path | None]:
    """Those of `files` that belong to a preprocessed image."""

    def remoteness(file: BidsFile) -> tuple[bool, ...]:
        """A folder may hold the output of several versions; `regressors` is the older suffix."""
        return (
            _is_old(file) != _is_old(image),
            file.get("echo") != image.get("echo"),
            file.get("suffix") == "regressors",
        )

    own = [
        file
        for file in sorted(files, key=remoteness)
        if agree(file.entities, image.entities) and file.get("part") in (None, "mag")
    ]
    masks = (
        file.path
        for file in own
        if (file.get("suffix"), file.get("desc")) == ("mask", "brain")
        and file.get("extension") in NIFTI
        and agree(file.entities, image.entities, ("space", "res", "cohort"))
    )
    return next(masks, None), next((file.path for file in own if is_confounds(file)), None)
