"""Every configuration key, with its type and default."""

import math
import re
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from pipeline._config.cluster import ClusterConfig
from pipeline._config.report import ReportConfig
from pipeline._errors import UsageError, unknown

ACTIONS = {
    "run": "compute the runs that are missing, then write the report (default)",
    "plan": "show the runs to do and those done; on SLURM, the job script",
    "status": "count the stored runs, also while a sweep is running",
    "report": "draw the figures and the report again from the store",
    "merge": "join the output's shards, or add other folders' runs: 'sources=[a,b]'",
    "fetch": "download the data sets",
    "solve": "solve one system: matrix=A.mtx rhs=b.csv output=x.csv",
}


@dataclass
class Axes:
    """The values to try. An axis applies only to the methods and rules that have it."""

    dataset: list[str] | None = None
    method: list[str] | None = None
    rule: list[str] | None = None
    tau: list[int] | None = None
    theta: list[float] | None = None
    tau1: list[int] | None = None
    tau2: list[int | None] | None = None
    quantile: list[float] | None = None
    weights: list[str] | None = None
    gamma: list[Any] | None = None  # Numbers and "adaptive".
    omega: list[float] | None = None
    block_size: list[int] | None = None
    G: list[str] | None = None
    lower: list[float | None] | None = None
    upper: list[float | None] | None = None
    noise: list[float] | None = None
    outliers: list[float] | None = None
    damp: list[float] | None = None
    l1: list[float] | None = None
    implementation: list[str] | None = None
    # Of generated matrices.
    rows: list[int] | None = None
    columns: list[int] | None = None
    condition: list[float | None] | None = None
    rank: list[int | None] | None = None
    density: list[float | None] | None = None
    coherence: list[float | None] | None = None
    spectrum: list[str | None] | None = None
    per_seed: list[bool] | None = None
    # Of the user's own functions. They may also be written beside the other axes.
    arguments: dict[str, list[Any]] = field(default_factory=dict)

    def values(self, axis: str) -> list[Any] | None:
        """Those of one of our axes, or of an argument of the user's."""
        return getattr(self, axis) if axis in AXES else self.arguments.get(axis)

    def having(self, axis: str, values: list[Any]) -> Self:
        if axis in AXES:
            return replace(self, **{axis: values})  # type: ignore[arg-type]
        return replace(self, arguments={**self.arguments, axis: values})

    @property
    def axes(self) -> list[str]:
        """Those that have values."""
        return [axis for axis in (*AXES, *self.arguments) if self.values(axis) is not None]


ARGUMENTS = "arguments"
AXES = tuple(axis.name for axis in fields(Axes) if axis.name != ARGUMENTS)


@dataclass
class Part(Axes):
    # What tables and figures call its settings.
    label: str | None = None


@dataclass
class Grid(Axes):
    seeds: int = 10
    limit: int = 1_000_000

    def __post_init__(self) -> None:
        if self.seeds < 1:
            raise UsageError(f"grid.seeds is {self.seeds}; it counts the seeds, so use 1 or more.")


@dataclass
class SolverConfig:
    """When a run stops."""

    rtol: float = 1e-10
    atol: float = 0.0
    maxiter: int | None = None
    maxiter_for: dict[str, int] | None = None
    time_limit: float | None = None
    cutoff: float | None = None
    error_tol: float | None = None
    sweeps: float | None = None
    epochs: float | None = None
    # By the name of a metric, the value at which it ends a run.
    stop_below: dict[str, float] | None = None
    stop_above: dict[str, float] | None = None

    def __post_init__(self) -> None:
        limits = {f"maxiter_for.{name}": self.budget(name) for name in self.maxiter_for or {}}
        for key, value in {**vars(self), **limits}.items():
            if isinstance(value, int | float) and not 0 <= value < math.inf:
                raise UsageError(f"solver.{key} is {value}; use a finite number, 0 or more.")
        if self.cutoff is not None and self.cutoff < 1:
            raise UsageError(f"solver.cutoff is {self.cutoff}; use a factor of 1 or more, or null.")
        if self.time_limit == 0:
            raise UsageError("solver.time_limit is 0; give it in seconds, or null for no limit.")

    @property
    def stopping_metrics(self) -> list[str]:
        return [*(self.stop_below or {}), *(self.stop_above or {})]

    def budget(self, dataset: str) -> int | None:
        return (self.maxiter_for or {}).get(dataset, self.maxiter)


