"""The factorisations that a matrix allows, and what each would cost. Listing them builds none.

Costs are in multiply-adds of a dense row, and include the steps that follow the set-up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from solvers._checks import Breakdown
from solvers._costs import (
    ALL_DIGITS,
    CHEAP_TRY,
    COPY_PASSES,
    ENTRY_BYTES,
    FACTOR_SPEEDUP,
    GRAM_OVERHEAD,
    PEAK,
    QR_SPEEDUP,
    REFINEMENT_PASSES,
    SKETCH_DIGITS,
    SKETCH_SIZES,
    SPARSE_PRODUCT_SLOWDOWN,
    WORTH_SAMPLING,
)
from solvers._methods.factors import elimination, normal, sketch
from solvers._methods.factors.fill import Price
from solvers._methods.factors.gram import is_tall
from solvers._methods.factors.qr import QR
from solvers._methods.factors.sparse import NormalFactors, SparseFactors, SquareFactors
from solvers._methods.factors.svd import TruncatedSVD
from solvers._problem.damping import damped_form
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._problem.work import dense_lu_work, qr_work, svd_work

ZETAS = 3, 8
"""The entries per column of the sketch S. The second value is for a rare failed first try."""


@dataclass(eq=False, slots=True)
class Factorisation:
    """One way to factor a matrix. It is built at most once, for all right-hand sides."""

    name: str
    cost: float
    """The predicted cost or, if that is not known beforehand, the budget that building keeps to."""
    bytes: float
    """The predicted memory at its peak, or the most that building may take."""
    make: Callable[[], Any] = field(repr=False)
    sparse: SparseFactors | None = field(default=None, repr=False)
    """What builds these factors and can forecast their price, if those above are only limits."""
    is_last_resort: bool = False
    """Whether to use these factors only after other factors gave an x that failed the check."""
    ignores_bounds: bool = False
    """Whether these factors ignore a problem's bounds, and so solve it only if no bound binds."""
    built: Any = field(default=None, repr=False)
    """The factors, or the `Breakdown` that they ended in."""

    @property
    def is_ready(self) -> bool:
        return self.built is not None and not isinstance(self.built, Breakdown)

    def price(self) -> Price:
        """The predicted cost and memory. For sparse factors, finding them takes an ordering."""
        return self.sparse.forecast() if self.sparse else Price(self.cost, self.bytes)

    @property
    def held(self) -> float:
        """About the bytes that the built factors keep. A solve reads each of their entries once."""
        return min(self.bytes, ENTRY_BYTES * self.built.solve_work)

    def build(self) -> Any:
        """The factors. Raises `Breakdown` if they do not suit this matrix."""
        if self.built is None:
            try:
                self.built = self.make()
            except Breakdown as error:
                self.built = type(error)(
                    *error.args
                )  # The original error's traceback would keep large arrays alive.
        if isinstance(self.built, Breakdown):
            raise type(self.built)(*self.built.args)
        return self.built


def by_cost(factorisations: list[Factorisation]) -> list[Factorisation]:
    return sorted(factorisations, key=lambda one: (one.is_last_resort, one.cost))


def reading_cost(A: Matrix) -> float:
    """The cost of finding the entries of an operator, by products."""
    if A.base.is_kernel:
        return 2.0 * A.pass_cost
    return min(A.base.shape) * A.pass_cost if A.is_operator else 0.0


def qr_cost(rows: float, n: float) -> float:
    return qr_work(rows, n) / QR_SPEEDUP + COPY_PASSES * rows * n


