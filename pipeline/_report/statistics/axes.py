"""A sweep as a table: a row for each data set and setting, and a column for each axis."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pipeline._axes import AXES, MOMENTUM_AXES, Holder, axes_held_by, symbol_of
from pipeline._errors import UsageError, unknown
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import (
    DEFAULTS,
    LEADING_AXES,
    RULE_PARAMETERS,
    SYSTEM_PARAMETERS,
    StoredSetting,
    Value,
    equation,
    spelled,
)
from pipeline._report.statistics.traits import takes_axis

_WHEN_ABSENT = {axis.name: axis.neutral for axis in AXES.values() if axis.neutral is not None}
_ALWAYS_STORED = [axis.name for axis in axes_held_by(Holder.METHOD) if axis.default is not None]
"""A method that does not take one of these axes is stored with the axis's default."""
_OF_EVERY_RUN = [axis.name for axis in axes_held_by(Holder.RUN)]


@dataclass(frozen=True)
class GridColumn:
    """One axis on which the rows differ."""

    name: str
    title: str
    cells: Sequence[Value | None]
    """For each row its value, or None where the axis does not apply."""
    covers: Sequence[str] = ()
    """The other axes, if this column only names their combinations."""
    order: Sequence[Value] = ()
    """The order of the values that are words, if it is not the order of the rows."""

    @property
    def values(self) -> list[Value]:
        """The distinct values: numbers ascending, then words as in `order` or in the rows."""
        found = dict.fromkeys(cell for cell in (*self.order, *self.cells) if cell is not None)
        numbers = sorted(value for value in found if not isinstance(value, str))
        return [*numbers, *(value for value in found if isinstance(value, str))]

    def phrase(self, value: Value) -> str:
        """A value in words that make sense without the name of the axis."""
        if self.covers or self.name in ("dataset", "family", "method", "rule"):
            return spelled(value)
        return equation(self.name, value)


class GridTable:
    """The table of a sweep's data sets and settings, shared by explore.html and `pipeline.plot`."""

    def __init__(self, results: Results) -> None:
        places = {name: i for i, name in enumerate(results.layout.get("datasets", []))}
        self.rows = sorted(
            results.all_runs(),
            key=lambda runs: places.get(results.matrices[runs.dataset].name, len(places)),
        )
        of_systems, of_settings = self._of_systems(results), self._of_settings()
        of_systems = [one for one in of_systems if one.name not in {c.name for c in of_settings}]
        rules = [one.name for one in of_settings if one.name in ("rule", *RULE_PARAMETERS)]
        labels = results.labels.distinct(results.settings)
        columns = [
            self._naming(
                "dataset",
                "data set",
                lambda r: r.name_without(r.apart),
                [c.name for c in of_systems],
            ),
            *of_systems,
            self._naming(
                "setting", "setting", lambda r: labels[r.setting], [c.name for c in of_settings]
            ),
        ]
        if len(rules) > 1:
            sampling = self._naming(
                "sampling", "sampling", lambda r: r.setting.label(["rule"]), rules
            )
            kinds = {
                StoredSetting.of(**{n: s[n] for n in ("rule", *RULE_PARAMETERS)}) for s in labels
            }
            order = [kind.label(["rule"]) for kind in sorted(kinds, key=lambda kind: kind.order)]
            columns.append(replace(sampling, order=list(filter(None, order))))
        self.columns = {column.name: column for column in (*columns, *of_settings)}

    def matching(self, where: Mapping[str, Any]) -> list[int]:
        """The indices of the rows with these values. A row passes an axis that it does not have."""
        places = list(range(len(self.rows)))
        for name, given in where.items():
            if name not in self.columns:
                raise unknown("axis", name, self.columns)
            column = self.columns[name]
            wanted = (
                [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
            )
            for value in wanted:
                if value not in column.values:
                    shown = ", ".join(map(repr, column.values[:20]))
                    raise UsageError(f"no run has {name} = {value!r}. There are: {shown}.")
            places = [i for i in places if column.cells[i] is None or column.cells[i] in wanted]
        if not places:
            raise UsageError("no run has all the values that where names.")
        return places

    def _naming(
        self, name: str, title: str, text: Callable[[Runs], str], covers: Sequence[str]
    ) -> GridColumn:
        return GridColumn(name, title, [text(runs) or None for runs in self.rows], covers)

    def _of_systems(self, results: Results) -> list[GridColumn]:
        matrices = [results.matrices[runs.dataset] for runs in self.rows]
        names = dict.fromkeys(name for matrix in matrices for name in matrix.parameters)
        cells: dict[str, list[Any]] = {n: [m.parameters.get(n) for m in matrices] for n in names}
        cells |= {n: [float(r.system.get(n, 0)) for r in self.rows] for n in SYSTEM_PARAMETERS}
        varied = [GridColumn(n, n, own) for n, own in cells.items() if len(set(own) - {None}) > 1]
        families = [matrix.family for matrix in matrices]
        return [GridColumn("family", "family", families), *varied] if varied else []

    def _of_settings(self) -> list[GridColumn]:
        settings = [runs.setting for runs in self.rows]
        distinct = list(dict.fromkeys(settings))
        names = {name: None for setting in distinct for name, _ in setting.items}
        leading = LEADING_AXES
        columns = []
        for name in sorted(names, key=lambda n: (leading.index(n) if n in leading else 99, n)):
            kind = partial(_holder, name)
            having = {kind(setting) for setting in distinct if _shows_axis(setting, name)}
            absent = DEFAULTS.get(name, _WHEN_ABSENT.get(name, "none"))
            value = {
                s: dict(s.items).get(name, absent) if kind(s) in having else None for s in distinct
            }
            if name in ("method", "rule"):
                value = {s: v and s.named(name) for s, v in value.items()}
            if len({*value.values()} - {None}) > 1:
                columns.append(GridColumn(name, symbol_of(name), [value[s] for s in settings]))
        return columns


def _shows_axis(setting: StoredSetting, axis: str) -> bool:
    """Whether a setting shows that its result depends on an axis, even if it has the default."""
    if axis in dict(setting.items) or axis in _OF_EVERY_RUN:
        return True
    return axis in _ALWAYS_STORED and takes_axis(setting.method, axis)


def _holder(axis: str, setting: StoredSetting) -> object:
    """A value that settings share if an axis applies either to all of them or to none."""
    if axis in _ALWAYS_STORED:
        return setting.method
    return (
        setting.method,
        setting["rule"],
        axis in MOMENTUM_AXES and setting["gamma"] == "conjugate",
    )
