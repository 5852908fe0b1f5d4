"""The factorisations that "auto" may use, and the cheapest of them that works."""

import math
from dataclasses import replace
from functools import cached_property

from solvers._methods.engine import COST_PER_SECOND
from solvers._methods.factors import options
from solvers._methods.factors.inverse import Direct
from solvers._methods.factors.normal import sample_suits
from solvers._methods.table import METHODS
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._run.stage import Stage

_SHARE_OF_TIME = 1 / 2
"""A factorisation cannot be stopped, so it must be predicted to leave this much of a time limit."""
_CHEAP_TRY = 1 / 4
"""Normal equations that cost less than this share of the alternative are simply tried."""
_ALL_DIGITS = 1.4
"""A sketch takes so much longer than predicted on a well-conditioned A, which has more to gain."""
_WORTH_SAMPLING = COST_PER_SECOND / 200
"""Below 5 ms, a failed try costs hardly more than the sample that would foresee it."""


class Factorisations:
    def __init__(self, A: Matrix, settings: Settings) -> None:
        self._A, self._settings = A, settings
        self.seconds = math.inf
        """The time limit of the present call."""

    @cached_property
    def _candidates(self) -> tuple[list[options.Option], list[options.Option]]:
        """Those that may break down, and those that suit any matrix."""
        A, settings, (m, n) = self._A, self._settings, self._A.shape
        if A.is_operator:
            return [], []
        if settings.G and m < n:  # They would find the solution that is nearest in another norm.
            return [], []
        cheap = options.lu_options(A, settings) if m == n else options.normal_options(A, settings)
        return cheap, [*options.sketch_options(A, settings), options.qr_option(A, settings)]

    @cached_property
    def _options(self) -> list[options.Option]:
        """A sample of a dense A foretells whether costly normal equations would work."""
        (cheap, stable), A = self._candidates, self._A
        if cheap and not A.sparse and A.shape[0] != A.shape[1]:
            cost, alternative = cheap[0].least_cost, min(option.least_cost for option in stable)
            if max(_CHEAP_TRY * alternative, _WORTH_SAMPLING) < cost < _ALL_DIGITS * alternative:
                if not sample_suits(A, self._settings.generator()):
                    return stable
                stable = [replace(option, only_after=cheap[0]) for option in stable]
        return [*cheap, *stable]

    def least_cost(self) -> float:
        """A bound from below, which costs nothing to find. ∞ if there is no factorisation."""
        cheap, stable = self._candidates
        return min((option.least_cost for option in cheap + stable), default=math.inf)

    def cheapest(self, worth: float, tried: list[options.Option]) -> options.Option | None:
        """One that has been built, for no more than it is `worth`."""
        worth = min(worth, _SHARE_OF_TIME * self.seconds * COST_PER_SECOND)
        left = [option for option in self._options if option not in tried]
        while True:
            option: options.Option | None = None
            bound = worth
            # The cheapest so far bounds what it is worth finding out about the others.
            for other in sorted(left, key=lambda other: other.at_least is not None):
                if other.only_after in left:
                    continue
                if (cost := other.cost(bound)) <= bound and cost < math.inf:
                    option, bound = other, cost
            if option is None:
                return None
            inverse = option.inverse
            if inverse and not (self._settings.G and inverse.rank < self._A.shape[1]):
                return option
            left.remove(option)

    def stage(self, option: options.Option) -> Stage:
        method = "direct" if isinstance(option.inverse, Direct) else "cg_ls"
        return Stage(self._A, METHODS[method], replace(self._settings, G=None), option.inverse)
