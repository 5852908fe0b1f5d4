"""The table of a paper on a new method: matrices × methods."""

from math import inf, isfinite, isnan, nan, prod

from pipeline._errors import unknown
from pipeline._report.document.findings import CLOCK_ADVICE, stop_in_words
from pipeline._report.document.tables import Cell, Table
from pipeline._report.statistics.costs import COSTS
from pipeline._report.statistics.results import Matrix, Measure, Results
from pipeline._report.statistics.settings import Setting

_ROWS: dict[Measure, tuple[str, float]] = {
    "iterations": ("steps", 1),
    "total_work": ("work (M)", 1e-6),
    "total_time": ("CPU (ms)", 1e3),
}


def methods_table(results: Results, baseline: str | None) -> Table:
    labels = results.labels.distinct(results.settings)
    if not labels:
        return Table("methods", [], [])
    base, slow = _baseline(labels, baseline), results.handicapped(labels)
    rows: list[list[Cell]] = []
    data: list[list[Cell]] = []
    for dataset in _in_order(results):
        found, matrix = results.on(dataset), results.matrices[dataset]
        means = {
            measure: {s: found[s].counted_mean(measure) if s in found else nan for s in labels}
            for measure in _ROWS
        }
        gains = {m: {s: _quotient(own[base], own[s]) for s in labels} for m, own in means.items()}
        lines = [
            (word, [factor * mean for mean in means[measure].values()])
            for measure, (word, factor) in _ROWS.items()
        ]
        speed_ups = [
            nan if s not in found else inf if isnan(gain) else gain
            for s, gain in gains["total_time"].items()
        ]
        lines.append(("speed-up", speed_ups))
        for fact, (word, numbers) in zip(_facts(dataset, matrix), lines, strict=True):
            cells = (None if isnan(n) else n if isfinite(n) else nan for n in numbers)
            rows.append([fact, word, *cells])
        data.append([dataset, *(matrix.shape or (None, None)), _density(matrix), matrix.condition])
        for setting in labels:
            data[-1] += [kind[measure][setting] for kind in (means, gains) for measure in COSTS]

    heads = [label + " †" * (setting in slow) for setting, label in labels.items()]
    words = [*COSTS.values(), *(f"speed-up in {word}" for word in COSTS.values())]
    columns = [f"{head}: {word}" for head in heads for word in words]
    numbers_only = Table(
        "methods", ["data set", "rows", "columns", "density", "condition", *columns], data
    )
    note = _note(results, labels[base], bool(slow))
    return Table("methods", ["matrix", "", *heads], rows, note, len(_ROWS) + 1, numbers_only)


def _baseline(labels: dict[Setting, str], name: str | None) -> Setting:
    """By its label, or by its method if only one setting has that. The default is the first."""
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


def _density(matrix: Matrix) -> float:
    return nan if matrix.nnz is None else matrix.nnz / prod(matrix.shape)


def _facts(dataset: str, matrix: Matrix) -> list[str]:
    """Its name, without what the other lines say; its size, density and condition number."""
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
        "in millions of multiply-adds. CPU time includes the set-up, and the speed-up is "
        f"{baseline}'s time divided by it."
    )
    if not results.variable("finished").all():
        note += " A dash means that not every run got there, or for a speed-up, not the baseline's."
    if has_slow:
        note += f" † takes its steps in Python, and the others are compiled. {CLOCK_ADVICE}"
    return note
