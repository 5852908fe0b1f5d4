"""Solves with a sparse A of any shape and rank, by the sparse LU of K = [[δI, A], [Aᵀ, −δI]].

A solve with K is a step of Tikhonov regularisation, and refinement repeats it. From x0, that leads
to the nearest least-squares solution, however many null vectors A has.
"""

import numpy as np
import scipy.sparse as sp

from solvers._methods.factors import elimination
from solvers._methods.factors.inverse import Direct
from solvers._methods.factors.lu import Eliminate
from solvers._methods.krylov.descent import least_cosine
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.residuals import Residuals
from solvers._types import Floats

_SHIFT = 1e-8
"""δ, as a share of a typical column. Directions that are much weaker count as null."""


def augmented_matrix(A: Matrix) -> Matrix:
    """K, for A divided by the median norm of its columns."""
    A.check_entries()
    M, shift = A.as_sparse() / _typical_length(A), np.repeat([_SHIFT, -_SHIFT], A.shape)
    return Matrix(sp.csr_array(sp.block_array([[None, M], [M.T, None]]) + sp.diags_array(shift)))


def _typical_length(A: Matrix) -> float:
    lengths = np.sqrt(A.column_squares)
    return float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0


class Augmented(Direct):
    name = "augmented"

    def __init__(self, A: Matrix, K: Matrix, eliminate: Eliminate) -> None:
        self.A, (m, n), self._size = A, A.shape, _typical_length(A)
        entries = elimination.Entries(K.array.data, K.array.indices, K.array.indptr)
        self._factors = eliminate(entries, False)
        self.rank = min(m, n) - (not A.damp)  # The rank is unknown, and may not be full.
        self.setup_work, self.solve_work = self._factors.work, 4.0 * self._factors.entries

    def _divide(self, vector: Floats, side: int) -> list[Floats]:
        """The two parts of K⁻¹ times the vector, placed above zeros (side 0) or below them (1)."""
        parts = [np.zeros((length, *vector.shape[1:])) for length in self.A.shape]
        parts[side] = vector
        return np.split(self._factors.solve(np.concatenate(parts), False), [self.A.shape[0]])

    def _in_range(self, vector: Floats, side: int) -> Floats:
        """The part of the vector in the range of A (side 0), or of Aᵀ (1)."""
        return vector - (-_SHIFT if side else _SHIFT) * self._divide(vector, side)[side]

    def _apply(self, vector: Floats, side: int) -> tuple[Floats, Floats]:
        # Rounding would turn the part outside the range into a large null vector, so remove it.
        reachable = self._in_range(self._in_range(vector, side), side)
        image = self._divide(reachable, side)[1 - side]
        return self._in_range(image, 1 - side) / self._size, reachable

    def overlooks(self, residuals: Residuals, column: int) -> bool:
        residual = residuals.vectors[:, column]
        for _ in range(2):  # This leaves the part that the factors take to be out of reach.
            residual = _SHIFT * self._divide(residual / (norm(residual) or 1), 0)[0]
        slopes = self.A.transposed_times(residual) * reciprocal(self.A.column_lengths)
        return norm(slopes) > least_cosine(self.A) * norm(residual)

    def solve(self, residual: Floats) -> tuple[Floats, Floats]:
        return self._apply(residual, 0)

    def solve_transposed(self, vector: Floats) -> Floats:
        return self._apply(vector, 1)[0]
