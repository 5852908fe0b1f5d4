"""LU and Cholesky of a square A whose rows and columns are scaled to about unit length.

A singular matrix factors too, with rounding errors for pivots. Inverse iteration then gives its
null vectors, and the solves are kept clear of them (Chan, 1984).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers._checks import Breakdown, Singular
from solvers._methods.factors import elimination
from solvers._methods.factors.elimination import Eliminated, Entries
from solvers._methods.factors.inverse import Direct, NullSpace, probe, rank_tolerance
from solvers._problem.matrix import Matrix, to_dense
from solvers._problem.norms import norm, scaled
from solvers._problem.system import as_complex, as_real
from solvers._types import Floats

Eliminate = Callable[[Any, bool], Eliminated]
"""One of the functions in `elimination`."""
_TRUSTED_MISS = 0.1
"""A relative residual above this, for a random right side, shows unstable or singular factors."""
_MILD_SCALING = 64
"""Scales that differ by less than this factor hardly change which directions are weak."""
_SETTLED, _SETTLING_ROUNDS = 1e-3, 4
"""A solution has settled if a refinement step changes it by less than `_SETTLED` of its length.
With a singular matrix a step is about as long as the solution, and that short only by chance."""


def _scales(squares: np.ndarray) -> Floats:
    """Powers of two near 1/√squares, which scale without rounding."""
    return np.ldexp(1.0, -(np.frexp(squares)[1] // 2))


def _balanced(A: Matrix, definite: bool, sparse: bool) -> tuple[Any, Floats, Floats]:
    """A copy of A with rows and columns of about unit length, and its row and column scales."""
    pair = 1 if A.complex_form is None else 2
    array = A.array if A.complex_form is None else A.complex_form
    left = _scales((A.diagonal if definite else A.row_squares)[::pair])
    M: Any
    if sparse:
        columns, starts = array.indices, array.indptr
        values = array.data * np.repeat(left, starts[1:] - starts[:-1])
        right = left if definite else _scales(np.bincount(columns, abs(values) ** 2, left.size))
        M = Entries(values * right[columns], columns, starts)
    else:
        M = np.multiply(to_dense(array) if A.sparse else array, left[:, None], order="C")
        parts = M.view(M.real.dtype)
        squares = None if definite else np.einsum("ij,ij->j", parts, parts)
        right = left if squares is None else _scales(squares.reshape(left.size, -1).sum(axis=1))
        M *= right
    return (M, left, right) if pair == 1 else (M, np.repeat(left, pair), np.repeat(right, pair))


class LU(Direct):
    """The factors of B = diag(left) A diag(right).

    It raises `Singular` if B has more null vectors than `most_nullity`.
    """

    def __init__(
        self, A: Matrix, name: str, eliminate: Eliminate, *, most_nullity: int = 0
    ) -> None:
        """`name` is "lu", or "cholesky" or "ldl" for a matrix that is taken to be definite."""
        A.check_entries()
        self.A, self.name, n, definite = A, name, A.shape[0], name != "lu"
        M, self._left, self._right = _balanced(A, definite, eliminate is not elimination.dense)
        self._factors, self._tolerance = eliminate(M, definite), rank_tolerance(A.size / n)
        real = 1.0 if A.complex_form is None else 4.0
        self.setup_work, self.solve_work = real * self._factors.work, real * self._factors.entries

        self._null = self._left_null = np.empty((n, 0))
        while pair := self._null_pair():
            if self._null.shape[1] >= most_nullity:
                raise Singular("A is singular")
            self._null = np.column_stack([self._null, pair[0]])
            self._left_null = np.column_stack([self._left_null, pair[1]])
        self.rank = n - self._null.shape[1]
        self.null_basis = scaled(self._right, self._null)
        self._kernel = NullSpace(self.null_basis)
        self._cokernel = NullSpace(scaled(self._left, self._left_null))

    def _divide(self, vector: Floats, adjoint: bool = False) -> Floats:
        """B† or its transpose, times a vector or a matrix."""
        before, after = (self._null, self._left_null) if adjoint else (self._left_null, self._null)
        vector, solve = _without(before, vector), self._factors.solve
        if self.A.complex_form is None:
            return _without(after, solve(vector, adjoint))
        return _without(after, as_real(solve(as_complex(vector), adjoint), True))

    def _null_pair(self) -> tuple[Floats, Floats] | None:
        """One more right and left null vector of B, if there are any."""
        start = probe(self._left.size, self._null.shape[1])
        y = self._divide(start)
        size = norm(y)
        if not np.isfinite(size):
            raise Breakdown("the factors of A overflow")
        u = self._weakest = self._divide(y / (size or 1), adjoint=True)
        if norm(u) * self._tolerance < 1 / 100:  # Far from singular, if the factors are stable.
            miss = self._times(y) - _without(self._left_null, start)
            if norm(miss) <= _TRUSTED_MISS * norm(start):
                return None
        if not self._factors.is_shifted and self._refines(start, y):
            return None
        u /= norm(u)
        v = self._divide(u)
        least = 1 / norm(v)
        v *= least
        image = self._times(v)
        if norm(image) <= self._tolerance:
            return v, u
        if not norm(image - least * u) <= _TRUSTED_MISS * least:
            raise Breakdown("the factors of A are inaccurate")
        return None

    def _weak_image(self) -> Floats:
        """Reuse the null-vector search's weakest vector, unless scaling may have changed it."""
        if any(scale.max() > _MILD_SCALING * scale.min() for scale in (self._left, self._right)):
            return super()._weak_image()
        return self._left * self._weakest

    def _refines(self, right_side: Floats, y: Floats) -> bool:
        """Whether refining y settles, as it does if A only looks singular through bad scaling."""
        settled = 0
        for _ in range(_SETTLING_ROUNDS):
            step = self._divide(right_side - self._times(y))
            y, settled = y + step, settled + (norm(step) <= _SETTLED * norm(y))
        return settled >= _SETTLING_ROUNDS - 1

    def _times(self, vector: Floats) -> Floats:
        return self._left * self.A.times(self._right * vector)

    def solve(self, residual: Floats) -> tuple[Floats, Floats]:
        reachable = self._cokernel.remove(residual)
        z = scaled(self._right, self._divide(scaled(self._left, reachable)))
        return self._kernel.remove(z), reachable

    def solve_transposed(self, vector: Floats) -> Floats:
        y = self._divide(self._right * self._kernel.remove(vector), adjoint=True)
        return self._cokernel.remove(self._left * y)


def _without(basis: Floats, vector: Floats) -> Floats:
    for _ in range(2 if basis.size else 0):
        vector = vector - basis @ (basis.T @ vector)
    return vector
