"""The folders in which preprocessed BOLD may lie, and who made them."""

from contextlib import suppress
from pathlib import Path

from eegfmri_app.core.text import read_json
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.dataset.subjects import is_broken_link
from eegfmri_app.errors import AppError

# A link whose content was not fetched shows only by its name that it is no folder.
_FILE_ENDINGS = (".zip", ".tar", ".gz", ".sif", ".simg", ".html", ".log", ".txt", ".json", ".sh")


def maker_of(root: Path) -> str | None:
    """The program that a derivative dataset names."""
    with suppress(AppError, KeyError, IndexError, TypeError):
        description = read_json(root / "dataset_description.json")
        maker = (description.get("GeneratedBy") or [description["PipelineDescription"]])[0]
        return f"{maker['Name']} {maker.get('Version', '')}".strip()
    return None


def derivative_roots(selection: Selection) -> list[Path]:
    if selection.derivatives:
        # Until version 21, fMRIPrep wrote into a subfolder of the folder that it was given.
        return [*selection.derivatives, *(path / "fmriprep" for path in selection.derivatives)]
    folder = selection.bids_dir / "derivatives"
    named = sorted(path for path in folder.glob("*") if "fmriprep" in path.name.lower())
    named = [path for path in named if path.suffix not in _FILE_ENDINGS]
    # Our own output is no input, whatever its folder is called.
    named = [path for path in named if not (path / "layout_config.json").is_file()]
    return [*named, *(path / "fmriprep" for path in named), folder]


def anyone_has(selection: Selection, task: str | None) -> bool:
    """Whether a run of this task was preprocessed, of whichever participant."""
    names = ("desc-preproc_bold", "bold_*preproc")  # the second until fMRIPrep 1.2
    for root in derivative_roots(selection):
        for folders in ("sub-*", "sub-*/ses-*"):
            for name in names:
                if any(root.glob(f"{folders}/func/sub-*_task-{task}_*{name}.nii*")):
                    return True
            # What lies behind a link that leads nowhere is likely to be preprocessed too.
            if any(is_broken_link(path) for path in root.glob(folders) if not path.suffix):
                return True
    return False
