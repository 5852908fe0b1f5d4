"""Checks on an answer that "auto" got without a factorisation."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from solvers._methods.factors.inverse import probe
from solvers._methods.preconditioners import jacobi
from solvers._plan.resources import Iterative
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.problem import Point, Side
from solvers._run.certificate import null_part
from solvers._run.run import Run

_DOMINANCE_MARGIN, _ROUNDING = 1e-8, 1e-14
"""A row is strictly dominant by the first share of its diagonal, and weakly within the second."""
_PROBE_LEFT = 1e-3
"""A random vector has less than this along a null vector once in a thousand times."""
_PROBE_PATIENCE = 10
"""A random right side can be this many times harder than the caller's."""
_ROW_SLACK = 1e4
"""With unit rows, a residual may be this many times the tolerance before it casts doubt."""


def _is_dominant(A: Matrix) -> bool:
    """Whether each connected part of a symmetric A is diagonally dominant, some row strictly."""
    excess = 2 - A.absolute_row_sums() / A.diagonal
    strict = excess > _DOMINANCE_MARGIN
    if strict.all() or excess.min() < -_ROUNDING or not A.sparse or not A.array.data.all():
        return bool(strict.all())
    count, parts = connected_components(A.array, connection="strong")
    return np.unique(parts[strict]).size == count


def may_have_null_space(means: Iterative, run: Run, affordable: float) -> bool:
    """With a null space, scaled and coordinate steps end at a solution that is not the nearest.

    CG takes a random vector to 0 if there is none, in about as many steps as the solve took. It
    may take at most the `affordable` number.
    """
    A, definite, out_of_time = (
        means.A,
        means.method.needs_positive_definite,
        run.call.options.out_of_time,
    )
    if definite and _is_dominant(A):
        return False
    diagonal = jacobi(A, definite)
    roots, n = np.sqrt(diagonal), diagonal.size
    # The ones see to it that a null vector of one sign, as of a Laplacian, is never missed.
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
