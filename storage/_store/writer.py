"""The one writer of an output folder."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Self

from storage._store.chunks import Root
from storage._store.folder import check_ours
from storage._store.ownership import Ownership
from storage._store.schema import STORE_NAME, RunKey, RunRecord, StoreError
from storage._store.snapshots import Snapshot, snapshot
from storage._store.table import StoreTable

_SAVE_SECONDS = 1.5
_BACKLOG = 8192


class Writer:
    """Locks `output`, creates or reopens its store, and saves added runs every second or two.

    Saving has its own thread, so it goes on while the caller computes and no signal cuts it short.

    Raises:
        StoreError: If the folder is foreign, locked, damaged, of a newer format or not writable.
            After a failed write, a full disk for one, every later call raises it too.
    """

    def __init__(self, output: str | PathLike[str]) -> None:
        self.output = Path(output).absolute()  # A user's function may change the working folder.
        self._pending: deque[tuple[RunKey, RunRecord]] = deque()
        self._busy = threading.Lock()
        self._failure: BaseException | None = None
        self._closing = threading.Event()
        with ExitStack() as undo, self._writing():
            check_ours(Path(output))
            self.output.mkdir(parents=True, exist_ok=True)
            self._lock = Ownership(self.output)
            undo.callback(self._lock.release)
            self._table = StoreTable(self.output / STORE_NAME, self._lock.check)
            undo.pop_all()
        self.lost = self._table.lost
        """The chunks that were missing or damaged. Their runs have been set aside."""
        self._saver = threading.Thread(target=self._keep_saving, name="store", daemon=True)
        self._saver.start()

    def describe(self, attrs: Mapping[str, Any], versions: Mapping[str, str] | None = None) -> None:
        """Record this call's attributes, and the `RunKey.versions` entries that are current now.

        Both replace earlier values key by key, and ``attrs["matrices"]`` does so name by name.
        `likeness` and `assumed` only ever grow.
        """
        with self._writing():
            self._table.describe(attrs, versions or {})

    def peek(self) -> Snapshot:
        """A snapshot of what is saved. The store is known to be whole, so little of it is read."""
        with self._writing():
            return snapshot(self._table.root(), writing=True)

    def root(self) -> Root:
        """The metadata of what is saved, through which its columns can be read."""
        with self._writing():
            return self._table.root()

    def declare(self, runs: Iterable[RunKey], metrics: Iterable[str] = ()) -> None:
        """Refuse runs that the store could not hold or would hide, before they are computed."""
        with self._writing():
            self._table.declare(self._table.current_only(runs))
            self._table.declare_curves(metrics)

    def add(self, run: RunKey, record: RunRecord) -> None:
        """Queue a run. It replaces a stored error of the same run_id, but never a result."""
        self.check()
        self._pending.append((run, record))
        if len(self._pending) >= _BACKLOG:  # A slow disk slows the caller, not fills the memory.
            self.flush()

    def check(self) -> None:
        """Raise the failure of an earlier write, if there was one."""
        if self._failure is not None:
            raise self._failure

    def flush(self) -> None:
        """Return once every added run is on disk."""
        with self._writing():
            if finished := [self._pending.popleft() for _ in range(len(self._pending))]:
                self._table.write(finished)

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        self._saver.join()
        self._lock.release()
        failure, self._failure = self._failure, StoreError(f"{self.output} has been closed.")
        if failure is not None:
            raise failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _keep_saving(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_SAVE_SECONDS)
            try:
                self.flush()
            except BaseException:
                return  # `_writing` has kept the error for the caller's thread.

    @contextmanager
    def _writing(self) -> Iterator[None]:
        # After a broken write the table is ahead of the disk, and must never be committed.
        with self._busy:
            self.check()
            try:
                yield
            except OSError as error:
                self._failure = StoreError(
                    f"Cannot write to {self.output}: {error.strerror or error}. "
                    "Saved runs are safe; put that right and run the same command again."
                )
                raise self._failure from error
            except BaseException as error:
                self._failure = error
                raise
