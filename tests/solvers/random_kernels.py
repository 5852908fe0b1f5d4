"""Random `Kernel` systems, beside scikit-learn's kernels and a dense Cholesky factorisation.

The rules: entries, products and predictions are the reference's, whatever the points; and a status
that calls x an answer is borne out by the residual with the reference's matrix.

    python -m tests.solvers.random_kernels COUNT [FIRST]
"""

import sys
import warnings
from collections import Counter

import numpy as np
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.linalg import cho_factor, cho_solve
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.metrics.pairwise import laplacian_kernel

from solvers import Kernel, solve

KINDS = [
    ({"kind": "rbf"}, RBF()),
    ({"kind": "laplace"}, lambda u, v: laplacian_kernel(u, v, gamma=1.0)),
    *(({"kind": "matern", "nu": nu}, Matern(nu=nu)) for nu in (0.5, 1.5, 2.5)),
    ({"kind": lambda u, v: 1 / (1 + ((u[:, None] - v) ** 2).sum(2))},) * 2,
]
WAYS = [
    {},
    {"memory": 400_000},
    {"memory": 400_000},
    {"method": "cg", "G": "rp_cholesky", "maxiter": 3000},
    {"method": "cd", "gamma": "conjugate", "maxiter": 5000},
    {"method": "block_cd", "block_size": 32, "gamma": "conjugate", "maxiter": 2000},
    {"method": "block_cd", "gamma": 0.3, "maxiter": 1000},
]


def draw(seed):
    """A kernel, its reference as a function of two sets of points, the points, and the shifts."""
    rng = np.random.default_rng(seed)
    n, features = rng.choice([33, 150, 263, 400]), rng.choice([1, 2, 5, 11])
    X = rng.standard_normal((n, features))
    if rng.random() < 0.3:
        X[: n // 3] = X[-(n // 3) :] + rng.choice([0, 1e-9]) * X[: n // 3]
    unit, origin = 10.0 ** rng.choice([0, 0, -100, 100]), rng.choice([0, 0, 1e8])
    X = unit * (X + origin)
    scale = unit * np.sqrt(features) * rng.choice([0.05, 0.7, 3])
    scale = scale * rng.uniform(0.5, 2, features) if rng.random() < 0.3 else scale
    shift = rng.choice([1, 1e-2, 1e-2, 1e-5, 1e-9, 1e-13, 0])
    shift = shift * np.exp(2 * rng.standard_normal(n)) if rng.random() < 0.3 else shift
    arguments, formula = KINDS[rng.integers(len(KINDS))]
    formula = formula["kind"] if isinstance(formula, dict) else formula
    if callable(arguments["kind"]):  # A function gets the points as they are, and must centre them.
        X = X - unit * origin

    def reference(u, v):
        return formula((u - X[0]) / scale, (v - X[0]) / scale)

    return Kernel(X, scale=scale, shift=shift, **arguments), reference, X, shift


def judge(seed):
    """The status of a solve. A false claim raises an AssertionError."""
    (K, reference, X, shift), rng = draw(seed), np.random.default_rng([seed, 1])
    dense, n = reference(X, X) + shift * np.eye(len(X)), len(X)
    assert_allclose(K[:], dense, rtol=1e-13, atol=1e-12)
    B = rng.standard_normal((n, rng.choice([1, 1, 3])))
    assert_allclose(K @ B, dense @ B, atol=1e-11 * n)
    new = (X[:9] + X[-9:]) / 2
    assert_allclose(K.predict(new, B), reference(new, X) @ B, atol=1e-11 * n)
    B, way = dense @ B if rng.random() < 0.4 else B, WAYS[rng.integers(len(WAYS))]
    with warnings.catch_warnings(action="ignore"):
        result = solve(K, B, rtol=1e-8, seed=seed, **way)
    values = np.linalg.eigvalsh(dense)
    for own, b in zip(result.columns or [result], B.T, strict=True):
        residual, rounding = norm(dense @ own.x - b), 1e-13 * values[-1] * norm(own.x)
        assert abs(own.residual - residual) <= 1e-6 * residual + rounding
        if own.status == "converged":
            assert residual <= 1e-8 * norm(b) + rounding
        if values[0] > 1e-7 * values[-1]:
            assert own.status == "converged" or (
                own.status == "maxiter" and "cd" in way.get("method", "")
            )
            exact = cho_solve(cho_factor(dense), b)
            assert not own.solved or norm(own.x - exact) <= 2e-8 * norm(b) / values[0]
        elif own.status == "inconsistent":
            assert values[0] < 1e-13 * values[-1]
    return result.status.value


if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], 0][:2])
    outcomes = Counter()
    for seed in range(first, first + count):
        try:
            outcomes[judge(seed)] += 1
        except Exception as error:
            outcomes["false"] += 1
            print(f"seed {seed}: {error!r:.250}")
    print(dict(outcomes))
