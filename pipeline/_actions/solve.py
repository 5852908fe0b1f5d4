"""action=solve: one system from files, and its solution to a file."""

import math
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

from scipy.linalg import LinAlgWarning

from pipeline._actions.chunks import computing, open_system, say
from pipeline._actions.fit import check_keys, fit_arguments
from pipeline._config.datasets import existing_file, with_options
from pipeline._config.library import Library
from pipeline._config.schema import Config
from pipeline._errors import UsageError
from pipeline._grid.design import Design, design
from pipeline._grid.matrices import Member
from pipeline._grid.setting import Setting
from pipeline._work.job import method_arguments, problem_arguments
from pipeline._work.problem import G_argument, read_files
from solvers import Fit, Result, Status, fit, solve
from solvers._call.lazy import suits_chunks
from storage._datasets import DatasetSpec, Unavailable, spec_for
from storage._formats import write_vector

_LINE_SECONDS = 5.0
_FEW_DIGITS = 1e-6
_FEW_COLUMNS = 30
_NO_RHS = "action=solve needs a right-hand side, as in rhs=b.csv or read.target=COLUMN"
_DAMPED = "x minimises ‖Ax − b‖² + damp²‖x − x0‖²."
_ANSWERS = {
    Status.CONVERGED: "",
    Status.PRECISION_FLOOR: "Rounding errors allow no smaller residual.",
    Status.LEAST_SQUARES: "The system has no exact solution, and x minimises ‖Ax − b‖.",
    Status.SWEPT: "x is the iterate after the sweeps that were asked for.",
    Status.OUTLIERS_REJECTED: "x satisfies all equations but some that lie far off.",
}
_REMEDIES = {
    Status.MAXITER: "Raise solver.maxiter, or loosen solver.rtol.",
    Status.TIME_LIMIT: "Raise solver.time_limit, or loosen solver.rtol.",
    Status.DIVERGED: "Lower grid.gamma, or use grid.method=auto.",
    Status.INCONSISTENT: "grid.method=auto finds a least-squares solution.",
}


def solve_one(config: Config, library: Library) -> int:
    asked = _design(config, library)
    setting = _only_setting(asked)
    ((name, member),) = asked.datasets.items()
    spec = with_options(_with_rhs(member, config.rhs, library), config)
    output = _checked_output(config.output, spec)
    files = read_files(asked)
    arguments = method_arguments(setting, asked.catalogue, files)
    arguments["G"] = G_argument(setting.G, files)
    is_plain = suits_chunks(**arguments, bounds=None if config.is_fit else setting.bounds)
    is_plain &= not (config.solver.sweeps or setting.l1)
    try:
        on_disk = open_system(spec, config.cluster, is_plain)
        data = on_disk or replace(member, spec=spec).obtain(say)
    except Unavailable as error:
        raise UsageError(str(error)) from None
    A, b, names = data.matrix, data.rhs, data.names
    if b is None:
        raise UsageError(_NO_RHS)
    if config.is_fit and data.inequalities is not None:
        raise UsageError("damp=auto and the keys under fit are for equations, not inequalities.")
    start = [config.problem.x0] * A.shape[1] if config.problem.x0 else None
    is_watched = sys.stderr.isatty()
    cluster = computing(config.cluster) if on_disk else nullcontext()
    with (
        cluster,
        warnings.catch_warnings(record=True, action="always", category=LinAlgWarning) as doubts,
    ):
        shared: dict[str, Any] = {
            "x0": start if data.x0 is None else data.x0,
            "rtol": config.solver.rtol,
            "maxiter": config.solver.budget(name),
            "time_limit": config.solver.time_limit,
            "seed": 0,
            "progress": is_watched and not on_disk,
        }
        result: Result
        if config.is_fit:
            result = fit(A, b, **shared, **fit_arguments(config, setting, library))
        else:
            result = solve(
                A,
                b,
                sweeps=config.solver.sweeps,
                atol=config.solver.atol,
                gtol=config.solver.gtol or 0.0,
                callback=None if on_disk or is_watched else _log_lines(),
                **shared,
                **problem_arguments(setting, data.inequalities),
                **arguments,
            )
    print(f"status: {result.status}\nresidual: {result.residual:.3e}")
    if isinstance(result, Fit) and result.candidates:
        way = "robust cross-validation" if result.noise is None else "the discrepancy principle"
        print(f"damp: {result.damp:.6g}, by {way}")
    method = result.method + (f" ({result.preconditioner})" if result.preconditioner else "")
    print(f"method: {method}\niterations: {result.iterations:,}")
    _print_estimates(result)
    for doubt in doubts or ():
        print(f"warning: {doubt.message}.", file=sys.stderr)
    print("shape: {:,} × {:,}".format(*A.shape))
    if not result.solved:
        remedy = _REMEDIES.get(result.status, "")
        print(f"error: there is no answer, so nothing was written. {remedy}", file=sys.stderr)
        return 1
    if 0 < len(names) <= _FEW_COLUMNS:
        _print_coefficients(names, result.x)
    if output:
        write_vector(output, result.x)
    saved = f"x is in {output}." if output else "To save x, add output=x.csv."
    is_damped = setting.damp and result.status is Status.LEAST_SQUARES
    meaning = _DAMPED if is_damped else _ANSWERS[result.status]
    if isinstance(result, Fit):
        meaning = _meaning_of_fit(config, result.damp)
    if config.solver.gtol and result.status is Status.LEAST_SQUARES:
        meaning = "x is a least-squares fit, at least as close as solver.gtol asks."
    print(f"{meaning} {saved}".strip())
    return 0


