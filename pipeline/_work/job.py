"""The function that the cluster calls for each run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pipeline._config.schema import SolverConfig, TraceConfig
from pipeline._grid.catalogue import BASELINES, Catalogue
from pipeline._grid.setting import Setting
from pipeline._grid.suitability import needs_positive_definite
from pipeline._work.baselines import run_baseline
from pipeline._work.monitor import ConvergenceMonitor
from pipeline._work.own_solver import run_own_solver
from pipeline._work.problem import Problem, System
from solvers import solve
from storage._store import RunRecord

_CURVES = ("iteration", "time", "residual", "relative_error")
_BOUNDS = ("relative_error", "cesaro_error", "loss", "cesaro_loss")


@dataclass(frozen=True, slots=True)
class Job:
    setting: Setting
    seed: int
    maxiter: int | None


def method_arguments(
    setting: Setting, catalogue: Catalogue, files: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords that `solve` and `analyze` have in common, but for G and the seed."""
    return {
        "method": setting.method.name,
        "rule": catalogue.rule(setting.rule, files),
        "gamma": setting.gamma,
        "omega": setting.omega,
        "block_size": setting.block_size,
    }


@dataclass(frozen=True)
class Work:
    """What all runs of a sweep share. Calling it performs one."""

    solver: SolverConfig
    trace: TraceConfig
    start: float
    catalogue: Catalogue

    def __call__(self, job: Job, problem: Problem) -> RunRecord:
        name = job.setting.method.name
        in_A_norm = needs_positive_definite(name)
        system = problem.system(job.setting, job.seed, self.start, in_A_norm)
        if name not in BASELINES and name not in self.catalogue.solvers:
            return self._solve(job, problem, system)
        monitor = partial(ConvergenceMonitor, problem.A, system, self.solver, in_A_norm=in_A_norm)
        if name in BASELINES:
            return run_baseline(name, monitor(job.maxiter))
        function = self.catalogue.solvers[name].solver(job.setting.method)
        return run_own_solver(function, monitor(job.maxiter), job.seed)

    def _solve(self, job: Job, problem: Problem, system: System) -> RunRecord:
        arguments = method_arguments(job.setting, self.catalogue, problem.files)
        arguments.update(G=system.G, seed=job.seed)
        result = solve(
            problem.A,
            system.b,
            x0=system.x0,
            x_star=system.x_star,
            bounds=job.setting.bounds,
            rtol=self.solver.rtol,
            atol=self.solver.atol,
            maxiter=job.maxiter,
            time_limit=self.solver.time_limit,
            trace="full" if self.trace.loss else True,
            cesaro=self.trace.cesaro,
            **arguments,
        )
        names = [*_CURVES, *["loss"] * self.trace.loss]
        if self.trace.cesaro:
            names += ["cesaro_residual", "cesaro_error", *["cesaro_loss"] * self.trace.loss]
        curves = {name: getattr(result.trace, name) for name in names}
        if self.trace.bounds and system.is_plain:
            curves |= _bounds(problem.A, system, curves["iteration"], arguments)
        return RunRecord(
            status=result.status,
            iterations=result.iterations,
            solve_time=result.solve_time,
            setup_time=result.setup_time,
            final_residual=result.residual,
            trace=curves,
        )


def _bounds(A: Any, system: System, steps: np.ndarray, arguments: dict[str, Any]) -> dict[str, Any]:
    from solvers.theory import analyze

    if system.x_star is None:
        return {}
    try:
        bounds = analyze(A, **arguments).bounds(steps, system.x0, system.x_star)
    except ValueError:  # The matrix is too large, or no theorem covers the setting.
        return {}
    return {f"bound_{name}": getattr(bounds, name) for name in _BOUNDS}
