"""Set up once, solve many times."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers import MaxDistance, Solver, solve
from solvers._methods.factors.triangle import Householder, Triangle

rng = np.random.default_rng(0)
A, FRAMES = rng.standard_normal((600, 20)), rng.standard_normal((4, 600))


def test_it_has_the_arguments_of_solve_and_their_defaults():
    def defaults(function):
        return {name: p.default for name, p in inspect.signature(function).parameters.items()}

    assert defaults(Solver) | defaults(Solver(A).solve) == defaults(solve)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "direct"},
        {"method": "cg_ls", "G": "sketch"},
        {"damp": 2},
        {"damp": 2, "bounds": (0, None)},
    ],
    ids=str,
)
def test_each_frame_gets_its_own_answer_and_only_the_first_pays(options, monkeypatch):
    solver = Solver(A, seed=0, **options)
    expected = [solve(A, b, seed=0, **options).x for b in FRAMES]
    first = solver.solve(FRAMES[0])
    for factors in (Triangle, Householder):  # Every factorisation here would make one.
        monkeypatch.setattr(factors, "__init__", None)
    for b, x in zip(FRAMES, expected, strict=True):
        result = solver.solve(b)
        assert result.status == "least_squares"
        assert_allclose(result.x, x, atol=1e-10)
    assert solver.solve(FRAMES[0]).work < first.work


def test_cached_rows_serve_later_frames_and_other_threads():
    solver, b = Solver(A, method="kaczmarz", rule=MaxDistance()), A @ np.ones(20)
    first = solver.solve(b)
    with ThreadPoolExecutor(3) as pool:
        later = list(pool.map(solver.solve, [b] * 6))
    assert all(np.array_equal(one.x, first.x) and one.work < first.work / 3 for one in later)


@pytest.mark.slow
def test_frames_may_differ_in_kind_start_and_tolerance():
    solver = Solver(A, damp=1)
    for b, x0 in [(FRAMES[0], None), (1j * FRAMES[1], None), (FRAMES[2], np.ones(20))]:
        assert_allclose(solver.solve(b, x0=x0).x, solve(A, b, damp=1, x0=x0).x, atol=1e-12)
    assert solver.solve(FRAMES[0], sweeps=2).iterations == 1200
    with pytest.raises(ValueError, match="b has shape"):
        solver.solve(np.ones(3))
    with pytest.raises(ValueError, match="damp is -1"):
        Solver(A, damp=-1)
