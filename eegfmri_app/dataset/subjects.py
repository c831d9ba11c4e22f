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


def is_broken_link(path: Path) -> bool:
    return path.is_symlink() and not path.exists()


def refuse_broken_links(path: Path) -> None:
    """A folder behind a link that leads nowhere is not empty; its content is unknown."""
    for part in [path, *path.parents]:
        if os.path.exists(part):  # noqa: PTH110 (Path.exists raises without permission)
            return
        if os.path.islink(part):  # noqa: PTH114
            raise MissingInputError(
                f"this link leads nowhere: there is no {part.readlink()}.",
                "Mount or fetch that folder (a container must be given it too), or mend the link.",
                part,
            )


def subjects_in(root: Path) -> list[str]:
    names = [name.removeprefix("sub-") for name in names_in(root) if name.startswith("sub-")]
    return [name for name in names if name.isalnum() and (root / f"sub-{name}").is_dir()]