def orthogonal(A: Matrix, settings: Settings) -> list[Factorisation]:
    """QR and the SVD of a dense copy, which suit any matrix that fits."""
    n, m = sorted(A.shape)
    cost = reading_cost(A) + qr_cost(m, n) + REFINEMENT_PASSES * (A.pass_cost + m * n)
    if m == n and (
        A.is_kernel or not A.is_operator
    ):  # LU comes first, so A is singular, and is factored thrice.
        cost *= 4
    found, stacked = [], damped_form(A.base, A.damp, stacked=True)
    # A matrix without full rank is factored twice, with the pivoted R and a null basis in between.
    size = A.dense_size() * (2 + _is_copied(A)) + 8 * 3 * n * n
    if size <= PEAK * settings.memory and A.dense_size() <= settings.memory:
        found.append(Factorisation("qr", cost, size, lambda: QR(A.with_entries())))
    size = stacked.dense_size() * (3 + _is_copied(stacked)) + 8 * 4 * min(stacked.shape) ** 2
    if size <= PEAK * settings.memory:
        cost += svd_work(*stacked.shape) / FACTOR_SPEEDUP
        svd = Factorisation("svd", cost, size, lambda: TruncatedSVD(stacked.with_entries()))
        found.append(replace(svd, is_last_resort=True))
    return found


def _is_copied(A: Matrix) -> bool:
    """Whether the entries of A as a dense float64 array would be a copy."""
    return bool(A.sparse or A.is_operator or A.on_disk or A.damp)


def dense_triangular(
    A: Matrix, settings: Settings, square: SquareFactors | None = None
) -> list[Factorisation]:
    """Cholesky, if the square A looks definite, and LU of a dense copy."""
    n, square, found = A.shape[0], square or SquareFactors(A, settings.memory), []
    for name in square.names if A.dense_size() <= settings.memory else ():
        operations = dense_lu_work(n, symmetric=name != "lu") / (1 + settings.paired)
        cost = operations / FACTOR_SPEEDUP + (COPY_PASSES + 2 * REFINEMENT_PASSES) * n * n
        make = partial(square.factor, name, elimination.dense)
        found.append(Factorisation(name, cost, A.dense_size() * (1 + A.sparse), make))
    return found


def triangular(A: Matrix, settings: Settings) -> list[Factorisation]:
    """Cholesky and LU of a square A: dense, and for a sparse one also as a band and by SuperLU."""
    square = SquareFactors(A, settings.memory)
    found = dense_triangular(A, settings, square)
    for name in square.names if A.sparse and A.size else ():
        cost, size = square.fill.band(name != "lu")
        if cost < math.inf and size <= PEAK * settings.memory:
            banded = partial(elimination.banded, order=square.fill.profile.order)
            found.append(Factorisation(name, cost, size, partial(square.factor, name, banded)))
    return found + _rungs(square, settings) if A.sparse else found


def _rungs(factors: SparseFactors, settings: Settings) -> list[Factorisation]:
    size = PEAK * settings.memory
    return [
        Factorisation("sparse", budget, size, partial(factors.build, budget), factors)
        for budget in factors.budgets()
    ]


def _row_lengths(A: Matrix) -> np.ndarray | None:
    """The entries in each row of the taller of A and Aᵀ, or None if A is dense."""
    if not A.sparse:
        return None
    array = A.base.array
    return np.diff(array.indptr) if is_tall(A) else np.bincount(array.indices, minlength=1)


def product_costs(A: Matrix) -> tuple[float, float]:
    """The costs of the smaller of AᵀA and AAᵀ, by BLAS and by sparse outer products."""
    return normal.product_costs(A.shape, _row_lengths(A))


def normal_equations(A: Matrix, settings: Settings) -> list[Factorisation]:
    """The normal equations with a sparse factor, if A is sparse, and with a dense one."""
    n, found = min(A.shape), []
    rest = GRAM_OVERHEAD + REFINEMENT_PASSES * A.pass_cost
    lengths = _row_lengths(A)
    by_blas, by_rows = normal.product_costs(A.shape, lengths)
    by_dense_factor: Callable[[], Any] = partial(normal.dense_normal, A)
    # Forming a sparse product takes two copies of A.
    if lengths is not None and ENTRY_BYTES * A.size <= settings.memory:
        is_apart = normal.few_dense(lengths, n)
        terms = normal.product_costs(A.shape, lengths[~is_apart])[1] if is_apart.any() else by_rows
        if terms < by_blas and 32 * n * is_apart.sum() <= settings.memory:
            forming = SPARSE_PRODUCT_SLOWDOWN * terms + 2 * GRAM_OVERHEAD + rest
            factors = NormalFactors(A, settings.memory, forming)
            found, by_dense_factor = _rungs(factors, settings), factors.dense
    if 16 * n * n <= settings.memory:
        cost = min(by_blas, by_rows) + n**3 / 6 / FACTOR_SPEEDUP + 2 * COPY_PASSES * n * n + rest
        found.append(Factorisation("normal", cost, 8 * 3 * n * n, by_dense_factor))
    return by_cost(found)


