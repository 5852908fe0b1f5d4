"""The function that the cluster calls for each run."""

import math
from collections.abc import Callable, Mapping
from contextlib import chdir
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline._axes import Role
from pipeline._baselines import PLANS
from pipeline._config.choice import Choice
from pipeline._config.schema import SolverConfig, TraceConfig
from pipeline._grid.catalogue import Catalogue
from pipeline._grid.setting import SETTING_AXES, UNIFORM, Setting
from pipeline._provenance import machine_and_software
from pipeline._work import numpy_methods
from pipeline._work.baselines import run_baseline
from pipeline._work.metrics import Metrics
from pipeline._work.monitor import ConvergenceMonitor
from pipeline._work.own_solver import run_own_solver, solver_seed
from pipeline._work.problem import DrawnSystem, SweepProblem
from pipeline._work.timing import quickest, total_time
from solvers import Status, solve
from solvers._inspection import Even, Logarithmic, Study, wall_time
from storage._store import CURVES, RunRecord

_BOUNDS = ("relative_error", "cesaro_error", "loss", "cesaro_loss")
_SHORTEST_LIMIT = 0.1
"""Seconds that any run may take under `solver.cutoff`. Less would save nothing worth having."""
_COLD_SECONDS = 0.25
"""The first run of a kind is repeated if shorter than this, as first use costs milliseconds."""


@dataclass(frozen=True, slots=True)
class Job:
    setting: Setting
    seed: int
    maxiter: int | None


