"""What the factors of a sparse square matrix would cost, and the elimination that keeps to that.

Costs are in multiply-adds of a dense row.
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from solvers._checks import OverBudget, TooLarge
from solvers._costs import (
    BAND_ENTRY_COST,
    BAND_SPEEDUP,
    COUNTING_COST,
    ENTRY_BYTES,
    LIMITED_WORST_CASE,
    MOST_TRIED_FILL,
    PEAK,
    QUICK_WORST_CASE,
    QUICKLY_REORDERED,
    TYPICAL_FILL_COST,
    WORKING_BYTES,
)
from solvers._deadline import afford, has_time_limit
from solvers._kernels import symbolic
from solvers._methods.factors import elimination
from solvers._methods.factors.lu import Eliminate
from solvers._problem.matrix import Matrix, kernel_rows
from solvers._sparse.ordering import Order, Size, minimum_degree, pattern_of
from solvers._sparse.triangles import SHUNNED, superlu_cost
from solvers._types import Array2D, Indices


class Price(NamedTuple):
    cost: float
    bytes: float
    """The memory at its peak."""


class Profile(NamedTuple):
    """How far the entries lie from the diagonal, with the rows and columns in some order."""

    order: Indices | None
    envelope: Size
    """A bound on the factor in this order. SuperLU's own ordering seldom does worse."""
    width: int


