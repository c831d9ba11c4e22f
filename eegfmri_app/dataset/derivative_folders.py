"""The folders in which preprocessed BOLD may lie, and who made them."""

from contextlib import suppress
from pathlib import Path

from eegfmri_app.core.text import read_json
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.errors import AppError


def maker_of(root: Path) -> str | None:
    """The program that a derivative dataset names."""
    with suppress(AppError, KeyError, IndexError, TypeError):
        maker = read_json(root / "dataset_description.json")["GeneratedBy"][0]
        return f"{maker['Name']} {maker.get('Version', '')}".strip()
    return None


def derivative_roots(selection: Selection) -> list[Path]:
    if selection.derivatives:
        return list(selection.derivatives)
    folder = selection.bids_dir / "derivatives"
    named = sorted(path for path in folder.glob("*") if "fmriprep" in path.name.lower())
    # Our own output is no input, whatever its folder is called.
    named = [path for path in named if not (path / "layout_config.json").is_file()]
    return [*named, *(path / "fmriprep" for path in named), folder]


def anyone_has(selection: Selection, task: str | None) -> bool:
    """Whether a run of this task was preprocessed, of whichever participant."""
    return any(
        any(root.glob(f"{folders}/func/sub-*_task-{task}_*desc-preproc_bold.nii*"))
        for root in derivative_roots(selection)
        for folders in ("sub-*", "sub-*/ses-*")
    )
