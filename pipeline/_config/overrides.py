"""Read the `key=value` arguments of the command line, in Hydra's grammar."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_origin

from hydra.core.override_parser.types import Glob

from pipeline._config.keys import conform, type_at
from pipeline._config.ranges import parse
from pipeline._config.schema import Config
from pipeline._errors import UsageError

_NAMED_AXES = ("dataset", "method", "rule", "G")


def split(argument: str) -> tuple[str, str]:
    """Split an argument into its key and the text of its value.

    Every key is in the schema, so a leading `+` is optional.
    """
    key, equals, text = argument.partition("=")
    if not equals or not key.strip("+"):
        raise UsageError(
            f"{argument!r} is not key=value. Name a sweep with +sweep=NAME, "
            "and quote lists, as in 'grid.gamma=[0, 0.4]'."
        )
    return key.lstrip("+").strip(), text.strip()


def swept_values(key: str, text: str) -> list[Any] | Glob | None:
    """The values of a Hydra sweep such as `1,2` or `range(3)`, or its glob. None for one value."""
    override = parse(text)
    if override is None or not override.is_sweep_override():
        return None
    if isinstance(pattern := override.value(), Glob):
        return pattern
    if not override.is_choice_sweep():
        raise UsageError(f"{key}={text} is not a value or a list of values.")
    return [getattr(value, "text", value) for value in override.sweep_iterator()]


def matching(key: str, pattern: Glob, names: Iterable[str]) -> list[str]:
    names = list(dict.fromkeys(names))
    if not (found := pattern.filter(names)):
        raise UsageError(f"the glob for {key} matches none of: {', '.join(names)}.")
    return found


def value_of(key: str, text: str) -> Any:
    schema = type_at(Config, key)
    if not text:
        raise UsageError(f"{key} needs a value.")
    if schema is str and text[0] not in "'\"" and text != "null":
        value = text  # A path such as 1e3 or a,b is not a number or a list.
    else:
        value = _parse(key, text, is_list=get_origin(schema) is list)
    if isinstance(value, Glob):
        if key.rpartition(".")[2] not in _NAMED_AXES or schema is Any:
            raise UsageError(f"{key} takes no glob: that is for {', '.join(_NAMED_AXES)}.")
        return value
    if value is None and schema is not Any:
        return None
    if isinstance(value, list) and schema in (int, float, bool) and text[0] != "[":
        raise UsageError(f"{key} takes one value. For a sweep with each of {text}, add -m.")
    return _literal(conform(value, schema, key))


def _parse(key: str, text: str, is_list: bool) -> Any:
    if (values := swept_values(key, text)) is not None:
        return values
    if override := parse(text):
        return override.value()
    # The grammar wants quotes around accents and most punctuation, as in many file names.
    if not is_list:
        return text
    if text.startswith("[") != text.endswith("]"):
        raise UsageError(f"{key}={text} lacks a bracket. Put quotes around it all.")
    items = text.removeprefix("[").removesuffix("]")
    return [item.strip() for item in next(csv.reader([items], skipinitialspace=True))]


def _literal(value: Any) -> Any:
    """Keep OmegaConf from reading `${` in the name of a file as an interpolation."""
    if isinstance(value, list):
        return [_literal(item) for item in value]
    if isinstance(value, str) and "${" in value and Path(value).exists():
        return value.replace("${", r"\${")
    return value
