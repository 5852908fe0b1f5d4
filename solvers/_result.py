"""What a solve returns, and what a callback sees."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from solvers._momentum import Gamma
from solvers._printing import as_html, as_text
from solvers._rules import Rule
from solvers._types import Floats


class Status(StrEnum):
    """Why a run ended, from the best outcome to the worst."""

    CONVERGED = "converged"
    """The residual, recomputed from A and b, is at most max(rtol·‖b‖, atol)."""
    ACCURATE = "accurate"
    """x is the first iterate with ‖x − x*‖ ≤ error_tol·‖x0 − x*‖, where x* is `x_star`."""
    PRECISION_FLOOR = "precision_floor"
    """The residual is as small as rounding allows, and the tolerance is smaller still."""
    LEAST_SQUARES = "least_squares"
    """x minimises the residual of a system that has no solution, or the residual within the
    `bounds`, or the damped objective."""
    OUTLIERS_REJECTED = "outliers_rejected"
    """Under the `Quantile` rule, x meets the tolerance on all but some far-off equations."""
    SWEPT = "swept"
    """The run has made the number of `sweeps` that was asked for."""
    STOPPED = "stopped"
    """The callback ended the run by returning a true value."""
    TIME_LIMIT = "time_limit"
    """The run reached `time_limit`, or its set-up was predicted to overrun it."""
    MAXITER = "maxiter"
    """The run is out of steps, or has no evidence for any other status."""
    INCONSISTENT = "inconsistent"
    """The system has no solution, and this method does not find a least-squares one."""
    DIVERGED = "diverged"
    """The iterates grew without limit, usually because the momentum γ is too large."""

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
    """The history of a run, at evenly spaced checkpoints and at its end.

    Each field is an array with an entry for each checkpoint. What was not asked for is NaN.
    """

    iteration: NDArray[Any]
    """The number of steps taken up to each checkpoint."""
    time: Floats
    """CPU seconds, without set-up, compilation, callbacks and the trace's own metrics. The time
    of a method's residual checks is spread evenly over its steps."""
    residual: Floats
    """The norm of the residual, ‖Ax − b‖."""
    relative_error: Floats
    """‖x − x*‖ / ‖x0 − x*‖, where x* is `x_star`. The norm is that of G if G was passed, and else
    the method's B-norm, or the Euclidean norm under "auto"."""
    loss: Floats
    """f(x), the expected loss under the rule. It needs `trace="full"`."""
    cesaro_residual: Floats
    """The `residual` of the Cesàro average of the iterates. It needs `cesaro=True`."""
    cesaro_error: Floats
    """The `relative_error` of the Cesàro average of the iterates."""
    cesaro_loss: Floats
    """The `loss` of the Cesàro average of the iterates."""
    euclidean_error: Floats = field(default_factory=lambda: np.empty(0))
    """‖x − x*‖ / ‖x0 − x*‖ in the Euclidean norm, by which methods can be compared."""
    work: Floats = field(default_factory=lambda: np.empty(0))
    """The multiply-adds so far, counted as in `Result.work` and interpolated between checks."""


class AttemptReport(NamedTuple):
    """A method that a solve tried, with its preconditioner, its steps and how it ended."""

    method: str
    preconditioner: str | None
    iterations: int
    ending: str
    """The status that the attempt ended with or, if the solve went on, why it was left."""


class PlannedAttempt(NamedTuple):
    """A method that a solve would try, with its preconditioner and its predicted needs."""

    method: str
    preconditioner: str | None
    seconds: float | None
    """The predicted time on one core. That of a plain iteration cannot be predicted, so this is
    the time that it may take before the next attempt has its turn, which may be infinite. It is
    None for a system that is solved by blocks."""
    memory: int | None
    """The predicted bytes at the peak, beyond A and vectors. None for a named iteration."""
    only_if: str | None
    """What an earlier attempt must have found for this one to run, beyond giving no answer."""


