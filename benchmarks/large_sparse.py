"""`solve(A, b)` on seven large sparse systems, beside the specialists. b is Gaussian."""

import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import approx_chol
import numpy as np
import pyamg
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, lsmr, minres

from benchmarks import sparse_systems as systems
from benchmarks.harness import added_memory, duration, geometric_mean, medians, print_table
from benchmarks.real import ran
from solvers import solve

RTOL, PATIENCE = 1e-8, 25
"""A peer that has not finished after so many seconds does not solve the system."""
SYSTEMS = {
    "Poisson, 1000²": partial(systems.poisson, 1000, 2),
    "Poisson, 100³": partial(systems.poisson, 100, 3),
    "Darcy flow, 80³": partial(systems.darcy, 80),
    "A measured graph, n = 45,730": systems.measured_graph,
    "Convection, 60³": partial(systems.convection, 60),
    "Poisson 60³ minus 0.05·I": partial(systems.poisson, 60, 3, -0.05),
    "Fixed effects, 10⁶ × 220,000": partial(systems.fixed_effects, 200_000, 20_000),
}
Peer = Callable[[sp.csr_array, np.ndarray, Callable[[object], None]], np.ndarray]


def _preconditioned(make: Callable[[sp.csr_array], object], krylov=cg) -> Peer:
    return lambda A, b, watch: krylov(A, b, rtol=RTOL, M=make(A), callback=watch)[0]


def _minres(rtol: float) -> Peer:
    """Its tolerance is relative to ‖A‖‖x‖, so each of several is a peer of its own."""
    return lambda A, b, watch: minres(A, b, rtol=rtol, callback=watch)[0]


def _scaled_lsmr(A: sp.csr_array, b: np.ndarray, watch: Callable[[object], None]) -> np.ndarray:
    scale = 1 / np.maximum(sp.linalg.norm(A, axis=0), 1e-300)
    M = sp.csr_array(A * scale)
    watched = LinearOperator(M.shape, lambda v: watch(v) or M @ v, M.T.__matmul__, dtype=float)
    return scale * lsmr(watched, b, atol=RTOL, btol=RTOL, conlim=0, maxiter=10**6)[0]


def _peers(A: sp.csr_array) -> dict[str, list[Peer]]:
    if A.shape[0] != A.shape[1]:
        return {"scaled `lsmr`": [_scaled_lsmr]}
    krylov = cg if (A != A.T).nnz == 0 else bicgstab
    found = {
        name: [_preconditioned(lambda A, make=make: make(A).aspreconditioner(), krylov)]
        for name, make in [
            ("RS", pyamg.ruge_stuben_solver),
            ("SA", pyamg.smoothed_aggregation_solver),
        ]
    }
    found["`bicgstab`"] = [_preconditioned(lambda _: None, bicgstab)]
    if krylov is cg:
        found["AC"] = [_preconditioned(approx_chol.factorize)]
        found["Jacobi `cg`"] = [_preconditioned(lambda A: sp.diags_array(1 / A.diagonal()))]
        found["`minres`"] = [_minres(rtol) for rtol in (1e-10, 1e-11, 1e-12, 1e-13)]
    return found


def _attempt(peer: Peer, A: sp.csr_array, b: np.ndarray) -> tuple[np.ndarray | None, float]:
    began = time.perf_counter()

    def watch(_: object) -> None:
        if time.perf_counter() > began + PATIENCE:
            raise TimeoutError

    with suppress(TimeoutError, ValueError), warnings.catch_warnings(action="ignore"):
        return peer(A, b, watch), time.perf_counter() - began
    return None, math.inf


def _times(A: sp.csr_array, b: np.ndarray, least: float) -> dict[str, tuple[float, Peer]]:
    """Of the peers that reach twice the tolerance, or the least residual to eight digits."""
    times = {}
    for name, variants in _peers(A).items():
        for peer in variants:
            x, seconds = _attempt(peer, A, b)
            if x is None:
                break
            if norm(A @ x - b) <= max(2 * RTOL * norm(b), least * (1 + RTOL)):
                times[name] = seconds, peer
                break
    return times


def _system(make: Callable[[], sp.csr_array]) -> tuple[sp.csr_array, np.ndarray]:
    A = sp.csr_array(make())
    A.sum_duplicates()
    return A, np.random.default_rng(1).standard_normal(A.shape[0])


def print_poisson(side: int) -> None:
    solve(*_system(partial(systems.poisson, 250, 2)), rtol=RTOL)  # It loads the libraries.
    call = partial(solve, *_system(partial(systems.poisson, side, 2)), rtol=RTOL, seed=0)
    print(added_memory(call), *medians(call, repeats=5, warm_up=False))


def growth() -> None:
    program = "from benchmarks.large_sparse import print_poisson; print_poisson({})"
    outputs = (
        subprocess.check_output([sys.executable, "-c", program.format(s)]) for s in (316, 1000)
    )
    (small, quick), (large, slow) = (map(float, output.split()) for output in outputs)
    rows = [
        ["Time", duration(quick), duration(slow), f"{slow / quick:.1f}×"],
        ["Peak memory", f"{small / 1e6:.0f} MB", f"{large / 1e6:.0f} MB", f"{large / small:.1f}×"],
    ]
    print_table(["Poisson in two dimensions", "n = 10⁵", "n = 10⁶", "Growth"], rows)


def table() -> None:
    rows, ratios, by_peer = [], [], {}
    for name, make in SYSTEMS.items():
        A, b = _system(make)
        call = partial(solve, A, b, rtol=RTOL, seed=0)
        result = call()
        assert result.solved, name
        times = _times(A, b, result.residual)
        best = min(times, key=lambda peer: times[peer][0])
        rerun = partial(_attempt, times[best][1], A, b)
        ours, theirs = medians(call, rerun, repeats=3, warm_up=False)
        ratios.append(ours / theirs)
        for peer, (seconds, _) in times.items():
            by_peer.setdefault(peer, []).append(ours / (theirs if peer == best else seconds))
        rows.append(
            [name, ran(result), duration(ours), best, duration(theirs), f"{ratios[-1]:.2f}"]
        )
    rows.append(["geometric mean", "", "", "", "", f"**{geometric_mean(ratios):.2f}**"])
    print_table(["System", "Ran", "Ours", "Best peer", "Theirs", "Ours ÷ theirs"], rows)
    print_table(
        ["One peer for all", "Systems that it solves", "Ours ÷ theirs on those"],
        ([peer, str(len(own)), f"{geometric_mean(own):.2f}"] for peer, own in by_peer.items()),
    )
    growth()
