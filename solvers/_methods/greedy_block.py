"""Projection on the n equations with the largest residuals and 2n random ones, for tall systems.

The equations of the last few steps stay in the block. Otherwise, steps that each repair a few rare
directions would undo one another. A step is a few large BLAS and LAPACK calls, so it is driven
from Python.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from solvers._checks import check_memory
from solvers._kernels import loop, passes
from solvers._methods.engine import CostModel, Origin, Plan, unchanged
from solvers._problem.matrix import Matrix, reciprocal
from solvers._problem.settings import Settings
from solvers._types import EPSILON, Floats, Indices

_REMEMBERED = 6
_MATRIX_PRODUCT_SPEEDUP = 4
"""How many more multiply-adds a second a matrix product does than a pass over rows."""


def block_bytes(A: Matrix) -> int:
    m, n = A.shape
    return 8 * n * n * (7 if m <= 3 * n else 4 * _REMEMBERED + 7)


def step_cost(A: Matrix) -> float:
    m, n = A.shape
    return (min(m, 3 * n) / 2 + n / 2) * n * n / _MATRIX_PRODUCT_SPEEDUP + A.pass_cost + 5e5


def prepare(A: Matrix, settings: Settings) -> Plan:
    check_memory("A greedy block", block_bytes(A), settings.memory, 'use method="kaczmarz"')
    return Plan(
        lambda: _GreedyBlockEngine(A, settings), CostModel(step_cost(A), sweep=1), unchanged
    )


class _Block(NamedTuple):
    chosen: Indices
    scale: Floats
    rows: Floats
    """The chosen rows, times `scale`, which gives them unit length."""
    normal: Floats
    """The upper triangle of rowsᵀ rows."""


class _GreedyBlockEngine:
    def __init__(self, A: Matrix, settings: Settings) -> None:
        self._A = A
        self._generator = settings.generator()
        self._blocks: deque[_Block] = deque(maxlen=_REMEMBERED)

    def restart(self, origin: Origin) -> float:
        self._residual = origin.residual
        self._z = np.zeros(origin.x.size)
        return math.inf

    def _choose(self) -> Indices:
        m, n = self._A.shape
        worst = np.argpartition(np.abs(self._residual), m - n)[m - n :]
        return np.append(worst, self._generator.choice(m, 2 * n, replace=False, shuffle=False))

    def _block(self, chosen: Indices) -> _Block:
        rows = np.zeros((chosen.size, self._A.shape[1]))
        passes.gather(self._A.rows, chosen, rows)
        squares = np.vecdot(rows, rows)
        if not np.isfinite(squares).all():
            self._A.check_entries()
        scale = np.sqrt(reciprocal(squares))
        rows *= scale[:, None]
        return _Block(chosen, scale, rows, blas.dsyrk(1.0, rows.T))

    def advance(
        self, thresholds: loop.Thresholds, snapshots: loop.Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        (m, n), blocks = self._A.shape, self._blocks
        if m > 3 * n:
            blocks.append(self._block(self._choose()))
        elif not blocks:
            blocks.append(self._block(np.arange(m)))
        normal, gradient = np.zeros((n, n), order="F"), np.zeros(n)
        for block in blocks:
            normal += block.normal
            gradient += (block.scale * self._residual[block.chosen]) @ block.rows
        self._z = _least_norm_solution(normal, -gradient)
        if (k + 1) % snapshots.stride == 0:
            snapshots.iterates[0], snapshots.sums[0] = self._z, 0
        return k + 1, True  # The next choice needs the true residual.

    def correction(self) -> Floats:
        return self._z


def _least_norm_solution(normal: Floats, right_side: Floats) -> Floats:
    """normal† · right_side, by a pivoted Cholesky factorisation, which overwrites `normal`."""
    n = right_side.size
    scale = np.sqrt(reciprocal(normal.diagonal()))
    normal *= scale
    normal *= scale[:, None]
    upper, order, rank, _ = lapack.dpstrf(normal, tol=32 * n * EPSILON, overwrite_a=True)
    z = np.zeros(n)
    if rank == 0:
        return z
    basic, free = order[:rank] - 1, order[rank:] - 1
    triangle = np.asfortranarray(upper[:rank, :rank])
    z[basic] = lapack.dpotrs(triangle, (scale * right_side)[basic])[0]
    z *= scale
    seen = scale[free] > 0
    if seen.any():
        # Of all solutions, the least is the one without a part in the null space.
        null = np.zeros((n, seen.sum()))
        null[basic] = -lapack.dtrtrs(triangle, upper[:rank, rank:][:, seen])[0]
        null[free[seen], np.arange(seen.sum())] = 1
        basis = scipy.linalg.qr(scale[:, None] * null, mode="economic", check_finite=False)[0]
        z -= basis @ (z @ basis)
    return z
