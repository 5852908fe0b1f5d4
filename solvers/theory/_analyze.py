"""Check a setting against what the theorems cover, and compute its constants."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from solvers._checks import check_non_negative, check_number
from solvers._methods.catalogue.combination import OWN_G, Combination
from solvers._methods.catalogue.support import check_support, find_method
from solvers._methods.sampled.recipes import Sketches
from solvers._momentum import Conjugate
from solvers._problem.matrix import to_dense, two_dimensional
from solvers._rules import Capped, Greedy, MaxDistance, Rule, Uniform, check_fits
from solvers._types import Array2D
from solvers.theory._analysis import Analysis, CoveredRule
from solvers.theory._framework import framework
from solvers.theory._spectrum import decompose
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
    rule: Rule | None = None,
    G: Any = None,
    omega: float = 1.0,
    gamma: float | Literal["conjugate"] | Conjugate = 0.0,
    block_size: int | None = None,
    blocks: Sequence[ArrayLike] | None = None,
    seed: int | None = None,
) -> Analysis:
    """The convergence theory of `solve` with these arguments, on a consistent system.

    Args:
        A: A real matrix, dense or sparse, of at most 200,000 rows, 2,000 columns and
            10 million entries, zeros included.
        method: "kaczmarz", "cd", "cd_ls", "spectral", "steepest", "block_kaczmarz", "block_cd",
            "gaussian" or a `Sketches`. These are the methods of the paper's framework.
        rule: `Uniform`, `Greedy`, `MaxDistance` or `Capped`. None means `Uniform()`.
        G: A positive definite matrix, its diagonal or its name, as for `solve`.
        omega: The relaxation, 0 < ω < 2.
        gamma: The momentum γ ≥ 0, as a fixed number, or conjugate momentum. That has the
            guarantees of γ = 0, but for `mean_rate`.
        block_size: The number of rows in a block of a seeded partition.
        blocks: Your own sets of row indices, in place of the seeded partition.
        seed: The seed that you give to `solve`. Random sketches need one, and the analysis is of
            the sketches that `solve` draws with it.

    Returns:
        An `Analysis`, with the constants of the theorems and methods for rates and bounds.

    Raises:
        ValueError: A is too large, or the theorems do not cover the setting.

    Reference: Morshed, Ahmad and Noor-E-Alam, arXiv:2012.13087, corrected as the manual says.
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
    is_conjugate = isinstance(gamma, Conjugate) or (isinstance(gamma, str) and gamma == "conjugate")
    if isinstance(gamma, str) and not is_conjugate:
        raise ValueError(
            f"the theory does not cover gamma={gamma!r}: pass a fixed number, or 'conjugate'"
        )
    if is_conjugate:
        check_support(
            Combination(find_method(method), gamma=Conjugate(), G=None if G is None else OWN_G)
        )
    # A search never raises the error, so every step still gains what it does without momentum.
    gamma = 0.0 if is_conjugate else check_non_negative("gamma", gamma)
    omega = check_number("omega", omega, "between 0 and 2, both excluded", lambda w: 0 < w < 2)
    A = two_dimensional("A", A)
    _check_matrix(A)
    partitioned = method in ("block_kaczmarz", "block_cd") and blocks is None
    if seed is None and (partitioned or method == "gaussian"):
        raise ValueError(
            f"seed is None, but method {method!r} draws its sketches at random and the bounds "
            "depend on them: pass the seed that you give to solve"
        )

    frame = framework(A, method=method, G=G, block_size=block_size, blocks=blocks, seed=seed)
    q = len(frame.factors)
    check_fits(rule, q)
    tau, kappa = _sample_size(rule, q)
    projects = np.array_equal(frame.G, frame.B)
    seminorm = projects and method == "cd_ls"
    spectrum = decompose(to_dense(A), frame.factors, frame.G, projects=projects, seminorm=seminorm)

    mu1, mu2 = float(spectrum.smallest.min()), float(spectrum.largest.max())
    # The paper divides by a count that falls as losses vanish; only q holds at every iterate.
    lambda1 = float(spectrum.eigenvalues[-1]) / q
    theorems = Theorems(mu1, mu2, lambda1, kappa, omega, gamma)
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
        _linear=projects and tau == 1 and not is_conjugate,
        _error_is_loss=method == "steepest" and G is None,
    )


def _check_matrix(A: Array2D) -> None:
    m, n = A.shape
    if m > MAX_ROWS or n > MAX_COLUMNS or m * n > MAX_ENTRIES:
        raise ValueError(
            f"A is {m:,} × {n:,}, too large for the dense decompositions that the theory needs: "
            f"the limits are {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries"
        )
    if A.dtype.kind == "c":
        raise ValueError("A is complex: the theory covers real matrices only")


def _sample_size(rule: CoveredRule, q: int) -> tuple[int | None, float]:
    """The rule's τ (None if capped) and its κ, as `Theorems` defines it."""
    if isinstance(rule, Capped):
        # E_τ ≥ (τ/q) max f_i, so the threshold, and f with it, is at least κ max f_i.
        return None, (rule.theta * rule.tau1 + (1 - rule.theta) * (rule.tau2 or q)) / q
    # No choice within a sample beats the sample's largest loss, so κ = 1.
    if isinstance(rule, Greedy):
        return rule.tau, 1.0
    return (q if isinstance(rule, MaxDistance) else 1), 1.0
