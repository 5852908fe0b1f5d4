"""Check a setting against what the theorems cover, and compute its constants."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from solvers import Sketches
from solvers._framework import framework
from solvers._rules import Capped, Greedy, MaxDistance, Uniform
from solvers.theory._analysis import Analysis, CoveredRule
from solvers.theory._spectrum import Array, decompose
from solvers.theory._theorems import Theorems

METHODS = (
    "kaczmarz",
    "cd",
    "cd_ls",
    "spectral",
    "steepest",
    "block_kaczmarz",
    "block_cd",
    "gaussian",
)
MAX_ROWS, MAX_COLUMNS, MAX_ENTRIES = 200_000, 2_000, 10_000_000


def analyze(
    A: Any,
    *,
    method: str | Sketches,
    rule: object = None,
    G: Any = None,
    omega: float = 1.0,
    gamma: float = 0.0,
    block_size: int | None = None,
    blocks: Sequence[ArrayLike] | None = None,
    seed: int | None = None,
) -> Analysis:
    """The convergence theory of `solve` with these arguments, on a consistent system.

    Args:
        A: A real matrix, dense or sparse, of at most 200,000 rows, 2,000 columns and
            10 million entries, zeros included.
        method: A method of the paper's framework, or `Sketches`.
        rule: `Uniform`, `Greedy`, `MaxDistance` or `Capped`. None means `Uniform()`.
        G, omega, gamma, block_size, blocks, seed: As for `solve`. Where the sketches are
            random, the analysis is of those that `solve` draws with the same seed.

    Raises:
        ValueError: A is too large, or the theorems do not cover the setting.

    Reference: Morshed, Ahmad and Noor-E-Alam, arXiv:2012.13087, corrected as in docs/theory.md.
    """
    if not isinstance(method, Sketches) and method not in METHODS:
        raise ValueError(
            f"the theory does not cover method={method!r}: "
            f"use Sketches(...) or one of {', '.join(METHODS)}"
        )
    rule = Uniform() if rule is None else rule
    if not isinstance(rule, CoveredRule):
        raise ValueError(
            f"the theory does not cover rule={rule!r}: "
            "use Uniform(), Greedy(tau), MaxDistance() or Capped(...)"
        )
    if not (isinstance(omega, Real) and 0 < omega < 2):
        raise ValueError(f"omega={omega!r} must be a number strictly between 0 and 2")
    if not (isinstance(gamma, Real) and 0 <= gamma < math.inf):
        raise ValueError(f"the theory does not cover gamma={gamma!r}: use a fixed number ≥ 0")

    dense = _small_dense(A)
    frame = framework(A, method=method, G=G, block_size=block_size, blocks=blocks, seed=seed)
    q = len(frame.factors)
    tau, kappa = _sample_size(rule, q)
    projects = np.array_equal(frame.G, frame.B)
    seminorm = projects and method == "cd_ls"
    spectrum = decompose(dense, frame.factors, frame.G, projects=projects, seminorm=seminorm)

    mu1, mu2 = float(spectrum.smallest.min()), float(spectrum.largest.max())
    # The paper divides by a count that falls as losses vanish; only q holds at every iterate.
    lambda1 = float(spectrum.eigenvalues[-1]) / q
    theorems = Theorems(mu1, mu2, lambda1, kappa, float(omega), float(gamma))
    return Analysis(
        rule=rule,
        q=q,
        mu1_plus=mu1,
        mu2=mu2,
        sigma=float(np.max(spectrum.largest / spectrum.smallest)),
        lambda1_plus=lambda1,
        lambda2=mu2 if tau is None else min(mu2, tau * float(spectrum.eigenvalues[0]) / q),
        max_gamma=theorems.max_gamma(),
        _spectrum=spectrum,
        _theorems=theorems,
        _linear=projects and tau == 1,
        _error_is_loss=method == "steepest" and G is None,
    )


def _small_dense(A: Any) -> Array:
    matrix = A if sparse.issparse(A) else np.asarray(A)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"A has shape {matrix.shape}: pass a matrix with rows and columns")
    m, n = matrix.shape
    if m > MAX_ROWS or n > MAX_COLUMNS or m * n > MAX_ENTRIES:
        raise ValueError(
            f"A is {m:,} × {n:,}, too large for the dense decompositions that the theory needs: "
            f"the limits are {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries"
        )
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"the theory covers real matrices only, but A has dtype {matrix.dtype}")
    matrix = matrix.astype(np.float64)
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _sample_size(rule: CoveredRule, q: int) -> tuple[int | None, float]:
    """The rule's τ (None if capped) and its κ, as `Theorems` defines it."""

    def checked(name: str, tau: int) -> int:
        if tau > q:
            raise ValueError(f"{name}={tau} must be at most the number of sketches, {q}")
        return tau

    if isinstance(rule, Capped):
        tau1, tau2 = checked("tau1", rule.tau1), checked("tau2", rule.tau2 or q)
        # E_τ ≥ (τ/q) max f_i, so the threshold, and f with it, is at least κ max f_i.
        return None, (rule.theta * tau1 + (1 - rule.theta) * tau2) / q
    # No choice within a sample beats the sample's largest loss, so κ = 1.
    if isinstance(rule, Greedy):
        return checked("tau", rule.tau), 1.0
    return (q if isinstance(rule, MaxDistance) else 1), 1.0
