"""The triangular factor of a matrix with unit columns, and the rank that it reveals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from solvers._costs import QR_SPEEDUP
from solvers._deadline import afford
from solvers._methods.factors.inverse import probe, rank_tolerance
from solvers._problem.norms import norm
from solvers._problem.work import qr_work
from solvers._types import Floats, Indices

_CLEARLY_FULL_RANK = 100
"""A least singular value this many times the rank tolerance shows full rank without pivoting."""
_PANEL = 128
"""The number of columns that QR takes at a time. QR is fastest with 64 to 256."""


def inverse_norm(solve: Callable[[Floats], Floats], size: int) -> float:
    """An estimate of ‖R⁻¹‖_F, from a solve with RᵀR."""
    image = solve(start := probe(size))
    trace = abs(float(start @ image))
    # The probe may be nearly orthogonal to the weakest direction. The second term covers that.
    estimate = math.sqrt(max(trace, norm(image) / (trace or 1) * norm(image)))
    return estimate if math.isfinite(trace) else math.inf


@dataclass(frozen=True)
class Triangle:
    """M[:, order] ≈ Q [upper, rest], for an M whose rank is the size of `upper`."""

    upper: Floats
    rest: Floats
    order: Indices

    @classmethod
    def whole(cls, upper: Floats) -> Self:
        return cls(np.asfortranarray(upper), np.empty((len(upper), 0)), np.arange(len(upper)))

    @classmethod
    def truncated(cls, factor: Floats, pivots: Indices, rank: int) -> Self:
        """The triangle of LAPACK's pivoted QR or Cholesky."""
        upper = np.asfortranarray(np.triu(factor[:rank, :rank]))
        return cls(upper, factor[:rank, rank:], pivots - 1)

    @classmethod
    def revealing(cls, R: Floats) -> Self:
        """Find the rank from the R of a QR factorisation that was made without pivoting."""
        n, tolerance = R.shape[1], rank_tolerance(R.shape[1])
        if len(R) == n and (whole := cls.whole(R)).sensitivity * tolerance < 1 / _CLEARLY_FULL_RANK:
            return whole
        afford(qr_work(n, len(R)))
        factor, pivots, *_ = lapack.dgeqp3(R, lwork=_PANEL * (n + 1))
        rank = int((np.abs(factor.diagonal()) > tolerance).sum())
        return cls.truncated(factor, pivots, rank)

    @property
    def solve_work(self) -> float:
        return float(self.upper.size)

    @property
    def basic(self) -> Indices:
        """Independent columns that span the range."""
        return self.order[: len(self.upper)]

    @cached_property
    def sensitivity(self) -> float:
        return inverse_norm(self.solve, self.order.size)

    def divide(self, vector: Floats, *, transposed: bool = False) -> Floats:
        if not vector.size:
            return vector
        if vector.size == len(vector):
            return blas.dtrsv(self.upper, vector.ravel(), trans=transposed).reshape(vector.shape)
        return blas.dtrsm(1.0, self.upper, vector, trans_a=transposed)

    def solve(self, vector: Floats) -> Floats:
        """A solution of MᵀM y = vector that is zero off the basic columns."""
        y = np.zeros(vector.shape)
        y[self.basic] = self.divide(self.divide(vector[self.basic], transposed=True))
        return y

    def times(self, vectors: Floats) -> Floats:
        """MᵀM times a vector, or the columns of a matrix."""
        free = self.order[len(self.upper) :]
        image = self.upper @ vectors[self.basic] + self.rest @ vectors[free]
        product = np.empty(vectors.shape)
        product[self.basic], product[free] = self.upper.T @ image, self.rest.T @ image
        return product

    def row_basis(self) -> Floats:
        """Columns that span the row space."""
        basis = np.empty((self.order.size, len(self.upper)))
        basis[self.order] = np.hstack([self.upper, self.rest]).T
        return basis

    def null_basis(self) -> Floats:
        rank, nullity = self.rest.shape
        basis = np.zeros((rank + nullity, nullity))
        if self.rest.size:
            basis[self.basic] = -lapack.dtrtrs(self.upper, self.rest)[0]
        basis[self.order[rank:], np.arange(nullity)] = 1
        return basis


class Householder:
    """M[:, order] = QR, for an M in Fortran order, which it overwrites."""

    def __init__(self, M: Floats, *, pivoting: bool = False) -> None:
        (self._rows, n), self._pivoting = M.shape, pivoting
        self.order = np.arange(n)
        afford(qr_work(max(M.shape), min(M.shape)) / (1 if pivoting else QR_SPEEDUP))
        if n == 0:
            self._vectors = M
        elif pivoting:
            options = {"lwork": _PANEL * (n + 1), "overwrite_a": True}
            self._vectors, pivots, self._factors, *_ = lapack.dgeqp3(M, **options)
            self.order = pivots - 1
        else:
            panel = min(_PANEL, max(n // 4, 1), self._rows)
            self._vectors, self._factors, _ = lapack.dgeqrt(panel, M, overwrite_a=True)
        self.R = np.triu(self._vectors[:n])

    def project(self, vector: Floats) -> Floats:
        """Qᵀ vector."""
        return self._reflect(vector, "T")[: len(self.R)]

    def combine(self, coefficients: Floats) -> Floats:
        """Q coefficients."""
        zeros = np.zeros((self._rows - len(self.R), *coefficients.shape[1:]))
        return self._reflect(np.concatenate([coefficients, zeros]), "N")

    def _reflect(self, vector: Floats, trans: str) -> Floats:
        if not self.R.size:
            return vector
        columns = vector.reshape(len(vector), -1)
        if self._pivoting:
            room = _PANEL * columns.shape[1] if columns.shape[1] > 1 else 1
            image = lapack.dormqr("L", trans, self._vectors, self._factors, columns, room)[0]
        else:
            image = lapack.dgemqrt(self._vectors, self._factors, columns, trans=trans)[0]
        return image.reshape(vector.shape)


def column_norms(M: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", M, M))
