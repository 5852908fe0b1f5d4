"""Work, against counts made by hand; and the Euclidean error."""

import numpy as np
import pytest
import scipy.sparse as sp

from solvers import AdaptiveGreedy, Capped, Greedy, MaxDistance, Uniform, solve
from solvers._run import limits
from solvers.registry import METHODS

M, N = 200, 30
RNG = np.random.default_rng(0)
A = RNG.standard_normal((M, N))
X = RNG.standard_normal(N)
DEFINITE = A.T @ A


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("matrix", "options", "step"),
    [
        (A, {"method": "kaczmarz", "rule": Uniform()}, 2 * N),
        (A, {"method": "kaczmarz", "rule": Greedy(5), "gamma": 0.1}, 5 * N + 2 * N),
        (DEFINITE, {"method": "cd", "rule": Greedy(5)}, 5 + 1 + N),
        (DEFINITE, {"method": "cd", "rule": MaxDistance(), "gamma": 0.1}, N + 2 * (1 + N)),
        (DEFINITE, {"method": "cg"}, N * N + 5 * N),
        (A, {"method": "cg_ls"}, 2 * M * N + 2.5 * (M + N)),
    ],
)
def test_one_more_step_adds_its_multiply_adds(matrix, options, step):
    works = [solve(matrix, matrix @ X, rtol=0, maxiter=k, seed=0, **options).work for k in (3, 4)]
    assert works[1] - works[0] == pytest.approx(step)


def test_a_gram_row_is_paid_for_once():
    rule, b = MaxDistance(), A @ X
    result = solve(A, b, method="kaczmarz", rule=rule, rtol=0, maxiter=60)
    x, rows = np.zeros(N), set()
    for _ in range(60):
        rows.add(i := np.argmax((A @ x - b) ** 2 / (A * A).sum(axis=1)))
        x -= (A[i] @ x - b[i]) / (A[i] @ A[i]) * A[i]
    passes = (result.work - 60 * (2 * M + N)) / A.size
    assert len(rows) < 55 and passes == len(rows) + 2  # With the set-up, and the last residual.


@pytest.mark.parametrize("rule", [AdaptiveGreedy(), Capped(), Greedy(3)])
def test_work_follows_no_clock(rule, monkeypatch):
    options = {"method": "kaczmarz", "rule": rule, "seed": 0, "trace": True}
    first = solve(A, A @ X, **options)
    monkeypatch.setattr(limits, "_FIRST_BATCH_COST", 1)
    second = solve(A, A @ X, **options)
    np.testing.assert_array_equal(first.trace.work, second.trace.work)
    assert first.work == second.work == first.trace.work[-1]


@pytest.mark.first_case
@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_work_and_a_euclidean_error(method):
    result = solve(DEFINITE, DEFINITE @ X, method=method, x_star=X, trace=True, maxiter=3, seed=0)
    trace = result.trace
    assert trace.work[-1] == result.work > DEFINITE.size and (np.diff(trace.work) > 0).all()
    assert (np.diff(trace.time) >= 0).all() and trace.time[-1] == result.solve_time
    error = np.linalg.norm(result.x - X) / np.linalg.norm(X)
    assert trace.euclidean_error[[0, -1]] == pytest.approx([1, error], rel=1e-9, abs=0)


def test_a_factorisation_is_part_of_the_work():
    dense = np.eye(300) + np.ones((300, 300))
    assert solve(dense, np.ones(300), method="direct").work == pytest.approx(300**3 / 6, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0, 0.3])
@pytest.mark.parametrize("rule", [MaxDistance(), Capped(), Greedy(100)])
def test_cached_gram_rows_change_no_iterate(rule, gamma):
    """Small signed integers take the byte columns; a hair more, and they are floats."""
    rng = np.random.default_rng(1)
    whole = rng.integers(-2, 3, (330, 60)) * (rng.random((330, 60)) < 0.25)
    b, options = whole @ rng.standard_normal(60), {"method": "kaczmarz", "rule": rule}
    options |= {"gamma": gamma, "rtol": 0, "maxiter": 150, "seed": 0}
    forms = [(sp.csr_array(whole), 2**30), (whole, 2**30), (whole * (1 + 2**-50), 0)]
    xs = [solve(matrix, b, memory=memory, **options).x for matrix, memory in forms]
    np.testing.assert_allclose(xs[:2], [xs[2]] * 2, atol=1e-10)
