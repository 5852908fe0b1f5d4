"""Making sure that only one process at a time owns an output folder and writes to it.

`flock` ends with its process, and so is the quickest test. But some network file systems keep it
to one node, and others have none. So the owner also names itself in a file, and shows that it is
alive by a pulse, which a rival watches without comparing clocks. An owner that has lost its place
finds that out before it next writes.
"""

import errno
import itertools
import json
import os
import socket
import sys
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, NamedTuple

from storage._store.schema import StoreError

_LOCK, _OWNER, _PULSE = (f".sketchsolve.{name}" for name in ("lock", "owner", "pulse"))
_PULSE_SECONDS = 1.0
_SILENT_PULSES = 10
"""An owner that misses this many pulses is taken for dead."""
_LOCK_TRIES, _LOCK_PAUSE_SECONDS = 10, 0.05
"""The tries at the lock and the pause after each, which outlast the brief lock of `is_claimed`."""
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP


class _Owner(NamedTuple):
    process: int
    host: str
    since: str
    token: str

    def __str__(self) -> str:
        return f"process {self.process} on {self.host}, since {self.since}"[:200]

    @property
    def has_ended(self) -> bool:
        """Whether the owner's process is known to have ended, which only its own host can tell."""
        if self.host != socket.gethostname() or sys.platform == "win32":
            return False
        try:
            os.kill(self.process, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
        return False


class Ownership:
    """This process's claim to an output folder. Raises `StoreError` if it has a live owner."""

    def __init__(self, output: Path) -> None:
        self._output, self._ending = output, threading.Event()
        self._me = _Owner(
            os.getpid(), socket.gethostname(), time.strftime("%F %R"), uuid.uuid4().hex
        )
        with ExitStack() as undo:
            lock = undo.enter_context((output / _LOCK).open("ab"))
            if not any(_try_lock(lock, pause=_LOCK_PAUSE_SECONDS) for _ in range(_LOCK_TRIES)):
                raise self._refusal()
            self._take_over()
            self._stack = undo.pop_all()
        self._pulse = threading.Thread(target=self._keep_pulse, name="pulse", daemon=True)
        self._pulse.start()

    def check(self) -> None:
        """Raise unless this process still owns the folder."""
        if (owner := _read_owner(self._output)) != self._me:
            raise displaced(self._output, owner)

    def release(self) -> None:
        self._ending.set()
        self._pulse.join()
        with suppress(OSError):
            if _read_owner(self._output) == self._me:
                (self._output / _OWNER).unlink()
                (self._output / _PULSE).unlink(missing_ok=True)
        self._stack.close()

    def _take_over(self) -> None:
        path = self._output / _OWNER
        if path.exists():
            if self._is_alive(earlier := _read_owner(self._output)):
                raise self._refusal()
            if _read_owner(self._output) == earlier:
                path.unlink(missing_ok=True)
        try:
            with path.open("x") as file:  # Only one of several rivals can create it.
                json.dump(self._me, file)
        except FileExistsError:
            raise self._refusal() from None
        except OSError:  # A full disk must not leave an owner without a name.
            path.unlink(missing_ok=True)
            raise

    def _is_alive(self, owner: _Owner | None) -> bool:
        if owner and owner.has_ended:
            return False
        first = _read_pulse(self._output)
        for _ in range(4 * _SILENT_PULSES):
            time.sleep(_PULSE_SECONDS / 4)
            if not (self._output / _OWNER).exists():
                return False
            if _read_pulse(self._output) != first:
                return True
        return False

    def _keep_pulse(self) -> None:
        for count in itertools.count():
            with suppress(OSError, StoreError):
                self.check()
                # Rewrite the file in place: NFS may not notice that another file has replaced it.
                (self._output / _PULSE).write_text(f"{self._me.token} {count}")
            if self._ending.wait(_PULSE_SECONDS):
                return

    def _refusal(self) -> StoreError:
        holder = f" ({owner})" if (owner := _read_owner(self._output)) else ""
        return StoreError(
            f"Another sweep is writing to {self._output}{holder}; wait for it, or choose another "
            "output."
        )


def displaced(output: Path, owner: object = None) -> StoreError:
    return StoreError(
        f"Another sweep{f' ({owner})' if owner else ''} has written to {output} or taken it over, "
        "so this one has stopped. Saved runs are safe; when the other has ended, run the same "
        "command again."
    )


def is_claimed(output: Path) -> bool:
    """Whether the folder seems to have a live owner. It does not wait to be sure."""
    with suppress(OSError), (output / _LOCK).open("rb") as lock:
        if not _try_lock(lock, is_shared=True):
            return True
    with suppress(OSError):
        if (owner := _read_owner(output)) and not owner.has_ended:
            silence = time.time() - (output / _PULSE).stat().st_mtime
            return silence < _SILENT_PULSES * _PULSE_SECONDS
    return False


def _try_lock(file: IO[bytes], *, is_shared: bool = False, pause: float = 0.0) -> bool:
    """Try to lock `file`. Returns False, after `pause` seconds, if another process holds it.

    Where there is no `flock`, this returns True without a lock.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, (fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(pause)
            return False
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
    return True


def _read_owner(output: Path) -> _Owner | None:
    with suppress(FileNotFoundError, TypeError, ValueError):
        owner = _Owner(*json.loads((output / _OWNER).read_bytes()))
        return owner if isinstance(owner.process, int) and owner.process > 0 else None
    return None


def _read_pulse(output: Path) -> bytes | None:
    with suppress(FileNotFoundError):
        return (output / _PULSE).read_bytes()
    return None
