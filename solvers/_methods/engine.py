"""What the driver needs from a method.

An engine never sees b. At each residual check the driver hands it the true residual r at the
current x, and it goes on to solve A z = −r from z = 0 with its momentum intact. That is the same
iteration, but rounding errors now shrink with z, and a kept residual cannot drift for long.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from solvers._kernels.loop import Snapshots, Thresholds
from solvers._rules import Rule
from solvers._types import Floats


class Origin(NamedTuple):
    """The iterate is x + unit · z."""

    x: Floats
    residual: Floats
    """(Ax − b) / unit."""
    unit: float
    """A power of two near the first residual's norm, which keeps all squares in range."""


@dataclass(frozen=True)
class CostModel:
    step_cost: float
    """In multiply-adds of a dense row."""
    sweep: int
    """The steps in which the method gets to see the whole system."""
    window: int = 1
    """The steps to average the residual estimate over."""
    drifts: bool = False
    """Whether the engine keeps a residual by recurrence."""
    fewest_steps: int = 1
    """Roughly the least that a solve can take."""


class Engine(Protocol):
    def restart(self, origin: Origin) -> float:
        """Set z = 0. Return the value that the residual estimate has there, or ∞ without one."""

    def advance(
        self, thresholds: Thresholds, snapshots: Snapshots, k: int, until: int
    ) -> tuple[int, bool]:
        """As `loop.advance`."""

    def correction(self) -> Floats:
        """z."""


@dataclass(frozen=True)
class Plan:
    """The part of a method's set-up that all right-hand sides share."""

    start: Callable[[], Engine]
    costs: CostModel
    times_B: Callable[[Floats], Floats]
    rule: Rule | None = None
    losses: Callable[[Floats], Floats] | None = None
    """All f_i, from Ax − b. None for a single sketch with f = ½‖x − x*‖²_B."""


def unchanged(vector: Floats) -> Floats:
    return vector
