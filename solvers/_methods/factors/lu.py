"""LU and Cholesky of a scaled square A, by LAPACK or SuperLU.

A singular matrix factors too, with rounding errors for pivots. Inverse iteration then gives its
null vectors, and the solves are kept clear of them (Chan, 1984).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from solvers._checks import Breakdown
from solvers._methods.factors.inverse import Direct, NullSpace, probe, rank_tolerance
from solvers._problem.definite import symmetric_lu
from solvers._problem.matrix import Matrix, norm, to_dense
from solvers._problem.work import dense_lu_work, sparse_lu_work
from solvers._types import EPSILON, Array2D, Floats

_Solve = Callable[[np.ndarray, bool], np.ndarray]
"""With the matrix or, if the flag is set, with its conjugate transpose."""
_TRUSTED_MISS = 0.1
"""A solve that misses a random right side by more has an unstable or a singular factor."""
_SETTLED, _SETTLING_ROUNDS = 1e-3, 4
"""Refinement moves a singular system's y by its own length, and so little only by chance."""


def _dense_lu(M: np.ndarray) -> _Solve:
    # LAPACK sees a C-ordered array as its transpose, which is factored in place.
    factor, solve = get_lapack_funcs(("getrf", "getrs"), (M,))
    lu, pivots, failed = factor(M.T, overwrite_a=True)
    if failed:
        raise Breakdown("A is singular")
    return lambda v, adjoint: (
        solve(lu, pivots, v.conj())[0].conj() if adjoint else solve(lu, pivots, v, trans=1)[0]
    )


