"""What `auto` chooses, and the promises that it keeps whatever it chooses."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import lstsq, norm, pinv
from numpy.testing import assert_allclose
from scipy.sparse.linalg import lsqr, spsolve

from solvers import AdaptiveGreedy, Greedy, solve
from storage import read_matrix
from tests.solvers import literal, random_systems
from tests.solvers.problems import conditioned, laplacian


def ran(result):
    return result.method, result.preconditioner


@pytest.mark.first_case
@pytest.mark.parametrize("first", range(0, 440, 110))
def test_random_systems_against_their_svd(first):
    audits = [random_systems.audit(seed) for seed in range(first, first + 110)]
    assert [words for outcome, words in audits if outcome in random_systems.FAULTS] == []
    assert sum(outcome == "right" for outcome, _ in audits) > 80


@pytest.mark.slow
def test_every_field_matrix_is_solved(data):
    for path in sorted(data("field").iterdir()):
        A, rng = read_matrix(path), np.random.default_rng(0)
        m, n = A.shape
        x = rng.standard_normal(n)
        b = A @ x + (m > n) * 0.01 * norm(A @ x) / np.sqrt(m) * rng.standard_normal(m)
        result = solve(A, b, seed=0)
        residual = A @ result.x - b
        assert result.status == ("least_squares" if m > n else "converged"), path
        if m > n:
            size = sp.linalg.norm(A)
            assert norm(A.T @ residual) < 1e-12 * size * (norm(residual) + size * norm(result.x))
        else:
            assert norm(residual) <= 1e-10 * norm(b)
        if m == n and result.error_estimate is not None:
            assert norm(result.x - x) < 10 * result.error_estimate * norm(x), path


def test_it_chooses_by_shape_density_and_cost():
    rng = np.random.default_rng(0)
    small, tall = rng.standard_normal((40, 40)), rng.standard_normal((40_000, 100))
    assert ran(solve(small, np.ones(40))) == ("direct", "lu")
    assert ran(solve(small @ small.T, np.ones(40))) == ("direct", "cholesky")
    assert ran(solve(tall, tall @ np.ones(100), seed=0)) == ("greedy_block", None)
    assert ran(solve(tall, rng.standard_normal(40_000), seed=0)) == ("cg_ls", "normal")
    hard = conditioned(rng, 40_000, 100, 1e10)
    assert ran(solve(hard, rng.standard_normal(40_000), seed=0)) == ("cg_ls", "sketch")
    assert ran(solve(laplacian(20_000, shift=1e-9), np.arange(20_000))) == ("direct", "cholesky")
    assert ran(solve(laplacian(150, 150), np.arange(22_500) % 7)) == ("direct", "ldl")
    cube = laplacian(30, 30, 30, shift=0.1)
    assert ran(solve(cube, rng.standard_normal(27_000))) == ("cg", None)
    assert solve(small @ small.T + np.eye(40), np.ones(40), rule=Greedy(2)).method == "cd"
    mistuned = solve(tall, tall[:, 0], rule=Greedy(5), gamma=0.9, seed=0)
    assert mistuned.converged and mistuned.attempts[0].ending == "diverged"


@pytest.mark.slow
def test_rows_are_tried_first_on_a_tall_sparse_system_unless_steps_are_scarce():
    rng = np.random.default_rng(0)
    A = sp.random_array((60_000, 1500), density=0.004, rng=rng, data_sampler=rng.standard_normal)
    b = A @ np.ones(1500)
    result = solve(A, b, seed=0)
    assert (result.method, result.rule, result.converged) == ("kaczmarz", AdaptiveGreedy(), True)
    for maxiter in (3, 100, 1000):
        assert_allclose(solve(A, b, maxiter=maxiter, seed=0).x, 1, atol=1e-8)
    noisy = b + rng.standard_normal(60_000)
    assert_allclose(solve(A, noisy, seed=0).x, lsqr(A, noisy, atol=1e-14, btol=0)[0], atol=1e-9)


def test_a_fixed_number_of_steps_ends_at_the_least_squares_solution():
    rng = np.random.default_rng(0)
    for A in (rng.standard_normal((500, 20)), conditioned(rng, 9000, 30, 10, rank=20)):
        b = rng.standard_normal(len(A))
        for options in ({}, {"method": "cg_ls"}, {"method": "cg_ls", "G": "sketch"}):
            result = solve(A, b, rtol=0, maxiter=200, seed=0, **options)
            assert result.iterations == 200
            assert_allclose(result.x, pinv(A, 1e-12) @ b, atol=1e-10)


def test_a_line_through_timestamps_and_a_polynomial_in_large_numbers():
    rng, t = np.random.default_rng(0), np.arange(60.0)
    y = 3 + 0.5 * t + 0.1 * rng.standard_normal(60)
    slope, at_start = np.polyfit(t, y, 1)
    line = solve(np.column_stack([1.7e9 + t, np.ones(60)]), y)
    assert line.status == "least_squares"
    assert_allclose(line.x, [slope, at_start - 1.7e9 * slope], rtol=1e-6)
    u = rng.standard_normal(300)
    y = np.sin(u) + 0.1 * rng.standard_normal(300)
    for memory in (2**30, 0):
        fit = solve(np.vander(2000 * u, 6), y, memory=memory)
        assert fit.status == "least_squares"
        assert_allclose(fit.x * 2000.0 ** np.arange(5, -1, -1), np.polyfit(u, y, 5), rtol=1e-8)


@pytest.mark.first_case
@pytest.mark.parametrize("options", [{}, {"memory": 0}, {"gamma": 0.3}, {"block_size": 4}], ids=str)
@pytest.mark.parametrize("offset", [0, 1e-7, 1])
def test_a_singular_laplacian_gets_the_nearest_solution(options, offset):
    rng = np.random.default_rng(0)
    edges = sp.csr_array(np.diff(np.eye(16), axis=0))
    edges = sp.vstack([sp.kron(edges, sp.eye(16)), sp.kron(sp.eye(16), edges)])
    A = sp.csr_array(edges.T @ sp.diags_array(np.geomspace(1, 30, edges.shape[0])) @ edges)
    b, x0 = A @ rng.standard_normal(256) + offset, rng.standard_normal(256)
    result = solve(A, b, x0=x0, seed=0, **options)
    assert result.status == ("least_squares" if offset else "converged")
    assert_allclose(result.x, literal.projection(A.toarray(), b, x0, np.eye(256)), atol=1e-6)


def test_a_right_side_off_the_range_costs_few_more_steps_without_factors():
    A, b = laplacian(20, 20, 20), np.random.default_rng(0).standard_normal(8000)
    off, on = (solve(A, side, memory=0) for side in (b, b - b.mean()))
    assert (off.status, on.status) == ("least_squares", "converged")
    assert off.iterations < 5 * on.iterations
    assert_allclose(off.x, on.x, atol=1e-7)


def test_scaled_columns_never_change_which_solution_is_nearest():
    rng = np.random.default_rng(0)
    A = conditioned(rng, 200, 12, 3, rank=9) * np.geomspace(1, 100, 12)
    b = rng.standard_normal(200)
    for memory in (2**30, 0):
        assert_allclose(solve(A, b, memory=memory).x, pinv(A, 1e-12) @ b, atol=1e-9)
    G = rng.uniform(1, 9, 12)
    assert_allclose(
        solve(A, b, G=G).x, literal.projection(A, b, np.zeros(12), np.diag(G)), atol=1e-9
    )


def test_penalty_rows_do_not_hide_the_rest_of_the_system():
    penalty = np.zeros(6400)
    penalty[:80] = 1e30
    A = sp.csr_array(laplacian(80, 80) + sp.diags_array(penalty))
    b = penalty + 1
    assert_allclose(solve(A, b).x, spsolve(A.tocsc(), b), rtol=1e-9)


def test_an_indefinite_matrix_that_looks_definite_is_solved_in_blocks():
    result = solve([[1, 2], [2, 1]], [3, 3], block_size=2)
    assert result.method == "block_kaczmarz"
    assert_allclose(result.x, 1)


@pytest.mark.parametrize(
    "options", [{"b": [1j, 1], "block_size": 1}, {"bounds": (0, 1), "blocks": [[0, 1]]}]
)
def test_no_error_of_auto_advises_auto(options):
    with pytest.raises(ValueError, match="does not support") as refusal:
        solve(**{"A": [[1, 2], [3, 1]], "b": [1, 1], **options})
    assert "auto" not in str(refusal.value).rpartition(": ")[2]


@pytest.mark.slow
def test_a_memory_map_takes_blocks_and_a_sketch(tmp_path):
    rng = np.random.default_rng(0)
    entries = conditioned(rng, 20_000, 20, 1e9)
    np.save(tmp_path / "A.npy", entries)
    A, b = np.load(tmp_path / "A.npy", mmap_mode="r"), rng.standard_normal(20_000)
    assert solve(A, A @ np.ones(20), block_size=40, seed=0).converged
    result = solve(A, b, memory=10**6, seed=0)
    assert ran(result) == ("cg_ls", "sketch")
    assert_allclose(result.x, lstsq(entries, b, 1e-14)[0], rtol=1e-4)


def test_it_factors_nothing_beyond_the_memory_or_the_time_limit():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((1200, 1200)), rng.standard_normal(1200)
    assert solve(A, b, time_limit=10).method == "direct"
    assert solve(A, b, time_limit=0.01).method == "cg_ls"
    tracemalloc.start()
    result = solve(A, b, memory=10**6, maxiter=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.method, result.status) == ("cg_ls", "maxiter")
    assert peak < 10**6
