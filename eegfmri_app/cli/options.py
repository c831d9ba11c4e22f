"""Flags as fMRIPrep's users write them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path)
HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
_BYTES = {"k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}


class Command(click.Command):
    """Takes `--flag a b` for `--flag a --flag b`, and underscores for hyphens."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = {name: param for param in self.params for name in param.opts}
        expanded: list[str] = []
        listing, given = None, 0
        for position, word in enumerate(args):
            if word == "--":
                expanded += args[position:]
                break
            if word.startswith("-"):
                name, equals, value = word.partition("=")
                name = name if name in options else name.replace("_", "-")
                listing = name if name in options and options[name].multiple else None
                word, given = name + equals + value, len(equals)
            elif listing:
                expanded += [listing] * given
                given = 1
            expanded.append(word)
        return super().parse_args(ctx, expanded)


def labels(prefix: str) -> Callable[[click.Context, click.Parameter, Any], tuple[str, ...]]:
    """A callback that drops an entity's optional prefix."""

    def strip(_: click.Context, __: click.Parameter, values: Any) -> tuple[str, ...]:
        plain = tuple(value.removeprefix(prefix) for value in values)
        for value in plain:
            if not re.fullmatch(r"[A-Za-z0-9+]+", value):
                raise click.BadParameter(
                    f"'{value}' is no BIDS label. Give letters and digits, separate labels by "
                    "spaces, and put the folders and the level first."
                )
        return plain

    return strip


def memory(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(?:([kmgt])i?b?)?", text.strip().lower())
    if not match or not float(match[1]):
        raise click.BadParameter(f"'{text}' is no amount of memory. Write 8000 (MB) or 8G.")
    return int(float(match[1]) * _BYTES[match[2] or "m"])


def derivative_paths(_: click.Context, __: click.Parameter, values: Any) -> tuple[Path, ...]:
    texts = (value if Path(value).exists() else re.sub(r"^[\w-]+=", "", value) for value in values)
    return tuple(Path(text).expanduser().absolute() for text in texts)


nprocs = click.option(
    "--nprocs",
    "--n-cpus",
    "--n_cpus",
    "nprocs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Cores for workers and their threads together. Default: all that are allocated.",
)
verbose = click.option("-v", "--verbose", count=True, help="Show details and tracebacks.")
