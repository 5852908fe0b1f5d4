"""The store, grouped by data set and setting."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pipeline._config.report import ReportConfig
from pipeline._report.statistics.settings import Setting

# Each of these is an answer, as good as was asked for or as the system and float64 allow.
FINISHED = ("converged", "precision_floor", "least_squares", "outliers_rejected")

Measure = Literal["iterations", "total_work", "solve_time", "total_time"]
# Ratios need positive costs, but a run can take no step, or less time than the clock resolves.
_LEAST_COST = {"iterations": 1.0, "total_work": 1.0, "solve_time": 1e-7, "total_time": 1e-7}
_NOT_PARAMETERS = ("run", "run_id", "version", "revision", "dataset", "seed")
# These change the system, not the way it is solved, so each value makes a data set of its own.
_SYSTEM_PARAMETERS = ("noise", "outliers")


@dataclass(frozen=True)
class Matrix:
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

    @property
    def size(self) -> str:
        return " × ".join(map(str, self.shape))

    @property
    def description(self) -> str:
        parts = [self.size]
        if not np.isnan(self.condition):
            value = f"{self.condition:.3g}".replace("e+0", "e").replace("e+", "e")
            parts.append(
                f"κ ≈ {value} (estimate)" if self.condition_is_estimate else f"κ = {value}"
            )
        return ", ".join(part for part in parts if part)


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of one setting on one data set, in the order of their seeds."""

    results: "Results"
    dataset: str
    setting: Setting
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.results.variable(name)[self.rows]

    @property
    def finished(self) -> np.ndarray:
        return self["finished"]

    @property
    def failures(self) -> str:
        """For instance "2/10 diverged, 1/10 maxiter"; empty when no run failed."""
        counts = Counter(self["status"][self["failed"]])
        return ", ".join(
            f"{count}/{len(self)} {status}" for status, count in sorted(counts.items())
        )

    def costs(self, measure: Measure) -> dict[int, float]:
        """Cost by seed. A run that did not finish costs infinity; one not counted is absent."""
        cost = np.where(self.finished, np.maximum(self[measure], _LEAST_COST[measure]), np.inf)
        known = ~np.isnan(cost)
        return dict(zip(self["seed"][known].tolist(), cost[known].tolist(), strict=True))

    def mean(self, measure: Measure) -> float:
        """The mean cost: infinite unless every run finished."""
        costs = self.costs(measure)
        return float(np.mean(list(costs.values()))) if costs else np.inf


def stored_config(store: xr.Dataset) -> ReportConfig:
    return ReportConfig(**((store.attrs.get("config") or {}).get("report") or {}))


class Results:
    """Look-ups into a loaded store. Nothing here depends on the order in which runs arrived."""

    def __init__(self, store: xr.Dataset, cost: str = "time") -> None:
        self._store = store
        self.by_work = cost == "work"
        """Whether figures show work where they would show time."""
        self._variables: dict[str, np.ndarray] = {}
        self.attrs: Mapping[str, Any] = store.attrs
        self.config: Mapping[str, Any] = store.attrs.get("config") or {}
        self.report = stored_config(store)
        self.solver: Mapping[str, Any] = self.config.get("solver") or {}
        self.parameters = [
            str(name)
            for name, coordinate in store.coords.items()
            if coordinate.dims == ("run",) and name not in _NOT_PARAMETERS
        ]
        self._variables["finished"] = np.isin(self.variable("status"), FINISHED)
        # Without a tolerance, a sweep asks for a number of steps: taking them is no failure.
        self.has_tolerance = any(self.solver.get(name) != 0 for name in ("rtol", "atol"))
        as_asked = FINISHED if self.has_tolerance else (*FINISHED, "maxiter")
        self._variables["failed"] = ~np.isin(self.variable("status"), as_asked)
        self._variables["total_time"] = self.variable("setup_time") + self.variable("solve_time")

        grouped = self._group()
        self.matrices = {
            name: self._matrix(str(next(iter(runs.values()))["dataset"][0]))
            for name, runs in grouped.items()
        }
        self.datasets = sorted(grouped, key=lambda name: (self.matrices[name].shape, name))
        self._runs = {
            name: dict(sorted(grouped[name].items(), key=lambda item: item[0].order))
            for name in self.datasets
        }
        distinct = {setting for runs in grouped.values() for setting in runs}
        self.settings = sorted(distinct, key=lambda setting: setting.order)

    def __len__(self) -> int:
        return self._store.sizes["run"]

    def on(self, dataset: str) -> Mapping[Setting, Runs]:
        return self._runs[dataset]

    def all_runs(self) -> list[Runs]:
        return [runs for dataset in self.datasets for runs in self.on(dataset).values()]

    def has(self, name: str) -> bool:
        return name in self._store.variables and bool(np.isfinite(self.variable(name)).any())

    def counts(self, name: str) -> Counter[str]:
        """Of a text, among the runs that did not end in an error."""
        return Counter(map(str, self.variable(name)[self.variable("status") != "error"]))

    def variable(self, name: str) -> np.ndarray:
        """A variable of the store, read once."""
        if name not in self._variables:
            values = np.asarray(self._store[name].values)
            self._variables[name] = values if values.dtype.kind in "fiub" else values.astype(object)
        return self._variables[name]

    def _group(self) -> dict[str, dict[Setting, Runs]]:
        names = ["dataset", *self.parameters]
        frame = pd.DataFrame({name: self.variable(name) for name in names})
        codes = frame.groupby(names, dropna=False, sort=False).ngroup().to_numpy()
        order = np.lexsort((self.variable("seed"), codes))
        grouped: dict[str, dict[Setting, Runs]] = {}
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(self) else []:
            values = {name: self.variable(name)[rows[0]] for name in names}
            dataset = str(values.pop("dataset"))
            for name in _SYSTEM_PARAMETERS:
                if (amount := values.pop(name, 0)) > 0:
                    dataset += f", {name} = {amount:g}"
            if values.pop("momentum", "") == "adaptive":
                values["gamma"] = "adaptive"
            setting = Setting.of(**values)
            grouped.setdefault(dataset, {})[setting] = Runs(self, dataset, setting, rows)
        return grouped

    def _matrix(self, name: str) -> Matrix:
        facts = (self.attrs.get("matrices") or {}).get(name, {})
        return Matrix(
            name,
            shape=tuple(facts.get("shape", ())),
            nnz=facts.get("nnz"),
            condition=float(facts.get("condition") or "nan"),
            condition_is_estimate=bool(facts.get("condition_is_estimate")),
            hash=facts.get("hash") or "",
            credit=facts.get("credit") or "",
            sparse=bool(facts.get("sparse")),
            positive_definite=bool(facts.get("positive_definite")),
        )
