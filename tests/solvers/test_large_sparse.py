"""MINRES, BiCGStab, the approximations of a sparse A, and the race in which "auto" tries them."""

import io
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, minres, spsolve

from solvers import Solver, solve
from solvers._plan import policy, rivals
from solvers._run.watching import display


def grid(side, weights=(-1.0, 2.0, -1.0), dimensions=2):
    line = sp.diags_array(weights, offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(reduce(sp.kronsum, [line] * dimensions))


def laplacian(side, decades=0.0):
    """That of a grid with random weights, whose null space is the constants."""
    edges = sp.triu(-grid(side), 1, format="csr")
    edges.data = 10 ** (decades * np.random.default_rng(0).uniform(-1, 1, edges.nnz))
    return sp.csr_array(sp.csgraph.laplacian(edges + edges.T))


def side_for(A):
    return np.random.default_rng(1).standard_normal(A.shape[0])


def tried(result):
    return [(attempt.method, attempt.preconditioner) for attempt in result.attempts]


POISSON, CONVECTION = grid(30), grid(30, (-1.5, 2.5, -1.0))
INDEFINITE = POISSON - 0.5 * sp.eye_array(900)
PARTS = sp.block_diag([laplacian(20, 2), laplacian(9), sp.csr_array((2, 2)), grid(5)], "csr")


def without_factors(A):
    """A solver whose memory holds a preconditioner, but no factors of a large grid."""
    return Solver(A, seed=0, memory=110 * A.nnz)


@pytest.mark.parametrize(
    ("A", "method", "G", "most_steps"),
    [
        (POISSON, "cg", "amg", 15),
        (-POISSON, "cg", "amg", 15),
        (POISSON + 0j, "cg", "amg", 15),
        (CONVECTION + 0j, "bicgstab", "amg", 10),
        (-POISSON, "minres", "amg", 15),
        (POISSON @ POISSON + sp.eye_array(900), "cg", "amg", 40),
        (POISSON, "cg", "approx_cholesky", 40),
        (POISSON, "auto", "approx_cholesky", 40),
        (CONVECTION, "bicgstab", None, 90),
        (CONVECTION, "bicgstab", "amg", 10),
        (CONVECTION, "auto", "ilu", 12),
        (CONVECTION.toarray(), "bicgstab", "ilu", 12),
        (CONVECTION + 1j * sp.eye_array(900), "bicgstab", "ilu", 12),
        (CONVECTION + 1j * sp.eye_array(900), "bicgstab", None, 60),
        (CONVECTION, "bicgstab", POISSON, 60),
        (INDEFINITE, "minres", None, 400),
        (INDEFINITE, "minres", "jacobi", 400),
    ],
)
def test_each_has_a_name_and_agrees_with_superlu(A, method, G, most_steps):
    b = side_for(A)
    x = spsolve(sp.csc_array(A), b)
    result = solve(A, b, method=method, G=G, seed=0, trace=True, x_star=x)
    assert result.converged and result.iterations <= most_steps
    assert norm(result.x - x) < 1e-7 * norm(x) and result.trace.relative_error[-1] < 1e-7
    assert result.preconditioner == (G if isinstance(G, str) else None)


@pytest.mark.parametrize("is_scaled", [False, True])
def test_minres_takes_the_steps_of_scipys(is_scaled):
    b, G = side_for(INDEFINITE), np.linspace(1, 5, 900) if is_scaled else np.ones(900)
    ours = solve(INDEFINITE, b, method="minres", G=G, rtol=0, maxiter=25).x
    theirs = minres(INDEFINITE, b, M=sp.diags_array(1 / G), rtol=0, maxiter=25)[0]
    assert norm(ours - theirs) < 1e-10 * norm(theirs)


@pytest.mark.parametrize("G", ["amg", "approx_cholesky"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_laplacian_gets_the_least_squares_solution_nearest_to_x0(G, sign):
    A, b = sign * PARTS, side_for(PARTS)
    x0, inverse = np.cos(np.arange(b.size)), np.linalg.pinv(A.toarray(), 1e-12, hermitian=True)
    result = solve(A, np.column_stack([b, A @ b]), method="cg", G=G, x0=x0, seed=0)
    assert [column.status for column in result.columns] == ["least_squares", "converged"]
    for side, x in zip([b, A @ b], result.x.T, strict=True):
        assert norm(x - x0 - inverse @ (side - A @ x0)) < 1e-6 * norm(x)


@pytest.mark.parametrize(
    ("A", "first", "rival"),
    [
        (grid(150), "cg", "amg"),
        (sp.block_diag([-laplacian(150), sp.csr_array((3, 3))], "csr"), "cg", "amg"),
        (laplacian(100, 3), "cg", "approx_cholesky"),
        (grid(200, (-1.5, 2.5, -1.0)), "bicgstab", "amg"),
        (grid(100, (-3.0, 2.0, 1.0)), "cg_ls", "ilu"),
    ],
)
def test_auto_starts_cheaply_and_has_a_rival_that_suits_the_matrix(A, first, rival):
    plan, diagonal = without_factors(A).explain(), (None, "jacobi", "columns")
    assert plan[0].method == first and plan[0].preconditioner in diagonal
    assert next(one for one in plan if one.preconditioner not in diagonal).preconditioner == rival
    assert solve(A, A @ side_for(A), seed=0, G=rival).preconditioner == rival


@pytest.mark.parametrize("weights", [(-1.0, 2.0, -1.0), (-1.5, 2.5, -1.0)])
def test_a_quick_iteration_meets_no_rival(weights):
    A = grid(15, weights, 3)
    result = without_factors(A).solve(A @ side_for(A))
    assert result.converged and {G for _, G in tried(result)} <= {None, "sparse"}


def test_a_slow_iteration_gives_way_to_a_hierarchy_that_later_solves_begin_with():
    A = grid(400)
    solver, b = without_factors(A), side_for(A)
    result = solver.solve(b)
    assert result.converged and tried(result)[0] == ("cg", None) and result.preconditioner == "amg"
    assert np.array_equal(result.x, without_factors(A).solve(b, progress=True).x)
    later = solver.solve(np.ones(A.shape[0]))
    assert tried(later)[0] == ("cg", "amg") and later.iterations < 30


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["directed", "signed", "graph", "indefinite", "skew", "nilpotent"]),
    is_consistent=st.booleans(),
    G=st.sampled_from([None, None, "ilu"]),
)
def test_no_iteration_gives_auto_a_wrong_solution(seed, kind, is_consistent, G):
    rng = np.random.default_rng(seed)
    W = sp.random_array((40, 40), density=rng.uniform(0.03, 0.2), rng=rng, format="csr")
    W = sp.csr_array(W - sp.diags_array(W.diagonal()))
    degrees = sp.diags_array((W + W.T).sum(axis=1))
    A = {
        "directed": sp.diags_array(W.sum(axis=1)) - W,
        "signed": degrees + W + W.T,
        "graph": degrees - W - W.T,
        "indefinite": W + W.T,
        "skew": W - W.T,
        "nilpotent": sp.triu(W > 0.5, 20).astype(float),
    }[kind]
    b, x0 = rng.standard_normal((2, 40))
    b = A @ b if is_consistent else b
    x = x0 + np.linalg.pinv(A.toarray(), 1e-11) @ (b - A @ x0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(policy, "_by_cost", lambda _: [])
        patch.setattr(rivals, "_lowest_price", lambda _: 1e4)
        patch.setattr(rivals, "RIVAL_OVERHEAD", -np.inf)  # Every rival enters at once.
        result = solve(A, b, x0=x0, G=G, seed=seed, rtol=1e-12)
    assert result.solved, result.attempts
    assert norm(result.x - x) < 1e-5 * norm(x), result.attempts


def test_an_operator_with_only_matvec_is_solved():
    b = side_for(CONVECTION)
    operator = LinearOperator(CONVECTION.shape, CONVECTION.__matmul__, dtype=float)
    for method in ("auto", "bicgstab"):
        result = solve(operator, b, method=method)
        assert result.converged and np.allclose(result.x, spsolve(CONVECTION, b))
    for options in ({"method": "cg_ls"}, {"damp": 1.0}, {"bounds": (0, None)}):
        with pytest.raises(ValueError, match="no rmatvec"):
            solve(operator, b, **options)
    singular = np.array([[1.0, 2, 0], [0, 1, 1], [1, 3, 1]])
    for side in ([1, 1, 2], [1, 1, 1]):
        result = solve(LinearOperator((3, 3), singular.__matmul__), side)
        assert np.allclose(result.x, np.linalg.pinv(singular) @ side)


def test_the_seed_alone_decides_the_bits():
    before = np.random.get_state()[1].copy()
    for A, G in [(POISSON, "approx_cholesky"), (POISSON @ POISSON, "amg")]:
        first, again, other = (solve(A, side_for(A), G=G, seed=seed).x for seed in (1, 1, 2))
        assert np.array_equal(first, again) and np.array_equal(first, other) == (G == "amg")
    assert np.array_equal(before, np.random.get_state()[1])


@pytest.mark.parametrize(
    ("A", "options", "message"),
    [
        (CONVECTION, {"method": "minres"}, "needs a symmetric matrix.*bicgstab"),
        (CONVECTION[:99], {"method": "bicgstab"}, "needs a square matrix"),
        (CONVECTION[:99], {"G": "amg"}, "needs a square matrix"),
        (POISSON @ POISSON, {"G": "approx_cholesky"}, "opposite sign"),
        (INDEFINITE, {"G": "approx_cholesky"}, "diagonally dominant"),
        (POISSON, {"method": "cg", "G": "ilu"}, "does not take G='ilu'.*bicgstab"),
        (POISSON, {"method": "kaczmarz", "G": "amg"}, "does not take G='amg'"),
        (POISSON * 1j, {"G": "amg"}, "a diagonal of one sign"),
        (POISSON, {"G": "amg", "damp": 1.0}, "damp"),
        (POISSON, {"method": "cg", "G": "amg", "memory": 10**4}, "raise memory"),
    ],
)
def test_refusals(A, options, message):
    with pytest.raises(ValueError, match=message):
        solve(A, side_for(A), **options)


def test_no_set_up_is_started_beyond_the_limits():
    A = grid(300)
    late = solve(A, side_for(A), method="cg", G="amg", time_limit=1e-3)
    assert late.status == "time_limit" and "predicted" in late.attempts[0].ending
    cramped = solve(A, side_for(A), memory=10**6)
    assert cramped.converged and cramped.preconditioner is None
    assert any("raise memory" in attempt.ending for attempt in cramped.attempts)


@pytest.mark.slow
def test_the_libraries_are_imported_only_when_used():
    program = "import sys, solvers; solvers.solve([[2.0]], [1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "solvers" in modules and not {"pyamg", "approx_chol"} & set(modules)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_the_attempt_the_residual_and_the_time_left(monkeypatch, is_terminal):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: is_terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("COLUMNS", "99")
    drawn = display.Display.expect

    def expect_and_draw(self, remaining):  # So that no clock decides what is seen.
        drawn(self, remaining)
        self.is_due = True
        self._draw()

    monkeypatch.setattr(display.Display, "expect", expect_and_draw)
    A = grid(150)
    assert solve(A, side_for(A), method="cg", progress=True).converged
    *lines, last = screen.getvalue().strip().split("\r" if is_terminal else "\n")
    assert any("cg: step " in line and "residual" in line and "s left" in line for line in lines)
    assert last.startswith("cg: converged, residual ")


def test_cg_without_the_least_residual_stays_clear_of_the_null_space():
    path = np.array([[1.0, -1, 0], [-1, 301, -300], [0, -300, 300]])
    A, sides = path @ path / 7, np.random.default_rng(0).standard_normal((20, 3))
    results = [solve(sp.csr_array(A), b, memory=0, rtol=1e-13, maxiter=500) for b in sides]
    assert sum(result.solved for result in results) >= 10
    for b, result in zip(sides, results, strict=True):
        error = norm(result.x - np.linalg.pinv(A, 1e-10) @ b)
        assert not result.solved or error < 1e-6 * norm(result.x)


def test_a_graph_without_small_separators_is_refused_for_its_fill():
    n, rng = 20_000, np.random.default_rng(0)
    A = (
        sp.random_array((n, n), density=3 / n, rng=rng)
        + 3 * sp.eye_array(n).tocsr()[rng.permutation(n)]
    )
    with pytest.raises(ValueError, match="fill in beyond memory"):
        solve(A, side_for(A), method="direct", memory=2**24)
