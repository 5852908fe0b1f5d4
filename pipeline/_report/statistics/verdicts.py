"""From ratios to verdicts. The claims themselves are in claims.py."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from math import inf, isnan, log

from pipeline._report.statistics.ratios import Ratio, paired_ratio
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.settings import distinct_labels

MEASURES: dict[Measure, str] = {
    "iterations": "iterations",
    "solve_time": "CPU time",
    "total_work": "work",
}
NEGLIGIBLE = 1.05
SIMILAR = 1.25
FAILURE = 2.0
EVERYWHERE = "all data sets"


class CriterionOutcome(StrEnum):
    YES = "yes"
    NO = "no"
    UNDECIDED = "undecided"


def _outcome(shown: bool, excluded: bool) -> CriterionOutcome:
    return (
        CriterionOutcome.YES
        if shown
        else CriterionOutcome.NO
        if excluded
        else CriterionOutcome.UNDECIDED
    )


# An interval that is missing is NaN, which fails every comparison and so leaves a test undecided.
def faster(ratio: Ratio) -> CriterionOutcome:
    return _outcome(ratio.high < 1, ratio.low > 1 / NEGLIGIBLE)


def no_slower(ratio: Ratio) -> CriterionOutcome:
    return _outcome(ratio.high < NEGLIGIBLE, ratio.low > 1)


def similar(ratio: Ratio) -> CriterionOutcome:
    inside = ratio.low > 1 / SIMILAR and ratio.high < SIMILAR
    return _outcome(inside, ratio.low > SIMILAR or ratio.high < 1 / SIMILAR)


def much_slower(ratio: Ratio) -> CriterionOutcome:
    return _outcome(ratio.low > FAILURE, ratio.high < FAILURE)


def all_of(outcomes: Iterable[CriterionOutcome]) -> CriterionOutcome:
    found = set(outcomes)
    return _outcome(found == {CriterionOutcome.YES}, CriterionOutcome.NO in found)


def any_of(outcomes: Iterable[CriterionOutcome]) -> CriterionOutcome:
    found = set(outcomes)
    return _outcome(CriterionOutcome.YES in found, found == {CriterionOutcome.NO})


@dataclass(frozen=True)
class Evidence:
    """An outcome, and the comparison that decided it."""

    outcome: CriterionOutcome
    comparison: str
    ratio: Ratio | None = None

    @property
    def has_data(self) -> bool:
        has_interval = self.ratio is not None and not isnan(self.ratio.low)
        return has_interval or self.outcome is not CriterionOutcome.UNDECIDED


Test = Callable[[Ratio], CriterionOutcome]
Pairs = Sequence[tuple[Runs, Runs]]


def every(test: Test, pairs: Pairs, measure: Measure) -> Evidence | None:
    """Do all the pairs pass? The evidence is the pair that does worst."""
    found = [_compare(test, pair, measure, candidates=1) for pair in pairs]
    return _decide(found, all_of, max, test)


def some(test: Test, pairs: Pairs, measure: Measure) -> Evidence | None:
    """Does one of the pairs pass? The evidence is the pair that does best."""
    found = [_compare(test, pair, measure, candidates=len(pairs)) for pair in pairs]
    return _decide(found, any_of, min, test)


def _compare(test: Test, pair: tuple[Runs, Runs], measure: Measure, candidates: int) -> Evidence:
    first, second = pair
    ratio = paired_ratio(first.costs(measure), second.costs(measure), candidates)
    labels = distinct_labels([first.setting, second.setting])
    comparison = f"{labels[first.setting]} ÷ {labels[second.setting]}"
    if test is much_slower:  # This test's pairs come from all over the store.
        comparison = f"{first.dataset}, {first.setting.label(['rule'])}: {comparison}"
    return Evidence(test(ratio), comparison, ratio)


def _decide(
    found: list[Evidence],
    combine: Callable[[Iterable[CriterionOutcome]], CriterionOutcome],
    pick: Callable[..., Evidence],
    test: Test,
) -> Evidence | None:
    def shortfall(evidence: Evidence) -> float:
        assert evidence.ratio is not None
        value = evidence.ratio.value
        size = 0.0 if isnan(value) else log(value) if value else -inf
        return abs(size) if test is similar else -size if test is much_slower else size

    if not found:
        return None
    outcome = combine(evidence.outcome for evidence in found)
    return pick((evidence for evidence in found if evidence.outcome is outcome), key=shortfall)


@dataclass(frozen=True)
class Criterion:
    """One testable part of a claim. `test` gives evidence for each case that has the runs."""

    text: str
    test: Callable[[Results, Measure], dict[str, Evidence]]


@dataclass(frozen=True)
class Claim:
    number: str
    statement: str
    criteria: tuple[Criterion, ...]


@dataclass(frozen=True)
class Verdict:
    """The outcome in each case; a case is a data set, or a method for a claim across data sets."""

    outcomes: dict[str, CriterionOutcome]
    has_data: bool = True
    """Whether the store has the runs, with enough seeds, to test every criterion somewhere."""

    def cases(self, outcome: CriterionOutcome) -> list[str]:
        return [case for case, found in self.outcomes.items() if found is outcome]

    @property
    def word(self) -> str:
        yes, no, undecided = (len(self.cases(outcome)) for outcome in CriterionOutcome)
        if yes:
            return "holds on some" if no or undecided else "holds"
        if no and no >= undecided:
            return "fails"
        return "undecided" if self.has_data else "not enough data"

    def __str__(self) -> str:
        count = len(
            self.cases(CriterionOutcome.NO if self.word == "fails" else CriterionOutcome.YES)
        )
        total = len(self.outcomes)
        return f"{self.word} ({count} of {total})" if count and total > 1 else self.word


@dataclass(frozen=True)
class Judgement:
    """A claim with its evidence: by measure, then by criterion, then by case."""

    claim: Claim
    evidence: dict[Measure, list[dict[str, Evidence]]]

    def part(self, measure: Measure, index: int) -> Verdict:
        cases = self.evidence[measure][index]
        outcomes = {case: evidence.outcome for case, evidence in cases.items()}
        return Verdict(outcomes, any(evidence.has_data for evidence in cases.values()))

    def verdict(self, measure: Measure) -> Verdict:
        """The claim's verdict: a case must meet every criterion, and is undecided without runs."""
        verdicts = [self.part(measure, i) for i in range(len(self.claim.criteria))]
        parts = [verdict.outcomes for verdict in verdicts]
        cases = dict.fromkeys(case for part in parts for case in part if case != EVERYWHERE)
        return Verdict(
            {
                case: all_of(
                    part.get(case, part.get(EVERYWHERE, CriterionOutcome.UNDECIDED))
                    for part in parts
                )
                for case in cases
            },
            all(verdict.has_data for verdict in verdicts),
        )

    @property
    def disagreements(self) -> list[str]:
        """The cases that pass by iterations and fail by time, or the other way round."""
        steps, time = (self.verdict(measure).outcomes for measure in ("iterations", "solve_time"))
        return [
            case
            for case in steps
            if {steps[case], time[case]} == {CriterionOutcome.YES, CriterionOutcome.NO}
        ]


def judge(claim: Claim, results: Results) -> Judgement:
    evidence = {
        measure: [criterion.test(results, measure) for criterion in claim.criteria]
        for measure in MEASURES
    }
    return Judgement(claim, evidence)
