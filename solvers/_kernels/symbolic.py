"""The envelope of a sparse matrix, from the pattern alone. `place` gives each column's position."""

from solvers._kernels.compilation import kernel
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
