"""Figures for any store: its settings in legible groups, its methods, and a ranking."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

from pipeline._report.figures import curves
from pipeline._report.figures.pages import Dot, DotChart, Figure, PanelRow, cost_axis
from pipeline._report.statistics.costs import COSTS
from pipeline._report.statistics.ranking import ranked
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.settings import (
    StoredSetting,
    shared_label,
    varying_axes,
)

_RANKED = 24
_SPELLED = str.maketrans({"τ": "tau", "θ": "theta", "γ": "gamma", "ω": "omega", ".": "p", " ": "_"})


def groups(settings: Sequence[StoredSetting], most: int) -> list[list[StoredSetting]]:
    """Split settings, in their order, along one axis after another until each group is small."""
    if len(settings) <= most:
        return [list(settings)] if settings else []
    # Momentum and the rule are the last to be split, so they are what a figure compares.
    axes = sorted(varying_axes(settings), key=lambda axis: {"rule": 1, "gamma": 2}.get(axis, 0))
    if len(axes) == 1:
        return [list(settings[i : i + most]) for i in range(0, len(settings), most)]
    parts: dict[object, list[StoredSetting]] = {}
    for setting in settings:
        parts.setdefault(setting.on(axes[0]), []).append(setting)
    merged: list[list[StoredSetting]] = []
    for small, found in groupby(parts.values(), key=lambda part: len(part) <= most // 2):
        for i, part in enumerate(found):
            if small and i and len(merged[-1]) + len(part) <= most:
                merged[-1] += part
            else:
                merged += groups(part, most)
    return merged


def by_data_sets(results: Results, settings: Sequence[StoredSetting]) -> list[list[StoredSetting]]:
    """Split settings, in their order, into parts that have no data set in common."""
    met: dict[str, set[StoredSetting]] = {}
    for runs in results.all_runs():
        met.setdefault(runs.dataset, set()).add(runs.setting)
    parts: list[set[StoredSetting]] = []
    for own in (one.intersection(settings) for one in met.values()):
        linked = own.union(*(part for part in parts if part & own))
        parts = [*(part for part in parts if not part & own), linked]
    return [[setting for setting in settings if setting in part] for part in parts if part]


def group_names(prefix: str, number: int, settings: Sequence[StoredSetting]) -> tuple[str, str]:
    """A file stem that is safe whatever users call their methods, and a title."""
    shared = shared_label(settings)
    methods = dict.fromkeys(setting.label(["method"]) for setting in settings)
    title = shared if len(methods) == 1 else "; ".join(filter(None, [", ".join(methods), shared]))
    return f"{prefix}{number:02}_{slug(title)}".rstrip("_"), title


def slug(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text.replace(" = ", "").translate(_SPELLED).lower())
    return "_".join(re.findall("[a-z0-9]+", plain.encode("ascii", "ignore").decode()))[:60]


def group_figure(results: Results, number: int, settings: Sequence[StoredSetting]) -> Figure:
    name, title = group_names("curves", number, settings)
    keys = results.labels.distinct(settings)
    return curves.curve_figure(results, name, f"Convergence: {title}", results.datasets, keys)


def best_of_each(results: Results, kind: Callable[[StoredSetting], str]) -> list[PanelRow]:
    """On each data set, the curves of the fastest setting of every kind."""
    blocks = []
    for dataset in results.datasets:
        best: dict[str, Runs] = {}
        for runs in ranked(results, dataset):
            best.setdefault(kind(runs.setting), runs)
        block = curves.curve_block(results, dataset, best, setup=True)
        labels = [text for key, r in best.items() if (text := results.label(r.setting)) != key]
        blocks.append(replace(block, note="; ".join(labels)))
    return blocks


def methods_figure(results: Results) -> Figure:
    blocks = best_of_each(results, lambda setting: setting.label(["method"]))
    caption = (
        "On each data set, every method at its fastest setting by set-up plus solve time, which "
        "is named above the panels. "
        f"An iteration is a different amount of work in each method. {curves.caption(results)}"
    )
    return Figure("methods", "Each method at its fastest setting", caption, _keys(results), blocks)


def ranking_figure(results: Results, most: int = _RANKED, by: str = "time") -> Figure:
    blocks, by_steps, by_work = [], by == "steps", results.by_work or by == "work"
    for dataset in results.datasets:
        order = ranked(results, dataset)
        if by != "time":
            order.sort(key=lambda runs: runs.mean("iterations" if by_steps else "total_work"))
        # Every method keeps its best setting in view, however slow; the fastest fill the rest.
        leaders = {runs.setting.method: runs for runs in reversed(order)}.values()
        chosen = list(dict.fromkeys([*sorted(leaders, key=order.index), *order]))[:most]
        shown = sorted(chosen, key=order.index)
        cost: Measure = "total_work" if by_work else "total_time"
        factor, label = cost_axis(by_work, shown[0].mean(cost) * 10, "set-up + solve")
        panels = [
            DotChart(label, [_dot(r, cost, factor) for r in shown], name=COSTS[cost]),
            DotChart("iterations", [_dot(runs, "iterations") for runs in shown], name="steps"),
        ][:: -1 if by_steps else 1]
        detail = results.matrices[dataset].description
        if len(shown) < len(order):
            detail += f"; {len(shown)} of {len(order)} settings"
        slow = [] if by_work else results.handicapped(runs.setting for runs in shown)
        blocks.append(PanelRow(dataset, detail, panels, in_python=list(map(results.label, slow))))
    caption = (
        "Mean cost of reaching the tolerance, the best first; bars span the seeds. Where there are "
        f"more than {most} settings, each method's best is shown with the best of the rest."
    )
    title = f"Settings ranked by {by}"
    return Figure("ranking", title, caption, _keys(results), blocks)


def _keys(results: Results) -> list[str]:
    return list(dict.fromkeys(setting.label(["method"]) for setting in results.settings))


def _dot(runs: Runs, measure: Measure, factor: float = 1.0) -> Dot:
    costs = [factor * cost for cost in runs.costs(measure).values()]
    note = "" if runs.finished.all() else runs.failures or "no tolerance"
    key = runs.setting.label(["method"])
    if not costs:
        costs, note = [0.0], "not counted"
    return Dot(
        runs.results.label(runs.setting), key, sum(costs) / len(costs), min(costs), max(costs), note
    )
