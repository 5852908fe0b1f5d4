"""`solve` on a tiny system, with bounds, and with many right-hand sides, beside the best call."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from benchmarks.harness import Comparison, consistent_side, gaussian, medians, print_table
from benchmarks.real import ran, with_noise
from solvers import solve
from storage import read_matrix


def _row(
    work: str, A: Any, b: Any, beside: str, peer: Callable[[], Any], repeats: int, **options: Any
) -> list[str]:
    found = {}
    ours, theirs = medians(
        lambda: found.update(ours=solve(A, b, seed=0, **options)),
        lambda: found.update(theirs=peer()),
        repeats=repeats,
        warm_up=repeats > 1,
    )
    assert found["ours"].solved
    assert np.linalg.norm(found["ours"].x - found["theirs"]) < 1e-7 * np.linalg.norm(
        found["theirs"]
    )
    return [work, ran(found["ours"]), *Comparison(work, beside, ours, theirs).cells()[1:]]


def _by_superlu(work: str, A: Any, b: Any, repeats: int) -> list[str]:
    columns = A.tocsc()
    return _row(work, A, b, "`splu`", lambda: splu(columns).solve(b), repeats)


def _non_negative(m: int, n: int) -> list[str]:
    A = gaussian(m, n)
    b = with_noise(consistent_side(A))
    solve(A[:, :9], b, bounds=(0, None))  # It loads the kernels, as the peer is too slow to repeat.
    return _row(f"x ≥ 0, {m} × {n}", A, b, "`nnls`", lambda: nnls(A, b)[0], 1, bounds=(0, None))


def _rows() -> Iterator[list[str]]:
    band = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(100, 100), format="csr")
    yield _by_superlu("Tridiagonal, n = 100", band, consistent_side(band), 301)
    yield _non_negative(5000, 1000)
    yield _non_negative(100_000, 300)
    rng = np.random.default_rng(1)
    tall, noise = gaussian(20_000, 300), rng.standard_normal((20_000, 500))
    work = "500 noisy right-hand sides, 20000 × 300"
    yield _row(work, tall, noise, "`lstsq`", lambda: np.linalg.lstsq(tall, noise)[0], 3)
    square, sides = gaussian(1000, 1000), rng.standard_normal((1000, 200))
    work = "200 right-hand sides, dense 1000 × 1000"
    yield _row(
        work, square, sides, "`numpy.linalg.solve`", lambda: np.linalg.solve(square, sides), 7
    )
    olm = read_matrix(next(Path(os.environ["SKETCHSOLVE_DATA"]).glob("field/olm500.*")))
    olm = sp.csr_array(olm)
    yield _by_superlu("200 right-hand sides, olm500", olm, olm @ sides[:500], 15)


def table() -> None:
    print_table(["Work", "Ran", "Beside", "Ours", "Theirs", "Ratio"], _rows())
