"""The size of a sparse factor, from the pattern alone. `place` gives each column's position."""

from solvers._kernels.compilation import inline, kernel
from solvers._kernels.rows import Sparse, entry, span
from solvers._types import Indices


@kernel
def envelope(rows: Sparse, place: Indices, widths: Indices) -> None:
    """Fill `widths` with how far left of the diagonal each row of the reordered A + Aᵀ reaches."""
    for i in range(place.size):
        for p in span(rows, i):
            other = place[entry(rows, i, p)[0]]
            later = max(place[i], other)
            widths[later] = max(widths[later], abs(place[i] - other))


@inline
def _climb(node: int, k: int, parent: Indices, mark: Indices, counts: Indices) -> int:
    """Count the new entries of row k on the way up the elimination tree."""
    found = 0
    while node < k and mark[node] != k:
        mark[node] = k
        counts[node] += 1
        found += 1
        if parent[node] == 0:
            parent[node] = k
        node = parent[node]
    return found


@kernel
def column_counts(
    rows: Sparse, order: Indices, place: Indices, most: int, work: Indices, counts: Indices
) -> bool:
    """Put the column lengths of a Cholesky factor in `counts`. False if their sum exceeds `most`.

    Row k of the matrix is row order[k] of `rows`, with an entry j standing for column place[j].
    `work` is two rows of zeros.
    """
    total = 0
    for k in range(order.size):
        for p in span(rows, order[k]):
            total += _climb(place[entry(rows, order[k], p)[0]], k, work[0], work[1], counts)
        if total > most:
            return False
    return True
