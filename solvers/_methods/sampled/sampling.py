"""Builds the compiled sampler that carries out each sampling rule."""

import math
from typing import Any

import numpy as np
from numba.extending import is_jitted

from solvers import _rules as rules
from solvers._kernels import draws, passes, picks, samplers, screen
from solvers._kernels.gram import ByNarrowColumns, Gram
from solvers._kernels.lanes import lane_zeros
from solvers._methods.sampled.custom import UserFunction
from solvers._methods.sampled.expectation import greedy_weights
from solvers._methods.sampled.sketched import Sketched
from solvers._types import Floats, Indices

_MOST_ADAPTIVE_TAU = 1024
_COMPARISON_COST, _PYTHON_CALL_COST = 20, 25_000
"""Costs in multiply-adds of a dense row. Half of a sort's comparisons are mispredicted branches."""


def candidates(rule: rules.Rule, count: int) -> int:
    """How many losses a step of the rule looks at."""
    match rule:
        case rules.Greedy() | rules.Quantile() | rules.Custom():
            return int(rule.tau or count)
        case rules.MaxDistance() | rules.Capped() | rules.BaiWu():
            return count
        case rules.AdaptiveGreedy():
            return min(4, count)  # The initial τ, which then adapts.
    return 1


def looks_at_all(rule: rules.Rule, count: int) -> bool:
    return candidates(rule, count) == count and not isinstance(rule, rules.AdaptiveGreedy)


def is_plain_scan(rule: rules.Rule, count: int) -> bool:
    """Whether the rule is max-distance, or capped between the mean loss and the largest."""
    if isinstance(rule, rules.Capped):
        return (rule.tau1, rule.tau2 or count) == (1, count)
    return isinstance(rule, rules.MaxDistance | rules.Greedy) and looks_at_all(rule, count)


def picking_cost(rule: rules.Rule, count: int) -> float:
    """The cost of choosing among known losses, for rules that need more than a scan, or else 0."""
    tau = candidates(rule, count)
    match rule:
        case rules.Quantile():
            return _COMPARISON_COST * 4 * tau
        case rules.Capped() if not is_plain_scan(rule, count):
            return _COMPARISON_COST * tau * math.log2(tau + 1)
        case rules.Custom():
            return _COMPARISON_COST * tau + _PYTHON_CALL_COST * (not is_jitted(rule.choose))
    return 0.0


def cumulative_shares(rule: rules.Rule, sketched: Sketched) -> Floats:
    """The distribution function of a rule that draws by fixed weights. Empty for other rules."""
    if not isinstance(rule, rules.RowNorm | rules.Weighted):
        return np.empty(0)
    weights = sketched.sizes() if isinstance(rule, rules.RowNorm) else np.array(rule.weights, float)
    shares = np.empty(weights.size)
    passes.cumulative_shares(weights, shares)
    return shares


