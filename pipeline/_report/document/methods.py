"""The table of a paper on a new method: matrices × methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from math import isfinite, isnan, nan, prod
from statistics import stdev

from pipeline._axes import NAMED_MOMENTA, symbol_of
from pipeline._config.report import ReportConfig
from pipeline._report.document.findings import (
    CLOCK_ADVICE,
    left_out_sentences,
    time_warning,
    unlabelled_sentence,
)
from pipeline._report.document.goal import missed_goal, stop_in_words
from pipeline._report.document.tables import Cell, Spread, Table
from pipeline._report.document.words import joined
from pipeline._report.statistics.lineup import Lineup, Row, lineup_of
from pipeline._report.statistics.quantities import Quantity, costs_of, of_metrics, of_progress
from pipeline._report.statistics.results import MatrixFacts, Results, Runs
from pipeline._report.statistics.settings import spelled

_COST_ROWS = {"steps": ("steps", 1), "work": ("work (M)", 1e-6), "time": ("CPU (ms)", 1e3)}
"""The heading of each cost, and the factor on its values."""
_SIDE_BY_SIDE = {"steps": "IT", "work": "work", "time": "CPU"}
"""The shorter headings, by which the literature knows the costs when they stand side by side."""

_ON_BOLD = "Where a comparison is fair, bold marks the best and what the seeds cannot tell from it."


@dataclass(frozen=True)
class _Line:
    """One quantity of a matrix: its heading, a cell for each method, and the cells in bold."""

    heading: str
    cells: Sequence[Cell]
    bold: Sequence[int] = ()


def methods_table(results: Results, config: ReportConfig) -> Table:
    """Tabulate each method's mean costs and speed-up on each matrix.

    If the runs only spend a budget, their final values take the place of the speed-ups.
    """
    if not results.settings:
        return Table("methods", [], [])
    lineup = lineup_of(results, config)
    slow = results.handicapped(results.settings)
    heads = [label + " †" * any(s in slow for s in own) for label, own in lineup.columns.items()]
    blocks = [(row, _lines(lineup, row, config)) for row in lineup.rows]
    lay_out = _side_by_side if config.side_by_side else _stacked
    return replace(
        lay_out(blocks, heads, config),
        note=_note(lineup, config, has_slow=bool(slow)),
        data=_numbers(lineup, heads, config),
        is_for_a_column=True,
    )


def _costs(results: Results, config: ReportConfig) -> list[Quantity]:
    by_word = {cost.word: cost for cost in costs_of(results)}
    return [by_word[word] for word in dict.fromkeys(config.costs)]


def _ends(results: Results, config: ReportConfig) -> list[Quantity]:
    """The quantities that say where the runs got to."""
    if results.by_progress:
        return of_progress(results)
    error = Quantity("last:euclidean_error", "error", "final relative error")
    return [*[error] * config.final_error, *of_metrics(results)]


def _mean(quantity: Quantity, runs: Runs | None) -> float:
    return quantity.for_table(runs) if runs else nan


def _sd(quantity: Quantity, runs: Runs | None) -> float:
    values = list(quantity.by_seed(runs).values()) if runs else []
    return stdev(values) if len(values) > 1 and all(map(isfinite, values)) else nan


def _speed_ups(lineup: Lineup, row: Row, cost: Quantity) -> list[float]:
    base = _mean(cost, row.runs[lineup.baseline])
    means = (_mean(cost, runs) for runs in row.runs.values())
    return [base / mean if isfinite(base + mean) else nan for mean in means]


def _value(runs: Runs | None, axis: str) -> Cell:
    """The value that a method has on an axis of `best`, if it has that axis."""
    has_axis = runs and axis in runs.results.parameters and runs[axis][0] == runs[axis][0]
    if runs is None or not (has_axis or runs.setting[axis] in NAMED_MOMENTA):
        return None
    return runs.setting.label(["rule"]) if axis == "rule" else runs.setting[axis]


def _apart_from_costs(axis: str) -> str:
    """The heading of an axis of `best`, which may have the name of a cost, as `steps` has."""
    return f"best {axis}" if axis in _COST_ROWS else axis


def _lines(lineup: Lineup, row: Row, config: ReportConfig) -> list[_Line]:
    results, everyone = lineup.results, list(row.runs.values())
    lines = []
    for axis in config.best:
        values = (_value(runs, axis) for runs in everyone)
        cells = [spelled(value) if isinstance(value, float | str) else None for value in values]
        lines.append(_Line(_apart_from_costs(symbol_of(axis)), cells))
    for cost in _costs(results, config):
        heading, factor = _COST_ROWS[cost.word]
        numbers = [_cell(factor * _mean(cost, runs)) for runs in everyone]
        if config.sd:
            numbers = [
                Spread(mean, factor * sd)
                if isinstance(mean, float) and isfinite(mean + sd)
                else mean
                for mean, sd in zip(numbers, (_sd(cost, runs) for runs in everyone), strict=True)
            ]
        leaders = row.leaders(cost) if config.bold and not results.by_progress else []
        bold = [i for i, runs in enumerate(everyone) if runs in leaders]
        lines.append(
            _Line(_SIDE_BY_SIDE[cost.word] if config.side_by_side else heading, numbers, bold)
        )
    for cost in costs_of(results):
        if cost.word == config.speed_up and not results.by_progress:
            gains = zip(everyone, _speed_ups(lineup, row, cost), strict=True)
            lines.append(_Line("speed-up", [gain if runs else None for runs, gain in gains]))
    for quantity in _ends(results, config):
        is_ranked = config.bold and results.by_progress and quantity.least_is_best
        leaders = row.leaders(quantity) if is_ranked else []
        heading = "error" if config.side_by_side and quantity.word == "error" else quantity.label
        lines.append(
            _Line(
                heading.removeprefix("final "),
                [_cell(_mean(quantity, runs)) for runs in everyone],
                [i for i, runs in enumerate(everyone) if runs in leaders],
            )
        )
    return lines


def _cell(mean: float) -> Cell:
    """A mean as a cell: empty if there is none, and a dash if a run did not get there."""
    return None if isnan(mean) else mean if isfinite(mean) else nan


_Blocks = Sequence[tuple[Row, Sequence[_Line]]]


def _stacked(blocks: _Blocks, heads: Sequence[str], config: ReportConfig) -> Table:
    rows: list[list[Cell]] = []
    bold = set()
    for row, lines in blocks:
        facts = _facts(row, config)
        if len(lines) == 1:
            facts[0] = _full_name(row, config)
        elif len(lines) < len(facts) and facts[0] != _full_name(row, config):
            # The name is short because the lines below tell the matrix from the others.
            is_told = row.matrix.parameters.keys() <= {"rows", "columns"}
            facts[0] = facts[0] if is_told else _full_name(row, config)
        for fact, line in zip(chain(facts, repeat("")), lines):  # noqa: B905
            bold |= {(len(rows), 2 + i) for i in line.bold}
            rows.append([fact, line.heading, *line.cells])
    return Table("methods", ["matrix", "", *heads], rows, group=len(blocks[0][1]), bold=bold)


def _side_by_side(blocks: _Blocks, heads: Sequence[str], config: ReportConfig) -> Table:
    headings = [line.heading for line in blocks[0][1]]
    # A method has no column for a quantity that it never has, such as an axis that it lacks.
    kept = [
        (i, j)
        for i in range(len(heads))
        for j in range(len(headings))
        if any(lines[j].cells[i] is not None for _, lines in blocks)
    ]
    rows = [
        [_full_name(row, config), *(lines[j].cells[i] for i, j in kept)] for row, lines in blocks
    ]
    bold = {
        (place, 1 + column)
        for place, (_, lines) in enumerate(blocks)
        for column, (i, j) in enumerate(kept)
        if i in lines[j].bold
    }
    spans = [(head, sum(i == own for own, _ in kept)) for i, head in enumerate(heads)]
    columns = ["matrix", *(headings[j] for _, j in kept)]
    return Table("methods", columns, rows, spans=[("", 1), *(s for s in spans if s[1])], bold=bold)


def _numbers(lineup: Lineup, heads: Sequence[str], config: ReportConfig) -> Table:
    """The table for a program: a row for each matrix, with seconds and every speed-up."""
    results, costs = lineup.results, _costs(lineup.results, config)
    gained = [q for q in costs_of(results) if q.word in (*config.costs, config.speed_up)]
    rows: list[list[Cell]] = []
    for row in lineup.rows:
        everyone = list(row.runs.values())
        found: dict[str, Sequence[Cell]] = {
            _apart_from_costs(a): [_value(r, a) for r in everyone] for a in config.best
        }
        found |= {q.word: [_mean(q, runs) for runs in everyone] for q in costs}
        found |= {f"{q.word} sd": [_sd(q, r) for r in everyone] for q in costs if config.sd}
        for cost in [] if results.by_progress else gained:
            found[f"speed-up in {cost.word}"] = _speed_ups(lineup, row, cost)
        found |= {q.word: [_mean(q, runs) for runs in everyone] for q in _ends(results, config)}
        matrix = row.matrix
        rows.append([_labelled(row, config) or row.dataset, *(matrix.shape or (None, None))])
        rows[-1] += [_density(matrix), matrix.condition]
        rows[-1] += [cells[i] for i in range(len(heads)) for cells in found.values()]
    columns = [f"{head}: {word}" for head in heads for word in found]
    return Table("methods", ["data set", "rows", "columns", "density", "condition", *columns], rows)


def _density(matrix: MatrixFacts) -> float:
    return nan if matrix.nnz is None else matrix.nnz / prod(matrix.shape)


def _labelled(row: Row, config: ReportConfig) -> str | None:
    """The user's label for a row. A label of its matrix keeps the noise and the objective."""
    labels, name = config.dataset_labels, row.matrix.name
    if row.dataset in labels:
        return labels[row.dataset]
    return labels[name] + row.dataset.removeprefix(name) if name in labels else None


