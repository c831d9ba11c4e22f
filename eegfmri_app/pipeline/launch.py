"""Starting a stage. Each is imported only when it runs."""

from pathlib import Path

from eegfmri_app.errors import AppError
from eegfmri_app.pipeline.job import Job


def plan(job: Job, level: str) -> tuple[str, AppError | None]:
    from eegfmri_app.pipeline import dry_run

    return dry_run.plan_group(job) if level == "group" else dry_run.plan_participants(job)


def run(job: Job, level: str) -> list[Path]:
    """Run one stage, and return its reports."""
    if level == "group":
        from eegfmri_app.pipeline.group import run_group

        return [run_group(job)]
    from eegfmri_app.pipeline.participant import run_participants

    return run_participants(job)
