"""Progress on standard error: a bar on a terminal, plain lines anywhere else."""

import math
import sys
import time
from contextlib import suppress
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_BAR_SECONDS = 0.2
_LINE_SECONDS = 10.0


def say(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


class SweepDisplay:
    """Shows a sweep's progress. A closed pipe or terminal silences it, and never ends the sweep."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._started = time.monotonic()
        self._shown = -math.inf
        self._bar: Progress | None = None
        if sys.stderr.isatty():
            self._bar = Progress(
                BarColumn(bar_width=20),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=total)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()

    def update(self, unsettled: int, seconds_left: float | None, note: str = "") -> None:
        now = time.monotonic()
        if unsettled and now - self._shown < (_BAR_SECONDS if self._bar else _LINE_SECONDS):
            return
        self._shown, done = now, self._total - unsettled
        parts = [f"{done:,}/{self._total:,} runs in {_clock(now - self._started)}"]
        if unsettled and seconds_left is not None:
            parts.append(f"about {_clock(seconds_left)} left")
        if unsettled and note:
            parts.append(note)
        with suppress(OSError):
            if self._bar:
                self._bar.update(
                    self._task, completed=done, description=", ".join(parts), refresh=True
                )
            else:
                print(", ".join(parts), file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))
