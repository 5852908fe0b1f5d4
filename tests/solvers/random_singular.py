"""An audit of every method and G on singular and nearly singular systems, by a dense SVD.

No x gets credit for its size: the rounding that is allowed is that of the SVD's own solution.

python -m tests.solvers.random_singular 20000   # audits so many
"""

import warnings

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

from solvers import solve
from solvers.registry import METHODS, PRECONDITIONERS
from tests.solvers import random_systems

EPS = np.finfo(float).eps
FAULTS = "false status", "grown", "no answer", "worse than lstsq", "diverged"
SQUARE = "cg", "minres", "bicgstab"


def weights_of_a_graph(rng):
    if rng.random() < 0.5:
        line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(q := rng.integers(3, 12), q))
        W = sp.kronsum(line, line).toarray()
    else:
        n = rng.integers(8, 100)
        W = np.triu(rng.random((n, n)) < 2 / n, 1) + np.eye(n, k=1) * rng.choice([1, 1, 0.1])
        W = W + W.T
    if rng.random() < 0.3:
        scatter = np.triu(10 ** rng.uniform(-2, 2, W.shape))
        W = W * (scatter + scatter.T)
    return np.kron(np.eye(rng.choice([1, 1, 2])), W)


def laplacian(rng, kind):
    W = weights_of_a_graph(rng)
    degrees = W.sum(axis=1)
    L = np.diag(degrees) - W
    if kind == "normalised":
        L = L / np.sqrt(np.outer(degrees, degrees))
    L = L / degrees[:, None] if kind == "random walk" else L
    return L + rng.choice([0, 0, 0, 1e-6, 1e-9, 1e-12]) * np.diag(np.diag(L))


def saddle_point(rng, _):
    n, p = rng.integers(10, 50), rng.integers(3, 9)
    K, B = rng.standard_normal((n, n)), rng.standard_normal((p, n))
    B[-1] = B[0] + B[1] + rng.choice([0, 0, 1e-3, 1e-5]) * rng.standard_normal(n)
    return np.block([[K @ K.T / n + np.eye(n), B.T], [B, np.zeros((p, p))]])


