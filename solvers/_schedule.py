"""When to pay for a true residual. It depends on step counts and values alone, never on a clock.

The kernel raises an alarm when its free estimate says that the goal is reached. After a false
alarm it is ignored for a third of the steps that the rate so far predicts. Checks are also made
unasked, in case the estimate stays too high, as often as their cost allows.
"""

import math

import numpy as np

from solvers._engine import Pace
from solvers._judge import GROWTH, Judge
from solvers._kernels.loop import Watch

_CHECK_OVERHEAD = 3e5
"""The Python of one check, in multiply-adds."""
_KEPT_FALL, _FALL = 1e-6, 1e-13
"""A kept residual, and any other, is recomputed at the latest when it has fallen by this factor."""


class Schedule:
    def __init__(self, pace: Pace, pass_cost: int, first_step: int) -> None:
        self._pace, self._first_step = pace, first_step
        self._affordable = math.ceil(20 * (pass_cost + _CHECK_OVERHEAD) / pace.step_cost)
        self._promised = math.inf

    def next(self, k: int, energy: float, judge: Judge, alarmed: bool) -> tuple[Watch, int]:
        """The alarm to set after a check at step k, and the step of the next check without it."""
        steps = k - self._first_step
        remaining = min(judge.remaining, 1.0)
        predicted = math.inf
        if remaining > 0 and 0 < judge.fallen < 1:
            predicted = steps * math.log(remaining) / math.log(judge.fallen)

        estimates = math.isfinite(energy)
        quiet = 0.0
        if not estimates:
            quiet = min(predicted / 3, steps / 2 + self._pace.fewest_steps)
        elif alarmed and judge.size > self._promised:
            quiet = min(predicted / 3, steps / 4)
        if remaining == 0 and alarmed:  # The run only counts steps.
            quiet = steps / 4
        quiet = max(quiet, steps / 100)
        gap = max(min(predicted / 2, steps), steps / 50, self._affordable, quiet)
        if remaining == 0 and estimates:  # The alarm covers all that could end such a run.
            gap = 10 * max(steps, self._affordable)
        if remaining == 1:  # At the rounding floor, where the estimate means nothing.
            quiet = gap = steps / 50 + self._pace.sweep / 4
        gap = min(gap, judge.patience + 1)

        refresh = _KEPT_FALL if self._pace.drifts else _FALL
        fall = max(remaining, refresh)
        self._promised = judge.size * max(remaining, 10 * refresh)
        watch = Watch(
            low=energy * fall * fall if estimates else math.inf,
            high=energy * GROWTH * GROWTH if energy > 0 else math.inf,
            earliest=k + int(quiet),
            window=self._pace.window,
            state=np.array([k, 0.0]),
        )
        return watch, k + max(int(gap), 1)
