"""What the pipeline asks of a solve beyond the public arguments, passed as `trace`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from solvers._run.watching.spacing import Logarithmic

TESTED_STEPS = Logarithmic(128)
"""The steps at which a study tests its goal: all up to 256, and then under 1% apart."""


@dataclass(frozen=True)
class Study:
    """The pipeline's options for watching a run and ending it.

    A study also leaves residual checks out of the work, as other solvers do not pay for them. The
    time in `see` and `is_reached` is not counted.
    """

    loss: bool = False
    logarithmic: bool = False
    """Whether the checkpoints are spaced logarithmically."""
    see: Callable[[int, Any], object] | None = None
    """A function that gets the step and the x of every checkpoint, and perhaps of other steps."""
    is_reached: Callable[[int, Any], bool] | None = None
    """A function of a step and its x that says whether the run is to end there, as `accurate`."""
    method_alone: bool = False
    """Whether to measure the method without the driver around it, as another library's solver is.

    The time is then that of the method's set-up and steps, and a run that has its answer is taken
    to have ended at the first of `TESTED_STEPS` that had it.
    """
