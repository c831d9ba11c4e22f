"""Files that a pair lacks, and would be read with if someone added them."""

from itertools import product
from pathlib import Path

from eegfmri_app.dataset.pairing import Pair, label


def _inheritable(root: Path, folder: Path, stem: str, ending: str) -> list[Path]:
    """The usual names under BIDS' inheritance principle, the most specific last."""
    parts = stem.split("_")
    owners = [part for part in parts if part.startswith(("sub-", "ses-"))]
    tasks = [part for part in parts if part.startswith("task-")]
    levels = [(root.joinpath(*owners[:n]), owners[:n]) for n in range(len(owners) + 1)]
    paths = (
        level / "_".join([*own, *rest, ending])
        for (level, own), rest in product(
            [*levels, (folder, owners)], ([], tasks, parts[len(owners) :])
        )
    )
    return list(dict.fromkeys(paths))


def awaited_files(pair: Pair) -> list[Path]:
    """Absent sidecars, and absent tables that would take the place of those in use."""
    eeg, bold, paths = pair.eeg, pair.bold, []
    bold_stem, eeg_stem = label(bold.entities), eeg.recording.stem.removesuffix("_eeg")
    owners = [part for part in bold_stem.split("_") if part.startswith(("sub-", "ses-"))]
    func = eeg.root.joinpath(*owners, "func")
    wanted = [(func, bold_stem, "bold.json", None), (func, bold_stem, "events.tsv", bold.events)]
    if eeg.is_raw:
        folder = eeg.recording.parent
        wanted += [(folder, eeg_stem, "eeg.json", None)]
        wanted += [(folder, eeg_stem, "channels.tsv", eeg.channels)]
        paths.append(folder / f"{eeg_stem}_events.tsv")
    for folder, stem, ending, used in wanted:
        names = _inheritable(eeg.root, folder, stem, ending)
        if used:  # under an unusual name, only the run's own table surely wins over it
            names = names[names.index(used) + 1 :] if used in names else names[-1:]
        paths += names
    if bold.made_by and not bold.confounds:
        stem = bold.image.name.partition("_space-")[0].partition("_desc-")[0]
        kinds = ("timeseries", "regressors")
        paths += [bold.image.with_name(f"{stem}_desc-confounds_{kind}.tsv") for kind in kinds]
    return [path for path in paths if not path.exists()]
