"""The fastest setting on each data set."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipeline._report.document.calls import call
from pipeline._report.document.findings import clock_warning
from pipeline._report.document.tables import Cell, Table, as_text
from pipeline._report.document.words import listed
from pipeline._report.statistics.comparison import Comparison
from pipeline._report.statistics.question import COSTS, Candidate, Standing, closest, standing
from pipeline._report.statistics.ranking import median_residual, ranked
from pipeline._report.statistics.ratios import MIN_SEEDS, paired_ratio
from pipeline._report.statistics.results import Results, Runs

_ILL_CONDITIONED = 1e8
"""Above this condition number, the default tolerance promises two digits of x at most."""


def best_table(results: Results) -> Table:
    rows = [
        [one.name, *(_by_costs(one) if results.has_tolerance else _by_progress(one))]
        for one in results.comparisons
    ]
    by_cost = ["fastest", "set-up + solve (s)", "seeds", "ties in time"]
    by_cost += ["fewest iterations", "iterations", "ties in iterations"]
    by_cost += ["least work", "work", "ties in work"]
    columns = by_cost if results.has_tolerance else ["closest", "by its mean", "value"]
    return Table("best_settings", ["data set", *columns], rows, clock_warning(results))


def _by_progress(comparison: Comparison) -> list[Cell]:
    if (best := (ends := closest(comparison)).best) is None:
        return [None] * 3
    return [_label(ends, best), ends.quantity.label, ends.quantity.mean(ends.field[best][0])]


def _by_costs(comparison: Comparison) -> list[Cell]:
    cells: list[Cell] = []
    for cost in ("time", "steps", "work"):
        one = standing(comparison, (), COSTS[cost])
        if one.best is None:
            is_uncounted = cost == "work" and cells[1] is not None
            cells += ["not counted" if is_uncounted else "no setting finished on every seed"]
            cells += [None, None]
        elif why := comparison.obstacle(cost):
            cells += [f"none, as {why}", None, None]
        else:
            cells += [_label(one, one.best), one.mean(one.best), _ties(one, most=1)]
    return [*cells[:2], len(comparison.seeds), *cells[2:]]


def _label(one: Standing, key: Candidate) -> str:
    runs = one.comparison.entrants[key]
    damp = key.label({*key.axes} - {*runs.setting.axes})
    return ", ".join(filter(None, [runs.results.label(runs.setting), damp]))


def _ties(one: Standing, **limit: int) -> str:
    if len(one.comparison.seeds) < MIN_SEEDS and not one.tied:
        return "too few seeds to tell"
    return listed([_label(one, key) for key in one.tied], **limit)


@dataclass(frozen=True)
class Advice:
    """A finding, and the code to paste if there is any."""

    text: str
    code: str = ""


def recommend(results: Results) -> Iterator[Advice]:
    for dataset in results.datasets:
        order = ranked(results, dataset)
        comparison = next(one for one in results.comparisons if order[0] in one.entrants.values())
        rivals = comparison.among(key for key, r in comparison.entrants.items() if r in order)
        finishers = [runs for runs in order if runs.finished.all()]
        if not finishers:
            nearest = order[0]
            yield Advice(
                f"{dataset}: no setting finished on every seed. The closest is "
                f"{nearest.setting.label()}, at a residual of {as_text(median_residual(nearest))}."
            )
            continue
        yield from _winners(dataset, order, finishers, _ties(standing(rivals, (), COSTS["time"])))
        yield from _alternatives(order, finishers)


def _winners(
    dataset: str, order: list[Runs], finishers: list[Runs], level: str
) -> Iterator[Advice]:
    best = finishers[0]
    scipy_wins = best.setting.is_baseline
    rival = next((runs for runs in finishers if runs.setting.is_baseline != scipy_wins), None)
    level = level and f" It ties with these, as far as the seeds can tell: {level}."
    if len(best) < MIN_SEEDS:
        level = f" It takes {MIN_SEEDS} seeds to tell which settings tie with it."
    if scipy_wins:
        others = " No other method finished." if not rival else ""
        yield Advice(f"{dataset}: SciPy wins, with {_timed(best)}.{others}{level}", call(best))
        if rival:
            yield Advice(f"The fastest outside SciPy is {_versus(rival, best)}.", call(rival))
        return
    text = f"{dataset}: the fastest is {_timed(best)}."
    if rival:
        text += f" The best of SciPy is {_versus(rival, best)}."
    elif any(runs.setting.is_baseline for runs in order):
        text += " None of SciPy's solvers finished."
    yield Advice(text + level, call(best))


def _alternatives(order: list[Runs], finishers: list[Runs]) -> Iterator[Advice]:
    """Further advice: on the fastest iteration, on plain `solve`, and on an ill-conditioned A."""
    best = finishers[0]
    ours = next((runs for runs in finishers if not runs.setting.is_baseline), None)
    auto = next((runs for runs in finishers if runs.setting.method == "auto"), None)
    iterations = [runs for runs in order if not runs.setting.may_factor_A]
    if best.setting.may_factor_A and iterations:
        lead = "For a larger system of this kind, whose factors may not fit,"
        if (first := iterations[0]) is ours:
            yield Advice(f"{lead} that is also the fastest iteration.")
        elif first in finishers:
            yield Advice(f"{lead} the fastest iteration is {_versus(first, best)}.", call(first))
        else:
            yield Advice(f"{lead} note that no iteration finished in the time allowed.")
    if auto and auto is not ours:
        yield Advice(f"Plain solve(A, b) is {_versus(auto, best)}.")
    condition = best.results.matrices[best.dataset].condition
    if condition > _ILL_CONDITIONED:
        yield Advice(
            f"The condition number is {condition:.0e}, so a small residual can hide a wrong x. "
            "With method='direct', result.error_estimate says how many digits hold."
        )


def _timed(runs: Runs) -> str:
    endings = sorted(set(runs["status"]) - {"converged"})
    ending = f", status {' or '.join(endings)}" if endings else ""
    return f"{runs.setting.label()} ({as_text(runs.mean('total_time'))} s with set-up{ending})"


def _versus(slower: Runs, faster: Runs) -> str:
    ratio = paired_ratio(slower.costs("total_time"), faster.costs("total_time"))
    doubt = "" if ratio.low > 1 else ", though it takes more seeds to be sure of the order"
    return f"{_timed(slower)}: {as_text(ratio.value)} times as long{doubt}"
