"""Compose the configuration with Hydra.

Hydra reads UTF-8 only, prefers our files to the user's, and lets unknown keys through. So it never
sees the original files: each is found, decoded and checked here, and handed over as a clean copy.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, fields
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline._axes import MOMENTUM_AXES
from pipeline._config import overrides
from pipeline._config.changes import DELETE, Change, apply, changes_of
from pipeline._config.cluster import ClusterConfig
from pipeline._config.keys import conform, in_full, type_at
from pipeline._config.library import BUILT_IN, Library, read_yaml
from pipeline._config.schema import ARGUMENTS, Config
from pipeline._errors import UsageError, first_line, nearest, unknown

_GROUPS = {"sweep": (Config, "_global_"), "cluster": (ClusterConfig, "cluster")}

BuiltIn = Callable[[str], Iterable[str]]
"""A function from an axis to its built-in values, which a glob is matched against."""


def compose_config(
    arguments: Sequence[str],
    library: Library,
    built_in: BuiltIn = lambda _: (),
    *,
    sweep: dict[str, Any] | None = None,
    keys: Mapping[str, Any] | None = None,
) -> Config:
    """Build the checked configuration from the command line's `arguments`.

    `sweep` is what a sweep's file would hold, and `keys` are overrides given as Python values.
    """
    choices: dict[str, Path] = {}
    changes = []
    for argument in arguments:
        if argument.startswith("~"):
            changes.append(Change(in_full(Config, argument[1:].partition("=")[0]), DELETE))
            continue
        key, text = overrides.split(argument)
        if key not in _GROUPS:
            key = in_full(Config, key)
            changes.append(Change(key, _value_of(key, text), argument.startswith("+")))
        elif key in choices:
            raise UsageError(f"{key} is given twice. Choose one.")
        else:
            choices[key] = _group_file(key, text, library)
    changes += changes_of(keys or {})
    try:
        config = _compose_files(choices, library, sweep)
        apply(changes, config, lambda axis: library.names(axis) or built_in(axis))
        composed = cast(Config, OmegaConf.to_object(config))
    except OmegaConfBaseException as error:
        raise UsageError(f"{error.full_key or 'configuration'}: {first_line(error)}") from None
    except HydraException as error:
        # The message's first line names our copy of the file, and the cause follows.
        cause = first_line(ValueError(str(error).partition("\n")[2] or error))
        raise UsageError(f"{choices.get('sweep', 'configuration')}: {cause}") from None
    library.place(composed.files)
    if not (composed.solvers or composed.rules or composed.datasets):
        check_arguments(composed, library, known=())
    return composed


def check_arguments(config: Config, library: Library, known: Collection[str]) -> None:
    """Refuse a key under `grid` or a part that is neither an axis nor a `known` parameter."""
    known = [*known, *MOMENTUM_AXES]
    sections = {"grid": config.grid, **{f"parts.{name}": one for name, one in config.parts.items()}}
    for key, section in sections.items():
        for name in section.arguments:
            if name not in known:
                ours = [field.name for field in fields(section)]
                error = unknown("key", name, [*ours, *known], prefix=f"{key}.")
                file = library.origins.get(name)
                raise UsageError(f"{file}: {error}" if file else error)


def as_yaml(config: Config, package: str | None) -> str:
    """The configuration as YAML, for `--cfg`. Without `package`, it is a valid sweep's file."""
    shown: Any = asdict(config)
    if package:
        type_at(Config, package)
        for name in package.split("."):
            if not isinstance(shown, dict) or name not in shown:
                raise UsageError(f"the configuration has no {package}.")
            shown = shown[name]
    return yaml.safe_dump(shown, sort_keys=False, allow_unicode=True)


def _group_file(group: str, text: str, library: Library) -> Path:
    try:
        return library.find(group, text.strip("'\""))
    except UsageError:
        if overrides.swept_values(group, text) is None:
            raise
    raise UsageError(f"{group} takes one name. For a run with each of {text}, add -m.")


def _value_of(key: str, text: str) -> Any:
    if nearest(key, ["sweep"], cutoff=0.7):  # The one key that the schema does not have.
        raise unknown("key", key, ["sweep"])
    return overrides.value_of(key, text)


