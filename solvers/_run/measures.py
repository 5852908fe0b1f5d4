"""What a trace reports of an iterate."""

import math

import numpy as np

from solvers._kernels import passes
from solvers._methods.expectation import expected_loss
from solvers._problem.matrix import norm
from solvers._run.limits import RunOptions
from solvers._run.stage import Stage
from solvers._types import Floats

_GROUP = 16
"""So many iterates share one pass over A."""


class Measures:
    def __init__(
        self,
        stage: Stage,
        b: Floats,
        x0: Floats,
        x_star: Floats | None,
        unit: float,
        options: RunOptions,
    ) -> None:
        self._A, self._plan, self._b = stage.A, stage.plan, b
        self._x_star, self._unit, self._loss = x_star, unit, options.loss
        G = stage.plan.G
        self._times_metric = options.error_metric or (G.matrix.times if G else stage.plan.times_B)
        first = np.ones(2) if x_star is None else self._norms((x0 - x_star)[None])[0]
        self._first_errors = np.where(first == 0, 1.0, first)

    def __call__(self, iterates: Floats) -> Floats:
        table = np.full((len(iterates), 4), np.nan)
        for first in range(0, len(iterates), _GROUP):
            group, rows = iterates[first : first + _GROUP], table[first : first + _GROUP]
            rows[:, 0] = self._residual_norms(group)
            if self._x_star is not None:
                rows[:, 1::2] = self._norms(group - self._x_star) / self._first_errors
        if self._loss:
            table[:, 2] = [self._expected_loss(x) for x in iterates]
        return table

    def _residual_norms(self, iterates: Floats) -> Floats:
        if len(iterates) <= 2:
            return np.array([norm(self._A.times(x) - self._b) for x in iterates])
        columns, squares = np.zeros((iterates.shape[1], _GROUP)), np.empty(_GROUP)
        columns[:, : len(iterates)] = iterates.T
        passes.residual_squares(self._A.rows, columns, self._b, 1 / self._unit, squares)
        return self._unit * np.sqrt(squares[: len(iterates)])

    def _norms(self, errors: Floats) -> Floats:
        """A row for each error: its norm in the metric, and its Euclidean norm."""
        sizes = np.abs(errors).max(axis=1)
        columns = errors.T / np.where(sizes == 0, 1, sizes)  # Keeps the squares in range.
        image, euclidean = self._times_metric(columns), (columns * columns).sum(axis=0)
        own = euclidean if image is columns else (columns * image).sum(axis=0)
        return (sizes * np.sqrt(np.abs([own, euclidean]))).T

    def _expected_loss(self, x: Floats) -> float:
        if self._plan.losses:
            return expected_loss(self._plan.rule, self._plan.losses(self._A.times(x) - self._b))
        if self._x_star is None:
            return math.nan
        error = x - self._x_star
        return float(error @ self._plan.times_B(error)) / 2
