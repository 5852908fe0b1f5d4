"""Convergence curves: the median over seeds, for runs that end at different times."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pipeline._report.figures.pages import Block, Figure, Plot, Series, time_unit
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import EUCLIDEAN, Setting

CAPTION = (
    "Lines are medians over the seeds and bands span them. A run that has ended keeps its last "
    "value. A cross marks the end of a run that did not finish. The error is ‖x − x*‖ ÷ ‖x₀ − x*‖ "
    "in the norm that its axis names. Where run lengths differ widely, the horizontal axes of a "
    "row are logarithmic and each curve starts at its first checkpoint."
)
_POINTS = 80
_RANGE = (1e-300, 1e300)
# When one setting runs this many times longer than another, a linear axis hides the quick one.
_LOG_X_SPREAD = 15
_HEADROOM = 1e3  # How far above its start a diverging curve is followed.
_COST_NAMES = {"iteration": "steps", "work": "work"}

Trace = tuple[np.ndarray, np.ndarray]


class Axis(NamedTuple):
    name: str
    label: str


def traces(runs: Runs, x: str, y: str) -> dict[int, Trace]:
    """By position among the runs: the checkpoints of each run that has any."""
    xs = runs["time"] + runs["setup_time"][:, None] if x == "total_time" else runs[x]
    # Where each checkpoint was timed by a call of its own, noise can put one after a later one.
    xs = np.fmin.accumulate(xs[:, ::-1], axis=1)[:, ::-1]
    if y == "euclidean_error" and runs.setting.norm == EUCLIDEAN:
        y = "relative_error"  # The same, and runs of store format 1 have it too.
    ys = runs[y].astype(float)
    # Padding is NaN in both. NaN in y alone is overflow if the run diverged, else no value.
    ys[np.isnan(ys) & (runs["status"] == "diverged")[:, None] & ~np.isnan(ys[:, :1])] = np.inf
    known = np.isfinite(xs) & ~np.isnan(ys)
    ys = np.clip(ys, *_RANGE)
    return {i: (xs[i, keep], ys[i, keep]) for i, keep in enumerate(known) if keep.any()}


def resample(found: Sequence[Trace], grid: np.ndarray) -> np.ndarray:
    """A row per run. Errors fall geometrically, so their logarithms are what is interpolated."""
    return np.exp([np.interp(grid, x, np.log(y)) for x, y in found])


def grid_over(found: Sequence[Trace], end: float, log_x: bool) -> np.ndarray:
    if not log_x:
        return np.linspace(min(x[0] for x, _ in found), end, _POINTS)
    # Nothing was measured between zero and the first checkpoint after it.
    start = max((x[x > 0][0] for x, _ in found if x[-1] > 0), default=np.nan)
    if start < end:
        return np.geomspace(start, end, _POINTS)
    return np.array([end] if end > 0 else [])


def median_curve(key: str, runs: Runs, found: Mapping[int, Trace], log_x: bool) -> Series:
    """Runs that have ended are held at their last value.

    Leaving them out instead would bend the tail towards the slowest runs, or even upwards. The
    line ends with the median run, and the band with the slowest.
    """
    listed = list(found.values())
    grid = grid_over(listed, max(x[-1] for x, _ in listed), log_x)
    ends = sorted(x[-1] for x, _ in listed)
    if grid.size and (middle := ends[len(ends) // 2]) > grid[0]:
        # A far slower seed must not leave the line with few points.
        grid = np.union1d(grid_over(listed, middle, log_x), grid[grid > middle])
    values = resample(listed, grid)
    failed = runs["failed"]
    failures = [(x[-1], y[-1]) for i, (x, y) in found.items() if failed[i]]
    band = (values.min(axis=0), values.max(axis=0)) if len(listed) > 1 else None
    line = np.exp(np.median(np.log(values), axis=0))
    line[np.searchsorted(grid, ends[len(ends) // 2]) + 1 :] = np.nan
    return Series(key, grid, line, band, failures[:_POINTS])


Found = dict[str, dict[int, Trace]]


def _found(shown: Mapping[str, Runs], x: str, y: str) -> Found:
    return {key: kept for key, runs in shown.items() if (kept := traces(runs, x, y))}


def _is_spread(found: Found) -> bool:
    ends = [float(np.median([xs[-1] for xs, _ in kept.values()])) for kept in found.values()]
    return max(ends, default=0) > _LOG_X_SPREAD * min((e for e in ends if e > 0), default=np.inf)


def _plot(shown: Mapping[str, Runs], x: Axis, y: Axis, log_x: bool) -> Plot:
    found, xlabel = _found(shown, x.name, y.name), x.label
    if x.name.endswith("time"):
        longest = max((xs[-1] for kept in found.values() for xs, _ in kept.values()), default=1)
        factor, unit = time_unit(longest)
        xlabel += f" ({unit})"
        for kept in found.values():
            for xs, _ in kept.values():
                xs *= factor
    start = max((ys[0] for kept in found.values() for _, ys in kept.values()), default=1.0)
    name = f"{y.name.rpartition('_')[2]}-{_COST_NAMES.get(x.name, 'time')}"
    series = [median_curve(key, shown[key], kept, log_x) for key, kept in found.items()]
    return Plot(xlabel, y.label, series, log_x=log_x, ceiling=float(start) * _HEADROOM, name=name)


def _error_axis(shown: Mapping[str, Runs]) -> Axis:
    """Errors in different norms cannot share an axis."""
    settings = [runs.setting for runs in shown.values()]
    norms = {(setting.norm, setting["G"]) for setting in settings}
    if len({setting.method for setting in settings}) == len(norms) == 1 or all(
        setting.norm == EUCLIDEAN for setting in settings
    ):
        return Axis("relative_error", f"error, {settings[0].norm}")
    return Axis("euclidean_error", f"error, {EUCLIDEAN}")


def failure_warning(shown: Mapping[str, Runs]) -> str:
    return "; ".join(f"{key}: {runs.failures}" for key, runs in shown.items() if runs.failures)


def curve_block(results: Results, dataset: str, shown: Mapping[str, Runs], setup: bool) -> Block:
    time = Axis("total_time", "set-up + solve") if setup else Axis("time", "CPU time")
    costs = Axis("iteration", "iterations"), Axis("work", "work") if results.by_work else time
    log_x = any(_is_spread(_found(shown, x.name, "residual")) for x in costs)
    panels = [
        _plot(shown, x, y, log_x)
        for y in (Axis("residual", "residual ‖Ax − b‖"), _error_axis(shown))
        for x in costs
    ]
    slow = [] if results.by_work else results.handicapped(r.setting for r in shown.values())
    return Block(
        dataset,
        results.matrices[dataset].description,
        panels,
        failure_warning(shown),
        in_python=[key for key, runs in shown.items() if runs.setting in slow],
    )


def runs_by_key(results: Results, dataset: str, keys: Mapping[Setting, str]) -> dict[str, Runs]:
    found = results.on(dataset)
    return {key: found[setting] for setting, key in keys.items() if setting in found}


def curve_figure(
    results: Results,
    name: str,
    title: str,
    datasets: Sequence[str],
    keys: Mapping[Setting, str],
) -> Figure:
    """The paper's layout: residual and relative error, against iterations and time."""
    # Methods differ in their set-up, so a comparison of methods has to include it.
    setup = len({setting.method for setting in keys}) > 1
    blocks = [
        curve_block(results, dataset, shown, setup)
        for dataset in datasets
        if (shown := runs_by_key(results, dataset, keys))
    ]
    return Figure(name, title, CAPTION, list(keys.values()), blocks)
