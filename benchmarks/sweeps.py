"""Whole sweeps on two workers, from the prompt to the report, beside the last release."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import pandas as pd

import pipeline
import solvers
import storage
from benchmarks.harness import Comparison, dataset, medians, print_table

RELEASE = "f581386"
WORKERS = 2
ROOT = Path(__file__).resolve().parents[1]
_GROUP = ["dataset", "rule", "tau"]


class Sweep(NamedTuple):
    seconds: float
    runs: pd.DataFrame

    @property
    def solver_seconds(self) -> float:
        """The summed time of its solvers, for each worker."""
        return float(self.runs.solve_time.sum() + self.runs.setup_time.sum()) / WORKERS


class Checkout:
    """A copy of the code, with a kernel cache of its own that starts empty."""

    def __init__(self, code: Path, scratch: Path) -> None:
        self._code, self._scratch = code, scratch
        self._environment = {**os.environ, "NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=scratch)}
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)
        if data := os.environ.get("SKETCHSOLVE_DATA"):
            self._environment["SKETCHSOLVE_DATA"] = str(Path(data).resolve())

    def run(self, sweep: str, *overrides: str) -> Sweep:
        output = tempfile.mkdtemp(dir=self._scratch)
        keys = [f"+sweep={sweep}", f"output={output}", f"cluster.workers={WORKERS}", *overrides]
        started = time.perf_counter()
        printed = subprocess.run(
            [sys.executable, "-m", "pipeline", *keys],
            cwd=self._code,
            env=self._environment,
            check=True,
            capture_output=True,
            text=True,
        ).stdout
        seconds = time.perf_counter() - started
        assert "waiting for data" not in printed, printed
        runs, names = storage.load(output), [*_GROUP, "gamma", "solve_time", "setup_time"]
        return Sweep(seconds, pd.DataFrame({name: runs[name].values for name in names}).fillna(0))


def _released(scratch: Path) -> Checkout:
    code = scratch / RELEASE
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, code], check=True)
    subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=code, check=True)
    return Checkout(code, scratch)


def agreement(first: Sweep, second: Sweep) -> tuple[float, float]:
    """The share of mean times within 15%, and of groups in which the fastest γ carries over.

    It carries over if, in the other sweep, it is within 5% of the best. Both directions count.
    """
    one, other = (s.runs.groupby([*_GROUP, "gamma"]).solve_time.mean() for s in (first, second))
    means_agree = (one / other).between(1 / 1.15, 1.15).mean()
    losses = [
        judge[chooser.groupby(_GROUP).idxmin()].to_numpy() / judge.groupby(_GROUP).min()
        for chooser, judge in ((one, other), (other, one))
    ]
    return float(means_agree), float((pd.concat(losses) <= 1.05).mean())


def _main_job(ours: Checkout) -> Iterator[list[str]]:
    cold, *warm = (ours.run("gcd_momentum") for _ in range(3))
    seconds = median(sweep.seconds for sweep in warm)
    solver = median(sweep.solver_seconds for sweep in warm)
    yield [
        "`gcd_momentum`, warm kernels",
        f"{seconds:.1f} s",
        f"its summed solver time ÷ {WORKERS} workers, {solver:.1f} s",
        f"{seconds / solver:.2f}× that",
    ]
    more = f"{cold.seconds - seconds:.0f} s more"
    yield ["`gcd_momentum`, cold kernels", f"{cold.seconds:.1f} s", "the warm run", more]
    means, gammas = agreement(*warm)
    print(
        f"In the two warm runs, {means:.0%} of the mean times agree within 15%. In {gammas:.0%} of "
        "the groups, one run's fastest γ is within 5% of the other's best.",
        file=sys.stderr,
    )


def _beside(work: str, ours: float, theirs: float) -> list[str]:
    return [work, f"{ours:.1f} s", f"{RELEASE}, {theirs:.1f} s", f"{theirs / ours:.2f}× faster"]


def _rows(scratch: Path) -> Iterator[list[str]]:
    both = Checkout(ROOT, scratch), _released(scratch)
    yield from _main_job(both[0])
    _, *turns = ([code.run("smoke").seconds for code in both] for _ in range(6))
    yield _beside("`smoke`, warm kernels", *map(median, zip(*turns, strict=True)))
    for code in both:  # A few steps of each setting compile its kernel.
        code.run("paper", "grid.seeds=1", "solver.maxiter=5", "report.figures=[1]")
    seconds = (code.run("paper", "grid.seeds=2").seconds for code in both)
    yield _beside("`paper` with two seeds, warm kernels", *seconds)


def charged() -> Iterator[Comparison]:
    """What a sweep charges randomized Kaczmarz, beside its bare steps and row norms."""
    grid = {"dataset": "gaussian_1000x50", "method": "kaczmarz", "rule": "row_norm", "seeds": 50}
    with tempfile.TemporaryDirectory() as output, redirect_stdout(sys.stderr):
        goal = {"error_tol": 1e-3, "rtol": 0}
        runs = pipeline.run(grid=grid, solver=goal, cluster="serial", report=False, output=output)
        steps, ours = (
            runs.iterations.mean().item(),
            (runs.setup_time + runs.solve_time).mean().item(),
        )
    A, many = dataset("gaussian_1000x50"), 1_000_000
    b = np.random.default_rng(0).standard_normal(len(A))  # No x solves it, so no run ends early.
    options = {"method": "kaczmarz", "rule": solvers.RowNorm(), "rtol": 0, "maxiter": many}
    long_run = solvers.solve(A, b, **options)
    (norms,) = medians(lambda: np.einsum("ij,ij->i", A, A), repeats=101)
    bare = steps * long_run.solve_time / long_run.iterations + norms
    yield Comparison("RK on 1000 × 50 in a sweep", "its bare steps and row norms", ours, bare)


def table() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Sweep", "Time", "Beside", "Result"], _rows(Path(scratch)))
