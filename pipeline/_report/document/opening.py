"""The answer to a sweep's question, in a few sentences."""

from collections import Counter
from collections.abc import Sequence
from math import isfinite

from pipeline._axes import symbol_of
from pipeline._config.report import ReportConfig
from pipeline._report.document.progress import progress_opening
from pipeline._report.document.tables import as_text
from pipeline._report.document.words import LEAST, counted, joined, saving, share_of
from pipeline._report.statistics.comparison import FITS_OUTLIERS
from pipeline._report.statistics.question import (
    COSTS,
    Candidate,
    Question,
    Standing,
    overall_leaders,
    standing,
)
from pipeline._report.statistics.ratios import MIN_SEEDS
from pipeline._report.statistics.results import Results
from pipeline._report.statistics.settings import varying_axes

_BACKFIRES = 2
"""The opening warns of a value that somewhere costs over this many times the default."""
_FINAL_ERRORS = "The table of where the runs got to has the final errors."


def opening(question: Question, baseline: str | None = None) -> list[str]:
    results, cost = question.results, question.cost
    if not results.datasets:
        return ["The store holds no runs yet."]
    if results.by_progress:
        return progress_opening(question)
    if not question.standings("steps"):
        return _without_rivals(question)
    if cost is None:
        why = [question.obstacle(cost) for cost in COSTS]
        return [f"No cost compares these settings fairly: {joined(why)}.", _FINAL_ERRORS]
    sentences = [_winner(question, cost, baseline), _other_costs(question, cost)]
    sentences.append(_other_methods(question, cost))
    return list(filter(None, [*sentences, _warning(question, cost)]))


def unused_keys(question: Question, config: ReportConfig) -> list[str]:
    """Why the opening does not follow `report.compare` or `report.by`, if it does not."""
    found = []
    if question.results.by_progress:
        keys = ["report.compare"] * bool(config.compare) + ["report.by"] * bool(config.by)
        return [f"The opening does not use {key}, as no run has a cost." for key in keys]
    if config.compare and not question.axes:
        axes = " and ".join(config.compare)
        found.append(f"report.compare is not used, as no settings differ in {axes} alone.")
    if config.by and (why := question.obstacle(config.by)):
        found.append(f"report.by={config.by} is not used, as {why}.")
    return found


def has_no_ranking(question: Question) -> bool:
    """Whether some settings meet no rival fairly, so that their final errors must be shown."""
    results = question.results
    is_apart = any(runs.apart for runs in results.all_runs())
    is_left_out = any(one.left_out for one in results.comparisons)
    is_alone = len(results.settings) > 1 and not question.standings("steps")
    return results.by_progress or is_apart or is_left_out or is_alone or question.cost is None


def _without_rivals(question: Question) -> list[str]:
    results = question.results
    everyone = results.all_runs()
    if any(runs.apart for runs in everyone):
        return [
            "Nothing here can be ranked fairly: the settings ask for different answers, and this "
            "goal lets each finish at an x of its own.",
            "To rank them, give the data set a true x and set solver.error_tol. " + _FINAL_ERRORS,
        ]
    if len(results.settings) > 1:
        why = "no two settings ran on the same system and seeds"
        return [f"Nothing here can be ranked fairly: {why}.", _FINAL_ERRORS]
    name, done = results.label(results.settings[0]), [r for r in everyone if r.finished.all()]
    if not done:
        return [f"{name} did not finish on every seed of any data set."]
    steps = sorted(runs.mean("iterations") for runs in done)
    span = " to ".join(dict.fromkeys(map(as_text, (steps[0], steps[-1]))))
    where = share_of([runs.dataset for runs in done], len(everyone))
    return [f"{name} finishes on {where}, in {span} steps on average."]


def _names(standings: Sequence[Standing]) -> list[str]:
    return [one.comparison.name for one in standings]


def _winner(question: Question, cost: str, baseline: str | None) -> str:
    standings = question.standings(cost)
    if not (leaders := overall_leaders(standings)):
        subject = "value" if question.axes else "setting"
        return f"No {subject} finished all its runs on any data set, so there is no winner."
    winner, whole = leaders[0], len(standings)
    led = [one for one in standings if winner in one.leaders]
    clear = [one for one in led if not one.tied]
    subject = joined(list(map(question.name, leaders)))
    if len(leaders) > 1 or not clear:
        verb = "tie" if len(leaders) > 1 else "ties"
        text = f"{subject} {verb} for {LEAST[cost]} on {share_of(_names(led), whole)}"
        text += _margin(question, cost, leaders, led, baseline)
    else:
        text = f"{subject} takes {LEAST[cost]} on {share_of(_names(clear), whole)}"
        text += _margin(question, cost, leaders, clear, baseline)
        text += f", and ties on {counted(len(led) - len(clear))} more" * (clear != led)
    if rest := [one for one in standings if one not in led and one.order]:
        rival, theirs = _most_often_best(rest)
        where = _names(theirs)[0] if len(theirs) == 1 else f"{counted(len(theirs))} others"
        text += f"; {question.name(rival)} leads on {where}{_and_others(question, rest, theirs)}"
    seeds = min(len(one.comparison.seeds) for one in led)
    few = f" (from {counted(seeds)} seed{'s' * (seeds > 1)}, too few to rule out chance)"
    return _scope(question) + text + few * (seeds < MIN_SEEDS) + "."


