"""Conjugate momentum as a value of gamma, with two axes of its own."""

import numpy as np
import pytest

import pipeline
from pipeline._config.report import ReportConfig
from pipeline._report.writer import write_files
from pipeline._work.nesterov import nesterov
from solvers import Conjugate, Greedy, solve
from tests.report.test_files import without_drawing
from tests.solvers import problems

from .test_comparisons import study


def graded(seed):
    A = problems.conditioned(np.random.default_rng(seed), 80, 30, 30)
    return A, A @ np.ones(30)


DATA = {"datasets": {"d": {"_target_": graded, "seed": 0}}}


def test_its_axes_multiply_it_alone_and_reach_solve(tmp_path):
    axes = {"gamma": [0, "conjugate"], "directions": [3, 20], "steps": [None, 7]}
    grid = {"dataset": "d", "seeds": 1, **axes}
    runs = study(tmp_path, **DATA, grid=grid, solver={"rtol": 0, "maxiter": 100})
    assert sorted(runs.momentum.values) == ["conjugate"] * 4 + ["fixed"]
    own = runs.isel(run=(runs.directions.values == 3) & (runs.steps.values == 7))
    options = {"rule": Greedy(5), "gamma": Conjugate(3, 7), "rtol": 0, "maxiter": 100, "seed": 0}
    assert own.final_residual.item() == solve(*graded(0), method="kaczmarz", **options).residual
    assert runs.sel(gamma="conjugate").sizes["run"] == 4


def test_the_best_round_has_a_column_beside_the_cost_of_the_same_name(tmp_path):
    grid = {"dataset": "d", "seeds": 2, "gamma": "conjugate", "steps": [7, 500]}
    (row,) = pipeline.table(study(tmp_path, **DATA, grid=grid), best="steps").to_dict("records")
    found = {name.rpartition(": ")[2]: value for name, value in row.items()}
    assert found["best steps"] == 7 and found["steps"] > 30


def test_a_users_parameter_of_the_same_name_keeps_its_values(tmp_path):
    def mine(A, b, x0, steps):
        yield np.linalg.lstsq(A, b)[0] * (steps == "exact")

    grid = {"dataset": "d", "seeds": 1, "method": "mine", "steps": ["exact", "none"]}
    runs = study(tmp_path, **DATA, solvers={"mine": mine}, grid=grid)
    assert runs.sel(steps="exact").status.item() == "converged" != runs.sel(steps="none").status
    with pytest.raises(ValueError, match="steps has the value 0"):
        study(tmp_path / "other", grid={"dataset": "nos4", "gamma": "conjugate", "steps": 0})


def test_the_opening_names_it_and_says_where_another_method_wins(tmp_path):
    grid = {"dataset": "d", "seeds": 3, "method": ["kaczmarz", "direct"], "gamma": [0, "conjugate"]}
    runs = study(tmp_path / "out", **DATA, grid=grid)
    config = ReportConfig(compare=["gamma"])
    headline = write_files(runs, tmp_path, without_drawing, config).headline
    assert headline.startswith("For kaczmarz, conjugate momentum takes the fewest steps on d")
    work = runs.total_work.groupby("method").mean()
    assert work.sel(method="direct") < runs.sel(method="kaczmarz").total_work.min()
    assert "By work, direct beats kaczmarz on d(seed=0)." in headline


@pytest.mark.parametrize("by", ["rows", "coordinates"])
def test_nesterovs_acceleration_gains_on_uniform_steps(by):
    A, b = graded(0)
    A, b = (A, b) if by == "rows" else (A.T @ A, A.T @ b)
    steps = nesterov(A, b, np.zeros(30), 0, lambda i: (slice(None), A[i]), by)
    x = [next(steps)[0].copy() for _ in range(5000)][-1]
    options = {"rule": Greedy(1), "rtol": 0, "maxiter": 5000, "seed": 0}
    plain = solve(A, b, method="kaczmarz" if by == "rows" else "cd", **options)
    assert 1000 * np.linalg.norm(x - 1) < np.linalg.norm(plain.x - 1)
