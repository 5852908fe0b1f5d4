"""Apply overrides to the composed files: set a key, delete one, or fill it from a glob."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any

from hydra.core.override_parser.types import Glob
from omegaconf import DictConfig, OmegaConf

from pipeline._axes import AXES
from pipeline._config.keys import conform, type_at
from pipeline._config.overrides import matching
from pipeline._config.schema import ARGUMENTS, Config
from pipeline._errors import UsageError, unknown

DELETE = object()
_OWN_SECTIONS = {"dataset": "datasets", "method": "solvers", "rule": "rules"}
_NAMED_SECTIONS = ("parts", *_OWN_SECTIONS.values(), "metrics")


@dataclass(frozen=True)
class Change:
    key: str
    value: Any
    may_add: bool = False

    @property
    def sets_maxiter(self) -> bool:
        in_section = self.key == "solver" and isinstance(self.value, dict)
        return self.key == "solver.maxiter" or (in_section and "maxiter" in self.value)


def changes_of(keys: Mapping[str, Any]) -> Iterator[Change]:
    """Turn nested values into changes that merge them over the configuration's."""
    for key, value in keys.items():
        if key in _NAMED_SECTIONS and isinstance(value, dict):
            yield from (Change(f"{key}.{name}", DELETE) for name in value if value[name] is None)
            value = {name: entry for name, entry in value.items() if entry is not None}
        yield Change(key, conform({key: value}, Config)[key], may_add=True)


def apply(
    changes: Sequence[Change], config: DictConfig, names: Callable[[str], Iterable[str]]
) -> None:
    """Apply the changes to `config`, in place.

    For a glob, `names` gives the values of an axis, beside those that the configuration defines.
    """
    OmegaConf.set_struct(config, False)
    if any(change.sets_maxiter for change in changes):
        config.solver.maxiter_for = {}  # A budget among the overrides is meant for every run.
    # Globs come last, to match what the other changes define.
    for change in sorted(changes, key=lambda change: isinstance(change.value, Glob)):
        key, value = change.key, change.value
        *path, last = key.split(".")
        if value is DELETE or (value is None and len(path) == 1 and path[0] in _NAMED_SECTIONS):
            _delete(config, key)
            continue
        if not change.may_add:
            _require_existing(config, key)
        if isinstance(value, Glob):
            own = list(config[_OWN_SECTIONS[last]]) if last in _OWN_SECTIONS else []
            value = matching(key, value, [*names(last), *own])
        for name in reversed(key.split(".")):
            value = {name: value}
        config.merge_with(value)


def _delete(config: DictConfig, key: str) -> None:
    """Delete an entry that the user named, or reset a key of the schema to its default."""
    type_at(Config, key)
    *path, last = key.split(".")
    node, prefix = config, ""
    for name in [*path, last]:
        known = list(map(str, node)) if isinstance(node, DictConfig) else []
        if name not in known:
            if prefix.endswith(f".{ARGUMENTS}."):  # It may be one of our axes, mistyped.
                known, prefix = [*known, *AXES], prefix.removesuffix(f"{ARGUMENTS}.")
            raise unknown("key", name, known, prefix=prefix)
        parent, node, prefix = node, node[name], f"{prefix}{name}."
    if is_dataclass(schema := type_at(Config, ".".join(path)) if path else Config):
        parent[last] = getattr(schema(), last)  # type: ignore[operator]
    else:
        del parent[last]


def _require_existing(config: DictConfig, key: str) -> None:
    """Refuse a key that a named section lacks. Any name is valid there, so new ones need a `+`."""
    section, *names = key.split(".")
    if section in _NAMED_SECTIONS and (section != "metrics" or len(names) > 1):
        node, path = config[section], f"{section}."
        for name in names:
            if not isinstance(node, DictConfig) or (section, name) == ("parts", ARGUMENTS):
                return
            if name not in list(node):
                error = unknown("key", name, map(str, node), prefix=path)
                raise UsageError(f"{error} To add it, write +{key}=...")
            node, path = node[name], f"{path}{name}."
