"""What a solve returns, and what a callback sees."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from solvers._rules import Rule
from solvers._types import Floats, Gamma


class Status(StrEnum):
    """Why a run ended, from the best outcome to the worst."""

    CONVERGED = "converged"
    """The residual, recomputed from A and b, is at most max(rtol·‖b‖, atol)."""
    ACCURATE = "accurate"
    """‖x − x*‖ ≤ error_tol·‖x0 − x*‖, for the first time, with the x* that was passed."""
    PRECISION_FLOOR = "precision_floor"
    """The residual is as small as rounding allows, and the tolerance is smaller still."""
    LEAST_SQUARES = "least_squares"
    """x minimises the residual of a system that has no solution, or within the bounds, or the
    damped objective."""
    OUTLIERS_REJECTED = "outliers_rejected"
    """Under the `Quantile` rule, x meets the tolerance on all but some far-off equations."""
    SWEPT = "swept"
    """The run has made the number of sweeps that was asked for."""
    STOPPED = "stopped"
    TIME_LIMIT = "time_limit"
    MAXITER = "maxiter"
    INCONSISTENT = "inconsistent"
    """The system has no solution, and this method does not find a least-squares one."""
    DIVERGED = "diverged"

    @property
    def solved(self) -> bool:
        """Whether x is an answer, as good as was asked for or as the system and float64 allow."""
        return self in _ANSWERS


_ANSWERS = (
    Status.CONVERGED,
    Status.ACCURATE,
    Status.PRECISION_FLOOR,
    Status.LEAST_SQUARES,
    Status.OUTLIERS_REJECTED,
    Status.SWEPT,
)


@dataclass(frozen=True, eq=False)
class Trace:
    """A run at evenly spaced checkpoints, and at its end. What was not asked for is NaN."""

    iteration: NDArray[Any]
    time: Floats
    """CPU seconds, without set-up, compilation, callbacks and the trace's own metrics. The time
    of a method's residual checks is spread evenly over its steps."""
    residual: Floats
    relative_error: Floats
    """‖x − x*‖ / ‖x0 − x*‖, in the G-norm if G was passed, and else in the B-norm."""
    loss: Floats
    """f(x), the expected loss under the rule."""
    cesaro_residual: Floats
    cesaro_error: Floats
    cesaro_loss: Floats
    euclidean_error: Floats = field(default_factory=lambda: np.empty(0))
    """‖x − x*‖ / ‖x0 − x*‖ in the Euclidean norm, by which methods can be compared."""
    work: Floats = field(default_factory=lambda: np.empty(0))
    """As `Result.work`, interpolated between residual checks."""


class AttemptReport(NamedTuple):
    """One thing that a solve tried."""

    method: str
    preconditioner: str | None
    iterations: int
    ending: str
    """The status that it ended with or, if the solve went on, why it was left."""


@dataclass(frozen=True, eq=False)
class Result:
    x: NDArray[Any] = field(repr=False)
    status: Status
    iterations: int
    residual: float
    """‖Ax − b‖, recomputed from A and b."""
    method: str
    """The method that ran last. With `rule`, `gamma` and `omega`, it is what "auto" chose."""
    rule: Rule | None
    gamma: Gamma
    omega: float
    setup_time: float
    solve_time: float
    trace: Trace | None = field(default=None, repr=False)
    x_average: NDArray[Any] | None = field(default=None, repr=False)
    """The Cesàro average of x_0, …, x_{k−1}, if it was asked for."""
    columns: tuple["Result", ...] = field(default=(), repr=False)
    """With several right-hand sides, the result of each."""
    preconditioner: str | None = None
    """The named G that ran or, for "direct", the factorisation, such as lu or qr."""
    condition: float | None = None
    """An estimate of σ_max / σ_min⁺ of A, if a factorisation or a sketch gave one."""
    error_estimate: float | None = None
    """Likewise of ‖x − x*‖ / ‖x‖, with what the rounding of A and b leaves open. A damped
    iteration gives a bound."""
    work: float = math.nan
    """The multiply-adds of set-up, steps and residuals, counted by formula and not by a clock."""
    attempts: tuple[AttemptReport, ...] = field(default=(), repr=False)
    """What was tried, in order: each `method`, `preconditioner`, `iterations` and `ending`.
    With several right-hand sides, those of the one whose status this result has."""

    @property
    def solved(self) -> bool:
        """As `Status.solved`."""
        return self.status.solved

    def __iter__(self) -> NoReturn:
        raise TypeError(
            "solve returns a Result, which does not unpack as SciPy's (x, info) does: "
            "write result = solve(A, b), and read result.x, result.solved and result.status"
        )

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


class Progress:
    """The state of a run, for a callback."""

    def __init__(
        self, iteration: int, x: NDArray[Any], target: float, residual: Callable[[], float]
    ) -> None:
        self.iteration = iteration
        self.x = x
        self.target = target
        self._residual = residual

    @cached_property
    def residual(self) -> float:
        """‖Ax − b‖. Between the solver's own checks, reading it costs a product with A."""
        return self._residual()