def _compose_files(
    choices: dict[str, Path], library: Library, sweep: dict[str, Any] | None
) -> DictConfig:
    stage = _Stage(library)
    local = stage.add("cluster", BUILT_IN / "cluster" / "local.yaml")
    root: dict[str, Any] = {"defaults": ["sketchsolve_schema", "_self_", {"cluster": local}]}
    if "sweep" in choices:
        root["name"] = choices["sweep"].stem.replace("${", r"\${")
    selected = [
        f"{'+' * (group == 'sweep')}{group}={stage.add(group, path)}"
        for group, path in choices.items()
    ]
    if sweep is not None:
        selected.append(f"+sweep={stage.add('sweep', Path('the sweep'), content=sweep)}")
    files = ("config.yaml", OmegaConf.to_yaml(root)), *stage.files.items()
    return deepcopy(_by_hydra(files, tuple(selected)))


@lru_cache(maxsize=32)
def _by_hydra(files: tuple[tuple[str, str], ...], selected: tuple[str, ...]) -> DictConfig:
    """Compose these files. That is slow, and the jobs of a multirun mostly have the same ones."""
    ConfigStore.instance().store(name="sketchsolve_schema", node=Config)
    with TemporaryDirectory() as folder:
        for name, text in files:
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text, encoding="utf-8")
        with initialize_config_dir(folder, version_base="1.3"):
            return compose("config", list(selected))


class _Stage:
    """The files for Hydra: checked copies of the chosen files and of those they build on."""

    def __init__(self, library: Library) -> None:
        self.library = library
        self.files: dict[str, str] = {}

    def add(
        self,
        group: str,
        path: Path,
        users: tuple[Path, ...] = (),
        content: dict[str, Any] | None = None,
    ) -> str:
        """Copy a file under a plain name of its own, and return that name."""
        if group == "sweep" and not path.is_relative_to(BUILT_IN):
            self.library.homes.append(path.parent)
        schema, package = _GROUPS[group]
        content = read_yaml(path, schema) if content is None else dict(content)
        try:
            entries = conform(content.pop("defaults", []), list[Any], "defaults")
            content = conform(content, schema)
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None
        for axes in (content.get("grid"), *content.get("parts", {}).values()):
            own = axes.get(ARGUMENTS, ()) if isinstance(axes, dict) else ()
            self.library.origins |= dict.fromkeys(own, path)
        if "maxiter" in content.get("solver", {}):  # This budget drops an inherited maxiter_for.
            content["solver"].setdefault("maxiter_for", None)
        defaults = [self._default(group, entry, (*users, path)) for entry in entries]
        if "_self_" not in defaults:
            defaults.append("_self_")
        defaults.sort(key=lambda entry: isinstance(entry, dict))  # Hydra wants overrides last.
        name, body = f"file{len(self.files)}", OmegaConf.to_yaml({"defaults": defaults, **content})
        self.files[f"{group}/{name}.yaml"] = f"# @package {package}\n{body}"
        return name

    def _default(self, group: str, entry: Any, users: tuple[Path, ...]) -> Any:
        if entry == "_self_":
            return entry
        if isinstance(entry, dict) and len(entry) == 1:
            ((key, name),) = entry.items()
            other = str(key).removeprefix("override ").lstrip("/")
            if (group, other) == ("sweep", "cluster"):
                path = self.library.find(other, str(name))
                return {"override /cluster": self.add(other, path)}
            entry = name if other == group else entry
        if not isinstance(entry, str):
            raise UsageError(
                f"{users[-1]}: defaults has {entry!r}. "
                f"List names of {group}s to build on, or `override /cluster: NAME` in a sweep."
            )
        name = entry.removeprefix(f"/{group}/")
        ours = BUILT_IN / group / f"{name}.yaml"
        # Our files build on ours alone, and a user's may build on the one that it replaces.
        if ours.is_file() and (users[-1].is_relative_to(BUILT_IN) or users[-1].stem == name):
            path = ours
        else:
            try:
                path = self.library.find(group, name)
            except UsageError as error:
                raise UsageError(f"{users[-1]}: {error}") from None
        if path in users:
            raise UsageError(f"{path} includes itself through its defaults.")
        return self.add(group, path, users)
