"""G = FFᵀ + μI, by randomly pivoted Cholesky (Chen, Epperly, Tropp and Webber).

F takes up the leading eigenvalues of a definite A from a few of its rows. A kernel matrix usually
holds a shift σI, which would draw pivots to itself and put its noise into F. So F is of A − σI, for
an estimate of σ, and μ is σ plus the mean of the diagonal that remains. Any σ gives a valid G.
A `Kernel` states its shift, which may differ from point to point, and `neighbours` completes its G.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from solvers._checks import Breakdown
from solvers._costs import FACTOR_SPEEDUP
from solvers._deadline import afford
from solvers._kernels.factor import Factor
from solvers._methods.factors import neighbours
from solvers._problem.definite import DefiniteMatrix, diagonal_factor
from solvers._problem.kernel_matrix import KernelMatrix
from solvers._problem.matrix import Matrix, to_dense
from solvers._problem.settings import Settings
from solvers._types import Array2D, Floats

_BLOCK, _FEWEST_BLOCKS = 100, 20
"""Pivots are drawn `_BLOCK` at a time, or n / `_FEWEST_BLOCKS` at a time if that is fewer."""
_MOST_RANK = 1 / 8
"""The highest rank as a share of n, unless that is below `_BLOCK`. The set-up then costs a seventh
of a Cholesky factor."""
_FLAT, _FLAT_KERNEL = 2.5, 0.5
"""Stop adding columns to F when each new one captures less than this many times μ. The second
number is for a `Kernel`, whose products cost more."""
_LEAST_SHARE = 3e-4
"""For a `Kernel`, also stop when a column captures less than this share of all that is left.
Neighbours then do more for less."""
_NEIGHBOURS, _FLOOR_WIDTH = 200, 1.1
"""A shift is detected if a tenth of the eigenvalues of a block of `_NEIGHBOURS` nearby points lie
within the factor `_FLOOR_WIDTH` of the least."""
_LEAST_PIVOT = 0.01
"""The least pivot, as a share of σ. A smaller pivot could be made of the error in σ."""
LEAST_SHIFT = 1e-9
"""The least μ, as a share of the trace. Below it, G⁻¹ would magnify errors along a null space."""
_LEAST_KNOWN_SHIFT = 1e-14
"""The same if A has a known shift, and so no null space. Below it, G⁻¹ is lost to rounding."""


class LowRankPlusShift(DefiniteMatrix):
    def __init__(self, rows: Floats, shift: float, work: float) -> None:
        """`rows` is Fᵀ, and is overwritten."""
        self.name, self.size, self.is_diagonal = "G", shift, False
        self._diagonal = np.full(rows.shape[1], shift)
        self.rank, self.setup_work = len(rows), work + rows.size * len(rows)
        # With RᵀR = FᵀF + μI and U = FR⁻¹, μG⁻¹ = I − UUᵀ (Woodbury).
        self._root = np.empty((0, 0))
        if self.rank:
            gram = blas.dsyrk(1.0, rows.T, trans=True)
            gram[np.diag_indices(self.rank)] += shift
            self._root = lapack.dpotrf(gram, overwrite_a=True)[0]
            rows = blas.dtrsm(1.0, self._root, rows.T, side=1, overwrite_b=True).T
        self._rows = rows

    def times(self, vectors: Floats) -> Floats:
        inner = self._root @ (self._root.T @ (self._rows @ vectors))
        return self._rows.T @ inner + self.size * vectors

    def divide_rows(self, rows: Array2D) -> Array2D:
        return (to_dense(rows) - (rows @ self._rows.T) @ self._rows) / self.size

    @cached_property
    def matrix(self) -> Matrix:
        return Matrix(self.times(np.eye(self._diagonal.size)))

    @cached_property
    def factor(self) -> Factor:
        return diagonal_factor(np.ones(self._diagonal.size), self._rows)


def highest_rank(n: int, memory: int) -> int:
    return min(max(int(_MOST_RANK * n), min(n, _BLOCK)), memory // (8 * n))


def rp_cholesky(A: Matrix, settings: Settings) -> DefiniteMatrix:
    """Build G = FFᵀ + μI. F has rank 0 if the first pivots show a flat spectrum.

    With `settings.tentative`, that case raises `Breakdown` instead.
    """
    n, draw = A.shape[0], settings.generator()
    block = min(_BLOCK, math.ceil(n / _FEWEST_BLOCKS))
    most = highest_rank(n, settings.memory)
    rows, rank, work = np.zeros((most, n)), 0, 0.0  # Untouched pages take no memory.
    if isinstance(A, KernelMatrix):
        shift, trace = A.shift, (A.diagonal - A.shift).sum()
        least = (_LEAST_KNOWN_SHIFT if shift.all() else LEAST_SHIFT) * trace
    else:
        shift = np.full(n, _shift(A, draw))
        least = max(LEAST_SHIFT * A.diagonal.sum(), _LEAST_PIVOT * shift[0])
    left, flat = np.maximum(A.diagonal - shift, 0), _FLAT_KERNEL if A.is_kernel else _FLAT
    while rank < most and left.max() > least:
        afford(n * rank * rank / FACTOR_SPEEDUP)  # Completing G with this rank takes that.
        needs = left / (shift + least)
        pivots = np.unique(draw.choice(n, min(block, most - rank), p=needs / needs.sum()))
        new = _append(A, rows, rank, pivots, shift, least)
        work += new.size * (rank + len(new) / 2)
        taken = np.einsum("ij,ij->j", new, new)
        is_flat = not (taken / (shift + left.mean())).sum() > flat * len(new)
        is_flat |= A.is_kernel and taken.sum() < _LEAST_SHARE * len(new) * left.sum()
        if is_flat and not rank:
            break
        rank, left = rank + len(new), np.maximum(left - taken, 0)
        if is_flat:
            break
    if settings.tentative and not rank:
        raise Breakdown("no eigenvalues of A stand out")
    rest = np.maximum(shift + left.mean(), least)
    if not isinstance(A, KernelMatrix):
        return LowRankPlusShift(rows[:rank], rest[0], work)
    if (left / (shift + least)).mean() <= 1:
        return neighbours.with_diagonal(rows[:rank], rest, work)
    return neighbours.with_neighbours(A, rows[:rank], least, draw.permutation(n), work)


def _shift(A: Matrix, draw: np.random.Generator) -> float:
    """Estimate σ, or return 0 if A shows no shift.

    σ is the least eigenvalue among a point's nearest neighbours, where a kernel is nearly flat.
    """
    n = A.shape[0]
    row = to_dense(A.array[[draw.integers(n)]])[0]
    near = np.argsort(-np.abs(row))[:_NEIGHBOURS]
    values = np.linalg.eigvalsh(A.principal(near))
    has_floor = values[0] > 0 and values[values.size // 10] < _FLOOR_WIDTH * values[0]
    return min(values[0], A.diagonal.min()) if has_floor else 0.0


def _append(
    A: Matrix, rows: Floats, rank: int, pivots: np.ndarray, shift: Floats, least: float
) -> Floats:
    """Append to Fᵀ a row for each pivot that is not nearly dependent, and return the new rows."""
    earlier = rows[:rank, pivots]
    remaining = A.principal(pivots) - np.diag(shift[pivots]) - earlier.T @ earlier
    upper, order, count, _ = lapack.dpstrf(remaining, tol=least)
    count *= remaining.diagonal().max() > least  # LAPACK takes a first pivot of any size.
    kept, new = order[:count] - 1, rows[rank : rank + count]
    if count:
        A.gather(pivots[kept], new)
        new[np.arange(count), pivots[kept]] -= shift[pivots[kept]]
        if rank:
            blas.dgemm(-1.0, rows[:rank].T, earlier[:, kept], 1.0, new.T, overwrite_c=True)
        blas.dtrsm(1.0, upper[:count, :count], new.T, side=1, overwrite_b=True)
    return new
