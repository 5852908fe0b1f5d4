"""Ratios of cost between two settings, paired by seed."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from math import exp, inf, isfinite, log, nan, sqrt
from statistics import fmean, stdev
from typing import TypeVar

from scipy.special import stdtrit

Costs = Mapping[int, float]  # By seed; infinite for a run that did not finish.
Key = TypeVar("Key")

CONFIDENCE = 0.95
MIN_SEEDS = 3


@dataclass(frozen=True)
class Ratio:
    """A geometric mean with its confidence interval. What the data cannot give is NaN."""

    value: float
    low: float
    high: float
    seeds: int

    def __str__(self) -> str:
        if self.value != self.value:
            return "–"
        if self.value in (0, inf):
            return "∞ (more runs failed)" if self.value else "0 (fewer runs failed)"
        if self.low != self.low:
            return _figure(self.value)
        return f"{_figure(self.value)} [{_figure(self.low)}, {_figure(self.high)}]"


def _figure(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:#.3g}".rstrip(".")


def mean_of(values: Collection[float]) -> float:
    """The arithmetic mean, or NaN without values. It does not overflow where their sum would."""
    if not values:
        return nan
    total = sum(values)
    return total / len(values) if isfinite(total) else sum(v / len(values) for v in values)


def paired_ratio(first: Costs, second: Costs, candidates: int = 1) -> Ratio:
    """first ÷ second over the seeds they share, with Student's interval on the logarithms.

    The side on which more runs failed loses outright. If `first` is the pick of several
    `candidates`, the interval is widened to match (Bonferroni).
    """
    pairs = [(first[seed], second[seed]) for seed in sorted(first.keys() & second.keys())]
    excess_failures = sum(int(a == inf) - int(b == inf) for a, b in pairs)
    if excess_failures:
        value = inf if excess_failures > 0 else 0.0
        edge = value if len(pairs) >= MIN_SEEDS else nan
        return Ratio(value, edge, edge, len(pairs))

    logs = [log(a) - log(b) for a, b in pairs if isfinite(a) and isfinite(b)]
    if not logs:
        return Ratio(nan, nan, nan, 0)
    centre, half_width = fmean(logs), nan
    if len(logs) >= MIN_SEEDS:
        quantile = stdtrit(len(logs) - 1, 1 - (1 - CONFIDENCE) / (2 * candidates))
        half_width = min(quantile * stdev(logs) / sqrt(len(logs)), 500.0)  # exp must not overflow
    return Ratio(exp(centre), exp(centre - half_width), exp(centre + half_width), len(logs))


_FAR_BEHIND = 1.5
"""A setting whose mean is over this many times the best does not tie with it. With few seeds the
intervals are so wide that they would call any gap a tie."""


def ties(best: Key, costs: Mapping[Key, Costs]) -> list[Key]:
    """The other keys whose costs the seeds cannot show to be higher than those of `best`."""
    if len(costs[best]) < MIN_SEEDS:
        return []
    others = [key for key in costs if key != best and costs[key] and inf not in costs[key].values()]
    return [
        key
        for key in others
        if not paired_ratio(costs[key], costs[best], len(others)).low > 1
        and mean_of(costs[key].values()) <= _FAR_BEHIND * mean_of(costs[best].values())
    ]


def pooled(costs: Iterable[Costs]) -> Costs:
    """The geometric mean of several costs, for each seed that all of them have."""
    costs = list(costs)
    if len(costs) == 1:
        return costs[0]
    seeds = set.intersection(*(set(cost) for cost in costs))
    return {seed: exp(fmean(log(cost[seed]) for cost in costs)) for seed in seeds}


def geometric_mean(ratios: Iterable[Ratio]) -> float:
    """The geometric mean over data sets. Infinite if the first setting lost any by failing."""
    values = [ratio.value for ratio in ratios if ratio.value == ratio.value]
    if inf in values:
        return inf
    # Where only the other side failed there is a win, but no number to put on it.
    logs = [log(value) for value in values if value > 0]
    return exp(fmean(logs)) if logs else nan
