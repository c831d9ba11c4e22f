"""The command line. It imports the scientific stack only once there is work to do."""

import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

import click

from eegfmri_app.cli.app import LEVELS, app
from eegfmri_app.cli.tools import TOOLS
from eegfmri_app.errors import AppError, SettingsError, unforeseen

PROGRAM = "eegfmri-app"
_INTERRUPTED = 130


def run(arguments: Sequence[str]) -> int:
    """Run the command line, and return its exit code."""
    os.environ.setdefault("MPLBACKEND", "agg")
    command, name = app, PROGRAM
    # A BIDS folder may itself be called "demo".
    if arguments and arguments[0] in TOOLS and not set(arguments[2:3]) & set(LEVELS):
        command, name, arguments = TOOLS[arguments[0]], f"{PROGRAM} {arguments[0]}", arguments[1:]
    try:
        return command.main(list(arguments), name, standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return SettingsError.exit_code
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return _INTERRUPTED
    except Exception as error:
        if {"-v", "-vv", "-vvv", "--verbose"} & set(arguments):
            traceback.print_exc()
        failure = error if isinstance(error, AppError) else unforeseen(error)
        click.echo(f"Error: {failure}", err=True)
        return failure.exit_code


def main() -> NoReturn:
    sys.exit(run(sys.argv[1:]))
