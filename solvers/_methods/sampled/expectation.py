"""The exact expected loss E[f_i] of the paper's sampling rules."""

import numpy as np
from numpy.typing import ArrayLike

from solvers._rules import Capped, Greedy, MaxDistance, Uniform
from solvers._types import Floats


def greedy_weights(q: int, tau: int) -> Floats:
    """The chance that Greedy(tau) picks each of q losses, sorted in ascending order."""
    if not 1 <= tau <= q:
        raise ValueError(f"tau={tau} must lie between 1 and the number of sketches, {q}")
    # w_j = C(j−1, τ−1) / C(q, τ), so w_q = τ/q and w_{j−1} / w_j = (j−τ) / (j−1).
    # Going down from the largest weight, the product can only underflow, harmlessly.
    j = np.arange(q, tau, -1)
    weights = np.zeros(q)
    with np.errstate(under="ignore"):
        weights[tau - 1 :] = np.cumprod(np.append(tau / q, (j - tau) / (j - 1)))[::-1]
    return weights


def expected_loss(rule: object, losses: ArrayLike) -> float:
    """E[f_i] when `rule` picks i, given the losses f_1..f_q of all sketches, in any order.

    Exact for Uniform, Greedy, MaxDistance and Capped; NaN for any other rule.
    """
    f = np.asarray(losses, dtype=np.float64)
    if f.ndim != 1 or f.size == 0:
        raise ValueError(f"losses has shape {f.shape}: pass one loss for each sketch")
    if isinstance(rule, Uniform):
        return _greedy_mean(f, 1)
    if isinstance(rule, Greedy):
        return _greedy_mean(f, rule.tau)
    if isinstance(rule, MaxDistance):
        return _greedy_mean(f, f.size)
    if isinstance(rule, Capped):
        return _capped_mean(f, rule)
    return float("nan")


def _greedy_mean(f: Floats, tau: int) -> float:
    weights = greedy_weights(f.size, tau)
    largest = float(f.max())
    if tau == f.size or not np.isfinite(largest):
        return largest
    return float(weights @ (f if tau == 1 else np.sort(f)))


def _capped_mean(f: Floats, rule: Capped) -> float:
    first = _greedy_mean(f, rule.tau1)
    second = _greedy_mean(f, f.size if rule.tau2 is None else rule.tau2)
    largest = float(f.max())
    if largest == 0 or not np.isfinite(largest):
        return largest
    # A mean of nearly equal losses can round to above the largest, which would empty W.
    threshold = min(rule.theta * first + (1 - rule.theta) * second, largest)
    # With p_i ∝ f_i the mean is Σf² / Σf; scaling first keeps the squares in range.
    kept = f[f >= threshold] / largest
    return largest * float(kept @ kept / kept.sum())
