"""The way through `solve`: what is tried and left, and the check of an answer at its exit."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import lstsq, norm
from numpy.testing import assert_allclose

import solvers
from solvers import Solver, Status, solve
from solvers._problem.matrix import Matrix
from solvers._problem.objective import Objective
from solvers._problem.problem import Problem, Tolerance
from solvers._run.checking.verdict import verdict
from solvers._run.outcome import Met, Outcome, Producer
from tests.solvers import random_objectives
from tests.solvers.problems import conditioned, laplacian, peak_of


@pytest.mark.first_case
@pytest.mark.parametrize("first", range(0, 300, 30))
def test_random_objectives_agree_with_an_independent_solver(first):
    for seed in range(first, first + 30):
        outcome, words = random_objectives.audit(seed)
        assert outcome == "right", words


@pytest.mark.parametrize("seed", [2578, 2768, 3573, 4579, 6445, 8339])
def test_rare_draws(seed):
    """In five, the active set makes x large on its way. In one, a forecast's rate underflows."""
    assert random_objectives.audit(seed)[0] == "right"


def test_the_attempts_tell_what_was_tried_and_why_it_was_left():
    rng = np.random.default_rng(0)
    result = solve(conditioned(rng, 30, 30, 10, rank=20), rng.standard_normal(30))
    assert [tuple(attempt) for attempt in result.attempts] == [
        ("direct", "lu", 0, "A is singular"),
        ("direct", "qr", result.iterations, "least_squares"),
    ]


def test_the_plan_and_the_run_test_no_flag_of_the_objective():
    root = Path(solvers.__file__).parent
    files = [file for folder in ("_plan", "_run") for file in (root / folder).rglob("*.py")]
    flag = re.compile(r"\.(damp|bounds|floors|l1|inequalities)\b")
    assert files and [file.name for file in files if flag.search(file.read_text("utf-8"))] == []


def test_explain_lists_the_attempts_that_a_solve_then_makes():
    A = laplacian(150, 150, shift=1e-9)
    plan = Solver(A).explain(solves=1)
    result = solve(A, np.random.default_rng(0).standard_normal(A.shape[0]), rtol=1e-8)
    assert [one[:2] for one in plan if not one.only_if][:2] == [one[:2] for one in result.attempts]
    assert plan[-1].seconds == np.inf and len({one[:2] for one in plan}) >= len(plan) - 1
    assert re.search(r"(?m)^direct +ldl +0\.0\d+ +\d\d\.\d$", str(plan))