def _full_name(row: Row, config: ReportConfig) -> str:
    """A name that tells a row from the others by itself."""
    matrix = row.matrix
    if matrix.family in ("gaussian", "gram") and matrix.parameters.keys() == {"rows", "columns"}:
        short = f"{matrix.family} {matrix.size}{row.dataset.removeprefix(matrix.name)}"
        return _labelled(row, config) or short
    return _labelled(row, config) or row.dataset


def _facts(row: Row, config: ReportConfig) -> list[str]:
    """The table's lines on a matrix: its name, size, density and condition number.

    The name leaves out what the other lines say.
    """
    said, matrix = {"rows", "columns", "density", "condition"}, row.matrix
    is_said = matrix.family in ("gaussian", "gram") and matrix.parameters.keys() <= said
    name = matrix.family + row.dataset.removeprefix(matrix.name) if is_said else row.dataset
    density = _density(matrix)
    return [
        _labelled(row, config) or name,
        matrix.size,
        "" if isnan(density) else f"density {100 * density:.3g}%",
        matrix.kappa,
    ]


def _note(lineup: Lineup, config: ReportConfig, *, has_slow: bool) -> str:
    results = lineup.results
    shown = [runs for row in lineup.rows for runs in row.runs.values() if runs]
    counts = sorted({len(runs) for runs in shown})
    seeds = " to ".join(map(str, dict.fromkeys((counts[0], counts[-1]))))
    means = "Means ± standard deviations" if config.sd and counts[-1] > 1 else "Means"
    same = ", the same for all methods on a matrix" * (len(counts) > 1)
    sentences = [
        f"{means} over {seeds} seed{'s' * (counts[-1] > 1)}{same}; each run "
        f"{stop_in_words(results, shown)}."
    ]
    sentences += filter(None, [unlabelled_sentence(results)])
    sentences += [_on_best(lineup, config)] if config.best else []
    sentences += _on_costs(lineup, config, shown)
    if results.by_progress:
        sentences.append("The other values are those at the end of the run.")
        sentences += [f"{missed_goal(results)}."] * results.has_tolerance
        if any(runs["broke_down"].any() for runs in shown):
            sentences.append("A dash means that a run diverged.")
    elif not all(runs.finished.all() for runs in shown):
        baseline = ", or for a speed-up, not the baseline's" * (config.speed_up != "none")
        sentences.append(f"A dash means that not every run got there{baseline}.")
    if config.final_error and not results.has("euclidean_error"):
        sentences.append(
            "The errors are not known, as there is no single solution to compare with."
        )
    sentences += [_ON_BOLD] * config.bold
    sentences += left_out_sentences(results)
    if has_slow and "time" in (*config.costs, config.speed_up):
        sentences.append(
            f"† takes its steps in Python, and the others are compiled. {CLOCK_ADVICE}"
        )
    elif has_slow:
        sentences.append("† takes its steps in Python.")
    return " ".join(sentences)


