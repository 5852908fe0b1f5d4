"""The table of a paper on a new method: matrices × methods."""

from itertools import chain, repeat
from math import inf, isfinite, isnan, nan, prod

from pipeline._errors import unknown
from pipeline._report.document.findings import CLOCK_ADVICE, stop_in_words
from pipeline._report.document.tables import Cell, Table
from pipeline._report.statistics.quantities import costs_of, of_metrics, of_progress
from pipeline._report.statistics.results import MatrixFacts, Results
from pipeline._report.statistics.settings import StoredSetting

_COST_ROWS = {"steps": ("steps", 1), "work": ("work (M)", 1e-6), "time": ("CPU (ms)", 1e3)}
"""The heading of each cost's row, and the factor on its values."""


def methods_table(results: Results, baseline: str | None) -> Table:
    """Tabulate each method's mean costs and speed-up on each matrix.

    If the runs only spend a budget, their final values take the place of the speed-ups.
    """
    labels = results.labels.distinct(results.settings)
    if not labels:
        return Table("methods", [], [])
    base, slow = _baseline(labels, baseline), results.handicapped(labels)
    costs = costs_of(results)
    gained = [] if results.by_progress else costs
    ends = of_progress(results) if results.by_progress else of_metrics(results)
    rows: list[list[Cell]] = []
    data: list[list[Cell]] = []
    for dataset in _in_order(results):
        found, matrix = results.on(dataset), results.matrices[dataset]
        means = {
            q.word: {s: q.for_table(found[s]) if s in found else nan for s in labels}
            for q in (*costs, *ends)
        }
        gains = {
            q.word: {s: _quotient(means[q.word][base], means[q.word][s]) for s in labels}
            for q in gained
        }
        lines = [
            (heading, [factor * mean for mean in means[word].values()])
            for word, (heading, factor) in _COST_ROWS.items()
        ]
        if gains:
            speed_ups = [
                nan if s not in found else inf if isnan(gain) else gain
                for s, gain in gains["time"].items()
            ]
            lines.append(("speed-up", speed_ups))
        lines += [(q.label.removeprefix("final "), list(means[q.word].values())) for q in ends]
        for fact, (word, numbers) in zip(chain(_facts(dataset, matrix), repeat("")), lines):  # noqa: B905
            cells = (None if isnan(n) else n if isfinite(n) else nan for n in numbers)
            rows.append([fact, word, *cells])
        data.append([dataset, *(matrix.shape or (None, None)), _density(matrix), matrix.condition])
        for setting in labels:
            data[-1] += [means[q.word][setting] for q in costs]
            data[-1] += [gain[setting] for gain in gains.values()]
            data[-1] += [means[q.word][setting] for q in ends]

    heads = [label + " †" * (setting in slow) for setting, label in labels.items()]
    words = [q.word for q in costs] + [f"speed-up in {q.word}" for q in gained]
    columns = [f"{head}: {word}" for head in heads for word in (*words, *(q.word for q in ends))]
    numbers_only = Table(
        "methods", ["data set", "rows", "columns", "density", "condition", *columns], data
    )
    note = _note(results, labels[base], bool(slow))
    return Table("methods", ["matrix", "", *heads], rows, note, len(lines), numbers_only)


def _baseline(labels: dict[StoredSetting, str], name: str | None) -> StoredSetting:
    """Find the baseline by its label, or by its method if only one setting has that.

    Without a name, the baseline is the first setting.
    """
    if name is None:
        return next(iter(labels))
    found = [s for s in labels if labels[s] == name] or [s for s in labels if s.method == name]
    if len(found) != 1:
        raise unknown("baseline", name, labels.values())
    return found[0]


def _in_order(results: Results) -> list[str]:
    places = {name: place for place, name in enumerate(results.layout.get("datasets", []))}
    return sorted(results.datasets, key=lambda d: places.get(results.matrices[d].name, len(places)))


def _quotient(above: float, below: float) -> float:
    return above / below if isfinite(above + below) else nan


def _density(matrix: MatrixFacts) -> float:
    return nan if matrix.nnz is None else matrix.nnz / prod(matrix.shape)


def _facts(dataset: str, matrix: MatrixFacts) -> list[str]:
    """The table's lines on a matrix: its name, size, density and condition number.

    The name leaves out what the other lines say.
    """
    said = {"rows", "columns", "density", "condition"}
    is_said = matrix.family in ("gaussian", "gram") and matrix.parameters.keys() <= said
    name = matrix.family + dataset.removeprefix(matrix.name) if is_said else dataset
    density = _density(matrix)
    return [
        name,
        matrix.size,
        "" if isnan(density) else f"density {100 * density:.3g}%",
        matrix.kappa,
    ]


def _note(results: Results, baseline: str, has_slow: bool) -> str:
    seeds = len(set(results.variable("seed")))
    note = (
        f"Means over {seeds} seed{'s' * (seeds > 1)}; each run {stop_in_words(results)}. Work is "
        "in millions of multiply-adds. CPU time includes the set-up"
    )
    if results.by_progress:
        note += ". The other rows are the values at the end of the run."
        note += " No run met the tolerance." * results.has_tolerance
        note += " A dash means that a run diverged." * bool(results.variable("broke_down").any())
    else:
        note += f", and the speed-up is {baseline}'s time divided by it."
        if not results.variable("finished").all():
            note += " A dash means that not every run got there, or for a speed-up, not the "
            note += "baseline's."
    if has_slow:
        note += f" † takes its steps in Python, and the others are compiled. {CLOCK_ADVICE}"
    return note
