"""What the pipeline asks about a matrix, and about the iterates of solvers that are not ours."""

import math
from typing import Any

import numpy as np
from numba.core.registry import cpu_target

from solvers._checks import numeric_array
from solvers._methods import direct
from solvers._methods.blocks import DEFAULT_BLOCK_SIZE
from solvers._methods.engine import COST_PER_SECOND
from solvers._methods.factors import options
from solvers._methods.preconditioners import PRECONDITIONERS
from solvers._methods.table import METHODS
from solvers._problem.damping import Penalty, Stacked
from solvers._problem.matrix import Matrix, two_dimensional
from solvers._problem.settings import Settings, entropy_of
from solvers._problem.system import System
from solvers._problem.work import dense_lu_work, krylov_step_work, qr_work, sparse_lu_work
from solvers._result import Status
from solvers._run.clock import wall_time
from solvers._run.damped import DampedCriteria
from solvers._run.goal import Goal
from solvers._run.monitors import criteria_for
from solvers._run.stage import Stage
from solvers._types import Floats

__all__ = [
    "DEFAULT_BLOCK_SIZE",
    "OutsideCriteria",
    "can_sketch",
    "checked_system",
    "dense_lu_work",
    "is_factored",
    "krylov_step_work",
    "named_diagonal",
    "needs_definite",
    "prepare_numba",
    "qr_work",
    "seconds_to_factor",
    "sparse_lu_work",
    "wall_time",
]


class OutsideCriteria:
    """The stopping criteria of `solve`, as for a method that may find a least-squares solution."""

    def __init__(
        self, A: Any, b: Any, x0: Any, rtol: float, atol: float, damp: float, *, counts_steps: bool
    ) -> None:
        system = System(A, b, x0, None)
        self._A, self._kind = system.A, complex if system.paired else float
        self._goal = Goal(system.right_sides[0], rtol, atol, counts_steps)
        if damp:
            self._A = Stacked(system.A, damp)
            penalty = Penalty(self._A, system.starts[0], None, rtol, atol)
            self._goal = Goal(penalty.right_side(self._goal.b), 0, 0, counts_steps, penalty)
        stage = Stage(self._A, METHODS["cg_ls"], Settings(entropy_of(0), memory=0))
        with np.errstate(all="ignore"):
            self._criteria = criteria_for(stage, self._goal, *self._at(x0), lambda: False)

    def is_damped_optimum(self, x: Any) -> bool:
        return isinstance(self._criteria, DampedCriteria) and self._criteria.is_met(*self._at(x))

    def status(self, k: int, x: Any, *, is_last: bool) -> Status | None:
        assess = self._criteria.assess_last if is_last else self._criteria.assess
        with np.errstate(all="ignore"):
            return assess(k, *self._at(x)).status

    def _at(self, x: Any) -> tuple[Floats, Floats]:
        real = np.array(x if self._kind is complex else np.real(x), self._kind).view(float)
        return real, self._A.times(real) - self._goal.b


def checked_system(A: Any, b: Any) -> tuple[Any, Any]:
    """A as an array or CSR array, and b as a vector or None, of finite float64 or complex128."""
    A = two_dimensional("A", A)
    System(A, np.zeros(A.shape[0]) if b is None else b, None, None).A.check_entries()
    if b is not None and np.size(b) != A.shape[0]:
        raise ValueError(f"b has shape {np.shape(b)}: give a single right-hand side")

    def doubles(array: Any) -> Any:
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)

    return doubles(A), None if b is None else doubles(numeric_array("b", b).ravel())


def prepare_numba() -> None:
    """Load the parts of Numba that the first call of any kernel would wait half a second for."""
    cpu_target.target_context.refresh()


def is_factored(G: str) -> bool:
    return G in PRECONDITIONERS and PRECONDITIONERS[G].factorisations is not None


def needs_definite(G: str) -> bool:
    return G in PRECONDITIONERS and PRECONDITIONERS[G].of_definite is not None


def can_sketch(shape: tuple[int, int]) -> bool:
    return bool(options.sketch_sizes(shape))


def named_diagonal(G: str, A: Any, *, definite: bool) -> Floats | None:
    """None for a factored G, under which the nearest solution is the Euclidean one."""
    diagonal = PRECONDITIONERS[G].diagonal
    real = abs(A) if np.iscomplexobj(A) else A
    return diagonal(Matrix(two_dimensional("A", real)), definite) if diagonal else None


def seconds_to_factor(A: Any, how: str, damp: float | None = None) -> float:
    """A forecast for "direct", "sparse", "dense" or a factored G. ∞ beyond the default memory."""
    system = System(A, np.zeros(A.shape[0]), None, None)
    matrix, settings = system.A, Settings(entropy_of(0), paired=system.paired)
    matrix = METHODS["direct"]._damped(matrix, damp, settings) if damp else matrix
    if how in PRECONDITIONERS:
        factorisations = PRECONDITIONERS[how].factorisations
        found = factorisations(matrix, settings) if factorisations else []
    elif how == "direct":
        found = direct.candidates(matrix, settings)
    elif how == "sparse" and matrix.sparse:
        found = options.lu_options(matrix, settings)[:1]
    else:
        found = options.lu_options(matrix, settings)[-1:] or [options.qr_option(matrix, settings)]
    # A cost above a second is worth the sharper estimates.
    cheap = min((option.cost(COST_PER_SECOND) for option in found), default=math.inf)
    if cheap > COST_PER_SECOND:
        cheap = min(cheap, *(option.cost(min(cheap, 1e18)) for option in found))
    return cheap / COST_PER_SECOND
