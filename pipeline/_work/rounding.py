"""How far rounding can move a run, measured by repeating it on data with other last bits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from scipy import sparse

from pipeline._work.job import Job, Work
from pipeline._work.problem import SweepProblem
from solvers import Kernel, Status
from solvers._inspection import jittered_kernel
from storage._store import RunRecord

_EPS = np.finfo(float).eps
_JITTERS = [_EPS * 2**power for power in range(1, 9)]
"""The relative changes of the data in the repeats of a run."""
_MARGIN = 10
"""A stored value may be this many times as far from the fresh one as any repeat is."""
_PARTED, _BEYOND = 0.01, np.log(100)
"""Once a repeat differs by 1%, the run is chaotic. A stored value may then lie a factor of 100
beyond the furthest repeat."""
_NEGLIGIBLE = 1e-10
"""A relative distance that is allowed even if no repeat shows any."""
_LAST_CHECK = 0.05
"""The share of its steps by which a run may be longer, as rounding decides its last check."""
_AT_THE_FLOOR = {Status.CONVERGED, Status.PRECISION_FLOOR}
"""Rounding alone decides between these, where the tolerance is near the floor."""


class Agreement(Enum):
    IDENTICAL = "identical"
    ROUNDING = "differ only by rounding"
    NONE = "disagree"
    UNKNOWN = "depend on a time limit"


@dataclass(frozen=True)
class Check:
    """A run to compute again, and its stored record."""

    job: Job
    record: RunRecord
    allows_rounding: bool
    """Whether the data differs in its last bits. Another CPU or other software allows it too."""


@dataclass(frozen=True)
class Finding(RunRecord):
    """How a run that was computed again compares with the stored one."""

    agreement: Agreement = Agreement.IDENTICAL
    detail: str = ""
    """The value that differs, or why none can be compared."""


@dataclass(frozen=True)
class Comparer:
    """The function that the cluster calls for each run that is verified."""

    work: Work

    def __call__(self, check: Check, problem: SweepProblem) -> Finding:
        old, job, work = check.record, check.job, self.work
        new = work.once(job, problem)

        def found(agreement: Agreement, detail: str = "") -> Finding:
            machine = {"cpu": new.cpu, "software": new.software}
            return Finding(new.status, **machine, agreement=agreement, detail=detail)  # type: ignore[arg-type]

        if new.status == Status.TIME_LIMIT:
            return found(Agreement.UNKNOWN)
        if not (detail := mismatch(old, new)):
            return found(Agreement.IDENTICAL)
        if mismatch(new, work.once(job, problem)):
            return found(Agreement.NONE, "two calls here differ too, so it is not seeded")
        if not check.allows_rounding and (old.cpu, old.software) == (new.cpu, new.software):
            return found(Agreement.NONE, detail)
        repeats = []
        for seed, size in enumerate(_JITTERS):
            repeats.append(work.once(job, _jittered(problem, work.start, size, seed)))
            if not (beyond := inconsistency(old) or _beyond_rounding(old, new, repeats)):
                return found(Agreement.ROUNDING, detail)
        return found(Agreement.NONE, beyond)


def mismatch(old: RunRecord, new: RunRecord) -> str:
    """The first value, times apart, in which two records differ, in words. Empty if none does."""
    for name in ("status", "iterations", "final_residual", "total_work"):
        a, b = getattr(old, name), getattr(new, name)
        if a != b and (a == a or b == b) and not (name == "total_work" and a != a):
            return _stored_and_now(name, a, b)
    for name, (a, b) in _arrays(old, new).items():
        if (wrong := ~((a == b) | (np.isnan(a) & np.isnan(b)))).any():
            return _stored_and_now(f"{name}[{wrong.argmax()}]", a[wrong][0], b[wrong][0])
    return ""


def inconsistency(record: RunRecord) -> str:
    """Where a record's totals are not the ends of its own curves, in words. Empty if they are."""
    steps = record.trace["iteration"]
    if not (count := int(np.isfinite(steps).sum())):
        return ""
    for name, curve in (("iterations", "iteration"), ("total_work", "work")):
        total, end = getattr(record, name), record.trace[curve][count - 1]
        if abs(total - end) > 0:
            return f"{name} is {total:.17g} in the store, but its curve ends at {end:.17g}"
    if record.status in (Status.CONVERGED, Status.ACCURATE):  # Any other may return an earlier x.
        total, end = record.final_residual, record.trace["residual"][count - 1]
        if total != end:
            return f"final_residual is {total} in the store, but its curve ends at {end}"
    return ""


def _stored_and_now(name: str, old: Any, new: Any) -> str:
    return f"{name} is {old} in the store, and {new} now"


