"""The settings on a data set, from the fastest to the slowest."""

import numpy as np

from pipeline._report.statistics.ratios import ties
from pipeline._report.statistics.results import Measure, Results, Runs


def ranked(results: Results, dataset: str) -> list[Runs]:
    """Sort a data set's settings by mean set-up plus solve time.

    Settings that did not finish follow, the closest first.
    """

    def rank(runs: Runs) -> tuple[float, ...]:
        return runs.mean("total_time"), -runs.finished.mean(), median_residual(runs)

    return sorted(results.on(dataset).values(), key=rank)


def level_with(best: Runs, measure: Measure) -> list[Runs]:
    """The settings on the same data set that tie with the best one, the cheapest first."""
    rivals = best.results.on(best.dataset).values()
    level = ties(best, {runs: runs.costs(measure) for runs in rivals})
    return sorted(level, key=lambda runs: runs.mean(measure))


def median_residual(runs: Runs) -> float:
    return float(np.median(np.nan_to_num(runs["final_residual"], nan=np.inf, posinf=np.inf)))
