"""What momentum did, on each data set and over all rules."""

from collections import Counter
from dataclasses import dataclass
from math import isfinite

from pipeline._report.document.tables import Cell, Table
from pipeline._report.statistics.ratios import MIN_SEEDS, Costs, Ratio, paired_ratio, pooled
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.verdicts import MEASURES, Outcome, faster


@dataclass(frozen=True)
class Effect:
    """The best fixed γ by one measure, and its cost beside γ = 0."""

    gamma: float
    ratio: Ratio


def _families(results: Results, dataset: str) -> list[dict[float, Runs]]:
    """By γ, the settings that differ in nothing else, and that have every γ of the data set."""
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


def _effect(families: list[dict[float, Runs]], measure: Measure) -> Effect:
    def costs(gamma: float) -> Costs:
        return pooled(family[gamma].costs(measure) for family in families)

    gammas = [gamma for gamma in families[0] if gamma]
    effects = [Effect(g, paired_ratio(costs(g), costs(0), len(gammas))) for g in gammas]
    return min(effects, key=lambda e: (e.ratio.value != e.ratio.value, e.ratio.value))


def momentum_findings(results: Results) -> tuple[Table, list[str]]:
    families = {name: found for name in results.datasets if (found := _families(results, name))}
    measures = [measure for measure in MEASURES if results.has(measure)]
    effects = {m: {name: _effect(found, m) for name, found in families.items()} for m in measures}
    rows: list[list[Cell]] = []
    for name, found in families.items():
        rows.append([name, len(found)])
        for measure in measures:
            rows[-1] += [effects[measure][name].gamma, effects[measure][name].ratio]
    by = [
        text
        for m in measures
        for text in (f"best γ by {MEASURES[m]}", f"its {MEASURES[m]} ÷ γ = 0")
    ]
    sentences = [text for m in measures if (text := _sentence(MEASURES[m], effects[m]))]
    return Table("momentum", ["data set", "settings", *by], rows), sentences


def _sentence(word: str, effects: dict[str, Effect]) -> str:
    effects = {name: effect for name, effect in effects.items() if effect.ratio.seeds >= MIN_SEEDS}
    if not effects:
        return ""
    names: dict[Outcome, list[str]] = {outcome: [] for outcome in Outcome}
    for name, effect in effects.items():
        names[faster(effect.ratio)].append(name)
    helped, total = names[Outcome.YES], len(effects)
    text = f"By {word}, momentum clearly helped on {len(helped)} of {total} data sets"
    if helped:
        best = min(helped, key=lambda name: effects[name].ratio.value)
        text += f", most on {best}, where γ = {effects[best].gamma:g} costs {effects[best].ratio}"
        text += " times as much as γ = 0"
    for outcome, lead in (
        (Outcome.NO, "It did not help on"),
        (Outcome.UNDECIDED, "The seeds leave open"),
    ):
        if names[outcome]:
            text += f". {lead} {', '.join(names[outcome])}"
    return text + "."
