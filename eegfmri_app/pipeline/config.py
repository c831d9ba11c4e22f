"""Settings from a file and from flags, checked before any data is read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError, create_model
from pydantic.fields import FieldInfo

from eegfmri_app.core.settings import CommonSettings, MethodSettings, Section
from eegfmri_app.core.text import read_text, require_file
from eegfmri_app.core.words import listing, suggestion
from eegfmri_app.core.yaml_text import MAX_BYTES, parse_value, parse_yaml
from eegfmri_app.errors import SettingsError
from eegfmri_app.methods.registry import METHODS

Values = dict[str, Any]

_SECTIONS: Values = {name: (each.settings, each.settings()) for name, each in METHODS.items()}
Settings: type[CommonSettings] = create_model(
    "Settings", __base__=CommonSettings, __module__=__name__, **_SECTIONS
)


class Given(dict[str, Any]):
    """Values that remember what the settings file said, so that a flag's fault is not its."""

    def __init__(self, values: Values, in_file: Values) -> None:
        super().__init__(values)
        self.in_file = in_file


def section_of(field: FieldInfo) -> type[Section] | None:
    kind = field.annotation
    return kind if isinstance(kind, type) and issubclass(kind, Section) else None


def about(field: FieldInfo) -> Mapping[str, Any]:
    """A key's unit and scope."""
    assert isinstance(field.json_schema_extra, dict)
    return field.json_schema_extra


