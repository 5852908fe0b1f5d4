"""What the values of one axis did, on each data set and over all the other axes."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, isnan

from pipeline._axes import symbol_of
from pipeline._report.document.tables import Cell, Table
from pipeline._report.document.words import joined, saving, share_of
from pipeline._report.figures.general import slug
from pipeline._report.statistics.question import Candidate, Question, Standing, fault
from pipeline._report.statistics.ratios import MIN_SEEDS, Ratio
from pipeline._report.statistics.settings import Value, spelled
from pipeline._report.statistics.verdicts import CriterionOutcome, faster

_HEADINGS = {"steps": "iterations", "time": "CPU time", "work": "work"}
_TABLE_NAMES = {"gamma": "momentum"}


def axis_questions(question: Question) -> Iterator[Question]:
    """A question for each numeric axis on which some settings differ in nothing else."""
    results = question.results
    keys = [key for comparison in results.comparisons for key in comparison.entrants]
    numeric = {name for key in keys for name, value in key.items if isinstance(value, float)}
    for axis in [] if results.by_progress else sorted(numeric):
        if (one := replace(question, axes=(axis,))).standings("steps"):
            yield one


def is_asked(about: Question, question: Question) -> bool:
    """Whether an axis is part of the sweep's question: stated, or else varied for every setting."""
    if question.axes:
        return about.axes[0] in question.axes
    return all(
        sum(map(len, one.field.values())) == len(one.comparison.entrants)
        for one in about.standings("steps")
    )


def effect_table(about: Question) -> Table:
    (axis,), symbol = about.axes, symbol_of(about.axes[0])
    rows: dict[str, list[Cell]] = {}
    references = {_reference(about, one).label([axis]) for one in about.standings("steps")}
    reference = (references.pop() if len(references) == 1 else "") or "the least value"
    columns = ["data set", "settings"]
    for cost, heading in _HEADINGS.items():
        columns += [f"best {symbol} by {heading}", f"ties by {heading}"]
        columns.append(f"its {heading} ÷ {reference}")
        for one in about.standings(cost):
            name = one.comparison.name
            rows.setdefault(name, [name, len(next(iter(one.field.values())))])
            rows[name] += [None] * 3 if fault(one, cost) else _cells(about, one)
    name = _TABLE_NAMES.get(axis, f"best_{slug(axis)}")
    return Table(name, columns, list(rows.values()), title=f"The best {symbol}")


def _reference(about: Question, one: Standing) -> Candidate:
    reference = about.reference(one)
    assert reference is not None
    return reference


def _cells(about: Question, one: Standing) -> list[Cell]:
    def value(candidate: Candidate) -> Value:
        found = candidate[about.axes[0]]
        return "none" if found is None else found

    if (best := one.best) is None:
        return [None, "", None]
    reference = _reference(about, one)
    tied = ", ".join(spelled(value(c)) for c in one.field if c in one.tied)
    return [value(best), tied, None if best == reference else _gain(one, best, reference)]


def _gain(one: Standing, candidate: Candidate, reference: Candidate) -> Ratio:
    return one.ratio(candidate, reference, picked_from=len(one.field) - 1)


def effect_sentence(about: Question) -> str:
    """On which data sets some value clearly beats the default or least one, and by how much."""
    if not (cost := about.cost):
        return ""
    outcomes: dict[CriterionOutcome, list[str]] = {outcome: [] for outcome in CriterionOutcome}
    gains, references = [], set()
    for one in about.standings(cost):
        reference = _reference(about, one)
        rival = next((candidate for candidate in one.order if candidate != reference), None)
        ratio = Ratio(inf, inf, inf, 0) if rival is None else _gain(one, rival, reference)
        if len(one.comparison.seeds) < MIN_SEEDS or isnan(ratio.value) or not one.order:
            continue
        references.add(about.name(reference))
        outcome = CriterionOutcome.NO if one.best == reference and not one.tied else faster(ratio)
        if outcome is CriterionOutcome.YES and reference in one.leaders:
            outcome = CriterionOutcome.UNDECIDED
        outcomes[outcome].append(one.comparison.name)
        if outcome is CriterionOutcome.YES and rival is not None:
            gains.append((one.mean(rival) / one.mean(reference) or inf, one, rival))
    if not (total := sum(map(len, outcomes.values()))):
        return ""
    against = references.pop() if len(references) == 1 else "the least value"
    helped = outcomes[CriterionOutcome.YES]
    text = f"By {cost}, {'another' if helped else 'no other'} {_noun(about.axes[0])} "
    text += f"clearly beats {against}" + (f" on {share_of(helped, total)}" if helped else "")
    if gains:
        share, one, rival = min(gains, key=lambda gain: gain[0])
        feat = "finishes more runs" if share == inf else f"takes {saving([share], cost)} {cost}"
        text += f", most on {one.comparison.name}" * (len(helped) > 1)
        text += f", where {about.name(rival)} {feat}"
    if undecided := outcomes[CriterionOutcome.UNDECIDED]:
        text += f". The seeds leave it open on {joined(undecided, 5)}"
    return text + "."


def _noun(axis: str) -> str:
    """An axis as the subject of a sentence, in the singular."""
    symbol = symbol_of(axis)
    return f"value of {symbol}" if symbol.endswith("s") else symbol
