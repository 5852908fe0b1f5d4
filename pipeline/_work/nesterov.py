"""Nesterov's acceleration of uniform Kaczmarz and coordinate descent, as a user would write it.

It is the rival in +sweep=conjugate. Its two constants need the rank of A and the least non-zero
eigenvalue of the mean step. A dense decomposition finds them here, and its work is not counted.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp


def nesterov(
    A: Any, b: np.ndarray, x0: np.ndarray, seed: int, row: Callable[[int], Any], by: str
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield each iterate and its work. `by` is "rows", or "coordinates" for a definite A."""
    dense, by_rows = A.toarray() if sp.issparse(A) else A, by == "rows"
    squares = np.vecdot(dense, dense) if by_rows else dense.diagonal()
    weights = 1 / np.where(squares > 0, squares, np.inf)
    scaled = dense * np.sqrt(weights)[:, None]
    values = np.linalg.eigvalsh(scaled.T @ scaled if by_rows else scaled * np.sqrt(weights))
    values = values[values > 1e-13 * values[-1]] / len(b)
    reach = 1 / values.size
    rate = math.sqrt(reach * values[0])
    decay = (1 - rate) / (1 + rate)

    x, momentum, random = x0, np.zeros(x0.size), np.random.default_rng(seed)
    while True:
        for i in random.integers(len(b), size=1024).tolist():
            columns, entries = row(i)
            length = (b[i] - entries @ x[columns]) * weights[i]
            moved, step = (columns, length * entries) if by_rows else (i, length)
            momentum[moved] += step
            momentum *= decay
            x[moved] += step
            x += reach * momentum
            yield x, (1 + by_rows) * len(entries) + 2 * x.size