def _scope(question: Question) -> str:
    """The words before the winner: the methods that it holds for, and what it is a mean over."""
    over = [f"the {a}s" if a in ("method", "rule") else symbol_of(a) for a in question.averaged]
    text = f"for {joined(question.scope)}, " if question.scope else ""
    text += f"averaged over {joined(over, len(over))}, " if over else ""
    return text[:1].upper() + text[1:]


def _most_often_best(standings: Sequence[Standing]) -> tuple[Candidate, list[Standing]]:
    """The candidate that most often has the least mean, and the standings in which it has."""
    ((best, _),) = Counter(one.order[0] for one in standings).most_common(1)
    return best, [one for one in standings if one.best == best]


def _and_others(
    question: Question, standings: Sequence[Standing], named: Sequence[Standing]
) -> str:
    rest = [one for one in standings if one not in named]
    if len(rest) == 1:
        return f", and {question.name(rest[0].order[0])} on {rest[0].comparison.name}"
    kind = "values" if question.axes else "settings"
    return f", and other {kind} on {counted(len(rest))} more" * bool(rest)


def _margin(
    question: Question,
    cost: str,
    leaders: Sequence[Candidate],
    led: Sequence[Standing],
    baseline: str | None,
) -> str:
    """By how much the leaders are ahead: of the baseline or default, or else of the next best."""
    rivals = {
        one: question.reference(one)
        or next((c for c in one.field if question.name(c) == baseline), None)
        for one in led
    }
    if any(rival is None or rival in one.leaders for one, rival in rivals.items()):
        # Where others tie with them, they are not ahead of the next best.
        alone = (one for one in led if set(one.leaders) == set(leaders))
        rivals = {one: next((c for c in one.order if c not in leaders), None) for one in alone}
    found = {one: rival for one, rival in rivals.items() if rival is not None}
    if not found:
        is_alone = all(len(one.order) == len(leaders) < len(one.field) for one in led)
        return ", where no other finished all its runs" * is_alone
    names = set(map(question.name, found.values()))
    name = names.pop() if len(names) == 1 else "the next best"
    beaten = {one: one.mean(rival) for one, rival in found.items() if isfinite(one.mean(rival))}
    if not beaten:
        return f", where {name} did not finish all its runs"
    ratios = [one.mean(leader) / mean for one, mean in beaten.items() for leader in leaders]
    partly = f" on {counted(len(beaten))} of them" * (len(beaten) < len(led))
    return f", with {saving(ratios, cost)} than {name}{partly}"


def _other_costs(question: Question, cost: str) -> str:
    """Whether the other costs name the same winner, and why any of them cannot be used."""
    if not (leaders := overall_leaders(question.standings(cost))):
        return ""
    winner, agree, clauses = leaders[0], [], []
    led = {one.comparison: one for one in question.standings(cost) if winner in one.leaders}
    for other in (word for word in COSTS if word != cost):
        standings = question.standings(other)
        same = [one for one in standings if one.comparison in led and one.order]
        if why := question.obstacle(other):
            clauses.append(f"{other} {'are' if other == 'steps' else 'is'} not compared, as {why}")
        elif lost := [one for one in same if winner not in one.leaders]:
            rival, theirs = _most_often_best(lost)
            text = f"by {other}, {question.name(rival)} leads instead"
            text += f" on {share_of(_names(theirs), len(standings))}" * (len(standings) > 1)
            clauses.insert(0, text + _and_others(question, lost, theirs))
        elif level := [one for one in same if _newly_tied(one, led[one.comparison])]:
            rivals = dict.fromkeys(
                c for one in level for c in _newly_tied(one, led[one.comparison])
            )
            is_mixed = len(rivals) > 1 and len(level) > 1  # Not each of them ties everywhere.
            names = (
                "at least one other" if is_mixed else joined(list(map(question.name, rivals)), 2)
            )
            where = f" on {counted(len(level))} of these data sets" * (len(same) > 1)
            clauses.insert(0, f"by {other}, {question.name(winner)} ties with {names}{where}")
        else:
            agree.append(other)
    if agree:
        verb = "agrees" if agree in (["work"], ["time"]) else "agree"
        is_partial = len(led) < len(question.standings(cost))
        where = f" where {question.name(winner)} leads" * is_partial
        clauses.insert(0, f"{' and '.join(agree)} {verb}{where}")
    text = "; ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