class SamplerBuilder:
    def __init__(
        self,
        sketched: Sketched,
        weights: Floats,
        kept: Floats | None,
        overhead: float,
        stream: Indices,
    ) -> None:
        """`kept` is the padded kept residual, if its entries are what `measure` gives."""
        self._sketched, self._weights, self._kept = sketched, weights, kept
        self._overhead, self._stream = overhead, stream
        self._count = sketched.count
        self.user: UserFunction | None = None
        self.loss_unit = np.ones(1)

    def build(self, rule: rules.Rule, cumulative: Floats) -> samplers.Sampler:
        """The sampler of a rule. `cumulative` is what `cumulative_shares` gives for it."""
        count, tau = self._count, candidates(rule, self._count)
        stack = np.empty(128, np.int64)
        match rule:
            case rules.Capped() if is_plain_scan(rule, count):
                return self._scan(capped=True, theta=float(rule.theta))
            case rules.BaiWu():
                return self._scan(capped=True, theta=1.0 - rule.theta, by_size=True)
            case rules.Capped():
                ranks = rule.theta * greedy_weights(count, rule.tau1)
                ranks += (1 - rule.theta) * greedy_weights(count, rule.tau2 or count)
                return self._inspect(tau, picks.ByThreshold(ranks, np.empty(tau), stack))
            case rules.Quantile():
                trusted = max(int(rule.quantile * tau), 1)
                return self._inspect(tau, picks.ByRank(trusted, np.empty(tau), stack))
            case rules.Custom():
                user = self.user = UserFunction(rule.choose, tau)
                return self._inspect(tau, picks.ByUser(user.address, user.message, self.loss_unit))
            case rules.AdaptiveGreedy() if count > 1:
                most = min(count, _MOST_ADAPTIVE_TAU)
                queue = self._draws(draws.INDEPENDENT, tau, most)
                return self._best(queue, most)
            case rules.Cyclic():
                return self._best(self._draws(draws.CYCLIC))
            case rules.Shuffled():
                return self._best(self._draws(draws.SHUFFLED))
            case rules.RowNorm() | rules.Weighted():
                return self._best(self.weighted_draws(cumulative))
        if tau == count:
            return self._scan(capped=False, theta=0.0)
        return self._best(self._draws(draws.INDEPENDENT, tau, tau))

    def screen(self, rule: rules.Rule, gram: Gram, *, has_momentum: bool) -> screen.Screen:
        """Build the single-precision sampler for a rule for which `is_plain_scan` holds."""
        count, chunks = self._count, gram.slots.width // screen.CHUNK
        residual, velocity, weights = (
            lane_zeros(size, np.float32, screen.CHUNK)
            for size in (count, count * has_momentum, count)
        )
        weights[:count] = self._weights
        source = gram.source
        sums_in_float32 = isinstance(source, ByNarrowColumns) and source.columns.dtype == np.float32
        return screen.Screen(
            capped=isinstance(rule, rules.Capped),
            theta=float(rule.theta) if isinstance(rule, rules.Capped) else 0.0,
            gram=gram,
            roundings=4.0 + (self._sketched.probes.shape[1] + 2) * sums_in_float32,
            residual=residual,
            velocity=velocity,
            weights=weights,
            peaks=lane_zeros(chunks, np.float32, screen.LANES),
            chunks=np.zeros(chunks, np.int64),
            exact=np.zeros(count),
            exact_peaks=np.zeros(chunks),
            state=np.zeros(screen.PRODUCTS + 1),
            stream=self._stream,
        )

    def _draws(self, scheme: int, tau: int = 1, most: int = 1) -> draws.Draws:
        """Build a queue for at most `most` candidates a step. With `most` = 0 it is empty."""
        length = max(256, 4 * most) + draws.LOOKAHEAD if most else 0
        cursor = np.zeros(5, np.int64)
        cursor[draws.TAU] = tau
        kind: Any = np.uint32 if self._count < 2**32 else np.uint64
        order, queue = np.arange(self._count, dtype=kind), np.zeros(length, kind)
        return draws.Draws(
            scheme, queue, np.zeros(length), cursor, order, np.empty(0), self._stream
        )

    def _best(self, queue: draws.Draws, most: int = 0) -> samplers.Best:
        state = np.array([queue.cursor[draws.TAU], 0.0, 0.0, 0.0])
        return samplers.Best(queue, samplers.Steering(self._overhead, most, state))

    def weighted_draws(self, cumulative: Floats) -> draws.Draws:
        return self._draws(draws.WEIGHTED)._replace(cumulative=cumulative)

    def _survey(self) -> samplers.Survey:
        weights = lane_zeros(self._count)
        weights[: self._count] = self._weights
        values = lane_zeros(self._count) if self._kept is None else self._kept
        return samplers.Survey(values, weights, self._kept is not None)

    def _scan(self, *, capped: bool, theta: float, by_size: bool = False) -> samplers.Scan:
        peaks = lane_zeros(-(-self._count // samplers.CHUNK))
        chunks, masses = np.zeros(peaks.size, np.int64), np.empty(peaks.size)
        shares, total = lane_zeros(self._count * by_size), 1.0
        if by_size:
            sizes = self._sketched.sizes()
            total = float(sizes.sum()) or 1.0
            shares[: self._count] = sizes / total
        return samplers.Scan(
            self._survey(), capped, theta, shares, total, peaks, chunks, masses, self._stream
        )

    def _inspect(self, tau: int, pick: picks.Pick) -> samplers.Inspect:
        queue = self._draws(draws.INDEPENDENT, tau, tau if tau < self._count else 0)
        return samplers.Inspect(queue, self._survey(), np.empty(tau), pick)
