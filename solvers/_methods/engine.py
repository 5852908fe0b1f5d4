"""What an iteration needs from its method.

An engine never sees b. At each residual check the iteration hands it the true residual r at the
current x, and it goes on to solve A z = −r from z = 0 with its momentum intact. That is the same
iteration, but rounding errors now shrink with z, and a kept residual cannot drift for long.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from solvers._kernels.loop import Snapshots, Thresholds
from solvers._momentum import Conjugate
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.graph import Components
from solvers._rules import Rule
from solvers._types import Floats


class Origin(NamedTuple):
    """The point from which an engine restarts. The iterate is x + unit · z."""

    x: Floats
    residual: Floats
    """(Ax − b) / unit."""
    unit: float
    """A power of two near the first residual's norm, which keeps all squares in range."""
    excess: Floats | None = None
    """The part of x0 that bounds or shrinkage cut off, divided by `unit`. None on restarts."""


@dataclass(frozen=True)
class CostModel:
    step_cost: float
    """The cost of a step, in multiply-adds of a dense row."""
    sweep: int
    """The steps in which the method gets to see the whole system."""
    window: int = 1
    """The steps to average the residual estimate over."""
    drifts: bool = False
    """Whether the engine keeps a residual by recurrence."""
    fewest_steps: int = 1
    """Roughly the fewest steps that a solve can take."""
    overhead: float = 0.0
    """A step's further cost, such as a sort or a call to Python. It sets the default budget."""
    is_erratic: bool = False
    """Whether the residual may rise for long and then collapse, which no rate foretells."""


class Engine(Protocol):
    def restart(self, origin: Origin) -> float:
        """Set z = 0. Return the value that the residual estimate has there, or ∞ without one."""

    def advance(
        self, thresholds: Thresholds, snapshots: Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        """Step from k to `until` or to an alarm. Return the step reached, and True on an alarm."""

    def correction(self) -> Floats:
        """The current correction z."""

    def work(self, steps: int) -> float:
        """The multiply-adds of all steps so far, given their number."""


class PythonEngine(ABC):
    """The base of engines whose steps are a few large BLAS or LAPACK calls."""

    @abstractmethod
    def restart(self, origin: Origin) -> float: ...

    @abstractmethod
    def step(self, low: float) -> bool:
        """Take a step. Return whether a check is due, as when the residual estimate is ≤ `low`."""

    @abstractmethod
    def correction(self) -> Floats: ...

    @abstractmethod
    def work(self, steps: int) -> float: ...

    def advance(
        self, thresholds: Thresholds, snapshots: Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        taken, alarm = 0, False
        while k < until and not alarm:
            if snapshots.running_sum.size:
                snapshots.running_sum[:] += self.correction()
            k += 1
            alarm = self.step(thresholds.low if k >= thresholds.earliest else -math.inf)
            if k % snapshots.stride == 0:
                snapshots.iterates[taken] = self.correction()
                snapshots.sums[taken] = snapshots.running_sum
                taken += 1
        return k, alarm


@dataclass(frozen=True)
class Preparation:
    """The part of a method's set-up that all right-hand sides share."""

    start: Callable[[], Engine]
    """Makes an engine. That only allocates its state, and a study does not count it as set-up."""
    costs: CostModel
    times_B: Callable[[Floats], Floats]
    rule: Rule | None = None
    losses: Callable[[Floats], Floats] | None = None
    """Computes all losses f_i from Ax − b. None for a single sketch with f = ½‖x − x*‖²_B."""
    G: DefiniteMatrix | None = None
    setup_work: float = 0.0
    sketches: int = 1
    """The steps that make up one of the caller's `sweeps`."""
    null_space: Components | None = None
    """The null space of a symmetric A, if the steps keep clear of it."""
    conjugate: Conjugate | None = None
    """The conjugate momentum that the method runs with, with the length of its rounds."""


def no_snapshots(n: int, *, average: bool) -> Snapshots:
    """A `Snapshots` that stores no copies of the iterate, and only its running sum if `average`."""
    summed = n if average else 0
    return Snapshots(2**62, np.empty((0, n)), np.zeros(summed), np.empty((0, summed)))


def unchanged(vector: Floats) -> Floats:
    return vector
