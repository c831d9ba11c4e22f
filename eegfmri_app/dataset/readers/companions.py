"""Finding the files that belong to a header, also after they were renamed."""

import os
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from eegfmri_app.core import touched
from eegfmri_app.core.text import require_file
from eegfmri_app.errors import MissingInputError


def _named_by(header: Path, named: str) -> Path:
    """Where a header says that a file is. Its folder may be that of another computer."""
    named = named.replace("$b", header.stem)  # BrainVision's word for the header's own name
    as_written = header.parent / named
    return (
        as_written if os.path.lexists(as_written) else header.parent / PureWindowsPath(named).name
    )


def find_companion(
    header: Path, named: str, suffixes: Sequence[str], warnings: list[str]
) -> Path | None:
    """The file with the header's name and one of `suffixes`, or else the one that it names.

    Renaming files leaves the old names inside the header, and those may now be another run's.
    """
    stated = _named_by(header, named) if named else None
    endings = [*suffixes, *(suffix.upper() for suffix in suffixes)]
    if stated and stated.suffix and stated.suffix.lower() != header.suffix.lower():
        endings.insert(0, stated.suffix)
    for own in map(header.with_suffix, endings):
        touched.note_read(own)
        if not os.path.lexists(own):
            continue
        require_file(own)
        if stated and stated.is_file() and not stated.samefile(own):
            warnings.append(
                f"{header.name} names {stated.name}, but {own.name} was read, since it has the "
                "same name. Check that the files were renamed together."
            )
        return own
    if not stated or not os.path.lexists(stated):
        return None
    owner = stated.with_suffix(header.suffix)
    if owner.name.startswith("sub-") and owner.stem.endswith("_eeg") and owner.exists():
        raise MissingInputError(
            f"it names {stated.name}, which belongs to {owner.name}.",
            f"Put its own file beside it, as {header.stem}{stated.suffix}.",
            header,
        )
    require_file(stated)
    return stated


def find_samples(header: Path, named: str, suffixes: Sequence[str], warnings: list[str]) -> Path:
    """As `find_companion`, for the file without which there is no recording."""
    found = find_companion(header, named, suffixes, warnings)
    if found is None:
        raise MissingInputError(
            "the file with its samples is missing.",
            f"Put it beside this one, as {header.stem}{suffixes[0]}.",
            header,
        )
    return found
