"""Krylov methods for a square A, with any G whose inverse can be applied: CG, MINRES and BiCGStab.

Their steps are a product with A and a few BLAS calls. Each is a generator that adds its steps to z,
yields the norm of its own residual, and returns if it breaks down.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, get_blas_funcs

from solvers._costs import SPARSE_ENTRY_COST
from solvers._methods.engine import CostModel, Origin, Preparation, PythonEngine, unchanged
from solvers._methods.factors.inverse import probe
from solvers._methods.preconditioners.approximations import Applied
from solvers._methods.preconditioners.named import approximation
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.graph import Components
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._problem.work import krylov_step_work
from solvers._types import EPSILON, Floats

_VECTOR_COST, _PYTHON_COST = 30, 1e5
"""The cost that goes with each product: vector operations per entry, and Python's overhead."""
_LEAST_COSINE = 0.7
"""BiCGStab lengthens a smoothing step whose cosine is below this (Sleijpen and van der Vorst)."""
_LOST_TOUCH = 1.5
"""A recurrence starts anew once the true residual differs from its own by this factor."""


class KrylovSystem(NamedTuple):
    times: Callable[[Floats], Floats]
    divide: Callable[[Floats], Floats]
    """Returns G⁻¹ times a vector. The result may be the argument itself, and not a copy."""
    kind: type
    """The type of the caller's unknowns. A complex vector interleaves real and imaginary parts."""


Steps = Callable[[KrylovSystem, Floats, Floats], Iterator[float]]
"""A Krylov method: a generator function of the system, z and b − Az. It overwrites both vectors."""


def _length(vector: Floats, scaled: Floats | None = None) -> float:
    """The Euclidean norm of the vector or, given `scaled` = G⁻¹ vector, its G⁻¹ norm."""
    return math.sqrt(max(float(vector @ (vector if scaled is None else scaled)), 0.0))


def conjugate_gradients(system: KrylovSystem, z: Floats, r: Floats) -> Iterator[float]:
    direction, before = np.zeros(r.size), math.inf
    while square := float(r @ (scaled := system.divide(r))):
        direction *= square / before
        direction += scaled
        image, before = system.times(direction), square
        if not (curvature := float(direction @ image)):
            return
        daxpy(direction, z, a=square / curvature)
        daxpy(image, r, a=-square / curvature)
        yield _length(r)


def minres(system: KrylovSystem, z: Floats, r: Floats) -> Iterator[float]:
    """Paige and Saunders' method. Its residual is in the norm of G⁻¹."""
    v, scaled = r, system.divide(r)
    size = beta = _length(v, scaled)
    earlier, move, last_move = (np.zeros(r.size) for _ in range(3))
    cosine, sine, above, far_above, beta_before = -1.0, 0.0, 0.0, 0.0, 1.0
    while beta:
        # A step of Lanczos, whose basis vector is scaled/β.
        basis = scaled / beta
        image = daxpy(earlier, system.times(basis), a=-beta / beta_before)
        alpha = float(basis @ image)
        earlier, v = v, daxpy(v, image, a=-alpha / beta)
        scaled = system.divide(v)
        beta_before, beta = beta, _length(v, scaled)
        # Apply the last rotation to the new column of the tridiagonal matrix, then find the next.
        upper, diagonal = cosine * above + sine * alpha, sine * above - cosine * alpha
        if (pivot := math.hypot(diagonal, beta)) <= EPSILON * math.hypot(alpha, upper):
            return
        daxpy(last_move, daxpy(move, basis, a=-upper), a=-far_above)
        basis /= pivot
        far_above, above, last_move, move = sine * beta, -cosine * beta, move, basis
        cosine, sine = diagonal / pivot, beta / pivot
        daxpy(move, z, a=cosine * size)
        size *= sine
        yield size


