"""The numbers by which settings are compared: what a run cost, and where it got to."""

from dataclasses import dataclass

import numpy as np

from pipeline._report.statistics.results import Results, Runs

_LOG_SPREAD = 100
"""A metric that is never negative, and spans this factor, is shown on a logarithmic scale."""


@dataclass(frozen=True)
class Quantity:
    """One number for each run."""

    variable: str
    """What `Results.variable` knows it by."""
    word: str
    """What `pipeline.plot` knows it by."""
    label: str
    is_cost: bool = False
    is_logarithmic: bool = True
    least_is_best: bool = True

    def by_seed(self, runs: Runs) -> dict[int, float]:
        """Infinite for a run that has none to show, and absent where it is not recorded."""
        return runs.costs(self.variable) if self.is_cost else runs.outcomes(self.variable)  # type: ignore[arg-type]

    def mean(self, runs: Runs) -> float:
        """Infinite if it is so for any seed, and NaN if it is not recorded."""
        return float(np.mean(list(self.by_seed(runs).values()) or [np.nan]))

    def for_table(self, runs: Runs) -> float:
        """The mean, but NaN for a metric of a run that broke down, where ∞ could look the best."""
        return np.nan if runs["broke_down"].any() and not self.least_is_best else self.mean(runs)


COST_QUANTITIES = (
    Quantity("iterations", "steps", "steps", is_cost=True),
    Quantity("total_work", "work", "work", is_cost=True),
    Quantity("total_time", "time", "CPU time", is_cost=True),
)


def quantiles_of(values: np.ndarray, quantiles: tuple[float, float]) -> np.ndarray:
    """Along the first axis. The least and the greatest are far quicker to find than any others."""
    if quantiles == (0, 1):
        return np.array([values.min(axis=0), values.max(axis=0)])
    return np.quantile(values, quantiles, axis=0)


def is_logarithmic(results: Results, curve: str) -> bool:
    if curve not in results.metrics:
        return True
    values = results.variable(curve)
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    is_wide = positive.size and positive.max() >= _LOG_SPREAD * positive.min()
    return bool(is_wide and values.min() >= 0)


def of_metrics(results: Results) -> list[Quantity]:
    return [
        Quantity(f"last:{name}", name, f"final {name}", False, is_logarithmic(results, name), False)
        for name in results.metrics
        if name != "epochs"
    ]


def of_progress(results: Results) -> list[Quantity]:
    """Where the runs got to."""
    found = [Quantity("final_residual", "residual", "final residual")]
    if results.has("euclidean_error"):
        found.append(Quantity("last:euclidean_error", "error", "final relative error"))
    return found + of_metrics(results)


def compared(results: Results) -> list[Quantity]:
    """Costs if the runs went to a goal, and else where they got to; and the metrics."""
    return of_progress(results) if results.by_progress else [*COST_QUANTITIES, *of_metrics(results)]
