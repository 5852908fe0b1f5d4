"""An audit of conjugate momentum over condition numbers, ranks, methods, rules and noise.

python -m tests.solvers.random_conjugate 3000   # audits so many
"""

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

import solvers
from solvers import Conjugate, solve
from tests.solvers import random_systems
from tests.solvers.random_singular import judged

FAULTS = "blow-up", "false status", "not the nearest", "worse than plain", "short of the floor"
METHODS = "kaczmarz", "kaczmarz", "cd", "cd_ls", "block_kaczmarz", "block_cd", "rabk", "fdbk"
RULES = [
    None,
    solvers.Uniform(),
    solvers.Greedy(3),
    solvers.MaxDistance(),
    solvers.Capped(),
    solvers.Cyclic(),
    solvers.Shuffled(),
    solvers.RowNorm(),
]
STEPS = 20_000
DRIFT = 1e-3
"""Below this share of the first error, the rounding of a long move may raise the error again."""


def draw(seed, methods=METHODS, rules=RULES):
    """A dense A, b, the options of `solve`, and the condition number and noise that were drawn."""
    rng = np.random.default_rng([seed, 35])
    method, condition = str(rng.choice(methods)), 10 ** rng.choice([0.5, 1, 2, 4, 6, 8])
    m, n = rng.integers(12, 90, 2)
    rank = min(m, n) if rng.random() < 0.6 else rng.integers(3, min(m, n))
    is_definite = method in ("cd", "block_cd")
    values = np.geomspace(1, 1 / condition, rank)
    if rng.random() < 0.3:  # A few weak directions, which call for long moves.
        values = np.append(rng.uniform(0.5, 1, rank - 2), [1 / condition, condition**-0.5])
    V = np.linalg.qr(rng.standard_normal((n, rank)))[0]
    A = ((V if is_definite else np.linalg.qr(rng.standard_normal((m, rank)))[0]) * values) @ V.T
    if rng.random() < 0.3:
        scale = 10 ** rng.uniform(-1, 1, len(A))
        A = scale[:, None] * A * (scale if is_definite else 1)
    A = ((A + A.T) / 2 if is_definite else A) * 10 ** rng.uniform(-4, 4)
    b = A @ rng.standard_normal(n)
    noise = rng.choice([0, 0, 0, 1e-13, 1e-8, 1e-2]) * (rank < len(A))
    b += noise * norm(b) / np.sqrt(b.size) * rng.standard_normal(b.size)
    own = Conjugate(int(rng.choice([1, 5, 100])), int(rng.choice([1, 7, 60])))
    options = {
        "method": method,
        "rule": None if method in ("rabk", "fdbk") else rules[rng.integers(len(rules))],
        "gamma": own if rng.random() < 0.4 else "conjugate",
        "omega": rng.choice([1, 1, 0.5, 1.6]),
        "block_size": 4 if "block" in method or method == "rabk" else None,
        "x0": rng.choice([0, 1, 1000]) * np.ones(n),
        "rtol": rng.choice([1e-6, 1e-10, 1e-17]),
        "maxiter": STEPS,
        "seed": seed,
    }
    return A, b, options, condition, noise


def audit(seed, **choices):
    """The outcome of one draw: "right", "gave up" or a fault, and a description."""
    A, b, options, condition, noise = draw(seed, **choices)
    given, x0, method = sp.csr_array(A) if seed % 2 else A, options["x0"], options["method"]
    nearest = x0 + np.linalg.lstsq(A, b - A @ x0, 1e-13)[0]
    result = solve(given, b, **options, x_star=nearest, trace=True)
    (ours, _), (least, floor) = judged(A, b, result.x), judged(A, b, nearest)
    floor = max(floor, judged(A, b, x0)[1] * np.any(x0))
    shown = {name: value for name, value in options.items() if name != "x0"}
    words = f"seed {seed}: {A.shape} κ {condition:.0e} noise {noise} x0 {x0[0]} {shown} → "
    words += f"{result.status} {[one[2:] for one in result.attempts]}: residual {ours:.1e}, "
    words += f"least {least:.1e}, floor {floor:.1e}"
    target = options["rtol"] * norm(b)
    allowed = {"converged": target, "precision_floor": 0}.get(result.status, 1.05 * least)
    if result.solved and ours > allowed + 500 * floor:
        return "false status", words
    if result.status == "inconsistent" and (not noise or least <= target):
        return "false status", words
    if not noise:
        is_searched = result.trace.iteration <= result.attempts[0].iterations
        errors = np.maximum(result.trace.relative_error[is_searched], DRIFT)
        growth = (errors / np.minimum.accumulate(errors)).max()
        if result.status == "diverged" or growth > 3:
            return "blow-up", f"{words}, growth {growth:.1e}"
        if "cd" not in method and result.solved:
            off = result.x - x0 - np.linalg.lstsq(A, A @ (result.x - x0), 1e-13)[0]
            if norm(off) > 1e-4 * norm(nearest - x0):
                return "not the nearest", f"{words}, off by {norm(off):.1e}"
    if result.solved:
        return "right", words
    plain = solve(given, b, **{**options, "gamma": 0, "maxiter": STEPS // 4})  # Its share.
    words += f", plain {plain.status} {plain.residual:.1e}"
    if plain.solved:
        return "short of the floor", words
    return "worse than plain" if noise and ours > 3 * plain.residual else "gave up", words


if __name__ == "__main__":
    random_systems.print_audit(audit, FAULTS)
