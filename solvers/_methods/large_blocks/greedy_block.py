"""Projection on the n equations with the largest residuals and 2n random ones, for tall systems.

The equations of the last few steps stay in the block. Otherwise, steps that each repair a few rare
directions would undo one another.
"""

import math
from collections import deque

import numpy as np

from solvers._checks import Breakdown, check_memory
from solvers._costs import PYTHON_STEP_COST
from solvers._kernels import passes
from solvers._methods.engine import CostModel, Origin, Preparation, PythonEngine, unchanged
from solvers._methods.factors.inverse import Inverse
from solvers._methods.factors.normal import dense_normal
from solvers._methods.factors.qr import QR
from solvers._problem.matrix import SQUARE_RANGE, Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.settings import Settings
from solvers._types import Floats, Indices

_REMEMBERED = 6
"""A block is made of the equations chosen in this many latest steps."""
_REFINEMENTS = 3
"""Solves per block. With the normal equations each gains at least two digits, and usually ten."""
_INCONSISTENT = 1e-6
"""A block with a larger relative residual is inconsistent. A smaller one shows in the next step."""
_MATRIX_PRODUCT_SPEEDUP = 4
"""How many times faster a matrix product does multiply-adds than a pass over rows does."""


def block_bytes(A: Matrix) -> int:
    m, n = A.shape
    return 8 * n * (2 * min(m, 3 * n * _REMEMBERED) + 3 * min(m, n))


def step_cost(A: Matrix) -> float:
    m, n = A.shape
    return (
        (min(m, 3 * n) / 2 + n / 2) * n * n / _MATRIX_PRODUCT_SPEEDUP
        + A.pass_cost
        + PYTHON_STEP_COST
    )


def prepare(A: Matrix, settings: Settings) -> Preparation:
    check_memory("A greedy block", block_bytes(A), settings.memory, 'use method="kaczmarz"')
    return Preparation(
        lambda: _GreedyBlockEngine(A, settings),
        CostModel(step_cost(A), sweep=1, overhead=4 * PYTHON_STEP_COST),
        unchanged,
    )


class _GreedyBlockEngine(PythonEngine):
    def __init__(self, A: Matrix, settings: Settings) -> None:
        self._A, self._tentative = A, settings.tentative
        self._generator = settings.generator()
        self._chosen: deque[Indices] = deque(maxlen=_REMEMBERED)
        self._whole: tuple[Floats, Inverse] | None = None
        self._work = 0.0

    def restart(self, origin: Origin) -> float:
        self._residual = origin.residual
        self._z = np.zeros(origin.x.size)
        return math.inf

    def step(self, low: float) -> bool:
        m, n = self._A.shape
        if m <= 3 * n:
            chosen = np.arange(m)
            scale, inverse = self._whole = self._whole or self._factor(chosen)
        else:
            worst = np.argpartition(np.abs(self._residual), m - n)[m - n :]
            # A barely overdetermined first block is the cheapest way to detect inconsistency.
            count = n // 4 + 8 if self._tentative and not self._chosen else 2 * n
            drawn = self._generator.choice(m, min(count, m), replace=False, shuffle=False)
            self._chosen.append(np.append(worst, drawn))
            chosen = np.concatenate(self._chosen)
            scale, inverse = self._factor(chosen)
        self._z = self._project(inverse, -scale * self._residual[chosen])
        return True  # The next choice needs the true residual.

    def _factor(self, chosen: Indices) -> tuple[Floats, Inverse]:
        """The scales that give the chosen rows unit length, and the inverse of the scaled rows."""
        rows = np.zeros((chosen.size, self._A.shape[1]))
        passes.gather(self._A.rows, chosen, rows)
        squares = np.vecdot(rows, rows)
        if not SQUARE_RANGE[0] <= squares.min() <= squares.max() <= SQUARE_RANGE[1]:
            self._A.check_entries()
        scale = np.sqrt(reciprocal(squares))
        rows *= scale[:, None]
        try:
            inverse: Inverse = dense_normal(Matrix(rows))
        except Breakdown:
            if self._tentative:
                raise
            inverse = QR(Matrix(rows))
        self._work += inverse.setup_work
        return scale, inverse

    def _project(self, inverse: Inverse, right_side: Floats) -> Floats:
        z, left = np.zeros(self._A.shape[1]), right_side
        for _ in range(_REFINEMENTS):
            z += inverse.solve_roughly(left)
            left = right_side - inverse.A.times(z)
        self._work += _REFINEMENTS * (inverse.solve_work + 2 * inverse.A.size)
        if self._tentative and norm(left) > _INCONSISTENT * norm(right_side):
            raise Breakdown("the block has no solution")
        return z

    def work(self, steps: int) -> float:
        return self._work

    def correction(self) -> Floats:
        return self._z
