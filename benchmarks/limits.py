"""How far `solve` overruns `time_limit` and `memory`, and its speed on designs with dummies."""

import json
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr
from threadpoolctl import threadpool_limits

from benchmarks.harness import added_memory, duration, medians, print_table
from benchmarks.limit_families import FAMILIES, calls, dummies, system
from benchmarks.real import ran
from solvers import solve
from solvers._inspection import wall_time

SIZES = 20_000, 300_000
LIMITS = (1.0, 2**30), (3.0, 2**26)
"""Pairs of a time limit and a memory. The first tries the one, and the second the other."""
_VECTORS = 20
"""The vectors of length (m + n)/2 that do not count against `memory`."""


class Trial(NamedTuple):
    call: str
    time: float
    memory: float
    """The time and the peak memory, each as a multiple of its limit."""
    ending: str


def _solve(A: Any, b: np.ndarray, endings: list[str], **arguments: Any) -> None:
    try:
        endings.append(solve(A, b, seed=0, **arguments).status)
    except ValueError:
        endings.append("refused")


def print_trials(family: str, n: int) -> None:
    """Try each call under each pair of limits, after one on a small system has loaded its code."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    A, b = system(family, n)
    for name, arguments in calls(family).items():
        with suppress(ValueError):
            solve(*system(family, 5000), time_limit=0.5, **arguments)
        for seconds, memory in LIMITS:
            endings: list[str] = []
            call = partial(_solve, A, b, endings, time_limit=seconds, memory=memory, **arguments)
            began = wall_time()
            peak = added_memory(call) - 4 * _VECTORS * sum(A.shape)
            trial = Trial(name, (wall_time() - began) / seconds, max(peak, 0) / memory, endings[0])
            print(json.dumps(trial), flush=True)


def _trials(family: str, n: int) -> list[Trial]:
    program = f"from benchmarks.limits import print_trials; print_trials({family!r}, {n})"
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    return [Trial(*json.loads(line)) for line in output.splitlines()]


def overruns() -> None:
    rows, everything = [], []
    for family in FAMILIES:
        trials = [trial for n in SIZES for trial in _trials(family, n)]
        rows.append([family, *_worst(trials)])
        everything += trials
    rows.append(["**all**", *_worst(everything)])
    print_table(["Family", "Calls", "Answers", "Worst time ÷ limit", "Worst peak ÷ `memory`"], rows)


def _worst(trials: list[Trial]) -> list[str]:
    slowest, largest = max(trials, key=lambda t: t.time), max(trials, key=lambda t: t.memory)
    answers = sum(t.ending in ("converged", "least_squares", "precision_floor") for t in trials)
    worst = f"{slowest.time:.2f} ({slowest.call})", f"{largest.memory:.2f} ({largest.call})"
    return [str(len(trials)), str(answers), *worst]


def _scaled_lsmr(A: sp.csr_array, b: np.ndarray) -> np.ndarray:
    scale = 1 / sp.linalg.norm(A, axis=0)
    return scale * lsmr(A @ sp.diags_array(scale), b, atol=1e-12, btol=1e-12, conlim=0)[0]


def fixed_effects() -> None:
    rows = []
    for is_local, m, covariates in product((True, False), (10**4, 10**5, 10**6), (1, 10)):
        A = sp.csr_array(dummies(m, covariates, is_local=is_local))
        b = np.random.default_rng(1).standard_normal(A.shape[0])
        result, began = solve(A, b, seed=0), time.perf_counter()
        least = np.linalg.norm(A @ _scaled_lsmr(A, b) - b)
        repeats = 1 if time.perf_counter() - began > 5 else 5
        assert result.solved and result.residual <= (1 + 1e-9) * least
        pair = partial(solve, A, b, seed=0), partial(_scaled_lsmr, A, b)
        ours, theirs = medians(*pair, repeats=repeats, warm_up=False)
        design = ["to neighbours" if is_local else "anywhere", f"{m:,}", str(covariates)]
        rows.append(
            [*design, ran(result), duration(ours), duration(theirs), f"{ours / theirs:.2f}"]
        )
    print_table(
        ["Moves", "Rows", "Covariates", "Ran", "Ours", "Scaled `lsmr`", "Ours ÷ theirs"], rows
    )
