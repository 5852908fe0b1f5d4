"""The numbers by which settings are compared: what a run cost, and where it got to."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np

from pipeline._config.report import BANDS
from pipeline._report.statistics.early_stopping import ROUNDING_LEVEL
from pipeline._report.statistics.ratios import mean_of
from pipeline._report.statistics.results import Results, Runs

_LOG_SPREAD = 100
"""A metric that is never negative, and spans this factor, is shown on a logarithmic scale."""


@dataclass(frozen=True)
class Quantity:
    """One number for each run."""

    variable: str
    """The name that `Results.variable` knows the quantity by."""
    word: str
    """The name that `pipeline.plot` knows the quantity by."""
    label: str
    is_cost: bool = False
    is_logarithmic: bool = True
    least_is_best: bool = True

    @property
    def label_with_unit(self) -> str:
        return self.label + " (s)" * (self.variable == "total_time")

    def by_seed(self, runs: Runs) -> dict[int, float]:
        """The value for each seed: infinite if the run has none to show, absent if not recorded."""
        return runs.costs(self.variable) if self.is_cost else runs.outcomes(self.variable)  # type: ignore[arg-type]

    def for_ranking(self, runs: Runs) -> dict[int, float]:
        """As `by_seed`, but positive, and with all errors at the level of rounding equal."""
        least = ROUNDING_LEVEL if self.word == "error" else sys.float_info.min
        return {seed: max(value, least) for seed, value in self.by_seed(runs).items()}

    def mean(self, runs: Runs) -> float:
        """The mean over the seeds: infinite if any value is, and NaN if none is recorded."""
        return mean_of(self.by_seed(runs).values())

    def is_void(self, runs: Runs) -> bool:
        """Whether it is a metric of runs that broke down, for which ∞ could look the best."""
        return not self.least_is_best and bool(runs["broke_down"].any())

    def for_table(self, runs: Runs) -> float:
        return np.nan if self.is_void(runs) else self.mean(runs)


COST_QUANTITIES = (
    Quantity("iterations", "steps", "steps", is_cost=True),
    Quantity("total_work", "work", "work", is_cost=True),
    Quantity("total_time", "time", "CPU time", is_cost=True),
)


def quantiles_of(values: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
    """As `np.quantile` along the first axis, in a fifth of its time for the few seeds of a run."""
    ordered, places = np.sort(values, axis=0), np.multiply(quantiles, len(values) - 1)
    below = places.astype(int)
    low, high = ordered[below], ordered[np.ceil(places).astype(int)]
    return (low.T + (high - low).T * (places - below)).T


def average_and_band(values: Sequence[float], band: str) -> tuple[float, float, float]:
    """The mean, or with quartiles the median, and the ends of a band. One failure makes it ∞."""
    mean = mean_of(values)
    if not (isfinite(mean) and (quantiles := BANDS[band])):
        return mean, np.nan, np.nan
    if band == "range":
        return mean, min(values), max(values)
    return tuple((2 * quantiles_of(np.array(values) / 2, (0.5, *quantiles))).tolist())


def is_logarithmic(results: Results, curve: str) -> bool:
    if curve not in results.metrics:
        return True
    values = results.variable(curve)
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    is_wide = positive.size and positive.max() / _LOG_SPREAD >= positive.min()
    return bool(is_wide and values.min() >= 0)


def of_metrics(results: Results) -> list[Quantity]:
    return [
        Quantity(f"last:{name}", name, f"final {name}", False, is_logarithmic(results, name), False)
        for name in results.metrics
    ]


def of_progress(results: Results) -> list[Quantity]:
    """The quantities that say where the runs got to: the final residual, error and metrics."""
    found = [Quantity("final_residual", "residual", "final residual")]
    if results.has("euclidean_error"):
        found.append(Quantity("last:euclidean_error", "error", "final relative error"))
    return found + of_metrics(results)


def costs_of(results: Results) -> list[Quantity]:
    """The quantities of cost. If the runs only spend a budget, unfinished runs count too."""
    return [replace(cost, is_cost=not results.by_progress) for cost in COST_QUANTITIES]


def every_quantity(results: Results) -> list[Quantity]:
    return [*costs_of(results), *of_progress(results)]


def compared(results: Results) -> list[Quantity]:
    """The quantities to compare: costs if the runs had a goal, else final values; and metrics."""
    return of_progress(results) if results.by_progress else [*COST_QUANTITIES, *of_metrics(results)]
