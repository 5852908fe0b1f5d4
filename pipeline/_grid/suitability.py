"""Why a setting cannot run on a matrix. Such settings are left out of a sweep, with a note."""

from collections.abc import Mapping
from typing import Any

from pipeline._grid.catalogue import Catalogue
from pipeline._grid.setting import METRICS, NO_RULE, Setting
from pipeline._plugins.plugin import free_parameters
from solvers import BaiWu, Custom, Cyclic, Greedy, MaxDistance, Quantile, RowNorm, Uniform
from solvers._inspection import can_sketch, is_factored, needs_definite

_NUMPY_RULES = Uniform, RowNorm, Cyclic, Greedy, MaxDistance, BaiWu, Custom


def conflict(setting: Setting, catalogue: Catalogue, weights: Mapping[str, Any]) -> str | None:
    """A reason that holds whatever the matrix. Raises for a rule or solver that cannot be built."""
    name = setting.method.name
    if name in catalogue.solvers:
        catalogue.solvers[name].solver(setting.method)
    method, rule = catalogue.method(name), catalogue.rule(setting.rule, weights)
    if setting.is_bounded and not (method and method.takes_bounds):
        return "takes no bounds"
    if method and rule is not None and not method.accepts(rule):
        return f"does not take the rule {setting.rule.name}"
    if setting.damp and (reason := _damping_conflict(setting, catalogue, rule)):
        return reason
    if method and needs_definite(setting.G) and not method.needs_positive_definite:
        return f"does not take G={setting.G}, which stands for a positive definite A"
    if setting.implementation:
        if not isinstance(rule, _NUMPY_RULES) and setting.rule != NO_RULE:
            return f"has no NumPy version with the rule {setting.rule.name}"
        if setting.is_bounded or setting.G != "B" or setting.gamma == "adaptive":
            return "has no NumPy version with bounds, a G or adaptive momentum"
    if method and setting.gamma == "adaptive":
        if not method.takes_adaptive:
            return "takes no adaptive momentum"
        if setting.omega != 1 or setting.G != "B":
            return "takes adaptive momentum only with omega=1 and G=B"
    if setting.is_bounded and (setting.gamma or setting.G != "B"):
        return "takes bounds only with gamma=0 and G=B"
    if method and method.needs_positive_definite and is_factored(setting.G):
        return f"does not take G={setting.G}, which stands for AᵀA"
    return None


def _damping_conflict(setting: Setting, catalogue: Catalogue, rule: Any) -> str | None:
    name = setting.method.name
    if name in catalogue.solvers:
        is_free = "damp" in free_parameters(catalogue.solvers[name].solver(setting.method))
        return None if is_free else "has no parameter damp for the grid to set"
    built_in = catalogue.method(name) or catalogue.baseline(name)
    if not (built_in and built_in.takes_damp) or setting.implementation:
        return "takes no damp" + " in NumPy" * bool(setting.implementation)
    if isinstance(rule, Quantile):
        return "takes no damp with the rule quantile"
    return (
        "takes damp only with G=B" if setting.G != "B" and name not in ("cg_ls", "cd_ls") else None
    )


def misfit(
    setting: Setting, catalogue: Catalogue, shape: tuple[int, int], is_complex: bool
) -> str | None:
    """A reason that lies in the size or the type of the matrix."""
    name = setting.method.name
    method, baseline = catalogue.method(name), catalogue.baseline(name)
    if baseline and baseline.needs_square and shape[0] != shape[1]:
        return "needs a square matrix"
    if method is None:
        return None
    if is_complex and setting.implementation:
        return "has no NumPy version for a complex system"
    if is_complex and (not method.takes_complex or setting.G not in METRICS):
        return "cannot solve a complex system" + " with a G file" * method.takes_complex
    if setting.G == "sketch" and not can_sketch(shape):
        return "has no use for G=sketch unless one side of A is many times the other"
    if is_factored(setting.G) and shape[0] < shape[1] and method.name != "cg_ls":
        return f"cannot have G={setting.G} on a wide matrix"
    if setting.block_size and setting.block_size > shape[0]:
        return f"cannot have block_size={setting.block_size} with {shape[0]} rows"
    for axis, value in setting.rule.arguments:
        if axis in ("tau", "tau1", "tau2") and isinstance(value, int):
            q = method.sketch_count(shape, setting.block_size)
            if value > q:
                return f"cannot have {axis}={value} with {q} sketches"
    return None
