"""When to try `sbatch` again after it has refused a job, and when to give up."""

import time

from pipeline._errors import ClusterError
from pipeline._execution import slurm_commands as slurm
from pipeline._execution.progress import say

_LONGEST_PAUSE_SECONDS = 120.0
_PATIENCE_SECONDS = 3600.0
"""How long to keep trying a SLURM controller that keeps failing while no job is alive."""


class Refusals:
    """Tracks the refusals of `sbatch`, and lengthens the pause before each new try.

    A limit on submitted jobs is routine, and is waited out for as long as it takes.
    """

    def __init__(self, first_pause: float) -> None:
        self._first_pause = first_pause
        self.may_have_strays = False
        """Whether unknown jobs may exist: an sbatch that timed out may have submitted its job."""
        self.clear()

    def clear(self) -> None:
        self.is_at_limit = False
        self._pause, self._next_try = 0.0, 0.0
        self._failing_since: float | None = None

    def may_try(self) -> bool:
        return time.monotonic() >= self._next_try

    def note(self, error: ClusterError, *, has_jobs: bool) -> None:
        """Record a refusal, and raise `error` if there is no hope and no job is alive."""
        now, is_limit = time.monotonic(), slurm.is_submit_limit(error)
        may_pass = is_limit or slurm.may_pass(error)
        if is_limit or has_jobs:
            self._failing_since = None
        elif self._failing_since is None:
            self._failing_since = now
        if self._failing_since is not None and (
            not may_pass or now - self._failing_since > _PATIENCE_SECONDS
        ):
            raise error
        if may_pass and (not self._pause or is_limit != self.is_at_limit):
            say(f"{error} Trying again.")
        self.is_at_limit = is_limit
        self.may_have_strays |= may_pass and not is_limit
        self._pause = min(2 * self._pause or self._first_pause, _LONGEST_PAUSE_SECONDS)
        self._next_try = now + self._pause
