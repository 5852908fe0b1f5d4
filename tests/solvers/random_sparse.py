"""Sparse systems with dense lines and null vectors, in too little memory for a dense copy.

`python -m tests.solvers.random_sparse 3000` judges so many draws by a dense SVD.
"""

import warnings

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from solvers import solve
from tests.solvers import random_systems


def _banded(rng, m, n):
    rows = np.repeat(np.arange(m), 3)
    columns = (rows * n // m + rng.integers(-4, 5, rows.size)) % n
    return sp.csr_array((rng.standard_normal(rows.size), (rows, columns)), (m, n)).toarray()


def _design(rng, n):
    groups = n // 5
    worker = np.repeat(np.arange(4 * groups), 3)
    moves = rng.random(worker.size) < rng.choice([0, 0.05, 0.3])
    firm = (worker // 4 + moves * rng.integers(1, 4, worker.size)) % groups
    return np.hstack(
        [np.eye(codes.max() + 1)[codes] for codes in (worker, firm, np.arange(worker.size) % 3)]
    )


def _walk(rng, n):
    rates = abs(_banded(rng, n, n)) + np.roll(np.eye(n), 1, 1) * (rng.random(n) < 0.99)
    rates = rates + rates.T if rng.random() < 0.4 else rates
    return np.diag(rates.sum(axis=1)) - rates + rng.choice([0, 1e-6, 1]) * np.eye(n)


def draw(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(300, 420)
    M = [
        lambda: _design(rng, n),
        lambda: _banded(rng, rng.integers(n + 1, 3 * n), n),
        lambda: _banded(rng, n, n) + 3 * np.eye(n)[rng.permutation(n) if seed % 8 == 2 else ...],
        lambda: _walk(rng, n),
    ][seed % 4]()
    is_square, count = M.shape[0] == M.shape[1], rng.integers(4)
    columns = rng.standard_normal((len(M), count)) * 10.0 ** rng.integers(-2, 4, count)
    if count and rng.random() < 0.4:  # The other columns span this one, or nearly so.
        columns[:, 0] = M @ rng.random(M.shape[1]) + rng.choice([0, 0, 1e-3, 1e-7]) * rng.random(
            len(M)
        )
    M = np.hstack([M, columns])
    count = count if is_square else rng.choice([0, 0, 1, 3])
    M = np.vstack([M, rng.random((count, M.shape[1])) * 10.0 ** rng.integers(-1, 2)])
    M = M.T if rng.random() < 0.25 else M
    M = M * np.exp(1j * rng.random(M.shape[1])) if rng.random() < 0.1 else M
    b = M @ rng.standard_normal(M.shape[1]) + rng.choice([0, 1]) * rng.standard_normal(len(M))
    options = {
        "method": rng.choice(["auto", "direct"]),
        "damp": rng.choice([0, 0, 0, 0, 1e-3, 1]),
        "x0": rng.choice([0, 1]) * rng.standard_normal(M.shape[1]),
        "memory": int(0.95 * M.nbytes),
    }
    return M, b, options


def audit(seed):
    M, b, options = draw(seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            result = solve(sp.csr_array(M), b, seed=0, maxiter=3000, **options)
    except ValueError as error:
        return "gave up", f"seed {seed}: {error}"
    words = f"seed {seed}: {result.attempts}"
    if not result.solved:
        return "gave up", words
    U, values, Vh = np.linalg.svd(M, full_matrices=False)
    is_kept, x0 = values > 1e-14 * values[0], options["x0"]
    gains = values * is_kept / (values**2 + options["damp"] ** 2 + ~is_kept)
    x = x0 + Vh.conj().T @ (gains * (U.conj().T @ (b - M @ x0)))
    condition = values[0] * gains.max()
    # A tolerance of 1e-10 on the residual leaves the condition number times that in x.
    is_near = norm(result.x - x) <= (1e-8 + 1e-9 * condition) * norm(x)
    fits = (
        condition > 1e11
        or options["damp"]
        or result.residual <= 1.01 * norm(M @ x - b) + 1e-9 * norm(b) + 1e-14 * values[0] * norm(x)
    )
    return "right" if is_near and fits else "false", words


if __name__ == "__main__":
    random_systems.print_audit(audit, {"false"})
