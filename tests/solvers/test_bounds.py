"""Least squares within bounds, against SciPy's active-set solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator

from solvers import Greedy, Solver, solve
from tests.solvers.problems import conditioned, laplacian


def noisy(m, n, condition=10, **options):
    rng = np.random.default_rng(3)
    return conditioned(rng, m, n, condition, **options), rng.standard_normal(m)


def test_the_smallest_case():
    result = solve([[3, 1], [1, 1]], [1, 4], bounds=(0, None))
    assert result.status == "least_squares"
    assert_allclose(result.x, [0, 2.5], atol=1e-15)
    assert_allclose(solve([[3, 1], [1, 1]], [1, 4], bounds=([None, 0], [None, 5])).x, [-1.3, 5])


@pytest.mark.parametrize("damp", [0, 0.05])
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("memory", [0, 2**30])
def test_every_kind_of_matrix_gets_the_constrained_minimiser(store, damp, memory):
    A, b = noisy(700, 330)
    lower, upper = np.where(np.arange(330) % 3, -0.5, -np.inf), np.linspace(0.1, 3, 330)
    result = solve(store(A), b, damp=damp, bounds=(lower, upper), memory=memory)
    stacked, padded = np.vstack([A, damp * np.eye(330)]), np.append(b, np.zeros(330))
    gradient = stacked.T @ (stacked @ result.x - padded)
    assert result.status == "least_squares"
    assert norm(np.clip(result.x - gradient, lower, upper) - result.x) < 1e-9 * norm(A.T @ b)
    assert (result.x == lower).any() and (result.x == upper).any()
    assert memory or result.method == "projected_cg"


@pytest.mark.parametrize(
    ("shape", "condition", "rank", "damp"),
    [((30, 120), 1e9, 30, 1e-10), ((80, 40), 1e9, 40, 0), ((80, 40), 10, 15, 0)],
)
def test_ill_conditioned_and_dependent_columns(shape, condition, rank, damp):
    A, b = noisy(*shape, condition, rank=rank)
    stacked, padded = np.vstack([A, damp * np.eye(shape[1])]), np.append(b, np.zeros(shape[1]))
    result = solve(A, b, damp=damp, bounds=(0, None))
    assert result.solved and result.x.min() >= 0
    assert norm(stacked @ result.x - padded) < 1.00001 * nnls(stacked, padded, maxiter=9999)[1]


def test_a_solver_shares_its_factors_among_bounded_right_sides():
    A, b = noisy(200, 20)
    solver, sides = Solver(A, bounds=(-1, 1)), np.column_stack([b, -3 * b])
    first, later = solver.solve(b), solver.solve(sides)
    assert later.columns[0].work < first.work
    for side, x in zip(sides.T, later.x.T, strict=True):
        assert_allclose(x, lsq_linear(A, side, (-1, 1), "bvls", tol=1e-14).x, atol=1e-10)


def test_a_rule_that_finds_no_solution_within_the_bounds_gives_way():
    A, b = noisy(60, 8)
    result = solve(A, b, bounds=(0, None), rule=Greedy(3), seed=0)
    assert [attempt.method for attempt in result.attempts] == ["kaczmarz", "block_pivoting"]
    assert_allclose(result.x, nnls(A, b)[0], atol=1e-10)


def test_bounds_that_do_not_bind_cost_one_plain_solve():
    A, x = laplacian(3000, shift=1e-6), 1.5 + np.sin(np.arange(3000)) / 2
    result = solve(A, A @ x, bounds=(0, None))
    assert (result.status, result.method) == ("converged", "direct")
    assert_allclose(result.x, x, rtol=1e-6)


@pytest.mark.parametrize("bounds", [(0, None), (0.5, None)])
def test_the_imaginary_part_of_b_does_not_move_a_real_x(bounds):
    A, noise = noisy(40, 25, 1e9)
    b = A @ np.linspace(0.4, 2, 25)
    real, mixed = (solve(A, side, bounds=bounds) for side in (b, b + 1j * noise))
    assert mixed.solved and norm(mixed.x - real.x) < 1e-4 * norm(real.x)


@pytest.mark.parametrize("store", [np.asarray, aslinearoperator])
def test_a_run_that_is_cut_short_says_why_and_keeps_to_the_bounds(store):
    A, b = noisy(80, 20)
    for ending, options in {
        "stopped": {"callback": lambda _: True},
        "maxiter": {"maxiter": 1},
    }.items():
        result = solve(store(A), b, bounds=(0, None), **options)
        assert result.status == result.attempts[-1].ending == ending
        assert result.x.min() >= 0


@pytest.mark.parametrize("options", [{"bounds": (-99, 99)}, {"method": "cd_ls", "G": "sketch"}])
def test_a_wide_matrix_that_only_damping_makes_tall_is_not_sketched(options):
    A, b = noisy(4, 300)
    best = A.T @ np.linalg.solve(A @ A.T + np.eye(4), b)
    assert_allclose(solve(A, b, damp=1, seed=0, **options).x, best, atol=1e-7)
