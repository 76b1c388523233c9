"""Loading the settings from a file or a mapping, with overrides from environment variables.

One ConfigError reports everything that is wrong with a configuration, each problem under its key,
so that an operator does not have to find the problems one restart at a time.
"""

import difflib
import json
import os
import tomllib
import typing
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from rdap_negotiator.settings.constraints import ConfigProblem, check_constraints
from rdap_negotiator.settings.profile_constraints import check_profile_constraints
from rdap_negotiator.settings.schema import Section, Settings

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | None
# The keys and array indexes that lead to a setting, such as ("proxy", "trusted", 0).
KeyPath = tuple[str | int, ...]


class ConfigError(ValueError):
    """The configuration cannot work. The message lists every problem, by key."""


def load_settings(
    source: ConfigSource | Settings, overrides: Mapping[KeyPath, Any] | None = None
) -> Settings:
    """Load and validate the settings in a TOML file or a mapping. Raises ConfigError.

    `overrides` replace values of the source. A Settings object is returned as it is.
    """
    if isinstance(source, Settings):
        return source
    if isinstance(source, str | os.PathLike):
        source_name, config = str(source), _read_toml_file(Path(source))
        _find_table_beside(Path(source), config)
    elif not source or isinstance(source, Mapping):
        source_name, config = "the configuration", _copy_as_plain_data(source or {})
    else:
        raise ConfigError("the configuration must be a path, a mapping or None")
    for (*sections, key), value in (overrides or {}).items():
        parent = config.setdefault(sections[0], {}) if sections else config
        if isinstance(parent, dict):
            parent[key] = value

    settings, problems = _validate(config)
    if not problems:
        return settings
    lines = [f"{key}: {message}" for key, message in problems]
    if len(lines) == 1:
        raise ConfigError(f"{source_name}: {lines[0]}")
    raise ConfigError("\n  ".join([f"{source_name} has {len(lines)} problems:", *lines]))


def _read_toml_file(path: Path) -> dict[Any, Any]:
    """Read TOML in UTF-8, UTF-16 or UTF-32, with any kind of line ending."""
    try:
        raw = path.read_bytes()
        # JSON's test for a byte-order mark or UTF-16 works for any text that starts in ASCII.
        text = raw.decode(json.detect_encoding(raw))
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise ConfigError(
            f"{path}: {error.strerror}; check the path of the configuration file"
        ) from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: the file is not valid TOML: {error}") from None


def _find_table_beside(config_path: Path, config: dict[Any, Any]) -> None:
    """Use the registrars' table beside the configuration, if the working directory has none."""
    match config:
        case {"gtld": {"registrars": str(name)} as section} if not os.path.exists(name):
            if os.path.exists(table_path := config_path.parent / name):
                section["registrars"] = table_path


def _copy_as_plain_data(value: Any) -> Any:
    """Copy nested mappings and sequences as dicts and lists, which validation may then edit."""
    if isinstance(value, Mapping):
        return {key: _copy_as_plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copy_as_plain_data(item) for item in value]
    return value


# Validation


def _validate(config: dict[str, Any]) -> tuple[Settings, list[ConfigProblem]]:
    """Validate every value, and then the constraints between the values.

    Invalid values are removed from `config`, so that the constraints can be checked on the rest.
    """
    problems: list[ConfigProblem] = []
    while True:
        try:
            settings = Settings.model_validate(config)
            break
        except ValidationError as validation_error:
            errors = validation_error.errors()
        if not problems:  # Errors of later rounds only result from the removals.
            problems = [(_format_key(error["loc"]), _describe_error(error)) for error in errors]
        _remove_value(config, errors[0]["loc"])

    invalid_keys = [key for key, _ in problems]
    for key, message in (*check_constraints(settings), *check_profile_constraints(settings)):
        if not _depends_on_invalid_value(key, invalid_keys):
            problems.append((key, message))
    return settings, problems


def _remove_value(config: dict[str, Any], key_path: KeyPath) -> None:
    """Remove the innermost key along `key_path` that exists."""
    parent: Any = config
    key = key_path[0]
    node: Any = config
    for step in key_path:
        if isinstance(node, dict) and step in node:
            parent, key = node, step
        elif not (isinstance(node, list) and isinstance(step, int)):
            break
        node = node[step]
    del parent[key]


def _depends_on_invalid_value(key: str, invalid_keys: list[str]) -> bool:
    """Return whether the constraint on `key` may have failed only because a value was removed."""
    scope = key.removesuffix(".backend_version")
    return any(
        invalid_key == scope or invalid_key.startswith((scope + ".", scope + "["))
        for invalid_key in invalid_keys
    )


# Error messages

_EXPECTED_CONTAINERS = {
    "tuple_type": "an array",
    "model_type": "a section of keys and values",
    "dict_type": "a section of keys and values",
}


def _format_key(key_path: KeyPath) -> str:
    """Format a key path as in `proxy.trusted[0]`."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in key_path)
    return "".join(steps).lstrip(".")


def _describe_error(error: ErrorDetails) -> str:
    """Reword one of pydantic's errors for an operator."""
    if error["type"] == "extra_forbidden":
        return _describe_unknown_key(error["loc"])
    if error["type"] == "missing":
        return "this key is required"
    if error["loc"] == ("notices",):
        return "the value must be an array of sections; write [[notices]], with double brackets"
    if error["loc"][-1] == "stage":
        return "the value must be 1, 2, 3 or 4"
    if error["type"] in _EXPECTED_CONTAINERS:
        return f"the value must be {_EXPECTED_CONTAINERS[error['type']]}"
    message = error["msg"].removeprefix("Value error, ")
    return message.replace("Input should be", "the value must be")


