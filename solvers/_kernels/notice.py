"""The one line that tells a person at a terminal or in a notebook why a first solve is slow."""

import sys
import threading
from contextlib import suppress
from typing import Any

from numba.core import event


def is_watched(stream: Any) -> bool:
    """Whether a person sees this stream as it is written."""
    is_notebook = type(stream).__module__.startswith(("ipykernel", "google.colab"))
    return is_notebook or bool(stream and stream.isatty())


class _Notice(event.Listener):
    _is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("solvers._kernels")
        # The workers of a sweep compile in other threads, and must not write into its progress.
        if is_ours and not self._is_given and threading.current_thread() is threading.main_thread():
            self._is_given = True
            with suppress(OSError, ValueError, AttributeError):  # The stream may be closed.
                if is_watched(sys.stderr):
                    print(
                        "sketchsolve is compiling for this kind of system, which takes a few "
                        "seconds. The code is kept for later runs.",
                        file=sys.stderr,
                        flush=True,
                    )

    def on_end(self, _: Any) -> None:
        pass


def announce_compilation() -> None:
    event.register("numba:compile", _Notice())