def all_keys(
    model: type[BaseModel] = Settings, prefix: str = ""
) -> Iterator[tuple[str, FieldInfo]]:
    """Every key, with dots, such as 'bold.smoothing'."""
    for name, field in model.model_fields.items():
        if section := section_of(field):
            yield from all_keys(section, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def method_settings(settings: CommonSettings, method: str) -> MethodSettings:
    return getattr(settings, method)


def needs_bold(settings: CommonSettings) -> bool:
    return any(METHODS[name].needs_bold for name in settings.method)


def _choices(annotation: Any) -> set[str]:
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return set().union(*map(_choices, get_args(annotation)))


def _spelled(value: Any, choices: set[str]) -> Any:
    """Choices in any letter case."""
    if isinstance(value, list):
        return [_spelled(item, choices) for item in value]
    if isinstance(value, dict):
        return {key: _spelled(item, choices) for key, item in value.items()}
    return value.lower() if isinstance(value, str) and value.lower() in choices else value


def _unknown_key(
    key: str, prefix: str, model: type[BaseModel], origin: str | Path
) -> SettingsError:
    name = key.rsplit(".", 1)[-1].lower()
    elsewhere = [full for full, _ in all_keys() if full.endswith(f".{name}")]
    remedy = suggestion(key, model.model_fields)
    if remedy.startswith("Did"):
        remedy = remedy.replace("'", f"'{prefix}", 1)
    if elsewhere:
        remedy = f"Did you mean {' or '.join(map(repr, elsewhere))}?"
    return SettingsError(f"'{prefix}{key}' is not a setting.", remedy, origin)


def _normalised(
    values: Any, model: type[BaseModel], origin: str | Path, prefix: str = ""
) -> Values:
    """Keys as the model spells them. An unknown one is an error."""
    if values is None:
        return {}
    if not isinstance(values, dict):
        example = next(iter(model.model_fields), "key")
        raise SettingsError(
            f"{prefix.rstrip('.') or 'the file'} must hold keys and values, not {values!r:.40}.",
            f"Write lines such as '{example}: ...', with a space after the colon.",
            origin,
        )
    result: Values = {}
    for key, value in values.items():
        name, dot, rest = key.strip().partition(".")
        name = name.lower().replace("-", "_")
        field = model.model_fields.get(name)
        section = section_of(field) if field else None
        if field is None or (dot and not section):
            raise _unknown_key(key if field else key.partition(".")[0], prefix, model, origin)
        if section:
            given = _normalised({rest: value} if dot else value, section, origin, f"{name}.")
            repeated = given.keys() & result.get(name, {}).keys()
            result[name] = result.get(name, {}) | given
        else:
            repeated = {name} & result.keys()
            choices = set(METHODS) if name == "method" else _choices(field.annotation)
            is_empty_mapping = isinstance(field.default, dict) and value in (None, [])
            result[name] = {} if is_empty_mapping else _spelled(value, choices)
        if repeated:
            raise SettingsError(f"'{min(repeated)}' is given twice.", "Keep one.", origin)
    return result


def overlay(base: Values, changes: Values) -> Values:
    """`changes` on top of `base`, key by key within sections."""
    sections = {name for name, field in Settings.model_fields.items() if section_of(field)}
    values = base | {
        name: base.get(name, {}) | value if name in sections else value
        for name, value in changes.items()
    }
    if isinstance(changes, Given):
        return Given(values, overlay(base, changes.in_file))
    return Given(values, base.in_file) if isinstance(base, Given) else values


def only(values: Values, *names: str) -> Values:
    """Some sections or top-level keys."""
    kept = {name: values[name] for name in names if name in values}
    return Given(kept, values.in_file) if isinstance(values, Given) else kept


def value_of(values: Values, key: str) -> Any:
    """Of a dotted key or a whole section; Ellipsis if it is not there."""
    section, _, name = key.rpartition(".")
    return (values.get(section, {}) if section else values).get(name, ...)


def origin_of(values: Values, key: str, file: str | Path | None) -> str | Path | None:
    """Where a key's or a section's value came from: the settings `file`, or a flag."""
    if not isinstance(values, Given) or value_of(values, key) == value_of(values.in_file, key):
        return file
    if key == "method":
        return "--method"
    is_shared = file and "." not in key and isinstance(values.in_file.get(key), dict)
    return f"--set, with {file}" if is_shared else "--set"


def read_values(config: Path | None, assignments: Sequence[str] = ()) -> Values:
    """What the user gave, and only that: the file, then each KEY=VALUE."""
    values: Values = {}
    if config:
        require_file(config)
        if config.stat().st_size > MAX_BYTES:
            raise SettingsError(
                f"it is larger than {MAX_BYTES:,} bytes.", "Give a YAML settings file.", config
            )
        values = _normalised(parse_yaml(read_text(config), config), Settings, config)
    values = Given(values, values)
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise SettingsError(
                f"'{assignment}' has no value.", "Write it as bold.smoothing=4.", "--set"
            )
        value = parse_value(text, f"--set {key}")
        values = overlay(values, _normalised({key: value}, Settings, "--set"))
    return values


def _explain(error: ValidationError, values: Values, file: str | Path | None) -> SettingsError:
    keys = dict(all_keys())
    causes: dict[str, list[str]] = {}
    for item in error.errors():
        path = [str(part) for part in item["loc"]]
        key = next((k for k in (".".join(path[:2]), *path[:1]) if k in keys), ".".join(path[:1]))
        message = item["msg"].removeprefix("Value error, ").removeprefix("Input ")
        causes.setdefault(key, []).append(message.split(", unable to")[0])
    sentences, remedies = [], []
    origin = latest = origin_of(values, next(iter(causes)), file)
    for key, messages in causes.items():
        reasons = re.sub("[Tt]uple", "list", "; or ".join(dict.fromkeys(messages)))
        if (own := origin_of(values, key, file)) != latest:
            sentences.append(f"{own}:")
            latest = own
        if key not in keys:
            sentences.append(f"In {key}, {reasons}.")
            continue
        value = value_of(values, key)
        shown = "empty" if value is None else f"{value!r:.60}"
        sentences.append(f"{key} is {shown}, but {reasons}.")
        remedies.append(f"{key} [{about(keys[key])['unit']}]: {keys[key].description}")
    remedy = " ".join(remedies) or "`eegfmri-app config` explains every key."
    return SettingsError(" ".join(sentences), remedy, origin)


def build_settings(values: Values, origin: str | Path | None = None) -> CommonSettings:
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        raise _explain(error, values, origin) from error
    for name in settings.method:
        if name not in METHODS:
            where = origin_of(values, "method", origin)
            raise SettingsError(f"'{name}' is not a method.", suggestion(name, METHODS), where)
    return settings.model_copy(update={"method": tuple(dict.fromkeys(settings.method))})


def require_runnable(settings: CommonSettings) -> None:
    if not settings.method:
        raise SettingsError(
            "No method was chosen.",
            f"Add --method, or `method:` in the settings file; there are {listing(METHODS)}.",
        )
    for name in settings.method:
        method_settings(settings, name).check(settings.eeg)


def used_by(settings: CommonSettings, method: str | None) -> Values:
    """The settings that shaped one method's result, or with None the prepared runs."""
    unused = {name for name in METHODS if name != method} | {"method"}
    return settings.model_dump(mode="json", exclude=unused if method else unused | {"inference"})
