"""The fastest setting on each data set."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipeline._report.document.calls import call
from pipeline._report.document.findings import clock_warning, listed
from pipeline._report.document.progress import closest
from pipeline._report.document.tables import Cell, Table, as_text
from pipeline._report.statistics.ranking import level_with, median_residual, ranked
from pipeline._report.statistics.ratios import MIN_SEEDS, paired_ratio
from pipeline._report.statistics.results import Measure, Results, Runs

_ILL_CONDITIONED = 1e8
"""Above this condition number, the default tolerance promises two digits of x at most."""


def best_table(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for dataset in results.datasets:
        order = ranked(results, dataset)
        fastest, shortest = order[0], min(order, key=lambda runs: runs.mean("iterations"))
        row: list[Cell] = [dataset, results.label(fastest.setting)]
        if not results.has_tolerance:
            best = closest(results, dataset)
            row[1:] = [None] * 3
            if best:
                row[1:] = results.label(best[0].setting), best[1].label, best[1].mean(best[0])
        elif fastest.finished.all():
            row += [fastest.mean("total_time"), len(fastest), _ties(fastest, "total_time")]
            row += [results.label(shortest.setting), shortest.mean("iterations")]
            row.append(_ties(shortest, "iterations"))
        else:
            row = [dataset, "no setting finished on every seed", *[None] * 6]
        rows.append(row)
    by_cost = ["fastest", "set-up + solve (s)", "seeds", "ties in time"]
    by_cost += ["fewest iterations", "iterations", "ties in iterations"]
    columns = by_cost if results.has_tolerance else ["closest", "by its mean", "value"]
    return Table("best_settings", ["data set", *columns], rows, clock_warning(results))


def _ties(best: Runs, measure: Measure) -> str:
    if len(best) < MIN_SEEDS:
        return "too few seeds to tell"
    return listed([best.results.label(runs.setting) for runs in level_with(best, measure)])


@dataclass(frozen=True)
class Advice:
    """A finding, and the code to paste if there is any."""

    text: str
    code: str = ""


def recommend(results: Results) -> Iterator[Advice]:
    for dataset in results.datasets:
        order = ranked(results, dataset)
        finishers = [runs for runs in order if runs.finished.all()]
        if not finishers:
            nearest = order[0]
            yield Advice(
                f"{dataset}: no setting finished on every seed. The closest is "
                f"{nearest.setting.label()}, at a residual of {as_text(median_residual(nearest))}."
            )
            continue
        yield from _winners(dataset, order, finishers)
        yield from _alternatives(order, finishers)


def _winners(dataset: str, order: list[Runs], finishers: list[Runs]) -> Iterator[Advice]:
    best = finishers[0]
    scipy_wins = best.setting.is_baseline
    rival = next((runs for runs in finishers if runs.setting.is_baseline != scipy_wins), None)
    level = _ties(best, "total_time")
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
