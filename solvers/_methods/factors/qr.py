"""Householder QR of a dense copy of A or Aᵀ. It suits any shape, rank and scaling."""

import numpy as np

from solvers._methods.factors.inverse import ComplementOfRows, Direct, NullSpace
from solvers._methods.factors.triangle import Householder, Triangle, column_norms
from solvers._problem.matrix import Matrix
from solvers._problem.norms import scaled, spread
from solvers._problem.work import qr_work
from solvers._types import Floats, Indices

_STIFF = 1e3
"""Rows are sorted if their lengths differ by over this factor, or long rows' rounding would hide
the short ones."""
_BALANCING_SWEEPS = 8
"""The sweeps of scaling rows and columns in turn. More would gain little."""


def _lengths(M: Floats) -> Floats:
    lengths = column_norms(M)
    return np.where(lengths > 0, lengths, 1.0)


def _balanced_rank(M: Floats) -> tuple[Triangle, Floats]:
    """The rank-revealing triangle of M with its rows scaled too, and the further column scale."""
    M, scale = M.copy(order="F"), np.ones(M.shape[1])
    for _ in range(_BALANCING_SWEEPS):
        M /= _lengths(M.T)[:, None]
        lengths = _lengths(M)
        M /= lengths
        scale *= lengths
    return Triangle.revealing(Householder(M).R), scale


class QR(Direct):
    """The QR factors of M, which is A or Aᵀ, whichever is the taller."""

    name = "qr"

    def __init__(self, A: Matrix) -> None:
        A.check_entries()
        self.A, self._tall = A, A.shape[0] >= A.shape[1]
        given = A.dense() if self._tall else A.dense().T
        self._scale = _lengths(given)
        M = np.divide(given, self._scale, order="F")
        row_lengths = column_norms(M.T)
        stiff = spread(row_lengths) > _STIFF
        self._rows = np.argsort(-row_lengths) if stiff else slice(None)
        # Empty rows go last, so that their b cannot leak into x.
        if not stiff and not row_lengths.all():
            self._rows = np.argsort(row_lengths == 0, kind="stable")
            M = np.asfortranarray(M[self._rows])

        factors = Householder(M)
        triangle, null_scale = Triangle.revealing(factors.R), self._scale
        self._basic: Indices = np.arange(M.shape[1])
        if stiff or triangle.rest.shape[1]:
            del factors
            M = np.divide(given, self._scale, out=M)
            if stiff and triangle.rest.shape[1]:
                triangle, further = _balanced_rank(M)
                null_scale = self._scale * further
            M = np.asfortranarray(M[:, triangle.basic][self._rows])
            factors = Householder(M, pivoting=stiff)
            self._basic = triangle.basic[factors.order]
        self._factors, self._triangle = factors, Triangle.whole(factors.R)
        self.rank = self._basic.size
        self._null: NullSpace | ComplementOfRows
        if 2 * self.rank < null_scale.size and spread(null_scale) <= _STIFF:
            self._null = ComplementOfRows(scaled(null_scale, triangle.row_basis()))
        else:
            self._null = NullSpace(triangle.null_basis() / null_scale[:, None])
        self.setup_work, self.solve_work = qr_work(*given.shape), 2.0 * given.size

    def solve(self, residual: Floats) -> tuple[Floats, Floats]:
        if self._tall:
            return self._least_squares(residual)
        reachable = self._null.remove(residual)
        return self._least_norm(reachable), reachable

    def solve_transposed(self, vector: Floats) -> Floats:
        if self._tall:
            return self._least_norm(self._null.remove(vector))
        return self._least_squares(vector)[0]

    def _least_squares(self, vector: Floats) -> tuple[Floats, Floats]:
        """M† vector, and its image in the basis Q."""
        projected = self._factors.project(vector[self._rows])
        y = np.zeros((self._scale.size, *vector.shape[1:]))
        y[self._basic] = self._triangle.divide(projected)
        return self._null.remove((y.T / self._scale).T), projected

    def _least_norm(self, vector: Floats) -> Floats:
        """M†ᵀ vector, for a vector in the range of Mᵀ."""
        basic = (vector.T / self._scale).T[self._basic]
        y = np.empty((max(self.A.shape), *vector.shape[1:]))
        y[self._rows] = self._factors.combine(self._triangle.divide(basic, transposed=True))
        return y