@dataclass
class TimingConfig:
    """A run shorter than `seconds` is timed again, until its times add up to that or `repeats`."""

    repeats: int = 3
    seconds: float = 0.002

    def __post_init__(self) -> None:
        if self.repeats < 1 or not self.seconds >= 0:
            raise UsageError("timing.repeats must be 1 or more, and timing.seconds 0 or more.")


@dataclass
class ProblemConfig:
    x0: float = 0.0
    inequalities: bool = False

    def __post_init__(self) -> None:
        if not math.isfinite(self.x0):
            raise UsageError(f"problem.x0 is {self.x0}; use a finite number.")


@dataclass
class TraceConfig:
    """What to record beside the residual and the error."""

    loss: bool = False
    cesaro: bool = False
    bounds: bool = False
    x: bool = False
    log_steps: bool = False


@dataclass
class Config:
    action: str = "run"
    name: str = "custom"
    output: str | None = None
    grid: Grid = field(default_factory=Grid)
    parts: dict[str, Part] = field(default_factory=dict)
    # Hydra's `_target_` with its arguments, by the name that the grid uses.
    rules: dict[str, Any] = field(default_factory=dict)
    solvers: dict[str, Any] = field(default_factory=dict)
    datasets: dict[str, Any] = field(default_factory=dict)
    # Likewise, or the name of a ready-made metric.
    metrics: dict[str, Any] = field(default_factory=dict)
    problem: ProblemConfig = field(default_factory=ProblemConfig)
    solver: SolverConfig = field(default_factory=SolverConfig)
    trace: TraceConfig = field(default_factory=TraceConfig)
    timing: TimingConfig = field(default_factory=TimingConfig)
    report: ReportConfig = field(default_factory=ReportConfig)
    cluster: ClusterConfig = field(default_factory=ClusterConfig)
    matrix: str | None = None
    rhs: str | None = None
    # How to read the files of matrices and right-hand sides, over what a data set's YAML says.
    read: dict[str, Any] = field(default_factory=dict)
    rhs_read: dict[str, Any] = field(default_factory=dict)
    # And those that the axes G and weights name.
    G_read: dict[str, Any] = field(default_factory=dict)
    weights_read: dict[str, Any] = field(default_factory=dict)
    damp: float | None = None
    sources: list[str] | None = None
    shard: str | None = None

    @property
    def grids(self) -> list[Axes]:
        return [self.grid, *self.parts.values()]

    @property
    def shard_of(self) -> tuple[int, int] | None:
        """K and N of `shard=K/N`."""
        if self.shard is None:
            return None
        match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", self.shard, re.ASCII)
        if not match or int(match[1]) >= int(match[2]):
            raise UsageError(f"shard is {self.shard!r}. Write K/N, with K from 0 to N - 1.")
        return int(match[1]), int(match[2])

    def folder(self) -> Path:
        """That of the whole sweep. A shard has its own inside it."""
        return Path(self.output or Path("results", self.name)).expanduser()

    def __post_init__(self) -> None:
        if self.action not in ACTIONS:
            raise unknown("action", self.action, ACTIONS)
        if self.sources and self.action != "merge":
            raise UsageError("action=merge and 'sources=[FOLDER,FOLDER]' go together.")
        if self.shard_of and self.action not in ("run", "plan", "status", "fetch"):
            raise UsageError(f"shard= does not go with action={self.action}, which is of all runs.")
        if self.action != "solve" and self.damp is not None:
            raise UsageError("damp= belongs to action=solve. A sweep has the axis grid.damp.")
        if self.action != "solve" and self.solver.sweeps is not None:
            raise UsageError("solver.sweeps belongs to action=solve. Use solver.epochs here.")
        if self.action != "solve" and (self.matrix or self.rhs):
            raise UsageError(
                "matrix= and rhs= belong to action=solve. "
                "A sweep takes its matrices from 'grid.dataset=[my.mtx]'."
            )
