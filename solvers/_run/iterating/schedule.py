"""The schedule of true residuals. It depends on step counts and values alone, never on a clock.

The kernel raises an alarm when its free estimate says that the goal is reached. After a false
alarm it is muted for a while. Checks are also made unasked, in case the estimate stays too high,
as often as their cost allows.
"""

import math

import numpy as np

from solvers._kernels.loop import Thresholds
from solvers._plan.resources import Iterative
from solvers._run.criteria.criterion import Assessment
from solvers._run.criteria.residual import DIVERGENT_GROWTH

_CHECK_OVERHEAD = 3e5
"""The cost of the Python code in one check, in multiply-adds."""
_WORK_PER_CHECK = 20
"""Steps between unasked checks cost this many checks, which thus take 5% of the time."""
_KEPT_FALL, _FALL = 1e-6, 1e-13
"""The residual is recomputed at the latest when it has fallen by one of these factors: the first if
the engine keeps it by recurrence, and else the second."""
_ESTIMATE_SLACK = 10
"""An alarm to recompute the residual was false only if the estimate was off by over this factor."""
_MUTED_PARTS, _UNASKED_PARTS = 3, 2
"""An alarm is muted for a third of the steps predicted to remain, and a check made after half."""
_LONGEST_MUTE, _LONGEST_BLIND_MUTE = 1 / 4, 1 / 2
"""The longest muting of an alarm, with and without an estimate, as shares of the steps so far. It
is limited because early predictions are poor."""
_ALARM_PARTS, _CHECK_PARTS = 100, 50
"""Alarms are at least 1% of the run apart, and unasked checks 2%. That bounds their number."""
_FLOOR_SWEEPS = 1 / 4
"""The sweeps between checks at the rounding floor. A status can follow there after one sweep, which
this overshoots by little."""
_COUNTING_GROWTH = 10
"""A run that only counts steps is checked unasked each time it has grown by this factor."""


class Schedule:
    def __init__(self, means: Iterative, patience: float) -> None:
        """`patience` is the most steps that may pass without a check."""
        self._costs, self._patience = means.preparation.costs, patience
        check_cost = means.A.pass_cost + _CHECK_OVERHEAD
        self._affordable = math.ceil(_WORK_PER_CHECK * check_cost / self._costs.step_cost)
        self._refresh = _KEPT_FALL if self._costs.drifts else _FALL
        self._promised = math.inf
        """The residual that the last alarm stood for."""

    def next(
        self, k: int, steps: int, estimate: float, latest: Assessment, alarmed: bool
    ) -> tuple[Thresholds, int]:
        """The alarm to set after a check at step k, and the step of the next check without it.

        `steps` counts this iteration's own steps, and k those of earlier attempts too.
        `estimate` is the engine's value for the squared residual at that check, or ∞ without one.
        """
        has_estimate, remaining = math.isfinite(estimate), min(latest.remaining, 1.0)
        muted, gap = self._intervals(steps, latest, has_estimate, alarmed)
        refresh = self._refresh
        fall = max(remaining, refresh)
        self._promised = latest.residual * max(remaining, _ESTIMATE_SLACK * refresh)
        thresholds = Thresholds(
            low=estimate * fall * fall if has_estimate else math.inf,
            high=estimate * DIVERGENT_GROWTH * DIVERGENT_GROWTH if estimate > 0 else math.inf,
            earliest=k + int(muted),
            window=self._costs.window,
            state=np.array([k, 0.0]),
            first_step=k - steps,
        )
        return thresholds, k + max(int(min(gap, self._patience + 1)), 1)

    def may_arrive(self, estimate: float, latest: Assessment) -> bool:
        """Whether the goal may be met before the next check, which comes after a limited fall."""
        is_far = math.isfinite(estimate) and latest.remaining < self._refresh / _ESTIMATE_SLACK**2
        return not is_far

    def _intervals(
        self, steps: int, latest: Assessment, has_estimate: bool, alarmed: bool
    ) -> tuple[float, float]:
        """The steps for which the alarm is muted, and those until an unasked check."""
        at_floor = latest.remaining >= 1
        only_counts_steps = latest.remaining == 0
        false_alarm = alarmed and latest.residual > self._promised
        if at_floor:  # The estimate means nothing here.
            gap = steps / _CHECK_PARTS + self._costs.sweep * _FLOOR_SWEEPS
            return gap, gap

        predicted = _predicted_steps(steps, latest)
        if only_counts_steps and alarmed:
            muted = steps * _LONGEST_MUTE
        elif not has_estimate:  # The alarm sounds as soon as it may.
            longest = steps * _LONGEST_BLIND_MUTE + self._costs.fewest_steps
            muted = min(predicted / _MUTED_PARTS, longest)
        elif false_alarm:
            muted = min(predicted / _MUTED_PARTS, steps * _LONGEST_MUTE)
        else:
            muted = 0.0
        muted = max(muted, steps / _ALARM_PARTS)
        if only_counts_steps and has_estimate:  # The alarm covers all that could end such a run.
            return muted, _COUNTING_GROWTH * max(steps, self._affordable)
        unasked = min(predicted / _UNASKED_PARTS, steps)
        return muted, max(unasked, steps / _CHECK_PARTS, self._affordable, muted)


def _predicted_steps(steps: int, latest: Assessment) -> float:
    """The steps that remain at the rate so far."""
    if latest.remaining > 0 and 0 < latest.achieved < 1:
        return steps * math.log(latest.remaining) / math.log(latest.achieved)
    return math.inf
