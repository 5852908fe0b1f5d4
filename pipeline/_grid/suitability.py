"""Why a setting cannot run on a matrix. Such settings are left out of a sweep, with a note."""

from collections.abc import Mapping
from typing import Any

from pipeline._grid.catalogue import BASELINES, Catalogue
from pipeline._grid.setting import Setting
from solvers.registry import METHODS


def needs_positive_definite(method: str) -> bool:
    return (
        METHODS[method].needs_positive_definite
        if method in METHODS
        else BASELINES.get(method, False)
    )


def conflict(setting: Setting, catalogue: Catalogue, weights: Mapping[str, Any]) -> str | None:
    """A reason that holds whatever the matrix. Raises for a rule or solver that cannot be built."""
    name = setting.method.name
    if name in catalogue.solvers:
        catalogue.solvers[name].solver(setting.method)
    method, rule = METHODS.get(name), catalogue.rule(setting.rule, weights)
    if setting.is_bounded and not (method and method.takes_bounds):
        return "takes no bounds"
    if method and rule is not None and not method.accepts(rule):
        return f"does not take the rule {setting.rule.name}"
    if method and setting.gamma == "adaptive":
        if not method.takes_adaptive:
            return "takes no adaptive momentum"
        if setting.omega != 1 or setting.G != "B":
            return "takes adaptive momentum only with omega=1 and G=B"
    if setting.is_bounded and (setting.gamma or setting.G != "B"):
        return "takes bounds only with gamma=0 and G=B"
    return None


def misfit(setting: Setting, shape: tuple[int, int], is_complex: bool) -> str | None:
    """A reason that lies in the size or the type of the matrix."""
    name = setting.method.name
    if name not in METHODS:
        return None
    if is_complex and (not METHODS[name].takes_complex or setting.G != "B" or setting.is_bounded):
        return "cannot solve a complex system" + " with G or bounds" * METHODS[name].takes_complex
    if setting.block_size and setting.block_size > shape[0]:
        return f"cannot have block_size={setting.block_size} with {shape[0]} rows"
    for axis, value in setting.rule.arguments:
        if axis in ("tau", "tau1", "tau2") and isinstance(value, int):
            q = METHODS[name].sketch_count(shape, setting.block_size)
            if value > q:
                return f"cannot have {axis}={value} with {q} sketches"
    return None
