"""`solve(A, b)` on real, noisy and ill-conditioned systems, beside the best NumPy or SciPy call."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from pyamg.gallery import poisson
from threadpoolctl import threadpool_limits

from benchmarks import yardstick
from benchmarks.harness import (
    Comparison,
    consistent_side,
    duration,
    gaussian,
    geometric_mean,
    medians,
    print_table,
)
from benchmarks.peers import scattered
from solvers import Result, solve
from storage import read_matrix
from storage._formats import read_vector

ALLOWANCE = 1e-3
"""Seconds added to the peer's time on the field matrices, for the checks that it does not make."""


def ran(result: Result) -> str:
    return " + ".join(filter(None, [result.method, result.preconditioner]))


def with_noise(b: np.ndarray) -> np.ndarray:
    noise = np.random.default_rng(1).standard_normal(b.size)
    return b + 0.01 * norm(b) / norm(noise) * noise


def _data() -> Path:
    return Path(os.environ["SKETCHSOLVE_DATA"])


def field() -> None:
    """Every matrix in field/ and hard/ of $SKETCHSOLVE_DATA. A tall one gets 1% of noise."""
    rows, ratios = [], []
    for path in [path for name in ("field", "hard") for path in sorted((_data() / name).iterdir())]:
        A = sp.csr_array(read_matrix(path))
        (m, n), b = A.shape, consistent_side(A)
        b = with_noise(b) if m > n else b
        call = partial(solve, A, b, seed=0)
        result = call()
        assert result.solved, (path, result)
        cells = [path.stem, f"{m} × {n}", ran(result)]
        if peer := yardstick.fastest(A, b, result.residual):
            ours, theirs = medians(call, peer[1], repeats=7)
            ratios.append(ours / (theirs + ALLOWANCE))
            rows.append([*cells, duration(ours), peer[0], duration(theirs), f"{ratios[-1]:.2f}"])
        else:
            rows.append([*cells, duration(medians(call)[0]), "none solves it", "", ""])
    rows.append(["geometric mean", *[""] * 5, f"**{geometric_mean(ratios):.2f}**"])
    print_table(
        ["Matrix", "Size", "Ran", "Ours", "Best call", "Theirs", "Ours ÷ (theirs + 1 ms)"], rows
    )


def conditioned(m: int, n: int, condition: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A tall A = ZC, whose condition no scaling helps; the Gaussian Z; and C⁻¹."""
    Z, rng = gaussian(m, n), np.random.default_rng(2)
    U, V = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    values = np.geomspace(1, 1 / condition, n)
    return Z @ (U * values @ V.T), Z, V / values @ U.T


def _normal_equations(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    tall = len(A) > A.shape[1]
    product, side = (A.T @ A, A.T @ b) if tall else (A @ A.T, b)
    y = scipy.linalg.lu_solve(scipy.linalg.lu_factor(product, check_finite=False), side)
    return y if tall else A.T @ y


def _dense_row(m: int, n: int, condition: float, kind: str, threads: int | None = 1) -> list[str]:
    with threadpool_limits(os.cpu_count()):
        A, Z, inverse = conditioned(max(m, n), min(m, n), condition)
    x = np.random.default_rng(3).standard_normal(min(m, n))
    if m < n:
        A, x = np.ascontiguousarray(A.T), Z @ x
    b = A @ x
    if kind == "noisy":  # Z is well-conditioned, so its normal equations place the noise exactly.
        noise = with_noise(b) - b
        b, x = b + noise, x + inverse @ _normal_equations(Z, noise)
    del Z
    found = {}
    calls = {
        "ours": lambda: solve(A, b, seed=0),
        "lstsq": lambda: np.linalg.lstsq(A, b, rcond=1e-15)[0],
        "normal": lambda: _normal_equations(A, b),
    }
    kept = [lambda name=name: found.update({name: calls[name]()}) for name in calls]
    with threadpool_limits(threads or os.cpu_count()):
        assert calls["ours"]().solved
        times = medians(*kept, repeats=1 if m * n > 1e8 else 3, warm_up=False)
    solutions = found["ours"].x, found["lstsq"], found["normal"]
    cells = [
        f"{duration(t)}, {norm(y - x) / norm(x):.0e}" for t, y in zip(times, solutions, strict=True)
    ]
    work = f"{kind} {m} × {n}, κ = {condition:.0e}" + ("" if threads else ", all cores")
    return [work, ran(found["ours"]), *cells, f"{times[1] / times[0]:.1f}×"]


def dense() -> None:
    cases = [
        *((100_000, 500, condition, "noisy") for condition in (1, 1e4, 1e10)),
        *((100_000, 500, condition, "noisy", None) for condition in (1, 1e4, 1e10)),
        (100_000, 1500, 1e8, "noisy"),
        (100_000, 500, 1e8, "consistent"),
        (500, 20_000, 1e4, "consistent"),
    ]
    header = ["System", "Ran", "Ours: time, error", "`lstsq`", "Normal equations", "Speed-up"]
    print_table(header, (_dense_row(*case) for case in cases))


def _others() -> Iterator[tuple[str, np.ndarray | sp.csr_array, np.ndarray, str, yardstick.Call]]:
    for path in (_data() / "libsvm/a9a", _data() / "field/w8a.mat"):
        A = sp.csr_array(read_matrix(path))
        sides = {"noise": np.random.default_rng(1).standard_normal(A.shape[0])}
        if path.stem == "a9a":
            sides["labels"] = read_vector(path)
        for name, b in sides.items():
            yield f"{path.stem}, {name} as b", A, b, "`lsqr`", partial(yardstick.tight_lsqr, A, b)
    A = gaussian(2000, 2000)
    b = consistent_side(A)

    def lu(A: np.ndarray = A, b: np.ndarray = b) -> np.ndarray:
        return scipy.linalg.lu_solve(scipy.linalg.lu_factor(A, check_finite=False), b)

    yield "Gaussian 2000 × 2000", A, b, "LU", lu
    half, root = scattered(10**6, 5), scattered(10**6, 3)
    off = half + half.T
    definite = {
        "Poisson 100³": poisson((100,) * 3, format="csr"),
        "Random, diagonally dominant, n = 10⁶": off + sp.diags_array(abs(off).sum(axis=1) + 1),
        "Random BᵀB + I, n = 10⁶": root.T @ root + sp.eye_array(10**6),
    }
    for name, matrix in definite.items():
        A = sp.csr_array(matrix)
        A.sum_duplicates()
        b = consistent_side(A)
        yield name, A, b, "Jacobi `cg`", partial(yardstick.jacobi_cg, A, b)


def others() -> None:
    def row(
        work: str, A: np.ndarray, b: np.ndarray, beside: str, peer: yardstick.Call
    ) -> list[str]:
        result = solve(A, b, seed=0)
        assert result.solved, result
        repeats = 3 if A.shape[0] > 10**5 else 7
        ours, theirs = medians(partial(solve, A, b, seed=0), peer, repeats=repeats, warm_up=False)
        return [work, ran(result), *Comparison(work, beside, ours, theirs).cells()[1:]]

    print_table(
        ["System", "Ran", "Beside", "Ours", "Theirs", "Ratio"], (row(*case) for case in _others())
    )


def tables() -> None:
    field()
    dense()
    others()
