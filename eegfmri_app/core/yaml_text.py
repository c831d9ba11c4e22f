"""YAML as plain dicts, lists and strings.

Scalars stay text until a setting's type says what they are, so that the task `ON`, the label
`01` and the number `1e3` all mean what their writer meant.
"""

from pathlib import Path
from typing import Any

import yaml

from eegfmri_app.errors import SettingsError

MAX_BYTES = 1_000_000
MAX_DEPTH = 10
MAX_VALUES = 100_000
_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}"
    for name in ("str", "int", "float", "bool", "null", "timestamp", "seq", "map", "value")
}


class _Reader:
    def __init__(self, origin: str | Path) -> None:
        self._origin = origin
        self._n_values = 0

    def _refuse(self, line: int, cause: str, remedy: str) -> SettingsError:
        return SettingsError(f"line {line + 1}: {cause}", remedy, self._origin)

    def check_depth(self, text: str) -> None:
        """On the event stream, as building the tree would itself overflow the stack."""
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH and event.start_mark:
                raise self._too_deep(event.start_mark.line)

    def _too_deep(self, line: int) -> SettingsError:
        return self._refuse(line, f"nesting goes beyond {MAX_DEPTH} levels.", "Flatten it.")

    def plain(self, node: yaml.Node, depth: int = 0) -> Any:
        line = node.start_mark.line
        self._n_values += 1
        if self._n_values > MAX_VALUES:
            raise self._refuse(line, f"there are over {MAX_VALUES:,} values.", "Use fewer aliases.")
        if depth > MAX_DEPTH:
            raise self._too_deep(line)
        if node.tag not in _PLAIN_TAGS:
            raise self._refuse(line, f"the tag {node.tag} is not allowed.", "Write plain values.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag == _NULL else node.value
        if isinstance(node, yaml.SequenceNode):
            # No list has a use for a null, but a condition may be called so.
            items = [(self.plain(item, depth + 1), item.value) for item in node.value]
            return [text if value is None else value for value, text in items if text != ""]
        merged: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            content = self.plain(value, depth + 1)
            if key.tag == _MERGE and isinstance(content, dict):
                merged |= content
            elif not isinstance(key, yaml.ScalarNode) or key.value in mapping:
                raise self._refuse(
                    key.start_mark.line, "this key is no name, or is given twice.", "Keep one."
                )
            else:
                mapping[key.value] = content
        return merged | mapping


def parse_value(text: str, origin: str) -> Any:
    """A value from the command line: YAML if it is a list, a mapping or quoted, else as it stands.

    A path pattern holds braces and stars, and a name may hold #, that YAML would take for its own.
    """
    text = text.strip()
    is_mapping = ": " in text or (text.startswith("{") and "/" not in text)
    if is_mapping or text.startswith(("[", '"', "'")) or text.lower() in ("", "~", "null"):
        return parse_yaml(text, origin)
    return text


def parse_yaml(text: str, origin: str | Path) -> Any:
    """`origin` is the file or flag that the text came from, for messages."""
    reader = _Reader(origin)
    text = text.replace("\u00a0", " ")  # pasted from a web page
    try:
        reader.check_depth(text)
        node = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}: " if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise SettingsError(
            f"{where}this is not valid YAML ({problem}).",
            "Indent with spaces, and put quotes round values with { or *.",
            origin,
        ) from error
    return None if node is None else reader.plain(node)
