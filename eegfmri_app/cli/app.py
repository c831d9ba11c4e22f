"""The BIDS-App command."""

from typing import Any

import click

from eegfmri_app import __version__
from eegfmri_app.cli import jobs, options

LEVELS = ("participant", "group")
EXIT_CODES = {
    18: "nothing matched",
    64: "usage or settings",
    65: "bad data",
    66: "missing input",
    70: "a fault of the program",
    73: "output not writable",
}
_EPILOG = f"""\b
Other commands, each with its own --help:
  eegfmri-app demo DIR         simulate a small study and analyse it
  eegfmri-app slurm BIDS OUT   write and submit jobs for a cluster
  eegfmri-app connectomes A B  sCCA on connectome tables that you have
  eegfmri-app simulate DIR     only write a study, with its truth
  eegfmri-app config [METHOD]  print every setting with its default

Exit codes: 0 done, {", ".join(f"{code} {text}" for code, text in EXIT_CODES.items())}.
"""


@click.command(cls=options.Command, context_settings=options.HELP, epilog=_EPILOG)
@click.argument("bids_dir", type=options.PATH)
@click.argument("output_dir", type=options.PATH)
@click.argument("analysis_level", type=click.Choice(LEVELS))
@jobs.job_options
@options.nprocs
@click.option(
    "--mem",
    "--mem-mb",
    "mem",
    metavar="SIZE",
    callback=options.memory,
    help="Memory, as 8000 (MB) or 8G; it bounds how many participants run at once.",
)
@click.option(
    "--dry-run", is_flag=True, help="Show the pairs, clocks and planned steps; write nothing."
)
@options.verbose
@click.version_option(__version__, message="eegfmri-app %(version)s")
def app(
    analysis_level: str,
    nprocs: int | None,
    mem: int | None,
    dry_run: bool,
    verbose: int,
    **choices: Any,
) -> None:
    """Analyse simultaneous EEG-fMRI in BIDS_DIR, and write maps and reports to OUTPUT_DIR."""
    from eegfmri_app.pipeline import resources

    nprocs = nprocs or resources.available_cores()
    with resources.threads(nprocs):  # before numpy is loaded, which starts its threads at once
        job = jobs.make_job(nprocs=nprocs, mem=mem or resources.allocated_memory(), **choices)
        from eegfmri_app.pipeline import launch, progress
        from eegfmri_app.pipeline.job import check_folders

        if job.work_dir or not dry_run:
            check_folders(job)
        with resources.caches(job.work_dir, job.output_dir, lasting=not dry_run):
            if not dry_run:
                with progress.on_screen(bool(verbose)):
                    reports = launch.run(job, analysis_level)
                click.echo("\n".join(map(str, reports)))
                return
            text, problems = launch.plan(job, analysis_level)
    click.echo(text)
    if problems:
        raise problems
