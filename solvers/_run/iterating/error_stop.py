"""Ending a run at the first step that is as accurate as was asked for, off the clock."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba.extending import is_jitted

from solvers._kernels.clock import cpu_time
from solvers._kernels.loop import Snapshots, Thresholds
from solvers._methods.engine import Engine, Origin, PythonEngine, no_snapshots
from solvers._plan.resources import Iterative
from solvers._problem.norms import norm
from solvers._rules import Custom
from solvers._run.watching.study import TESTED_STEPS
from solvers._types import Floats

_SCOUTED_ENTRIES = 2**16
"""The entries in the scout's copies of its iterates, few enough to fit the second-level cache."""
_NEARLY = 1 + 1e-9
"""A margin above 1 that exceeds the rounding by which two sums of the same squares can differ."""


@dataclass(frozen=True)
class Neighbourhood:
    """The set of all x with ‖x − x*‖ ≤ radius."""

    x_star: Floats
    radius: float

    def __contains__(self, x: Floats) -> bool:
        return norm(x[: self.x_star.size] - self.x_star) <= self.radius

    def first_inside(self, iterates: Floats) -> int | None:
        errors = (iterates[:, : self.x_star.size] - self.x_star) / (self.radius or 1.0)
        near = np.flatnonzero(np.vecdot(errors, errors) <= _NEARLY * bool(self.radius))
        return next((int(i) for i in near if iterates[i] in self), None)


@dataclass(frozen=True)
class Wanted:
    """The iterates at which a run is accurate: those near x*, and those that a study accepts."""

    near: Neighbourhood | None
    is_reached: Callable[[int, Floats], bool] | None

    def is_met(self, k: int, x: Floats) -> bool:
        return bool(self.near and x in self.near) or self._is_accepted(k, x)

    def first_met(self, k: int, iterates: Floats) -> int | None:
        """The index of the first wanted row of `iterates`, which holds the steps k, k + 1, …"""
        first = self.near.first_inside(iterates) if self.near else None
        earlier = enumerate(iterates[:first] if self.is_reached else ())
        return next((i for i, x in earlier if self._is_accepted(k + i, x)), first)

    def _is_accepted(self, k: int, x: Floats) -> bool:
        return bool(self.is_reached and k in TESTED_STEPS and self.is_reached(k, x))


class ErrorStop:
    """An engine that also raises its alarm at the first iterate that is wanted.

    A check takes as long as a compiled step, or far longer. So a second engine, the scout, runs
    each batch first and is checked at every step, and the timed one then runs undisturbed as far as
    the scout got. Steps that are Python, and may have a state of their own, are taken one by one.
    """

    def __init__(
        self,
        engine: Engine,
        means: Iterative,
        wanted: Wanted,
        iterate: Callable[[Floats], Floats],
        excuse: Callable[[float], None],
    ) -> None:
        """`iterate` turns corrections into x, and `excuse` takes seconds off the clock."""
        self._engine, self._wanted, self._iterate, self._excuse = engine, wanted, iterate, excuse
        self._scout: Engine | None = None
        self._unseen, self.has_arrived = _Unseen(excuse), False
        rule = means.preparation.rule
        self._may_stray = isinstance(rule, Custom)
        calls_python = isinstance(rule, Custom) and not is_jitted(rule.choose)
        if not calls_python and not isinstance(engine, PythonEngine):
            with self._unseen:
                # The scout has its own set-up, so that it does not fill the timed engine's caches.
                self._scout = means.prepare().start()
                n = means.A.shape[1]
                room = max(_SCOUTED_ENTRIES // n, 1)
                self._copies = no_snapshots(n, average=False)._replace(
                    stride=1, iterates=np.empty((room, n)), sums=np.empty((room, 0))
                )

    def restart(self, origin: Origin) -> float:
        if self._scout:
            with self._unseen:
                self._scout.restart(origin)
        return self._engine.restart(origin)

    def advance(
        self, thresholds: Thresholds, snapshots: Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        if not self._scout:
            return self._one_by_one(thresholds, snapshots, k, until)
        with self._unseen:
            until, expected = self._look_ahead(self._scout, thresholds, k, until)
        k, alarmed = self._engine.advance(thresholds, snapshots, k, until)
        with self._unseen:
            x = self._iterate(self._engine.correction())
            if self._may_stray and not np.allclose(x, expected, 1e-9, 1e-200, equal_nan=True):
                raise ValueError(
                    "choose gave other answers when a batch of steps was run again, as error_tol "
                    "needs: take all its randomness from u, or leave out its numba.njit"
                )
            self.has_arrived = self._wanted.is_met(k, x)
        return k, alarmed or self.has_arrived

    def _look_ahead(
        self, scout: Engine, thresholds: Thresholds, k: int, until: int
    ) -> tuple[int, Floats]:
        """The step at which the batch is to end, and the iterate there."""
        thresholds, copies = thresholds._replace(state=thresholds.state.copy()), self._copies
        while True:
            start, stop = k, min(until, k + len(copies.iterates))
            k, alarmed = scout.advance(thresholds, copies, start, stop)
            iterates = self._iterate(copies.iterates[: k - start])
            if (first := self._wanted.first_met(start + 1, iterates)) is not None:
                return start + first + 1, iterates[first]
            if alarmed or k == until:
                return k, iterates[-1]

    def _one_by_one(
        self, thresholds: Thresholds, snapshots: Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        began, stepping, alarmed, advance = cpu_time(), 0.0, False, self._engine.advance
        while k < until and not (alarmed or self.has_arrived):
            # A call for no step shows what a call costs, which a whole batch would pay only once.
            before = cpu_time()
            advance(thresholds, snapshots, k, k)
            between = cpu_time()
            k, alarmed = advance(thresholds, snapshots, k, k + 1)
            stepping += (cpu_time() - between) - (between - before)
            if k % snapshots.stride == 0:
                rest = snapshots.iterates[1:], snapshots.sums[1:]
                snapshots = snapshots._replace(iterates=rest[0], sums=rest[1])
            self.has_arrived = self._wanted.is_met(k, self._iterate(self._engine.correction()))
        self._excuse(cpu_time() - began - max(stepping, 0.0))
        return k, alarmed or self.has_arrived

    def correction(self) -> Floats:
        return self._engine.correction()

    def work(self, steps: int) -> float:
        return self._engine.work(steps)


class _Unseen:
    """A context whose time is excused. A generator's would itself cost several microseconds."""

    def __init__(self, excuse: Callable[[float], None]) -> None:
        self._excuse = excuse

    def __enter__(self) -> None:
        self._began = cpu_time()

    def __exit__(self, *_: object) -> None:
        self._excuse(cpu_time() - self._began)
