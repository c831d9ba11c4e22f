"""The BIDS-App command."""

from pathlib import Path

import click

from eegfmri_app import __version__
from eegfmri_app.cli import options

LEVELS = ("participant", "group")
_EPILOG = """\b
Other commands, each with its own --help:
  eegfmri-app demo DIR         simulate a small study and analyse it
  eegfmri-app connectomes A B  sCCA on connectome tables that you have
  eegfmri-app simulate DIR     only write a study, with its truth
  eegfmri-app config [METHOD]  print every setting with its default

\b
Exit codes: 0 done, 18 nothing matched, 64 usage or settings, 65 bad data,
66 missing input, 70 a fault of the program, 73 output not writable.
"""


@click.command(cls=options.Command, context_settings=options.HELP, epilog=_EPILOG)
@click.argument("bids_dir", type=options.PATH)
@click.argument("output_dir", type=options.PATH)
@click.argument("analysis_level", type=click.Choice(LEVELS))
@click.option("--config", type=options.PATH, metavar="FILE", help="Settings, as YAML.")
@click.option("--method", multiple=True, metavar="NAME ...", help="Methods, such as xmcc.")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE ...",
    help="Settings that override the file's, such as xmcc.frequency=10.",
)
@click.option(
    "--participant-label",
    multiple=True,
    metavar="LABEL ...",
    callback=options.labels("sub-"),
    help="Participants, with or without sub-. Default: all.",
)
@click.option(
    "--session-label",
    multiple=True,
    metavar="LABEL ...",
    callback=options.labels("ses-"),
    help="Sessions. Default: all.",
)
@click.option(
    "-t",
    "--task-id",
    multiple=True,
    metavar="LABEL ...",
    callback=options.labels("task-"),
    help="Tasks, by their BOLD label. Default: all.",
)
@click.option(
    "--bids-filter-file",
    type=options.PATH,
    metavar="FILE",
    help='Entity filters as JSON, such as {"bold": {"run": [1, 2]}}.',
)
@click.option(
    "-d",
    "--derivatives",
    multiple=True,
    metavar="[NAME=]PATH ...",
    callback=options.derivative_paths,
    help="Where the preprocessed BOLD is. Default: BIDS_DIR/derivatives/fmriprep.",
)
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
    "-w",
    "--work-dir",
    type=options.PATH,
    metavar="DIR",
    help="Where caches are kept. Default: the user's cache folder.",
)
@click.option("--random-seed", type=click.IntRange(min=0), metavar="N", help="Default: 0.")
@click.option("--skip-bids-validation", is_flag=True, help="Do not warn of invalid file names.")
@click.option(
    "--dry-run", is_flag=True, help="Show the pairs, clocks and planned steps; write nothing."
)
@options.verbose
@click.version_option(__version__, message="eegfmri-app %(version)s")
def app(
    bids_dir: Path,
    output_dir: Path,
    analysis_level: str,
    config: Path | None,
    method: tuple[str, ...],
    assignments: tuple[str, ...],
    participant_label: tuple[str, ...],
    session_label: tuple[str, ...],
    task_id: tuple[str, ...],
    bids_filter_file: Path | None,
    derivatives: tuple[Path, ...],
    nprocs: int | None,
    mem: int | None,
    work_dir: Path | None,
    random_seed: int | None,
    skip_bids_validation: bool,
    dry_run: bool,
    verbose: int,
) -> None:
    """Analyse simultaneous EEG-fMRI in BIDS_DIR, and write maps and reports to OUTPUT_DIR."""
    from eegfmri_app.pipeline.config import read_values

    values = read_values(config, assignments)
    if method:
        values["method"] = [name.lower() for name in method]
    if random_seed is not None:
        values["random_seed"] = random_seed

    from eegfmri_app.dataset.selection import Selection, read_filters
    from eegfmri_app.pipeline import launch, workers
    from eegfmri_app.pipeline.job import Job

    filters = read_filters(bids_filter_file) if bids_filter_file else {}
    job = Job(
        Selection(bids_dir.absolute(), derivatives, session_label, task_id, filters),
        output_dir.absolute(),
        values,
        config,
        participant_label,
        nprocs or workers.available_cores(),
        mem,
        work_dir.absolute() if work_dir else None,
        validate=not skip_bids_validation,
    )
    if dry_run:
        text, problems = launch.plan(job, analysis_level)
        click.echo(text)
        if problems:
            raise problems
    else:
        for report in launch.run(job, analysis_level, bool(verbose)):
            click.echo(report)
