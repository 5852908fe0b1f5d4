"""Merging, filtering and mending stores; and how runs are timed and judged."""

import csv
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import storage
from pipeline._config.schema import SolverConfig, TimingConfig, TraceConfig
from pipeline._work.baselines import run_baseline
from pipeline._work.job import Work
from pipeline._work.metrics import Metrics
from pipeline._work.monitor import ConvergenceMonitor
from pipeline._work.own_solver import run_own_solver
from pipeline._work.problem import DrawnSystem
from pipeline._work.timing import conclude
from solvers._inspection import Even
from solvers.registry import METHODS
from storage._store import RunRecord

GRID = ["grid.dataset=[gaussian_60x20]", "grid.method=[kaczmarz]", "grid.rule=[greedy]"]
GRID += ["grid.tau=[1,5]", "grid.seeds=2"]


@pytest.fixture
def report(cli, monkeypatch):
    monkeypatch.setattr("pipeline._report.writer.select_figures", lambda *_: ([], []))
    return lambda *arguments: cli("cluster=serial", "output=out", *arguments)


def test_stores_of_two_machines_merge_and_each_run_keeps_its_cpu(cli, sweep, report, monkeypatch):
    for machine, taus in [("a", "[1,5]"), ("b", "[5,9]")]:
        monkeypatch.setattr("pipeline._work.job.machine_and_software", lambda m=machine: (m, "s"))
        cli("cluster=serial", f"output={machine}", *GRID, f"grid.tau={taus}")
    merged = report("action=merge", "sources=[a,b]")
    assert merged.status == 0 and "b: 2 new runs" in merged.out
    assert "pooled from 2 CPUs: a (4 runs); b (2 runs)" in merged.out
    runs = storage.load("out")
    for machine, taus in [("a", [1, 5]), ("b", [9])]:
        for name, values in storage.load(machine).sel(tau=taus).data_vars.items():
            np.testing.assert_array_equal(runs.sel(tau=taus)[name], values)
    assert "6 done, 0 to do" in sweep(*GRID, "grid.tau=[1,5,9]").out
    assert "b: 0 new runs" in report("action=merge", "sources=[b]").out


@pytest.mark.slow
def test_a_merge_sets_aside_runs_with_another_tolerance(cli, sweep, report):
    sweep(*GRID)
    cli("cluster=serial", "output=loose", *GRID, "solver.rtol=1e-2")
    assert "4 runs with an earlier tolerance" in report("action=merge", "sources=[loose]").out
    assert storage.load("out").final_residual.max() < 1e-7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["action=merge"], "go together"), (["action=merge", "sources=[no]"], "no results in no")],
)
def test_a_merge_without_sources_writes_nothing(report, arguments, message):
    assert message in report(*arguments).err and not Path("out").exists()


def test_a_report_obeys_the_grid_keys_on_its_command_line(sweep, report):
    sweep(*GRID, "grid.method=[kaczmarz,cg_ls]", "grid.gamma=[0,0.3,adaptive]")

    def reported(*filters):
        assert report("action=report", *filters).status == 0
        with Path("out/summary.csv").open(encoding="utf-8") as file:
            return {(r["method"], r["tau"], r["gamma"], r["runs"]) for r in csv.DictReader(file)}

    assert len(reported()) == len(reported("grid.dataset=[gaussian_60x20]")) == 7
    kept = reported("grid.tau=[5]", "grid.gamma=[0,adaptive]", "grid.seeds=1")
    assert kept == {
        ("kaczmarz", "5", "0", "1"),
        ("kaczmarz", "5", "", "1"),
        ("cg_ls", "", "0", "1"),
    }
    assert "covers a part of the store" in Path("out/report.html").read_text("utf-8")
    assert "no stored run has tau in [7]" in report("action=report", "grid.tau=[7]").err


@pytest.mark.slow
def test_a_lost_chunk_stops_the_report_and_the_sweep_computes_it_again(sweep, report):
    sweep(*GRID)
    before = storage.load("out").iterations.values
    Path("out/traces.zarr/iterations/c.0").unlink()
    refused = report("action=report")
    assert refused.status == 1 and "iterations/c.0" in refused.err
    again = sweep(*GRID).out
    assert "iterations/c.0 is missing" in again and "0 done, 4 to do" in again
    np.testing.assert_array_equal(storage.load("out").iterations, before)


