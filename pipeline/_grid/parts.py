"""Apply `grid` to the parts of a sweep."""

from typing import Any

from pipeline._config.schema import Axes, Part
from pipeline._errors import UsageError


def narrow(grid: Axes, parts: dict[str, Part]) -> dict[str, Part]:
    """The parts, with the values that `grid` sets in place of their own.

    A part that holds an axis at one value is defined by it (the control without momentum, the
    study of the capped rule), so there `grid` can only keep the part or drop it. Data sets likewise
    stay with the parts that list them. A value that no part would take goes to all of them.
    """
    for name, axes in {"grid": grid, **{f"parts.{key}": parts[key] for key in parts}}.items():
        for axis in axes.axes:
            if axes.values(axis) == []:
                raise UsageError(f"{name}.{axis} is an empty list. Give it a value.")
        if axes is not grid and axes.dataset is None and grid.dataset is None:
            raise UsageError(f"there is no data set for {name}. Give 'grid.dataset=[my.mtx]'.")
    if not parts and grid.dataset is None:
        raise UsageError("there is no data set. Give +sweep=NAME or 'grid.dataset=[my.mtx]'.")
    narrowed = parts or {"": Part()}
    for axis in grid.axes:
        values = grid.values(axis) or []
        shares = [_share(values, part.values(axis), axis) for part in narrowed.values()]
        unclaimed = [value for value in values if not any(value in share for share in shares)]
        narrowed = {
            name: part.having(axis, share + unclaimed)
            for (name, part), share in zip(narrowed.items(), shares, strict=True)
            if share or unclaimed
        }
    return narrowed


def _share(values: list[Any], own: list[Any] | None, axis: str) -> list[Any]:
    if own is None or (len(own) > 1 and axis not in ("dataset", "method")):
        return values
    return [value for value in values if value in own]
