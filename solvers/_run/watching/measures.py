"""What a trace reports of an iterate."""

import math
from collections.abc import Callable

import numpy as np

from solvers._kernels import passes
from solvers._kernels.clock import wall_time
from solvers._methods.engine import Preparation, unchanged
from solvers._methods.sampled.expectation import expected_loss
from solvers._problem.norms import norm
from solvers._problem.problem import Side
from solvers._run.limits import Call
from solvers._types import Floats

Metric = Callable[[Floats], Floats]
"""A function that multiplies by the matrix of a norm."""
_GROUP = 16
"""The number of iterates whose residuals share one pass over A."""
_CACHED_ENTRIES = 2**15
"""Short iterates are measured together, up to this many entries, to fit the second-level cache."""


class Measures:
    def __init__(
        self,
        side: Side,
        x_star: Floats | None,
        times_B: Metric,
        preparation: Preparation | None,
        call: Call,
    ) -> None:
        """Errors are in the norm of the caller's G if there is one, and else in the B-norm."""
        self._A, objective, x0 = side.problem.A, side.problem.objective, side.reference
        form = objective.form(self._A, stacked=True)
        self._b, self._x_star, self._preparation, self._times_B = (
            side.b,
            x_star,
            preparation,
            times_B,
        )
        self._unit, self._loss = (
            float(side.start.residuals.units[side.start.column]),
            call.options.loss and form is self._A,
        )
        self._objective, metric = objective, call.error_metric or times_B
        if preparation and preparation.G and not call.error_metric:
            metric = preparation.G.times
        # With damping, the method's own metric may be for the longer vector [x; v].
        if form is not self._A and metric is times_B and metric is not unchanged:
            metric = form.normal_times
        self._times_metric, self._call = metric, call
        first = np.ones(2) if x_star is None else self._norms((x0 - x_star)[None])[0]
        self._first_errors = np.where(first == 0, 1.0, first)

    def __call__(self, steps: np.ndarray, points: Floats) -> Floats:
        """Measure the points of these steps, as `trace.Measure` describes. Row 0 is the iterate."""
        if (study := self._call.options.study) and study.see:
            began = wall_time()
            for k, point in zip(steps.tolist(), points, strict=True):
                study.see(k, self._call.restore(point[0]))
            self._call.options.deadline.postpone(wall_time() - began)
        return self._table(points.reshape(-1, points.shape[2])).reshape(*points.shape[:2], -1)

    def _table(self, iterates: Floats) -> Floats:
        table = np.full((len(iterates), 4), np.nan)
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

    def _residual(self, x: Floats) -> Floats:
        return self._objective.violations(self._A.times(x) - self._b)

    def _residual_norms(self, iterates: Floats) -> Floats:
        if len(iterates) <= 2 or self._A.is_operator or not self._objective.is_of_equations:
            return np.array([norm(self._residual(x)) for x in iterates])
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
        if self._preparation and self._preparation.losses:
            return expected_loss(
                self._preparation.rule, self._preparation.losses(self._residual(x))
            )
        if self._x_star is None:
            return math.nan
        error = x - self._x_star
        return float(error @ self._times_B(error)) / 2