def sketch_sizes(shape: tuple[int, int]) -> list[int]:
    """The heights of sketches that are much shorter than A. A few columns need relatively more."""
    n, m = sorted(shape)
    return [rows for size in SKETCH_SIZES if 2 * (rows := (n + 8) * size) <= m]


def sketches(A: Matrix, settings: Settings) -> list[Factorisation]:
    n, m = sorted(A.shape)
    step = A.pass_cost * (1 if is_tall(A) else 2) + 2 * n * n

    def cost(rows: int) -> float:
        steps = SKETCH_DIGITS / math.log10(math.sqrt(rows / n))
        return qr_cost(rows, n) + steps * step

    def make(zeta: int) -> Any:
        return sketch.sketch(A, rows, zeta, settings.generator())

    sizes = [rows for rows in sketch_sizes(A.base.shape) if 16 * rows * n <= settings.memory]
    # Damping may be all that makes A tall, and a sketch keeps those rows as they are.
    if not sizes or is_tall(A) != is_tall(A.base):
        return []
    rows = min(sizes, key=cost)
    size = 8 * n * (2 * rows + 3 * n)
    rest = cost(rows) + GRAM_OVERHEAD + REFINEMENT_PASSES * A.pass_cost
    return [
        Factorisation("sketch", rest + zeta * (A.pass_cost + 100 * m), size, partial(make, zeta))
        for zeta in ZETAS
    ]


def direct(A: Matrix, settings: Settings) -> list[Factorisation]:
    """The factorisations of method="direct". A sparse rectangular A may use normal equations."""
    found = orthogonal(A, settings)
    if A.shape[0] == A.shape[1]:
        found += triangular(A, settings)
    elif A.sparse:
        found += normal_equations(A, settings)
    return by_cost(found)


def _of_kernel(A: Matrix, settings: Settings) -> list[Factorisation]:
    """Cholesky and LU, each of a copy of the formed matrix, which is kept for the residuals."""

    def make(name: str) -> Any:
        return SquareFactors(A.with_entries(), settings.memory).factor(name, elimination.dense)

    return [
        Factorisation(one.name, reading_cost(A) + one.cost, 2 * one.bytes, partial(make, one.name))
        for one in dense_triangular(A, settings)
        if 2 * one.bytes <= PEAK * settings.memory
    ]


def every(A: Matrix, settings: Settings) -> list[Factorisation]:
    """All the factorisations that method="auto" chooses from."""
    if A.is_kernel:
        return _of_kernel(A, settings) + orthogonal(A, settings)
    # An operator's rank is unclear if its products have less than double precision.
    if A.is_operator:
        return orthogonal(A, settings) if A.epsilon == Matrix.epsilon else []
    if A.shape[0] == A.shape[1]:
        return direct(A, settings)
    stable = [*sketches(A, settings), *orthogonal(A, settings)]
    cheap = normal_equations(A, settings)
    if cheap and stable and not A.sparse:
        cost, alternative = cheap[0].cost, min(one.cost for one in stable)
        if max(CHEAP_TRY * alternative, WORTH_SAMPLING) < cost < ALL_DIGITS * alternative:
            make = partial(normal.dense_normal_if_sampled, A, settings.generator())
            cheap = [replace(cheap[0], cost=min(cost, alternative), make=make)]
    return by_cost(cheap + stable)
