"""Tables that list a sparse matrix's entries as row, column and value."""

import re

import numpy as np
from scipy import sparse

from storage._formats.source import Matrix, Source

_NAMES = re.compile(
    r"(i|rows?|row_?(id|idx|ind|index)) (j|cols?|columns?|col_?(id|idx|ind|index)) "
    r"(v|x|s|a|val|values?|data)",
    re.IGNORECASE,
)
_MANY = 10
"""A table with more rows than this is not sorted by chance."""


def names_triplets(names: list[str]) -> bool:
    return _NAMES.fullmatch(" ".join(names)) is not None


def interpret(table: np.ndarray, names: list[str], line: int, source: Source) -> Matrix:
    """The table itself, or the matrix whose entries it lists if its options or names say so."""
    options = source.options
    if options.triplets is not None or options.target is not None:
        return _to_sparse(table, names, source) if options.triplets else table
    if options.base is not None or names_triplets(names):
        return _to_sparse(table, names, source)
    has_words = any(name and not re.fullmatch(r"[VX]?\d+", name) for name in names)
    if not (has_words or source.vector) and _look_like_triplets(table):
        other = f"they list entries as row, column, value, pass {source.option('triplets', True)}"
        source.doubt("the rows are read as a dense matrix", other, ("triplets", False), line)
    return table


def _look_like_triplets(table: np.ndarray) -> bool:
    if table.shape[1] != 3 or len(table) < 2:
        return False
    places = table[:, :2]
    if (places != np.floor(places.real)).any() or places.real.min() < 0:
        return False
    i, j = places.real.T
    used = np.unique(i), np.unique(j)
    if min(map(len, used)) < 2:
        return False
    distinct = len(np.unique(i + 1j * j))
    covers = len(table) > 3 and all(own[0] <= 1 and (np.diff(own) == 1).all() for own in used)
    if (table[:, 2] == np.floor(table[:, 2].real)).all():
        return covers and distinct == len(table)
    is_sorted = any((np.lexsort(keys) == np.arange(len(i))).all() for keys in ((i, j), (j, i)))
    is_sorted &= len(table) > _MANY or max(i.max(), j.max()) <= 4 * len(table)
    return (is_sorted and distinct == len(table)) or (covers and 2 * distinct >= len(table))


def _to_sparse(table: np.ndarray, names: list[str], source: Source) -> sparse.csr_array:
    """Build the matrix from its entries, summing repeats. A fourth column holds imaginary parts."""
    if table.shape[1] not in (3, 4):
        raise source.error(f"triplets take three columns, but the table has {table.shape[1]}")
    places, base, shape = table[:, :2].real, source.options.base, source.options.shape
    if base is None:
        base = int(places.min() != 0)
        # Without an index 0 the base is open, since the first row and column may be empty.
        # Only R's column names (i, j, x) settle it, and SciPy's do not.
        if base and not source.options.triplets and names != ["i", "j", "x"]:
            cause = "this lists entries, whose indices may count from 1 or from 0"
            raise source.ask(cause, "base", None, (1, 0))
    indices = places - base
    is_bad = (indices < 0) | (table[:, :2] != np.floor(places)) | (indices >= (shape or 2**62))
    if is_bad.any():
        k = int(is_bad.any(axis=1).argmax())
        within = f" within the shape {tuple(shape)}" if shape else ""
        raise source.error(
            f"entry {k + 1} is at ({places[k, 0]:.15g}, {places[k, 1]:.15g}), "
            f"which is no pair of whole numbers from {base}{within}"
        )
    m, n = shape or (int(largest) + 1 for largest in indices.max(axis=0))
    source.allow_sparse(m, n, len(table))
    values = table[:, 2] if table.shape[1] == 3 else table[:, 2] + 1j * table[:, 3]
    source.names.clear()
    source.notes.append(f"as {len(table):,} entries with indices from {base}")
    return sparse.csr_array((values, tuple(indices.astype(np.int64).T)), shape=(m, n))
