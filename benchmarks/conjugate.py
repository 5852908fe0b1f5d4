"""Conjugate momentum beside γ = 0.4 on the paper's matrices, and beside LSQR on the tooth."""

import statistics

import numpy as np

from benchmarks import regularised
from benchmarks.harness import consistent_side, dataset, geometric_mean, print_table
from benchmarks.untuned import DEFINITE, GAUSSIAN, GRAM, TALL
from solvers import Greedy, Result, solve

SEEDS, REPEATS = range(5), 3


def _solved(name: str, A, seed: int, gamma) -> Result:
    """A run in the paper's setting, at τ = 5."""
    result = solve(
        A,
        consistent_side(A, seed),
        method="cd" if name in DEFINITE + GRAM else "kaczmarz",
        rule=Greedy(5),
        gamma=gamma,
        x0=np.full(A.shape[1], 1000.0),
        rtol=0,
        atol=1e-10,
        seed=seed,
    )
    assert result.solved
    return result


def _costs(name: str) -> np.ndarray:
    """Mean steps and seconds of stepping, in a row for γ = 0.4 and one for conjugate momentum."""
    A, costs = dataset(name), np.zeros((2, 2))
    for seed in SEEDS:
        turns = [[_solved(name, A, seed, g) for g in (0.4, "conjugate")] for _ in range(REPEATS)]
        for row, own in zip(costs, zip(*turns, strict=True), strict=True):
            row += own[0].iterations, statistics.median(result.solve_time for result in own)
    return costs / len(SEEDS)


def tables() -> None:
    rows, gains = [], []
    for name in [*TALL, *GAUSSIAN, *DEFINITE, *GRAM]:
        heavy, conjugate = _costs(name)
        gains.append(heavy / conjugate)
        steps = (f"{own[0]:,.0f}" for own in (heavy, conjugate))
        rows.append([name, *steps, *(f"{gain:,.1f}×" for gain in gains[-1])])
    means = (f"**{geometric_mean(own):.1f}×**" for own in zip(*gains, strict=True))
    rows.append(["geometric mean", "", "", *means])
    print_table(["Set", "Steps, γ = 0.4", "Steps, conjugate", "Fewer steps", "Faster"], rows)
    print_table(regularised.HEADER, regularised.tooth(3, with_bounds=False))
