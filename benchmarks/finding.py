"""Finding one participant's pairs among 1000 participants, beside the same among 10."""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.measure import longer
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.pipeline.config import build_settings
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.participant import find_all

RAW = ("eeg/{}_eeg.vhdr", "eeg/{}_eeg.eeg", "eeg/{}_eeg.vmrk", "eeg/{}_channels.tsv")
RAW += ("func/{}_bold.nii.gz", "func/{}_bold.json", "func/{}_events.tsv")
PREPROCESSED = (
    "func/{}_space-MNI152Lin_desc-preproc_bold.nii.gz",
    "func/{}_desc-confounds_timeseries.tsv",
)


def study(root, n_participants):
    for number in range(1, n_participants + 1):
        subject = f"sub-{number:04d}"
        for folder, patterns in ((root, RAW), (root / "derivatives/fmriprep", PREPROCESSED)):
            for pattern in patterns:
                path = folder / subject / pattern.format(f"{subject}_task-rest")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
        (root / f"derivatives/fmriprep/{subject}.html").touch()
    (root / "dataset_description.json").write_text('{"Name": "empty"}')
    return Job(Selection(root), root.parent / "out", participants=["0007"])


def seconds(job, settings):
    start = time.perf_counter()
    assert len(find_all(job, settings)["0007"].pairs) == 1
    return time.perf_counter() - start


def measure():
    settings = build_settings({"method": "xmcc"})
    with tempfile.TemporaryDirectory() as folder:
        jobs = [study(Path(folder, str(size)), size) for size in (10, 1000)]
        rounds = [[seconds(job, settings) for job in jobs] for _ in range(41)]
    few, many = map(statistics.median, zip(*rounds, strict=True))
    yield longer("Finding one participant among 1,000", many, "Among 10", few)
