"""The final residuals and errors of a sweep that spends a fixed budget."""

from math import isfinite

import numpy as np

from pipeline._report.document.tables import Cell, Table, as_text
from pipeline._report.statistics.quantities import Quantity, of_progress
from pipeline._report.statistics.results import Results, Runs

_MOST_SENTENCES = 6
_RISE = 1.2
"""An error that ends this many times its least value has risen again."""


def progress_table(results: Results) -> Table:
    quantities, has_error = of_progress(results), results.has("euclidean_error")
    rows: list[list[Cell]] = []
    for runs in results.all_runs() if results.by_progress else ():
        rows.append([runs.dataset, results.label(runs.setting), runs.mean_outcome("iterations")])
        rows[-1] += [quantity.for_table(runs) for quantity in quantities]
        rows[-1] += _least_error(runs) if has_error else []
    columns = ["data set", "setting", "steps", *(quantity.label for quantity in quantities)]
    columns += ["least relative error", "at step"] * has_error
    note = (
        "Means over the seeds. ∞ or a dash stands for a setting with a run that diverged or raised."
    )
    return Table("reached", columns, rows, note)


def _least_error(runs: Runs) -> list[float]:
    """The means over the seeds of the least error at a checkpoint, and of its step."""
    errors = np.nan_to_num(runs["euclidean_error"], nan=np.inf, posinf=np.inf)
    places = np.arange(len(runs)), errors.argmin(axis=1)
    if not np.isfinite(least := errors[places].mean()):
        return [np.nan, np.nan]
    return [float(least), float(runs["iteration"][places].mean())]


def closest(results: Results, dataset: str) -> tuple[Runs, Quantity] | None:
    """The setting with the least final error or, if some errors are unknown, the least residual."""
    everything = list(results.on(dataset).values())
    residual, *others = of_progress(results)
    errors = [q for q in others if q.word == "error" and all(map(q.by_seed, everything))]
    quantity = errors[0] if errors else residual
    ended = [runs for runs in everything if isfinite(quantity.mean(runs))]
    return (min(ended, key=quantity.mean), quantity) if ended else None


def progress_sentences(results: Results) -> list[str]:
    sentences = []
    for dataset in results.datasets[:_MOST_SENTENCES] if results.by_progress else ():
        if found := closest(results, dataset):
            runs, quantity = found
            sentences.append(
                f"On {dataset}, {results.label(runs.setting)} ends with the least mean "
                f"{quantity.label.removeprefix('final ')}, {as_text(quantity.mean(runs))}."
            )
            if quantity.word == "error":
                sentences[-1] += _on_early_stopping(results, dataset, quantity.mean(runs))
    return sentences


def _on_early_stopping(results: Results, dataset: str, best_final: float) -> str:
    runs = min(
        results.on(dataset).values(), key=lambda r: np.nan_to_num(_least_error(r)[0], nan=1e300)
    )
    least, step = _least_error(runs)
    if not _RISE * least < best_final or best_final < 1e-12:
        return ""
    return (
        f" Stopping early is better: {results.label(runs.setting)} has {as_text(least)} "
        f"at about step {step:,.0f}."
    )