def _newly_tied(standing: Standing, first: Standing) -> list[Candidate]:
    """The leaders by one cost that are behind by the first."""
    return [candidate for candidate in standing.leaders if candidate not in first.leaders]


def _other_methods(question: Question, cost: str) -> str:
    """Where the methods that lack the compared axes beat all that have them."""
    standings = question.standings(cost)
    is_fair = {c: not any(one.comparison.obstacle(c) for one in standings) for c in (cost, *COSTS)}
    if not question.scope or not (fair := next(filter(is_fair.get, is_fair), None)):
        return ""
    wins: dict[str, list[str]] = {}
    for one in standings:
        whole = standing(one.comparison, (), COSTS[fair])
        leaders = [whole.field[key][0] for key in whole.leaders]
        if leaders and not any(question.method_of(r.setting) in question.scope for r in leaders):
            name = question.method_of(leaders[0].setting)
            wins.setdefault(name, []).append(one.comparison.name)
    if not wins:
        return f"By {fair}, no other method is clearly ahead on any data set."
    (first, where), *rest = ((name, joined(own, len(own))) for name, own in wins.items())
    others = "".join(f"; {name} does so on {where}" for name, where in rest)
    return f"By {fair}, {first} beats {joined(question.scope)} on {where}{others}."


def _warning(question: Question, cost: str) -> str:
    """The most important reason to take care: a wrong answer, or a candidate that fails."""
    results, standings = question.results, question.standings(cost)
    if text := _wrong_answers(results):
        return text
    failing: dict[Candidate, list[Standing]] = {}
    for one in standings:
        for candidate, own in one.field.items():
            if not all(runs.finished.all() for runs in own):
                failing.setdefault(candidate, []).append(one)
    if not failing:
        return _backfiring(question, cost) or _kept_apart(results)
    best_on = {c: [one for one in standings if c == one.best] for c in failing}

    def statuses(c: Candidate) -> Counter[str]:
        runs = (runs for one in failing[c] for runs in one.field[c])
        return Counter(status for r in runs for status in r["status"][~r.finished])

    worst = max(failing, key=lambda c: (bool(best_on[c]), statuses(c)["diverged"], len(failing[c])))
    counts = statuses(worst)
    total = sum(len(runs) for one in failing[worst] for runs in one.field[worst])
    verb = "diverges" if counts["diverged"] else "does not finish"
    count = counts["diverged"] or counts.total()
    leads = best_on[worst] and f", which leads on {joined(_names(best_on[worst]), 2)},"
    text = f"Take care: {question.name(worst)}{leads or ''} {verb} in {count} of its {total} runs "
    text += f"on {joined(_names(failing[worst]))}"
    if (others := len(failing) - 1) > 0:
        kind = "value" if len(question.axes) == 1 else "setting"
        subject = f"other {kind}s do" if others > 1 else f"other {kind} does"
        text += f", and {counted(others)} {subject} not always finish either"
    return text + "."


def _backfiring(question: Question, cost: str) -> str:
    """The value that somewhere costs the greatest multiple of the default, if that is over 2."""
    found = [
        (one.quantity.mean(runs) / one.quantity.mean(plain), one, candidate, reference, runs)
        for one in question.standings(cost)
        if (reference := question.reference(one)) is not None
        for candidate, own in one.field.items()
        for runs, plain in zip(own, one.field[reference], strict=True)
    ]
    if not found or (worst := max(found, key=lambda entry: entry[0]))[0] <= _BACKFIRES:
        return ""
    ratio, one, candidate, reference, runs = worst
    others = varying_axes([other.setting for other in one.field[candidate]])
    company = runs.setting.label(axis for axis in others if axis in runs.setting.axes)
    return (
        f"Take care: {question.name(candidate)} takes {ratio:,.1f} times the {cost} of "
        f"{question.name(reference)} on {one.comparison.name}{company and f' ({company})'}."
    )


def _wrong_answers(results: Results) -> str:
    left_out = (item for one in results.comparisons for item in one.left_out.items())
    wrong = [runs for runs, why in left_out if why is FITS_OUTLIERS]
    if not wrong:
        return ""
    labels = results.labels.distinct(results.settings)
    names = list(dict.fromkeys(labels[runs.setting] for runs in wrong))
    verb = "fits" if len(names) == 1 else "fit"
    return f"{joined(names)} {verb} the outliers too, which is not the answer that was asked for."


def _kept_apart(results: Results) -> str:
    is_apart = any(runs.apart for runs in results.all_runs())
    return "Settings that ask for different answers are ranked apart." * is_apart