def bicgstab(system: KrylovSystem, z: Floats, r: Floats) -> Iterator[float]:
    """Van der Vorst's method, with G on the right and a random shadow vector, which suits any b."""

    def through(vector: Any) -> tuple[Any, Any]:
        scaled = system.divide(vector.view(float))
        return scaled.view(system.kind), system.times(scaled).view(system.kind)

    views: list[Any] = [vector.view(system.kind) for vector in (probe(r.size), z, r)]
    shadow, x, left = views
    add, direction, rho = get_blas_funcs("axpy", (x,)), left.copy(), np.vdot(shadow, left)
    while rho:
        move, image = through(direction)
        if not (slope := np.vdot(shadow, image)):
            return
        add(move, x, a=rho / slope)
        add(image, left, a=-rho / slope)
        move, smoothed = through(left)
        along, lengths = np.vdot(smoothed, left), (_length(smoothed.view(float)), _length(r))
        if not all(lengths):
            yield lengths[1]
            return
        cosine = max(abs(along) / lengths[0] / lengths[1], _LEAST_COSINE)
        omega = (along / abs(along) if along else 1) * cosine * lengths[1] / lengths[0]
        add(move, x, a=omega)
        add(smoothed, left, a=-omega)
        rho = np.vdot(shadow, left)
        add(image, direction, a=-omega)
        direction *= rho / slope / omega
        direction += left
        yield _length(r)


class KrylovEngine(PythonEngine):
    def __init__(self, steps: Steps, system: KrylovSystem, n: int, step_work: float) -> None:
        self._start, self._system, self._step_work = steps, system, step_work
        self._z, self.size = np.zeros(n), 0.0
        self._steps: Iterator[float] | None = None
        self._has_moved = False

    def restart(self, origin: Origin) -> float:
        r, self._z[:] = -origin.residual, 0
        size = _length(r)
        if self._start is minres:
            size = _length(r, self._system.divide(r))
        if not (self._steps and size / _LOST_TOUCH <= self.size <= size * _LOST_TOUCH):
            self._steps, self.size = self._start(self._system, self._z, r), size
            self._has_moved = False
        return self.size**2

    def step(self, low: float) -> bool:
        size = next(self._steps, None) if self._steps else None
        if size is None:
            if not self._has_moved:  # A restart would not help, so NaN ends the run.
                self._z[:] = math.nan
            self._steps = None
            return True
        self.size, self._has_moved = size, True
        return not low < size * size < math.inf

    def correction(self) -> Floats:
        return self._z.copy()

    def work(self, steps: int) -> float:
        return steps * self._step_work


def prepare(A: Matrix, settings: Settings, *, steps: Steps) -> Preparation:
    A.check_entries()
    named = approximation(settings.preconditioner)
    G = named.applied(A, settings) if named else _inverse(A, settings.G)
    null = A.graph.null_space if named and named.reads_graph else None
    null = null if null and null.dimension else None
    if null:
        G = G._replace(divide=_within_range(G.divide, null))
    rows, (n, _), products = A.fastest(settings.memory), A.shape, 1 + (steps is bicgstab)
    is_complex = settings.paired and (named is None or named.is_complex)
    system = KrylovSystem(rows.times, G.divide, complex if is_complex else float)
    cost = products * (rows.pass_cost + G.step_cost + _VECTOR_COST * n + _PYTHON_COST)
    work = products * (krylov_step_work(A, normal=False) + G.step_work)
    return Preparation(
        start=lambda: KrylovEngine(steps, system, n, work),
        costs=CostModel(step_cost=cost, sweep=4, drifts=True, is_erratic=steps is bicgstab),
        times_B=A.times if steps is conjugate_gradients else unchanged,
        setup_work=G.setup_work,
        null_space=null,
    )


def _inverse(A: Matrix, G: DefiniteMatrix | None) -> Applied:
    if G is None:
        return Applied(unchanged, 0.0, 0.0)
    if G.is_diagonal:
        inverse = G.divide_rows(np.ones((1, A.shape[1])))[0]
        return Applied(inverse.__mul__, A.shape[1] / SPARSE_ENTRY_COST, 0.0)
    return Applied(lambda v: np.ascontiguousarray(G.divide_rows(v[None])[0]), G.solve_work, 0.0)


def _within_range(
    divide: Callable[[Floats], Floats], null: Components
) -> Callable[[Floats], Floats]:
    """Wrap `divide` to avoid the null space, so that the limit is the solution nearest to x0."""

    def projected(vector: Floats) -> Floats:
        solved = divide(vector - null.part(vector))
        return solved - null.part(solved)

    return projected
