"""The Walsh–Hadamard transform, in place and without its factor 1/√N. N is a power of two."""

from solvers._kernels.compilation import inline, kernel
from solvers._types import Floats

_CACHED_ENTRIES = 2**15
"""All passes over so many entries are made before going on, while they are in the cache."""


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
    """H times a matrix of N rows, which lie end to end and are `width` long."""
    part = width
    while 2 * part <= min(_CACHED_ENTRIES, entries.size):
        part *= 2
    for start in range(0, entries.size, part):
        _passes(entries[start : start + part], width)
    _passes(entries, part)


@kernel
def transform_rows(matrix: Floats) -> None:
    """A matrix of N columns times H."""
    for i in range(matrix.shape[0]):
        _passes(matrix[i], 1)
