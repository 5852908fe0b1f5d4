"""What a sweep asks of a solve, beyond the public arguments. It is passed as `trace`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from solvers._run.spacing import Logarithmic

TESTED_STEPS = Logarithmic(128)
"""Where `Study.is_reached` is asked: at every step up to 256, and then under 1% apart."""


@dataclass(frozen=True)
class Study:
    """A study also leaves residual checks out of the work, as other solvers do not pay for them.

    Neither of its functions is on the clock.
    """

    loss: bool = False
    logarithmic: bool = False
    """Whether the checkpoints are spaced logarithmically."""
    see: Callable[[int, Any], object] | None = None
    """Is called with the step and the x of every checkpoint, and perhaps of some other steps."""
    is_reached: Callable[[int, Any], bool] | None = None
    """Says of a step and its x whether the run is to end there, as `accurate`."""
