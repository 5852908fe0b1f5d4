"""The store, grouped by data set and setting."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pipeline import _epochs
from pipeline._baselines import PLANS
from pipeline._config.report import BANDS, ReportConfig
from pipeline._report.statistics.comparison import FITS_OUTLIERS, comparisons_of
from pipeline._report.statistics.labels import Labels
from pipeline._report.statistics.ratios import mean_of
from pipeline._report.statistics.settings import SYSTEM_PARAMETERS, StoredSetting, Value
from pipeline._report.statistics.traits import traits_of
from storage._store.schema import ALONE_KEY, RESERVED

# Each of these is an answer, as good as was asked for or as the system and float64 allow.
FINISHED = (
    "converged",
    "accurate",
    "precision_floor",
    "least_squares",
    "outliers_rejected",
    "swept",
)

Measure = Literal["iterations", "total_work", "solve_time", "total_time"]
# Ratios need positive costs, but a run can take no step, or less time than the clock resolves.
_LEAST_COST = {"iterations": 1.0, "total_work": 1.0, "solve_time": 1e-7, "total_time": 1e-7}
_NOT_PARAMETERS = ("run", "run_id", "version", "revision", "dataset", "seed")


@dataclass(frozen=True)
class MatrixFacts:
    """What the store says of a data set."""

    name: str
    shape: tuple[int, ...] = ()
    nnz: int | None = None
    condition: float = float("nan")
    condition_is_estimate: bool = False
    hash: str = ""
    credit: str = ""
    sparse: bool = False
    positive_definite: bool = False
    family: str = ""
    parameters: Mapping[str, Value] = field(default_factory=dict)
    """The parameters that tell the matrix from the others of its family."""
    gives: Sequence[str] = ()
    """Which of b, x_true, x0 and inequalities the data set has."""
    per_seed: bool = False
    """Whether each seed has a matrix of its own. The facts are then those of the first."""

    @property
    def size(self) -> str:
        return " × ".join(map(str, self.shape))

    @property
    def kappa(self) -> str:
        value = f"{self.condition:.3g}".replace("e+0", "e").replace("e+", "e")
        return "" if value == "nan" else f"κ {'≈' if self.condition_is_estimate else '='} {value}"

    @property
    def description(self) -> str:
        kappa = self.kappa and self.kappa + " (estimate)" * self.condition_is_estimate
        return ", ".join(filter(None, [self.size, kappa, "a draw for each seed" * self.per_seed]))


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of one setting on one data set, in the order of their seeds."""

    results: "Results"
    matrix: MatrixFacts
    setting: StoredSetting
    rows: np.ndarray
    system: Mapping[str, float]
    """The values of SYSTEM_PARAMETERS that are not 0."""
    apart: tuple[str, ...] = ()
    """The setting's axes whose values ask for different answers on this data set."""
    objective: str = ""
    """The setting's values on those axes, in words."""

    @cached_property
    def dataset(self) -> str:
        """The name of the matrix, with all else that sets the problem of these runs apart."""
        return self.name_without(())

    def name_without(self, axes: Sequence[str]) -> str:
        """The data set's name, without its values on these axes."""
        values = (f"{name} = {value:g}" for name, value in self.system.items() if name not in axes)
        objective = self.objective * (not set(self.apart) & set(axes))
        return ", ".join(filter(None, [self.matrix.name, *values, objective]))

    @cached_property
    def is_driven(self) -> bool:
        """Whether these are runs of a compiled method of ours, which the driver of solve checks."""
        is_other = self.results.is_own(self.setting.method) or self.setting.is_baseline
        return not (is_other or self.setting["implementation"] or self.setting.method in PLANS)

    @property
    def fits_outliers(self) -> np.ndarray:
        """For each run, whether it ended at the least-squares solution of corrupted equations."""
        is_corrupted = "outliers" in self.system and "damp" not in self.system
        return (self["status"] == "least_squares") & is_corrupted & self.results.stops_on_residual

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.results.variable(name)[self.rows]

    @property
    def finished(self) -> np.ndarray:
        return self["finished"]

    @property
    def failures(self) -> str:
        """The failures in words, such as "2/10 diverged, 1/10 maxiter". Empty if no run failed."""
        counts = Counter(self["status"][self["failed"]])
        return ", ".join(
            f"{count}/{len(self)} {status}" for status, count in sorted(counts.items())
        )

    def costs(self, measure: Measure) -> dict[int, float]:
        """Cost by seed. A run that did not finish costs infinity; one not counted is absent."""
        cost = np.where(self.finished, np.maximum(self[measure], _LEAST_COST[measure]), np.inf)
        known = ~np.isnan(cost)
        return dict(zip(self["seed"][known].tolist(), cost[known].tolist(), strict=True))

    def outcomes(self, name: str) -> dict[int, float]:
        """A variable by seed, finished or not. Infinite if the run broke down, absent if NaN."""
        values = np.where(self["broke_down"], np.inf, self[name])
        known = ~np.isnan(values)
        return dict(zip(self["seed"][known].tolist(), values[known].tolist(), strict=True))

    def mean_outcome(self, name: str) -> float:
        return mean_of(self.outcomes(name).values())

    @property
    def steps_per_epoch(self) -> float:
        """The steps in an epoch of these runs, or NaN if they are not known."""
        method, size = self.setting.method, self.setting["block_size"]
        shape = self.matrix.shape
        if not shape:
            return np.nan
        if not self.results.is_own(method):
            return _epochs.steps_per_epoch(method, shape, size and int(size))
        entry = (self.results.config.get("solvers") or {}).get(method) or {}
        return _epochs.stated_steps_per_epoch(entry.get(_epochs.KEY), shape, size)

    def mean(self, measure: Measure) -> float:
        """The mean cost: infinite unless every run finished."""
        costs = self.costs(measure)
        return float(np.mean(list(costs.values()))) if costs else np.inf


