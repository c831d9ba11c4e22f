"""The command that writes and submits cluster jobs."""

import math
import re
from pathlib import Path
from typing import Any

import click

from eegfmri_app.cli import jobs, options


def _duration(_: click.Context, __: click.Parameter, text: str) -> str:
    if not re.fullmatch(r"(\d+-)?\d+(:\d\d?){0,2}", text):
        raise click.BadParameter(f"'{text}' is no time limit. Write 90 (minutes) or 2:00:00.")
    return text


def _memory(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    """Bytes. Slurm's units are powers of 1024, not of 1000, and a plain number is in M."""
    decimal = options.memory(context, parameter, text)
    if text is None or decimal is None:
        return None
    unit = next((letter for letter in text.lower() if letter in _POWERS), "m")
    return round(decimal * 1.024 ** _POWERS[unit])


_POWERS = {"k": 1, "m": 2, "g": 3, "t": 4}
_TIME: dict[str, Any] = {"default": "2:00:00", "metavar": "H:MM:SS", "callback": _duration}
_MEMORY: dict[str, Any] = {"metavar": "SIZE", "callback": _memory}


@click.command(cls=options.Command, context_settings=options.HELP | {"show_default": True})
@click.argument("bids_dir", type=options.PATH)
@click.argument("output_dir", type=options.PATH)
@jobs.job_options
@click.option("--submit", is_flag=True, help="Submit the jobs. Otherwise they are only written.")
@click.option(
    "--nprocs",
    "--cpus-per-task",
    "--n-cpus",
    "nprocs",
    default=2,
    type=click.IntRange(min=1),
    metavar="N",
    help="Cores of each job.",
)
@click.option("--mem", help="Memory of a participant's job. Default: 8G.", **_MEMORY)
@click.option("--mem-per-cpu", help="Memory for each core, in place of --mem.", **_MEMORY)
@click.option("--time", help="Time limit of a participant's job.", **_TIME)
@click.option("--group-mem", help="Memory of the group's job. Default: 8G.", **_MEMORY)
@click.option("--group-time", help="Time limit of the group's job.", **_TIME)
@click.option("--max-jobs", type=click.IntRange(min=1), metavar="N", help="Participants at once.")
@click.option("--partition", metavar="NAME", help="Slurm's partition.")
@click.option("--account", metavar="NAME", help="Slurm's account.")
@click.option(
    "--sbatch", multiple=True, metavar="OPTION", help="Any other, as --sbatch=--qos=long."
)
@click.option("--image", type=options.PATH, metavar="FILE", help="Run this Apptainer image.")
@click.option(
    "--bind",
    multiple=True,
    type=options.PATH,
    metavar="DIR ...",
    help="Further folders that the image must read, such as an atlas's.",
)
@options.verbose
def slurm(
    submit: bool,
    time: str,
    mem_per_cpu: int | None,
    group_mem: int | None,
    group_time: str,
    max_jobs: int | None,
    partition: str | None,
    account: str | None,
    sbatch: tuple[str, ...],
    image: Path | None,
    bind: tuple[Path, ...],
    verbose: int,
    **choices: Any,
) -> None:
    """Write a Slurm job array over the participants, and a group job that waits for it."""
    from eegfmri_app.pipeline import progress
    from eegfmri_app.pipeline import slurm as scripts

    named = {"--partition": partition, "--account": account}
    if mem_per_cpu:
        named["--mem-per-cpu"] = f"{math.ceil(mem_per_cpu / 2**20)}M"
    further = [*(f"{flag}={value}" for flag, value in named.items() if value), *sbatch]
    binds = [folder.absolute() for folder in bind]
    cluster = scripts.Cluster(
        time, group_time, group_mem, max_jobs, further, image and image.absolute(), binds
    )
    with progress.on_screen(bool(verbose)):
        script = scripts.write_scripts(jobs.make_job(**choices), cluster)
    click.echo(scripts.submit(script) if submit else "To submit, run this with bash:", err=True)
    click.echo(script)
