"""The entry points: `solve`, and `Solver` for many solves with one matrix."""

import threading
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Literal, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from solvers._call.arguments import checked_choices, checked_request
from solvers._call.lazy import set_up
from solvers._checks import check_integer, checked_seed
from solvers._deadline import in_force
from solvers._labels import Labels
from solvers._methods.sampled.recipes import Sketches
from solvers._momentum import Gamma
from solvers._problem.settings import DEFAULT_MEMORY
from solvers._result import Plan, Progress, Result
from solvers._rules import Rule
from solvers._run.watching.stopwatch import Stopwatch

_MANY_SIDES = 100
"""When "auto" weighs the cost of a `Solver`'s set-up, it expects this many solves to share it."""
_Arguments = ParamSpec("_Arguments")
_SCIPY_HABITS = {
    "tol": "pass rtol for a tolerance relative to ‖b‖, or atol for an absolute one",
    "btol": "pass rtol",
    "iter_lim": "pass maxiter",
}


def _naming_remedies(function: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Result:
        for name in _SCIPY_HABITS.keys() & keywords.keys():
            raise TypeError(f"solve has no argument {name!r}: {_SCIPY_HABITS[name]}")
        return function(*arguments, **keywords)

    return call


@_naming_remedies
def solve(
    A: Any,
    b: ArrayLike,
    *,
    method: str | Sketches = "auto",
    rule: Rule | None = None,
    gamma: Gamma = 0.0,
    omega: float = 1.0,
    G: Any = None,
    damp: float = 0.0,
    x0: ArrayLike | None = None,
    rtol: float = 1e-10,
    atol: float = 0.0,
    maxiter: int | None = None,
    sweeps: float | None = None,
    time_limit: float | None = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[Progress], object] | None = None,
    trace: bool | Literal["full"] = False,
    x_star: ArrayLike | None = None,
    error_tol: float | None = None,
    cesaro: bool = False,
    block_size: int | None = None,
    blocks: Sequence[ArrayLike] | None = None,
    bounds: Any = None,
    memory: float = DEFAULT_MEMORY,
    progress: bool = False,
    inequalities: bool | ArrayLike = False,
    l1: float = 0.0,
    gtol: float = 0.0,
    M: Any = None,
) -> Result:
    """Solve Ax = b, or fit it by least squares, and say how far to trust x.

    The randomized methods take steps x⁺ = x − ωαg + γ(x − x⁻) along the gradient g of a few
    equations. The default method, "auto", may factor A instead.

    Of all solutions, the iterates go to the one nearest to x0 in the G-norm. With `bounds`, that
    does not hold: if many x fit equally well, you get one of them, and which one depends on x0 and
    on the method. A small `damp`, such as 1e-6·‖A‖, gives the one nearest to x0.

    Args:
        A: An m × n array-like, memory map, SciPy sparse matrix, LinearOperator, `Kernel`, Dask
            array or DataFrame, h5py data set or Zarr array. No argument is modified.
        b: m numbers, or an m × k array of right-hand sides that share one set-up. A single
            column gives a flat x.
        method: A name in `solvers.registry.METHODS`, or `Sketches(S, B)`. "auto" iterates,
            sketches or factors, whichever it predicts to be the cheapest.
        rule: How a sketch is chosen, such as `Greedy(5)`. None chooses a good rule.
        gamma: The momentum γ ≥ 0, "adaptive" for the γ that minimises the error at each step, or
            "conjugate" for a search among the last moves, which `Conjugate` can tune.
        omega: The relaxation, 0 < ω < 2.
        G: A positive definite matrix, its diagonal, or a name in `registry.PRECONDITIONERS`, such
            as "jacobi", "sketch" or "amg". None is the method's own metric.
        damp: Minimise ‖Ax − b‖² + damp²‖x − x0‖² instead. `rtol` then applies to the gradient.
        x0: The start. The default is 0.
        rtol: The relative tolerance. The run has converged once ‖Ax − b‖ ≤ max(rtol·‖b‖, atol).
        atol: The absolute tolerance on ‖Ax − b‖.
        maxiter: The limit on the number of steps. With rtol = atol = 0, the exact number of steps.
        sweeps: Stop on purpose after this many passes over the rows, with the status "swept".
        time_limit: The limit in seconds by the wall clock, not counting compilation. From one
            second on, a call ends within 1.5 times the limit.
        seed: The seed of all random draws, or a NumPy `Generator` to draw one from. The same seed
            gives the same bits on the same machine.
        callback: Called with a `Progress` many times a second. A true return stops the run.
        trace: Record a `Trace`. "full" adds the expected loss f(x).
        x_star: The solution, for the trace's relative error and for `error_tol`.
        error_tol: Also stop at the first step with ‖x − x*‖ ≤ error_tol·‖x0 − x*‖. The time of this
            check is not counted. With rtol=0, no residual ends the run before that.
        cesaro: Also average the iterates, at a cost of O(n) a step.
        block_size: The number of rows in a block of a seeded partition. The default is 16.
        blocks: Your own sets of row indices, in place of the seeded partition.
        bounds: (lower, upper), each None, a number or n numbers; or SciPy's `Bounds`. x is then
            real. "auto" minimises the residual within them, and "kaczmarz" looks for a solution.
        memory: The limit in bytes for a cache, a derived matrix or a factorisation. At its peak a
            call takes at most twice that, beyond its inputs and a few dozen vectors.
        progress: Show the attempt, the residual and the time left, on the standard error.
        inequalities: Find an x with Ax ≤ b instead, and measure the residual as ‖(Ax − b)⁺‖. With
            a boolean for each row, the rows that are marked false stay equations. `rtol` is then
            relative to the residual of x = 0.
        l1: Find the solution that minimises l1·‖x‖₁ + ½‖x − x0‖², which is sparse for a large `l1`.
        gtol: Also end an iteration, as "least_squares", once ‖Aᵀr‖ ≤ gtol·‖A‖·‖r‖ for r = Ax − b.
            This is the test of LSQR's `atol`, for a noisy fit that need not be exact.
        M: A preconditioner as in SciPy: an operator, a matrix or a function that applies about the
            inverse of a square A. It is for "auto", "cg", "minres" and "bicgstab", in place of G.

    Returns:
        A `Result`. Its `status` says why the run ended, and `solved` whether x is an answer.
        Failing to converge raises no error. `attempts` lists what was tried.

    Raises:
        ValueError: An argument has a bad value, or the combination is not supported.
        TypeError: An argument has the wrong type.

    Warns:
        scipy.linalg.LinAlgWarning: x is an answer, but may be wrong. The warning says why.

    Reference:
        Morshed, Ahmad and Noor-E-Alam, Stochastic Steepest Descent Methods for Linear Systems:
        Greedy Sampling & Momentum, arXiv:2012.13087.
    """
    stopwatch = Stopwatch()
    choices = checked_choices(
        method,
        rule,
        gamma,
        omega,
        G,
        damp,
        seed,
        block_size,
        blocks,
        bounds,
        memory,
        inequalities,
        l1,
        M,
    )
    request = checked_request(
        rtol, atol, maxiter, sweeps, time_limit, callback, trace, error_tol, cesaro, progress, gtol
    )
    with in_force(request.options.deadline):
        setup = set_up(A, choices)
    (labels := Labels.of(A)).check_rows(b=b)
    labels.check_columns(bounds, x0=x0)
    return setup.solve(b, x0, x_star, request, stopwatch)._named(labels.names)


