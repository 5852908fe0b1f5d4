"""What momentum did, on each data set and over all rules."""

from collections import Counter
from dataclasses import dataclass
from math import inf, isfinite, isnan

from pipeline._report.document.tables import Cell, Table
from pipeline._report.statistics.ratios import MIN_SEEDS, Costs, Ratio, paired_ratio, pooled, ties
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.verdicts import MEASURES, CriterionOutcome, faster


@dataclass(frozen=True)
class Effect:
    """What momentum does to one measure of cost."""

    gamma: float
    """The best γ above 0."""
    ratio: Ratio
    """The cost with `gamma`, divided by the cost with γ = 0."""
    best: float | None
    """The best γ of all, which may be 0. None if the cost is not known for both sides."""
    tied: list[float]
    """The values of γ that the seeds cannot tell from `best`."""


def _families(results: Results, dataset: str) -> list[dict[float, Runs]]:
    """The groups of settings that differ only in γ and have every γ of the data set, keyed by γ."""
    found: dict[object, dict[float, Runs]] = {}
    for setting, runs in results.on(dataset).items():
        if isfinite(gamma := setting.number("gamma")):
            found.setdefault(setting.replace(gamma=None), {})[gamma] = runs
    grids = Counter(frozenset(f) for f in found.values() if 0 in f and len(f) > 1)
    grid = max(grids, key=lambda grid: (len(grid) * grids[grid], sorted(grid)), default=None)
    return [
        {gamma: family[gamma] for gamma in sorted(grid)}
        for family in found.values()
        if grid and grid <= family.keys()
    ]


def _pooled_costs(families: list[dict[float, Runs]], measure: Measure) -> dict[float, Costs]:
    # A setting that fails whatever γ is says nothing about γ, and would hide the others.
    telling = [f for f in families if any(runs.finished.any() for runs in f.values())] or families
    return {g: pooled(family[g].costs(measure) for family in telling) for g in families[0]}


def ratios_by_gamma(results: Results, measure: Measure) -> dict[str, dict[float, Ratio]]:
    """For each data set, the cost of each γ divided by that of γ = 0."""
    ratios = {}
    for name in results.datasets:
        if families := _families(results, name):
            costs = _pooled_costs(families, measure)
            ratios[name] = {gamma: paired_ratio(costs[gamma], costs[0]) for gamma in costs}
    return ratios


def clear_gains(results: Results) -> dict[str, float | None]:
    """For each data set that has the seeds to tell, the ratio of steps if momentum clearly won.

    A ratio of 0 says only that more runs finished with momentum.
    """
    families = {name: _families(results, name) for name in results.datasets}
    ratios = {name: _effect(own, "iterations").ratio for name, own in families.items() if own}
    return {
        name: ratio.value if faster(ratio) is CriterionOutcome.YES else None
        for name, ratio in ratios.items()
        if ratio.seeds >= MIN_SEEDS
    }


def _effect(families: list[dict[float, Runs]], measure: Measure) -> Effect:
    costs = _pooled_costs(families, measure)
    ratios = {g: paired_ratio(costs[g], costs[0], len(costs) - 1) for g in costs if g}
    gamma = min(ratios, key=lambda g: (isnan(ratios[g].value), ratios[g].value))
    for rival in ratios if ratios[gamma].value == 0 else ():  # γ = 0 failed, so it ranks nothing.
        if paired_ratio(costs[rival], costs[gamma]).value < 1:
            gamma = rival
    if isnan(ratios[gamma].value):
        return Effect(gamma, ratios[gamma], None, [])
    best = gamma if ratios[gamma].value < 1 else 0.0
    return Effect(gamma, ratios[gamma], best, ties(best, costs))


def _cells(effect: Effect) -> list[Cell]:
    tied = ", ".join(f"{gamma:g}" for gamma in effect.tied)
    return [effect.best, tied, effect.ratio if effect.best else None]


def momentum_findings(results: Results) -> tuple[Table, list[str]]:
    datasets = [] if results.by_progress else results.datasets
    families = {name: found for name in datasets if (found := _families(results, name))}
    measures = [measure for measure in MEASURES if results.has(measure)]
    effects = {m: {name: _effect(found, m) for name, found in families.items()} for m in measures}
    rows: list[list[Cell]] = []
    for name, found in families.items():
        rows.append([name, len(found)])
        for measure in measures:
            rows[-1] += _cells(effects[measure][name])
    by = [
        text
        for m in measures
        for text in (
            f"best γ by {MEASURES[m]}",
            f"ties by {MEASURES[m]}",
            f"its {MEASURES[m]} ÷ γ = 0",
        )
    ]
    subject = momentum_in_words(results)
    sentences = [text for m in measures if (text := _sentence(MEASURES[m], subject, effects[m]))]
    return Table("momentum", ["data set", "settings", *by], rows), sentences


def momentum_in_words(results: Results) -> str:
    """The subject of the findings on γ, which leave adaptive momentum to a figure of its own."""
    has_adaptive = any(setting["gamma"] == "adaptive" for setting in results.settings)
    return "fixed momentum" if has_adaptive else "momentum"


def _sentence(word: str, subject: str, effects: dict[str, Effect]) -> str:
    effects = {name: effect for name, effect in effects.items() if effect.ratio.seeds >= MIN_SEEDS}
    if not effects:
        return ""
    names: dict[CriterionOutcome, list[str]] = {outcome: [] for outcome in CriterionOutcome}
    for name, effect in effects.items():
        names[faster(effect.ratio)].append(name)
    helped, total = names[CriterionOutcome.YES], len(effects)
    text = f"By {word}, {subject} clearly helped on {len(helped)} of {total} data set"
    text += "s" * (total > 1)
    if helped:
        best = min(helped, key=lambda name: effects[name].ratio.value or inf)
        ratio = effects[best].ratio
        text += f", most on {best}, where γ = {effects[best].gamma:g} "
        text += f"costs {ratio} times as much as" if ratio.value else "finishes more runs than"
        text += " γ = 0"
    for outcome, lead in (
        (CriterionOutcome.NO, "It did not help on"),
        (CriterionOutcome.UNDECIDED, "The seeds leave open"),
    ):
        if names[outcome]:
            text += f". {lead} {', '.join(names[outcome])}"
    return text + "."
