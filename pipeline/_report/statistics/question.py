"""A sweep's question, which is its axes and its cost, and the answer in each comparison."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from math import inf, isfinite, log

from pipeline._axes import AXES
from pipeline._config.report import ReportConfig
from pipeline._report.statistics.comparison import Comparison, are_level, resolution
from pipeline._report.statistics.quantities import COST_QUANTITIES, Quantity, of_progress
from pipeline._report.statistics.ratios import Costs, Ratio, mean_of, paired_ratio, pooled, ties
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import DEFAULTS, RULE_PARAMETERS, StoredSetting

Candidate = StoredSetting
"""What a question chooses among: a whole setting, or only its values on the question's axes."""
_FAILED_GAP = 1e3
"""Stands for the logarithm of an infinite ratio, so that failures can be counted in a sum."""
COSTS = {quantity.word: quantity for quantity in COST_QUANTITIES}


@dataclass(frozen=True, eq=False)
class Standing:
    """The candidates of one comparison, ranked by one quantity."""

    comparison: Comparison
    field: Mapping[Candidate, Sequence[Runs]]
    """For each candidate, its runs in every combination of the axes that are not asked about."""
    quantity: Quantity

    @cached_property
    def values(self) -> dict[Candidate, Costs]:
        """By seed, the geometric mean over a candidate's runs. It is infinite if one failed."""
        by_seed = self.quantity.for_ranking
        return {candidate: pooled(map(by_seed, own)) for candidate, own in self.field.items()}

    def mean(self, candidate: Candidate) -> float:
        values = self.values.get(candidate)
        return mean_of(values.values()) if values else inf

    @cached_property
    def order(self) -> list[Candidate]:
        """The candidates that finished every run, from the least mean to the greatest."""
        return sorted((c for c in self.field if isfinite(self.mean(c))), key=self.mean)

    @property
    def best(self) -> Candidate | None:
        return next(iter(self.order), None)

    @cached_property
    def tied(self) -> list[Candidate]:
        """The other candidates that neither the seeds nor the check can tell from the best."""
        if (best := self.best) is None:
            return []
        unclear = ties(best, self.values)
        # The tie ends at the first that is clearly behind, or it could hold a worse one than that.
        return list(takewhile(lambda c: c in unclear or self._are_level(c, best), self.order[1:]))

    def _are_level(self, first: Candidate, second: Candidate) -> bool:
        factor = resolution(self.field[first], self.field[second])
        return are_level(self.values[first], self.values[second], factor)

    @property
    def leaders(self) -> list[Candidate]:
        return [*self.order[:1], *self.tied]

    def ratio(self, first: Candidate, second: Candidate, picked_from: int = 1) -> Ratio:
        return paired_ratio(self.values[first], self.values[second], picked_from)


def standing(comparison: Comparison, axes: Sequence[str], quantity: Quantity) -> Standing:
    """Rank the values on these axes or, without axes, the whole settings."""
    if not axes:
        return Standing(comparison, {key: [r] for key, r in comparison.entrants.items()}, quantity)
    names = [*axes, *RULE_PARAMETERS * ("rule" in axes)]
    families: dict[StoredSetting, dict[Candidate, Runs]] = {}
    for key, runs in comparison.entrants.items():
        candidate = StoredSetting.of(**{name: key[name] for name in names})
        families.setdefault(key.without(names), {})[candidate] = runs
    # Values are averaged over the other axes, so each must have been run in the same company.
    grids = Counter(frozenset(family) for family in families.values() if len(family) > 1)
    grid = max(grids, key=lambda grid: len(grid) * grids[grid], default=frozenset[Candidate]())
    whole = [family for family in families.values() if grid and grid <= family.keys()]
    # A family that fails whatever the value is says nothing about it, and would hide the others.
    telling = [f for f in whole if any(f[c].finished.any() for c in grid)] or whole
    field = {c: [family[c] for family in telling] for c in sorted(grid, key=lambda c: c.order)}
    return Standing(comparison, field, quantity)


def closest(comparison: Comparison) -> Standing:
    """The settings by their final error or, if some errors are unknown, their final residual."""
    residual, *others = of_progress(comparison.results)
    everyone = comparison.entrants.values()
    errors = [q for q in others if q.word == "error" and all(map(q.by_seed, everyone))]
    return standing(comparison, (), errors[0] if errors else residual)


