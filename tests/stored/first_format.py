"""A simulated study, and the derivatives that version 0.3.0 wrote of it in format version 1.

To write the archive again, run this file with a checkout of commit 16bd7e4 as PYTHONPATH. To keep
it small, its figures are empty, and it lacks the EEG's samples, the logs and the cache.
"""

import tarfile
import tempfile
from pathlib import Path

from eegfmri_app.plots import canvas
from tests import builders

ARCHIVE = Path(__file__).with_name("format-1.tar.xz")
SETTINGS = ("--method", "glm", "--set", "inference.permutations=19")
SETTINGS += ("eeg.pulse=off", "eeg.ica=false", "glm.power={alpha: [8, 12]}")


def add_run(dataset, stem, cohort=None):
    dataset.eeg(stem)
    image = dataset.bold(stem)
    for path in list(image.parent.glob(f"{stem}_space-*")) if cohort else []:
        space = f"MNIPediatricAsym_cohort-{cohort}"
        path.rename(path.with_name(path.name.replace(builders.SPACE, space)))


def write_study(dataset):
    """In the task b, the two participants are in different cohorts of a template."""
    for subject, cohort in (("01", 2), ("02", 6)):
        add_run(dataset, f"sub-{subject}_task-a")
        add_run(dataset, f"sub-{subject}_task-b", cohort)
    return dataset.root


def unpack(folder):
    with tarfile.open(ARCHIVE) as archive:
        for member in archive:
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def _anonymous(member):
    member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", 0
    return member


if __name__ == "__main__":
    canvas._picture = lambda draw: b""
    with tempfile.TemporaryDirectory() as name, tarfile.open(ARCHIVE, "w:xz") as target:
        bids, out = write_study(builders.Dataset(Path(name, "bids"))), Path(name, "out")
        assert builders.app(bids, out, "participant", "--nprocs", 1, *SETTINGS) == 0
        assert builders.app(bids, out, "group", "--nprocs", 1, "--task-id", "a") == 0
        description = out / "dataset_description.json"
        description.write_text(description.read_text().replace(name, "/study"))
        for file in sorted(path.relative_to(out) for path in out.rglob("*") if path.is_file()):
            if file.parts[0] not in ("logs", "cache") and file.suffix != ".eeg":
                target.add(out / file, file, filter=_anonymous)
