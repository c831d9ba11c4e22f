"""The settings, with their defaults and descriptions, as commented YAML and as Markdown."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any

from pydantic.fields import FieldInfo

from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline.config import Settings, about, section_of


def _yaml_value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_yaml_value, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _entry(name: str, field: FieldInfo, value: Any, indent: str = "") -> list[str]:
    comment = f"{field.description} [{about(field)['unit']}]"
    prefix = f"{indent}# "
    lines = textwrap.wrap(comment, 88, initial_indent=prefix, subsequent_indent=prefix)
    return [*lines, f"{indent}{name}: {_yaml_value(value)}"]


def commented_yaml(methods: Sequence[str]) -> str:
    """Every default that these methods use. With no method, those of all methods."""
    lines = []
    for name, field in Settings.model_fields.items():
        section = section_of(field)
        if section is None:
            lines += _entry(name, field, tuple(methods) if name == "method" else field.default)
        elif section.model_fields and (name not in METHODS or name in (methods or METHODS)):
            lines += ["", f"# {section.__doc__}", f"{name}:"]
            for key, inner in section.model_fields.items():
                lines += _entry(key, inner, inner.default, "  ")
    return "\n".join(lines) + "\n"


def markdown_tables() -> str:
    def table(title: str, fields: dict[str, FieldInfo]) -> list[str]:
        rows = [
            f"| `{key}` | `{_yaml_value(field.default)}` | {about(field)['unit']} | "
            f"{about(field)['scope']} | {field.description} |"
            for key, field in fields.items()
        ]
        header = ["| Key | Default | Unit | Scope | Meaning |", "|---|---|---|---|---|"]
        return [f"### {title}", "", *header, *rows, ""]

    fields = Settings.model_fields
    lines = table("Top level", {key: each for key, each in fields.items() if not section_of(each)})
    for name, field in fields.items():
        if (section := section_of(field)) and section.model_fields:
            lines += table(f"`{name}`", section.model_fields)
    return "\n".join(lines)
