"""The record of one right-hand side across all attempts, and the result that is made of it."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from solvers._kernels.clock import cpu_time
from solvers._methods.engine import Preparation
from solvers._plan.attempt import Finding
from solvers._problem.norms import norm
from solvers._problem.problem import Side
from solvers._result import AttemptReport, Result, Status
from solvers._run.checking.doubts import doubt_about
from solvers._run.iterating.error_stop import Neighbourhood, Wanted
from solvers._run.limits import Call
from solvers._run.outcome import Met, Outcome, Producer
from solvers._run.watching.measures import Measures, Metric
from solvers._run.watching.spacing import Even, Logarithmic
from solvers._run.watching.trace import CHECKPOINTS, Recorder, WorkLog
from solvers._types import Floats


class Run:
    """The record of one right-hand side. Its attempts share its step count, time and trace."""

    # Most runs never change these, and a call may have thousands of runs.
    k = 0
    setup_time = solve_time = 0.0
    has_begun = is_over = _starts_accurate = False
    last: Outcome | None = None
    reserve: Outcome | None = None
    """An outcome that stands unless a later attempt finds an answer."""
    least: Met | None = None
    findings: frozenset[Finding] = frozenset()
    least_residual: Floats | None = None
    """With `Finding.NO_SOLUTION`, a part of every residual that no x can remove."""
    paused: Any = MappingProxyType({})
    """The iterations that have used up their budgets, and may be given more."""
    ended: tuple[object, ...] = ()
    """The attempts that have been tried to their end, as pairs (means, deflates)."""
    reports: tuple[AttemptReport, ...] = ()
    doubt: str | None = None
    """Once the run has its result, what the caller should be warned of."""
    recorder: Recorder | None = None
    wanted: Wanted | None = None
    sum = np.empty(0)
    """With `cesaro`, x_0 + x_1 + … up to the last check."""

    def __init__(self, side: Side, x_star: Floats | None, call: Call) -> None:
        self.side, self.call, self._x_star = side, call, x_star
        study, error_tol = call.options.study, call.options.error_tol
        self.work = WorkLog(math.nan if side.problem.A.is_operator else 0.0, not study)
        if call.options.cesaro:
            self.sum = np.zeros(side.start.x.size)
        near = None
        if x_star is not None and error_tol is not None:
            near = Neighbourhood(x_star, error_tol * norm(side.reference - x_star))
        is_reached = self._is_reached if study and study.is_reached else None
        if near or is_reached:
            self.wanted, began = Wanted(near, is_reached), cpu_time()
            self._starts_accurate = self.wanted.is_met(0, side.start.x)
            call.excuse(cpu_time() - began)

    def _is_reached(self, k: int, unknowns: Floats) -> bool:
        """Ask the study whether the run is to end here, passing x as the caller knows it."""
        study = self.call.options.study
        assert study and study.is_reached
        return study.is_reached(k, self.call.restore(unknowns[: self.side.start.x.size]))

    @property
    def is_spent(self) -> bool:
        return self.k == self.call.options.maxiter or self.call.interruption is not None

    def status_at_start(self) -> Status | None:
        """The status of an attempt that needs no step, or may take none."""
        if self._starts_accurate:
            return Status.ACCURATE
        if self.side.is_met(self.side.start.x, self.side.start.misfit):
            return Status.CONVERGED
        return (self.call.interruption or Status.MAXITER) if self.is_spent else None

    def meet(self, value: float, misfit: float, x: Floats, source: Producer) -> None:
        if value < (self.least.value if self.least else math.inf):
            self.least = Met(value, misfit, x, source)

    def report(self, source: Producer, steps: int, ending: str) -> None:
        """Add a line to `reports`, or extend the last line if the same attempt has gone on."""
        line = AttemptReport(source.method, source.preconditioner, steps, ending)
        if self.reports and self.reports[-1]._replace(iterations=steps) == line:
            *earlier, last = self.reports
            self.reports = (*earlier, last._replace(iterations=last.iterations + steps))
        elif steps or line not in self.reports:
            self.reports += (line,)

    def charge(self, seconds: float) -> None:
        """Add seconds to the set-up time before the first step, and to the solve time after it."""
        if self.has_begun:
            self.solve_time += seconds
        else:
            self.setup_time += seconds

    def time(self) -> float:
        """The seconds since the first step. The first call of this method marks that step."""
        self.charge(self.call.stopwatch.lap())
        self.has_begun = True
        return self.solve_time

    def start_trace(self, metric: Metric, preparation: Preparation | None = None) -> None:
        """Start the trace, if one is wanted. The first attempt to call this sets its error norm."""
        options, side = self.call.options, self.side
        if not options.trace or self.recorder:
            return
        with self.call.stopwatch.paused():
            measures = Measures(side, self._x_star, metric, preparation, self.call)
            fewest = preparation.costs.fewest_steps if preparation else 1
            expected = int(min(fewest, options.maxiter or math.inf))
            # Iterates that are kept would be measured at the end, when the time may be up.
            is_limited = options.deadline.seconds < math.inf and not options.study
            memory = 0 if side.problem.A.on_disk or is_limited else self.call.memory
            is_logarithmic = options.study and options.study.logarithmic
            stride = max(expected // CHECKPOINTS, 1)
            if options.study:  # Its checkpoints must fall on multiples of the tested steps' stride.
                stride = 1 << (stride.bit_length() - 1)
            spacing = Logarithmic() if is_logarithmic else Even(stride)
            self.recorder = Recorder(self.with_average(side.start.x), measures, spacing, memory)

    def with_average(self, x: Floats) -> Floats:
        """An array whose rows are x and, with `cesaro`, the average of the earlier iterates."""
        if not self.sum.size:
            return x[None]
        return np.array([x, self.sum / self.k if self.k else x])

    def result(self, outcome: Outcome, returned: Met) -> Result:
        side, last, trace = self.side, self.last, None
        assert last
        if self.k == 0:
            side.problem.A.check_entries()
        _, misfit, x, source = returned
        self.doubt = doubt_about(outcome, side)
        if self.recorder:
            ends = side.start.misfit, last.point.misfit
            rows = self.with_average(last.point.x)
            trace = self.recorder.finish(self.k, self.solve_time, rows, ends, self.work)
        return Result(
            x=self.call.restore(x),
            status=outcome.status,
            iterations=self.k,
            residual=misfit,
            method=source.method,
            rule=source.rule,
            gamma=source.gamma,
            omega=source.omega,
            setup_time=self.setup_time,
            solve_time=self.solve_time,
            trace=trace,
            x_average=self.call.restore(self.with_average(x)[1]) if self.sum.size else None,
            preconditioner=source.preconditioner,
            condition=source.inverse.condition if source.inverse else None,
            error_estimate=outcome.error_estimate,
            work=self.work.total,
            attempts=self.reports,
        )
