"""Every configuration key, with its type and default. docs/keys.md is made from the docstrings."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, make_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pipeline._axes import AXES, MOMENTUM_AXES
from pipeline._config.cluster import ClusterConfig
from pipeline._config.report import ReportConfig
from pipeline._config.seeds import checked_seeds
from pipeline._errors import UsageError, unknown

ACTIONS = {
    "run": "compute the runs that are missing, then write the report (default)",
    "plan": "show the runs to do and those done; on SLURM, the job script",
    "status": "count the stored runs, also while a sweep is running",
    "report": "draw the figures and the report again from the store",
    "merge": "join the output's shards, or add other folders' runs: 'sources=[a,b]'",
    "verify": "compute a sample of a folder's runs again, and compare: output=FOLDER",
    "reproduce": "compute all of a folder's runs afresh: sources=FOLDER output=NEW",
    "fetch": "download the data sets",
    "solve": "solve one system: matrix=A.mtx rhs=b.csv output=x.csv",
}
_FIELDS = [name for name in AXES if name not in MOMENTUM_AXES]


if TYPE_CHECKING:

    class _Lists:
        def __getattr__(self, axis: str) -> list[Any] | None: ...

else:
    _Lists = make_dataclass(
        "_Lists", [(name, list[AXES[name].kind] | None, None) for name in _FIELDS]
    )


@dataclass
class Axes(_Lists):
    """The values to try on each of `AXES`. An axis applies only to what has it."""

    arguments: dict[str, list[Any]] = field(default_factory=dict)
    """Values for the [parameters of your own functions](extending.md#your-parameters-as-axes), by
    name. They may also stand directly under `grid`."""

    def values(self, axis: str) -> list[Any] | None:
        """The values given for one of our axes, or for an argument of the user's."""
        return getattr(self, axis) if axis in _FIELDS else self.arguments.get(axis)

    def having(self, axis: str, values: list[Any]) -> Self:
        if axis in _FIELDS:
            return replace(self, **{axis: values})  # type: ignore[arg-type]
        return replace(self, arguments={**self.arguments, axis: values})

    @property
    def axes(self) -> list[str]:
        """The names of the axes that have values."""
        return [axis for axis in (*_FIELDS, *self.arguments) if self.values(axis) is not None]


ARGUMENTS = "arguments"


@dataclass
class Part(Axes):
    label: str | None = None
    """What tables and legends call the settings of this part."""


@dataclass
class Grid(Axes):
    seeds: Any = 10
    """The number of seeds, which are counted from 0. Or the seeds themselves, as a list such as
    `[3,7]` or a range such as `range(10,20)`."""
    limit: int = 1_000_000
    """A grid with more runs than this is refused, before any matrix is read."""

    def __post_init__(self) -> None:
        self.seeds = checked_seeds(self.seeds)

    @property
    def seed_values(self) -> Sequence[int]:
        return range(self.seeds) if isinstance(self.seeds, int) else self.seeds


@dataclass
class SolverConfig:
    """When a run stops."""

    rtol: float = 1e-10
    """A run has converged once ‖Ax − b‖ ≤ max(rtol ‖b‖, atol)."""
    atol: float = 0.0
    """The absolute tolerance in that test."""
    gtol: float | None = None
    """An iteration also ends, as `least_squares`, once ‖Aᵀr‖ ≤ gtol ‖A‖ ‖r‖: see [a rough
    fit](statuses.md#a-rough-fit)."""
    maxiter: int | None = None
    """The budget in steps. Unset, it is that of `solve`, or 10⁶ for other solvers. Setting it drops
    any inherited `maxiter_for`."""
    maxiter_for: dict[str, int] | None = None
    """The budget in steps on single data sets, by their names."""
    time_limit: float | None = None
    """The most seconds for a run, by the wall clock. With it, results depend on the machine's
    load."""
    cutoff: float | None = None
    """A run ends as `time_limit` once it has taken this many times as long as the fastest solve of
    its system so far, `auto`'s included, but not before 0.1 s."""
    error_tol: float | None = None
    """A run ends as `accurate` at the first step with ‖x − x*‖ ≤ error_tol ‖x0 − x*‖. Only such
    runs then count as finished, so set `rtol` to 0."""
    sweeps: float | None = None
    """For `action=solve`: [stop early](damping.md#stopping-early), after so many passes over the
    rows."""
    epochs: float | None = None
    """The budget in [epochs](problems.md#spend-a-fixed-budget)."""
    stop_below: dict[str, float] | None = None
    """By the name of a [metric](problems.md#measure-what-you-like), the value at or below which it
    ends a run."""
    stop_above: dict[str, float] | None = None
    """By the name of a metric, the value at or above which it ends a run."""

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
    """The most times that a short run is [timed](measuring.md#time)."""
    seconds: float = 0.001
    """A run is timed again until its times add up to this."""
    whole_call: bool | None = None
    """Charge our methods for the [whole call](measuring.md#time) of `solve`, with its checks, and
    not for their set-up and steps alone. Unset, it follows `report.recommend`."""

    def __post_init__(self) -> None:
        if self.repeats < 1 or not self.seconds >= 0:
            raise UsageError("timing.repeats must be 1 or more, and timing.seconds 0 or more.")


@dataclass
class ProblemConfig:
    x0: float = 0.0
    """Every entry of the starting point, unless the data set gives one."""
    inequalities: bool = False
    """Whether every row of every data set is an inequality aᵢᵀx ≤ bᵢ."""

    def __post_init__(self) -> None:
        if not math.isfinite(self.x0):
            raise UsageError(f"problem.x0 is {self.x0}; use a finite number.")


@dataclass
class FitConfig:
    noise: float | None = None
    """For `action=solve damp=auto`: the norm of the noise in b, if you know it."""
    weights: str | None = None
    """For `action=solve`: a file with a weight for each row."""
    penalty: str | None = None
    """For `action=solve`: a file with the penalty L. A single column is its diagonal."""
    differences: list[int] | None = None
    """For `action=solve`: the length of a signal or the shape of an image, whose first differences
    are the penalty."""

    def __post_init__(self) -> None:
        if self.penalty and self.differences:
            raise UsageError("fit.penalty and fit.differences both give the penalty. Give one.")


@dataclass
class TraceConfig:
    """What to record beside the residual and the error."""

    loss: bool = False
    """Also record the expected loss f(x)."""
    cesaro: bool = False
    """Also record the curves of the Cesàro average."""
    bounds: bool = False
    """Also record the [theory's bounds](theory.md)."""
    x: bool = False
    """[Keep the solutions](problems.md#keep-the-solutions)."""
    log_steps: bool = False
    """Space the checkpoints logarithmically, which shows the start of a long run."""


@dataclass
class Config:
    action: str = "run"
    """What to do: one of the [actions](pipeline.md#actions)."""
    name: str = "custom"
    """The sweep's name. A sweep's file gives its own."""
    output: str | None = None
    """The folder of the results, which is `results/NAME` if unset. For `action=solve`, the file for
    x."""
    grid: Grid = field(default_factory=Grid)
    parts: dict[str, Part] = field(default_factory=dict)
    """[Named grids](pipeline.md#sweeps-of-several-parts), of which the sweep is the union. Each
    takes the axes of `grid`, and a `label`."""
    rules: dict[str, Any] = field(default_factory=dict)
    """[Your own rules](extending.md#a-rule): by name, a `_target_` with its arguments."""
    solvers: dict[str, Any] = field(default_factory=dict)
    """[Your own solvers](extending.md#a-solver), in the same form."""
    datasets: dict[str, Any] = field(default_factory=dict)
    """[Your own data sets](extending.md#a-data-set), in the same form."""
    metrics: dict[str, Any] = field(default_factory=dict)
    """[Measures to record](problems.md#measure-what-you-like), in the same form, or the names of
    ready-made ones."""
    problem: ProblemConfig = field(default_factory=ProblemConfig)
    solver: SolverConfig = field(default_factory=SolverConfig)
    trace: TraceConfig = field(default_factory=TraceConfig)
    timing: TimingConfig = field(default_factory=TimingConfig)
    report: ReportConfig = field(default_factory=ReportConfig)
    cluster: ClusterConfig = field(default_factory=ClusterConfig)
    matrix: str | None = None
    """For `action=solve`: the file or data set of A."""
    rhs: str | None = None
    """For `action=solve`: the file of b."""
    read: dict[str, Any] = field(default_factory=dict)
    """[Options](formats.md#options) for reading your matrix files, as in `read.header=true`."""
    rhs_read: dict[str, Any] = field(default_factory=dict)
    """The same options for the right-hand side."""
    G_read: dict[str, Any] = field(default_factory=dict)
    """The same options for the files on the axis `G`."""
    weights_read: dict[str, Any] = field(default_factory=dict)
    """The same options for the files on the axis `weights`."""
    damp: Any = None
    """For `action=solve`: short for `grid.damp`, or `auto` to [choose it](fit.md#from-files)."""
    fit: FitConfig = field(default_factory=FitConfig)
    sources: list[str] | None = None
    """For `action=merge`: the folders whose runs are to be [added](store.md#merging). For
    `action=reproduce`: the folder whose runs are to be computed afresh."""
    sample: str | None = None
    """For `action=verify`: how many runs to [compute again](sharing.md#verify-a-folder), or `all`.
    Unset, it is up to 200 that took 20 s together."""
    files: dict[str, str] = field(default_factory=dict)
    """Where the files are that the sweep names, by those names. A [saved
    sweep](sharing.md#what-the-folder-holds) finds its data in this way."""
    largest_saved_file: int = 10_000_000
    """A data file of yours with more bytes than this is not copied into the output folder."""
    shard: str | None = None
    """`K/N` computes [part K of N](clusters.md#run-a-job-array-with-no-driver), counted from 0."""

    @property
    def grids(self) -> list[Axes]:
        return [self.grid, *self.parts.values()]

    @property
    def is_fit(self) -> bool:
        """Whether action=solve needs `solvers.fit`, and not just `solvers.solve`."""
        return self.damp == "auto" or self.fit != FitConfig()

    @property
    def times_whole_calls(self) -> bool:
        asked = self.timing.whole_call
        return self.report.recommend if asked is None else asked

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
        """The output folder of the whole sweep. Each shard has its own folder inside it."""
        return Path(self.output or Path("results", self.name)).expanduser()

    def __post_init__(self) -> None:
        if self.action not in ACTIONS:
            raise unknown("action", self.action, ACTIONS)
        if self.sources and self.action not in ("merge", "reproduce"):
            raise UsageError("action=merge and 'sources=[FOLDER,FOLDER]' go together.")
        if self.action == "reproduce" and (len(self.sources or []) != 1 or not self.output):
            raise UsageError("action=reproduce takes one folder and a new one: sources=A output=B.")
        if self.sample is not None and self.action != "verify":
            raise UsageError("sample= belongs to action=verify.")
        if self.sample is not None and not re.fullmatch(r"all|[1-9]\d{0,9}", self.sample):
            raise UsageError(f"sample is {self.sample!r}. Give a number of runs, or all.")
        if self.shard_of and self.action not in ("run", "plan", "status", "fetch"):
            raise UsageError(f"shard= does not go with action={self.action}, which is of all runs.")
        if self.action != "solve" and self.damp is not None:
            raise UsageError("damp= belongs to action=solve. A sweep has the axis grid.damp.")
        if self.damp not in (None, "auto"):
            try:
                self.damp = float(str(self.damp))
            except ValueError:
                raise UsageError(f"damp must be a number or auto, not {self.damp!r}.") from None
        if self.action != "solve" and self.is_fit:
            raise UsageError("The keys under fit belong to action=solve.")
        if self.action != "solve" and self.solver.sweeps is not None:
            raise UsageError("solver.sweeps belongs to action=solve. Use solver.epochs here.")
        if self.action != "solve" and (self.matrix or self.rhs):
            raise UsageError(
                "matrix= and rhs= belong to action=solve. "
                "A sweep takes its matrices from 'grid.dataset=[my.mtx]'."
            )
