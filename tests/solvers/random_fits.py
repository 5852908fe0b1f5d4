"""Random calls of `fit`, beside the formulas taken literally on dense matrices.

The rule: an x that is called an answer is the optimum at the damping that is reported, and the
figures of each settled candidate are those of the optimum without bounds at that candidate.

    python -m tests.solvers.random_fits COUNT [FIRST]
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import dask.array as da
import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

from solvers import differences, fit

KINDS = {
    "dense": np.array,
    "sparse": sp.csr_array,
    "operator": aslinearoperator,
    "dask": lambda A: da.from_array(A, (max(len(A) // 3, 1), -1)),
}


class Reference(NamedTuple):
    """A fit as real dense matrices. A and B are weighted, and have no rows of weight 0."""

    A: np.ndarray
    B: np.ndarray
    L: np.ndarray
    X0: np.ndarray
    bounds: tuple | None

    @classmethod
    def of(cls, A, b, weights=None, L=None, x0=None, bounds=None):
        (m, n), B = A.shape, b.reshape(len(b), -1)
        L = np.eye(n) if L is None else L
        roots = np.ones(m) if weights is None else np.sqrt(weights)
        A, B = (roots[:, None] * A)[roots > 0], (roots[:, None] * B)[roots > 0]
        X0 = np.zeros((n, B.shape[1])) + (0 if x0 is None else x0.reshape(n, -1))
        if bounds and not np.iscomplexobj(A):
            L = parts(L)
        elif any(map(np.iscomplexobj, (A, B, L, X0))):
            B, X0 = parts(B), X0.real if bounds else parts(X0)
            A, L = (parts(M) if bounds else np.hstack([parts(M), parts(1j * M)]) for M in (A, L))
        return cls(A, B, L, X0, bounds)

    def stack(self, damp, frame):
        side = np.append(self.B[:, frame], damp * self.L @ self.X0[:, frame])
        return np.vstack([self.A, damp * self.L]), side

    def optimum(self, damp, frame=0, *, bounded=True):
        S, side = self.stack(damp, frame)
        if self.bounds and bounded:
            size, unit = norm(S, 2), norm(side) / norm(S, 2)  # Its tolerance is absolute.
            limits = np.divide(self.bounds, unit)
            return unit * lsq_linear(S / size, side / size / unit, limits, "bvls", 1e-15).x
        x0 = self.X0[:, frame]
        return x0 + np.linalg.lstsq(S, side - S @ x0)[0]

    def figures(self, damp, frame=0):
        """The residual, the size and the score."""
        x, m = self.optimum(damp, frame, bounded=False), len(self.A)
        H = self.A @ np.linalg.pinv(self.stack(damp, frame)[0])[:, :m]
        residual = norm(self.A @ x - self.B[:, frame])
        with np.errstate(all="ignore"):
            score = residual**2 / (m - np.trace(H)) ** 2 * (0.1 + 0.9 * np.trace(H @ H) / m)
        return residual, norm(self.L @ (x - self.X0[:, frame])), score


def parts(values):
    return np.concatenate([values.real, values.imag])


def draw(seed):
    """The arguments of a call, its reference, and whether it can afford a decomposition."""
    rng = np.random.default_rng(seed)

    def sometimes(share=0.5):
        return rng.random() < share

    def numbers(*shape, is_complex=False):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    m, n, frames = rng.choice([12, 30, 80]), rng.choice([3, 10, 30]), rng.choice([1, 1, 3])
    is_complex, k = sometimes(0.2), min(m, n)
    left, right = (np.linalg.qr(numbers(size, k, is_complex=is_complex))[0] for size in (m, n))
    A = left * np.geomspace(1, rng.choice([0.3, 1e-2, 1e-6]), k) @ right.T
    if sometimes(0.2):
        A[:, -1] = A[:, 0] * sometimes()
    A *= 10.0 ** rng.choice([0, 0, -8, 8])
    clean = A @ (np.cumsum(numbers(n, frames), axis=0) / np.sqrt(n)) * 10.0 ** rng.choice([0, 0, 6])
    size = norm(clean) / np.sqrt(clean.size)
    errors = size * rng.choice([0.01, 0.1]) * numbers(m, frames, is_complex=is_complex)
    b, scale = clean + errors, size / np.abs(A).max()
    weights = np.exp(numbers(m)) * (rng.random(m) < 0.9) if sometimes() else None
    penalty = [
        None,
        None,
        np.exp(numbers(n)),
        np.append(0, np.ones(n - 1)),
        differences(n),
        differences(n, 2).toarray(),
        numbers(rng.integers(1, 2 * n), n, is_complex=sometimes(0.2)),
    ][rng.integers(7)]
    L = penalty.toarray() if sp.issparse(penalty) else penalty
    L = np.diag(L) if L is not None and L.ndim == 1 else L
    if penalty is not None and sometimes(0.25):
        penalty = aslinearoperator(L)
    bounds = (rng.choice([0, -scale]), rng.choice([np.inf, scale])) if sometimes(0.3) else None
    x0 = scale * numbers(n, rng.choice([1, frames])) if sometimes(0.3) else None
    reference = Reference.of(A, b, weights, L, x0, bounds)
    arguments = {"weights": weights, "penalty": penalty, "bounds": bounds, "x0": x0, "seed": seed}
    unit = norm(reference.A, 2) / norm(reference.L, 2)
    way = rng.choice(["number", "list", "noise", "list and noise", "score"])
    if way == "number":
        arguments["damp"] = unit * rng.choice([1e-3, 0.1, 10])
    if "list" in way:
        arguments["damp"] = rng.permutation(unit * np.geomspace(1e-3, 10, 9))
    if "noise" in way:
        arguments["noise"] = norm(Reference.of(A, errors, weights).B, axis=0)
    kind = rng.choice(
        list(KINDS)[
            : 4 if m >= 2 * n and not np.iscomplexobj(L + A[0] if L is not None else A) else 3
        ]
    )
    decomposes = kind == "dask" or sometimes(0.6)
    if not decomposes:
        arguments["memory"] = 0
    return {"A": KINDS[kind](A), "b": b, **arguments}, reference, decomposes


def judge(seed):
    """ "right", "refused" or "no answer". A false claim raises an AssertionError."""
    arguments, reference, is_exact = draw(seed)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = fit(**arguments)
    except ValueError as error:
        assert "noise is" in str(error), error
        assert not _can_meet_noise(arguments, reference), error
        return "refused"
    assert all(one.category.__name__ == "LinAlgWarning" for one in caught), caught[0]
    if not result.solved:
        return "no answer"
    for frame, own in enumerate(result.columns or [result]):
        _check_x(own, reference, frame)
        if own.candidates:
            _check_choice(own, arguments, reference, frame, is_exact)
    return "right"


def _can_meet_noise(arguments, reference):
    unit = norm(reference.A, 2) / norm(reference.L, 2)
    listed = arguments.get("damp")
    for frame, noise in enumerate(arguments["noise"]):
        least, most = (
            norm(reference.A @ reference.optimum(damp, frame) - reference.B[:, frame])
            for damp in (1e-5 * unit if listed is None else listed.min(), 10 * unit)
        )
        if least > 0.98 * noise or (listed is None and most < 1.02 * noise):
            return False
    return True


def _check_x(own, reference, frame):
    x = parts(own.x) if np.iscomplexobj(own.x) else own.x
    (S, side), best = reference.stack(own.damp, frame), reference.optimum(own.damp, frame)
    misfit = norm(reference.A @ x - reference.B[:, frame])
    assert abs(own.residual - misfit) <= 1e-9 * norm(side), (own.residual, misfit)
    assert not reference.bounds or (np.clip(x, *reference.bounds) == x).all()
    assert norm(S @ x - side) <= norm(S @ best - side) * (1 + 1e-9) + 1e-11 * norm(side)
    if norm(S @ x - side) < norm(S @ best - side) * (1 - 1e-6) - 1e-11 * norm(side):
        return  # SciPy's bounded solver has stopped short, and is no reference for x.
    values = np.linalg.svd(S, compute_uv=False)
    rank = (values > 1e-14 * values[0]).sum()
    if values[rank - 1] > 1e-4 * values[0] and (rank == x.size or not reference.bounds):
        size = norm(best) + norm(reference.X0[:, frame]) + norm(side) / values[0]
        assert norm(x - best) <= 1e-5 * size, norm(x - best) / size


def _check_choice(own, arguments, reference, frame, is_exact):
    found, unit = own.candidates, norm(reference.A, 2) / norm(reference.L, 2)
    assert (np.diff(found.damp) > 0).all()
    for i in np.flatnonzero(found.settled & (np.abs(np.log10(found.damp / unit)) < 3))[::3]:
        residual, size, score = reference.figures(found.damp[i], frame)
        floor = (1e-12 if is_exact else 4e-6) * norm(reference.B[:, frame])
        # The reference takes differences of a long x, and so has a rounding error of its own.
        length = 1e-12 * norm(reference.optimum(found.damp[i], frame, bounded=False))
        floor += length * norm(reference.A, 2)
        assert abs(found.residual[i] - residual) <= (1e-6 if is_exact else 0.03) * residual + floor
        if is_exact and residual > 1e6 * floor:
            assert abs(found.score[i] - score) <= 1e-4 * score
            assert abs(found.size[i] - size) <= 1e-4 * size + floor / unit
    if own.noise and "damp" in arguments:
        assert own.damp in arguments["damp"] and own.residual <= own.noise * 1.001
        for damp in arguments["damp"][arguments["damp"] > own.damp]:
            x = reference.optimum(damp, frame)
            assert norm(reference.A @ x - reference.B[:, frame]) > 0.99 * own.noise
    elif own.noise:
        assert abs(own.residual / own.noise - 1) < (1e-4 if is_exact else 0.01)


if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], 0][:2])
    outcomes = Counter()
    for seed in range(first, first + count):
        try:
            outcomes[outcome := judge(seed)] += 1
            if outcome == "no answer":
                print(f"seed {seed}: no answer")
        except Exception as error:
            outcomes["false"] += 1
            line = sys.exc_info()[2]
            while line.tb_next:
                line = line.tb_next
            print(f"seed {seed}, {line.tb_frame.f_code.co_name}:{line.tb_lineno}: {error!r:.250}")
    print(dict(outcomes))
