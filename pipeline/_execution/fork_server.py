"""A process that imports what local workers need while the driver plans, and then forks them.

A worker that starts afresh spends seconds on imports. A forked one is ready at once.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker

from pipeline._execution.job_scripts import WORKER_ENVIRONMENT

_start_method = "spawn"


def start_fork_server(preload: str) -> None:
    """Start the fork server, which imports the module `preload`, and do not wait for it.

    Call this only in a process that is ours alone, as Python has only one such server.
    """
    global _start_method
    if sys.platform != "linux":  # Elsewhere, some system libraries do not survive a fork.
        return
    from multiprocessing import forkserver

    # The server must find the modules that we find, and none in the working folder besides.
    search = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    before = dict(os.environ)
    os.environ.update(WORKER_ENVIRONMENT | search)
    try:
        forkserver.set_forkserver_preload([preload])
        with deaf_to_ctrl_c():
            forkserver.ensure_running()
        _start_method = "forkserver"
    except OSError:
        pass  # The server's socket cannot be made, as under a very long $TMPDIR. Spawn instead.
    finally:
        os.environ.clear()
        os.environ.update(before)


def start_method() -> str:
    """How local workers are started, by the name that `multiprocessing` has for it."""
    return _start_method


@contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C in the processes started in this context, so that only the driver gets it.

    The terminal sends Ctrl-C to the whole process group.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Started later, the tracker would unblock the signal again.
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
