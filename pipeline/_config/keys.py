"""Check keys and values against the schema. Hydra alone would accept `+grid.gamam=1`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import yaml

from pipeline._config.schema import ARGUMENTS, Axes
from pipeline._config.text import as_text
from pipeline._errors import UsageError, unknown

_EXPECTED = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def type_at(schema: Any, key: str) -> Any:
    """The type of a dotted key, without its `| None`."""
    path = ""
    for name in key.split("."):
        schema = _required(_child(schema, name, path))
        path += f"{name}."
    return schema


def in_full(schema: Any, key: str) -> str:
    """Expand a dotted key: `grid.k`, for a user's argument k, becomes `grid.arguments.k`."""
    parent, _, name = key.rpartition(".")
    if parent and _is_argument(type_at(schema, parent), name):
        return f"{parent}.{ARGUMENTS}.{name}"
    return key


def _is_argument(schema: Any, name: Any) -> bool:
    """Whether a key under `grid` or a part can only be a parameter of a user's function."""
    is_axes = isinstance(schema, type) and issubclass(schema, Axes)
    return is_axes and str(name).isidentifier() and name not in schema.__dataclass_fields__


def conform(value: Any, schema: Any, key: str = "") -> Any:
    """Convert `value` to the schema's type. 1e6 will do for an integer, and one item for a list."""
    required = _required(schema)
    if isinstance(value, str):
        value = as_text(value, key)
    if required is Any or (isinstance(value, str) and "${" in value and required is not str):
        return value
    if value is None:
        if required is not schema:
            return None
        if not _is_section(required):
            raise UsageError(f"{key} needs a value.")
        return {}
    if _is_section(required):
        if key == "metrics" and isinstance(value, list | str):  # The names of ready-made ones.
            value = {name: name for name in conform(value, list[str], key)}
        if not isinstance(value, dict):
            raise UsageError(f"{key or 'the file'} must hold `key: value` pairs, not {value!r}.")
        path = f"{key}." if key else ""
        if own := {name: value[name] for name in value if _is_argument(required, name)}:
            rest = {name: item for name, item in value.items() if name not in own}
            written = conform(value.get(ARGUMENTS), dict[str, Any], path + ARGUMENTS)
            value = rest | {ARGUMENTS: written | own}
        return {
            str(name): conform(item, _child(required, str(name), path), f"{path}{name}")
            for name, item in value.items()
        }
    if get_origin(required) is list:
        items = value if isinstance(value, list) else [value]
        return [conform(item, get_args(required)[0], key) for item in items]
    return _scalar(value, required, key) if required in _EXPECTED else value


def quote_text(node: yaml.Node, schema: Any, key: str = "") -> bool:
    """Quote the values that the schema takes as text and YAML would not, such as 0123.

    Return whether any value was changed.
    """
    schema = _required(schema)
    if get_origin(schema) is list:
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        return bool(sum(quote_text(item, get_args(schema)[0], key) for item in items))
    if isinstance(node, yaml.MappingNode) and _is_section(schema):
        changes = 0
        for name, child in node.value:
            with suppress(UsageError):  # `conform` will name an unknown key.
                changes += quote_text(child, _child(schema, str(name.value), ""), str(name.value))
        return bool(changes)
    if schema is not str or not isinstance(node, yaml.ScalarNode):
        return False
    text = as_text(node.value, key)
    if text == node.value and (node.style or not re.match(r"[-+.]?\d", text)):
        return False
    node.value, node.tag, node.style = text, "tag:yaml.org,2002:str", '"'
    return True


def _scalar(value: Any, kind: type, key: str) -> Any:
    if kind is str and not isinstance(value, list | dict):
        return str(value)
    if kind is bool and isinstance(value, bool):
        return value
    if kind in (int, float) and type(value) in (int, float, str):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            pass
        else:
            if kind is float:
                return number
            if number.is_integer():
                return value if isinstance(value, int) else int(number)
    raise UsageError(f"{key} must be {_EXPECTED[kind]}, not {value!r}.")


def _child(schema: Any, name: str, path: str) -> Any:
    if schema is Any:
        return Any
    if get_origin(schema) is dict:
        return get_args(schema)[1]
    children = get_type_hints(schema) if is_dataclass(schema) else {}
    if name in children:
        return children[name]
    for key in _keys(schema):
        if key.endswith(f".{name}"):
            raise UsageError(f"unknown key {path + name!r}. Did you mean {path + key!r}?")
    raise unknown("key", name, children, prefix=path)


def _keys(schema: Any) -> Iterator[str]:
    if is_dataclass(schema):
        for name, child in get_type_hints(schema).items():
            yield name
            yield from (f"{name}.{key}" for key in _keys(child))


def _is_section(schema: Any) -> bool:
    return is_dataclass(schema) or get_origin(schema) is dict


def _required(schema: Any) -> Any:
    if get_origin(schema) in (Union, UnionType):
        others = [option for option in get_args(schema) if option is not NoneType]
        return others[0] if len(others) == 1 else Any
    return schema
