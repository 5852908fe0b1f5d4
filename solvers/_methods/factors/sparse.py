"""Sparse factors within a budget: of A or AᵀA if that works, and else of the augmented matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from solvers._checks import Breakdown, OverBudget, Singular, TooLarge
from solvers._costs import COUNTING_COST, ENTRY_BYTES, RUNG_RATIO
from solvers._methods.factors import elimination, normal
from solvers._methods.factors.augmented import Augmented, augmented_matrix
from solvers._methods.factors.fill import Fill, Price
from solvers._methods.factors.inverse import Inverse
from solvers._methods.factors.lu import LU, Eliminate
from solvers._methods.factors.shifted import shifted_normal
from solvers._problem.matrix import Matrix

_DEFLATED_NULLITY = 24
"""The most null vectors to deflate. At three solves each, they cost about as much as the LU."""
_DEFLATED_SIZE = 200
"""A singular matrix of at most this size goes to QR, which finds the rank more reliably."""

_Way = Callable[[Any, float], Inverse]
"""A method that builds factors within a budget. It is unbound, as a cycle would keep them alive."""


class SparseFactors(ABC):
    """Sparse factorisations of A, tried in order. Each is dropped once built or failed."""

    name: str
    """The name that the factors are expected to have."""

    def __init__(self, A: Matrix, memory: int) -> None:
        self._A, self._memory, self._last = A, memory, Breakdown("A has no sparse factors")
        self._refused = 0.0
        self._is_small = min(A.shape) <= _DEFLATED_SIZE
        self._ways: list[_Way] = [] if self._is_small else [SparseFactors._augmented]

    @abstractmethod
    def budgets(self) -> list[float]:
        """The budgets of the attempts to build factors, the last of which affords any that fit."""

    @abstractmethod
    def forecast(self) -> Price:
        """The price of the first factors. Finding it takes an ordering, but no elimination."""

    def _ladder(self, first: float, n: int) -> list[float]:
        highest = min(n, math.sqrt(2 * self._memory / ENTRY_BYTES)) ** 3
        further = math.ceil(math.log(max(highest / first, 1), RUNG_RATIO))
        return [first * RUNG_RATIO**rung for rung in range(1 + further)]

    def expected_cost(self, budget: float) -> float:
        """The cost of an attempt with this budget: up to double, if an earlier one shows so."""
        return self._refused if budget < self._refused <= budget * math.sqrt(RUNG_RATIO) else budget

    def build(self, budget: float) -> Inverse:
        while self._ways:
            try:
                factors = self._ways[0](self, budget * math.sqrt(RUNG_RATIO))
            except OverBudget as error:
                self._refused = error.cost
                raise
            except Breakdown as error:
                if isinstance(error, TooLarge):  # The later ways would fill in no less.
                    del self._ways[1:]
                self._last = type(error)(*error.args)  # Its traceback would keep the factors.
                del self._ways[0]
            else:
                del self._ways[0]
                return factors
        raise type(self._last)(*self._last.args)

    @cached_property
    def _augmented_matrix(self) -> tuple[Matrix, Fill]:
        K = augmented_matrix(self._A)
        return K, Fill(K, self._memory)

    def _augmented(self, budget: float) -> Inverse:
        if 2 * ENTRY_BYTES * self._A.size > self._memory:
            raise TooLarge
        if COUNTING_COST * self._A.size > budget:
            raise OverBudget
        K, fill = self._augmented_matrix
        # Refinement cannot see an error along a null vector, so no digits are traded for less fill.
        return Augmented(self._A, K, fill.elimination(False, budget, dense_favour=1.0))


class SquareFactors(SparseFactors):
    def __init__(self, A: Matrix, memory: int) -> None:
        super().__init__(A, memory)
        self.is_definite = not A.positive_definite_fault
        self.names = ("cholesky", "lu") if self.is_definite else ("lu",)
        """The names of the eliminations that LAPACK may try."""
        self._is_singular = False
        names = ("ldl", "lu") if self.is_definite else ("lu",)
        self.name = names[0]
        self._ways[:0] = [partial(SquareFactors._sparse, name=name) for name in names]

    @cached_property
    def fill(self) -> Fill:
        return Fill(self._A, self._memory)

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
        first = min(fill.guess(self.is_definite), fill.counting_cost)
        found = self._ladder(first, self._A.shape[0])
        while found[-1] < fill.counting_cost:  # The augmented matrix needs that much.
            found.append(RUNG_RATIO * found[-1])
        return found

    def forecast(self) -> Price:
        return self.fill.price(self.is_definite)

    def _sparse(self, budget: float, name: str) -> Inverse:
        if self._is_singular:
            raise Singular("A is singular")
        return self.factor(name, self.fill.elimination(name == "ldl", budget))


class NormalFactors(SparseFactors):
    """Sparse factors for a rectangular A. `forming` is the cost of the sparse AᵀA or AAᵀ."""

    def __init__(self, A: Matrix, memory: int, forming: float) -> None:
        super().__init__(A, memory)
        self.name, self._forming = "normal", forming
        self._ways[:0] = [NormalFactors._shifted, NormalFactors._normal]

    @cached_property
    def _product(self) -> tuple[normal.SparseProduct, Fill]:
        product = normal.sparse_product(self._A, self._memory / ENTRY_BYTES)
        return product, Fill(product.matrix, self._memory)

    def budgets(self) -> list[float]:
        # Forming the product is the price of knowing the fill, so it must be small beside a budget.
        return self._ladder(RUNG_RATIO * self._forming, min(self._A.shape))

    def forecast(self) -> Price:
        try:
            cost, size = self._product[1].price(definite=True)
        except TooLarge:
            return Price(math.inf, math.inf)
        return Price(self._forming + cost, size)

    def dense(self) -> Inverse:
        """The normal equations with a dense factor. If they fail, so would a sparse factor."""
        self._ways = [way for way in self._ways if way is SparseFactors._augmented]
        return normal.dense_normal(self._A)

    def _shifted(self, budget: float) -> Inverse:
        product, fill = self._product
        return shifted_normal(self._A, product, fill.elimination(True, budget - self._forming))

    def _normal(self, budget: float) -> Inverse:
        """Without the shift, the normal equations bear a condition number 100 times as high."""
        product, fill = self._product
        if product.dense_rows.nnz:
            raise Breakdown(normal.ILL_CONDITIONED)
        eliminate = fill.elimination(True, budget - self._forming)
        factors = LU(product.matrix, "ldl", eliminate, most_nullity=_DEFLATED_NULLITY)
        return normal.sparse_normal(self._A, product, factors)
