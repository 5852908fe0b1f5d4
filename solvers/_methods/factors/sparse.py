"""Sparse factors within a budget: of A or AᵀA if that works, and else of the augmented matrix."""

import math
from collections.abc import Callable
from functools import cached_property, partial

from solvers._checks import Breakdown, Singular
from solvers._methods.factors import elimination, normal
from solvers._methods.factors.augmented import Augmented, augmented_matrix
from solvers._methods.factors.fill import COUNTING_COST, ENTRY_BYTES, Fill
from solvers._methods.factors.inverse import Inverse
from solvers._methods.factors.lu import LU, Eliminate
from solvers._problem.matrix import Matrix

_DEFLATED_NULLITY = 24
"""The most null vectors to deflate. At three solves each, they cost about as much as the LU."""
_DEFLATED_SIZE = 200
"""A singular matrix of at most this size goes to QR, which finds the rank more reliably."""
_RUNG_RATIO = 4
"""Each budget is this many times the one before. Factors may cost up to twice their budget."""
_TYPICAL_FILL_COST, _MOST_TRIED_FILL = 5, 20
"""Where the fill cannot be foreseen, SuperLU is expected to take `_TYPICAL_FILL_COST` times its
least cost, and its factors may have `_MOST_TRIED_FILL` times the entries of A."""
_QUICK_WORST_CASE = 4e9
"""Factors need no cap on their fill if even complete fill costs at most this, about a second."""


class OverBudget(Breakdown):
    """The factors would cost more than this attempt may spend. A later one may afford them."""


_Way = Callable[[float], Inverse]
"""Builds factors within a budget."""


class SparseFactors:
    """Sparse factorisations of A, tried in order. Each is dropped once built or failed."""

    def __init__(self, A: Matrix, memory: int) -> None:
        self._A, self._memory, self._last = A, memory, Breakdown("A has no sparse factors")
        self._is_small = min(A.shape) <= _DEFLATED_SIZE
        self._ways: list[_Way] = [] if self._is_small else [self._augmented]

    def build(self, budget: float) -> Inverse:
        while self._ways:
            try:
                factors = self._ways[0](budget * math.sqrt(_RUNG_RATIO))
            except OverBudget:
                raise
            except Breakdown as error:
                self._last = error
                del self._ways[0]
            else:
                del self._ways[0]
                return factors
        raise self._last

    @cached_property
    def _augmented_matrix(self) -> tuple[Matrix, Fill]:
        K = augmented_matrix(self._A)
        return K, Fill(K, self._memory)

    def _augmented(self, budget: float) -> Inverse:
        _check_cost(COUNTING_COST * self._A.size, budget)
        K, fill = self._augmented_matrix
        _check_cost(fill.counted_cost(definite=False), budget)
        return Augmented(self._A, K)


def _ladder(first: float, highest: float) -> list[float]:
    """Budgets from `first` on, the last of which can afford `highest`."""
    further = math.ceil(math.log(max(highest / first, 1), _RUNG_RATIO) - 1 / 2)
    return [first * _RUNG_RATIO**rung for rung in range(1 + further)]


def _check_cost(cost: float, budget: float) -> None:
    if cost > budget:
        raise OverBudget("its factors would fill in too much")