def _on_best(lineup: Lineup, config: ReportConfig) -> str:
    counts = sorted({row.tuning_seeds for row in lineup.rows})
    seeds = " to ".join(map(str, dict.fromkeys((counts[0], counts[-1]))))
    by = " or ".join(sorted({word for row in lineup.rows for word in row.tuned_by})) or "steps"
    return (
        f"Each method has its best {joined(list(map(symbol_of, config.best)))} on each matrix, "
        f"chosen by {by} on {seeds} other seed{'s' * (counts[-1] > 1)}."
    )


def _on_costs(lineup: Lineup, config: ReportConfig, shown: Sequence[Runs]) -> list[str]:
    costs, sentences = {*config.costs, config.speed_up}, []
    is_unlike = any(row.comparison.obstacle("steps") for row in lineup.rows)
    if "steps" in config.costs and config.side_by_side:
        sentences.append("IT is the number of steps.")
    if "steps" in costs and is_unlike:
        sentences.append("A step is not the same amount of work in every method.")
    if "work" in config.costs:
        sentences.append("Work is in millions of multiply-adds.")
    if "time" in costs:
        unit = " is in milliseconds, and" * (config.side_by_side and "time" in config.costs)
        sentences.append(f"CPU time{unit} includes the set-up.")
        if warning := time_warning(lineup.results):
            sentences.append(warning)
        elif any(runs.is_driven and runs["whole_call"].any() for runs in shown):
            sentences.append("For sketchsolve's methods it is that of the whole call, with checks.")
    if config.speed_up != "none" and not lineup.results.by_progress:
        cost = config.speed_up
        sentences.append(f"The speed-up is {lineup.baseline}'s {cost} divided by the method's.")
    return sentences
