"""The options `columns`, `drop` and `target`, which count the file's own columns from 1."""

import re
from typing import Any, NamedTuple

from storage._formats.source import Matrix, Source, quote

OPTIONS = "columns", "drop", "target"
_LISTED = 12
"""The most names or columns that a message lists."""


class ColumnChoice(NamedTuple):
    kept: list[int]
    """The columns of the matrix, or only the `target` column when a right-hand side is read."""
    numeric: list[int]
    """The columns of the matrix and the target together."""
    named: set[int]
    """The columns that the options name."""
    targets: list[int]


def chosen_columns(
    headers: list[list[str]], margin: int, labels: list[int], source: Source
) -> ColumnChoice:
    """Apply the options `columns`, `drop` and `target` to the columns of a table.

    Each of `headers` has a name, perhaps empty, for every column. The columns in `labels` are left
    out unless the options ask for them.
    """
    options, names = source.options, headers[0]
    wanted, dropped, targets = (
        [_find(option, one, headers, margin, source) for one in values or []]
        for option, values in [
            ("columns", options.columns),
            ("drop", options.drop),
            ("target", None if options.target is None else [options.target]),
        ]
    )
    if len(set(wanted)) < len(wanted):
        raise source.error(f"{source.option('columns', options.columns)} names a column twice")
    every, named = range(margin, len(names)), {*wanted, *dropped, *targets}
    gone = {*dropped, *targets, *([] if wanted else labels)}
    kept = [j for j in wanted or every if j not in gone]
    numeric = sorted({*kept, *targets})
    if targets and options.triplets:
        raise source.error("a list of entries has no target column; give only one of the two")
    if source.vector and targets:
        source.notes.append(f"from its {_described(targets, names)}")
        return ColumnChoice(targets, numeric, named, targets)
    if named and not kept:
        raise source.error(f"{source.prefix}columns, drop and target leave no column of numbers")
    if wanted:
        source.notes.append(f"from its {_described(kept, names)}")
    elif dropped:
        source.notes.append(f"without {_described(dropped, names)}")
    source.notes.extend(f"without column {j + 1} (the target)" for j in targets)
    if any(names[j] for j in kept):
        source.names.extend(names[j] or f"column {j + 1}" for j in kept)
    return ColumnChoice(kept, numeric, named, targets)


def select(matrix: Matrix, source: Source) -> Matrix:
    """Apply the options to an array, whose columns have no names."""
    return matrix[:, chosen_columns([[""] * matrix.shape[1]], 0, [], source).kept]


def _described(columns: list[int], names: list[str]) -> str:
    parts = [f"{j + 1}" + (f" ({quote(names[j])})" if names[j] else "") for j in columns[:_LISTED]]
    more = ["…"] * (len(columns) > _LISTED)
    return f"column{'s' * (len(columns) > 1)} {', '.join(parts + more)}"


def _find(option: str, wanted: Any, headers: list[list[str]], margin: int, source: Source) -> int:
    """The index of the column `wanted`. A name beats a number, as pandas names columns 0, 1, 2."""
    text, width = str(wanted), len(headers[0])
    for names in headers:
        if text and names.count(text) == 1:
            return names.index(text)
    if re.fullmatch(r"-?\d{1,9}", text) and not any(text in names for names in headers):
        j = int(text) - 1 if int(text) >= 0 else width + int(text)
        if margin <= j < width:
            return j
    known = [quote(name) for name in headers[0] if name]
    listed = f"one of {', '.join(known[:_LISTED])}, or " if known else ""
    raise source.error(
        f"{source.option(option, wanted)} names no single column; "
        f"give {listed}a number from {margin + 1} to {width}, or -1 for the last"
        + f"; if the first row has the names, pass {source.option('header', True)}"
        * (not known)
    )
