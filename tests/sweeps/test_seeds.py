"""Seeds as a count, a list or a range."""

from pathlib import Path

import numpy as np
import pytest

import pipeline
import storage

GRID = "grid.dataset=gaussian", "grid.rows=30", "grid.columns=5", "grid.per_seed=true"


@pytest.mark.parametrize("text", ["[7,3,5,3]", "3,5,7", "range(3,8,2)", "sort(range(7,2,-2))"])
def test_listed_seeds_are_the_runs_that_a_count_has(plan_of, text):
    counted = {t.run.run_id for t in plan_of(*GRID, "grid.seeds=8").tasks if t.round in (3, 5, 7)}
    listed = [task.run.run_id for task in plan_of(*GRID, f"grid.seeds={text}").tasks]
    assert sorted(listed) == sorted(counted) and len(listed) == 3


@pytest.mark.parametrize("seeds", [range(4, 6), [5, 4], np.arange(4, 6), "range(4, 6)"])
def test_python_and_files_take_them_too(seeds):
    grid = {"dataset": "gaussian_30x5", "method": "scipy_lsqr", "seeds": seeds}
    runs = pipeline.run({"grid": grid}, cluster="serial", report=False)
    assert runs.seed.values.tolist() == [4, 5]


def test_shards_divide_any_seeds_evenly(sweep):
    for index in range(2):
        said = sweep(*GRID, "grid.seeds=[10,20,30,4000000000000]", f"shard={index}/2").out
        assert "2 runs, 0 done" in said and "converged" in said


def test_under_multirun_each_number_is_still_a_count(sweep):
    assert sweep("-m", *GRID, "grid.seeds=1,2").status == 0
    assert [storage.load(f"out/grid.seeds={n}").sizes["run"] for n in (1, 2)] == [1, 2]


@pytest.mark.parametrize(
    "text",
    ["0", "[]", "range(5,5)", "[-1]", "[1.5]", "2.5", "[a]", "true", "[[1]]", "1e30", "null"],
)
def test_wrong_seeds_are_refused(sweep, text):
    refused = sweep(*GRID, f"grid.seeds={text}")
    assert refused.status == 2 and "grid.seeds" in refused.err and not Path("out").exists()