def _describe_unknown_key(key_path: KeyPath) -> str:
    name = key_path[-1]
    valid_names = list(_find_section_class(key_path[:-1]).model_fields)
    if close_matches := difflib.get_close_matches(str(name).lower(), valid_names, n=1):
        return f"this key is unknown; did you mean {close_matches[0]}?"
    for other_path in _iter_fixed_key_paths():
        if other_path[-1] == name:
            return f"this key belongs in another section; did you mean {_format_key(other_path)}?"
    return f"this key is unknown; the valid keys here are {', '.join(valid_names)}"


def _find_section_class(key_path: KeyPath) -> type[Section]:
    """Return the class of the section that a key path leads to."""
    section: type[Section] = Settings
    steps = iter(key_path)
    for step in steps:
        if isinstance(step, str):
            annotation = section.model_fields[step].annotation
            section = _find_section_in_annotation(annotation) or section
            if typing.get_origin(annotation) is dict:
                next(steps, None)  # Skip the NAME of [extensions.NAME] or [types.NAME].
    return section


def _find_section_in_annotation(annotation: Any) -> type[Section] | None:
    """Return the Section subclass in a type such as `tuple[Edit, ...] | None`, if it has one."""
    for candidate in (annotation, *typing.get_args(annotation)):
        if isinstance(candidate, type) and issubclass(candidate, Section):
            return candidate
        if candidate is not annotation and (section := _find_section_in_annotation(candidate)):
            return section
    return None


def _iter_fixed_key_paths() -> Iterator[KeyPath]:
    """Yield the key path of every setting outside [extensions], [types] and [[notices]]."""
    for name, field in Settings.model_fields.items():
        section = _find_section_in_annotation(field.annotation)
        if section is None:
            yield (name,)
        elif not isinstance(field.default, dict | tuple):
            yield from ((name, key) for key in section.model_fields)


# Environment variables: `proxy.timeout` is RDAP_NEGOTIATOR_PROXY_TIMEOUT

_VARIABLE_PREFIX = "RDAP_NEGOTIATOR_"
CONFIG_VARIABLE = _VARIABLE_PREFIX + "CONFIG"

_FILE_ONLY_KEYS = {
    ("contacts", "address_layouts"),
    ("repair", "link_relations"),
    ("repair", "synonyms"),
}
# The items of a word list are separated by commas or spaces, those of a phrase list by commas.
_WORD_LIST_KEYS = {
    ("internal_urls",),
    ("add_conformance",),
    ("proxy", "trusted"),
    ("repair", "skip"),
    ("history", "ignore"),
}
_PHRASE_LIST_KEYS = {("repair", "placeholders"), ("gtld", "redacted")}
_KEY_PATHS_BY_VARIABLE = {
    _VARIABLE_PREFIX + "_".join(map(str, key_path)).upper(): key_path
    for key_path in _iter_fixed_key_paths()
    if key_path not in _FILE_ONLY_KEYS
}


def read_environment_overrides(environment: Mapping[str, str]) -> dict[KeyPath, Any]:
    """Return the settings that environment variables give, as overrides for `load_settings`.

    An empty variable counts as unset, because Compose and systemd pass an absent one that way.
    """
    return {
        key_path: _parse_variable(key_path, text)
        for name, key_path in _KEY_PATHS_BY_VARIABLE.items()
        if (text := environment.get(name, "").strip())
    }


def _parse_variable(key_path: KeyPath, text: str) -> str | list[str]:
    if key_path in _PHRASE_LIST_KEYS:
        return [phrase.strip() for phrase in text.split(",") if phrase.strip()]
    return text.replace(",", " ").split() if key_path in _WORD_LIST_KEYS else text


def find_misspelled_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Map each variable that looks like a misspelled setting to the name that was probably meant.

    Only near misses count, because Kubernetes creates variables of its own from a Service's name.
    """
    valid_names = [
        name.removeprefix(_VARIABLE_PREFIX) for name in (*_KEY_PATHS_BY_VARIABLE, CONFIG_VARIABLE)
    ]
    corrections = {}
    for variable in environment:
        name = variable.removeprefix(_VARIABLE_PREFIX)
        if not variable.startswith(_VARIABLE_PREFIX) or name in valid_names:
            continue
        if close_matches := difflib.get_close_matches(name, valid_names, n=1, cutoff=0.85):
            corrections[variable] = _VARIABLE_PREFIX + close_matches[0]
    return corrections


# Optional dependencies that a configuration needs

_MODULES_BY_EXTRA = {
    "history": ("sqlalchemy", "tqdm"),
    "postgres": ("sqlalchemy", "tqdm", "psycopg"),
    "metrics": ("prometheus_client",),
    "granian": ("granian",),
}


def require_extras_for_settings(settings: Settings) -> None:
    """Raise ConfigError if the settings enable a feature whose packages are not installed."""
    if settings.history.database:
        require_database_extra(settings.history.database)
    if settings.metrics.bind:
        require_extra("metrics", "metrics.bind")
    if settings.server == "granian":
        require_extra("granian", 'server = "granian"')


def require_database_extra(url: str) -> None:
    """Raise ConfigError if the packages for this history database are not installed."""
    require_extra("history" if url.startswith("sqlite") else "postgres", "history.database")


def require_extra(extra: str, feature: str) -> None:
    """Raise ConfigError if a package of the pip extra is missing. The message names `feature`."""
    if not all(map(find_spec, _MODULES_BY_EXTRA[extra])):
        raise ConfigError(
            f"{feature} needs the {extra} extra: pip install '.[{extra}]' in a checkout"
        )
