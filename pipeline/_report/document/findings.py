"""The report's conclusions, as sentences and tables."""

from collections.abc import Sequence

import numpy as np

from pipeline._axes import symbol_of
from pipeline._report.document.goal import stop_in_words
from pipeline._report.document.tables import Cell, Table, as_text
from pipeline._report.document.words import joined, listed
from pipeline._report.figures.bounds import QUANTITIES, closest_approach
from pipeline._report.statistics.adaptive import MEASURES as ADAPTIVE_MEASURES
from pipeline._report.statistics.adaptive import comparisons
from pipeline._report.statistics.ratios import geometric_mean, paired_ratio
from pipeline._report.statistics.results import Results
from pipeline._report.statistics.settings import spelled
from pipeline._report.statistics.study import studies
from pipeline._report.statistics.verdicts import MEASURES, CriterionOutcome, Judgement, Verdict
from storage._store import WORK_KEY

CLOCK_ADVICE = "That alone can cost a factor of tens in time, so their times do not compare."
_MOST_LEFT_OUT = 4


def verdict_in_words(verdict: Verdict) -> str:
    """The cases behind a verdict, where its one word does not tell them."""
    if len(set(verdict.outcomes.values())) < 2:
        return ""
    words = {
        CriterionOutcome.YES: "Holds on",
        CriterionOutcome.NO: "Fails on",
        CriterionOutcome.UNDECIDED: "Undecided on",
    }
    return " ".join(
        f"{word} {', '.join(verdict.cases(outcome))}."
        for outcome, word in words.items()
        if verdict.cases(outcome)
    )


def verdict_table(judgements: Sequence[Judgement]) -> Table:
    rows: list[list[Cell]] = []
    for judgement in judgements:
        row: list[Cell] = [judgement.claim.number, judgement.claim.statement]
        for verdict in map(judgement.verdict, MEASURES):
            row += [verdict.word, ", ".join(verdict.cases(CriterionOutcome.YES))]
        rows.append([*row, ", ".join(judgement.disagreements)])
    by = [column for word in MEASURES.values() for column in (f"by {word}", f"holds by {word} on")]
    return Table("claims", ["claim", "statement", *by, "measures disagree on"], rows)


def criterion_name(judgement: Judgement, index: int) -> str:
    return judgement.claim.number + ("abc"[index] if len(judgement.claim.criteria) > 1 else "")


def evidence_table(judgement: Judgement, index: int) -> Table:
    """For each case, the comparison that decides one criterion."""
    rows: list[list[Cell]] = []
    for case in judgement.evidence["iterations"][index]:
        rows.append([case])
        for measure in MEASURES:
            evidence = judgement.evidence[measure][index][case]
            rows[-1] += [evidence.comparison, evidence.ratio, str(evidence.outcome)]
    by = [
        column
        for word in MEASURES.values()
        for column in (f"compared by {word}", f"ratio of {word}", f"met by {word}")
    ]
    return Table(f"claim_{criterion_name(judgement, index)}", ["case", *by], rows)


