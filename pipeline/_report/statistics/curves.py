"""The median of convergence curves over the seeds, for runs that end at different times."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pipeline._report.statistics.quantities import quantiles_of
from pipeline._report.statistics.results import Runs
from pipeline._report.statistics.settings import EUCLIDEAN

POINTS = 80
RANGE = (1e-300, 1e300)
"""On a logarithmic scale, these stand for zero and for overflow."""

Trace = tuple[np.ndarray, np.ndarray]


class MedianCurve(NamedTuple):
    x: np.ndarray
    line: np.ndarray
    quantiles: np.ndarray
    """A row for each quantile that was asked for."""
    failures: list[tuple[float, float]]
    """The last points of the runs that did not finish."""


def _along(runs: Runs, x: str) -> np.ndarray:
    if x == "epochs":
        return runs["iteration"] / runs.steps_per_epoch
    return runs["time"] + runs["setup_time"][:, None] if x == "total_time" else runs[x]


def stored_as(runs: Runs, y: str) -> str:
    """The curve to read for y. Runs of store format 1 have the Euclidean error under one name."""
    return "relative_error" if y == "euclidean_error" and runs.setting.norm == EUCLIDEAN else y


def traces(runs: Runs, x: str, y: str, log_y: bool = True) -> dict[int, Trace]:
    """The checkpoints of each run that has any, keyed by the run's position in `runs`."""
    # Where each checkpoint was timed by a call of its own, noise can put one after a later one.
    xs = np.fmin.accumulate(_along(runs, x)[:, ::-1], axis=1)[:, ::-1]
    ys = runs[stored_as(runs, y)].astype(float)
    # Padding is NaN in both. NaN in y alone is overflow if the run diverged, else no value.
    ys[np.isnan(ys) & runs["broke_down"][:, None] & ~np.isnan(ys[:, :1])] = np.inf
    known = np.isfinite(xs) & ~np.isnan(ys)
    if log_y:
        ys = np.clip(ys, *RANGE)
    else:
        known &= np.isfinite(ys)
        ys = np.clip(ys, -RANGE[1], RANGE[1])
    return {i: (xs[i][known[i]], ys[i][known[i]]) for i in known.any(axis=1).nonzero()[0].tolist()}


def resample(found: Sequence[Trace], grid: np.ndarray) -> np.ndarray:
    """Interpolate each run onto the grid, as a row. Errors fall geometrically, so logs are used."""
    return np.exp(_interpolated(found, grid, log_y=True))


def _interpolated(found: Sequence[Trace], grid: np.ndarray, log_y: bool) -> np.ndarray:
    return np.array([np.interp(grid, x, np.log(y) if log_y else y) for x, y in found])


def grid_over(found: Sequence[Trace], end: float, log_x: bool, points: int = POINTS) -> np.ndarray:
    if not log_x:
        return np.linspace(min(x[0] for x, _ in found), end, points)
    # Nothing was measured between zero and the first checkpoint after it. One run with a slow
    # set-up must not hide the others, so the curve starts with the median run.
    starts = sorted(x[x > 0][0] for x, _ in found if x[-1] > 0)
    start = starts[len(starts) // 2] if starts else np.nan
    if start < end:
        return np.geomspace(start, end, points)
    return np.array([end] if end > 0 else [])


def median_over_seeds(
    runs: Runs,
    found: Mapping[int, Trace],
    log_x: bool,
    log_y: bool,
    quantiles: Sequence[float],
    points: int = POINTS,
) -> MedianCurve:
    """The median curve and its quantiles, with runs that have ended held at their last value.

    Leaving them out instead would bend the tail towards the slowest runs, or even upwards. The
    line ends with the median run, and the quantiles with the slowest.
    """
    listed = list(found.values())
    ends = sorted(x[-1] for x, _ in listed)
    grid, middle = grid_over(listed, ends[-1], log_x, points), ends[len(ends) // 2]
    if grid.size and grid[0] < middle < ends[-1]:  # A slow seed must not thin out the line.
        grid = np.append(grid_over(listed, middle, log_x, points), grid[grid > middle])
    table = quantiles_of(_interpolated(listed, grid, log_y), (0.5, *quantiles))
    table = np.exp(table) if log_y else table
    table[0, np.searchsorted(grid, middle) + 1 :] = np.nan
    failed = runs["failed"]
    failures = [(x[-1], y[-1]) for i, (x, y) in found.items() if failed[i]]
    return MedianCurve(grid, table[0], table[1:], failures[:points])
