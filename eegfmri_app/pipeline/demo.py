"""A small simulated study, analysed at both levels."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from eegfmri_app.dataset.selection import Selection
from eegfmri_app.dataset.subjects import subjects_in
from eegfmri_app.errors import combined
from eegfmri_app.pipeline import workers
from eegfmri_app.pipeline.group import run_group
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.participant import run_participants
from eegfmri_app.pipeline.progress import Steps
from eegfmri_app.simulate.study import Study, write_study

_MOST_WORKERS = 4  # each takes about a gigabyte
# sCCA needs eight people. Two runs show the cleaning of raw EEG; the others are spared its time.
STUDY = Study(
    8,
    ("ssvep", "rest", "curved"),
    volumes=150,
    voxel_size=6,
    corrected=("rest", "curved"),
    corrected_rate=250,
    corrected_subjects=("03", "04", "05", "06", "07", "08"),
    rough=True,
)
METHODS_BY_TASK = {
    "ssvep": ["preprocess", "xmcc", "fss"],
    "rest": ["glm", "npls", "scca"],
    "curved": ["mic"],
}
SETTINGS = {"xmcc": {"frequency": STUDY.frequency}, "fss": {"frequency": STUDY.frequency}}


def simulate(folder: Path, study: Study, nprocs: int = 1) -> None:
    steps = Steps("simulation", study.participants)

    def mapper(write: Callable[[str], Any], subjects: Sequence[str]) -> Iterator[Any]:
        n_workers = min(nprocs, len(subjects), _MOST_WORKERS)
        with closing(workers.mapped(write, subjects, n_workers)) as written:
            for subject in subjects:
                steps.begin(f"sub-{subject}")
                yield next(written)

    write_study(folder, study, mapper)
    steps.finish()


def _analyse(folder: Path, subject: str, first: int) -> None:
    """Workers begin with different tasks, so that one compiles what the next will need."""
    tasks = list(METHODS_BY_TASK)
    for task in tasks[first:] + tasks[:first]:
        methods = METHODS_BY_TASK[task]
        values = {"method": methods} | {name: SETTINGS[name] for name in SETTINGS.keys() & methods}
        selection = Selection(folder / "bids", tasks=[task])
        run_participants(Job(selection, folder / "output", values, participants=[subject]))


def run_demo(folder: Path, nprocs: int) -> Path:
    """Write `folder`/bids and `folder`/output, and return the group's report."""
    simulate(folder / "bids", STUDY, nprocs)
    work = {
        f"sub-{subject}": partial(_analyse, folder, subject, index % len(METHODS_BY_TASK))
        for index, subject in enumerate(subjects_in(folder / "bids"))
    }
    if failures := workers.run_all(work, nprocs, _MOST_WORKERS):
        raise combined([("", error) for error in failures.values()])
    job = Job(Selection(folder / "bids"), folder / "output", nprocs=nprocs)
    return run_group(job, at_once=_MOST_WORKERS)