@dataclass(frozen=True, eq=False)
class Question:
    """What a sweep compares, and by which cost."""

    results: Results
    axes: tuple[str, ...] = ()
    """The axes whose values are compared. Without any, whole settings are."""
    asked_cost: str | None = None

    @classmethod
    def of(cls, results: Results, config: ReportConfig) -> "Question":
        """The question that the sweep states, as far as the store has the runs for it."""
        cost = config.by or ("time" if config.recommend else None)
        stated = cls(results, tuple(config.compare), cost)
        return stated if stated.standings("steps") else cls(results, (), cost)

    def standings(self, cost: str) -> list[Standing]:
        """The standing in each comparison that has at least two candidates."""
        if cost not in self._standings:
            found = (standing(one, self.axes, COSTS[cost]) for one in self.results.comparisons)
            self._standings[cost] = [one for one in found if len(one.field) > 1]
        return self._standings[cost]

    @cached_property
    def _standings(self) -> dict[str, list[Standing]]:
        return {}

    def obstacle(self, cost: str) -> str:
        """Why this cost cannot answer the question, or nothing if it can."""
        return next(filter(None, (fault(one, cost) for one in self.standings(cost))), "")

    @cached_property
    def cost(self) -> str | None:
        """The cost that was asked for if it is fair, and else the first that is."""
        order = [self.asked_cost, *COSTS]
        return next((cost for cost in order if cost and not self.obstacle(cost)), None)

    @cached_property
    def scope(self) -> list[str]:
        """The methods or labels that ran with the compared values, unless all of them did."""
        settings, fields = self.results.settings, (one.field for one in self.standings("steps"))
        asked = {runs.setting for field in fields for own in field.values() for runs in own}
        found = list(dict.fromkeys(self.method_of(one) for one in settings if one in asked))
        return found if self.axes and set(found) != set(map(self.method_of, settings)) else []

    @cached_property
    def averaged(self) -> list[str]:
        """The other axes, over whose values each compared value is averaged."""
        fields = (next(iter(one.field.values())) for one in self.standings("steps"))
        pairs = [(own[0].setting, runs.setting) for own in fields for runs in own[1:]]
        found = (axis for a, b in pairs for axis in (*a.axes, *b.axes) if a.on(axis) != b.on(axis))
        return list(dict.fromkeys(found))

    def method_of(self, setting: StoredSetting) -> str:
        """The user's label for a setting, or else the name of its method."""
        return self.results.labels.name(setting) or setting.named("method")

    def name(self, candidate: Candidate) -> str:
        if not self.axes:
            return self._names[candidate]
        plain = AXES[self.axes[0]].off if len(self.axes) == 1 and self.axes[0] in AXES else ""
        return (plain * (not candidate.items)) or candidate.label(self.axes) or "none"

    @cached_property
    def _names(self) -> dict[Candidate, str]:
        results = self.results
        labels = results.labels.distinct(results.settings)
        return {
            key: ", ".join(
                filter(None, [labels[runs.setting], key.label({*key.axes} - {*runs.setting.axes})])
            )
            for comparison in results.comparisons
            for key, runs in comparison.entrants.items()
        }

    def reference(self, one: Standing) -> Candidate | None:
        """The candidate that the others are measured against: the default, or the least value."""
        if not self.axes:
            return None
        is_default = [c for c in one.field if all(c[a] == DEFAULTS.get(a) for a in self.axes)]
        return next(iter(is_default or one.field))


def fault(one: Standing, cost: str) -> str:
    """Why a cost cannot rank the candidates of a standing, or nothing if it can."""
    keys = {runs: key for key, runs in one.comparison.entrants.items()}
    meetings = zip(*one.field.values(), strict=True)
    found = (one.comparison.among(keys[runs] for runs in met).obstacle(cost) for met in meetings)
    return next(filter(None, found), "")


def overall_leaders(standings: Sequence[Standing]) -> list[Candidate]:
    """The candidate that leads most often, and those that tie with it wherever it does.

    Among equals, the one that is on average nearest to the best comes first.
    """
    leads = Counter(candidate for one in standings for candidate in one.leaders)

    def rank(candidate: Candidate) -> tuple[int, float]:
        gaps = (log(s.mean(candidate) / s.mean(s.order[0])) for s in standings if s.order)
        return -leads[candidate], sum(min(gap, _FAILED_GAP) for gap in gaps)

    if not (order := sorted(leads, key=rank)):
        return []
    led = [one for one in standings if order[0] in one.leaders]
    return [c for c in order if all(c in one.leaders for one in led)]
