"""What a trace reports of an iterate."""

import math

import numpy as np

from solvers._kernels import passes
from solvers._methods.engine import unchanged
from solvers._methods.expectation import expected_loss
from solvers._problem.damping import Stacked
from solvers._problem.matrix import norm
from solvers._run.limits import RunOptions
from solvers._run.stage import Stage
from solvers._types import Floats

_GROUP = 16
"""So many iterates share one pass over A."""
_CACHED_ENTRIES = 2**15
"""Short iterates are measured together, as long as they fit the second-level cache."""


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
        self._A, self._plan, is_damped = stage.A.base, stage.plan, bool(stage.A.damp)
        (m, n), G = self._A.shape, stage.plan.G
        self._b, self._x_star, self._unit = b[:m], x_star, unit
        self._loss = options.loss and not is_damped
        metric = options.error_metric or (G.times if G else stage.plan.times_B)
        if stage.A.shape[1] > n and metric is not unchanged:  # It is for the longer [x; v].
            metric = Stacked(self._A, stage.A.damp).normal_times
        self._times_metric = metric
        first = np.ones(2) if x_star is None else self._norms((x0[:n] - x_star)[None])[0]
        self._first_errors = np.where(first == 0, 1.0, first)

    def __call__(self, iterates: Floats) -> Floats:
        table, iterates = np.full((len(iterates), 4), np.nan), iterates[:, : self._A.shape[1]]
        for first in range(0, len(iterates), _GROUP):
            group = slice(first, first + _GROUP)
            table[group, 0] = self._residual_norms(iterates[group])
        if self._x_star is not None:
            size = max(_GROUP, _CACHED_ENTRIES // max(self._A.shape))
            for group in (slice(first, first + size) for first in range(0, len(iterates), size)):
                table[group, 1::2] = (
                    self._norms(iterates[group] - self._x_star) / self._first_errors
                )
        if self._loss:
            table[:, 2] = [self._expected_loss(x) for x in iterates]
        return table

    def _residual_norms(self, iterates: Floats) -> Floats:
        if len(iterates) <= 2 or self._A.is_operator:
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
