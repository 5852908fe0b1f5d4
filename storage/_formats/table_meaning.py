"""What the numbers of a table stand for: a matrix, its entries, or a matrix beside its target."""

import re

import numpy as np

from storage._formats import triplets
from storage._formats.source import Matrix, Source, quote
from storage._formats.table_evidence import names_index
from storage._formats.table_layout import Layout


def interpret(values: np.ndarray, layout: Layout, source: Source) -> Matrix:
    options, names = source.options, layout.names
    source.notes.extend(f"without {part}" for part in layout.left_out)
    dropped = {j: quote(names[j]) for j in _later_indices(values, names, source)}
    if options.target is not None:
        if options.triplets:
            raise source.error("a list of entries has no target column; give only one of the two")
        j = _target(str(options.target), names, layout.width, source)
        if source.vector:
            source.notes.append(f"from its column {layout.first_column + j + 1}")
            return values[:, [j]]
        dropped[j] = "the target"
    if dropped:
        for j, what in sorted(dropped.items()):
            source.notes.append(f"without column {layout.first_column + j + 1} ({what})")
        return np.delete(values, list(dropped), axis=1)
    is_list = options.triplets
    if is_list is None:
        is_list = options.base is not None or triplets.names_triplets(names)
        has_words = any(name and not re.fullmatch(r"[VX]?\d+", name) for name in names)
        if not (is_list or has_words or source.vector) and triplets.look_like_triplets(values):
            cause = "the rows may be entries (row, column, value) or those of a dense matrix"
            raise source.ask(cause, "triplets", layout.first_line)
    return triplets.to_sparse(values, names, source) if is_list else values


def _later_indices(values: np.ndarray, names: list[str], source: Source) -> list[int]:
    """Columns such as an id, among the others."""
    options = source.options
    if options.index is not None or options.triplets or triplets.names_triplets(names):
        return []
    named = (j for j, name in enumerate(names) if j and names_index(name))
    return [j for j in named if _are_keys(values[:, j])]


def _are_keys(column: np.ndarray) -> bool:
    return len(np.unique(column)) == len(column) and np.array_equal(column, abs(column) // 1)


def _target(target: str, names: list[str], width: int, source: Source) -> int:
    if names.count(target) == 1:
        return names.index(target)
    if target not in names and re.fullmatch(r"-?\d{1,9}", target) and 0 < abs(int(target)) <= width:
        return (int(target) - (int(target) > 0)) % width
    listed = f"one of {', '.join(map(quote, names[:12]))}, or " if names else ""
    raise source.error(
        f"{source.option('target', target)} names no single column; "
        f"give {listed}a number from 1 to {width}, or -1 for the last"
    )
