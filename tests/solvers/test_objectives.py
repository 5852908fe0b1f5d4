"""Inequalities and sparse solutions, against their formulas, SciPy and published figures."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy.optimize import linprog, minimize

from solvers import (
    BaiWu,
    Capped,
    Cyclic,
    Greedy,
    MaxDistance,
    Quantile,
    RowNorm,
    Solver,
    Uniform,
    solve,
)


def feasible(m=200, n=20, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    return A, A @ rng.standard_normal(n) + abs(rng.standard_normal(m))


def planted(m=40, n=100, entries=4, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.choice(n, entries, replace=False)] = rng.standard_normal(entries)
    return A, A @ x, x


def shrunk(z, threshold):
    return np.sign(z) * np.maximum(abs(z) - threshold, 0)


def literally(A, b, x0, steps, rule, omega, gamma, *, inequalities=False, l1=0.0):
    z = before = x0
    for k in range(steps):
        r = A @ shrunk(z, l1) - b
        r = np.where(inequalities, np.maximum(r, 0), r)
        squares = (A * A).sum(axis=1)
        i = k % len(b) if rule == Cyclic() else np.argmax(r * r / squares)
        z, before = z - omega * r[i] / squares[i] * A[i] + gamma * (z - before), z
    return shrunk(z, l1)


@pytest.mark.first_case
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("rule", [Cyclic(), MaxDistance()])
@pytest.mark.parametrize("objective", ["inequalities", "l1"])
def test_the_steps_are_those_of_the_formulas(objective, rule, is_sparse):
    rng = np.random.default_rng(1)
    A = rng.standard_normal((50, 61)) * (rng.random((50, 61)) < 0.15) + np.eye(50, 61)
    b, x0 = rng.standard_normal(50), rng.standard_normal(61)
    option = {objective: np.arange(50) % 3 > 0 if objective == "inequalities" else 0.7}
    for omega, gamma in [(1.0, 0.0), (1.3, 0.2)]:
        tuning = {"rule": rule, "omega": omega, "gamma": gamma, "x0": x0, "rtol": 0, "maxiter": 90}
        x = solve(sp.csr_array(A) if is_sparse else A, b, method="kaczmarz", **tuning, **option).x
        assert norm(x - literally(A, b, x0, 90, rule, omega, gamma, **option)) < 1e-11 * norm(x)


@pytest.mark.first_case
@pytest.mark.parametrize("rule", [None, Uniform(), Greedy(5), Capped(), BaiWu(), RowNorm()])
def test_every_rule_finds_a_feasible_point_and_a_sparse_one(rule):
    A, b = feasible()
    result = solve(A, b, inequalities=True, rule=rule, seed=0, trace=True)
    violation = norm(np.maximum(A @ result.x - b, 0))
    assert result.converged and violation <= 1e-10 * norm(b)
    assert result.residual == pytest.approx(violation, abs=1e-13)
    assert result.trace.residual[0] == pytest.approx(norm(np.maximum(-b, 0)))
    assert result.trace.residual[-2] < 1e-2 * result.trace.residual[0]
    A, b, x = planted()
    result = solve(A, b, l1=5, rule=rule, seed=0)
    assert result.converged and norm(result.x - x) < 1e-8
    assert np.count_nonzero(abs(result.x) > 1e-8) == 4 and np.count_nonzero(result.x) < 41


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), m=st.integers(1, 12), n=st.integers(1, 4))
def test_only_a_feasible_system_counts_as_solved(seed, m, n):
    rng = np.random.default_rng(seed)
    A, b, mask = rng.standard_normal((m, n)), rng.standard_normal(m), rng.random(m) < 0.8
    theirs = linprog(np.zeros(n), A[mask], b[mask], A[~mask], b[~mask], (None, None))
    ours = solve(A, b, inequalities=mask, seed=seed, maxiter=200_000)
    assert ours.solved == (theirs.status == 0)


def test_inequalities_go_with_bounds_and_several_sides():
    A, _ = feasible()
    B = np.column_stack([A @ np.full(20, 0.5) + 0.1, A @ np.linspace(0, 1, 20) + 0.2])
    result = Solver(A, inequalities=True, bounds=(0, 1), seed=0).solve(B)
    assert result.converged and 0 <= result.x.min() <= result.x.max() <= 1
    assert (A @ result.x - B).max() < 1e-8


@pytest.mark.first_case
@pytest.mark.parametrize("method", ["auto", "block_kaczmarz"])
def test_l1_gives_the_minimiser_that_the_dual_problem_gives(method):
    A, b, _ = planted(10, 30, 20)
    x0 = np.cos(np.arange(30))

    def dual(y):
        x = shrunk(x0 + A.T @ y, 0.5)
        return x @ x / 2 - b @ y, A @ x - b

    y = minimize(dual, np.zeros(10), jac=True, method="BFGS", options={"gtol": 1e-10}).x
    result = solve(A, b, l1=0.5, x0=x0, method=method, seed=0)
    assert result.converged and norm(result.x - shrunk(x0 + A.T @ y, 0.5)) < 1e-6


def test_l1_on_a_system_without_a_solution_gives_no_answer():
    A, b = feasible()
    assert solve(A, b, l1=1, seed=0).status == "inconsistent"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gamma", "published"), [(0, 0.87), (0.5, 0.44), (0.8, 0.12), (0.9, 0.045)]
)
def test_the_figures_of_lorenz_and_winkler(gamma, published):
    """Theirs are means of 50 trials, so that is the sampling error which is allowed for."""
    options = {"l1": 5, "rule": RowNorm(), "gamma": gamma, "rtol": 0, "maxiter": 1500}
    systems = (planted(200, 500, 10, seed)[:2] for seed in range(200))
    found = [solve(A, b, seed=k, **options).residual / norm(b) for k, (A, b) in enumerate(systems)]
    assert abs(np.mean(found) - published) < 3 * np.std(found) * (1 / 50 + 1 / 200) ** 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inequalities": [0, 3]}, "True, or one boolean for each of the 200 rows"),
        ({"inequalities": np.arange(200)}, "True, or one boolean"),
        ({"l1": -1}, "l1 is -1"),
        ({"inequalities": True, "l1": 1}, "leave out"),
        ({"inequalities": True, "method": "cg_ls"}, "does not support inequalities.*kaczmarz"),
        ({"inequalities": True, "rule": Quantile()}, "rule"),
        ({"inequalities": True, "damp": 1}, "damp"),
        ({"l1": 1, "gamma": "adaptive"}, "gamma"),
        ({"l1": 1, "G": "jacobi"}, "G"),
        ({"l1": 1, "bounds": (0, None)}, "bounds"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        solve(*feasible(), **options)


@pytest.mark.parametrize("rtol", [1e-10, 0])
def test_a_loose_inequality_loosens_no_tolerance(rtol):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 10))
    b = A @ rng.standard_normal(10) + rng.random(60)
    b[0] = 1e15
    for x0 in (None, np.full(10, 9.0)):
        for rhs in (b, abs(b)):
            result = solve(A, rhs, x0=x0, inequalities=True, method="kaczmarz", rtol=rtol, seed=0)
            assert result.solved and (A @ result.x - rhs).max() < 1e-8
