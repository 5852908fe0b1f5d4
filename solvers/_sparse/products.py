"""The product of two sparse matrices, which may have far more entries than both together."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from solvers._checks import TooLarge
from solvers._costs import SLICE, TERM_COST
from solvers._deadline import check_time
from solvers._types import Array2D

_SLICES = 5
"""A slab may take this many slices of work, as joining many slabs would be dear."""


def capped_product(left: Array2D, right: Array2D, most_entries: float) -> Array2D:
    """The product of two CSR arrays. Raises `TooLarge` soon after it passes `most_entries`.

    It is made in slabs of rows, each with few enough terms for the time and the memory.
    """
    check_time()
    lengths = np.diff(right.indptr)
    most_terms = min(_SLICES * SLICE / TERM_COST, max(most_entries, 1))
    if left.nnz * float(lengths.max()) <= most_terms:
        return left @ right
    terms, has_entries = np.zeros(left.shape[0] + 1), np.diff(left.indptr) > 0
    terms[1:][has_entries] = np.add.reduceat(lengths[left.indices], left.indptr[:-1][has_entries])
    terms = np.cumsum(terms)
    cuts = np.searchsorted(terms, np.arange(0, terms[-1], most_terms))
    slabs, entries = [], 0
    for first, end in pairwise(np.unique([0, *cuts, left.shape[0]])):
        check_time()
        slabs.append((left if end - first == left.shape[0] else left[first:end]) @ right)
        if (entries := entries + slabs[-1].nnz) > most_entries:
            raise TooLarge
    return sp.vstack(slabs, format="csr") if len(slabs) > 1 else slabs[0]
