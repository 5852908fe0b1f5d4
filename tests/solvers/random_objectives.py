"""An audit of `solve` on the systems of `random_systems`, with every kind of objective on top.

A draw may have damping, bounds, an operator, several right-hand sides, and rows or columns that
differ in length by up to 1e150. Every x is judged by its objective, beside that of NumPy or SciPy.

python -m tests.solvers.random_objectives 10000   # audits so many
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

from solvers import solve
from tests.solvers import random_systems

EPS = np.finfo(float).eps
WEAKEST = 1e-10
"""With unit columns, the reference leaves out directions that are weaker than this."""
CUTOFF = 1e-11
"""With unit columns, `solve` may leave out directions that are weaker than this."""
FAULTS = "false status", "worse than the reference", "out of bounds", "no answer"


def draw(seed):
    """A dense A, the form in which it is passed, B, the arguments of `solve`, and a description."""
    system, rng = random_systems.draw(seed), np.random.default_rng([seed, 22])
    A, b, x0, words = system.A, system.b, system.x0, system.description
    if side := rng.choice(["", "", "rows", "columns"]):
        digits = rng.choice([8, 20, 60, 150]) * rng.choice([-1, 1])
        scale = 10.0 ** (digits * ((rng.random(A.shape[side == "columns"]) < 0.3) - 0.5))
        A = A * scale if side == "columns" else A * scale[:, None]
        b, x0 = (b, x0 / scale) if side == "columns" else (b * scale, x0)
        words += f" {side} by 1e{digits}"
    options, lengths = {"x0": x0}, lengths_of(A)
    if rng.random() < 0.35:
        options["damp"] = float(np.median(lengths) * 10 ** rng.uniform(-10, 1))
    if rng.random() < 0.35 and not np.iscomplexobj(A) and min(A.shape) < 100 and A.shape[1] < 400:
        reach = scipy.linalg.norm(b) / lengths * 10 ** rng.uniform(-2, 1)
        options["bounds"] = [(0, None), (-reach, reach), (None, reach)][rng.integers(3)]
    B = b[:, None]
    if rng.random() < 0.2:
        B = np.column_stack([b, 1e-9 * b, abs(b).max() * rng.standard_normal(b.size)])
    given = sp.csr_array(A) if system.sparse else A
    if is_operator := rng.random() < 0.15:
        given = aslinearoperator(given)
    words += f" {B.shape[1]} sides damp {options.get('damp', 0):.1e}"
    return (
        A,
        given,
        B,
        options,
        words + " bounds" * ("bounds" in options) + " operator" * is_operator,
    )


def lengths_of(A):
    lengths = np.linalg.norm(A, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def reference(M, right_side, bounds):
    """A minimiser of ‖Mx − right_side‖ within the bounds, by NumPy or SciPy on unit columns."""
    lengths, size = lengths_of(M), abs(right_side).max() or 1.0
    unit, right_side, n = M / lengths, right_side / size, M.shape[1]
    if bounds is None:
        return np.linalg.lstsq(unit, right_side, rcond=WEAKEST)[0] * size / lengths
    Q, R = np.linalg.qr(np.vstack([unit, WEAKEST * np.eye(n)]))
    room = [side * lengths / size for side in bounds]
    y = lsq_linear(R, right_side @ Q[: len(unit)], room, "bvls", tol=1e-14, max_iter=5 * n).x
    return np.clip(y * size / lengths, *bounds)


def value(M, right_side, x):
    """The objective's value in extended precision, and its rounding error in float64."""
    wide = np.clongdouble if np.iscomplexobj(M) else np.longdouble
    residual = M.astype(wide) @ x.astype(wide) - right_side
    terms = (abs(M) @ abs(x) + abs(right_side)).astype(np.longdouble)
    return float(np.sqrt((abs(residual) ** 2).sum())), float(EPS * np.sqrt((terms**2).sum()))


def audit(seed):
    """What `solve` does on one draw, which is "right" or one of the `FAULTS`, and a description."""
    A, given, B, options, words = draw(seed)
    whole = solve(given, B, seed=seed, **options)
    (m, n), damp, x0, bounds = A.shape, options.get("damp", 0), options["x0"], options.get("bounds")
    if bounds:
        sides = zip(bounds, (-np.inf, np.inf), strict=True)
        bounds = [np.broadcast_to(free if side is None else side, n) for side, free in sides]
    M = np.vstack([A, damp * np.eye(n)]) if damp else A
    for b, result in zip(B.T, whole.columns or [whole], strict=True):
        said, x = (
            f"seed {seed}: {words} → {result.status} {[*map(tuple, result.attempts)]}",
            result.x,
        )
        right_side = np.append(b, damp * x0) if damp else b
        if not result.solved:
            return "no answer", said
        if bounds and not ((bounds[0] <= x) & (x <= bounds[1])).all():
            return "out of bounds", said
        (ours, own_rounding), target = (
            value(M, right_side, x),
            1e-10 * scipy.linalg.norm(b) * (not damp),
        )
        if result.converged and value(M[:m], b, x)[0] > target + 50 * own_rounding:
            return "false status", said
        best = reference(M, right_side, bounds)
        theirs, rounding = value(M, right_side, best)
        assert np.isfinite(theirs), said
        if bounds:  # Its ridge only damps the directions below our cutoff, and so gains a little.
            theirs += CUTOFF * scipy.linalg.norm(lengths_of(M) * best)
        # Of many solutions we give the nearest to x0, whose rounding may exceed the reference's.
        size = scipy.linalg.norm(right_side) + scipy.linalg.norm(abs(M) @ abs(x0))
        rounding = max(rounding, min(own_rounding, 1e-4 * size))
        if ours > (1 + 1e-6) * theirs + target + 100 * rounding:
            return "worse than the reference", f"{said}: {ours:.6e} > {theirs:.6e}"
    return "right", words


if __name__ == "__main__":
    random_systems.print_audit(audit, FAULTS)
