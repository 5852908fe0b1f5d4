"""Tables that describe the runs themselves: costs, statuses, errors and matrices."""

from collections import Counter
from itertools import groupby

import numpy as np

from pipeline._report.document.tables import Cell, Table
from pipeline._report.statistics.ratios import mean_of
from pipeline._report.statistics.results import FINISHED, Results, Runs

_LEADING = ("method", "rule", "tau", "theta", "tau1", "tau2", "momentum", "gamma", "omega")
_MEASURED = ("iterations", "solve_time", "setup_time", "final_residual", "total_work")


def status_counts(results: Results) -> dict[str, int]:
    """The number of runs with each status, the finished statuses first."""
    counts = Counter(map(str, results.variable("status")))
    return dict(sorted(counts.items(), key=lambda item: (item[0] not in FINISHED, item[0])))


def summary_table(results: Results) -> Table:
    """A row per data set and setting. Means are over the finished runs, which `finished` counts.

    If the runs only spend a budget, they are over all that did not diverge or raise.
    """
    variables = {name: name for name in _MEASURED}
    if results.has("euclidean_error"):
        variables["final_error"] = "last:euclidean_error"
    variables |= {f"metric_{name}": f"last:{name}" for name in results.metrics}
    parameters = [name for name in _LEADING if name in results.parameters]
    parameters += sorted(set(results.parameters) - set(parameters))
    statuses = list(status_counts(results))
    rows, slow = [], set(results.handicapped(results.settings))
    for runs in results.stored:
        row: list[Cell] = [_plain(runs[name][0]) for name in ("dataset", *parameters)]
        row += [len(runs), int(runs.finished.sum()), *_counts(runs, statuses)]
        for name in variables.values():
            values = runs[name][~runs["broke_down"] if results.by_progress else runs.finished]
            with np.errstate(invalid="ignore", over="ignore"):  # A metric can be infinite.
                row.append(mean_of(values.tolist()) if len(values) else None)
                row.append(float(values.std(ddof=1)) if len(values) > 1 else None)
        rows.append(row + [int(runs.setting in slow)] * bool(slow))
    measured = [f"{name}_{statistic}" for name in variables for statistic in ("mean", "sd")]
    counted = [f"status_{status}" for status in statuses]
    return Table(
        "summary",
        [
            "dataset",
            *parameters,
            "runs",
            "finished",
            *counted,
            *measured,
            *["in_python"] * bool(slow),
        ],
        rows,
    )


def _plain(value: object) -> Cell:
    if isinstance(value, float | np.number):
        return int(value) if float(value).is_integer() else float(value)
    return str(value)


def _counts(runs: Runs, statuses: list[str]) -> list[int]:
    found = Counter(runs["status"])
    return [found[status] for status in statuses]


def status_table(results: Results) -> Table:
    statuses = list(status_counts(results))
    rows: list[list[Cell]] = []
    for dataset, own in groupby(results.stored, lambda runs: runs.dataset):
        counts = np.sum([_counts(runs, statuses) for runs in own], axis=0)
        rows.append([dataset, int(counts.sum()), *counts.tolist()])
    return Table("statuses", ["data set", "runs", *statuses], rows)


def unfinished_table(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for runs in results.stored:
        if runs.failures:
            error = next((text for text in map(str, runs["error"]) if text), "")
            last_line = error.strip().rpartition("\n")[2][:300]
            rows.append([runs.dataset, results.label(runs.setting), runs.failures, last_line])
    return Table("unfinished", ["data set", "setting", "did not finish", "error"], rows)


def matrix_table(results: Results) -> Table:
    rows: list[list[Cell]] = [
        [
            *(matrix.name, matrix.size, matrix.nnz, matrix.condition),
            "estimate" if matrix.condition_is_estimate else "computed",
            matrix.hash[:16],
        ]
        for matrix in {
            matrix.name: matrix for matrix in map(results.matrices.get, results.datasets) if matrix
        }.values()
    ]
    return Table("matrices", ["data set", "size", "non-zeros", "κ", "κ is", "content hash"], rows)
