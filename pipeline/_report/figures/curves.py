"""Convergence curves: the median over seeds, for runs that end at different times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline._report.figures.pages import Block, Figure, Plot, Series, time_unit
from pipeline._report.statistics.quantities import is_logarithmic, quantiles_of
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import EUCLIDEAN, Setting

BAND_WORDS = {
    "range": "Bands span the seeds.",
    "quartiles": "Bands span the middle half of the seeds.",
    "none": "",
}
_CAPTION = (
    "Lines are medians over the seeds. {} A run that has ended keeps its last value. A cross marks "
    "the end of a run that did not finish. The relative error is ‖x − x*‖ ÷ ‖x₀ − x*‖ in the norm "
    "that its axis names. Where run lengths differ widely, the horizontal axes of a row are "
    "logarithmic and each curve starts at its first checkpoint."
)
_POINTS = 80
_RANGE = (1e-300, 1e300)
# When one setting runs this many times longer than another, a linear axis hides the quick one.
_LOG_X_SPREAD = 15
_HEADROOM = 1e3  # How far above its start a diverging curve is followed.

Trace = tuple[np.ndarray, np.ndarray]


class Axis(NamedTuple):
    name: str
    label: str
    word: str
    """What `pipeline.plot` knows it by."""
    is_logarithmic: bool = True


_STEPS, _EPOCHS = Axis("iteration", "iterations", "steps"), Axis("epochs", "epochs", "epochs")
_WORK = Axis("work", "work", "work")
_TIME, _TOTAL_TIME = Axis("time", "CPU time", "time"), Axis("total_time", "set-up + solve", "time")


def caption(results: Results) -> str:
    return _CAPTION.format(BAND_WORDS[results.view.band])


def _along(runs: Runs, x: str) -> np.ndarray:
    if x == "epochs":
        return runs["iteration"] / runs.steps_per_epoch
    return runs["time"] + runs["setup_time"][:, None] if x == "total_time" else runs[x]


def traces(runs: Runs, x: str, y: str, log_y: bool = True) -> dict[int, Trace]:
    """By position among the runs: the checkpoints of each run that has any."""
    xs = _along(runs, x)
    # Where each checkpoint was timed by a call of its own, noise can put one after a later one.
    xs = np.fmin.accumulate(xs[:, ::-1], axis=1)[:, ::-1]
    if y == "euclidean_error" and runs.setting.norm == EUCLIDEAN:
        y = "relative_error"  # The same, and runs of store format 1 have it too.
    ys = runs[y].astype(float)
    # Padding is NaN in both. NaN in y alone is overflow if the run diverged, else no value.
    ys[np.isnan(ys) & (runs["status"] == "diverged")[:, None] & ~np.isnan(ys[:, :1])] = np.inf
    known = np.isfinite(xs) & ~np.isnan(ys)
    if log_y:
        ys = np.clip(ys, *_RANGE)
    else:
        known &= np.isfinite(ys)
    return {i: (xs[i, keep], ys[i, keep]) for i, keep in enumerate(known) if keep.any()}


def resample(found: Sequence[Trace], grid: np.ndarray, log_y: bool = True) -> np.ndarray:
    """A row per run. Errors fall geometrically, so their logarithms are what is interpolated."""
    if not log_y:
        return np.array([np.interp(grid, x, y) for x, y in found])
    return np.exp([np.interp(grid, x, np.log(y)) for x, y in found])


def grid_over(found: Sequence[Trace], end: float, log_x: bool) -> np.ndarray:
    if not log_x:
        return np.linspace(min(x[0] for x, _ in found), end, _POINTS)
    # Nothing was measured between zero and the first checkpoint after it.
    start = max((x[x > 0][0] for x, _ in found if x[-1] > 0), default=np.nan)
    if start < end:
        return np.geomspace(start, end, _POINTS)
    return np.array([end] if end > 0 else [])


def median_curve(
    key: str, runs: Runs, found: Mapping[int, Trace], log_x: bool, log_y: bool = True
) -> Series:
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
    values = resample(listed, grid, log_y)
    there, back = (np.log, np.exp) if log_y else (np.asarray, np.asarray)
    failed = runs["failed"]
    failures = [(x[-1], y[-1]) for i, (x, y) in found.items() if failed[i]]
    band = None
    if len(listed) > 1 and (quantiles := runs.results.view.quantiles):
        low, high = back(quantiles_of(there(values), quantiles))
        band = low, high
    line = back(np.median(there(values), axis=0))
    line[np.searchsorted(grid, ends[len(ends) // 2]) + 1 :] = np.nan
    return Series(key, grid, line, band, failures[:_POINTS])


Found = dict[str, dict[int, Trace]]


def _found(shown: Mapping[str, Runs], x: str, y: str, log_y: bool = True) -> Found:
    return {key: kept for key, runs in shown.items() if (kept := traces(runs, x, y, log_y))}


def _is_spread(found: Found) -> bool:
    ends = [float(np.median([xs[-1] for xs, _ in kept.values()])) for kept in found.values()]
    return max(ends, default=0) > _LOG_X_SPREAD * min((e for e in ends if e > 0), default=np.inf)


def _plot(shown: Mapping[str, Runs], x: Axis, y: Axis, log_x: bool) -> Plot:
    found, xlabel = _found(shown, x.name, y.name, y.is_logarithmic), x.label
    if x.name.endswith("time"):
        longest = max((xs[-1] for kept in found.values() for xs, _ in kept.values()), default=1)
        factor, unit = time_unit(longest)
        xlabel += f" ({unit})"
        for kept in found.values():
            for xs, _ in kept.values():
                xs *= factor
    start = max((ys[0] for kept in found.values() for _, ys in kept.values()), default=1.0)
    log_y, name = y.is_logarithmic, f"{y.word}-{x.word}"
    series = [median_curve(key, shown[key], kept, log_x, log_y) for key, kept in found.items()]
    # A metric may rightly grow from nothing, as a count does.
    falls = y.word in ("residual", "error") or (log_y and start > _RANGE[0])
    ceiling = float(start) * _HEADROOM if falls else np.inf
    plot = Plot(xlabel, y.label, series, log_x=log_x, ceiling=ceiling, name=name, log_y=log_y)
    return replace(plot, floor=_floor(found, float(start))) if log_y else plot


def _floor(found: Found, start: float) -> float:
    """Below the least value that is not 0, if there is a 0 to be kept from flattening the rest."""
    values = np.concatenate([[start], *(ys for kept in found.values() for _, ys in kept.values())])
    positive = values[values > _RANGE[0]]
    return float(positive.min()) / 10 if 0 < positive.size < values.size else -np.inf


def _error_axis(shown: Mapping[str, Runs]) -> Axis:
    """Errors in different norms cannot share an axis."""
    settings = [runs.setting for runs in shown.values()]
    norms = {(setting.norm, setting["G"]) for setting in settings}
    if len({setting.method for setting in settings}) == len(norms) == 1 or all(
        setting.norm == EUCLIDEAN for setting in settings
    ):
        return Axis("relative_error", f"relative error, {settings[0].norm}", "error")
    return Axis("euclidean_error", f"relative error, {EUCLIDEAN}", "error")


def _y_axes(results: Results, dataset: str, shown: Mapping[str, Runs]) -> list[Axis]:
    has_inequalities = "inequalities" in results.matrices[dataset].gives
    label = "residual ‖(Ax − b)⁺‖" if has_inequalities else "residual ‖Ax − b‖"
    others = [
        Axis(name, name, name, is_logarithmic(results, name))
        for name in dict.fromkeys([*results.metrics, *results.view.curves])
        if name != "epochs"
    ]
    error = _error_axis(shown)
    is_shown = not (others or has_inequalities) or _found(shown, "iteration", error.name)
    return [Axis("residual", label, "residual"), *[error] * bool(is_shown), *others]


def failure_warning(shown: Mapping[str, Runs]) -> str:
    return "; ".join(f"{key}: {runs.failures}" for key, runs in shown.items() if runs.failures)


def curve_block(results: Results, dataset: str, shown: Mapping[str, Runs], setup: bool) -> Block:
    time = _TOTAL_TIME if setup else _TIME
    costs = (
        _EPOCHS if results.by_epochs else _STEPS,
        _WORK if results.by_work else time,
    )
    log_x = bool((results.config.get("trace") or {}).get("log_steps")) or any(
        _is_spread(_found(shown, x.name, "residual")) for x in costs
    )
    panels = [_plot(shown, x, y, log_x) for y in _y_axes(results, dataset, shown) for x in costs]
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
    return Figure(name, title, caption(results), list(keys.values()), blocks)
