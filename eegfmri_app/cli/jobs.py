"""The flags that describe a job, whether it runs here or on a cluster."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eegfmri_app.cli import options

if TYPE_CHECKING:
    from eegfmri_app.pipeline.job import Job

_OPTIONS = [
    click.option("--config", type=options.PATH, metavar="FILE", help="Settings, as YAML."),
    click.option("--method", multiple=True, metavar="NAME ...", help="Methods, such as xmcc."),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE ...",
        help="Settings that override the file's, such as xmcc.frequency=10.",
    ),
    click.option(
        "--participant-label",
        multiple=True,
        metavar="LABEL ...",
        callback=options.labels("sub-"),
        help="Participants, with or without sub-. Default: all.",
    ),
    click.option(
        "--session-label",
        multiple=True,
        metavar="LABEL ...",
        callback=options.labels("ses-"),
        help="Sessions. Default: all.",
    ),
    click.option(
        "-t",
        "--task-id",
        multiple=True,
        metavar="LABEL ...",
        callback=options.labels("task-"),
        help="Tasks, by their BOLD label. Default: all.",
    ),
    click.option(
        "--bids-filter-file",
        type=options.PATH,
        metavar="FILE",
        help='Entity filters as JSON, such as {"bold": {"run": [1, 2]}}.',
    ),
    click.option(
        "-d",
        "--derivatives",
        multiple=True,
        metavar="[NAME=]PATH ...",
        callback=options.derivative_paths,
        help="Where the preprocessed BOLD is. Default: BIDS_DIR/derivatives/fmriprep; "
        "without that, raw BOLD is preprocessed.",
    ),
    click.option(
        "-w",
        "--work-dir",
        type=options.PATH,
        metavar="DIR",
        help="Where caches are kept. Default: the user's cache folder.",
    ),
    click.option("--random-seed", type=click.IntRange(min=0), metavar="N", help="Default: 0."),
    click.option("--skip-bids-validation", is_flag=True, help="Do not warn of invalid file names."),
]


def job_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def make_job(
    bids_dir: Path,
    output_dir: Path,
    config: Path | None,
    method: tuple[str, ...],
    assignments: tuple[str, ...],
    participant_label: tuple[str, ...],
    session_label: tuple[str, ...],
    task_id: tuple[str, ...],
    bids_filter_file: Path | None,
    derivatives: tuple[Path, ...],
    nprocs: int,
    mem: int | None,
    work_dir: Path | None,
    random_seed: int | None,
    skip_bids_validation: bool,
) -> "Job":
    from eegfmri_app.dataset.selection import Selection, read_filters
    from eegfmri_app.pipeline.config import read_values
    from eegfmri_app.pipeline.job import Job

    values = read_values(config, assignments)
    if method:
        values["method"] = [name.lower() for name in method]
    if random_seed is not None:
        values["random_seed"] = random_seed
    filters = read_filters(bids_filter_file) if bids_filter_file else {}
    return Job(
        Selection(bids_dir.absolute(), derivatives, session_label, task_id, filters),
        output_dir.absolute(),
        values,
        config,
        participant_label,
        nprocs,
        mem,
        work_dir.absolute() if work_dir else None,
        validate=not skip_bids_validation,
    )
