"""Block principal pivoting on AᵀA (Júdice and Pires, 1994; Kim and Park, 2011).

Each step solves for the free variables, and then frees or binds all variables that violate the
optimality conditions. If their number has not fallen for three steps, only the last one changes.
"""

import math

import numpy as np
from scipy.linalg import lapack

from solvers._checks import Breakdown
from solvers._methods.bounded.rounds import BoundedFactors, BoundedRounds, Steps
from solvers._methods.factors.normal import dense_product, factored_product
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.problem import Side
from solvers._problem.residuals import Residuals
from solvers._problem.work import dense_lu_work, normal_product_work
from solvers._types import EPSILON, Floats

TYPICAL_STEPS = 5
_MOST_STEPS = 60
"""The step limit. By then the active-set method, which cannot cycle, would have cost as much."""
_FULL_EXCHANGES = 3
_AT_LOW, _FREE, _AT_HIGH = -1, 0, 1


class BlockPivoting(BoundedFactors):
    name = "block_pivoting"

    def __init__(self, A: Matrix) -> None:
        array = A.base.array
        upper = np.triu(dense_product(array))
        # If the whole of AᵀA has sound factors, so has each of its principal submatrices.
        G = factored_product(A, upper.copy(order="F"), normal_product_work(array))
        if G.rank < np.count_nonzero(G.lengths):
            raise Breakdown("the columns of A are dependent")
        self.A, self.lengths, self.gap_sensitivity = A, G.lengths, G.sensitivity
        scale = reciprocal(G.lengths)
        upper *= scale
        upper *= scale[:, None]
        self.product = upper + upper.T
        """AᵀA + damp²·I, with unit columns."""
        np.fill_diagonal(self.product, 1.0)
        self.setup_work = G.setup_work
        self.solve_work = dense_lu_work(scale.size / 2, symmetric=True) + 2.0 * self.product.size

    def start(self, side: Side) -> BoundedRounds:
        return _PivotingRounds(self, side)


class _PivotingRounds(BoundedRounds):
    def __init__(self, factors: BlockPivoting, side: Side) -> None:
        super().__init__(factors, side)
        self._H, self._factored = factors.product, (np.empty(0, int), np.empty((0, 0)))

    def steps(self, residuals: Residuals, aim: float) -> Steps:
        H, g, low, high = self._H, self.gradient(residuals), self.low, self.high
        is_pinned = low == high
        places = np.select(
            [is_pinned | (low == 0) & (g > 0), (high == 0) & (g < 0)], [_AT_LOW, _AT_HIGH]
        )
        fewest, tries = math.inf, _FULL_EXCHANGES
        for _ in range(_MOST_STEPS):
            y = np.select([places == _AT_LOW, places == _AT_HIGH], [low, high])
            free = np.flatnonzero(places == _FREE)
            y[free] = -self._solve(free, (g + H @ y)[free])
            image, self.y = H @ y, np.clip(y, low, high)
            # A slope within rounding frees no variable, or ties would flip for ever.
            rounding = aim / math.sqrt(y.size) + 4 * EPSILON * norm(y)
            wants_to_leave = (places * (g + image) > rounding) & ~is_pinned
            wrong = np.flatnonzero(wants_to_leave | (y < low) | (y > high))
            if not wrong.size:
                return math.sqrt(max(y @ image, 0.0))
            tries = _FULL_EXCHANGES if wrong.size < fewest else tries - 1
            fewest, wrong = min(fewest, wrong.size), wrong if tries >= 0 else wrong[-1:]
            places[wrong] = np.select([y < low, y > high], [_AT_LOW, _AT_HIGH], _FREE)[wrong]
            yield
        return math.inf

    def _solve(self, free: np.ndarray, right_side: Floats) -> Floats:
        """Solve with the block of AᵀA for the free variables. The latest factor is reused."""
        if not free.size:
            return right_side
        if not np.array_equal(free, self._factored[0]):
            block = self._H[free][:, free]
            self._factored = free, lapack.dpotrf(block.T, overwrite_a=True, clean=False)[0]
        return lapack.dpotrs(self._factored[1], right_side)[0]
