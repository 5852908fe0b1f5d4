"""The paper's 19 figures, and one for the over-relaxation control."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pipeline._report.figures.costs import mean_point, point_series
from pipeline._report.figures.curves import BAND_WORDS, curve_figure
from pipeline._report.figures.pages import Figure, PanelRow, Plot, Series, cost_axis
from pipeline._report.statistics.ratios import paired_ratio
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.settings import StoredSetting
from pipeline._report.statistics.study import (
    METHODS,
    PaperStudy,
    in_paper,
    is_compared_rule,
    studies,
)

Data = Literal["gaussian", "real", "all"]
_DATA_TITLES = {"gaussian": " on Gaussian data", "real": " on real data", "all": ""}
_METHOD_TITLES = {"kaczmarz": "Kaczmarz (GK)", "cd": "Coordinate descent (GCD)"}
_RULES = {
    **{f"tau{tau}": StoredSetting.of(rule="greedy", tau=tau) for tau in (1, 5, 10, 20, 30, 50)},
    "max_distance": StoredSetting.of(rule="max_distance"),
    "capped": StoredSetting.of(rule="capped", theta=0.5),
}


@dataclass(frozen=True)
class Definition:
    """What one of the paper's figures shows.

    `subject` is "rules", "tau_theta", or the key in _RULES at which γ is compared.
    """

    method: str
    data: Data
    subject: str

    def shows(self, setting: StoredSetting) -> bool:
        if setting.method != self.method or not in_paper(setting):
            return False
        if self.subject == "rules":
            return is_compared_rule(setting) and setting["gamma"] == 0
        return self.subject == "tau_theta" or setting.on("rule") == _RULES[self.subject].on("rule")

    def covers(self, dataset: str) -> bool:
        return self.data == "all" or dataset.startswith(("gaussian_", "gaussian(")) == (
            self.data == "gaussian"
        )


DEFINITIONS = {
    1: Definition("kaczmarz", "gaussian", "rules"),
    2: Definition("kaczmarz", "real", "rules"),
    3: Definition("cd", "all", "rules"),
    4: Definition("cd", "all", "tau_theta"),
    5: Definition("kaczmarz", "real", "tau_theta"),
    6: Definition("kaczmarz", "real", "tau5"),
    7: Definition("cd", "all", "tau5"),
    8: Definition("kaczmarz", "gaussian", "tau5"),
    9: Definition("kaczmarz", "real", "tau1"),
    10: Definition("kaczmarz", "real", "tau20"),
    11: Definition("kaczmarz", "real", "tau50"),
    12: Definition("kaczmarz", "real", "max_distance"),
    13: Definition("kaczmarz", "real", "capped"),
    14: Definition("cd", "all", "tau1"),
    15: Definition("cd", "all", "tau10"),
    16: Definition("cd", "all", "tau20"),
    17: Definition("cd", "all", "tau30"),
    18: Definition("cd", "all", "max_distance"),
    19: Definition("cd", "all", "capped"),
}


def paper_figure(results: Results, number: int) -> Figure:
    definition = DEFINITIONS[number]
    method, data, subject = definition.method, definition.data, definition.subject
    datasets = [dataset for dataset in results.datasets if definition.covers(dataset)]
    present = {setting for dataset in datasets for setting in results.on(dataset)}
    settings = [s for s in results.settings if s in present and definition.shows(s)]
    name = f"fig{number:02}_{METHODS[method].lower()}" + ("" if data == "all" else f"_{data}")
    title = f"Figure {number}. {_METHOD_TITLES[method]}{_DATA_TITLES[data]}: "

    if subject == "tau_theta":
        title += f"{_cost(results)[1]} to tolerance against τ and θ"
        return _tau_theta_figure(results, f"{name}_tau_theta", title, datasets, settings)
    if subject == "rules":
        name, title, axis = f"{name}_rules", title + "sampling rules without momentum", "rule"
    else:
        rule = _RULES[subject].label()
        name, title, axis = f"{name}_momentum_{subject}", title + f"momentum, {rule}", "gamma"
    keys = {setting: setting.label([axis]) for setting in settings}
    return curve_figure(results, name, title, datasets, keys)


def _tau_theta_figure(
    results: Results,
    name: str,
    title: str,
    datasets: Sequence[str],
    settings: Sequence[StoredSetting],
) -> Figure:
    by_gamma = sorted(settings, key=lambda setting: setting.number("gamma"))
    measure, word = _cost(results)
    blocks = []
    for dataset in datasets:
        found = [results.on(dataset)[s] for s in by_gamma if s in results.on(dataset)]
        if not found:
            continue
        matrix = results.matrices[dataset]
        rows = float(next(iter(matrix.shape), np.nan))
        taus = {r: r.setting.number("tau") for r in found if r.setting["rule"] == "greedy"}
        taus |= {r: rows for r in found if r.setting["rule"] == "max_distance"}
        thetas = {r: r.setting.number("theta") for r in found if r.setting["rule"] == "capped"}
        # The τ are set at equal steps: on any true scale m would squeeze the others together.
        order = sorted(set(taus.values()))
        tau_ticks = [(i, "m" if tau == rows else f"{tau:g}") for i, tau in enumerate(order)]
        theta_ticks = [(theta, f"{theta:g}") for theta in sorted(set(thetas.values()))]
        costs = [c for r in found if r.finished.all() for c in r.costs(measure).values()] or [1]
        factor, ylabel = cost_axis(results.by_work, max(costs), "CPU time")
        scale = factor * min(costs), factor * max(costs)
        panels = [
            Plot(
                label,
                ylabel,
                _cost_series(positions, measure, factor),
                ticks=ticks,
                y_includes=scale,
            )
            for label, positions, ticks in (
                ("τ", {runs: order.index(tau) for runs, tau in taus.items()}, tau_ticks),
                ("θ", thetas, theta_ticks),
            )
            if positions
        ]
        failed = sum(int((~runs.finished).sum()) for runs in found)
        warning = f"{failed} runs did not finish" if failed else ""
        blocks.append(PanelRow(dataset, matrix.description, panels, warning))
    average = "Median" if results.view.band == "quartiles" else "Mean"
    caption = (
        f"{average} {word} to tolerance of greedy sampling against τ (τ = m is max-distance) and "
        f"of capped sampling against θ. {BAND_WORDS[results.view.band]} A cross at the top edge "
        "stands for a setting with a run that did not finish."
    )
    keys = list(dict.fromkeys(setting.label(["gamma"]) for setting in by_gamma))
    return Figure(name, title, caption, keys, blocks, columns=2)


def _cost(results: Results) -> tuple[Measure, str]:
    return ("total_work", "work") if results.by_work else ("solve_time", "CPU time")


def _cost_series(positions: Mapping[Runs, float], measure: Measure, factor: float) -> list[Series]:
    points: dict[str, list[tuple[float, float, float, float]]] = {}
    for runs, x in positions.items():
        point = mean_point(x, runs, runs.costs(measure), factor)
        points.setdefault(runs.setting.label(["gamma"]), []).append(point)
    return [point_series(key, line) for key, line in points.items()]


def is_control(setting: StoredSetting) -> bool:
    return setting["gamma"] == 0 and "omega" in setting.axes and in_paper(setting.replace(omega=1))


def relaxation_figure(results: Results) -> Figure:
    blocks = []
    keys: list[str] = []
    measure, word = _cost(results)
    for study in studies(results):
        panels = [
            _relaxation_plot(study, "iterations", "iterations ÷ plain"),
            _relaxation_plot(study, measure, f"{word} ÷ plain"),
        ]
        if panels[0].series:
            keys += [series.key for series in panels[0].series if series.key not in keys]
            blocks.append(PanelRow(study.name, results.matrices[study.dataset].description, panels))
    caption = (
        "Cost of momentum γ, and of over-relaxation ω = 1/(1 − γ) without momentum, relative to "
        "neither. Below 1 is a gain. Bands are 95% confidence intervals, paired by seed. A cross "
        "at the top edge stands for a setting on which more runs failed than without it."
    )
    title = "Control: momentum beside plain over-relaxation"
    return Figure("relaxation", title, caption, keys, blocks, columns=2)


def _relaxation_plot(study: PaperStudy, measure: Measure, ylabel: str) -> Plot:
    series, gammas = [], {0.0}
    for plain in study.rules():
        controls = study.controls(plain.setting.number("tau")) if plain.setting["tau"] else {}
        gammas |= controls.keys()
        for side, word in enumerate(("momentum", "over-relaxation") if controls else ()):
            points = [(0.0, 1.0, 1.0, 1.0)]
            for gamma, pair in controls.items():
                ratio = paired_ratio(pair[side].costs(measure), plain.costs(measure))
                points.append((gamma, ratio.value, ratio.low, ratio.high))
            series.append(point_series(f"{word}, {plain.setting.label(['rule'])}", points))
    ticks = [(gamma, f"{gamma:g}") for gamma in sorted(gammas)]
    return Plot("γ", ylabel, series, ticks=ticks, reference=1.0)