def test_explain_factors_nothing_and_predicts_the_memory():
    solver = Solver(A := np.random.default_rng(0).standard_normal((700, 700)))
    solver.solve(np.zeros(700))  # This loads the kernels, and needs no factors.
    plan, explaining = peak_of(solver.explain)
    result, solving = peak_of(lambda: solver.solve(np.ones(700)))
    assert plan[0][:2] == (result.method, result.preconditioner) == ("direct", "lu")
    assert explaining < A.nbytes / 10 and plan[0].memory == pytest.approx(solving, rel=0.2)
    assert plan[0].seconds > 0 == solver.explain()[0].seconds
    assert plan[-1].only_if and "lu" not in str(Solver(A, memory=A.nbytes // 2).explain())


def test_an_iteration_costs_little_more_than_the_factors_that_follow_it():
    A = laplacian(150, 150, shift=1e-9)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    result = solve(A, b, rtol=1e-8)
    assert [attempt.method for attempt in result.attempts] == ["cg", "direct"]
    assert result.iterations < solve(A, b, method="cg", rtol=1e-8).iterations / 4


@pytest.mark.parametrize(("method", "last"), [("direct", "direct"), ("auto", "cg_ls")])
def test_nothing_is_started_that_would_overrun_the_time_limit(method, last):
    A = np.random.default_rng(0).standard_normal((1500, 1500))
    result = solve(A, np.ones(1500), method=method, time_limit=0.01)
    assert (result.status, result.method) == ("time_limit", last)
    direct = [attempt for attempt in result.attempts if attempt.method == "direct"]
    assert all("overrun time_limit" in attempt.ending for attempt in direct)
    assert direct or result.iterations


def test_a_sparse_system_with_hundreds_of_null_vectors_stays_sparse():
    rng = np.random.default_rng(0)
    blocks = rng.standard_normal((300, 6, 6))
    blocks[:, -1] = blocks[:, 0] - blocks[:, 2]
    A, b = sp.block_diag(list(blocks), format="csr"), rng.standard_normal((300, 6))
    result = solve(A, b.ravel(), method="direct", memory=10**7)
    assert (result.status, result.preconditioner) == ("least_squares", "augmented")
    assert_allclose(result.x, np.matvec(np.linalg.pinv(blocks, 1e-12), b).ravel(), atol=1e-7)


def test_columns_that_are_all_but_zero_do_not_pass_for_a_precise_fit():
    rng = np.random.default_rng(1)
    t = np.append(0.3 * rng.random(400), 0.9 + 0.1 * rng.random(100))
    A = np.exp(-(((t[:, None] - np.linspace(0, 1, 200)) / 0.01) ** 2) / 2)
    b = np.cos(5 * t) + 0.1 * rng.standard_normal(500)
    result = solve(A, b)
    assert result.status == "least_squares"
    assert norm(A @ result.x - b) < 1.01 * norm(A @ lstsq(A, b)[0] - b)


@pytest.mark.parametrize("options", [{}, {"method": "cg_ls", "maxiter": 3000}])
def test_a_plateau_under_one_heavy_equation_is_not_the_damped_optimum(options):
    rng = np.random.default_rng(0)
    A = np.vstack([1e7 * rng.random((1, 200)), conditioned(rng, 500, 200, 30)])
    b = A @ rng.random(200) + 0.1 * rng.standard_normal(501)
    Q, R = np.linalg.qr(np.vstack([A, 0.01 * np.eye(200)]))
    best = np.linalg.solve(R, b @ Q[:501])
    result = solve(sp.csr_array(A), b, damp=0.01, **options)
    assert result.solved or options
    assert not result.solved or norm(result.x - best) < 1e-3 * norm(best)


@pytest.mark.parametrize(
    ("claim", "x", "met", "stands"),
    [
        ("least_squares", [1, 0], None, True),
        ("least_squares", [1.1, 0], None, False),
        ("converged", [1, 0], None, False),
        ("precision_floor", [1e30, -1e30], None, False),  # Its own rounding error is 1e14.
        ("least_squares", [1, 0], 0.5, False),
    ],
)
def test_the_check_refuses_what_the_problem_does_not_bear_out(claim, x, met, stands):
    A, b = Matrix(np.array([[1.0, 1], [1, 1]])), np.array([[0.0], [2]])
    [side] = Problem(A, b, np.zeros((2, 1)), Objective(), Tolerance(1e-10, 0, False)).sides()
    outcome = Outcome(Status(claim), side.evaluate(np.array(x, float)), Producer("any"))
    least = met and Met(met, met, np.ones(2), Producer("another"))
    assert verdict(side, outcome, least).status == (claim if stands else "maxiter")


def test_many_right_sides_of_all_kinds_are_each_judged_alone():
    rng = np.random.default_rng(0)
    A = conditioned(rng, 3000, 40, 1e5)
    B = A @ rng.standard_normal((40, 60)) * np.geomspace(1e-100, 1e100, 60)
    B[:, ::3] *= 1 + 1e-3 * rng.standard_normal((3000, 20))
    B[:, 1] = 0
    result = solve(A, B)
    assert [column.status for column in result.columns] == [
        "least_squares",
        *["converged"] * 2,
    ] * 20
    scale = np.maximum(abs(B).max(axis=0), 1e-200)
    best = lstsq(A, B / scale)[0]
    assert (norm(result.x / scale - best, axis=0) <= 1e-5 * norm(best, axis=0)).all()
