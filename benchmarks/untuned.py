"""The choices that need no tuning, beside SciPy and beside the best fixed settings."""

import statistics
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import cg, lsqr

from benchmarks.harness import (
    consistent_side,
    dataset,
    duration,
    geometric_mean,
    medians,
    print_table,
)
from solvers import AdaptiveGreedy, Greedy, solve

LARGE = ["mushrooms", "phishing", "a7a", "a9a"]
TALL = ["sonar", "ionosphere", "australian", "breast-cancer", "splice", "svmguide3", *LARGE]
DEFINITE = ["bcsstk01", "bcsstk02", "nos4"]
GAUSSIAN = ["gaussian_1000x300", "gaussian_2000x100", "gaussian_5000x200"]
GRAM = ["gram_200x100", "gram_300x200", "gram_1000x300"]
SEEDS = range(3)


def auto() -> None:
    """Whole calls at rtol 1e-10. The direct solvers get a dense copy for free."""
    rows, speedups = [], {}
    for name in [*TALL, *GAUSSIAN, *DEFINITE, *GRAM]:
        A = dataset(name)
        b, dense = consistent_side(A), A.toarray() if sp.issparse(A) else A
        if name in DEFINITE + GRAM:
            krylov = partial(cg, A, b, rtol=1e-10, maxiter=10**5)
            direct = partial(_cholesky, dense, b)
        else:
            krylov = partial(lsqr, A, b, atol=0, btol=1e-10, conlim=0, iter_lim=10**5)
            direct = partial(np.linalg.lstsq, dense, b)
        result = solve(A, b, seed=0)
        assert result.converged
        assert np.linalg.norm(A @ krylov()[0] - b) <= 1.1e-10 * np.linalg.norm(b)
        times = medians(partial(solve, A, b, seed=0), krylov, direct, repeats=9)
        speedups[name] = times[1] / times[0]
        chosen = f"{result.method}, {result.iterations}"
        rows.append([name, chosen, *map(duration, times), f"{speedups[name]:.1f}×"])
    header = ["Set", "Chosen, steps", "auto", "LSQR or CG", "`lstsq` or Cholesky", "Speed-up"]
    print_table(header, rows)
    print(
        f"\nGeometric mean over {', '.join(LARGE)}: {geometric_mean(map(speedups.get, LARGE)):.1f}×"
    )


def _cholesky(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(A), b)


def _runs(name: str, A: np.ndarray | sp.csr_array, **options: object) -> tuple[float, float]:
    """Mean steps and median CPU seconds in the paper's setting, set-up included."""
    method, x0 = "cd" if name in DEFINITE else "kaczmarz", np.full(A.shape[1], 1000.0)
    results = [
        solve(A, consistent_side(A, s), method=method, x0=x0, rtol=0, atol=1e-10, seed=s, **options)
        for s in SEEDS
    ]
    assert all(result.status in ("converged", "precision_floor") for result in results)
    seconds = statistics.median(result.setup_time + result.solve_time for result in results)
    return statistics.mean(result.iterations for result in results), seconds


def adaptive() -> None:
    rows, momentum_ratios, tau_ratios = [], [], []
    for name in [*TALL, *DEFINITE]:
        A = dataset(name)
        taus = [1, 5, 10, 20, 30] if name in DEFINITE else [1, 5, 20, 50, 100]
        fixed = {tau: _runs(name, A, rule=Greedy(tau))[1] for tau in [*taus, A.shape[0]]}
        best = min(fixed, key=fixed.get)
        steered = _runs(name, A, rule=AdaptiveGreedy())[1]
        minimal, heavy = (_runs(name, A, rule=Greedy(5), gamma=g)[0] for g in ("adaptive", 0.4))
        momentum_ratios.append(minimal / heavy)
        tau_ratios.append(steered / fixed[best])
        times = [duration(fixed[best]), duration(steered), f"{tau_ratios[-1]:.2f}"]
        rows.append([name, f"{minimal / heavy:.2f}", str(best), *times])
    means = [f"**{geometric_mean(ratios):.2f}**" for ratios in (momentum_ratios, tau_ratios)]
    rows.append(["geometric mean", means[0], "", "", "", means[1]])
    header = [
        "Set",
        "Steps, adaptive γ ÷ γ = 0.4",
        "Best τ",
        "Its time",
        "`AdaptiveGreedy`",
        "Ratio",
    ]
    print_table(header, rows)