def low_rank(rng, _):
    n = rng.integers(6, 60)
    Q = np.linalg.qr(rng.standard_normal((n, rng.integers(n // 2, n))))[0]
    signs = rng.choice([rng.choice([-1, 1]), 1], Q.shape[1])
    A = (Q * np.geomspace(1, 10 ** -rng.uniform(0, 3), Q.shape[1]) * signs) @ Q.T
    return (A + A.T) / 2


def smooth_basis(rng, kind):
    m, n = rng.choice([30, 60, 200, 500]), rng.integers(8, 70)
    t, centres = np.sort(rng.random(m))[:, None], np.linspace(0, 1, n)
    if rng.random() < 0.3:
        t = np.where(t < 0.5, t / 3, 1 - (1 - t) / 3)  # A gap in the data.
    A = {
        "bumps": lambda: np.exp(-(((t - centres) * n / rng.uniform(1, 8)) ** 2)),
        "powers": lambda: (t * rng.choice([1, 3])) ** np.arange(min(n, 40)),
        "decays": lambda: np.exp(-t * np.geomspace(0.1, 100, n)),
        "rational": lambda: 1 / (t + np.geomspace(0.01, 10, n)),
    }[kind]()
    return A * 10 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, (m, 1)))


FAMILIES = {
    **dict.fromkeys(["plain", "normalised", "random walk"], laplacian),
    "saddle point": saddle_point,
    "low rank": low_rank,
    **dict.fromkeys(["bumps", "powers", "decays", "rational"], smooth_basis),
}


def draw(seed):
    """A dense A, b, whether b was made as Ax, and a description."""
    rng = np.random.default_rng([seed, 34])
    kind = str(rng.choice(list(FAMILIES), p=np.array([3, 3, 3, 2, 2, 1, 1, 1, 1]) / 17))
    A = FAMILIES[kind](rng, kind)
    b, noise = A @ rng.standard_normal(A.shape[1]), rng.choice([0, 0, 1e-9, 1e-7, 1e-4, 1e-2, 1])
    b = b + noise * norm(b) / np.sqrt(b.size) * rng.standard_normal(b.size)
    if rng.random() < 0.05:  # All of b is as far outside the range as can be.
        b, noise = np.linalg.svd(A)[0][:, -1], np.inf
    return A, b, not noise, f"{kind} {A.shape} noise {noise}"


def solved_somehow(A, b, seed):
    """The result of a random method, G and kind of matrix that go together, and those options."""
    rng, is_square = np.random.default_rng([seed, 35]), len(A) == len(A.T)
    while True:
        named = rng.choice(SQUARE if is_square and rng.random() < 0.7 else list(METHODS))
        method = "auto" if rng.random() < (0.2 if is_square else 0.7) else str(named)
        for G in [None] if rng.random() < 0.4 else rng.permutation(list(PRECONDITIONERS)).tolist():
            form = [np.array, sp.csr_array, sp.csr_array, aslinearoperator][rng.integers(4)]
            is_default = method == "auto" and rng.random() < 0.8
            options = {"method": method, "G": None if is_default else G}
            options["rtol"] = rng.choice([1e-10, 1e-10, 1e-15])
            try:
                result = solve(
                    form(A), b, seed=seed, maxiter=None if is_default else 3000, **options
                )
            except ValueError:
                continue
            return result, {**options, "form": form.__name__, "is_default": is_default}


def judged(A, b, x):
    """The residual of x in extended precision, and its rounding error in float64."""
    residual = A.astype(np.longdouble) @ x - b
    return float(np.sqrt(residual @ residual)), EPS * norm(abs(A) @ abs(x) + abs(b))


def audit(seed):
    """What `solve` does on one draw: "right", "gave up" or a fault, and a description."""
    A, b, is_in_range, words = draw(seed)
    with warnings.catch_warnings(action="ignore"):
        result, options = solved_somehow(A, b, seed)
    attempts = [*map(tuple, result.attempts)]
    words = f"seed {seed}: {words} {options} → {result.status} {attempts}"
    target, status = options["rtol"] * norm(b), result.status
    lengths = norm(A, axis=0) + 1e-300
    # Directions between the two cutoffs may count as null or not, with or without unit columns.
    coarse, fine, scaled = (
        np.linalg.lstsq(A / scale, b, cutoff)[0] / scale
        for scale, cutoff in ((1, 1e-11), (1, 1e-14), (lengths, 1e-14))
    )
    (ours, _), (least, _) = judged(A, b, result.x), judged(A, b, coarse)
    floor = max(judged(A, b, x)[1] for x in (coarse, fine, scaled))
    words += f": residual {ours:.2e}, least {least:.2e}, floor {floor:.1e}"
    if status == "inconsistent" and (is_in_range or least <= target):
        return "false status", words
    if status == "diverged" and options["method"] == "minres" and not options["G"]:
        return "diverged", words
    if not result.solved:
        return "no answer" if options["is_default"] else "gave up", words
    if options["is_default"]:
        theirs, rounding = judged(A, b, np.linalg.lstsq(A, b)[0])
        if ours > 1.05 * theirs + target + 100 * rounding:
            return "worse than lstsq", f"{words}, lstsq {theirs:.2e} ± {rounding:.1e}"
    allowed = {"converged": target, "precision_floor": 0}.get(status, 1.05 * least)
    if ours > allowed + 500 * floor:
        return "false status", words
    own_floor = judged(A, b, result.x)[1]
    is_grown = own_floor > 1e4 * floor and ours + own_floor > least
    return "grown" if is_grown and status != "converged" else "right", words


if __name__ == "__main__":
    random_systems.print_audit(audit, FAULTS)
