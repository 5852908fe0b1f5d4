"""Epochs: the steps of a method, counted in passes over the rows or the columns of A."""

import math
from typing import Any

KEY = "_epoch_"
"""The key that defines an epoch in a solver's entry: "rows", "columns" or a number of steps."""
_SIDES = ("rows", "columns")


def is_valid(stated: Any) -> bool:
    return stated in _SIDES or (type(stated) in (int, float) and 0 < stated < math.inf)


def steps_per_epoch(method: str, shape: tuple[int, ...], block_size: Any) -> float:
    """The steps in an epoch of a built-in method. NaN if the method has no fixed number."""
    from solvers.registry import METHODS  # Late, as it needs Numba.

    if method in METHODS:
        return METHODS[method]._steps_per_epoch((shape[0], shape[1]), block_size)
    return 1.0 if method.startswith("scipy_") else math.nan


def stated_steps_per_epoch(stated: Any, shape: tuple[int, ...], block_size: Any) -> float:
    """The steps in an epoch of a user's solver, from `KEY` in its entry. NaN if that is absent."""
    if stated in _SIDES:
        return shape[_SIDES.index(stated)] / (block_size or 1)
    return float(stated or math.nan)
