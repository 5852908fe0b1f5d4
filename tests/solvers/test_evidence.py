"""No status is given without evidence, and an unfinished run keeps its best iterate."""

import gc
import signal
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm, pinv
from numpy.testing import assert_allclose
from scipy.linalg import hilbert

from pipeline._report.statistics.results import FINISHED
from solvers import Capped, Custom, Greedy, Quantile, Status, solve
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Entropy, Settings
from solvers._run.limits import default_maxiter
from solvers.registry import METHODS
from tests.solvers.problems import conditioned, laplacian


@pytest.mark.parametrize("method", ["auto", "cg_ls"])
def test_one_hard_block_among_many_easy_columns_is_not_least_squares(method):
    block = np.array([[1, 1], [2, 2 + 1e-7]])
    A = sp.block_diag([sp.eye(200_000), block], format="csr")
    result = solve(A, np.ones(200_002), method=method, maxiter=300)
    assert result.status != "least_squares"
    assert_allclose(result.x[-2:], np.linalg.solve(block, [1, 1]), rtol=1e-3)


@pytest.mark.first_case
@pytest.mark.parametrize("method", ["auto", "cg_ls", "extended_kaczmarz"])
def test_rounded_data_of_low_rank_is_a_least_squares_problem(method):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((30, 1)) @ rng.standard_normal((1, 6))
        b = (A @ rng.standard_normal(6)).astype(np.float32)
        result = solve(A, b, method=method, seed=0)
        assert result.status == "least_squares"
        assert_allclose(result.x, pinv(A, 1e-12) @ b, atol=1e-8)


def test_cg_returns_its_best_iterate_when_it_runs_off():
    A, b = laplacian(60, 60), np.random.default_rng(0).standard_normal(3600)
    b = (b - b.mean()).astype(np.float32)
    result, on_the_way = solve(A, b, method="cg"), solve(A, b, method="cg", rtol=1e-7)
    assert result.status == "inconsistent"
    assert result.residual == pytest.approx(norm(A @ result.x - b))
    assert norm(result.x - on_the_way.x) < 1e-5 * norm(on_the_way.x)


def test_a_diverged_run_returns_nothing_worse_than_its_start_and_traces_what_happened():
    A = np.random.default_rng(0).standard_normal((300, 30))
    result = solve(A, A[:, 0], method="kaczmarz", rule=Greedy(5), gamma=0.9, seed=0, trace=True)
    assert result.status == "diverged"
    assert norm(A @ result.x - A[:, 0]) == pytest.approx(result.residual)
    assert result.residual <= norm(A[:, 0]) * (1 + 1e-12) < 1e-6 * result.trace.residual[-1]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "kaczmarz", "bounds": (0, None)},
        {"method": "kaczmarz"},
        {"method": "greedy_block"},
    ],
    ids=str,
)
def test_an_empty_row_does_not_keep_the_others_from_being_solved(options):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((900, 300)), rng.uniform(0, 1, 300)
    A[-1] = 0
    result = solve(A, A @ x + 1e-3 * (np.arange(900) == 899), seed=0, **options)
    assert result.status == "inconsistent"
    assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize("shape", [(20, 60), (50, 20)])
def test_greedy_block_finds_the_nearest_solution_of_an_ill_conditioned_system(shape):
    rng = np.random.default_rng(0)
    A = conditioned(rng, *shape, 1e7)
    b = A @ rng.standard_normal(shape[1])
    assert_allclose(solve(A, b, method="greedy_block").x, pinv(A) @ b, atol=1e-7)


def test_sound_equations_that_alone_carry_a_direction_are_no_outliers():
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.standard_normal((2000, 10)), np.arange(2000) < 400])
    x = np.append(np.ones(10), 50)
    b, options = A @ x, {"rule": Quantile(0.7), "seed": 0}
    assert solve(A, b, method="kaczmarz", **options).status == "maxiter"
    result = solve(A, b, **options)
    assert result.converged
    assert_allclose(result.x, x)
    b[-5:] += 100
    assert not solve(A, b, **options).solved


def test_the_floor_of_the_sound_equations_is_not_the_systems():
    A = np.random.default_rng(0).standard_normal((200, 5))
    b = A @ np.pi ** np.arange(5) + 100 * (np.arange(200) == 0)
    assert solve(A, b, rule=Quantile(), rtol=1e-30, seed=0).status == "outliers_rejected"


def test_the_default_budget_counts_what_a_rule_costs():
    A = Matrix(np.random.default_rng(0).standard_normal((50, 5)))

    def budget(rule):
        costs = METHODS["kaczmarz"]._preparation(A, Settings(Entropy(0), rule=rule)).costs
        return default_maxiter(costs, 5)

    assert budget(Quantile()) < budget(Capped()) / 5
    assert budget(Capped(tau1=2)) < budget(Capped()) / 5
    assert budget(Custom(lambda losses, u, k: 0)) < 2e6


@pytest.mark.slow
def test_an_interrupt_in_a_python_rule_is_never_lost(monkeypatch):
    swallowed, rule = [], Custom(lambda losses, u, k: int(losses.argmax()))
    monkeypatch.setattr(sys, "unraisablehook", swallowed.append)

    def run(**limit):
        solve(hilbert(9), np.ones(9), method="kaczmarz", rule=rule, **limit)

    run(maxiter=1)
    gc.collect()  # Python itself drops an interrupt that strikes in another test's finaliser.
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(40):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.02)
                run(time_limit=5)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert swallowed == []


def test_solved_is_what_the_report_counts_as_finished():
    assert [status for status in Status if status.solved] == list(FINISHED)
    assert solve([[1], [1]], [0, 1]).solved
    assert not solve([[1], [1]], [0, 1], method="kaczmarz").solved


def test_habits_from_scipy_get_their_remedy():
    with pytest.raises(TypeError, match="pass rtol"):
        solve([[1]], [1], tol=1e-6)
    with pytest.raises(TypeError, match="pass rtol"):
        solve([[1]], [1], btol=1e-3)
    with pytest.raises(TypeError, match=r"result\.x, result\.solved"):
        _x, _info = solve([[1]], [1])