class SquareFactors(SparseFactors):
    def __init__(self, A: Matrix, memory: int) -> None:
        super().__init__(A, memory)
        self.is_definite = not A.positive_definite_fault
        self.names = ("cholesky", "lu") if self.is_definite else ("lu",)
        """The names of the eliminations that LAPACK may try."""
        self._is_singular = self._has_tried_unforeseen = False
        self._ways[:0] = [partial(self._superlu, name) for name in ("ldl", "lu")][
            not self.is_definite :
        ]

    @cached_property
    def fill(self) -> Fill:
        return Fill(self._A, self._memory)

    @property
    def _is_quick(self) -> bool:
        return self.fill.highest_cost <= _QUICK_WORST_CASE

    def factor(self, name: str, eliminate: Eliminate) -> LU:
        """Factor A in the storage of `eliminate`. Once A has proved too singular, fail at once."""
        if self._is_singular:
            raise Singular("A is singular")
        deflates = eliminate is not elimination.dense and not self._is_small
        try:
            return LU(self._A, name, eliminate, most_nullity=_DEFLATED_NULLITY * deflates)
        except Singular:
            self._is_singular = True
            raise

    def budgets(self) -> list[float]:
        fill = self.fill
        if self._A.size > fill.most_entries or not self._A.size:
            return []
        first = min(fill.sparse_cost(self.is_definite), fill.counting_cost)
        if not fill.has_full_diagonal:
            first = min(first, _TYPICAL_FILL_COST * fill.least_cost)
        return _ladder(first, max(fill.highest_cost, fill.counting_cost))

    def forecast(self) -> float:
        """The cost of the first factors, by the sharpest estimate."""
        if not self.fill.has_full_diagonal:
            first = min(self.budgets(), default=math.inf)
            return first if self._is_quick else max(first, self.fill.front_cost)
        return self.fill.sparse_cost(self.is_definite, self.fill.counting_cost)

    def _superlu(self, name: str, budget: float) -> Inverse:
        fill, most_fill = self.fill, None
        is_small = self._is_quick
        if not fill.has_full_diagonal and not (
            is_small and self._A.shape[0] ** 2 < fill.most_entries
        ):
            most_fill = 2 * fill.most_entries / self._A.size
        if fill.has_full_diagonal or self._has_tried_unforeseen:
            _check_cost(0 if self._is_singular else fill.sparse_cost(name == "ldl", budget), budget)
        elif most_fill:
            _check_cost(0 if is_small else fill.front_cost, budget)
            return self._try_capped(min(most_fill, _MOST_TRIED_FILL))
        return self.factor(name, partial(elimination.sparse, most_fill=most_fill))

    def _try_capped(self, most_fill: float) -> Inverse:
        """Try LU with a cap on its fill, which is cheaper than predicting the fill.

        Factors that reach the cap come out inaccurate, which raises `OverBudget`.
        """
        self._has_tried_unforeseen = True
        try:
            return self.factor("lu", partial(elimination.sparse, most_fill=most_fill))
        except Singular:
            raise
        except Breakdown as error:
            raise OverBudget("its factors would fill in too much") from error


class NormalFactors(SparseFactors):
    """Sparse factors for a rectangular A. `forming` is the cost of the sparse AᵀA or AAᵀ."""

    def __init__(self, A: Matrix, memory: int, forming: float) -> None:
        super().__init__(A, memory)
        self._forming = forming
        self._ways.insert(0, self._normal)

    @cached_property
    def _product(self) -> tuple[normal.SparseProduct, Fill]:
        product = normal.sparse_product(self._A)
        return product, Fill(product.matrix, self._memory)

    def budgets(self) -> list[float]:
        # Forming the product is the price of knowing the fill, so it must be small beside a budget.
        order = min(min(self._A.shape), math.sqrt(2 * self._memory / ENTRY_BYTES))
        return _ladder(_RUNG_RATIO * self._forming, order**3)

    def forecast(self) -> float:
        fill = self._product[1]
        return self._forming + fill.sparse_cost(True, fill.counting_cost)

    def dense(self) -> Inverse:
        """The normal equations with a dense factor. If they fail, so would a sparse factor."""
        self._ways = [way for way in self._ways if way != self._normal]
        return normal.dense_normal(self._A)

    def _normal(self, budget: float) -> Inverse:
        product, fill = self._product
        _check_cost(self._forming + fill.sparse_cost(True, budget), budget)
        factors = LU(product.matrix, "ldl", elimination.sparse, most_nullity=_DEFLATED_NULLITY)
        return normal.sparse_normal(self._A, product, factors)