def _dense_cholesky(M: np.ndarray) -> _Solve:
    factor, solve = get_lapack_funcs(("potrf", "potrs"), (M,))
    lower, failed = factor(M.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise Breakdown("A is not positive definite")
    return lambda v, _: solve(lower, v.conj(), lower=True)[0].conj()


def _superlu(M: Array2D, symmetric: bool) -> tuple[_Solve, int]:
    """Also the number of entries in the factors."""
    # SuperLU reads out of bounds when a column has no entry left to pivot on.
    if not M.diagonal().all() and structural_rank(M) < M.shape[0]:
        raise Breakdown("A is singular")
    try:
        lu = (symmetric_lu if symmetric else splu)(M.tocsc())
    except RuntimeError as error:
        raise Breakdown("A is singular") from error
    return (lambda v, adjoint: lu.solve(v, "H" if adjoint else "N")), lu.nnz


def _scales(squares: np.ndarray) -> Floats:
    """Powers of two near 1/√squares, which scale without rounding."""
    return np.ldexp(1.0, -(np.frexp(squares)[1] // 2))


def _scaled(A: Matrix, symmetric: bool, sparse: bool) -> tuple[Any, Floats, Floats]:
    """A copy of A with rows and columns of about unit length, and their factors."""
    pair = 1 if A.complex_form is None else 2
    array = A.array if A.complex_form is None else A.complex_form
    left = _scales((A.diagonal if symmetric else A.row_squares)[::pair])
    if sparse:
        data = array.data * np.repeat(left, np.diff(array.indptr))
        right = (
            left if symmetric else _scales(np.bincount(array.indices, abs(data) ** 2, left.size))
        )
        M = sp.csr_array((data * right[array.indices], array.indices, array.indptr), array.shape)
    else:
        M = np.multiply(to_dense(array) if A.sparse else array, left[:, None], order="C")
        parts = M.view(M.real.dtype)
        squares = None if symmetric else np.einsum("ij,ij->j", parts, parts)
        right = left if squares is None else _scales(squares.reshape(left.size, -1).sum(axis=1))
        M *= right
    return M, np.repeat(left, pair), np.repeat(right, pair)


class LU(Direct):
    """Of B = diag(left) A diag(right). Over `most_nullity` null vectors are a `Breakdown`."""

    def __init__(self, A: Matrix, *, symmetric: bool, sparse: bool, most_nullity: int = 0) -> None:
        A.check_entries()
        self.A, n = A, A.shape[0]
        self.name = "lu" if not symmetric else "ldl" if sparse else "cholesky"
        M, self._left, self._right = _scaled(A, symmetric, sparse)
        self._kind, self._tolerance = M.dtype, rank_tolerance(A.size / n)
        self._is_shifted = False
        if not sparse:
            self._factors = (_dense_cholesky if symmetric else _dense_lu)(M)
            entries, work = M.size, dense_lu_work(len(M), symmetric=symmetric)
        else:
            try:
                self._factors, entries = _superlu(M, symmetric)
            except Breakdown:
                if not most_nullity:
                    raise
                # SuperLU stops at a pivot that is exactly zero. A shift by rounding avoids one.
                shift = sp.diags_array(EPSILON * (4 + np.abs(probe(M.shape[0]))))
                self._factors, entries = _superlu(M + shift, symmetric)
                self._is_shifted = True
            work = sparse_lu_work(entries, M.shape[0])
        real = 1.0 if A.complex_form is None else 4.0
        self.setup_work, self.solve_work = real * work, real * entries

        self._null, self._left_null = np.empty((n, 0)), np.empty((n, 0))
        while pair := self._null_pair():
            if self._null.shape[1] >= most_nullity:
                raise Breakdown("A is singular")
            self._null = np.column_stack([self._null, pair[0]])
            self._left_null = np.column_stack([self._left_null, pair[1]])
        self.rank = n - self._null.shape[1]
        self.null_basis = self._right[:, None] * self._null
        self._kernel = NullSpace(self.null_basis)
        self._cokernel = NullSpace(self._left[:, None] * self._left_null)

    def _divide(self, vector: Floats, adjoint: bool = False) -> Floats:
        """B† or its transpose, times a vector."""
        before, after = (self._null, self._left_null) if adjoint else (self._left_null, self._null)
        vector = _without(before, vector)
        return _without(after, self._factors(vector.view(self._kind), adjoint).view(np.float64))

    def _null_pair(self) -> tuple[Floats, Floats] | None:
        """One more right and left null vector of B, if there are any."""
        start = probe(self._left.size, self._null.shape[1])
        y = self._divide(start)
        size = norm(y)
        if not np.isfinite(size):
            raise Breakdown("A is singular")
        u = self._divide(y / (size or 1), adjoint=True)
        if norm(u) * self._tolerance < 1 / 100:  # Far from singular, if the factors are stable.
            miss = self._times(y) - _without(self._left_null, start)
            if norm(miss) <= _TRUSTED_MISS * norm(start):
                return None
        if not self._is_shifted and self._refines(start, y):
            return None
        u /= norm(u)
        v = self._divide(u)
        least = 1 / norm(v)
        v *= least
        image = self._times(v)
        if norm(image) <= self._tolerance:
            return v, u
        if not norm(image - least * u) <= _TRUSTED_MISS * least:
            raise Breakdown("the factors of A are unstable")
        return None

    def _refines(self, right_side: Floats, y: Floats) -> bool:
        """A matrix that is only badly scaled looks singular too, but its solutions settle."""
        settled = 0
        for _ in range(_SETTLING_ROUNDS):
            step = self._divide(right_side - self._times(y))
            y, settled = y + step, settled + (norm(step) <= _SETTLED * norm(y))
        return settled >= _SETTLING_ROUNDS - 1

    def _times(self, vector: Floats) -> Floats:
        return self._left * self.A.times(self._right * vector)

    def solve(self, residual: Floats) -> tuple[Floats, float]:
        reachable = self._cokernel.remove(residual)
        z = self._right * self._divide(self._left * reachable)
        return self._kernel.remove(z), norm(reachable)

    def solve_transposed(self, vector: Floats) -> Floats:
        y = self._divide(self._right * self._kernel.remove(vector), adjoint=True)
        return self._cokernel.remove(self._left * y)


def _without(basis: Floats, vector: Floats) -> Floats:
    for _ in range(2 if basis.size else 0):
        vector = vector - basis @ (vector @ basis)
    return np.require(vector, requirements=["C", "W"])
