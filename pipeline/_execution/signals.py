"""Ctrl-C, SIGTERM and a lost terminal all end a sweep the same orderly way."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_PATIENCE_SECONDS = 5.0


class Interrupted(KeyboardInterrupt):
    """The sweep was asked to stop by the signal `signum`."""

    def __init__(self, signum: int) -> None:
        super().__init__(signum)
        self.signum = signum


class Signals:
    """Turns a signal into `Interrupted` in the main thread, and remembers the signal."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._received_at = 0.0
        self._deferring = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for signum in _SIGNALS:
                if signal.getsignal(signum) not in (signal.SIG_IGN, None):  # Respect nohup.
                    previous[signum] = signal.signal(signum, self._handle)
        try:
            yield
        finally:
            for signum, handler in previous.items():
                signal.signal(signum, handler)
            self.check()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Delay signals during a step that would leave processes or jobs behind if cut short."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        self.check()

    def check(self) -> None:
        """Raise `Interrupted` if a signal has come, even if it was raised before.

        Compiled code and users' code can swallow or disguise the first exception.
        """
        if self._received is not None:
            raise Interrupted(self._received) from None

    def _handle(self, signum: int, frame: object) -> None:
        if self._received is None:
            self._received, self._received_at = signum, time.monotonic()
            if not self._deferring:
                self.check()
        elif time.monotonic() - self._received_at > _PATIENCE_SECONDS:
            self.check()  # Signals often come in pairs; only a late one cuts the clean-up short.
