"""What the report needs to know of a built-in method, from the registry and SciPy's table."""

from dataclasses import dataclass
from functools import cache

from pipeline._axes import AXES
from pipeline._baselines import BASELINES

EUCLIDEAN = "2-norm"


@dataclass(frozen=True)
class Traits:
    """What the report knows of a method. The defaults describe a user's solver."""

    norm: str = EUCLIDEAN
    """The norm in which the method's relative error is measured, unless it is given a G."""
    factors_A: bool = False
    is_compiled: bool = False
    """Whether the method's steps run in a compiled loop, not as Python around a few large calls."""


@cache
def traits_of(name: str) -> Traits:
    if baseline := BASELINES.get(name):
        norm = "A-norm" if baseline.needs_positive_definite else EUCLIDEAN
        return Traits(norm, factors_A=baseline.factors is not None)
    from solvers.registry import METHODS  # Late, as it needs Numba.

    if (method := METHODS.get(name)) is None:
        return Traits()
    norm = "AᵀA-norm" if method._stacks and not method._factors else EUCLIDEAN
    return Traits(
        "A-norm" if method.needs_positive_definite else norm, method._factors, method._is_compiled
    )


def takes_axis(name: str, axis: str) -> bool:
    """Whether a method of this name is known to take an axis of the methods, such as gamma."""
    from solvers.registry import METHODS

    return getattr(METHODS.get(name), AXES[axis].taken_if, False)


@cache
def defines_no_norm(G: str) -> bool:
    """Whether this is a G that is known only by its inverse, as a multigrid cycle is."""
    from solvers._inspection import is_approximation

    return is_approximation(G)
