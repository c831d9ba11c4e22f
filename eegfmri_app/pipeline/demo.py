"""A small simulated study, analysed at both levels."""

from pathlib import Path

from eegfmri_app.dataset.selection import Selection
from eegfmri_app.pipeline.group import run_group
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.participant import run_participants
from eegfmri_app.pipeline.progress import Steps
from eegfmri_app.simulate.study import Study, write_study

_METHODS_BY_TASK = {"ssvep": ["preprocess", "xmcc", "fss"], "rest": ["glm", "npls"]}


def simulate(folder: Path, study: Study) -> None:
    steps = Steps("simulation", study.participants)
    write_study(folder, study, lambda subject: steps.begin(f"sub-{subject}"))
    steps.finish()


def run_demo(folder: Path, nprocs: int, cache_dir: Path | None = None) -> Path:
    """Write `folder`/bids and `folder`/output, and return the group's report."""
    # One task shows the cleaning of raw EEG; the other is spared the time that it takes.
    study = Study(tasks=tuple(_METHODS_BY_TASK), corrected=("rest",))
    simulate(folder / "bids", study)
    flicker = {"frequency": study.frequency}
    for task, methods in _METHODS_BY_TASK.items():
        selection = Selection(folder / "bids", tasks=[task])
        values = {"method": methods, "xmcc": flicker, "fss": flicker}
        run_participants(
            Job(selection, folder / "output", values, nprocs=nprocs, cache_dir=cache_dir)
        )
    return run_group(Job(Selection(folder / "bids"), folder / "output", nprocs=nprocs))
