"""Which runs stand in each cell of the table of matrices and methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pipeline._config.report import ReportConfig
from pipeline._errors import UsageError, unknown
from pipeline._report.statistics.columns import Columns, baseline_of, check_axes, columns_of
from pipeline._report.statistics.comparison import Comparison
from pipeline._report.statistics.quantities import Quantity
from pipeline._report.statistics.question import COSTS, closest, standing
from pipeline._report.statistics.results import MatrixFacts, Results, Runs
from pipeline._report.statistics.settings import StoredSetting


@dataclass(frozen=True)
class Row:
    """One data set of the table."""

    dataset: str
    matrix: MatrixFacts
    comparison: Comparison
    """The settings that are shown, on the seeds that are reported."""
    runs: Mapping[str, Runs | None]
    """The runs in each column."""
    tuning_seeds: int
    """The number of other seeds, on which the best values were chosen."""
    tuned_by: Sequence[str]
    """The quantities by which they were chosen."""

    def leaders(self, quantity: Quantity) -> list[Runs]:
        """The best runs and those that tie with them. There are none by an unfair cost."""
        comparison = self.comparison
        if (
            comparison.obstacle(quantity.word)
            if quantity.is_cost
            else comparison.obstacle_to_ends()
        ):
            return []
        ranked = standing(self.comparison, (), quantity)
        return [self.comparison.entrants[key] for key in ranked.leaders]


@dataclass(frozen=True)
class Lineup:
    results: Results
    columns: Columns
    baseline: str
    rows: Sequence[Row]


def columns_for(results: Results, config: ReportConfig) -> Columns:
    """The table's columns. Any option that does not suit these settings is refused here."""
    check_axes("best", config.best, results.settings)
    everyone = results.all_runs()
    matrices = (runs.matrix.name for runs in everyone)
    known = {*results.datasets, *matrices, *results.layout.get("datasets", [])}
    for name in config.dataset_labels.keys() - known:
        raise unknown("data set", name, known)
    for one in results.comparisons:
        if config.best and len(one.seeds) < 2:
            raise UsageError(
                f"best chooses on some seeds and reports on the others, but {one.name} has only "
                "one. Raise grid.seeds."
            )
    apart = sorted({axis for runs in everyone for axis in runs.apart})
    for axis in set(apart) & set(config.best):
        raise UsageError(
            f"best has {axis}, whose values ask for different answers under this goal. To choose "
            "one, give the data set a true x and set solver.error_tol."
        )
    # An objective that has rows of its own needs no columns, unless it meets others somewhere.
    merged = [axis for axis in apart if not _meets_somewhere(results, axis)]
    columns = columns_of(results.labels, results.settings, [*merged, *config.best])
    baseline_of(columns, config.baseline)
    for axis in config.best:
        if not any(len({setting.on(axis) for setting in own}) > 1 for own in columns.values()):
            raise UsageError(f"best has {axis}, but no method has several values of it.")
    return columns


def lineup_of(results: Results, config: ReportConfig) -> Lineup:
    columns = columns_for(results, config)
    places = {name: place for place, name in enumerate(results.layout.get("datasets", []))}
    rows = [
        _row(comparison, dataset, columns, config)
        for comparison in results.comparisons
        for dataset in dict.fromkeys(runs.dataset for runs in comparison.entrants.values())
    ]
    rows.sort(key=lambda row: places.get(row.matrix.name, len(places)))
    return Lineup(results, columns, baseline_of(columns, config.baseline), rows)


def _meets_somewhere(results: Results, axis: str) -> bool:
    return any(len({key[axis] for key in one.entrants}) > 1 for one in results.comparisons)


def _row(whole: Comparison, dataset: str, columns: Columns, config: ReportConfig) -> Row:
    keys = {runs.setting: key for key, runs in whole.entrants.items() if runs.dataset == dataset}
    half = len(whole.seeds) // 2 if config.best else 0
    chosen, tuned_by = {}, []
    for label, own in columns.items():
        rivals = [keys[setting] for setting in own if setting in keys]
        if len(rivals) > 1:
            chosen[label], by = _best(whole.among(rivals).on_seeds(whole.seeds[:half]), config.by)
            tuned_by.append(by)
        elif rivals:
            chosen[label] = rivals[0]
    shown = whole.among(chosen.values()).on_seeds(whole.seeds[half:])
    runs = {label: shown.entrants[chosen[label]] if label in chosen else None for label in columns}
    return Row(dataset, whole.results.matrices[dataset], shown, runs, half, tuned_by)


def _best(rivals: Comparison, asked: str | None) -> tuple[StoredSetting, str]:
    """The best of a method's settings, and the quantity that says so."""
    cost = next((c for c in (asked, *COSTS) if c and not rivals.obstacle(c)), "steps")
    ranked = standing(rivals, (), COSTS[cost])
    if rivals.results.by_progress or ranked.best is None:
        ranked = closest(rivals)
        return (ranked.order or [*ranked.field])[0], f"the {ranked.quantity.label}"
    return ranked.best, cost