def _is_given(value: Any) -> bool:
    return value == value and value not in (None, "")


def stored_config(store: xr.Dataset) -> ReportConfig:
    return ReportConfig(**((store.attrs.get("config") or {}).get("report") or {}))


@dataclass(frozen=True)
class View:
    """How the figures show the runs."""

    cost: str = "time"
    """The cost that figures show beside the steps: "time" or "work"."""
    band: str = "range"
    by_epochs: bool | None = None
    """Whether epochs take the place of steps. None leaves that to the sweep."""
    curves: Sequence[str] = ()
    """Stored curves to draw beside the residual, the error and the metrics."""

    @property
    def quantiles(self) -> tuple[float, float] | None:
        return BANDS[self.band]


class Results:
    """Look-ups into a loaded store. Nothing here depends on the order in which runs arrived."""

    def __init__(self, store: xr.Dataset, view: View | None = None) -> None:
        self._store, self.view = store, view or View()
        self.by_work = self.view.cost == "work"
        """Whether figures show work where they would show time."""
        self._variables: dict[str, np.ndarray] = {}
        self.attrs: Mapping[str, Any] = store.attrs
        self.config: Mapping[str, Any] = store.attrs.get("config") or {}
        self.report = stored_config(store)
        self.solver: Mapping[str, Any] = self.config.get("solver") or {}
        self.parameters = [
            str(name)
            for name, coordinate in store.coords.variables.items()
            if coordinate.dims in ((), store.variables["status"].dims)
            and name not in _NOT_PARAMETERS
        ]
        self.layout: Mapping[str, Any] = store.attrs.get("layout") or {}
        self.labels = Labels(self.layout.get("labels", []))
        # With a goal on the error or a metric, only runs that reach it show what it costs.
        self.stops_on_error = self.solver.get("error_tol") is not None or any(
            self.solver.get(key) for key in ("stop_below", "stop_above")
        )
        finished = ("accurate",) if self.stops_on_error else FINISHED
        self._variables["finished"] = np.isin(self.variable("status"), finished)
        # Without a tolerance, a sweep asks for a number of steps: taking them is no failure.
        self.has_tolerance = bool(self.stops_on_error or self.solver.get("gtol")) or any(
            self.solver.get(name) != 0 for name in ("rtol", "atol")
        )
        as_asked = (
            finished if self.has_tolerance else (*finished, "maxiter", "time_limit", "stopped")
        )
        self._variables["failed"] = ~np.isin(self.variable("status"), as_asked)
        self._variables["broke_down"] = np.isin(self.variable("status"), ("error", "diverged"))
        self.stops_on_residual = self.has_tolerance and not self.stops_on_error
        self._variables["whole_call"] = self._charged_whole_calls()
        self.metrics = [
            str(name)
            for name, variable in store.data_vars.variables.items()
            if "checkpoint" in variable.dims and name not in RESERVED and self.has(str(name))
        ]
        self._variables["total_time"] = self.variable("setup_time") + self.variable("solve_time")

        self.stored = sorted(self._group(), key=self._order)
        """The runs of every setting on every data set, with all their seeds."""
        self.comparisons = sorted(
            comparisons_of(self.stored),
            key=lambda one: (next(iter(one.entrants.values())).matrix.shape, one.name),
        )
        grouped: dict[str, dict[StoredSetting, Runs]] = {}
        for comparison in self.comparisons:
            for runs in comparison.entrants.values():
                grouped.setdefault(runs.dataset, {})[runs.setting] = runs
            for runs in (r for r, why in comparison.left_out.items() if why is FITS_OUTLIERS):
                wrong = runs.rows[runs.fits_outliers]
                self._variables["finished"][wrong], self._variables["failed"][wrong] = False, True
        self.by_progress = not (self.has_tolerance and self.variable("finished").any())
        """Whether settings are compared by where they got to, as there are no costs to compare."""
        self.matrices = {name: next(iter(runs.values())).matrix for name, runs in grouped.items()}
        self.datasets = sorted(grouped, key=lambda name: (self.matrices[name].shape, name))
        self._runs = grouped
        distinct = {setting for runs in grouped.values() for setting in runs}
        self.settings = sorted(distinct, key=self.labels.order)
        self._own_labels = self.labels.own(dict.fromkeys(runs.setting for runs in self.stored))

    def __len__(self) -> int:
        return self._store.variables["status"].size

    def _order(self, runs: Runs) -> tuple[object, ...]:
        return runs.matrix.shape, runs.dataset, self.labels.order(runs.setting)

    def _charged_whole_calls(self) -> np.ndarray:
        versions = self.attrs.get("versions") or {}
        if not (whole := [name for name, keys in versions.items() if ALONE_KEY not in keys]):
            return np.zeros(len(self), bool)
        return np.isin(self.variable("version"), whole)

    def label(self, setting: StoredSetting) -> str:
        return self._own_labels.get(setting) or setting.label()

    @cached_property
    def by_epochs(self) -> bool:
        """Whether curves are drawn against epochs, as they are if the sweep counts those."""
        if self.view.by_epochs is not None:
            return self.view.by_epochs
        is_asked = "epochs" in self.metrics or self.solver.get("epochs") is not None
        return is_asked and not any(np.isnan(runs.steps_per_epoch) for runs in self.all_runs())

    def is_own(self, method: str) -> bool:
        """Whether the method is a solver of the user's."""
        return f"method:{method}" in (self.attrs.get("latest") or {})

    def runs_in_python(self, setting: StoredSetting) -> bool:
        """Whether the setting steps in Python: a user's solver or rule, or a NumPy baseline."""
        own, rule = self.attrs.get("latest") or {}, setting["rule"]
        has_python_rule = f"rule:{rule}" in own and rule not in self.layout.get(
            "compiled_rules", ()
        )
        is_own = self.is_own(setting.method)
        return is_own or has_python_rule or setting["implementation"] == "numpy"

    def handicapped(self, settings: Iterable[StoredSetting]) -> list[StoredSetting]:
        """The settings that run in Python, if any of the others is compiled."""
        in_python = {setting: self.runs_in_python(setting) for setting in settings}
        meets_compiled = any(
            traits_of(setting.method).is_compiled and not is_python
            for setting, is_python in in_python.items()
        )
        return [setting for setting in in_python if in_python[setting] and meets_compiled]

    def on(self, dataset: str) -> Mapping[StoredSetting, Runs]:
        return self._runs[dataset]

    def all_runs(self) -> list[Runs]:
        return [runs for dataset in self.datasets for runs in self.on(dataset).values()]

    def has(self, name: str) -> bool:
        return name in self._store.variables and bool(np.isfinite(self.variable(name)).any())

    def counts(self, name: str) -> Counter[str]:
        """Count the values of a text variable, among the runs that did not end in an error."""
        return Counter(map(str, self.variable(name)[self.variable("status") != "error"]))

    def variable(self, name: str) -> np.ndarray:
        """A variable of the store, read once. "last:NAME" is the last value of a curve."""
        if name.startswith("last:") and name not in self._variables:
            last = np.maximum(np.isfinite(self.variable("iteration")).sum(axis=1) - 1, 0)
            self._variables[name] = self.variable(name[5:])[np.arange(len(self)), last]
        if name not in self._variables:
            variable = self._store.variables[name]  # A DataArray would copy the whole index.
            values = np.asarray(variable.values)
            if values.ndim == 0:  # As a selection by one value leaves it.
                values = np.full(len(self), values.item())
            elif values.ndim == 1 and {"checkpoint", "unknown"} & set(variable.dims):
                values = values[None]
            self._variables[name] = (
                values if values.dtype.kind in "fiubc" else values.astype(object)
            )
        return self._variables[name]

    def _group(self) -> list[Runs]:
        names = ["dataset", *self.parameters]
        frame = pd.DataFrame({name: self.variable(name) for name in names})
        codes = frame.groupby(names, dropna=False, sort=False).ngroup().to_numpy()
        order = np.lexsort((self.variable("seed"), codes))
        groups, facts = {}, cache(self._matrix)
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(self) else []:
            values = {name: self.variable(name)[rows[0]] for name in names}
            self._sort_out(values, matrix := facts(str(values.pop("dataset"))))
            system = {
                name: values[name] for name in SYSTEM_PARAMETERS if (values.get(name) or 0) > 0
            }
            runs = Runs(self, matrix, StoredSetting.stored(values), rows, system)
            groups[runs.dataset, runs.setting] = runs
        return list(groups.values())

    def _sort_out(self, values: dict[str, Any], matrix: MatrixFacts) -> None:
        """Remove the matrix's parameters from `values`, which leaves those of the setting.

        A user's argument may have the name of such a parameter, or be called damp, and is kept.
        """
        for name in matrix.parameters:
            values.pop(name, None)
        for kind, section in (("method", "solvers"), ("rule", "rules")):
            for name in matrix.parameters:
                if _is_given(values.get(f"{kind}_{name}")):
                    values[name] = values.pop(f"{kind}_{name}")
            own = (self.config.get(section) or {}).get(values.get(kind)) or {}
            if "damp" in own and not _is_given(values.get(f"{kind}_damp")):
                values[f"{kind}_damp"] = values.pop("damp", None)

    def _matrix(self, name: str) -> MatrixFacts:
        facts = (self.attrs.get("matrices") or {}).get(name, {})
        return MatrixFacts(
            name,
            shape=tuple(facts.get("shape", ())),
            nnz=facts.get("nnz"),
            condition=float(facts.get("condition") or "nan"),
            condition_is_estimate=bool(facts.get("condition_is_estimate")),
            hash=facts.get("hash") or "",
            credit=facts.get("credit") or "",
            sparse=bool(facts.get("sparse")),
            positive_definite=bool(facts.get("positive_definite")),
            family=facts.get("family") or name,
            parameters=facts.get("parameters") or {},
            gives=facts.get("gives") or (),
            per_seed=bool(facts.get("per_seed")),
        )
