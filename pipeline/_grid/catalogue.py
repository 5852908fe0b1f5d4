"""The methods and rules that a grid can name: the registry's, SciPy's and the user's own."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, fields
from typing import Any

from pipeline._config.choice import Choice
from pipeline._config.library import Library
from pipeline._config.schema import AXES, Config
from pipeline._errors import UsageError, unknown
from pipeline._grid.setting import METRICS, NO_RULE, UNIFORM
from pipeline._plugins.plugin import Plugin, read_plugins
from solvers import Custom, Uniform
from solvers.registry import METHODS, RULES, Method


@dataclass(frozen=True)
class Baseline:
    """What one of SciPy's solvers needs."""

    needs_positive_definite: bool = False
    needs_square: bool = False
    takes_damp: bool = False
    factors: str | None = None
    """For a direct solver, whether its factors are "sparse" or "dense"."""
    revision: int = 1
    """Of the way that we call it, as `Method.revision`."""


BASELINES = {
    "scipy_lsqr": Baseline(takes_damp=True, revision=2),
    "scipy_lsmr": Baseline(takes_damp=True, revision=2),
    "scipy_cg": Baseline(needs_positive_definite=True),
    "scipy_pcg": Baseline(needs_positive_definite=True),
    "scipy_bicgstab": Baseline(needs_square=True),
    "scipy_splu": Baseline(needs_square=True, factors="sparse"),
    "scipy_lu": Baseline(needs_square=True, factors="dense"),
    "scipy_cholesky": Baseline(needs_positive_definite=True, factors="dense"),
    "scipy_lstsq": Baseline(factors="dense"),
}
# A user's solver or rule may have had any other name before we did, and keeps it.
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

    def method(self, name: str) -> Method | None:
        return None if name in self.solvers else METHODS.get(name)

    def baseline(self, name: str) -> Baseline | None:
        return None if name in self.solvers else BASELINES.get(name)

    def needs_positive_definite(self, name: str) -> bool:
        built_in = self.method(name) or self.baseline(name)
        return built_in is not None and built_in.needs_positive_definite

    def revision(self, name: str) -> int:
        """A user's solver is told from its earlier forms by its source instead."""
        built_in = self.method(name) or self.baseline(name)
        return built_in.revision if built_in else 1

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
    return {field.name: field.default for field in fields(RULES[name]) if field.name in AXES}


def read_catalogue(config: Config, library: Library) -> Catalogue:
    def section(key: str, taken: Set[str]) -> dict[str, Plugin]:
        if clashes := getattr(config, key).keys() & taken:
            raise UsageError(f"{key}.{min(clashes)} has a built-in's name. Choose another.")
        return read_plugins(key, getattr(config, key), library)

    return Catalogue(
        section("rules", {*_built_in_rules(), NO_RULE.name} - _LATER_RULES),
        section("solvers", _FIRST_METHODS),
    )


def built_in_names(axis: str) -> list[str]:
    """The values of an axis that need no file, for a glob."""
    rules = [name for name in _built_in_rules() if name != "weighted"]
    return {"method": [*METHODS, *BASELINES], "rule": rules, "G": list(METRICS)}.get(axis, [])


def _built_in_rules() -> list[str]:
    return [name for name in RULES if name != "custom"] + [AUTO_RULE.name]
