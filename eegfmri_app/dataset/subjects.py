"""Listing folders, which needs no knowledge of BIDS names."""

import os
from pathlib import Path

from eegfmri_app.errors import MissingInputError


def names_in(folder: Path, hidden: tuple[str, ...] = (".",)) -> list[str]:
    try:
        names = os.listdir(folder)  # noqa: PTH208 (a Path for each of 1000 participants is slow)
        return sorted(name for name in names if not name.startswith(hidden))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise MissingInputError(
            f"this folder cannot be read ({error.strerror}).", "Check its permissions.", folder
        ) from error


def subjects_in(root: Path) -> list[str]:
    names = [name.removeprefix("sub-") for name in names_in(root) if name.startswith("sub-")]
    return [name for name in names if name.isalnum() and (root / f"sub-{name}").is_dir()]
