"""Which method a call names, and whether it supports the call's options."""

from collections.abc import Callable
from functools import partial
from typing import Any

from solvers._checks import unknown_name
from solvers._methods import recipes
from solvers._methods.table import METHODS, Method
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._rules import Capped, Greedy, MaxDistance, Quantile, Uniform, check_fits


def find_method(method: Any) -> Method:
    if isinstance(method, recipes.Sketches):
        recipe = partial(recipes.from_user, method)
        return Method(name="sketches", _recipe=recipe, takes_adaptive=method.B is None)
    if not isinstance(method, str):
        raise TypeError(f"method is {method!r}: pass a name such as 'kaczmarz', or Sketches(S, B)")
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    return METHODS[method]


def check_support(method: Method, A: Matrix, settings: Settings) -> None:
    def require(asked: object, option: str, supports: Callable[[Method], bool]) -> None:
        if asked and not supports(method):
            others = [name for name, other in METHODS.items() if supports(other) and name != "auto"]
            raise ValueError(
                f"method {method.name!r} does not support {option}: use {', '.join(others)}"
            )

    rule, gamma, omega = settings.rule, settings.gamma, settings.omega
    has_G = settings.G or settings.preconditioner
    adaptive = gamma == "adaptive"
    if method.name in ("steepest", "cg") and isinstance(
        rule, Uniform | Greedy | MaxDistance | Capped
    ):
        check_fits(rule, 1)  # With one sketch, the paper's rules all take it.
    elif rule:
        require(True, f"rule={rule}", lambda other: other.accepts(rule))
    if A.is_operator and not method.takes_operator:
        raise ValueError(
            f"method {method.name!r} reads rows or entries of A, and a LinearOperator gives only "
            "products: pass a matrix, or use auto, cg, cg_ls or steepest without a rule or bounds"
        )
    require(A.damp, "damp", lambda other: other.takes_damp)
    if A.damp and has_G and not method._stacks:
        raise ValueError(
            f"with method {method.name!r}, G would change the norm that damp penalises: "
            'leave G at None, or use method="cg_ls"'
        )
    if A.damp and isinstance(rule, Quantile):
        raise ValueError("with damp every equation can be met, so Quantile finds no outliers")
    require(adaptive, "gamma='adaptive'", lambda other: other.takes_adaptive)
    require(gamma, f"gamma={gamma}", lambda other: other.takes_gamma)
    require(omega != 1, f"omega={omega}", lambda other: other.takes_omega)
    require(has_G, "G", lambda other: other.takes_G)
    require(settings.block_size, "block_size", lambda other: other.takes_blocks)
    require(settings.blocks is not None, "blocks", lambda other: other.takes_blocks)
    require(settings.bounds, "bounds", lambda other: other.takes_bounds)
    require(settings.paired, "a complex system", lambda other: other.takes_complex)
    if adaptive and (omega != 1 or has_G):
        raise ValueError(
            "gamma='adaptive' sets the step length itself, in the method's own metric: "
            "leave omega at 1 and G at None"
        )
    if settings.bounds and (gamma or has_G):
        raise ValueError("bounds supports neither momentum nor G: leave gamma at 0 and G at None")
    if settings.blocks is not None and settings.block_size:
        raise ValueError(f"block_size is {settings.block_size}, and blocks is given: pass only one")
    if method.needs_positive_definite and (fault := A.positive_definite_fault):
        if settings.paired and not A.is_operator:
            fault = "A is not Hermitian with a positive diagonal"
        raise ValueError(
            f"{fault}, but method {method.name!r} needs a symmetric positive definite matrix: "
            'use method="kaczmarz" or "auto"'
        )
