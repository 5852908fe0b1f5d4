"""The one picture beside a report's opening, which shows its main result."""

from collections.abc import Mapping
from dataclasses import replace

from pipeline._axes import symbol_of
from pipeline._report.document.progress import early_stop
from pipeline._report.figures.costs import point_series, profile_figure
from pipeline._report.figures.curves import curve_figure
from pipeline._report.figures.general import ranking_figure
from pipeline._report.figures.pages import Figure, PanelRow, Plot
from pipeline._report.statistics.question import COSTS, Question, closest
from pipeline._report.statistics.results import Results
from pipeline._report.statistics.settings import Value, spelled

_MOST_CURVES, _MOST_DOTS, _MOST_WORDS = 8, 10, 5


def lead_figure(question: Question) -> Figure | None:
    results, cost = question.results, question.cost
    if not results.datasets:
        return None
    if results.by_progress or not (cost and question.standings(cost)):
        figure = _curves(results)
    elif places := _places(question):
        figure = _along_the_axis(question, places)
    elif len(results.datasets) > 1:
        figure = profile_figure(results, cost)
    else:
        figure = ranking_figure(results, _MOST_DOTS, cost)
    return replace(figure, name="lead") if figure.blocks else None


def _places(question: Question) -> dict[Value, float]:
    """Where to draw each value of the question's one axis. Empty if they do not fit on a line."""
    if len(question.axes) != 1 or question.axes[0] in ("method", "rule"):
        return {}
    candidates = {c for one in question.standings("steps") for c in one.field}
    found = [c[question.axes[0]] for c in sorted(candidates, key=lambda c: c.order)]
    values = [value for value in found if value is not None]
    if all(isinstance(value, float) for value in found):
        return {value: float(value) for value in values}
    is_short = len(values) == len(found) <= _MOST_WORDS
    return {value: float(place) for place, value in enumerate(values)} if is_short else {}


def _along_the_axis(question: Question, places: Mapping[Value, float]) -> Figure:
    (axis,), panels, references = question.axes, [], set()
    for cost in (cost for cost in COSTS if not question.obstacle(cost)):
        series = []
        for one in question.standings(cost):
            reference = question.reference(one)
            assert reference is not None
            references.add(reference.label([axis]))
            ratios = {places[c[axis] or 0.0]: one.mean(c) / one.mean(reference) for c in one.field}
            points = [(x, ratio, ratio, ratio) for x, ratio in ratios.items()]
            series.append(point_series(one.comparison.name, points))
        ticks = sorted((x, spelled(value)) for value, x in places.items())
        below = min(references) if len(references) == 1 else "the first value"
        panels.append(
            Plot(symbol_of(axis), f"{cost} ÷ {below}", series, ticks=ticks, reference=1.0)
        )
    caption = (
        "Mean costs over the seeds, of the geometric mean over the other axes. Below 1 is a gain. "
        "A cross at the top edge stands for a value with a run that did not finish."
    )
    keys = [one.comparison.name for one in question.standings("steps")]
    title = f"Cost against {symbol_of(axis)}"
    return Figure("", title, caption, keys, [PanelRow("All data sets", "", panels)])


def _curves(results: Results) -> Figure:
    comparison = min(results.comparisons, key=lambda one: len(one.entrants) < 2)
    ends = closest(comparison)
    stop = early_stop(ends)
    named = stop.runs if stop else comparison.entrants[(ends.order or [*ends.field])[0]]
    found = list(results.on(named.dataset))
    shown = found[:: -(-len(found) // _MOST_CURVES)]
    if named.setting not in shown:
        shown[-1] = named.setting  # The opening names it.
    title = "Convergence" + f" of {len(shown)} of the {len(found)} settings" * (shown != found)
    labels = results.labels.distinct(results.settings)
    figure = curve_figure(results, "", title, [named.dataset], {s: labels[s] for s in shown})
    return replace(figure, blocks=[block.wrapped()[0] for block in figure.blocks])
