"""Numba's disk cache, made safe for kernels that span files, many processes and damaged files."""

import hashlib
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from numba.core import event

if sys.platform != "win32":
    import fcntl

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:16]
_ONE_THREAD = threading.RLock()
LOADING = "sketchsolve:loading"
"""A Numba event that spans waiting for a kernel, and loading or compiling it."""


def load_library(name: str) -> Any:
    """Import a module that few solves need. As with a kernel, no clock counts the wait."""
    with event.trigger_event(LOADING):
        return import_module(name)


def stamp(function: Callable[..., Any]) -> None:
    """Put a hash of all kernels' sources in the name that Numba files a function under.

    Numba notices edits to a kernel's own file only, but kernels inline code from the others.
    """
    function.__qualname__ = f"{function.__name__}_{_SOURCES}"


def cache_on_disk(dispatcher: Any, by_variant: Callable[[Any], Any] | None) -> None:
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        return  # No folder is writable, not even the user's cache.
    variant_of = by_variant(dispatcher) if by_variant else lambda _: ""
    load_or_compile, name = dispatcher.compile, dispatcher.py_func.__qualname__

    def compile_in_turn(signature: Any) -> Any:
        folder, variant = Path(dispatcher.stats.cache_path), variant_of(signature)
        with event.trigger_event(LOADING), _turn(folder / f"{name}{variant}.lock"):
            try:
                return load_or_compile(signature)
            except (EOFError, pickle.UnpicklingError):  # A damaged file counts as a cache miss.
                for path in folder.glob(f"*.{name}-*{variant}.nbi"):
                    path.unlink(missing_ok=True)
            except OSError:
                pass  # The disk is full. The kernel is compiled, and only saving it failed.
            return load_or_compile(signature)

    dispatcher.compile = compile_in_turn


@contextmanager
def _turn(lock: Path) -> Iterator[None]:
    """Hold a lock on a cache index, or two processes could both claim the same data file."""
    with _ONE_THREAD, ExitStack() as held:
        if sys.platform != "win32":
            with suppress(OSError):  # Without file locks, each process compiles for itself.
                fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX)
        yield
