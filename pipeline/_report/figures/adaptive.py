"""The adaptive variants beside fixed settings: as ratios, and as curves."""

from collections.abc import Mapping
from math import inf, nan

from pipeline._report.figures import curves
from pipeline._report.figures.general import best_of_each
from pipeline._report.figures.pages import Dot, DotChart, Figure, PanelRow
from pipeline._report.statistics.adaptive import MEASURES, comparisons
from pipeline._report.statistics.ratios import Ratio, geometric_mean
from pipeline._report.statistics.results import Measure, Results
from pipeline._report.statistics.settings import StoredSetting

_KEYS = _ONE, _MEAN = "data set", "geometric mean"
_READING = (
    "Cost of an adaptive variant divided by that of a fixed setting: left of 1, the adaptive one "
    "is cheaper. A best fixed setting is chosen for each data set with hindsight."
)


def adaptive_figures(results: Results) -> list[Figure]:
    found = comparisons(results)
    if not found:
        return []
    blocks = []
    overview: dict[str, dict[Measure, list[Dot]]] = {}
    for comparison in found:
        dots: dict[Measure, list[Dot]] = {}
        for measure in MEASURES:
            ratios = comparison.ratios(measure)
            mean, values = geometric_mean(ratios.values()), [r.value for r in ratios.values()]
            dots[measure] = [_dot(name, _ONE, ratio) for name, ratio in ratios.items()]
            dots[measure].append(_dot(_MEAN, _MEAN, Ratio(mean, nan, nan, 0)))
            drawn = [value for value in values if 0 < value < inf] or [nan]
            label = f"{comparison.context} ({len(ratios)} of {len(results.datasets)} sets)".lstrip()
            summary = _dot(label, _MEAN, Ratio(mean, min(drawn), max(drawn), 0))
            overview.setdefault(comparison.title, {}).setdefault(measure, []).append(summary)
        blocks.append(_block(comparison.title, comparison.context, dots))

    kinds = list(dict.fromkeys(map(_kind, results.settings)))
    return [
        Figure(
            "adaptive_means",
            "Adaptive variants beside fixed settings",
            f"{_READING} Points are geometric means over the data sets, and bars span them.",
            _KEYS,
            [_block(title, "", dots) for title, dots in overview.items()],
        ),
        Figure(
            "adaptive_ratios",
            "Adaptive variants beside fixed settings, by data set",
            f"{_READING} Bars are 95% confidence intervals, paired by seed.",
            _KEYS,
            blocks,
        ),
        Figure(
            "adaptive_curves",
            "The fastest setting of each kind",
            f"Chosen on each data set by set-up plus solve time. {curves.caption(results)}",
            kinds,
            best_of_each(results, _kind),
        ),
    ]


def _kind(setting: StoredSetting) -> str:
    if setting.method == "auto" or setting.is_baseline:
        return setting.label(["method"])
    adaptive = ["τ"] * (setting["rule"] == "adaptive_greedy") + ["γ"] * (
        setting["gamma"] == "adaptive"
    )
    return f"adaptive {' and '.join(adaptive)}" if adaptive else "fixed τ and γ"


def _block(title: str, context: str, dots: Mapping[Measure, list[Dot]]) -> PanelRow:
    panels = [
        DotChart(f"ratio of {MEASURES[m]}", found, reference=1.0) for m, found in dots.items()
    ]
    return PanelRow(title, context, panels)


def _dot(label: str, key: str, ratio: Ratio) -> Dot:
    note = "" if 0 < ratio.value < inf else str(ratio)
    return Dot(label, key, ratio.value, ratio.low, ratio.high, note)