def relaxation_table(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for study in studies(results):
        for plain in study.rules():
            if plain.setting["rule"] != "greedy":
                continue
            tau = plain.setting.number("tau")
            for gamma, (momentum, relaxed) in study.controls(tau).items():
                ratios = [
                    paired_ratio(first.costs(measure), second.costs(measure))
                    for measure in MEASURES
                    for first, second in ((momentum, plain), (relaxed, plain), (momentum, relaxed))
                ]
                rows.append([study.name, int(tau), gamma, *ratios])
    quotients = ("γ ÷ plain", "ω ÷ plain", "γ ÷ ω")
    columns = [f"{word}, {quotient}" for word in MEASURES.values() for quotient in quotients]
    return Table("relaxation", ["data set", "τ", "γ", *columns], rows)


def claim_sentence(judgement: Judgement) -> str:
    claim = judgement.claim
    name = f"Claim {claim.number}" if claim.number.isdigit() else claim.number.capitalize()
    verdicts = "; ".join(f"by {word}, {judgement.verdict(m)}" for m, word in MEASURES.items())
    return f"{name}: {verdicts}. {claim.statement}"


def adaptive_sentences(means: Table) -> list[str]:
    return [
        f"{title}{f' at {context}' if context else ''}: "
        # A step of auto may be a whole factorisation, so its steps are no cost.
        + f"{as_text(steps)} in iterations and " * (not str(title).startswith("auto"))
        + f"{as_text(time)} in time (geometric means over {count} data set{'s' * (count != 1)})"
        + (f"; {failed} adaptive runs did not finish." if failed else ".")
        for title, context, count, steps, time, failed in means.rows
    ]


def pooling_warnings(results: Results) -> list[str]:
    """Warn if the runs mix CPUs or software versions, as their times are then not comparable."""
    warnings = []
    for name, what in (("cpu", "CPUs"), ("software", "sets of software")):
        if len(counts := results.counts(name)) > 1:
            parts = (f"{text or 'not recorded'} ({n:,} runs)" for text, n in sorted(counts.items()))
            warnings.append(
                f"Times are pooled from {len(counts)} {what}: {'; '.join(parts)}. "
                "Compare by iterations or work instead (report.cost=work)."
            )
    return warnings


def work_warning(results: Results) -> str:
    """Warn if runs from before store format 3, whose work was counted differently, meet others."""
    old = [v for v, keys in (results.attrs.get("versions") or {}).items() if WORK_KEY not in keys]
    is_counted = results.variable("total_work") > 0
    count = old and int((is_counted & np.isin(results.variable("version"), old)).sum())
    has_own = any(results.is_own(setting.method) for setting in results.settings)
    if not count or (count == is_counted.sum() and not has_own):
        return ""
    return (
        f"Some runs ({count:,}) are from an earlier release, which charged only its methods for "
        "set-up and residual checks. To compare work, run the sweep into a new output folder."
    )


def clock_warning(results: Results) -> str:
    if not (slow := results.handicapped(results.settings)):
        return ""
    names = listed(list(dict.fromkeys(map(results.label, slow))))
    return f"These take their steps in Python, and the others are compiled: {names}. {CLOCK_ADVICE}"


def time_warning(results: Results) -> str:
    """Warn if some of our methods' runs were charged whole calls, and others were not."""
    flags = [r["whole_call"][~r["broke_down"]] for r in results.all_runs() if r.is_driven]
    count, total = sum(int(own.sum()) for own in flags), sum(map(len, flags))
    if count in (0, total):
        return ""
    return (
        f"Some runs ({count:,} of {total:,}) were charged the whole call of solve, by an earlier "
        "release or by timing.whole_call, and the others only their set-up and steps. To compare "
        "times, run the sweep into a new output folder."
    )


def left_out_sentences(results: Results) -> list[str]:
    """The settings that cannot win on some data sets, with the reasons."""
    places: dict[tuple[str, str], list[str]] = {}
    for comparison in results.comparisons:
        for runs, why in comparison.left_out.items():
            places.setdefault((results.label(runs.setting), why), []).append(comparison.name)
    sentences = [
        f"On {joined(names)}, {label} is not ranked: it {why}."
        for (label, why), names in places.items()
    ]
    rest = len(sentences) - _MOST_LEFT_OUT
    return sentences[:_MOST_LEFT_OUT] + [f"Others that are not ranked: {rest}."] * (rest > 0)


def setting_sentence(results: Results) -> str:
    start, end = (results.config.get("problem") or {}).get("x0", 0), stop_in_words(results)
    methods = dict.fromkeys(setting.label(["method"]) for setting in results.settings)
    counts = sorted({len(comparison.seeds) for comparison in results.comparisons}) or [0]
    seeds = " to ".join(map(str, dict.fromkeys((counts[0], counts[-1]))))
    has_x0 = any("x0" in matrix.gives for matrix in results.matrices.values())
    where = "at its data set's x0, or else " * has_x0 + f"with every entry of x at {start:g}"
    text = f"Methods: {', '.join(methods)}. Each run starts {where} and {end}. Seeds: {seeds}."
    return f"{text} {unlabelled_sentence(results)}".strip()


def unlabelled_sentence(results: Results) -> str:
    """The values that `grid` gives to all methods, and that the user's labels therefore omit."""
    grid, labels = results.config.get("grid") or {}, results.labels.own(results.settings)
    found = {
        text: None
        for setting, label in labels.items()
        for axis, value in setting.items
        if grid.get(axis) == [value] and isinstance(value, float)
        if (text := f"{symbol_of(axis)} = {spelled(value)}") not in label
    }
    return f"Where a method takes it, {' and '.join(found)}." * bool(found)


def bounds_sentence(table: Table) -> str:
    ratios = [cell for row in table.rows for cell in row if isinstance(cell, float)]
    above = [ratio for ratio in ratios if ratio > 1 + 1e-9]
    text = f"{len(ratios) - len(above)} of {len(ratios)} measured means stay under their bounds."
    if above:
        text += (
            f" The others reach at most {max(above):.4g} times the bound, which holds for the "
            "expectation: a mean over a few seeds can pass it by chance."
        )
    return text


def adaptive_tables(results: Results) -> tuple[Table, Table]:
    """Two tables of adaptive ÷ fixed cost: geometric means over data sets, and each set's ratio."""
    means: list[list[Cell]] = []
    details: list[list[Cell]] = []
    for comparison in comparisons(results):
        ratios = [comparison.ratios(measure) for measure in ADAPTIVE_MEASURES]
        failed = sum(int((~adaptive.finished).sum()) for adaptive, _ in comparison.pairs.values())
        lead: list[Cell] = [comparison.title, comparison.context]
        means.append([*lead, len(ratios[0]), *(geometric_mean(r.values()) for r in ratios), failed])
        for name, (_, fixed) in comparison.pairs.items():
            details.append([*lead, name, fixed.setting.label(), *(r[name] for r in ratios)])
    measures = ADAPTIVE_MEASURES.values()
    return (
        Table("adaptive", ["ratio", "at", "data sets", *measures, "adaptive runs failed"], means),
        Table("adaptive_by_data_set", ["ratio", "at", "data set", "against", *measures], details),
    )


def bounds_table(results: Results) -> Table:
    """For each bound, the largest measured mean ÷ bound after the start."""
    rows: list[list[Cell]] = [
        [runs.dataset, runs.setting.label(), *(closest_approach(runs, q) for q in QUANTITIES)]
        for runs in results.all_runs()
    ]
    return Table("bounds", ["data set", "setting", *(q.label for q in QUANTITIES)], rows)
