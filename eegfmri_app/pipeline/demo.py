"""A small simulated study, run through every method at both levels."""

from pathlib import Path

from eegfmri_app.dataset.selection import Selection
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline.group import run_group
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.participant import run_participants
from eegfmri_app.pipeline.progress import Steps
from eegfmri_app.simulate.study import Study, write_study


def simulate(folder: Path, study: Study) -> None:
    steps = Steps("simulation", study.participants)
    write_study(folder, study, lambda subject: steps.begin(f"sub-{subject}"))
    steps.finish()


def run_demo(folder: Path, nprocs: int) -> Path:
    """Write `folder`/bids and `folder`/output, and return the group's report."""
    study = Study()
    simulate(folder / "bids", study)
    flicker = {"frequency": study.frequency}
    values = {"method": list(METHODS), "xmcc": flicker, "fss": flicker}
    job = Job(Selection(folder / "bids"), folder / "output", values, nprocs=nprocs)
    run_participants(job)
    return run_group(job)