def _curves(record: RunRecord) -> dict[str, np.ndarray]:
    return {name: v for name, v in {**record.trace, **record.metrics}.items() if name != "time"}


def _arrays(old: RunRecord, new: RunRecord) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The curves and vectors of both records, of equal lengths. An earlier format lacks some."""
    ours, theirs = ({**_curves(one), **one.vectors} for one in (old, new))
    pairs: dict[str, Any] = {}
    for name in ours.keys() & theirs.keys():
        if old.software or not np.isnan(ours[name]).all():
            pair, size = (ours[name], theirs[name]), max(ours[name].size, theirs[name].size)
            pairs[name] = tuple(np.pad(v, (0, size - v.size), constant_values=np.nan) for v in pair)
    return dict(sorted(pairs.items()))


def _beyond_rounding(old: RunRecord, new: RunRecord, repeats: Sequence[RunRecord]) -> str:
    """A value of `old` that is further from `new` than the repeats explain. Empty if none is."""
    statuses = {one.status for one in (new, *repeats)}
    if old.status not in statuses and not {old.status, new.status} <= _AT_THE_FLOOR:
        return _stored_and_now("status", old.status, new.status)
    spread = max(abs(one.iterations - new.iterations) for one in repeats)
    if abs(old.iterations - new.iterations) > _MARGIN * spread + _LAST_CHECK * new.iterations + 1:
        return _stored_and_now("iterations", old.iterations, new.iterations)
    distances = [_distances(one, new) for one in repeats]
    for name, distance in _distances(old, new).items():
        # Once a repeat has parted from the run, the stored run may have too.
        furthest = np.nanmax(
            [np.zeros_like(distance), *(d[name] for d in distances if name in d)], 0
        )
        furthest = np.maximum.accumulate(furthest)
        allowed = np.where(furthest < _PARTED, _MARGIN * furthest + _NEGLIGIBLE, furthest + _BEYOND)
        if (wrong := distance > allowed).any():
            step = new.trace["iteration"][wrong.argmax()]
            where = f" at step {step:.0f}" if name in _curves(new) else ""
            return f"{name}{where} differs by more than it does when the data's last bits change"
    return ""


def _distances(one: RunRecord, new: RunRecord) -> Mapping[str, np.ndarray]:
    """For each value of `new`, about its relative distance from that of `one`, or else NaN."""
    _, ours, theirs = np.intersect1d(one.trace["iteration"], new.trace["iteration"], False, True)
    curves, found = _curves(one), {}
    with np.errstate(all="ignore"):
        for name, curve in _curves(new).items():
            if name in curves:
                # Values below the rounding of the first one are alike, and so is their sign.
                unit = _EPS * abs(next((v for v in curve if v and np.isfinite(v)), 1))
                pair = np.arcsinh(curves[name][ours] / unit), np.arcsinh(curve[theirs] / unit)
                found[name] = np.full(curve.size, np.nan)
                is_lost = np.isnan(pair[0]) & np.isfinite(pair[1]) & bool(one.software)
                found[name][theirs] = np.where(is_lost, np.inf, abs(pair[0] - pair[1]))
        if one.iterations == new.iterations:
            residuals = np.arcsinh(
                np.array([one.final_residual, new.final_residual])
                / (_EPS * new.trace["residual"][0])
            )
            found["final_residual"] = abs(np.diff(residuals))
        for name in new.vectors.keys() & one.vectors.keys():
            error = np.linalg.norm(one.vectors[name] - new.vectors[name])
            found[name] = np.array([error / np.linalg.norm(new.vectors[name])])
    return found


def _jittered(problem: SweepProblem, start: float, size: float, seed: int) -> SweepProblem:
    """The problem with every number changed by about this share. A symmetric A stays so."""
    random, (m, n) = np.random.default_rng(seed), problem.A.shape

    def factors(count: Any) -> np.ndarray:
        return 1 + size * random.standard_normal(count)

    A, rows = problem.A, factors(m)
    columns = rows if m == n else factors(n)
    if sparse.issparse(A):
        A = sparse.csr_array(A, copy=True)
        A.data = A.data * (np.repeat(rows, np.diff(A.indptr)) * columns[A.indices])
    elif isinstance(A, Kernel):
        A = jittered_kernel(A, factors)
    else:
        A = A * np.outer(rows, columns)
    x0 = np.full(n, start) if problem.x0 is None else problem.x0
    rhs = None if problem.rhs is None else problem.rhs * factors(m)
    return replace(problem, A=A, rhs=rhs, x0=x0 * factors(n), leaders={}, warm=set(), _systems={})
