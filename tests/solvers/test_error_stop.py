"""`error_tol` ends a run at exactly the first step that meets it, and off the clock."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from solvers import Custom, Greedy, MaxDistance, solve
from solvers._run.iterating.error_stop import Neighbourhood
from solvers.registry import METHODS
from tests.solvers import problems

rng = np.random.default_rng(0)
TALL, X = rng.standard_normal((90, 12)), rng.standard_normal(12)


def errors_up_to(steps, A, x, **options):
    runs = (solve(A, A @ x, rtol=0, maxiter=k, **options) for k in range(steps + 1))
    return np.array([np.linalg.norm(run.x - x) for run in runs])


def assert_stops_first(A, x, tolerance, **options):
    result = solve(A, A @ x, x_star=x, error_tol=tolerance, rtol=0, **options)
    errors = errors_up_to(result.iterations, A, x, **options)
    assert (result.status, result.solved, result.converged) == ("accurate", True, False)
    assert list(np.flatnonzero(errors <= tolerance * errors[0])) == [result.iterations]
    assert np.linalg.norm(result.x - x) == pytest.approx(errors[-1], rel=1e-6, abs=1e-13)
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - A @ x), abs=1e-12)
    return errors


@pytest.mark.first_case
@pytest.mark.parametrize("method", METHODS)
def test_every_method_stops_at_the_first_accurate_step(method):
    A = TALL.T @ TALL if problems.is_for_square(method) else TALL
    assert_stops_first(A, X, 0.02, method=method, seed=1)


@pytest.mark.slow
@given(st.integers(0, 99), st.floats(0.05, 0.9), st.sampled_from([0.0, 0.45]))
def test_also_where_the_error_rises_again(seed, tolerance, gamma):
    options = {"method": "kaczmarz", "rule": Greedy(2), "gamma": gamma, "seed": seed}
    assert_stops_first(TALL, X, tolerance, **options)


def test_sparse_complex_and_bounded_systems():
    sparse = problems.stored(problems.thinned(rng, 60, 12), "sparse")
    assert_stops_first(sparse, X, 0.1, method="kaczmarz", rule=MaxDistance(), seed=0)
    assert_stops_first(TALL * (1 + 2j), X * 1j, 0.1, method="kaczmarz", seed=0)
    assert_stops_first(TALL, abs(X), 0.1, method="kaczmarz", bounds=(0, None), seed=0)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_a_run_over_many_batches_and_checks_at_any_scale(scale):
    A, x = problems.conditioned(np.random.default_rng(1), 200, 40, 30), scale * np.ones(40)
    options = {"method": "kaczmarz", "seed": 0, "rtol": 0, "x_star": x}
    result = solve(A, A @ x, error_tol=1e-9, trace=True, **options)
    before = solve(A, A @ x, error_tol=1e-9, maxiter=result.iterations - 1, **options)
    assert result.iterations > 10_000 and (result.status, before.status) == ("accurate", "maxiter")
    assert result.trace.euclidean_error[-1] <= 1e-9 < np.linalg.norm(before.x / scale - 1) / 40**0.5


@pytest.mark.slow
def test_a_python_rule_is_called_once_a_step_and_a_compiled_one_must_be_repeatable():
    calls = []

    def choose(losses, u, k):
        calls.append(k)
        return int(losses.argmax())

    options = {"method": "kaczmarz", "x_star": X, "error_tol": 1e-3, "trace": True}
    result = solve(TALL, TALL @ X, rule=Custom(choose), **options)
    assert calls == list(range(result.iterations))
    for rule in (MaxDistance(), Custom(njit(lambda losses, u, k: losses.argmax()))):
        other = solve(TALL, TALL @ X, rule=rule, **options)
        assert other.trace.euclidean_error == pytest.approx(result.trace.euclidean_error)
    with pytest.raises(ValueError, match="randomness from u"):
        stray = njit(lambda losses, u, k: np.random.randint(losses.size))
        solve(TALL, TALL @ X, rule=Custom(stray), **options)


@pytest.mark.parametrize("method", ["kaczmarz", "kaczmarz_plus_plus"])
def test_the_check_is_on_no_clock(method, monkeypatch):
    """Each check is made to seem to take 1000 seconds."""
    extra, contains = [0.0], Neighbourhood.__contains__

    def slow(self, x):
        extra[0] += 1000
        return contains(self, x)

    for clock in ("thread_time", "perf_counter"):
        real = getattr(time, clock)
        monkeypatch.setattr(time, clock, lambda real=real: real() + extra[0])
    monkeypatch.setattr(Neighbourhood, "__contains__", slow)
    result = solve(TALL, TALL @ X, method=method, x_star=X, error_tol=1e-8, time_limit=500)
    assert extra[0] > 0 and result.status == "accurate"
    assert 0 <= result.setup_time + result.solve_time < 500


def test_other_statuses_still_end_a_run_and_each_column_has_its_own_error():
    b = TALL @ X
    assert solve(TALL, b, x0=X, x_star=X, error_tol=0).iterations == 0
    assert solve(TALL, b, x_star=X + 1, error_tol=1e-3).status == "converged"
    wrong = {"x_star": X + 1, "error_tol": 1e-3, "rtol": 0, "maxiter": 10**7}
    assert solve(TALL, b, method="kaczmarz", **wrong).status == "precision_floor"
    both = np.column_stack([X, -5 * X[::-1]])
    result = solve(TALL, TALL @ both, method="kaczmarz", x_star=both, error_tol=0.01, seed=0)
    errors = np.linalg.norm(result.x - both, axis=0) / np.linalg.norm(both, axis=0)
    assert result.status == "accurate" and (errors > 0.003).all() and (errors <= 0.01).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"error_tol": 0.1}, "no x_star"),
        *(({"error_tol": t, "x_star": X}, "error_tol is") for t in (-1, np.nan)),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(TALL, TALL @ X, **options)
