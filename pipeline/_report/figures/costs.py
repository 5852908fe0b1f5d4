"""The figures of costs: the performance profile, costs against an axis, and the heat map."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import TypeVar

import numpy as np

from pipeline._axes import symbol_of
from pipeline._report.figures.curves import BAND_WORDS, failure_warning
from pipeline._report.figures.general import slug
from pipeline._report.figures.pages import Figure, HeatMap, PanelRow, Plot, Series, cost_axis
from pipeline._report.statistics.costs import (
    COSTS,
    AxisPoint,
    lacks_axis,
    points_along,
    ratios_to_best,
)
from pipeline._report.statistics.quantities import Quantity, average_and_band, compared
from pipeline._report.statistics.question import Question
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import StoredSetting, Value, spelled

Key = TypeVar("Key", bound=Hashable)

MOST_LINES = 12
_LOG_SPREAD = 20
"""Positive values that span this factor get a logarithmic axis."""
_TIME = "Time is that of the CPU, with the set-up."


def profile_figure(results: Results, cost: str | None = None) -> Figure:
    """The performance profile. Of too many settings it shows the best by `cost`, or a fair one."""
    settings, detail = results.settings, ""
    if len(settings) > MOST_LINES:
        cost = cost or Question(results).cost or "steps"
        ratios = ratios_to_best(results, settings, next(m for m in COSTS if COSTS[m] == cost))
        best = sorted(ratios, key=lambda s: -np.mean(1 / ratios[s]))[:MOST_LINES]
        detail = f"; the best {len(best)} of {len(settings)} settings by {cost}"
        settings = [setting for setting in settings if setting in best]
    keys, panels = results.labels.distinct(settings), []
    for measure, word in COSTS.items():
        ratios = ratios_to_best(results, settings, measure)
        end = 1.5 * max((own[own < np.inf].max(initial=1) for own in ratios.values()), default=1)
        series = [_staircase(keys[setting], own, end) for setting, own in ratios.items()]
        label = f"{word} ÷ the least"
        panels.append(
            Plot(
                label, "share of systems", series, log_x=True, is_share=True, name=word, log_y=False
            )
        )
    counts, slow = (
        sorted({len(runs) for runs in results.all_runs()}) or [0],
        results.handicapped(settings),
    )
    seeds = " to ".join(map(str, dict.fromkeys((counts[0], counts[-1]))))
    count = len(results.datasets)
    detail = f"{count} data set{'s' * (count > 1)}, {seeds} seed{'s' * (counts[-1] != 1)}{detail}"
    blocks = [PanelRow("All data sets", detail, panels, in_python=[keys[s] for s in slow])]
    caption = (
        "The share of systems (a data set with a seed) that each setting solves within a factor of "
        "the least cost that any of them took. Higher is better. A setting counts as not solving a "
        f"system on which it did not finish, or was not run. {_TIME}"
    )
    if why := Question(results).obstacle("steps"):
        caption += f" Steps are no fair cost here, as {why}."
    shown = blocks if len(settings) > 1 and results.has_tolerance else []
    return Figure("profile", "Performance profile", caption, list(keys.values()), shown)


def _staircase(key: str, ratios: np.ndarray, end: float) -> Series:
    steps = np.unique(np.append(ratios[ratios < np.inf], 1.0))
    shares = np.searchsorted(np.sort(ratios), steps, side="right") / ratios.size
    return Series(key, np.append(np.repeat(steps, 2)[1:], end), np.repeat(shares, 2))


def against_figure(results: Results, axis: str) -> Figure:
    blocks, keys = [], dict[str, list[AxisPoint]]()
    for system, points in _by(points_along(results, [axis]), lambda point: point.system).items():
        if len(values := _ordered(point.at[0] for point in points)) < 2:
            continue
        points, levels = _with_baselines(results, points, axis, values)
        labels = _labels(results, points, [axis])
        lines: dict[str, list[AxisPoint]] = {key: [] for key in labels.values()}
        for point in points:
            lines[labels[point.runs.setting]].append(point)
        level_keys = {labels[runs.setting] for runs in levels}
        kept = sorted(lines, key=lambda key: key in level_keys)[:MOST_LINES]
        lines = {key: own for key, own in lines.items() if key in kept}
        keys |= lines
        numbers = [value for value in values if not isinstance(value, str)]
        places = dict(
            zip(values, numbers if numbers == values else range(len(values)), strict=True)
        )
        log_x = numbers == values and 0 < _LOG_SPREAD * numbers[0] <= numbers[-1]
        ticks = [(place, tick_text(value)) for value, place in places.items()]
        panels = []
        for quantity in compared(results):
            factor, label = _scale(points, quantity)
            series = [
                replace(_line(key, own, places, quantity, factor), is_level=key in level_keys)
                for key, own in lines.items()
            ]
            drawn = [one for one in series if one.failures or np.isfinite(one.y).any()]
            plot = Plot(symbol_of(axis), label, drawn, log_x, ticks, name=quantity.word)
            panels.append(replace(plot, log_y=quantity.is_logarithmic))
        count = len(set(labels.values()))
        slow = results.handicapped(labels)
        names = {
            labels[p.runs.setting] + f" at {spelled(p.at[0])}" * (p.runs not in levels): p.runs
            for p in points
        }
        blocks.append(
            PanelRow(
                system,
                f"{len(lines)} of {count} settings" * (count > len(lines)),
                panels,
                failure_warning(names),
                in_python=list(dict.fromkeys(labels[setting] for setting in slow)),
            )
        )
    caption = (
        f"{_subject(results, results.view.band == 'quartiles')} {BAND_WORDS[results.view.band]} "
        f"A level line without marks is a setting that has no {symbol_of(axis)}. A cross at the "
        f"top edge stands for a setting with a run that {_ending(results)}"
    )
    title = f"{'Result' if results.by_progress else 'Cost'} against {symbol_of(axis)}"
    return Figure(f"against_{slug(axis)}", title, caption, list(keys), blocks)


def _with_baselines(
    results: Results, points: list[AxisPoint], axis: str, values: Sequence[Value]
) -> tuple[list[AxisPoint], list[Runs]]:
    """Add each setting that lacks the axis as a level line. Return all points, and those settings.

    A setting without a value may stand at the default of a line, as λ = 0 does. It stays there.
    """
    lines = {p.runs.setting.without([axis]) for p in points if not lacks_axis(p.runs, axis)}
    levels = [
        runs
        for dataset in dict.fromkeys(point.runs.dataset for point in points)
        for setting, runs in results.on(dataset).items()
        if lacks_axis(runs, axis) and setting not in lines
    ]
    spread = [AxisPoint(runs, (value,), points[0].system) for runs in levels for value in values]
    return [point for point in points if point.runs not in levels] + spread, levels


def _subject(results: Results, is_median: bool = False) -> str:
    average = "median" if is_median else "mean"
    if results.by_progress:
        return f"Where the runs got to, as {average}s over the seeds."
    return f"{average.capitalize()} cost of reaching the tolerance."


def _ending(results: Results) -> str:
    return "diverged or raised." if results.by_progress else f"did not finish. {_TIME}"


def heatmap_figure(results: Results, axes: Sequence[str]) -> Figure:
    points, blocks = points_along(results, axes), []
    labels = _labels(results, points, axes)
    for (system, label), own in _by(points, lambda p: (p.system, labels[p.runs.setting])).items():
        columns, rows = (_ordered(point.at[side] for point in own) for side in range(2))
        if min(len(columns), len(rows)) < 2:
            continue
        panels, (across, up) = [], (list(map(tick_text, side)) for side in (columns, rows))
        for quantity in compared(results):
            factor, unit = _scale(own, quantity)
            values = np.full((len(rows), len(columns)), np.nan)
            for point in own:
                place = rows.index(point.at[1]), columns.index(point.at[0])
                values[place] = factor * quantity.mean(point.runs)
            x, y = map(symbol_of, axes)
            looks = quantity.is_logarithmic, quantity.least_is_best
            panels.append(HeatMap(x, y, unit, across, up, values, quantity.word, *looks))
        slow = results.handicapped(point.runs.setting for point in own)
        blocks.append(PanelRow(system, label, panels, in_python=list(map(results.label, slow))))
    caption = (
        f"{_subject(results)} The least is framed, and a cross stands for a setting with a run "
        f"that {_ending(results)}"
    )
    title = "{} over {} and {}".format(
        "Result" if results.by_progress else "Cost", *map(symbol_of, axes)
    )
    return Figure("heatmap", title, caption, [], blocks)


def _by(points: Iterable[AxisPoint], key: Callable[[AxisPoint], Key]) -> dict[Key, list[AxisPoint]]:
    groups: dict[Key, list[AxisPoint]] = {}
    for point in points:
        groups.setdefault(key(point), []).append(point)
    return groups


def _labels(
    results: Results, points: Sequence[AxisPoint], axes: Sequence[str]
) -> dict[StoredSetting, str]:
    present = {point.runs.setting for point in points}
    of_matrices = {name for p in points for name in results.matrices[p.runs.dataset].parameters}
    without = [axis for axis in axes if axis not in of_matrices]
    return results.labels.distinct([s for s in results.settings if s in present], without)


def _ordered(values: Iterable[Value]) -> list[Value]:
    return sorted(set(values), key=lambda value: (isinstance(value, str), value))


def tick_text(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:g}".replace("e+0", "e").replace("e+", "e")


def _scale(points: Sequence[AxisPoint], quantity: Quantity) -> tuple[float, str]:
    """The factor on a quantity's values, and the label of its axis."""
    if quantity.word != "time":
        return 1.0, quantity.label
    times = [time for point in points if isfinite(time := quantity.mean(point.runs))]
    return cost_axis(False, max(times, default=1), quantity.label)


def _line(
    key: str,
    points: Sequence[AxisPoint],
    places: Mapping[Value, float],
    quantity: Quantity,
    factor: float,
) -> Series:
    found = [mean_point(places[p.at[0]], p.runs, quantity.by_seed(p.runs), factor) for p in points]
    return point_series(key, found, quantity.is_logarithmic)


def mean_point(
    x: float, runs: Runs, by_seed: Mapping[int, float], factor: float
) -> tuple[float, float, float, float]:
    """x, the average of the values, and the ends of their band."""
    values = [factor * value for value in by_seed.values()]
    return x, *average_and_band(values, runs.results.view.band)


def point_series(
    key: str, points: Sequence[tuple[float, float, float, float]], log_y: bool = True
) -> Series:
    """A series from (x, y, low, high) points. A failure (y = ∞) leaves a gap and a cross."""
    table = np.array(sorted(points))
    failures = [(x, np.inf) for x, y, *_ in points if y == np.inf]
    table[[not (isfinite(y) and (y > 0 or not log_y)) for y in table[:, 1]], 1:] = np.nan
    x, y, low, high = table.T
    return Series(key, x, y, (low, high), failures)
