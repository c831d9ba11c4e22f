"""The report as a step, which is repeated when a result or a failure in it has changed."""

from collections.abc import Sequence
from pathlib import Path

from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.edits import notes_on_edits
from eegfmri_app.derivatives.notes import log_notes, report_notes
from eegfmri_app.derivatives.reader import manifests
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.ledger import Step
from eegfmri_app.pipeline.progress import log


def report_step(
    job: Job, subject: str | None, failures: Sequence[str], warnings: Sequence[str] = ()
) -> Step:
    told = {
        "its list of failures": failures,
        "its list of warnings": [*warnings, *report_notes(job.output_dir, subject)],
    }
    shown = manifests(job.output_dir, subject)
    return Step(names.owner(subject), "report", "the report", told, shown)


def warn_of_files(job: Job, subject: str | None) -> bool:
    """Log what is outdated, edited or kept, and say whether there is any such thing."""
    notes = log_notes(job.output_dir, subject)
    for note in notes:
        log.warning("%s: %s", names.owner(subject), note)
    return bool(notes)


def warn_of_shared_files(job: Job) -> None:
    for note in notes_on_edits(job.output_dir, names.DATASET):
        log.warning("%s", note)


def report(
    job: Job, subject: str | None, failures: Sequence[str], warnings: Sequence[str] = ()
) -> Path:
    """Write the report unless it is up to date, and log what it says about the files."""

    def write() -> None:
        from eegfmri_app.report.html import write_report

        write_report(job.output_dir, subject, failures, warnings)

    job.ledger.once(report_step(job, subject, failures, warnings), write, quietly=True)
    warn_of_files(job, subject)
    return names.report_path(job.output_dir, subject)
