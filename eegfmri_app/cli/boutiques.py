"""The BIDS-App command as a Boutiques descriptor (Glatard et al., 2018)."""

from typing import Any

import click

from eegfmri_app import __version__
from eegfmri_app.cli.app import EXIT_CODES, app

_ARGUMENTS = {
    "bids_dir": "The BIDS folder. It is only read.",
    "output_dir": "The folder for the results.",
    "analysis_level": "The stage to run.",
}
_MADE_BY_THE_APP = ("output_dir", "work_dir")  # a File must exist beforehand


def _input(parameter: click.Parameter) -> dict[str, Any]:
    name, kind = str(parameter.name), parameter.type
    entry: dict[str, Any] = {
        "id": name,
        "name": name.replace("_", " ").capitalize(),
        "description": _ARGUMENTS.get(name) or getattr(parameter, "help", ""),
        "type": "String",
        "optional": not parameter.required,
        "value-key": f"[{name.upper()}]",
    }
    if isinstance(parameter, click.Option):
        entry["command-line-flag"] = next(flag for flag in parameter.opts if flag.startswith("--"))
    if isinstance(parameter, click.Option) and (parameter.is_flag or parameter.count):
        entry["type"] = "Flag"
    elif isinstance(kind, click.IntRange):
        entry |= {"type": "Number", "integer": True, "minimum": kind.min}
    elif isinstance(kind, click.Choice):
        entry["value-choices"] = list(kind.choices)
    elif name == "derivatives" or (isinstance(kind, click.Path) and name not in _MADE_BY_THE_APP):
        entry["type"] = "File"
    return entry | ({"list": True} if parameter.multiple else {})


def descriptor() -> dict[str, Any]:
    inputs = [_input(parameter) for parameter in app.params if parameter.expose_value]
    return {
        "name": "eegfmri-app",
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": app.help,
        "command-line": " ".join(["eegfmri-app", *(each["value-key"] for each in inputs)]),
        "shell": "/bin/bash",
        "container-image": {"type": "docker", "image": f"eegfmri-app:{__version__}"},
        "inputs": inputs,
        "output-files": [
            {"id": "results", "name": "Maps, tables and reports", "path-template": "[OUTPUT_DIR]"}
        ],
        "error-codes": [{"code": code, "description": text} for code, text in EXIT_CODES.items()],
        "tags": {"application-type": "bids", "domain": ["eeg", "fmri"]},
    }
