"""Who may write to an output folder."""

from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ._schema import STORE_NAME, StoreError
from ._zarr import read_root

_LOCK_NAME = ".sketchsolve.lock"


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
    """Lock the folder. The system frees the lock when this process ends, however it ends."""
    check_ours(output)
    output.mkdir(parents=True, exist_ok=True)
    lock = FileLock(output / _LOCK_NAME, thread_local=False)
    try:
        lock.acquire(timeout=0.5)  # Outlasts the probe of `is_claimed`.
    except Timeout:
        raise StoreError(
            f"Another sweep is writing to {output}; wait for it, or choose another output."
        ) from None
    except NotImplementedError:
        raise StoreError(
            f"The file system of {output} has no file locks; choose an output on another one."
        ) from None
    return lock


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
