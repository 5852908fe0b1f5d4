"""Checks on an answer that "auto" got without a factorisation."""

import math

import numpy as np

from solvers._kernels.loop import Thresholds
from solvers._methods.engine import Origin, no_snapshots
from solvers._methods.factors.inverse import probe
from solvers._methods.preconditioners.named import approximation, jacobi
from solvers._plan.resources import Iterative
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.problem import Point, Side
from solvers._run.certificate import Clock, null_part
from solvers._run.run import Run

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
_ROW_SLACK = 1e4
"""With unit rows, a residual may be this many times the tolerance before it casts doubt."""


def _is_strictly_dominant(A: Matrix) -> bool:
    return bool((A.absolute_row_sums() < (2 - _DOMINANCE_MARGIN) * np.abs(A.diagonal)).all())


def _solves_probe(means: Iterative, steps: int, out_of_time: Clock) -> bool:
    """Whether the iteration solves for a random right side, which a singular A cannot reach."""
    A, engine = means.A, means.preparation.start()
    x, right_side = np.zeros(A.shape[0]), probe(A.shape[0], 2) + 1
    snapshots, k, residual = no_snapshots(x.size, average=False), 0, -right_side
    while (size := norm(residual)) > _PROBE_LEFT and k < steps and not out_of_time():
        low = engine.restart(Origin(x, residual, 1.0)) * (_PROBE_LEFT / 2 / size) ** 2
        thresholds = Thresholds(low, math.inf, 0, 1, np.zeros(2))
        k, _ = engine.advance(thresholds, snapshots, k, k + _PROBE_BATCH)
        x = x + engine.correction()
        residual = A.times(x) - right_side
    return size <= _PROBE_LEFT


def may_have_null_space(means: Iterative, run: Run, steps: int, affordable: float) -> bool:
    """Whether A may have a null space, as far as a limited test can tell.

    With a null space, scaled and coordinate steps end at a solution that is not the nearest.
    Without one, CG takes a random vector to 0 in about as many `steps` as the solve took. CG may
    take at most `affordable` steps.
    """
    A, definite, out_of_time = (
        means.A,
        means.method.needs_positive_definite,
        run.call.options.out_of_time,
    )
    if A.shape[0] == A.shape[1] and A.sparse and (null := A.graph.null_space):
        return null.dimension > 0
    if definite and _is_strictly_dominant(A):
        return False
    if means.method.needs_square or approximation(means.settings.preconditioner):
        return not _solves_probe(means, _SOLVE_PATIENCE * (steps + 10), out_of_time)
    diagonal = jacobi(A, definite)
    roots, n = np.sqrt(diagonal), diagonal.size
    # Adding 1 ensures that a null vector of one sign, such as a Laplacian's, is never missed.
    start, most = (
        (probe(n) + 1) / roots,
        int(min(_PROBE_PATIENCE * (run.k + n + 10), affordable + 1)),
    )
    v = null_part(A, start, _PROBE_LEFT, most, out_of_time, normal=not definite, diagonal=diagonal)
    return v is None or norm(roots * v) > _PROBE_LEFT


def neglects_short_rows(side: Side, point: Point) -> bool:
    """Whether the tolerance is met only because a few long rows make up all of b."""
    if not side.b_size:
        return False
    scale = np.sqrt(reciprocal(side.problem.A.row_squares))
    allowed = _ROW_SLACK * side.target / side.b_size * norm(scale * side.b)
    return norm(scale * point.residuals.vectors[:, point.column]) > allowed