class Plan(tuple[PlannedAttempt, ...]):
    """The attempts that a solve would make until one gives an answer. It prints as a table."""

    __slots__ = ()

    def __repr__(self) -> str:
        lines = [f"{'method':<18}{'preconditioner':<16}{'seconds':>10}{'MB':>9}  only if"]
        for method, G, seconds, size, only_if in self:
            time = (
                "" if seconds is None else "to its end" if seconds == math.inf else f"{seconds:.3g}"
            )
            megabytes = "" if size is None else f"{size / 1e6:,.1f}"
            lines.append(
                f"{method:<18}{G or '':<16}{time:>10}{megabytes:>9}  {only_if or ''}".rstrip()
            )
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a solve: x, why the run ended, which method ran, and what it cost."""

    x: NDArray[Any]
    """The solution, with a column for each right-hand side if there are several. Check `solved`
    before you use it."""
    status: Status
    """Why the run ended. With several right-hand sides, the worst of their statuses."""
    iterations: int
    """The number of steps, summed over all attempts and right-hand sides."""
    residual: float
    """‖Ax − b‖, recomputed from A and b."""
    method: str
    """The method that produced x. With `rule`, `gamma` and `omega`, it shows what "auto" chose."""
    rule: Rule | None
    """The rule that chose the sketches, or None if the method has no rule."""
    gamma: Gamma
    """The momentum that the method ran with: γ, "adaptive", or a `Conjugate` with its steps."""
    omega: float
    """The relaxation ω that the method ran with."""
    setup_time: float
    """The CPU seconds before the first step, without compilation. A solve on the chunks of a Dask
    array is timed by the wall clock."""
    solve_time: float
    """The seconds from the first step on, by the same clock as `setup_time`."""
    trace: Trace | None = None
    """The history of the run, if `trace` was asked for. With several right-hand sides, each of the
    `columns` has its own, and this field is None."""
    x_average: NDArray[Any] | None = None
    """The Cesàro average of the iterates x_0, …, x_{k−1}, if `cesaro` was asked for."""
    columns: tuple["Result", ...] = ()
    """With several right-hand sides, the result of each."""
    preconditioner: str | None = None
    """The named G that ran or, for "direct", the factorisation, such as lu or qr."""
    condition: float | None = None
    """An estimate of σ_max / σ_min⁺ of A, if a factorisation or a sketch gave one."""
    error_estimate: float | None = None
    """An estimate of ‖x − x*‖ / ‖x‖, if a factorisation or a sketch gave one. It includes the error
    that the rounding of A and b leaves open. A damped iteration gives an upper bound."""
    work: float = math.nan
    """The multiply-adds of set-up, steps and residuals, counted by formula and not by a clock."""
    attempts: tuple[AttemptReport, ...] = ()
    """The attempts in order, each with its `method`, `preconditioner`, `iterations` and `ending`.
    With several right-hand sides, they are the attempts for the one whose status this result
    has."""
    names: tuple[Any, ...] = ()
    """If A was a DataFrame, the names of its columns, which `to_pandas` puts beside x."""

    __repr__, _repr_html_ = as_text, as_html

    def to_pandas(self) -> Any:
        """x as a Series with the `names` as its index, or with several columns a DataFrame."""
        import pandas as pd  # Late, as few callers need it.

        index = pd.Index(self.names) if self.names else None
        return (
            pd.Series(self.x, index, name="x") if self.x.ndim == 1 else pd.DataFrame(self.x, index)
        )

    def _named(self, names: tuple[Any, ...]) -> Self:
        if not names:
            return self
        return replace(self, names=names, columns=tuple(one._named(names) for one in self.columns))

    @property
    def solved(self) -> bool:
        """Whether x is an answer, as good as was asked for or as the system and float64 allow."""
        return self.status.solved

    def __iter__(self) -> NoReturn:
        raise TypeError(
            "solve returns a Result, which does not unpack as SciPy's (x, info) does: "
            "write result = solve(A, b), and read result.x, result.solved and result.status"
        )

    @property
    def converged(self) -> bool:
        """Whether the status is `converged`, so that the residual meets the tolerance."""
        return self.status is Status.CONVERGED


class Progress:
    """The state of a run, which `solve` passes to its `callback`."""

    def __init__(
        self, iteration: int, x: NDArray[Any], target: float, residual: Callable[[], float]
    ) -> None:
        self.iteration = iteration
        """The number of steps taken so far."""
        self.x = x
        """A copy of the current iterate."""
        self.target = target
        """The value of ‖Ax − b‖ at which the run has converged."""
        self._residual = residual

    @cached_property
    def residual(self) -> float:
        """‖Ax − b‖. Between the solver's own checks, reading it costs a product with A."""
        return self._residual()