class Fill:
    def __init__(self, A: Matrix, memory: int) -> None:
        self._A, self._memory = A, memory
        self._working = WORKING_BYTES[0] * A.size + WORKING_BYTES[1] * A.shape[0]
        # SuperLU's factors are copied, so at its peak the elimination has them twice.
        self.most_entries = max(PEAK * memory - self._working, 0) // (2 * ENTRY_BYTES)
        self.least_cost = superlu_cost(A.size, A.shape[0], Size(0, 0))
        """SuperLU's cost if there is no fill at all."""
        self.counting_cost = COUNTING_COST * A.size
        self._orders: dict[bool, Order] = {}

    @cached_property
    def has_full_diagonal(self) -> bool:
        """Whether the diagonal has no zero. Zeros force row swaps, which obscure the fill."""
        A = self._A
        return bool((A.diagonal if A.complex_form is None else A.complex_form.diagonal()).all())

    @cached_property
    def profile(self) -> Profile:
        """The profile in the given order or, if that is wide, in the reverse Cuthill–McKee one."""
        A = self._A
        array = A.array if A.complex_form is None else A.complex_form
        given = _profile(array, None)
        is_narrow = self._band_arithmetic(given, False) <= self.least_cost
        if is_narrow or A.size > QUICKLY_REORDERED or not self.has_full_diagonal:
            return given
        order = reverse_cuthill_mckee(array, symmetric_mode=True)  # Any pattern gives an order.
        other = _profile(array, order)
        narrower = other if other.width < given.width else given
        return narrower._replace(envelope=min(given.envelope, other.envelope))

    def band(self, definite: bool) -> Price:
        """The price of factoring A as a band. Its cost is ∞ if the band does not fit in memory."""
        size = 8 * self._band_entries(self.profile, definite)
        cost = self.least_cost / 3 + self._band_arithmetic(self.profile, definite)
        return Price(cost if size <= self._memory else math.inf, size + self._working)

    def _band_entries(self, profile: Profile, definite: bool) -> int:
        return self._A.shape[0] * (profile.width * (1 if definite else 3) + 1)

    def _band_arithmetic(self, profile: Profile, definite: bool) -> float:
        operations = self._A.shape[0] * profile.width**2 * (1 / 2 if definite else 2)
        operations *= 1 if self._A.complex_form is None else 2
        return operations / BAND_SPEEDUP + BAND_ENTRY_COST * self._band_entries(profile, definite)

    def guess(self, definite: bool) -> float:
        """A cost that sparse factors seldom exceed, found without an ordering."""
        entries, operations = self.profile.envelope
        if entries > self.most_entries:
            cost = math.inf
        else:  # A good order has less fill than the envelope, above all without pivoting.
            cost = self._price(Size(entries / 4 * definite, 0.8 * operations / (1 + definite))).cost
        return cost if self.has_full_diagonal else min(cost, TYPICAL_FILL_COST * self.least_cost)

    def price(self, definite: bool) -> Price:
        """The price of the sparse factors. Its cost is ∞ if they do not fit in memory."""
        price = self._price(self._order(definite, math.inf).size)
        return (
            price._replace(cost=min(price.cost, self.guess(definite))) if self._is_small else price
        )

    def elimination(
        self, definite: bool, budget: float, dense_favour: float = SHUNNED
    ) -> Eliminate:
        """The way to factor A within the budget. It raises `OverBudget` or `TooLarge` if none is.

        SuperLU cannot be stopped, so it runs only where its cost is bounded beforehand.
        """
        A, is_full = self._A, self.has_full_diagonal
        if self._is_small and self.guess(definite) <= budget:
            return elimination.sparse
        if min(self.guess(definite), TYPICAL_FILL_COST * self.least_cost) > budget:
            raise OverBudget
        order = self._order(definite, budget)
        cost = self._price(order.size).cost
        # With pivoting the cost is a bound, of which the factors take about half.
        if is_full and (expected := cost / (1 + self._needs_pivoting(definite))) > budget:
            raise OverBudget(cost=expected) if cost < math.inf else TooLarge
        if is_full and order.is_bound:
            afford(cost)
            is_stable = not self._needs_pivoting(definite)
            return lambda M, _: elimination.sparse(M, is_stable, order=order.columns)
        most = 2 * self.most_entries / (1 + (A.complex_form is not None))
        if cost == math.inf:
            most = min(most, MOST_TRIED_FILL * A.size)
        return partial(
            elimination.capped,
            order=order.columns,
            most_entries=most,
            budget=budget,
            dense_favour=dense_favour,
        )

    @property
    def _is_small(self) -> bool:
        """Whether even factors with complete fill would fit in the memory and the time."""
        most = LIMITED_WORST_CASE if has_time_limit() else QUICK_WORST_CASE
        return self._A.shape[0] ** 2 < self.most_entries and self.highest_cost <= most

    def _needs_pivoting(self, definite: bool) -> bool:
        """Whether stability needs row exchanges. A dominant diagonal spares them too."""
        is_plain = self._A.complex_form is None
        return not (definite or (is_plain and self.has_full_diagonal and self._A.graph.is_dominant))

    def _order(self, definite: bool, budget: float) -> Order:
        A, pivoting = self._A, self._needs_pivoting(definite)
        if pivoting not in self._orders:
            self._orders[pivoting] = minimum_degree(
                pattern_of(A.array if A.complex_form is None else A.complex_form),
                pivoting=pivoting,
                most_entries=self.most_entries,
                budget=budget,
            )
        return self._orders[pivoting]

    @property
    def highest_cost(self) -> float:
        """The cost of the dearest factors that fit in memory, which are dense."""
        order = min(self._A.shape[0], math.sqrt(2 * self.most_entries))
        return superlu_cost(self._A.size, self._A.shape[0], Size(0, order**3 / 3))

    def _price(self, size: Size) -> Price:
        if self._A.complex_form is not None:
            size = Size(2 * size.entries, 4 * size.operations)
        cost = superlu_cost(self._A.size, self._A.shape[0], size)
        fits = size.entries <= self.most_entries
        return Price(cost if fits else math.inf, 2 * ENTRY_BYTES * size.entries + self._working)


def _profile(array: Array2D, order: Indices | None) -> Profile:
    n = array.shape[0]
    place, widths = np.arange(n) if order is None else np.argsort(order), np.zeros(n, np.int64)
    pattern: Any = kernel_rows(array)
    symbolic.envelope(pattern._replace(entries=pattern.entries.view(float)), place, widths)
    return Profile(order, Size.of(widths + 1.0), int(widths.max()))
