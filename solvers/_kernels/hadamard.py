"""The Walsh–Hadamard transform, in place and without its factor 1/√N. N is a power of two."""

from solvers._kernels.compilation import inline, kernel
from solvers._types import Floats

_CACHED_ENTRIES = 2**15
"""This many entries go through all their passes together, while they are in the cache."""


@inline
def _passes(entries: Floats, first_gap: int) -> None:
    gap = first_gap
    while gap < entries.size:
        for start in range(0, entries.size, 2 * gap):
            low, high = entries[start : start + gap], entries[start + gap : start + 2 * gap]
            for j in range(gap):
                low[j], high[j] = low[j] + high[j], low[j] - high[j]
        gap *= 2


@kernel
def transform(entries: Floats, width: int) -> None:
    """Multiply by H from the left. The matrix has N rows of length `width`, stored end to end."""
    part = width
    while 2 * part <= min(_CACHED_ENTRIES, entries.size):
        part *= 2
    for start in range(0, entries.size, part):
        _passes(entries[start : start + part], width)
    _passes(entries, part)


@kernel
def transform_rows(matrix: Floats) -> None:
    """Multiply a matrix of N columns by H from the right."""
    for i in range(matrix.shape[0]):
        _passes(matrix[i], 1)