class Solver:
    """A solver for one matrix A and right-hand sides that arrive one by one.

    Whatever a solve sets up (a factorisation, a sketch, a preconditioner, cached rows) serves the
    later ones. The arguments are those of `solve`. A is not copied, so leave it unchanged.
    A pickled or copied solver has A and the arguments, and sets up again on its first solve.
    """

    def __init__(
        self,
        A: Any,
        *,
        method: str | Sketches = "auto",
        rule: Rule | None = None,
        gamma: Gamma = 0.0,
        omega: float = 1.0,
        G: Any = None,
        damp: float = 0.0,
        seed: int | np.random.Generator | None = None,
        block_size: int | None = None,
        blocks: Sequence[ArrayLike] | None = None,
        bounds: Any = None,
        memory: float = DEFAULT_MEMORY,
        inequalities: bool | ArrayLike = False,
        l1: float = 0.0,
        M: Any = None,
    ) -> None:
        way = method, rule, gamma, omega, G, damp, checked_seed(seed), block_size, blocks
        self.__setstate__((A, (*way, bounds, memory, inequalities, l1, M)))
        self._labels.check_columns(bounds)

    def __getstate__(self) -> tuple[Any, tuple[Any, ...]]:
        return self._given

    def __setstate__(self, given: tuple[Any, tuple[Any, ...]]) -> None:
        A, arguments = self._given = given
        self._setup = set_up(A, checked_choices(*arguments), expected_sides=_MANY_SIDES)
        self._labels, self._lock = Labels.of(A), threading.RLock()

    @_naming_remedies
    def solve(
        self,
        b: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float = 1e-10,
        atol: float = 0.0,
        maxiter: int | None = None,
        sweeps: float | None = None,
        time_limit: float | None = None,
        callback: Callable[[Progress], object] | None = None,
        trace: bool | Literal["full"] = False,
        x_star: ArrayLike | None = None,
        error_tol: float | None = None,
        cesaro: bool = False,
        progress: bool = False,
        gtol: float = 0.0,
    ) -> Result:
        """Solve Ax = b for this solver's A, and return a `Result`.

        The arguments are those of `solvers.solve`. The first call does the set-up, which later
        calls reuse. Calls from several threads take turns, and `time_limit` starts with the turn.
        """
        with self._lock:
            stopwatch = Stopwatch()
            request = checked_request(
                rtol,
                atol,
                maxiter,
                sweeps,
                time_limit,
                callback,
                trace,
                error_tol,
                cesaro,
                progress,
                gtol,
            )
            self._labels.check_rows(b=b)
            self._labels.check_columns(x0=x0)
            return self._setup.solve(b, x0, x_star, request, stopwatch)._named(self._labels.names)

    def explain(self, solves: int = _MANY_SIDES) -> Plan:
        """The attempts that a solve would make, in order, with their predicted time and memory.

        Nothing is factored, but a sparse A is ordered to count its fill. Each entry has a `method`,
        a `preconditioner`, `seconds`, `memory` in bytes, and `only_if`.

        Args:
            solves: How many right-hand sides share the set-up. A `Solver` plans for 100, and so
                factors sooner. With 1, this is the plan of `solvers.solve`.
        """
        with self._lock:
            return self._setup.explain(check_integer("solves", solves, least=1))
