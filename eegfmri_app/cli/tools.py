"""The commands beside the BIDS-App itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from eegfmri_app.cli import options
from eegfmri_app.cli.slurm import slurm
from eegfmri_app.core.words import suggestion
from eegfmri_app.errors import SettingsError
from eegfmri_app.pipeline import resources


@contextmanager
def _working(output: Path, nprocs: int, verbose: int) -> Iterator[None]:
    """Bounded threads, progress on screen, and a folder for caches."""
    from eegfmri_app.pipeline import progress

    with (
        resources.threads(nprocs),
        resources.caches(None, output),
        progress.on_screen(bool(verbose)),
    ):
        yield


@click.command(cls=options.Command, context_settings=options.HELP)
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.nprocs
@options.verbose
def demo(folder: Path, nprocs: int | None, verbose: int) -> None:
    """Simulate a small study in DIR, analyse it at both levels, print the report's path."""
    nprocs = nprocs or resources.available_cores()
    with _working(folder, nprocs, verbose):
        from eegfmri_app.pipeline.demo import run_demo

        report = run_demo(folder.absolute(), nprocs)
    click.echo(report)


@click.command(cls=options.Command, context_settings=options.HELP | {"show_default": True})
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--participants", default=6, type=click.IntRange(1, 9999))
@click.option(
    "--tasks",
    multiple=True,
    default=["ssvep"],
    type=click.Choice(["ssvep", "rest", "spikes", "oddball", "curved"]),
    help="One or more.",
)
@click.option("--sessions", default=1, type=click.IntRange(1, 99), help="1 writes no ses- level.")
@click.option("--runs", default=1, type=click.IntRange(1, 99))
@click.option("--volumes", default=200, type=click.IntRange(40, 5000), help="In each run.")
@click.option("--tr", default=2.0, type=click.FloatRange(0.3, 5), help="Seconds.")
@click.option("--voxel-size", default=5, type=click.IntRange(2, 20), help="Millimetres.")
@click.option(
    "--frequency", default=10.0, type=click.FloatRange(2, 60), help="Of the stimulation, in Hz."
)
@click.option(
    "--coupling",
    default=1.0,
    type=click.FloatRange(0, 10),
    help="How strongly BOLD follows the EEG's fluctuations.",
)
@click.option("--no-coupling", is_flag=True, help="Both still follow the task, but not each other.")
@click.option(
    "--artifacts/--no-artifacts",
    default=True,
    help="Gradient and pulse artifacts in the EEG, and raw BOLD of a moving head with a T1w image.",
)
@click.option(
    "--rough",
    is_flag=True,
    help="With the artifacts: drifting slice harmonics, lines, large waves, movements, saturation.",
)
@click.option("--random-seed", "--seed", "seed", default=0, type=click.IntRange(min=0))
@click.option("--nprocs", default=1, type=click.IntRange(min=1), help="Participants at once.")
@options.verbose
def simulate(
    folder: Path, nprocs: int, no_coupling: bool, artifacts: bool, verbose: int, **choices: Any
) -> None:
    """Write a simulated study to DIR, with its truth under derivatives/truth."""
    choices["tasks"] = tuple(dict.fromkeys(choices["tasks"]))
    choices["corrected"] = () if artifacts else choices["tasks"]
    with _working(folder, nprocs, verbose):
        from eegfmri_app.pipeline import demo
        from eegfmri_app.simulate.study import Study

        study = Study(**(choices | {"coupling": 0.0} if no_coupling else choices))
        demo.simulate(folder.absolute(), study, nprocs)
    click.echo(folder.absolute())


@click.command(cls=options.Command, context_settings=options.HELP)
@click.argument("methods", metavar="[METHOD]...", nargs=-1)
def config(methods: tuple[str, ...]) -> None:
    """Print the settings as commented YAML, with every default."""
    from eegfmri_app.methods.registry import METHODS
    from eegfmri_app.pipeline.config_text import commented_yaml

    for name in methods:
        if name not in METHODS:
            raise SettingsError(f"'{name}' is not a method.", suggestion(name, METHODS))
    click.echo(commented_yaml(methods), nl=False)


@click.command(cls=options.Command, context_settings=options.HELP)
@click.argument("tables_dir", type=options.PATH)
@click.argument("output_dir", type=options.PATH)
@click.option("--config", "file", type=options.PATH, metavar="FILE", help="Settings, as YAML.")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE ...", help="More settings.")
@options.verbose
def connectomes(
    tables_dir: Path,
    output_dir: Path,
    file: Path | None,
    assignments: tuple[str, ...],
    verbose: int,
) -> None:
    """Run sCCA's group stage on tables named like sub-01_meas-fmri_relmat.tsv."""
    with _working(output_dir, resources.available_cores(), verbose):
        from eegfmri_app.dataset.selection import Selection
        from eegfmri_app.pipeline.config import read_values
        from eegfmri_app.pipeline.connectomes import run_connectomes
        from eegfmri_app.pipeline.job import Job

        values = read_values(file, assignments)
        job = Job(Selection(tables_dir.absolute()), output_dir.absolute(), values, config=file)
        click.echo(run_connectomes(job))


TOOLS = {
    "demo": demo,
    "simulate": simulate,
    "config": config,
    "connectomes": connectomes,
    "slurm": slurm,
}
