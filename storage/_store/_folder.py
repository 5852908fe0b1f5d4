"""Who may write to an output folder."""

import errno
import os
import socket
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ._schema import STORE_NAME, StoreError
from ._zarr import read_root

_LOCK_NAME, _HOLDER_NAME = ".sketchsolve.lock", ".sketchsolve.holder"
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP


def check_ours(output: Path) -> None:
    """Refuse a folder unless it is new, holds only hidden files, or holds a store of ours."""
    if output.exists() and not output.is_dir():
        raise StoreError(f"The output {output} is a file; choose a folder.")
    names = sorted(path.name for path in output.glob("[!.]*"))
    if STORE_NAME in names:
        read_root(output / STORE_NAME)
    elif names:
        raise StoreError(
            f"{output} holds other files, such as {names[0]!r}, and no sketchsolve results; "
            "choose a new or empty output folder."
        )


def claim(output: Path) -> BaseFileLock:
    """Lock the folder. Where there is flock, the lock is freed however this process ends."""
    check_ours(output)
    output.mkdir(parents=True, exist_ok=True)
    lock = FileLock(output / _LOCK_NAME, thread_local=False)
    try:
        lock.acquire(timeout=0.5)  # Outlasts the probe of `is_claimed`.
    except Timeout:
        raise StoreError(_held(output)) from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        raise StoreError(
            f"The file system of {output} has no file locks; choose an output on another one."
        ) from None
    with suppress(OSError):  # On a full disk, the store's own writes will say so.
        (output / _HOLDER_NAME).write_text(
            f"process {os.getpid()} on {socket.gethostname()}, since {time.strftime('%F %R')}"
        )
    return lock


def _held(output: Path) -> str:
    holder = ""
    with suppress(OSError):
        holder = f" ({(output / _HOLDER_NAME).read_text(errors='replace')[:200]})"
    text = f"Another sweep is writing to {output}{holder}; wait for it, or choose another output."
    if _has_flock(output):
        return text
    return (
        f"{text} This file system has no flock, so a lock outlives a driver that was killed. "
        f"If that process has ended, delete {output / _LOCK_NAME}."
    )


def _has_flock(folder: Path) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
                fcntl.flock(file, fcntl.LOCK_EX)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def is_claimed(output: Path) -> bool:
    if not (output / _LOCK_NAME).exists():
        return False
    try:
        with FileLock(output / _LOCK_NAME, timeout=0):
            return False
    except Timeout:
        return True
    except (OSError, NotImplementedError):  # Someone else's folder, which we may only read.
        return False
