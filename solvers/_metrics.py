"""What a trace reports of an iterate."""

import math

import numpy as np

from solvers._expectation import expected_loss
from solvers._matrix import norm
from solvers._stages import Stage
from solvers._types import Floats


class IterateMetrics:
    def __init__(
        self, stage: Stage, b: Floats, x0: Floats, x_star: Floats | None, *, loss: bool
    ) -> None:
        self._A, self._plan, self._b = stage.A, stage.plan, b
        self._x_star, self._loss = x_star, loss
        G = stage.settings.G
        self._times_metric = G.matrix.times if G else stage.plan.times_B
        self._first_error = 1.0 if x_star is None else self._norm(x0 - x_star) or 1.0

    def __call__(self, iterates: Floats) -> Floats:
        table = np.full((len(iterates), 3), np.nan)
        group = max(2**22 // self._b.size, 1)
        for first in range(0, len(iterates), group):
            xs = iterates[first : first + group]
            for row, x, residual in zip(table[first:], xs, self._residuals(xs), strict=False):
                row[0] = norm(residual)
                if self._x_star is not None:
                    row[1] = self._norm(x - self._x_star) / self._first_error
                if self._loss:
                    row[2] = self._expected_loss(x, residual)
        return table

    def _residuals(self, iterates: Floats) -> Floats:
        if self._A.sparse or self._A.array.dtype != np.float64:
            return np.array([self._A.times(x) - self._b for x in iterates])
        return iterates @ self._A.array.T - self._b  # One pass over A for all of them.

    def _norm(self, error: Floats) -> float:
        length = norm(error)
        if length == 0:
            return 0.0
        direction = error / length
        return length * math.sqrt(abs(direction @ self._times_metric(direction)))

    def _expected_loss(self, x: Floats, residual: Floats) -> float:
        if self._plan.losses:
            return expected_loss(self._plan.rule, self._plan.losses(residual))
        if self._x_star is None:
            return math.nan
        error = x - self._x_star
        return float(error @ self._plan.times_B(error)) / 2
