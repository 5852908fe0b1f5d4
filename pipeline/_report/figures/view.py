"""One panel of any rows of a sweep's grid, as explore.html shows it, for `pipeline.plot`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline._errors import UsageError, unknown
from pipeline._report.figures import curves
from pipeline._report.figures.costs import mean_point, point_series, tick_text
from pipeline._report.figures.pages import HeatMap, Panel, Plot
from pipeline._report.statistics.axes import GridColumn, GridTable
from pipeline._report.statistics.quantities import Quantity, every_quantity
from pipeline._report.statistics.results import Results


def view_panel(
    results: Results, table: GridTable, places: list[int], figure: str, panel: str, over: list[str]
) -> tuple[Panel, list[str]]:
    """The panel of these rows, and the keys of its legend."""
    needed = {"curves": 0, "against": 1, "heatmap": 2}.get(figure)
    if needed is None:
        raise UsageError("where is for the figures 'curves', 'against' and 'heatmap'.")
    if len(over) != needed:
        raise UsageError(f"the figure {figure!r} takes {needed} axes in over, not {len(over)}.")
    for name in set(over) - table.columns.keys():
        raise unknown("axis", name, table.columns)
    axes = [table.columns[name] for name in over]
    lines: dict[str, list[int]] = {}
    if figure == "against" and over[0] in table.columns["dataset"].covers:
        # A setting that lacks an axis is the same all along it. A matrix is just not on it.
        places = [place for place in places if axes[0].cells[place] is not None] or places
    for place, key in zip(places, _keys(table, places, axes), strict=True):
        lines.setdefault(key, []).append(place)
    if figure == "curves":
        shown = {key: table.rows[own[0]] for key, own in lines.items()}
        return curves.named_plot(results, shown, panel), list(lines)
    quantities = {quantity.word: quantity for quantity in every_quantity(results)}
    if (quantity := quantities.get("steps" if panel == "0" else panel)) is None:
        raise unknown("panel", panel, quantities)
    if figure == "against":
        return _against(table, lines, axes[0], quantity), list(lines)
    return _heat_map(table, lines, axes, quantity), []


def _keys(table: GridTable, places: list[int], along: Sequence[GridColumn]) -> list[str]:
    """For each row, what tells it from the others, apart from the axes that it is drawn along."""
    taken = {name for column in along for name in (column.name, *column.covers)}
    parts: list[list[str]] = [[] for _ in places]
    for column in table.columns.values():
        names = {column.name, *column.covers}
        is_verbose = column.name == "setting" and not table.rows[0].results.layout.get("labels")
        if column.name == "setting" and not is_verbose and "setting" not in taken:
            # The user's labels stay, without the axes that the lines run along.
            for own, label in zip(parts, _labels(table, places, taken), strict=True):
                own += filter(None, [label])
            taken |= names
        if names & taken or is_verbose:
            continue
        taken |= names
        cells = [column.cells[place] for place in places]
        for own, cell in zip(parts, cells, strict=True) if len(set(cells)) > 1 else ():
            own += [] if cell is None else [column.phrase(cell)]
    return [", ".join(own) or "all" for own in parts]


def _labels(table: GridTable, places: list[int], without: set[str]) -> list[str]:
    """The label of each row's setting, unless all have the same."""
    results = table.rows[0].results
    labels = results.labels.distinct(results.settings, sorted(without))
    found = [labels[table.rows[place].setting] for place in places]
    return found if len(set(found)) > 1 else [""] * len(places)


def _values(column: GridColumn, lines: dict[str, list[int]]) -> list[float | str]:
    present = {column.cells[place] for own in lines.values() for place in own}
    if not (values := [value for value in column.values if value in present]):
        raise UsageError(f"none of these runs has a value of {column.name}.")
    return values


def _against(
    table: GridTable, lines: dict[str, list[int]], axis: GridColumn, quantity: Quantity
) -> Plot:
    values = _values(axis, lines)
    is_numeric = not any(isinstance(value, str) for value in values)
    at = {value: float(value) if is_numeric else i for i, value in enumerate(values)}
    series = []
    for key, own in lines.items():
        is_level = all(axis.cells[place] is None for place in own)
        points = [
            mean_point(x, table.rows[place], quantity.by_seed(table.rows[place]), 1.0)
            for place in own
            for value, x in at.items()
            if is_level or axis.cells[place] == value
        ]
        series.append(
            replace(point_series(key, points, quantity.is_logarithmic), is_level=is_level)
        )
    ticks = [(x, tick_text(value)) for value, x in at.items()]
    return Plot(
        axis.title, quantity.label_with_unit, series, ticks=ticks, log_y=quantity.is_logarithmic
    )


def _heat_map(
    table: GridTable, lines: dict[str, list[int]], axes: Sequence[GridColumn], quantity: Quantity
) -> HeatMap:
    inside = {
        key: kept
        for key, own in lines.items()
        if (kept := [i for i in own if all(axis.cells[i] is not None for axis in axes)])
    }
    if len(inside) > 1:
        raise UsageError(f"that is several maps ({'; '.join(inside)}). Choose one with where.")
    across, up = (_values(axis, inside) for axis in axes)
    values = np.full((len(up), len(across)), np.nan)
    for place in next(iter(inside.values())):
        runs, (x, y) = table.rows[place], (axis.cells[place] for axis in axes)
        values[up.index(y), across.index(x)] = mean_point(0, runs, quantity.by_seed(runs), 1.0)[1]  # type: ignore[arg-type]
    columns, rows = ([tick_text(value) for value in side] for side in (across, up))
    looks = quantity.is_logarithmic, quantity.least_is_best
    titles = axes[0].title, axes[1].title, quantity.label_with_unit
    return HeatMap(*titles, columns, rows, values, quantity.word, *looks)