def method_arguments(
    setting: Setting, catalogue: Catalogue, files: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords that `solve` and `analyze` have in common, but for G and the seed."""
    passed = [axis.name for axis in SETTING_AXES if axis.role is Role.WAY and axis.taken_if]
    return {
        "method": setting.method.name,
        "rule": catalogue.rule(setting.rule, files),
        **{name: getattr(setting, name) for name in passed if name != "G"},
        "gamma": setting.momentum,
    }


def problem_arguments(setting: Setting, inequalities: np.ndarray | None) -> dict[str, Any]:
    """The keywords of `solve` that say what counts as an answer."""
    return {
        "bounds": setting.bounds,
        "damp": setting.damp or 0.0,
        "l1": setting.l1 or 0.0,
        "inequalities": False if inequalities is None else inequalities,
    }


@dataclass(frozen=True)
class Work:
    """What all runs of a sweep share. Calling it performs one."""

    solver: SolverConfig
    trace: TraceConfig
    start: float
    catalogue: Catalogue
    times_whole_calls: bool = False

    @staticmethod
    def clock() -> float:
        """The clock for estimating the time left. It leaves out compilation."""
        return wall_time()

    def __call__(self, job: Job, problem: SweepProblem) -> RunRecord:
        cutoff = self.solver.cutoff
        record = (
            self._timed_with_cutoff(job, problem, cutoff) if cutoff else self._timed(job, problem)
        )
        return _signed(record)

    def once(self, job: Job, problem: SweepProblem) -> RunRecord:
        """Perform a run for its values alone: it is not timed again, and no rival cuts it off."""
        return _signed(self._run(job, problem))

    def _timed(self, job: Job, problem: SweepProblem) -> RunRecord:
        setting = job.setting
        rule = setting.rule.name, setting.rule == UNIFORM
        momentum = setting.gamma if isinstance(setting.gamma, str) else bool(setting.gamma)
        kind = (
            setting.method,
            rule,
            momentum,
            setting.G,
            tuple(value is None for value in setting.problem.values()),
            setting.implementation,
        )
        records = [self._run(job, problem)]
        if kind not in problem.warm and total_time(records[0]) < _COLD_SECONDS:
            records.append(self._run(job, problem))
        problem.warm.add(kind)
        return quickest(records)

    def _timed_with_cutoff(self, job: Job, problem: SweepProblem, cutoff: float) -> RunRecord:
        # The first call of a method imports and loads things, which must not count against it.
        self._run(replace(job, maxiter=1), problem)
        system = tuple(job.setting.problem.values())
        if system not in problem.leaders:
            problem.leaders[system] = self._time_of_auto(job, problem)
        limit = max(cutoff * problem.leaders[system], _SHORTEST_LIMIT)
        limit = min(limit, self.solver.time_limit or math.inf)
        solver = replace(self.solver, time_limit=limit if limit < math.inf else None)
        record = replace(self, solver=solver)._timed(job, problem)
        problem.leaders[system] = min(problem.leaders[system], _time_to_answer(record))
        return record

    def _time_of_auto(self, job: Job, problem: SweepProblem) -> float:
        """The time that `auto` takes, which gives `solver.cutoff` a time to beat from the start."""
        auto = Setting(Choice("auto"), **{"gamma": 0.0, "omega": 1.0, **job.setting.problem})
        plain = replace(self, trace=TraceConfig())
        return _time_to_answer(plain._run(replace(job, setting=auto), problem))

    def _run(self, job: Job, problem: SweepProblem) -> RunRecord:
        name = job.setting.method.name
        in_A_norm = self.catalogue.needs_positive_definite(name)
        system = problem.system(job.setting, job.seed, self.start, in_A_norm)
        if self.solver.error_tol is not None and system.x_star is None:
            raise ValueError(
                "solver.error_tol needs x*, which is not known for this system: use solver.rtol"
            )
        A, epoch = problem.A, self.catalogue.steps_per_epoch(job.setting, problem.A.shape)
        functions = self.catalogue.metric_functions()
        metrics = Metrics(functions, A, system, epoch, self.solver, self.trace)
        if self.catalogue.method(name) and not job.setting.implementation:
            return self._solve(job, problem, system, metrics)
        is_baseline = self.catalogue.baseline(name) is not None
        monitor = ConvergenceMonitor(
            A,
            system,
            self.solver,
            job.maxiter,
            in_A_norm,
            metrics,
            Logarithmic() if self.trace.log_steps else Even(),
            # A method that samples rows needs their norms. Ours are charged that pass too.
            setup_work=0.0 if is_baseline else float(A.size),
            bounds=job.setting.bounds,
            method_alone=not self.times_whole_calls,
        )
        if is_baseline:
            return run_baseline(name, monitor, definite=problem.facts.positive_definite)
        seed = job.seed if job.setting.implementation else solver_seed(job.seed)
        function = self._function(job.setting)
        with chdir(Path.cwd()):  # Come back, if the solver changes the working folder.
            return run_own_solver(function, monitor, seed)

    def _function(self, setting: Setting) -> Callable[..., Any]:
        if not setting.implementation:
            return self.catalogue.solvers[setting.method.name].solver(setting.method)
        return _in_numpy(**method_arguments(setting, self.catalogue, {}))

    def _solve(
        self, job: Job, problem: SweepProblem, system: DrawnSystem, metrics: Metrics
    ) -> RunRecord:
        arguments = method_arguments(job.setting, self.catalogue, problem.files)
        arguments.update(G=system.G, seed=job.seed)
        study: Any = Study(
            self.trace.loss,
            self.trace.log_steps,
            None if metrics.is_idle else metrics.see,
            metrics.is_reached if metrics.can_stop else None,
            method_alone=not (self.times_whole_calls or job.setting.method.name in PLANS),
        )
        result = solve(
            problem.A,
            system.b,
            x0=system.x0,
            x_star=system.x_star,
            error_tol=self.solver.error_tol,
            rtol=self.solver.rtol,
            atol=self.solver.atol,
            gtol=self.solver.gtol or 0.0,
            maxiter=job.maxiter,
            time_limit=self.solver.time_limit,
            trace=study,
            cesaro=self.trace.cesaro,
            **problem_arguments(job.setting, system.inequalities),
            **arguments,
        )
        names = [*CURVES, *["loss"] * self.trace.loss]
        if self.trace.cesaro:
            names += ["cesaro_residual", "cesaro_error", *["cesaro_loss"] * self.trace.loss]
        curves = {name: getattr(result.trace, name) for name in names}
        if self.trace.bounds and system.is_plain:
            curves |= _bounds(problem.A, system, curves["iteration"], arguments)
        record = RunRecord(
            status=result.status,
            iterations=result.iterations,
            solve_time=result.solve_time,
            setup_time=result.setup_time,
            final_residual=result.residual,
            trace=curves,
            total_work=result.work,
        )
        return metrics.added_to(record, result.x)


def _signed(record: RunRecord) -> RunRecord:
    cpu, software = machine_and_software()
    return replace(record, cpu=cpu, software=software)


@cache
def _in_numpy(method: str, **arguments: Any) -> Callable[..., Any]:
    given = {name: value for name, value in arguments.items() if value is not None}
    return partial(numpy_methods.METHODS[method], **given)


def _time_to_answer(record: RunRecord) -> float:
    return total_time(record) if Status(record.status).solved else math.inf


def _bounds(
    A: Any, system: DrawnSystem, steps: np.ndarray, arguments: dict[str, Any]
) -> dict[str, Any]:
    from solvers.theory import analyze

    if system.x_star is None:
        return {}
    try:
        bounds = analyze(A, **arguments).bounds(steps, system.x0, system.x_star)
    except ValueError:  # The matrix is too large, or no theorem covers the setting.
        return {}
    return {f"bound_{name}": getattr(bounds, name) for name in _BOUNDS}
