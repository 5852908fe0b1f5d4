"""Bounds, complex systems, several right-hand sides and corrupted equations."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import lstsq, norm
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from solvers import AdaptiveGreedy, Cyclic, Greedy, MaxDistance, Quantile, Uniform, solve
from tests.solvers import problems

stores = pytest.mark.parametrize("store", [np.array, sp.csr_array])


@pytest.mark.slow
@stores
def test_bounded_iterates_are_projected_steps(store):
    rng = np.random.default_rng(0)
    A, upper = problems.matrix("wide", rng), rng.uniform(0.2, 1, 30)
    b, x = A @ (upper / 2 + rng.uniform(-0.1, 0.1, 30)), np.clip(np.full(30, 0.6), 0.1, upper)
    for _ in range(25):
        i = np.argmax(np.abs(A @ x - b) / norm(A, axis=1))
        x = np.clip(x - 1.8 * (A[i] @ x - b[i]) / (A[i] @ A[i]) * A[i], 0.1, upper)
    options = {"rule": MaxDistance(), "omega": 1.8, "x0": np.full(30, 0.6), "rtol": 0}
    assert_allclose(solve(store(A), b, bounds=(0.1, upper), maxiter=25, **options).x, x)


def test_non_negativity_recovers_what_the_equations_alone_do_not():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((40, 60)), rng.random(60) * (rng.random(60) < 0.15)
    result = solve(A, A @ x, bounds=(0, None), seed=0)
    assert result.converged
    assert result.x.min() >= 0
    assert_allclose(result.x, nnls(A, A @ x)[0], atol=1e-7)
    assert norm(solve(A, A @ x).x - x) > 0.1
    infeasible = solve(np.eye(2), [-1, 1], method="kaczmarz", bounds=(0, None), maxiter=9999)
    assert infeasible.status == "maxiter"


@pytest.mark.first_case
@stores
@pytest.mark.parametrize("method", ["kaczmarz", "cd"])
def test_complex_iterates_and_limit(method, store):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 8)) + 1j * rng.standard_normal((30, 8))
    A = A.conj().T @ A if method == "cd" else A
    solution = rng.standard_normal(8) + 1j * rng.standard_normal(8)
    b, x, previous = A @ solution, np.zeros(8), np.zeros(8)
    squares = A.diagonal().real if method == "cd" else norm(A, axis=1) ** 2
    for _ in range(15):
        i = np.argmax(np.abs(A @ x - b) ** 2 / squares)
        direction = np.eye(8)[i] if method == "cd" else A[i].conj()
        x, previous = x - (A[i] @ x - b[i]) / squares[i] * direction + 0.2 * (x - previous), x
    options = {"method": method, "rule": MaxDistance(), "gamma": 0.2}
    assert_allclose(solve(store(A), b, rtol=0, maxiter=15, **options).x, x, atol=1e-12)
    for name in (method, "auto"):
        result = solve(store(A), b, method=name, seed=0)
        assert_allclose(result.x, solution, atol=1e-8)
        assert result.residual == pytest.approx(norm(A @ result.x - b), abs=1e-13)


def test_a_complex_right_side_alone_makes_the_system_complex():
    seen = []
    result = solve([[2, 1], [0, 1]], [1j, 2], callback=lambda progress: seen.append(progress.x))
    assert_allclose(result.x, [(1j - 2) / 2, 2])
    assert_allclose(seen[-1], result.x)


@pytest.mark.parametrize("options", [{}, {"method": "kaczmarz", "rule": MaxDistance()}])
def test_several_right_sides_equal_separate_solves(options):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((80, 10))
    B = A @ rng.standard_normal((10, 3)) * [1, 0, 1e9]
    together = solve(A, B, seed=1, **options)
    apart = [solve(A, b, seed=1, **options) for b in B.T]
    assert together.converged
    # Factors take all right-hand sides in one product, which rounds differently.
    assert_allclose(together.x, np.column_stack([r.x for r in apart]), rtol=0 if options else 1e-12)
    assert [c.iterations for c in together.columns] == [result.iterations for result in apart]
    B[0, 0] += 1
    mixed = solve(A, B, seed=1, **options)
    assert mixed.status == mixed.columns[0].status != "converged"
    assert mixed.residual == pytest.approx(norm(A @ mixed.x - B), rel=1e-5)


def test_stopping_ends_all_right_sides():
    A = np.random.default_rng(0).standard_normal((40, 40))
    result = solve(A, A[:, :3], method="kaczmarz", callback=lambda progress: True)
    assert [column.status for column in result.columns] == ["stopped"] * 3
    assert result.iterations == result.columns[0].iterations


@pytest.mark.first_case
@pytest.mark.parametrize("rule", [Quantile(), Quantile(0.6, tau=100)], ids=repr)
def test_quantile_ignores_corrupted_equations(rule):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((1000, 20)), rng.standard_normal(20)
    b = A @ x
    assert solve(A, b, rule=rule, seed=0).converged
    b[:50] += rng.choice([-1, 1], 50) * 10 ** rng.uniform(-1, 8, 50)
    result = solve(A, b, rule=rule, seed=0)
    assert result.status == "outliers_rejected"
    assert not result.converged
    assert_allclose(result.x, x, atol=1e-8)
    assert norm(lstsq(A, b)[0] - x) > 1


def test_extended_kaczmarz_takes_the_published_steps():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((9, 4)), rng.standard_normal(9)
    x, z = np.zeros(4), b
    for k in range(30):
        column, i = A[:, k % 4], k % 9
        z = z - (column @ z) / (column @ column) * column
        x = x + (b[i] - z[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]
    result = solve(A, b, method="extended_kaczmarz", rule=Cyclic(), rtol=0, maxiter=30)
    assert_allclose(result.x, x)


def test_adaptive_greedy_samples_widely_when_few_equations_matter():
    rng = np.random.default_rng(0)
    A = np.vstack([np.tile(np.eye(1, 40), (3000, 1)), rng.standard_normal((60, 40))])
    steps = {
        rule: solve(A, A @ np.ones(40), method="kaczmarz", rule=rule, seed=0).iterations
        for rule in (Uniform(), Greedy(4), AdaptiveGreedy())
    }
    assert steps[AdaptiveGreedy()] < steps[Greedy(4)] / 2 < steps[Uniform()] / 4


@pytest.mark.slow
def test_a_memory_map_of_float32_is_computed_in_float64(tmp_path):
    A = np.random.default_rng(0).standard_normal((50, 30)).astype("f4")
    np.save(tmp_path / "A.npy", A)
    first = A[0].astype(float)
    mapped = np.load(tmp_path / "A.npy", mmap_mode="r")
    result = solve(mapped, np.ones(50), method="kaczmarz", rule=Cyclic(), maxiter=1, rtol=0)
    assert_allclose(result.x, first / (first @ first), rtol=1e-14)
