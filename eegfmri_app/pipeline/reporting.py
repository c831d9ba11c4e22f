"""The report as a step, which is repeated when a result or a failure in it has changed."""

from collections.abc import Sequence
from pathlib import Path

from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.reader import manifests
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.ledger import Step


def report_step(job: Job, subject: str | None, failures: Sequence[str]) -> Step:
    who = f"sub-{subject}" if subject else names.GROUP
    shown = manifests(job.output_dir, subject)
    return Step(who, "report", "the report", {"its list of failures": failures}, shown)


def report(job: Job, subject: str | None, messages: Sequence[str]) -> Path:
    def write() -> None:
        from eegfmri_app.report.html import write_report

        write_report(job.output_dir, subject, messages)

    job.ledger.once(report_step(job, subject, messages), write, quietly=True)
    return names.report_path(job.output_dir, subject)
