"""The literature's baselines in plain NumPy, to be timed beside a user's method on equal terms.

Each is written as a careful user would, and yields its iterates with the work of each step.
"""

from collections.abc import Callable, Iterator
from itertools import count, cycle
from typing import Any

import numpy as np
from scipy import sparse

from solvers import BaiWu, Custom, Cyclic, Greedy, MaxDistance, RowNorm
from solvers._inspection import DEFAULT_BLOCK_SIZE

Steps = Iterator[tuple[np.ndarray, float]]
_DRAWN_AT_ONCE = 1024


def row_reader(A: Any) -> Callable[[int], tuple[Any, np.ndarray]]:
    """A function from i to the columns of the entries in row i, and their values."""
    if not sparse.issparse(A):
        return lambda i: (slice(None), A[i])
    columns, entries, starts = A.indices, A.data, A.indptr

    def row(i: int) -> tuple[Any, np.ndarray]:
        start, stop = starts[i], starts[i + 1]
        return columns[start:stop], entries[start:stop]

    return row


class _RowSystem:
    def __init__(self, A: Any, b: np.ndarray, seed: int) -> None:
        self.A, self.b, self.random = A, b, np.random.default_rng(seed)
        self.is_sparse, self.row = sparse.issparse(A), row_reader(A)
        self.squares = (A * A).sum(axis=1) if self.is_sparse else np.vecdot(A, A)
        self.total = self.squares.sum()
        self.weights = np.divide(1, self.squares, out=np.zeros(len(b)), where=self.squares > 0)

    def residuals(self, rows: np.ndarray | None, x: np.ndarray) -> np.ndarray:
        if rows is None:
            return self.b - self.A @ x
        if not self.is_sparse:
            return self.b[rows] - self.A[rows] @ x
        return self.b[rows] - [entries @ x[columns] for columns, entries in map(self.row, rows)]

    def far_rows(self, r: np.ndarray, theta: float) -> np.ndarray:
        losses = r * r * self.weights
        peak = losses.max()
        return losses >= min(theta * peak + (1 - theta) * (r @ r) / self.total, peak)

    def draws(self, sizes: np.ndarray) -> Iterator[int]:
        chances = sizes / sizes.sum()
        while True:
            yield from self.random.choice(len(sizes), _DRAWN_AT_ONCE, p=chances).tolist()


def _chooser(system: _RowSystem, rule: Any) -> tuple[Callable[[np.ndarray], int], int]:
    """A function from x to a row, and how many rows it reads."""
    m, random, steps = len(system.b), system.random, count()
    if isinstance(rule, BaiWu):

        def above_threshold(x: np.ndarray) -> int:
            r = system.residuals(None, x)
            rows = np.flatnonzero(system.far_rows(r, rule.theta))
            masses = np.cumsum(r[rows] ** 2)
            return rows[np.searchsorted(masses, random.random() * masses[-1])]

        return above_threshold, m
    if isinstance(rule, Greedy | MaxDistance | Custom):
        tau = getattr(rule, "tau", None) or m

        def by_losses(x: np.ndarray) -> int:
            rows = random.choice(m, tau, replace=False) if tau < m else None
            weights = system.weights if rows is None else system.weights[rows]
            losses = system.residuals(rows, x) ** 2 * weights
            if isinstance(rule, Custom):
                place = rule.choose(losses / 2, random.random(), next(steps))
                if not 0 <= place < tau:
                    raise ValueError(f"choose returned {place!r}: return 0 to {tau - 1}")
            else:
                place = int(losses.argmax())
            return place if rows is None else rows[place]

        return by_losses, tau
    sizes = system.squares if isinstance(rule, RowNorm) else np.ones(m)
    order = cycle(range(m)) if isinstance(rule, Cyclic) else system.draws(sizes)
    return lambda _: next(order), 0


def kaczmarz(
    A: Any, b: np.ndarray, x0: np.ndarray, seed: int, gamma: float, omega: float, rule: Any
) -> Steps:
    system, x, velocity = _RowSystem(A, b, seed), x0, np.zeros(x0.size)
    choose, rows_read = _chooser(system, rule)
    work = (rows_read + 2) * A.size / len(b) + x.size * bool(gamma)
    while True:
        i = choose(x)
        columns, entries = system.row(i)
        step = omega * (b[i] - entries @ x[columns]) * system.weights[i] * entries
        if gamma:
            velocity *= gamma
            velocity[columns] += step
            x += velocity
        else:
            x[columns] += step
        yield x, work


def _averaged(
    sketch: Callable[[np.ndarray], tuple[Any, np.ndarray]],
    x: np.ndarray,
    gamma: float,
    omega: float,
) -> Steps:
    """Yield the iterates of an averaged block method, with the work of each step.

    `sketch` gives, at x, the transpose of some rows and the weights η on them.
    """
    velocity = np.zeros(x.size)
    while True:
        transposed, eta = sketch(x)
        g = transposed @ eta
        step = omega * (eta @ eta) / (g @ g or np.inf) * g
        velocity = gamma * velocity + step if gamma else step
        x += velocity
        yield x, 2 * transposed.size + x.size * (2 + bool(gamma))


def fdbk(A: Any, b: np.ndarray, x0: np.ndarray, seed: int, gamma: float, omega: float) -> Steps:
    system, transposed = _RowSystem(A, b, seed), A.T

    def sketch(x: np.ndarray) -> tuple[Any, np.ndarray]:
        r = b - A @ x
        return transposed, r * system.far_rows(r, 0.5)

    return _averaged(sketch, x0, gamma, omega)


def rabk(
    A: Any,
    b: np.ndarray,
    x0: np.ndarray,
    seed: int,
    gamma: float,
    omega: float,
    block_size: int = DEFAULT_BLOCK_SIZE,
) -> Steps:
    system = _RowSystem(A, b, seed)
    parts = np.split(system.random.permutation(len(b)), range(block_size, len(b), block_size))
    order = system.draws(np.array([system.squares[rows].sum() for rows in parts]))
    blocks: dict[int, tuple[Any, Any, np.ndarray]] = {}

    def sketch(x: np.ndarray) -> tuple[Any, np.ndarray]:
        if (i := next(order)) not in blocks:
            block = A[parts[i]]
            blocks[i] = block, block.T, b[parts[i]]
        block, transposed, right_side = blocks[i]
        return transposed, right_side - block @ x

    return _averaged(sketch, x0, gamma, omega)


METHODS: dict[str, Callable[..., Steps]] = {"kaczmarz": kaczmarz, "rabk": rabk, "fdbk": fdbk}
