"""What a run is to reach, and the outcome of a check on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers._problem.damping import Penalty
from solvers._problem.matrix import norm
from solvers._result import Status
from solvers._types import Floats

NEAR_FLOOR = 50
"""Momentum and long rows keep a residual up to this many times above its own rounding error."""

Rows = slice | np.ndarray
ALL_ROWS = slice(None)


@dataclass(frozen=True)
class Goal:
    b: Floats
    rtol: float
    atol: float
    counts_steps: bool
    """With `sweeps`, or `maxiter` and no tolerance, a run never ends for lack of progress."""
    penalty: Penalty | None = None
    """If the system is a form of a damped problem, which then has the tolerances."""

    def target(self, rows: Rows = ALL_ROWS) -> float:
        return max(self.rtol * self.size(rows), self.atol)

    def size(self, rows: Rows) -> float:
        return self._size if rows is ALL_ROWS else norm(self.b[rows])

    @cached_property
    def _size(self) -> float:
        return norm(self.b)


class Assessment(NamedTuple):
    """The outcome of a check: a status that ends the stage, or else how far it has come."""

    status: Status | None
    residual: float = math.nan
    remaining: float = 1.0
    """The factor by which the residual must yet fall before the status can change."""
    achieved: float = 1.0
    """The factor by which it has fallen so far."""
    least_residual: Floats | None = None
    """With `inconsistent`, a part of every residual that no x can remove."""
