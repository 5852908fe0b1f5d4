"""The line that `progress=True` shows on the standard error. It has no effect on the solve."""

import math
import shutil
import sys
import threading
import time
from collections import deque
from contextlib import suppress

from solvers._kernels.notice import is_watched

_LIVE_SECONDS, _LOG_SECONDS = 0.2, 5.0
"""The seconds between redraws on a terminal or in a notebook, and between lines of a log."""
_REMEMBERED = 4
"""The time left is estimated from the progress over this many checks."""


class Display:
    """The progress line. A thread draws it, so that its clock runs on while a library factors."""

    def __init__(self) -> None:
        self._stream = sys.stderr
        self._is_live = is_watched(self._stream)
        self._began, self._width = time.perf_counter(), 0
        self._attempt, self._state, self._ends_at = "checking A and b", "", math.nan
        self._checks: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)
        self._lock, self._is_over = threading.Lock(), threading.Event()
        self.is_due = True
        """Whether the last residual has been shown, so that a new one is worth computing."""
        self._thread = threading.Thread(target=self._tick, daemon=True)
        self._thread.start()

    def begin(self, attempt: str, seconds: float = 0.0) -> None:
        """Show a new attempt, whose set-up is predicted to take `seconds`.

        A long set-up is drawn at once, because the thread may get no turn during it.
        """
        self._attempt, self._state, self.is_due = attempt, "setting up", True
        self._ends_at = time.perf_counter() + seconds if seconds else math.nan
        self._checks.clear()
        if seconds > (_LIVE_SECONDS if self._is_live else _LOG_SECONDS):
            self._draw()

    def show(self, k: int, residual: float, target: float) -> None:
        self._state, self.is_due = f"step {k:,}, residual {residual:.1e}", False
        self._state += f" of {target:.1e}" * (target > 0)

    def expect(self, remaining: float) -> None:
        """Update the time left. `remaining` is the factor by which the residual must yet fall."""
        now, self._ends_at = time.perf_counter(), math.nan
        if 0 < remaining < 1:
            self._checks.append((now, digits := -math.log(remaining)))
            then, earlier = self._checks[0]
            if earlier > digits:
                self._ends_at = now + (now - then) * digits / (earlier - digits)

    def close(self, ending: str) -> None:
        self._is_over.set()
        self._thread.join()
        self._write(f"{self._attempt}: {ending} after {self._elapsed()}", "\n")

    def _tick(self) -> None:
        while not self._is_over.wait(0 if self._is_live else _LOG_SECONDS - _LIVE_SECONDS):
            self.is_due = True
            if not self._is_over.wait(_LIVE_SECONDS):  # Meanwhile, the solve updates the residual.
                self._draw()

    def _elapsed(self) -> str:
        return _duration(time.perf_counter() - self._began)

    def _draw(self) -> None:
        left = self._ends_at - time.perf_counter()
        parts = [self._state, self._elapsed(), f"about {_duration(left)} left" if left > 0 else ""]
        self._write(
            f"{self._attempt}: {', '.join(filter(None, parts))}", "" if self._is_live else "\n"
        )

    def _write(self, line: str, end: str) -> None:
        with self._lock, suppress(OSError, ValueError):  # A closed stream must not end the solve.
            if self._is_live:
                line = line[: shutil.get_terminal_size((200, 1)).columns - 1]
                line, self._width = f"\r{line:<{self._width}}", len(line)
            self._stream.write(line + end)
            self._stream.flush()


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 100 else f"{seconds / 60:,.0f} min"
