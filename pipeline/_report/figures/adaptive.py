"""The adaptive variants beside fixed settings, as ratios per data set."""

from math import nan

from pipeline._report.adaptive import MEASURES, comparisons
from pipeline._report.figures.pages import Block, Dot, DotChart, Figure
from pipeline._report.ratios import Ratio, geometric_mean
from pipeline._report.results import Results

_KEYS = ("data set", "geometric mean")


def adaptive_figure(results: Results) -> Figure:
    blocks = []
    for comparison in comparisons(results):
        panels = []
        for measure, label in MEASURES.items():
            ratios = comparison.ratios(measure)
            mean = Ratio(geometric_mean(ratios.values()), nan, nan, 0)
            dots = [_dot(name, _KEYS[0], ratio) for name, ratio in ratios.items()]
            dots.append(_dot(_KEYS[1], _KEYS[1], mean))
            panels.append(DotChart(f"ratio of {label}", dots, reference=1.0))
        blocks.append(Block(comparison.title, comparison.context, panels))
    caption = (
        "Cost of each adaptive variant divided by that of a fixed setting; left of 1, the adaptive "
        "one is cheaper. Bars are 95% confidence intervals, paired by seed. A best fixed setting "
        "is chosen for each data set with hindsight."
    )
    return Figure("adaptive", "Adaptive variants beside fixed settings", caption, _KEYS, blocks)


def _dot(label: str, key: str, ratio: Ratio) -> Dot:
    note = "" if 0 < ratio.value < float("inf") else str(ratio)
    return Dot(label, key, ratio.value, ratio.low, ratio.high, note)
