"""Tests of an answer that an iteration has found, for which its residual is not enough."""

import math

import numpy as np

from solvers._kernels.loop import Thresholds
from solvers._methods.catalogue.table import METHODS
from solvers._methods.engine import Origin, no_snapshots
from solvers._methods.factors.inverse import probe
from solvers._methods.preconditioners.named import approximation, jacobi
from solvers._plan.resources import Iterative
from solvers._problem.kernel_matrix import KernelMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.problem import Point, Side
from solvers._problem.settings import Entropy, Settings
from solvers._run.certificate import Clock, null_part
from solvers._run.criteria.criterion import Iterate
from solvers._run.criteria.growth import SIMILAR
from solvers._run.run import Run
from solvers._types import Floats

_DOMINANCE_MARGIN = 1e-8
"""A row counts as strictly dominant if it is so by a margin of this share of its diagonal."""
_PROBE_BATCH = 16
"""The steps between two checks of the true residual and the clock."""
_PROBE_LEFT = 1e-3
"""A probe counts as solved once its norm is below this. A random vector has so small a part along a
null vector once in a thousand times."""
_PROBE_PATIENCE, _SOLVE_PATIENCE = 10, 3
"""How many times harder a random right side may be than the caller's: for CG, and for the iteration
that has solved the caller's."""
_OVERWHELMED = 1e-11
"""A row of this share of the longest moves a cosine by little more than rounding does."""


def _is_strictly_dominant(A: Matrix) -> bool:
    return bool((A.absolute_row_sums() < (2 - _DOMINANCE_MARGIN) * np.abs(A.diagonal)).all())


def _move_to(
    means: Iterative, residual: Floats, level: float, steps: int, out_of_time: Clock
) -> tuple[Floats, bool]:
    """The change of x by which an iteration lowers a residual, and whether it reaches `level`."""
    A, engine, first, k = means.A, means.preparation.start(), residual, 0
    move = np.zeros(A.shape[1])
    snapshots = no_snapshots(move.size, average=False)
    while (size := norm(residual)) > level and k < steps and not out_of_time():
        low = engine.restart(Origin(move, residual, 1.0)) * (level / 2 / size) ** 2
        thresholds = Thresholds(low, math.inf, 0, 1, np.zeros(2))
        k += engine.advance(thresholds, snapshots, 0, _PROBE_BATCH)[0]
        move = move + engine.correction()
        residual = A.times(move) + first
    return move, size <= level


def shortest_like(means: Iterative, first: Iterate, now: Iterate, out_of_time: Clock) -> Floats:
    """An x that is no longer than it takes to reach about the present residual.

    MINRES and CG on the normal equations, without a G, lengthen x only as that lowers the residual.
    """
    A, unit = means.A, first.size
    plain = Iterative(A, METHODS["minres" if A.is_symmetric else "cg_ls"], Settings(Entropy(0)))
    as_dear = int(now.k * means.preparation.costs.step_cost / plain.preparation.costs.step_cost)
    steps = _PROBE_PATIENCE * (min(as_dear, A.shape[1]) + 100)
    move, _ = _move_to(plain, first.residual / unit, SIMILAR * now.size / unit, steps, out_of_time)
    return first.x + unit * move if np.isfinite(move).all() else first.x


def may_have_null_space(means: Iterative, run: Run, steps: int, affordable: float) -> bool:
    """Whether A may have a null space, as far as a limited test can tell.

    With a null space, scaled and coordinate steps end at a solution that is not the nearest.
    Without one, CG takes a random vector to 0 in about as many `steps` as the solve took. CG may
    take at most `affordable` steps.
    """
    A, definite = means.A, means.method.needs_positive_definite
    out_of_time = run.call.options.out_of_time
    if isinstance(A, KernelMatrix):  # A test would take thousands of its dear products.
        return not A.shift.all()
    if A.shape[0] == A.shape[1] and A.sparse and (null := A.graph.null_space):
        return null.dimension > 0
    if definite and not A.is_operator and _is_strictly_dominant(A):
        return False
    if means.method.needs_square or approximation(means.settings.preconditioner):
        # A singular A cannot reach a random right side.
        random, most = -1 - probe(A.shape[0], 2), _SOLVE_PATIENCE * (steps + 10)
        return not _move_to(means, random, _PROBE_LEFT, most, out_of_time)[1]
    diagonal = jacobi(A, definite)
    roots, n = np.sqrt(diagonal), diagonal.size
    # Adding 1 ensures that a null vector of one sign, such as a Laplacian's, is never missed.
    start = (probe(n) + 1) / roots
    most = int(min(_PROBE_PATIENCE * (run.k + n + 10), affordable + 1))
    v = null_part(A, start, _PROBE_LEFT, most, out_of_time, normal=not definite, diagonal=diagonal)
    return v is None or norm(roots * v) > _PROBE_LEFT


def has_overwhelming_rows(A: Matrix) -> bool:
    """Whether most rows are lost in the rounding of the longest, so that no cosine shows them."""
    squares = A.row_squares
    is_lost = (squares > 0) & (squares < _OVERWHELMED**2 * squares.max())
    return bool(2 * np.count_nonzero(is_lost) > np.count_nonzero(squares))


def neglect(side: Side, point: Point) -> float:
    """How many times the tolerance the residual would be, if all rows had the same length."""
    if not (side.b_size and side.target):
        return 0.0
    scale = np.sqrt(reciprocal(side.problem.A.row_squares))
    allowed = side.target / side.b_size * norm(scale * side.b)
    return norm(scale * point.residuals.vectors[:, point.column]) / (allowed or math.inf)
