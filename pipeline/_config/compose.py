"""Compose the configuration with Hydra.

Hydra reads UTF-8 only, prefers our files to the user's, and lets unknown keys through. So it never
sees the original files: each is found, decoded and checked here, and handed over as a clean copy.
"""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline._config import overrides
from pipeline._config.cluster import ClusterConfig
from pipeline._config.keys import conform
from pipeline._config.library import BUILT_IN, Library, read_yaml
from pipeline._config.schema import Config
from pipeline._errors import UsageError, first_line, nearest, unknown

_GROUPS = {"sweep": (Config, "_global_"), "cluster": (ClusterConfig, "cluster")}
_NAMED_SECTIONS = ("parts", "rules", "solvers")


def compose_config(arguments: Sequence[str], library: Library) -> Config:
    pairs = [(*overrides.split(argument), argument.startswith("+")) for argument in arguments]
    choices: dict[str, Path] = {}
    values = []
    for key, text, is_new in pairs:
        if key not in _GROUPS:
            values.append((key, _value_of(key, text), is_new))
        elif key in choices:
            raise UsageError(f"{key} is given twice. Choose one.")
        else:
            choices[key] = library.find(key, text.strip("'\""))
    try:
        config = _compose_files(choices, library)
        OmegaConf.set_struct(config, False)
        if any(key == "solver.maxiter" for key, _, _ in values):
            config.solver.maxiter_for = {}  # A budget on the command line is meant for every run.
        for key, value, is_new in values:
            if not is_new:
                _require_existing(config, key)
            for name in reversed(key.split(".")):
                value = {name: value}
            config.merge_with(value)
        return cast(Config, OmegaConf.to_object(config))
    except OmegaConfBaseException as error:
        raise UsageError(f"{error.full_key or 'configuration'}: {first_line(error)}") from None
    except HydraException as error:
        # Its first line names our copy of the file, and the cause follows.
        cause = first_line(ValueError(str(error).partition("\n")[2] or error))
        raise UsageError(f"{choices.get('sweep', 'configuration')}: {cause}") from None


def _value_of(key: str, text: str) -> Any:
    if nearest(key, ["sweep"], cutoff=0.7):  # The one key that the schema does not have.
        raise unknown("key", key, ["sweep"])
    return overrides.value_of(key, text)


def _require_existing(config: DictConfig, key: str) -> None:
    """Under parts, rules and solvers any name is valid, so only a `+` may bring a new one."""
    section, *names = key.split(".")
    if section in _NAMED_SECTIONS:
        node, path = config[section], f"{section}."
        for name in names:
            if not isinstance(node, DictConfig):
                return
            if name not in list(node):
                error = unknown("key", name, map(str, node), prefix=path)
                raise UsageError(f"{error} To add it, write +{key}=...")
            node, path = node[name], f"{path}{name}."


def _compose_files(choices: dict[str, Path], library: Library) -> DictConfig:
    ConfigStore.instance().store(name="sketchsolve_schema", node=Config)
    with TemporaryDirectory() as folder:
        stage = _Stage(Path(folder), library)
        local = stage.add("cluster", BUILT_IN / "cluster" / "local.yaml")
        root: dict[str, Any] = {"defaults": ["sketchsolve_schema", "_self_", {"cluster": local}]}
        if "sweep" in choices:
            root["name"] = choices["sweep"].stem.replace("${", r"\${")
        OmegaConf.save(root, Path(folder) / "config.yaml")
        selected = [
            f"{'+' * (group == 'sweep')}{group}={stage.add(group, path)}"
            for group, path in choices.items()
        ]
        with initialize_config_dir(folder, version_base="1.3"):
            return compose("config", selected)


class _Stage:
    """A folder for Hydra, with checked copies of the chosen files and of those they build on."""

    def __init__(self, folder: Path, library: Library) -> None:
        self.folder, self.library, self.count = folder, library, 0

    def add(self, group: str, path: Path, users: tuple[Path, ...] = ()) -> str:
        """Copy a file under a plain name of its own, and return that name."""
        if group == "sweep" and not path.is_relative_to(BUILT_IN):
            self.library.homes.append(path.parent)
        schema, package = _GROUPS[group]
        content = read_yaml(path)
        try:
            entries = conform(content.pop("defaults", []), list[Any], "defaults")
            content = conform(content, schema)
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None
        if "maxiter" in content.get("solver", {}):  # Likewise for a file that builds on another.
            content["solver"].setdefault("maxiter_for", None)
        defaults = [self._default(group, entry, (*users, path)) for entry in entries]
        if "_self_" not in defaults:
            defaults.append("_self_")
        defaults.sort(key=lambda entry: isinstance(entry, dict))  # Hydra wants overrides last.
        self.count += 1
        copy = self.folder / group / f"file{self.count}.yaml"
        copy.parent.mkdir(exist_ok=True)
        body = OmegaConf.to_yaml({"defaults": defaults, **content})
        copy.write_text(f"# @package {package}\n{body}", encoding="utf-8")
        return copy.stem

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
