"""Why a setting cannot run on a matrix. Such settings are left out of a sweep, with a note."""

from collections.abc import Mapping
from typing import Any

from pipeline._grid.catalogue import Catalogue
from pipeline._grid.setting import METRICS, NO_RULE, Setting
from pipeline._plugins.plugin import free_parameters
from solvers import BaiWu, Custom, Cyclic, Greedy, MaxDistance, RowNorm, Uniform
from solvers._inspection import OWN_G, Combination, can_sketch, obstacle
from solvers.registry import Method

_NUMPY_RULES = Uniform, RowNorm, Cyclic, Greedy, MaxDistance, BaiWu, Custom


def conflict(setting: Setting, catalogue: Catalogue, weights: Mapping[str, Any]) -> str | None:
    """The reason why the setting cannot run on any matrix, or None.

    Raises for a rule or solver that cannot be built.
    """
    name = setting.method.name
    if name in catalogue.solvers:
        catalogue.solvers[name].solver(setting.method)
    method, rule = catalogue.method(name), catalogue.rule(setting.rule, weights)
    if method and (reason := _obstacle(method, setting, rule=rule)):
        return reason
    if setting.is_bounded and name in catalogue.solvers:
        if "bounds" not in free_parameters(catalogue.solvers[name].solver(setting.method)):
            return "has no parameter bounds for the grid to set"
    elif setting.is_bounded and not method:
        return "takes no bounds"
    if setting.damp and (reason := _damping_conflict(setting, catalogue)):
        return reason
    if setting.implementation:
        if not isinstance(rule, _NUMPY_RULES) and setting.rule != NO_RULE:
            return f"has no NumPy version with the rule {setting.rule.name}"
        if setting.is_bounded or setting.G != "B" or isinstance(setting.gamma, str):
            return "has no NumPy version with bounds, a G, or adaptive or conjugate momentum"
        if setting.l1:
            return "has no NumPy version with l1"
    return None


def conflict_with_inequalities(
    setting: Setting, catalogue: Catalogue, weights: Mapping[str, Any], *, are_all: bool
) -> str | None:
    """The reason why the setting cannot run on a system with inequalities, or None.

    `are_all` says that every row is an inequality.
    """
    name = setting.method.name
    if method := catalogue.method(name):
        rule = catalogue.rule(setting.rule, weights)
        reason = _obstacle(method, setting, rule=rule, inequalities=True)
        return reason or (setting.implementation and "has no NumPy version for inequalities")
    if name not in catalogue.solvers or setting.damp:
        return "takes no inequalities" + " with damp" * bool(setting.damp)
    is_told = "inequalities" in free_parameters(catalogue.solvers[name].solver(setting.method))
    return (
        None if are_all or is_told else "has no parameter inequalities, to be told which they are"
    )


def conflict_with_kernel(
    setting: Setting, catalogue: Catalogue, weights: Mapping[str, Any]
) -> str | None:
    """The reason why the setting cannot run on a `Kernel`, or None."""
    name = setting.method.name
    if method := catalogue.method(name):
        rule = catalogue.rule(setting.rule, weights)
        reason = _obstacle(method, setting, rule=rule, is_operator=True, is_kernel=True)
        return reason or (setting.implementation and "has no NumPy version for a Kernel")
    baseline = catalogue.baseline(name)
    return (
        "needs all entries of A, which a Kernel does not hold"
        if baseline and baseline.factors
        else None
    )


def _obstacle(method: Method, setting: Setting, **facts: Any) -> str | None:
    """The reason that `solve` would give for refusing the setting."""
    asked = Combination(
        method,
        gamma=setting.momentum,
        omega=setting.omega or 1.0,
        G=None if setting.G == "B" else setting.G if setting.G in METRICS else OWN_G,
        block_size=setting.block_size,
        bounds=setting.is_bounded,
        damp=bool(setting.damp),
        l1=bool(setting.l1),
        **facts,
    )
    return found.reason if (found := obstacle(asked)) else None


def _damping_conflict(setting: Setting, catalogue: Catalogue) -> str | None:
    name = setting.method.name
    if name in catalogue.solvers:
        is_free = "damp" in free_parameters(catalogue.solvers[name].solver(setting.method))
        return None if is_free else "has no parameter damp for the grid to set"
    built_in = catalogue.method(name) or catalogue.baseline(name)
    if not (built_in and built_in.takes_damp) or setting.implementation:
        return "takes no damp" + " in NumPy" * bool(setting.implementation)
    return None


def misfit(
    setting: Setting, catalogue: Catalogue, shape: tuple[int, int], is_complex: bool
) -> str | None:
    """The reason why the setting does not suit the matrix's shape or number type, or None."""
    name = setting.method.name
    method, baseline = catalogue.method(name), catalogue.baseline(name)
    if baseline and baseline.needs_square and shape[0] != shape[1]:
        return "needs a square matrix"
    if method is None:
        return None
    if is_complex and setting.implementation:
        return "has no NumPy version for a complex system"
    if reason := _obstacle(method, setting, is_complex=is_complex, is_wide=shape[0] < shape[1]):
        return reason
    if setting.G == "sketch" and not can_sketch(shape):
        return "has no use for G=sketch unless one side of A is many times the other"
    if setting.block_size and setting.block_size > shape[0]:
        return f"cannot have block_size={setting.block_size} with {shape[0]} rows"
    for axis, value in setting.rule.arguments:
        if axis in ("tau", "tau1", "tau2") and isinstance(value, int):
            q = method.sketch_count(shape, setting.block_size)
            if value > q:
                return f"cannot have {axis}={value} with {q} sketches"
    return None
