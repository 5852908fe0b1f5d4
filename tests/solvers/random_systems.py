"""Seeded systems of every kind, each made from its SVD, and an audit of `solve` against that.

python -m tests.solvers.random_systems 10000   # audits so many
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm

from solvers import solve

EPS = np.finfo(float).eps
SHAPES = {
    "small": lambda rng: rng.integers(1, 13, 2),
    "tall": lambda rng: (rng.integers(60, 300), rng.integers(2, 60)),
    "very tall": lambda rng: (rng.integers(2000, 6000), rng.integers(2, 90)),
    "wide": lambda rng: (rng.integers(2, 60), rng.integers(60, 1500)),
    "square": lambda rng: (rng.choice([rng.integers(2, 60), rng.integers(201, 300)]),) * 2,
}
CALLS = [
    *[{}] * 7,
    {"method": "direct"},
    {"method": "cg_ls", "G": "sketch"},
    {"method": "cg_ls", "G": "normal"},
    {"memory": 0, "maxiter": 1500},  # Which leaves auto only its iterations.
]


def orthonormal(rng, rows, columns, coherence):
    """From evenly spread, through a few heavy rows, to a few entries in each column."""
    if coherence == "sparse":
        Q = np.eye(rows, columns)[rng.permutation(rows)]
        for _ in range(3):
            i, j = rng.permutation(rows)[: rows // 2 * 2].reshape(2, -1)
            angle = rng.uniform(0, 7, (i.size, 1))
            cos, sin = np.cos(angle), np.sin(angle)
            Q[i], Q[j] = cos * Q[i] + sin * Q[j], cos * Q[j] - sin * Q[i]
        return Q
    M = rng.standard_normal((rows, columns))
    if coherence == "heavy":
        M[rng.choice(rows, (columns + 1) // 2, replace=False)] *= 1e4
    return np.linalg.qr(M)[0]


@dataclass
class System:
    """A = diag(rows) U diag(values) Vᴴ diag(columns)."""

    A: np.ndarray
    terms: np.ndarray
    """The sums of the absolute values of the products that make up its entries."""
    b: np.ndarray
    x0: np.ndarray
    x_star: np.ndarray
    rank: int
    condition: float
    consistent: bool
    sparse: bool
    description: str


def draw(seed):
    rng = np.random.default_rng([seed, 12])
    shape = rng.choice([*SHAPES, "square"])
    m, n = map(int, SHAPES[shape](rng))
    full = min(m, n)
    rank = rng.choice([full, full, max(full - 1, 1), rng.integers(1, full + 1)])
    digits = rng.choice([0, 1, 2, 4, 6, 8, 10, 12]) * rng.uniform(0.8, 1)
    values = 10 ** (-digits * rng.choice([np.linspace(0, 1, rank), np.arange(rank) > rank - 2]))
    coherence = rng.choice(["even", "heavy", "sparse"])
    U, V = (orthonormal(rng, size, rank, coherence) for size in (m, n))
    spreads = rng.choice([0, 0, 0, 1, 3, 6], 2)
    rows, columns = (10 ** rng.uniform(-s, s, k) for s, k in zip(spreads, (m, n), strict=True))
    kind = rng.choice(["general", "semidefinite", "indefinite"]) if m == n else "general"
    if kind != "general":
        signs = rng.choice([-1, 1], rank) if kind == "indefinite" else 1
        U, rows = V * signs, columns
    if is_complex := rng.random() < 0.1 and m * n < 20_000:
        phases = np.exp(1j * rng.uniform(0, 7, (m + n, 1)))
        U, V = U * phases[:m], V * phases[: n if kind != "general" else None][-n:]
    left, right = rows[:, None] * U, columns[:, None] * V
    A = (left * values) @ right.conj().T

    noise = rng.choice([0, 0, 0, 1e-7, 1e-2, 10])
    b = A @ (rng.standard_normal(n) / rng.choice([columns, np.ones(n)]))
    b = b + noise * norm(b) / np.sqrt(m) * rng.standard_normal(m)
    x0 = rng.standard_normal(n) / columns * (rng.random() < 0.25)
    # Both factors have full rank, so A† is the product of their pseudo-inverses.
    middle = pseudo_solve(left, b - A @ x0, rows, U) / values
    x_star = x0 + pseudo_solve(right.conj().T, middle, columns, V)
    sparse = bool(rng.random() < 0.4)
    words = f"{m}×{n} rank {rank} 1e{digits:.0f} {coherence} {kind} scales {spreads} noise {noise}"
    words += " sparse" * sparse + " complex" * bool(is_complex)
    return System(
        A,
        (abs(left) * values) @ abs(right).T,
        b,
        x0,
        x_star,
        rank,
        10**digits,
        not noise or rank == m,
        sparse,
        words,
    )


def pseudo_solve(M, vector, scale, Q):
    """M† vector, at full rank. A square M is Q or Qᴴ but for its `scale`, which is divided out."""
    if M.shape[0] != M.shape[1]:
        order = np.argsort(-scale)  # Long rows first keeps the short ones accurate.
        if M.shape[0] > M.shape[1]:
            return scipy.linalg.lstsq(M[order], vector[order], 0, lapack_driver="gelsy")[0]
        return (np.linalg.pinv(M[:, order].T, rcond=0).T @ vector)[np.argsort(order)]
    is_left = np.array_equal(M, scale[:, None] * Q)
    return Q.conj().T @ (vector / scale) if is_left else Q @ vector / scale


def condition(A, rank):
    values = np.linalg.svd(A, compute_uv=False)
    return values[0] / max(values[rank - 1], 1e-300), values[0]


def audit(seed):
    """What `solve` does on one system: "right", a fault, or a reason why x cannot be judged."""
    system, call = draw(seed), CALLS[seed % len(CALLS)]
    A, b, x0, x_star, (m, n) = system.A, system.b, system.x0, system.x_star, system.A.shape
    result = solve(sp.csr_array(A) if system.sparse else A, b, x0=x0, seed=seed, **call)
    words = f"seed {seed}: {system.description} {call} → {result}"
    x, residual, least = result.x, norm(A @ result.x - b), norm(A @ x_star - b)

    # The only solution does not depend on the scale of the columns, nor the nearest on the rows'.
    scale = norm(A, axis=0) if system.rank == n else np.ones(n)
    scaled = A / scale
    kappa, size = condition(scaled, system.rank)
    floor = EPS * norm(system.terms @ np.maximum(abs(x_star), abs(x0)) + abs(b))
    own_floor = EPS * norm(abs(A) @ abs(x) + abs(b))
    if abs(result.residual - residual) > 100 * own_floor:
        return "false status", words
    if not result.solved:
        # A sketch of Aᵀ gives x to ε·κ, but not a residual that small.
        limit = 0 if "memory" in call else 1e8 if m < n and call.get("G") == "sketch" else 1e13
        return ("no answer" if kappa < limit else "gave up"), words
    if result.converged and residual > 1e-10 * norm(b) + own_floor:
        return "false status", words
    if kappa > 1e13:  # The scales have made it numerically of lower rank.
        return "beyond float64", words

    kappa = max(kappa, system.condition)  # Where scaling hides that, rounding A does not.
    slack = 100 * np.sqrt(max(m, n))
    gap = norm(A @ (x - x_star))
    allowed = slack * (floor + EPS * kappa * least)
    if result.condition is None:  # Without factors, a least residual is known to a cosine of 1e-13.
        allowed += (1e-13 * kappa * least + 1e-10 * norm(b)) * np.sqrt(n)
    if result.status == "least_squares" and (system.consistent or gap > allowed):
        return "false status", f"{words}: gap {gap:.1e}, allowed {allowed:.1e}"
    if result.status == "precision_floor" and residual > slack * floor:
        return "false status", words

    allowed += 2e-10 * norm(b) * result.converged
    length = norm(scale * x_star) + norm(scale * x0)
    error = norm(scale * (x - x_star))
    if error > kappa * (allowed / size + slack * EPS * length):
        return "wrong answer", f"{words}: error {error / length:.1e}, κ {kappa:.1e}"
    if result.error_estimate is not None and kappa < 1e12:
        # The oracle has rounding errors of its own, and A is its product only to rounding.
        error = norm(x - x_star) / (norm(x) + norm(x0))
        if error > 100 * result.error_estimate + slack * EPS * condition(A, system.rank)[0]:
            return "false estimate", f"{words}: error {error:.1e}"
    return "right", words


FAULTS = "false status", "wrong answer", "false estimate", "no answer"


def print_audit(audit, faults):
    """Audit the range of seeds on the command line. Print each fault, and then the counts."""
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        outcome, words = audit(seed)
        counts[outcome] += 1
        if outcome in faults:
            print(outcome, words, flush=True)
    print(dict(counts))


if __name__ == "__main__":
    print_audit(audit, FAULTS)
