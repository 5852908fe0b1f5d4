"""Refinement by CG for one right-hand side, judged as in memory but from norms alone."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solvers._chunked import blocks
from solvers._chunked.matrix import Chunked
from solvers._methods.engine import Origin
from solvers._methods.factors.gram import Gram
from solvers._methods.refinement import TallCG
from solvers._problem.matrix import norm
from solvers._result import Progress, Result, Status
from solvers._run.clock import wall_time
from solvers._run.goal import Goal
from solvers._run.limits import RunOptions
from solvers._run.monitors import RefinementMonitor
from solvers._types import Floats

_DEFAULT_STEPS = 500


class _Point(NamedTuple):
    x: Floats
    gradient: Floats
    misfit: float
    """‖Ax − b‖."""
    residual: Floats
    """Its norm with the damping rows, as a vector of one entry."""
    b_size: float


class _Engine(TallCG):
    def __init__(self, G: Gram, run: "Run", draw: blocks.Draw | None) -> None:
        super().__init__(G)
        self._run, self._draw = run, draw

    def _gradient(self) -> Floats:
        return self._run.point.gradient / self._unit

    def _first_residual(self) -> Floats:
        run, draw = self._run, self._draw
        assert draw
        head = run.A.total(partial(draw.times_residual, run.x0), draw.rows, run.b)[0]
        return np.append(head / self._unit, np.zeros(run.x0.size * bool(run.A.damp)))

    def _curvature(self, direction: Floats) -> tuple[Floats, float]:
        return self._run.A.curvature(direction)


class Run:
    point: _Point

    def __init__(
        self,
        A: Chunked,
        b: Any,
        x0: Floats,
        rtol: float,
        atol: float,
        options: RunOptions,
        counts_steps: bool,
    ) -> None:
        self.A, self.b, self.x0 = A, b, x0
        self._rtol, self._atol, self._options, self._counts = rtol, atol, options, counts_steps
        self._last_step = _DEFAULT_STEPS if options.maxiter is None else options.maxiter
        self._start: _Point | None = None
        self._k, self._work = 0, 0.0
        self._called_at, self._began_at = wall_time(), math.inf

    @property
    def is_spent(self) -> bool:
        return self._k >= self._last_step

    def start_from(self, gradient: Floats, norms: Floats) -> None:
        """With the sums at x0, from a pass that had another purpose."""
        self._start = self._point(self.x0, gradient, norms)

    def _point(self, x: Floats, gradient: Floats, norms: Floats) -> _Point:
        pull, (misfit, b_size) = self.A.damp * (x - self.x0), map(float, norms)
        residual = np.array([math.hypot(misfit, norm(pull))])
        return _Point(x, gradient + self.A.damp * pull, misfit, residual, b_size)

    def _at(self, x: Floats) -> _Point:
        return self._point(x, *self.A.total(partial(blocks.gradient, x), x.size, self.b))

    def attempt(self, G: Gram, draw: blocks.Draw | None) -> Status:
        """From x0, with this G."""
        self._began_at = min(self._began_at, wall_time())
        self.point = self._start = start = self._start or self._at(self.x0)
        self._G, self._error_estimate = G, None
        if G not in self._options.paid_for:
            self._options.paid_for.append(G)
            self._work += G.setup_work
        b = np.array([math.hypot(start.b_size, self.A.damp * norm(self.x0))])
        rtol, atol = (0.0, 0.0) if self.A.damp else (self._rtol, self._atol)
        goal = Goal(b, rtol, atol, self._counts)
        self._target = max(goal.target(), self._atol)
        if start.misfit <= self._target:
            return Status.CONVERGED
        self._unit = math.ldexp(1.0, math.frexp(start.misfit)[1] - 1)
        engine = _Engine(G, self, draw)
        monitor = RefinementMonitor(G, engine, goal, self._origin())
        engine.restart(self._origin())
        while True:
            thresholds, until = monitor.next_check(self._k, 0.0, False)
            before, interruption = self._k, self._interruption(engine)
            while not interruption and self._k < until:
                self._k += 1
                is_due = engine.step(thresholds.low)
                interruption = self._interruption(engine)
                if is_due:
                    break
            if self._k == before and interruption:
                return interruption
            self._work += engine.work(self._k - before) + 2 * self.A.size
            self.point = self._at(self._iterate(engine))
            restart = partial(engine.restart, self._origin())
            status = monitor.assess(self._k, self.point.x, self.point.residual, restart).status
            self._error_estimate = monitor.error_estimate
            if status := status or interruption:
                return status

    def _origin(self) -> Origin:
        return Origin(self.point.x, self.point.residual / self._unit, self._unit)

    def _iterate(self, engine: _Engine) -> Floats:
        return self.point.x + self._unit * engine.correction()

    def _interruption(self, engine: _Engine) -> Status | None:
        if callback := self._options.callback:
            x = self._iterate(engine)
            if callback(Progress(self._k, x, self._target, lambda: self._at(x).misfit)):
                return Status.STOPPED
        if self._options.out_of_time():
            return Status.TIME_LIMIT
        return Status.MAXITER if self.is_spent else None

    def result(self, status: Status) -> Result:
        if self.A.damp and status in (Status.CONVERGED, Status.PRECISION_FLOOR):
            status = Status.LEAST_SQUARES
        return Result(
            x=self.point.x,
            status=Status.CONVERGED if self.point.misfit <= self._target else status,
            iterations=self._k,
            residual=self.point.misfit,
            method="cg_ls",
            rule=None,
            gamma=0.0,
            omega=1.0,
            setup_time=self._began_at - self._called_at,
            solve_time=wall_time() - self._began_at,
            preconditioner=self._G.name,
            condition=self._G.condition,
            error_estimate=self._error_estimate,
            work=self._work,
        )
