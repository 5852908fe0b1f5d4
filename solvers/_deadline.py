"""The time limit of a call."""

import math

from solvers._kernels.clock import wall_time


class Deadline:
    """The end of the time limit, which all right-hand sides of a call share."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._at = seconds, wall_time() + seconds

    def has_passed(self) -> bool:
        return self._at < math.inf and wall_time() >= self._at

    def postpone(self, seconds: float) -> None:
        self._at += seconds
