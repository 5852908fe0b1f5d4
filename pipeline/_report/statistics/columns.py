"""The columns of the table of methods, which a sweep's settings alone decide."""

from collections.abc import Mapping, Sequence

from pipeline._axes import AXES, Holder, Role
from pipeline._errors import UsageError, unknown
from pipeline._report.statistics.labels import Labels
from pipeline._report.statistics.settings import DEFAULTS, RULE_PARAMETERS, StoredSetting

Columns = Mapping[str, Sequence[StoredSetting]]
"""By the label of each column, the settings that can stand in it."""


def columns_of(labels: Labels, settings: Sequence[StoredSetting], merged: Sequence[str]) -> Columns:
    """Give settings one column if they differ only on the `merged` axes."""
    columns: dict[str, list[StoredSetting]] = {}
    without = [*merged, *RULE_PARAMETERS * ("rule" in merged)]
    for setting, label in labels.distinct(settings, without).items():
        columns.setdefault(label, []).append(setting)
    return columns


def baseline_of(columns: Columns, name: str | None) -> str:
    """The column with this label, or the only one of this method. Without a name, the first."""
    if name is None or name in columns:
        return name or next(iter(columns))
    found = [label for label, own in columns.items() if own[0].method == name]
    found = found or [label for label, own in columns.items() if _is_longer_form(name, label, own)]
    if len(found) != 1:
        raise unknown("baseline", name, columns)
    return found[0]


def _is_longer_form(name: str, label: str, settings: Sequence[StoredSetting]) -> bool:
    """Whether a name is a column's label with more of its values, as "RK, ω = 1" is for "RK"."""
    given, own = set(name.split(", ")), set(label.split(", "))
    values = (one.label([*one.axes, *DEFAULTS]).split(", ") for one in settings)
    return any(own <= given <= own.union(parts) for parts in values)


def check_axes(key: str, axes: Sequence[str], settings: Sequence[StoredSetting]) -> None:
    """Refuse an axis under `key` that is not one of the settings'."""
    own = {name for setting in settings for name, _ in setting.items}
    for axis in axes:
        row = AXES.get(axis)
        if row and axis not in own and (row.role is Role.SYSTEM or row.holder is Holder.RUN):
            raise UsageError(
                f"{key} has {axis}, which changes the problem. Name an axis of the methods."
            )
        if not row and axis not in own:
            raise UsageError(f"{key} has an {unknown('axis', axis, own)}")
