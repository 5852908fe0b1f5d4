"""What runs on a worker. Arguments and results travel as bytes, which Dask does not search."""

import math
import os
import pickle
import sys
import threading
import time
import traceback
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from pipeline._execution.job_scripts import RETIRE_AT
from pipeline._execution.parcel import Arrival

SLICE_SECONDS = 1.25  # A batch starts no run after this long, and hands the rest back.
OVERDUE_SECONDS = 1.75
# A run's clock and thread limits belong to its process, whatever the worker's thread count.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Failure:
    """The outcome of a call that raised or killed its worker."""

    text: str


class Finished(NamedTuple):
    item: int
    outcome: Any
    seconds: float | None


class Batch(NamedTuple):
    calls: Sequence[tuple[int, Any, Hashable]]  # item, spec, matrix
    matrices: Mapping[Hashable, bytes]  # the parcel headers of matrices that the worker lacks
    prefetched: bool


@dataclass
class Session:
    """A worker's state for one sweep. It is a Dask result, so it is freed if the driver dies."""

    work: Callable[[Any, Any], Any]
    topic: str
    matrices: dict[Hashable, Any] = field(default_factory=dict)
    arriving: defaultdict[Hashable, Arrival] = field(default_factory=lambda: defaultdict(Arrival))
    overran: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # A retiring worker copies its results; no other can use this one.


def attempt(item: int, work: Callable[[Any, Any], Any], spec: Any, matrix: Any) -> Finished:
    """Call `work` and time it. An exception becomes a `Failure`.

    `work` may have a `clock` that leaves out what later calls will not pay again.
    """
    clock = getattr(work, "clock", time.perf_counter)
    start = clock()
    try:
        return Finished(item, work(spec, matrix), clock() - start)
    except BaseException as error:  # sys.exit in a user's rule fails that run alone.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        what = traceback.format_exception_only(error)[-1].strip()[:2000]
        where = f"{Path(frame.filename).name}:{frame.lineno} in {frame.name}"
        return Finished(item, Failure(f"{what} ({where})"), None)


def open_session(package: bytes) -> Session:
    search_path, work, topic = pickle.loads(package)
    sys.path.extend(entry for entry in search_path if entry not in sys.path)
    return Session(pickle.loads(work), topic)


def slurm_job(session: Session) -> tuple[str, int, float]:
    """The id of the worker's SLURM job, its restarts, and the seconds until the worker retires.

    `session` is an argument so that a reply shows that the session has opened.
    """
    retire_at = float(os.environ.get(RETIRE_AT, math.inf))
    restarts = int(os.environ.get("SLURM_RESTART_COUNT", 0))
    return os.environ.get("SLURM_JOB_ID", ""), restarts, retire_at - time.time()


def retire(dask_worker: Any) -> None:
    dask_worker.loop.add_callback(dask_worker.close, reason="retired-before-the-walltime")


def receive(session: Session | None, package: bytes) -> None:
    if session:
        matrix, piece = pickle.loads(package)
        session.arriving[matrix].add(piece)


def run_batch(session: Session | None, package: bytes) -> bytes | None:
    """Run a batch. Returns the finished calls and the matrices held, or None without a session."""
    from distributed import get_worker

    if session is None:
        return None
    batch: Batch = pickle.loads(package)
    for name, header in batch.matrices.items():
        session.matrices[name] = session.arriving.pop(name, Arrival()).content(header)
    finished: list[Finished] = []
    ended = threading.Event()
    courier = threading.Thread(
        target=_send_overdue, args=(get_worker(), session.topic, finished, ended), daemon=True
    )
    with _ONE_AT_A_TIME, threadpool_limits(1):
        # After an overrun, the batch queued behind it was sized by estimates known to be wrong.
        calls = () if batch.prefetched and session.overran else batch.calls
        start = time.monotonic()
        courier.start()
        for item, spec, matrix in calls:
            if matrix not in session.matrices:
                break
            finished.append(attempt(item, session.work, spec, session.matrices[matrix]))
            if time.monotonic() - start > SLICE_SECONDS:
                break
        ended.set()
        session.overran = time.monotonic() - start > OVERDUE_SECONDS
    return cloudpickle.dumps((finished, set(session.matrices)))


def _send_overdue(
    worker: Any, topic: str, finished: list[Finished], ended: threading.Event
) -> None:
    """Send finished runs ahead when their batch is held up by a slow one."""
    if not ended.wait(OVERDUE_SECONDS) and finished:
        worker.log_event(topic, {"finished": cloudpickle.dumps(finished[:])})
