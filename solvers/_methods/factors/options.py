"""The factorisations that a matrix allows, and what each would cost.

Costs are in multiply-adds of a dense row, and include the steps that follow the set-up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from solvers._checks import Breakdown
from solvers._methods.factors import normal, sketch
from solvers._methods.factors.fill import Fill
from solvers._methods.factors.gram import is_tall
from solvers._methods.factors.inverse import Inverse
from solvers._methods.factors.lu import LU
from solvers._methods.factors.qr import QR
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._problem.work import dense_lu_work, qr_work

_FACTOR_SPEEDUP = 5
"""How many more multiply-adds a second LAPACK does in a factorisation than a pass does."""
_QR_SPEEDUP = 8
"""Likewise in a QR factorisation of a tall matrix, which is mostly products."""
_COPY_PASSES = 12
"""Making a scaled dense copy, in passes over it."""
_REFINEMENT_PASSES = 6
_GRAM_OVERHEAD = 5e5
"""The extra Python of a factored G. Below it QR is as quick, and needs no second try."""
_SPARSE_PRODUCT_SLOWDOWN = 8
"""A product with a sparse result takes this many times as long as one with a dense result."""
_SKETCH_SIZES = 4, 6, 8, 12, 16, 24
"""d/n. Below these a sketch distorts too much, and above them its QR costs more than it saves."""
_SKETCH_DIGITS = 9
"""The digits that CG must gain after a sketch: from 14 down to 4, by the condition number."""
ZETAS = 3, 8
"""The entries in a column of S: first enough for all but a rare draw, and then for that too."""
_DEFLATED_NULLITY = 24
"""Each null vector of a sparse LU costs three solves, so this many cost about as much as it did."""
_DEFLATED_SIZE = 200
"""A smaller singular matrix goes to QR, which is surer of the rank."""


@dataclass(eq=False)
class Option:
    cost: Callable[[float], float]
    """From the most that it may cost and still be of use. ∞ if it does not fit in memory."""
    build: Callable[[], Inverse]
    at_least: float | None = None
    """A bound on the cost, where that takes work to find."""
    only_after: "Option | None" = None
    """A cheaper one, which is likely to work."""

    @property
    def least_cost(self) -> float:
        return self.cost(0) if self.at_least is None else self.at_least

    @cached_property
    def inverse(self) -> Inverse | None:
        """None if it breaks down on this matrix."""
        try:
            return self.build()
        except Breakdown:
            return None


def first_that_works(options: list[Option]) -> Inverse | None:
    built = (option.inverse for option in options if option.cost(math.inf) < math.inf)
    return next(filter(None, built), None)


def _fixed(cost: float, size: float, memory: int) -> Callable[[float], float]:
    return lambda _: cost if size <= memory else math.inf


def _qr_cost(rows: float, n: float) -> float:
    return qr_work(rows, n) / _QR_SPEEDUP + _COPY_PASSES * rows * n


def qr_option(A: Matrix, settings: Settings) -> Option:
    n, m = sorted(A.shape)
    cost = _qr_cost(m, n) + _REFINEMENT_PASSES * (A.pass_cost + m * n)
    if m == n:  # LU comes first, so A is singular, which takes a second and a pivoted QR.
        cost *= 4
    return Option(_fixed(cost, A.dense_size(), settings.memory), partial(QR, A))


def lu_options(A: Matrix, settings: Settings) -> list[Option]:
    m, n = A.shape
    if m != n:
        return []
    options: list[Option] = []
    for symmetric in [False] if A.positive_definite_fault else [True, False]:
        first = options[0] if options and A.sparse else None
        if A.sparse:
            fill = Fill(A, symmetric=symmetric, memory=settings.memory)
            most = _DEFLATED_NULLITY if n > _DEFLATED_SIZE else 0
            build = partial(LU, A, symmetric=symmetric, sparse=True, most_nullity=most)
            options.append(Option(fill.cost, build, fill.least_cost, first))
        operations = dense_lu_work(n, symmetric=symmetric) / (1 + settings.paired)
        cost = operations / _FACTOR_SPEEDUP + (_COPY_PASSES + 2 * _REFINEMENT_PASSES) * n * n
        build = partial(LU, A, symmetric=symmetric, sparse=False)
        options.append(Option(_fixed(cost, A.dense_size(), settings.memory), build))
    return options


def normal_options(A: Matrix, settings: Settings) -> list[Option]:
    """With a sparse factor, if A is sparse, and with a dense one."""
    n, m = sorted(A.shape)
    rest = _GRAM_OVERHEAD + _REFINEMENT_PASSES * A.pass_cost
    lengths = None
    if A.sparse:
        array = A.base.array
        lengths = np.diff(array.indptr) if is_tall(A) else np.bincount(array.indices)
    by_blas, by_rows = normal.product_costs((m, n), lengths)
    options = [_sparse_normal_option(A, settings, by_rows, rest)] if by_rows < by_blas else []
    product = min(by_blas, by_rows)
    cost = product + n**3 / 6 / _FACTOR_SPEEDUP + 2 * _COPY_PASSES * n * n + rest
    return [
        *options,
        Option(_fixed(cost, 16 * n * n, settings.memory), partial(normal.dense_normal, A)),
    ]


def _sparse_normal_option(A: Matrix, settings: Settings, by_rows: float, rest: float) -> Option:
    n = min(A.shape)
    entries = min(by_rows, n * n)
    forming = _SPARSE_PRODUCT_SLOWDOWN * by_rows + 2 * _GRAM_OVERHEAD + rest

    @cache
    def formed() -> tuple[np.ndarray, Matrix, Fill]:
        lengths, product = normal.sparse_product(A)
        return lengths, product, Fill(product, symmetric=True, memory=settings.memory)

    def cost(worth: float) -> float:
        # Forming the product is the price of a better estimate, so it must be small beside that.
        if 12 * entries > settings.memory or worth < 4 * forming or not A.frobenius:
            return math.inf
        return forming + formed()[2].cost(worth)

    return Option(
        cost, lambda: normal.sparse_normal(A, *formed()[:2], _DEFLATED_NULLITY), 2 * forming
    )


def sketch_sizes(shape: tuple[int, int]) -> list[int]:
    """Those that are much shorter than A. A few columns need relatively more rows."""
    n, m = sorted(shape)
    return [rows for size in _SKETCH_SIZES if 2 * (rows := (n + 8) * size) <= m]


def sketch_options(A: Matrix, settings: Settings) -> list[Option]:
    n, m = sorted(A.shape)
    step = A.pass_cost * (1 if is_tall(A) else 2) + 2 * n * n

    def cost(rows: int) -> float:
        steps = _SKETCH_DIGITS / math.log10(math.sqrt(rows / n))
        return _qr_cost(rows, n) + steps * step

    sizes = [rows for rows in sketch_sizes(A.base.shape) if 16 * rows * n <= settings.memory]
    if not sizes:
        return []
    rows = min(sizes, key=cost)
    rest = cost(rows) + _GRAM_OVERHEAD + _REFINEMENT_PASSES * A.pass_cost
    return [
        Option(
            _fixed(rest + zeta * (A.pass_cost + 100 * m), 0, 0),
            lambda zeta=zeta: sketch.sketch(A, rows, zeta, settings.generator()),  # type: ignore[misc]
        )
        for zeta in ZETAS
    ]
