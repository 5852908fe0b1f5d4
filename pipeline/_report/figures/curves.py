"""The figures of convergence curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline._errors import unknown
from pipeline._report.figures.pages import Figure, PanelRow, Plot, Series, time_unit
from pipeline._report.statistics.curves import RANGE, Trace, median_over_seeds, traces
from pipeline._report.statistics.early_stopping import least_error
from pipeline._report.statistics.quantities import is_logarithmic
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import EUCLIDEAN, StoredSetting
from storage._store.schema import OPTIONAL_CURVES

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
# When one setting runs this many times longer than another, a linear axis hides the quick one.
_LOG_X_SPREAD = 15
_HEADROOM = 1e3  # How far above its start a diverging curve is followed.


class Axis(NamedTuple):
    name: str
    label: str
    word: str
    """The name that `pipeline.plot` knows the axis by."""
    is_logarithmic: bool = True


_STEPS, _EPOCHS = Axis("iteration", "iterations", "steps"), Axis("epochs", "epochs", "epochs")
_WORK = Axis("work", "work", "work")
_TIME, _TOTAL_TIME = Axis("time", "CPU time", "time"), Axis("total_time", "set-up + solve", "time")


def caption(results: Results) -> str:
    rings = " A ring marks the least mean error, if the error rises again." * results.by_progress
    return _CAPTION.format(BAND_WORDS[results.view.band]) + rings


def median_curve(
    key: str, runs: Runs, found: Mapping[int, Trace], log_x: bool, log_y: bool = True
) -> Series:
    quantiles = runs.results.view.quantiles if len(found) > 1 else None
    curve = median_over_seeds(runs, found, log_x, log_y, quantiles or ())
    band = (curve.quantiles[0], curve.quantiles[1]) if quantiles else None
    return Series(key, curve.x, curve.line, band, curve.failures)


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
    if y.word == "error" and x in (_STEPS, _EPOCHS):
        series = [replace(one, ring=_best_stop(shown[one.key], x, y)) for one in series]
    # A metric may rightly grow from nothing, as a count does.
    falls = y.word.endswith(("residual", "error")) or (log_y and start > RANGE[0])
    ceiling = float(start) * _HEADROOM if falls else np.inf
    plot = Plot(xlabel, y.label, series, log_x=log_x, ceiling=ceiling, name=name, log_y=log_y)
    return replace(plot, floor=_floor(found, float(start))) if log_y else plot


def _best_stop(runs: Runs, x: Axis, y: Axis) -> tuple[float, float] | None:
    """The point at which the Euclidean error of runs with a fixed budget is least, if it rises."""
    is_euclidean = y.name == "euclidean_error" or runs.setting.norm == EUCLIDEAN
    if not (runs.results.by_progress and is_euclidean and runs.results.has("euclidean_error")):
        return None
    if not ((least := least_error(runs)) and least.rises_again):
        return None
    return least.step / (runs.steps_per_epoch if x is _EPOCHS else 1), least.error


def _floor(found: Found, start: float) -> float:
    """The y axis's floor, a tenth of the least positive value, if a 0 would flatten the curves."""
    values = np.concatenate([[start], *(ys for kept in found.values() for _, ys in kept.values())])
    positive = values[values > RANGE[0]]
    return float(positive.min()) / 10 if 0 < positive.size < values.size else -np.inf


def _error_axis(shown: Mapping[str, Runs]) -> Axis:
    """The error in the settings' own norm if they share one, and else the Euclidean error."""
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


def every_y_axis(results: Results) -> list[Axis]:
    """An axis for each stored curve that has values, under the curve's own name."""
    one_sided = {"inequalities" in matrix.gives for matrix in results.matrices.values()}
    labels = {
        "residual": "residual ‖(Ax − b)⁺‖" if one_sided == {True} else "residual ‖Ax − b‖",
        "euclidean_error": f"relative error, {EUCLIDEAN}",
        "relative_error": "relative error, the method's norm",
        **{name: name.replace("_", " ") for name in OPTIONAL_CURVES},
        **{name: name for name in results.metrics if name != "epochs"},
    }
    if results.has("euclidean_error") and {s.norm for s in results.settings} == {EUCLIDEAN}:
        del labels["relative_error"]
    return [
        Axis(name, label, name, is_logarithmic(results, name))
        for name, label in labels.items()
        if name == "residual" or results.has(name)
    ]


def time_axis(results: Results) -> Axis:
    """The axis of time. It includes the set-up if there are several methods, as theirs differ."""
    return _TOTAL_TIME if len({setting.method for setting in results.settings}) > 1 else _TIME


def named_plot(results: Results, shown: Mapping[str, Runs], name: str) -> Plot:
    """The panel of a name such as "residual-steps", for runs on any data sets."""
    ys = {y.word: y for y in (_error_axis(shown), *every_y_axis(results))}
    xs = {x.word: x for x in (_STEPS, _EPOCHS, _WORK, time_axis(results))}
    y, _, x = ("residual-steps" if name == "0" else name).rpartition("-")
    if y not in ys or x not in xs:
        raise unknown("panel", name, (f"{y}-{x}" for y in ys for x in xs))
    return _plot(shown, xs[x], ys[y], has_log_steps(results))


def has_log_steps(results: Results) -> bool:
    return bool((results.config.get("trace") or {}).get("log_steps"))


def failure_warning(shown: Mapping[str, Runs]) -> str:
    return "; ".join(f"{key}: {runs.failures}" for key, runs in shown.items() if runs.failures)


def curve_block(results: Results, dataset: str, shown: Mapping[str, Runs], setup: bool) -> PanelRow:
    time = _TOTAL_TIME if setup else _TIME
    costs = (
        _EPOCHS if results.by_epochs else _STEPS,
        _WORK if results.by_work else time,
    )
    log_x = has_log_steps(results) or any(
        _is_spread(_found(shown, x.name, "residual")) for x in costs
    )
    panels = [_plot(shown, x, y, log_x) for y in _y_axes(results, dataset, shown) for x in costs]
    slow = [] if results.by_work else results.handicapped(r.setting for r in shown.values())
    return PanelRow(
        dataset,
        results.matrices[dataset].description,
        panels,
        failure_warning(shown),
        in_python=[key for key, runs in shown.items() if runs.setting in slow],
    )


def runs_by_key(
    results: Results, dataset: str, keys: Mapping[StoredSetting, str]
) -> dict[str, Runs]:
    found = results.on(dataset)
    return {key: found[setting] for setting, key in keys.items() if setting in found}


def curve_figure(
    results: Results,
    name: str,
    title: str,
    datasets: Sequence[str],
    keys: Mapping[StoredSetting, str],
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
