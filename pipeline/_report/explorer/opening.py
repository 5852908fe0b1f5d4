"""The view that explore.html opens on: the one that answers the sweep's main question."""

from collections import Counter
from typing import Any

from pipeline._report.statistics.axes import GridColumn, GridTable
from pipeline._report.statistics.question import Question
from pipeline._report.statistics.results import Results

_MOST_LINES = 12


def opening_view(results: Results, table: GridTable, has_log_steps: bool) -> dict[str, Any]:
    """The opening view, with the keys and values that the page's URL uses."""
    columns, report = table.columns, results.report
    numeric = [name for name, column in columns.items() if _is_numeric(column)]
    question = Question.of(results, report)
    wanted = [name for name in (*report.against, *question.axes) if name in numeric]
    has_few = len(results.settings) <= _MOST_LINES
    view = {"show": "against", "x": "dataset", "colour": "setting", "panel": ""}
    view["measure"] = question.cost or "steps"
    if report.recommend:
        view |= {"show": "table", "measure": "time", "panel": "dataset"}
    elif results.by_progress:
        measure = "error" if results.has("euclidean_error") else "residual"
        view |= {"show": "curves", "measure": measure, "panel": "dataset"}
    elif not (report.table or has_few) or report.against:
        view |= {"x": next(iter(wanted or numeric), "setting"), "panel": "dataset"}
    elif len(results.datasets) == 1:
        view |= {"show": "curves"}
    if view["x"] in columns["dataset"].covers:
        view["panel"] = "family"
    if view["x"] in columns["setting"].covers or not (has_few or report.recommend):
        view["colour"] = _most_varied(table, view["x"] if view["show"] == "against" else "")
    roles = [view["colour"], view["panel"], view["x"] * (view["show"] == "against")]
    others = [name for name in (*report.heatmap, *numeric, *columns) if name in columns]
    return view | {
        "y": next((name for name in others if name != view["x"]), view["x"]),
        "curve": "euclidean_error" if results.has("euclidean_error") else "residual",
        "along": "epochs" if results.by_epochs else "steps",
        "band": report.band,
        "logSteps": has_log_steps,
        "only": {} if report.recommend else _fixed(table, [name for name in roles if name]),
    }


def _is_numeric(column: GridColumn) -> bool:
    return sum(not isinstance(value, str) for value in column.values) > 1


def _most_varied(table: GridTable, x: str) -> str:
    """The axis of the settings to colour by: the method, if any data set has several methods.

    Otherwise it is the axis with the most values.
    """
    columns = table.columns
    free = [n for n in ("sampling", *columns["setting"].covers) if n in columns]
    free = [name for name in free if x not in (name, *columns[name].covers)]
    pairs = {(runs.dataset, runs.setting.method) for runs in table.rows}
    if "method" in free and len(pairs) > len(columns["dataset"].values):
        return "method"
    return max(free, key=lambda name: len(columns[name].values), default="dataset")


def _fixed(table: GridTable, roles: list[str]) -> dict[str, list[int]]:
    """Fix each other axis that would add lines at its most common value, given by its index."""
    columns, places, fixed = table.columns, list(range(len(table.rows))), {}
    taken = {name for role in roles for name in (role, *columns[role].covers)}
    for name, column in columns.items():
        if name in taken or column.covers:
            continue
        groups: dict[tuple[object, ...], set[object]] = {}
        for i in places:
            if column.cells[i] is not None:
                key = tuple(columns[role].cells[i] for role in roles)
                groups.setdefault(key, set()).add(column.cells[i])
        if any(len(values) > 1 for values in groups.values()):
            counts = Counter(column.cells[i] for i in places)
            value = max(column.values, key=lambda value: counts[value])
            fixed[name] = [column.values.index(value)]
            places = [i for i in places if column.cells[i] in (None, value)]
    return fixed
