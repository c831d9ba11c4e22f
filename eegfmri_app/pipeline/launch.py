"""Starting a stage."""

import os
from pathlib import Path

from eegfmri_app.errors import AppError
from eegfmri_app.pipeline import dry_run, progress
from eegfmri_app.pipeline.group import run_group
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.participant import run_participants


def plan(job: Job, level: str) -> tuple[str, AppError | None]:
    return dry_run.plan_group(job) if level == "group" else dry_run.plan_participants(job)


def run(job: Job, level: str, verbose: bool) -> list[Path]:
    """Run one stage, and return its reports."""
    if job.work_dir:  # read when numba is first imported, here and in the workers
        os.environ["NUMBA_CACHE_DIR"] = str(job.work_dir / "numba")
    with progress.on_screen(verbose):
        return [run_group(job)] if level == "group" else run_participants(job)
