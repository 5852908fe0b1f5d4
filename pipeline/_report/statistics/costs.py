"""Costs across a sweep: as a performance profile, and along its axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline._axes import NAMED_MOMENTA
from pipeline._report.statistics.results import Measure, Results, Runs
from pipeline._report.statistics.settings import SYSTEM_PARAMETERS, StoredSetting, Value, spelled

COSTS: Mapping[Measure, str] = {"iterations": "steps", "total_work": "work", "total_time": "time"}
"""The measures of cost. The first two are the same in any language and on any machine."""


def ratios_to_best(
    results: Results, settings: Sequence[StoredSetting], measure: Measure
) -> dict[StoredSetting, np.ndarray]:
    """For each system, a data set with a seed, the cost ÷ the least cost (Dolan and Moré, 2002).

    The ratio is infinite where a setting did not finish or did not run. A setting whose cost is
    not counted is absent.
    """
    costs: dict[StoredSetting, dict[tuple[str, int], float]] = {setting: {} for setting in settings}
    is_counted = set()
    for runs in results.all_runs():
        if runs.setting in costs:
            if np.isfinite(runs[measure]).any() or measure != "total_work":
                is_counted.add(runs.setting)
            found = runs.costs(measure).items()
            costs[runs.setting].update({(runs.dataset, seed): cost for seed, cost in found})
    counted = {s: own for s, own in costs.items() if s in is_counted}
    systems = sorted(set().union(*counted.values()))
    if not systems:
        return {}
    table = np.array([[own.get(system, np.inf) for system in systems] for own in counted.values()])
    best = table.min(axis=0)
    return dict(zip(counted, table / np.where(best < np.inf, best, 1), strict=True))


@dataclass(frozen=True)
class AxisPoint:
    runs: Runs
    at: tuple[Value, ...]
    system: str
    """The name of the point's data set, without the axes that `at` is on."""


def points_along(results: Results, axes: Sequence[str]) -> list[AxisPoint]:
    """The runs that have a value on each axis, be it a setting's, a matrix's or the noise's."""
    points = []
    for runs in results.all_runs():
        matrix = results.matrices[runs.dataset]
        system = {**dict.fromkeys(SYSTEM_PARAMETERS, 0.0), **matrix.parameters, **runs.system}
        at = [system.pop(axis, runs.setting[axis]) for axis in axes]
        if None not in at:
            rest = ", ".join(
                f"{name} = {spelled(value)}"
                for name, value in sorted(system.items())
                if value or name not in SYSTEM_PARAMETERS
            )
            objective = runs.setting.label(
                a for a in runs.apart if a in {*runs.setting.axes} - {*axes}
            )
            name = ", ".join(filter(None, [matrix.family, rest, objective]))
            points.append(AxisPoint(runs, tuple(value for value in at if value is not None), name))
    return points


def lacks_axis(runs: Runs, axis: str) -> bool:
    """Whether these runs were stored without a value on an axis of the settings."""
    if axis not in runs.results.parameters or runs.setting[axis] in NAMED_MOMENTA:
        return False
    is_of_system = (
        axis in SYSTEM_PARAMETERS or axis in runs.results.matrices[runs.dataset].parameters
    )
    value = runs[axis][0]
    return not is_of_system and (value != value or value == "")


def matrix_axes(results: Results) -> list[str]:
    """The axes on which the matrices of some family differ."""
    values: dict[tuple[str, str], set[Value]] = {}
    for matrix in results.matrices.values():
        for name, value in matrix.parameters.items():
            values.setdefault((matrix.family, name), set()).add(value)
    return sorted({name for (_, name), found in values.items() if len(found) > 1})
