"""The settings on a data set, from the fastest to the slowest."""

import numpy as np

from pipeline._report.statistics.results import Results, Runs


def ranked(results: Results, dataset: str) -> list[Runs]:
    """Sort a data set's settings by mean set-up plus solve time.

    Settings that did not finish follow, the closest first.
    """

    def rank(runs: Runs) -> tuple[float, ...]:
        return runs.mean("total_time"), -runs.finished.mean(), median_residual(runs)

    return sorted(results.on(dataset).values(), key=rank)


def median_residual(runs: Runs) -> float:
    return float(np.median(np.nan_to_num(runs["final_residual"], nan=np.inf, posinf=np.inf)))
