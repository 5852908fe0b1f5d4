"""The fastest setting on each data set."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipeline._report.document.calls import call
from pipeline._report.document.tables import Cell, Table, as_text
from pipeline._report.statistics.ranking import median_residual, ranked
from pipeline._report.statistics.ratios import paired_ratio
from pipeline._report.statistics.results import Results, Runs


def best_table(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for dataset in results.datasets:
        order = ranked(results, dataset)
        fastest, shortest = order[0], min(order, key=lambda runs: runs.mean("iterations"))
        row: list[Cell] = [dataset, fastest.setting.label()]
        if not results.has_tolerance:
            row.append(median_residual(fastest))
        elif fastest.finished.all():
            row += [fastest.mean("total_time"), len(fastest)]
            row += [shortest.setting.label(), shortest.mean("iterations")]
        else:
            row = [dataset, "no setting finished on every seed", None, None, None, None]
        rows.append(row)
    by_cost = ["fastest", "set-up + solve (s)", "seeds", "fewest iterations", "iterations"]
    columns = by_cost if results.has_tolerance else ["closest", "median final residual"]
    return Table("best_settings", ["data set", *columns], rows)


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
            closest = order[0]
            yield Advice(
                f"{dataset}: no setting finished on every seed. The closest is "
                f"{closest.setting.label()}, at a residual of {as_text(median_residual(closest))}."
            )
            continue
        best = finishers[0]
        scipy_wins = best.setting.is_baseline
        rival = next((runs for runs in finishers if runs.setting.is_baseline != scipy_wins), None)
        if scipy_wins:
            others = " No other method finished." if not rival else ""
            yield Advice(f"{dataset}: SciPy wins, with {_timed(best)}.{others}", call(best))
            if rival:
                yield Advice(f"The fastest outside SciPy is {_versus(rival, best)}.", call(rival))
            continue
        text = f"{dataset}: the fastest is {_timed(best)}."
        if rival:
            text += f" The best of SciPy is {_versus(rival, best)}."
        elif any(runs.setting.is_baseline for runs in order):
            text += " None of SciPy's solvers finished."
        yield Advice(text, call(best))


def _timed(runs: Runs) -> str:
    endings = sorted(set(runs["status"]) - {"converged"})
    ending = f", status {' or '.join(endings)}" if endings else ""
    return f"{runs.setting.label()} ({as_text(runs.mean('total_time'))} s with set-up{ending})"


def _versus(slower: Runs, faster: Runs) -> str:
    ratio = paired_ratio(slower.costs("total_time"), faster.costs("total_time"))
    doubt = "" if ratio.low > 1 else ", though it takes more seeds to be sure of the order"
    return f"{_timed(slower)}: {as_text(ratio.value)} times as long{doubt}"