def test_a_new_revision_supersedes_its_methods_runs_alone(sweep, monkeypatch):
    both = [*GRID, "grid.method=[kaczmarz,direct]"]
    sweep(*both)
    with monkeypatch.context() as patch:
        patch.setitem(METHODS, "kaczmarz", replace(METHODS["kaczmarz"], revision=99))
        assert "2 done, 2 to do" in sweep(*both, "grid.tau=[5]").out
        assert storage.load("out").sel(method="kaczmarz").revision.values.tolist() == [99] * 2
    assert "6 done, 0 to do" in sweep(*both).out
    assert 99 not in storage.load("out").revision


def test_first_use_and_interruptions_stay_off_the_clock(sweep, monkeypatch):
    times = {0: iter([200, 70]), 1: iter([0.7, 0.21, 0.22])}

    def run(self, job, problem):
        return RunRecord("converged", 1, next(times[job.seed]) / 1e3, 0, 0)

    monkeypatch.setattr(Work, "_run", run)
    sweep(*GRID, "grid.tau=[5]")
    assert storage.load("out").solve_time.values * 1e3 == pytest.approx([70, 0.21])
    assert [list(left) for left in times.values()] == [[], []]


def test_a_luckier_repeat_with_other_steps_does_not_count():
    slow, lucky = (RunRecord("converged", steps, steps / 2e4, 0, 0) for steps in (9, 2))
    assert conclude(TimingConfig(), [slow, lucky]) is None
    assert conclude(TimingConfig(), [slow, lucky, lucky]) is slow


@pytest.mark.first_case
@pytest.mark.parametrize(("repeats", "seconds", "calls"), [(1, 9, 1), (5, 9, 5), (5, 0.7, 3)])
def test_the_timing_keys_say_how_often_a_run_is_made(sweep, monkeypatch, repeats, seconds, calls):
    made = []
    record = RunRecord("converged", 1, 0.3, 0, 0)
    monkeypatch.setattr(Work, "_run", lambda *_: made.append(1) or record)
    timing = f"timing.repeats={repeats}", f"timing.seconds={seconds}"
    sweep(*GRID, "grid.tau=[5]", "grid.seeds=1", *timing)
    assert len(made) == calls


def monitor_of(condition, noise, **limits):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((rows, 40)))[0] for rows in (200, 40))
    A = U * np.geomspace(1, 1 / condition, 40) @ V
    b = A @ np.ones(40) + noise * rng.standard_normal(200)
    system = DrawnSystem(b, np.zeros(40), None, None, is_plain=False)
    solver = SolverConfig(**limits)
    metrics = Metrics({}, A, system, 1.0, solver, TraceConfig())
    return ConvergenceMonitor(A, system, solver, None, False, metrics, Even(), 0.0)


@pytest.mark.parametrize("name", ["scipy_lsqr", "scipy_lsmr", "scipy_lstsq"])
@pytest.mark.parametrize("noise", [1e-6, 0.1])
def test_scipy_finishes_a_noisy_system_as_we_would(name, noise):
    monitor = monitor_of(1e3, noise)
    record = run_baseline(name, monitor, definite=False)
    least = np.sqrt(np.linalg.lstsq(monitor.A, monitor.system.b)[1][0])
    assert (record.status, record.final_residual) == ("least_squares", pytest.approx(least, 1e-9))


def test_a_rough_fit_is_not_called_least_squares():
    rough = run_own_solver(lambda A, b: np.linalg.lstsq(A, b, 1e-2)[0], monitor_of(1e3, 0.1), 0)
    assert rough.status == "stopped"


def test_a_time_limit_is_on_the_wall_clock_for_every_solver():
    def sleeper(A, b):
        for k in range(200):
            time.sleep(0.01)
            yield np.full(40, 1 / (2 + k))

    record = run_own_solver(sleeper, monitor_of(10, 0, time_limit=0.03), 0)
    assert record.status == "time_limit" and record.iterations <= 3
