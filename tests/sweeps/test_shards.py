"""A sweep without a driver: shards, and what a merge says of them."""

import sys
from pathlib import Path

import pytest

import pipeline
import storage
from pipeline._actions.plan import make_plan
from pipeline._actions.shards import share_of
from pipeline._config.compose import compose_config
from pipeline._config.library import Library
from pipeline._grid.design import design
from pipeline._report import Report
from storage._store import Snapshot

GRID = "grid.dataset=[gaussian_30x5,gaussian_40x5]", "grid.gamma=[0,0.1,0.2]", "grid.seeds=2"


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("pipeline._actions.stored.write_report", lambda *_: Report([], ""))


@pytest.mark.parametrize("count", [1, 3, 4, 7, 12, 15])
def test_shards_divide_the_runs_and_keep_rivals_together(count):
    config = compose_config(GRID, library := Library())
    whole = make_plan(config, asked := design(config, library))
    shares = []
    for index in range(count):
        config.shard = f"{index}/{count}"
        shares.append(share_of(whole, asked, config, Snapshot()).tasks)
    assert sorted(t.run.run_id for s in shares for t in s) == sorted(
        task.run.run_id for task in whole.tasks
    )
    groups = [{(task.matrix, task.round) for task in share} for share in shares]
    assert sum(map(len, groups)) == min(max(count, 4), 12)


def test_a_merge_says_what_is_lacking_and_follows_a_changed_sweep(sweep):
    assert "shard 0/2: 6 runs" in sweep(*GRID, "shard=0/2").out
    assert "1 shards have begun" in sweep("action=status").out
    assert "holds shards" in sweep("action=report").err
    half = sweep("action=merge")
    assert half.status == 1 and "6 of 12 runs" in half.out and "6 runs are lacking" in half.err
    sweep(*GRID, "shard=1/2")
    whole = sweep("action=merge")
    assert whole.status == 0 and "12 of 12 runs" in whole.out and "earlier" not in whole.out
    assert "12 done, 0 to do" in sweep(*GRID).out

    for index in range(3):
        sweep(*GRID, "solver.rtol=1e-2", f"shard={index}/3")
    again = sweep("action=merge")
    assert again.status == 0 and "12 of 12 runs" in again.out
    assert storage.load("out").final_residual.min() > 1e-8


def test_a_merge_is_of_the_sweep_that_it_is_given(sweep):
    sweep(*GRID, "shard=0/1")
    grown = sweep(*GRID, "grid.seeds=5", "action=merge")
    assert grown.status == 1 and "no shard of this sweep has begun" in grown.err
    assert "shard 0/2: 0 runs" in sweep(*GRID, "shard=0/2").out  # The store has them now.
    assert sweep(*GRID, "action=merge").status == 0

    sweep(*GRID, "solver.rtol=1e-2")
    for named in ([], [*GRID, "solver.rtol=1e-2"]):
        assert "12 of 12" in sweep(*named, "action=merge").out
        assert storage.load("out").final_residual.min() > 1e-8


def test_shards_that_died_at_once_are_lacking(sweep, monkeypatch):
    monkeypatch.setattr("pipeline._execution.Cluster.execute", lambda *_: sys.exit(9))
    with pytest.raises(SystemExit):
        sweep(*GRID, "shard=0/1")
    merged = sweep(*GRID, "action=merge")
    assert merged.status == 1 and "12 runs are lacking" in merged.err


def test_an_empty_shard_is_no_failure():
    keys = {"grid": {"dataset": "gaussian_30x5", "seeds": 1}, "cluster": "serial", "output": "out"}
    assert [pipeline.run(**keys, shard=f"{k}/2").sizes["run"] for k in (0, 1)] == [1, 0]


def test_merged_halves_are_one_whole(cli, sweep):
    for name in ("gaussian_30x5", "gaussian_40x5"):
        cli("cluster=serial", f"output={name}", f"grid.dataset={name}", "grid.seeds=2")
    said = sweep("action=merge", "sources=[gaussian_30x5,gaussian_40x5]").out
    assert "4 of 4 runs" in said and "earlier" not in said


def test_runs_lost_to_damage_are_called_so(sweep):
    sweep(*GRID)
    Path("out/traces.zarr/run_id/c.0").unlink()
    sweep(*GRID)
    said = sweep("action=status").out
    assert "12 runs were lost with a damaged chunk" in said and "earlier" not in said


@pytest.mark.parametrize("shard", ["2/2", "1", "-1/2", "0/0", "../1/2"])
def test_a_wrong_shard_is_refused(sweep, shard):
    assert "Write K/N" in sweep(*GRID, f"shard={shard}").err and not Path("out").exists()
