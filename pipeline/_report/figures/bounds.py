"""The theory's bounds over the means that they bound."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline._report.figures.curves import failure_warning, runs_by_key
from pipeline._report.figures.general import group_names
from pipeline._report.figures.pages import Figure, PanelRow, Plot, Series
from pipeline._report.statistics.curves import grid_over, resample, traces
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import StoredSetting, distinct_labels


@dataclass(frozen=True)
class BoundedQuantity:
    """A curve that the theory bounds, in the mean of its `power`: 2 for errors, 1 for losses."""

    name: str
    label: str
    power: int
    is_cesaro: bool


QUANTITIES = (
    BoundedQuantity("relative_error", "relative error", 2, False),
    BoundedQuantity("loss", "loss f(x)", 1, False),
    BoundedQuantity("cesaro_error", "Cesàro error", 2, True),
    BoundedQuantity("cesaro_loss", "Cesàro loss", 1, True),
)
_ROUNDING = 1e-24  # A squared error that has fallen by this factor is rounding, not theory.


def has_bounds(results: Results) -> bool:
    return any(results.has(f"bound_{quantity.name}") for quantity in QUANTITIES)


def _curves(key: str, runs: Runs, quantity: BoundedQuantity) -> list[Series]:
    """The measured mean and then its bound, as far as every run goes; either can be absent."""
    names = [name for name in (quantity.name, f"bound_{quantity.name}") if runs.results.has(name)]
    found = [list(traces(runs, "iteration", name).values()) for name in names]
    if not found or not found[0] or names[0] != quantity.name:
        return []
    grid = grid_over(found[0], min(x[-1] for x, _ in found[0]), log_x=quantity.is_cesaro)
    series = []
    for is_bound, kept in enumerate(found):
        if len(kept) == len(found[0]):  # A bound on only some of the runs is none on their mean.
            with np.errstate(over="ignore"):
                mean = np.mean(resample(kept, grid) ** quantity.power, axis=0)
            mean[grid < max(x[0] for x, _ in kept)] = np.nan
            series.append(Series(key, grid, mean ** (1 / quantity.power), is_bound=bool(is_bound)))
    return series


def bounds_figure(results: Results, number: int, settings: Sequence[StoredSetting]) -> Figure:
    keys, blocks = distinct_labels(settings), []
    for dataset in results.datasets:
        if shown := runs_by_key(results, dataset, keys):
            panels = []
            for quantity in QUANTITIES:
                series = [s for key, runs in shown.items() for s in _curves(key, runs, quantity)]
                panels.append(Plot("iterations", quantity.label, series, log_x=quantity.is_cesaro))
            detail = results.matrices[dataset].description
            blocks.append(PanelRow(dataset, detail, panels, failure_warning(shown)))
    name, title = group_names("bounds", number, settings)
    caption = (
        "Measured curves, with the theory's bounds dotted in the same colour. Errors are root mean "
        "squares over the seeds and losses are means, as in the bounds. The Cesàro panels follow "
        "the average of the iterates. Curves stop with the shortest run; where no bound is drawn, "
        "the theory gives none."
    )
    return Figure(name, f"Bounds over measured means: {title}", caption, [*keys.values()], blocks)


def closest_approach(runs: Runs, quantity: BoundedQuantity) -> float | None:
    """The largest ratio of the drawn mean to its bound, after the start and above rounding."""
    curves = _curves("", runs, quantity)
    if len(curves) != 2 or not curves[0].x.size:
        return None
    measured, bound = curves
    floor = measured.y[0] * _ROUNDING ** (1 / quantity.power)
    counted = (measured.x > 0) & (measured.y > floor) & (bound.y > 0)
    return float(np.max(measured.y[counted] / bound.y[counted])) if counted.any() else None
