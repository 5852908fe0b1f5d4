"""The methods, rules and metrics that a sweep can name: ours, SciPy's and the user's own."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, fields
from typing import Any

from pipeline import _epochs
from pipeline._axes import AXES
from pipeline._baselines import BASELINES, Baseline
from pipeline._config.choice import Choice
from pipeline._config.library import Library
from pipeline._config.schema import Config
from pipeline._errors import UsageError, unknown
from pipeline._grid.setting import METRICS, NO_RULE, UNIFORM, Setting
from pipeline._plugins.plugin import Plugin, read_plugins
from pipeline._plugins.ready_metrics import READY_METRICS
from solvers import Custom, Uniform
from solvers.registry import METHODS, RULES, Method
from storage._store.schema import metric_fault

# A user's solver may not take one of these names. Methods and rules that we added later yield
# their names to the user's own, which may have had them first.
_FIRST_METHODS = frozenset(
    "auto kaczmarz cd cd_ls spectral steepest cg cg_ls block_kaczmarz block_cd gaussian "  # noqa: SIM905
    "extended_kaczmarz greedy_block scipy_lsqr scipy_lsmr scipy_cg".split()
)
_LATER_RULES = frozenset({"bai_wu"})
# The solver's own choice, which `solve` calls rule=None.
AUTO_RULE = Choice("auto")


@dataclass(frozen=True)
class Catalogue:
    rules: dict[str, Plugin]
    solvers: dict[str, Plugin]
    metrics: dict[str, Plugin | str] = field(default_factory=dict)
    """For each curve's name, the user's own metric or the name of a ready-made one."""

    @property
    def plugins(self) -> dict[str, Plugin]:
        """The user's functions, by keys such as "solvers.mine"."""
        sections = {"rules": self.rules, "solvers": self.solvers, "metrics": self.metrics}
        return {
            f"{section}.{name}": plugin
            for section, entries in sections.items()
            for name, plugin in entries.items()  # type: ignore[attr-defined]
            if isinstance(plugin, Plugin)
        }

    def method(self, name: str) -> Method | None:
        return None if name in self.solvers else METHODS.get(name)

    def baseline(self, name: str) -> Baseline | None:
        return None if name in self.solvers else BASELINES.get(name)

    def needs_positive_definite(self, name: str) -> bool:
        built_in = self.method(name) or self.baseline(name)
        return built_in is not None and built_in.needs_positive_definite

    def revision(self, name: str) -> int:
        """The revision of a built-in method. A user's solver has 1, as its source is hashed."""
        built_in = self.method(name) or self.baseline(name)
        return built_in.revision if built_in else 1

    def metric_functions(self) -> dict[str, Callable[..., Any]]:
        return {
            name: READY_METRICS[metric] if isinstance(metric, str) else metric.metric()
            for name, metric in self.metrics.items()
        }

    def steps_per_epoch(self, setting: Setting, shape: tuple[int, int]) -> float:
        """The steps in an epoch of the setting's method, or NaN if they are not known."""
        if own := self.solvers.get(setting.method.name):
            block_size = dict(setting.method.arguments).get("block_size")
            return _epochs.stated_steps_per_epoch(own.epoch, shape, block_size)
        return _epochs.steps_per_epoch(setting.method.name, shape, setting.block_size)

    def is_compiled(self, choice: Choice) -> bool:
        """Whether a user's rule runs inside the compiled loop."""
        rule = self.rules[choice.name].rule(choice)
        return not isinstance(rule, Custom) or hasattr(rule.choose, "py_func")

    def check_method(self, name: str) -> None:
        if name not in (known := [*METHODS, *BASELINES, *self.solvers]):
            raise unknown("method", name, known)

    def check_rule(self, name: str) -> None:
        if name not in (known := [*_built_in_rules(), *self.rules]):
            raise unknown("rule", name, known)

    def rule(self, choice: Choice, files: Mapping[str, Any]) -> Any:
        """The `rule` argument of `solve`. `files` has the vectors that `weights` names."""
        if choice in (NO_RULE, AUTO_RULE):
            return None
        if choice == UNIFORM:
            return Uniform()
        if choice.name in self.rules:
            return self.rules[choice.name].rule(choice)
        arguments: dict[str, Any] = dict(choice.arguments)
        if "weights" in arguments:
            arguments["weights"] = files[arguments["weights"]]
        try:
            return RULES[choice.name](**arguments)
        except (TypeError, ValueError) as error:
            raise UsageError(f"rule {choice.name}: {error}") from None


def rule_defaults(name: str) -> dict[str, Any]:
    """The grid axes of a rule in the registry, with its default (or MISSING) for each."""
    return {axis.name: axis.default for axis in fields(RULES[name]) if axis.name in AXES}


def read_catalogue(config: Config, library: Library) -> Catalogue:
    def section(key: str, taken: Set[str]) -> dict[str, Plugin]:
        if clashes := getattr(config, key).keys() & taken:
            raise UsageError(f"{key}.{min(clashes)} has a built-in's name. Choose another.")
        return read_plugins(key, getattr(config, key), library, config.grids)

    return Catalogue(
        section("rules", {*_built_in_rules(), NO_RULE.name} - _LATER_RULES),
        section("solvers", _FIRST_METHODS),
        _read_metrics(config, library),
    )


def _read_metrics(config: Config, library: Library) -> dict[str, Plugin | str]:
    entries = {name: entry for name, entry in config.metrics.items() if entry is not False}
    entries |= {name: name for name in config.solver.stopping_metrics if name not in entries}
    metrics: dict[str, Plugin | str] = {}
    for name, entry in sorted(entries.items()):
        entry = name if entry is True else entry
        if isinstance(entry, str) and "." not in entry:
            if entry not in READY_METRICS:
                raise unknown("metric", entry, [*READY_METRICS, *entries.keys() - {name}])
            metrics[name] = entry
        else:
            written = {"_target_": entry} if isinstance(entry, str) else entry
            metrics[name] = plugin = read_plugins("metrics", {name: written}, library)[name]
            for argument, values in plugin.arguments.items():
                if len(values) > 1:
                    raise UsageError(
                        f"metrics.{name}.{argument} has several values. Give each a metric of its "
                        "own or, to pass the list as one value, nest it."
                    )
            plugin.metric()
        if fault := metric_fault(name):
            raise UsageError(f"the name of the metric {name!r} {fault}. Choose another.")
    return metrics


def built_in_names(axis: str) -> list[str]:
    """The values of an axis that need no file, for a glob."""
    rules = [name for name in _built_in_rules() if name != "weighted"]
    return {"method": [*METHODS, *BASELINES], "rule": rules, "G": list(METRICS)}.get(axis, [])


def _built_in_rules() -> list[str]:
    return [name for name in RULES if name != "custom"] + [AUTO_RULE.name]