def _meaning_of_fit(config: Config, damp: float) -> str:
    misfit = "Σ wᵢ(aᵢx − bᵢ)²" if config.fit.weights else "‖Ax − b‖²"
    move = "L(x − x0)" if config.fit.penalty or config.fit.differences else "x − x0"
    return f"x minimises {misfit}{f' + damp²‖{move}‖²' if damp else ''}."


def _print_coefficients(names: tuple[str, ...], x: Any) -> None:
    shown = ["".join(filter(str.isprintable, name))[:40] for name in names]
    print("x:")
    for name, value in zip(shown, x, strict=True):
        print(f"  {name:<{max(map(len, shown))}}  {value: .6g}")


def _print_estimates(result: Result) -> None:
    condition, error = result.condition, result.error_estimate
    if condition is None or error is None:
        return
    print(f"condition number: about {condition:.0e}\nrelative error of x: about {error:.0e}")
    if error > _FEW_DIGITS:
        digits = max(math.floor(-math.log10(min(error, 1))), 0)
        trusted = f"only about {digits} digit{'s' * (digits > 1)}" if digits else "no digit"
        print(
            f"warning: {trusted} of x can be trusted, however small its residual.", file=sys.stderr
        )
    elif condition > 1 / _FEW_DIGITS:
        print(
            "That is for A and b as they are written. If they are rounded or measured, x may have "
            f"up to {math.log10(condition):.0f} digits fewer than they have."
        )


def _design(config: Config, library: Library) -> Design:
    if not config.matrix:
        raise UsageError("action=solve needs a matrix, as in matrix=A.mtx rhs=b.csv output=x.csv")
    if config.solver.error_tol is not None:
        raise UsageError(
            "solver.error_tol is for sweeps, which know the solution. Use solver.rtol."
        )
    if config.metrics or config.solver.stopping_metrics or config.solver.epochs is not None:
        raise UsageError(
            "metrics and solver.epochs are for sweeps. action=solve takes solver.sweeps."
        )
    matrix = config.matrix
    if matrix in library.names("dataset") and Path(matrix).is_file():
        say(f"Using the file {matrix} in the working folder, not the data set of that name.")
        matrix = f"./{matrix}"
    grid = config.grid.having("dataset", [matrix]).having("method", config.grid.method or ["auto"])
    if config.is_fit:
        check_keys(config)
    if config.damp not in (None, "auto"):
        if grid.damp:
            raise UsageError("damp= and grid.damp say the same. Give one.")
        grid = grid.having("damp", [config.damp])
    if not (grid.rule or grid.tau):
        grid = grid.having("rule", ["auto"])
    asked = design(replace(config, grid=grid), library)
    if grid.noise or grid.outliers:
        raise UsageError(
            "grid.noise and grid.outliers are for sweeps. action=solve leaves b as it is."
        )
    if config.grid.rule is None:
        asked.notes[:] = [note for note in asked.notes if not note.startswith("grid.rule")]
    if asked.notes:
        raise UsageError(f"{asked.notes[0]} Choose a method with grid.method=NAME.")
    return asked


def _only_setting(asked: Design) -> Setting:
    settings = [setting for own in asked.settings.values() for setting in own]
    if len(settings) != 1:
        raise UsageError(
            f"action=solve takes one setting, but the grid has {len(settings)}. "
            "A list on an axis is several settings. To try them all, use +sweep=compare."
        )
    if settings[0].implementation:
        raise UsageError("grid.implementation is for sweeps. action=solve is always compiled.")
    if not asked.catalogue.method(settings[0].method.name):
        raise UsageError(f"{settings[0].method.name} runs in sweeps only, not in action=solve.")
    return settings[0]


def _with_rhs(member: Member, rhs: str | None, library: Library) -> DatasetSpec:
    spec = member.spec
    if rhs is None:
        if spec.rhs is None and spec.read.target is None and not member.function:
            raise UsageError(_NO_RHS)
        return spec
    is_file = spec_for(rhs).path is not None
    return replace(spec, rhs=str(existing_file(rhs, "rhs file", library)) if is_file else rhs)


def _checked_output(name: str | None, spec: DatasetSpec) -> Path | None:
    if name is None:
        return None
    path = Path(name).expanduser()
    if path.is_dir() or name.endswith("/"):
        raise UsageError(f"output={name} is a folder. action=solve writes a file, such as x.csv.")
    inputs = [Path(file) for file in (spec.path, spec.rhs) if file and Path(file).exists()]
    if path.exists() and any(path.samefile(file) for file in inputs):
        raise UsageError(f"output={name} would overwrite an input. Choose another name.")
    return path


def _log_lines() -> Callable[[Any], None]:
    """A callback that logs the progress every few seconds, so a quick solve logs nothing."""
    last_line = monotonic()

    def show(progress: Any) -> None:
        nonlocal last_line
        if monotonic() - last_line > _LINE_SECONDS:
            residuals = f"residual {progress.residual:.2e}, target {progress.target:.2e}"
            say(f"iteration {progress.iteration:,}, {residuals}")
            last_line = monotonic()

    return show
