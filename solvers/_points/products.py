"""Products with a kernel matrix, as jobs on pairs of blocks of points, on threads or on a cluster.

The blocks depend on the number of points alone, and each block of the result adds up its parts in
one order. So the bits are the same wherever the jobs run, and however often.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from solvers._deadline import check_time
from solvers._kernels.tiles import WIDTH
from solvers._points.tiles import Tiles, spans
from solvers._types import Floats

_BLOCKS, _SIDES = 12, (4 * WIDTH, 64 * WIDTH)
"""The points are cut into about this many blocks, of a size within these limits."""
_GRACE = 0.4
"""A product may overrun the time limit by this share, so that the last x can still be checked."""
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Points(NamedTuple):
    values: Floats
    lazy: Any = None
    """The same points as a Dask array, if the jobs are to go to Dask's scheduler."""

    @property
    def blocks(self) -> list[slice]:
        count = len(self.values)
        return spans(count, int(np.clip(count // _BLOCKS // WIDTH * WIDTH, *_SIDES)))


def product(tiles: Tiles, rows: Points, columns: Points, vectors: Floats) -> Floats:
    """k(rows, columns) times each row of `vectors`. If the points are the same, half is made."""
    is_symmetric, tops, sides = rows is columns, rows.blocks, columns.blocks
    pairs = [(i, j) for i in range(len(tops)) for j in range(i + 1 if is_symmetric else len(sides))]
    if rows.lazy is not None or columns.lazy is not None:
        return _by_dask(tiles, rows, columns, vectors, pairs)

    def job(pair: tuple[int, int]) -> tuple[Floats, Floats]:
        top, side = tops[pair[0]], sides[pair[1]]
        at_rows = vectors[:, top] if is_symmetric else np.empty((0, top.stop - top.start))
        is_diagonal = is_symmetric and top == side
        return tiles.products(
            rows.values[top], columns.values[side], vectors[:, side], at_rows, is_diagonal
        )

    out = np.zeros((len(vectors), len(rows.values)))
    for (i, j), (forward, backward) in zip(pairs, in_order(tiles, job, pairs), strict=True):
        out[:, tops[i]] += forward
        if is_symmetric:
            out[:, sides[j]] += backward
    return out


def entries(tiles: Tiles, left: Floats, right: Floats, out: Floats) -> None:
    """out = k(left, right), in this process."""
    parts = spans(len(left), max(_SIDES[0] ** 2 * 4 // len(right) // 4 * 4, 32))
    deque(in_order(tiles, lambda part: tiles.entries(left[part], right, out[part]), parts), 0)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def in_order(tiles: Tiles, job: Callable[[_Job], _Result], jobs: list[_Job]) -> Iterator[_Result]:
    """The results of the jobs, from as many threads as BLAS may use at present."""
    threads = min((library.num_threads for library in _blas().lib_controllers), default=1)
    # The first job may have to compile its kernel, which only this thread's clock can excuse.
    alone = 1 if threads > 1 and tiles.is_threaded and len(jobs) > 2 else len(jobs)
    for one in jobs[:alone]:
        check_time(_GRACE)
        yield job(one)
    if alone < len(jobs):
        yield from _from_threads(job, jobs[alone:], threads)


def _from_threads(
    job: Callable[[_Job], _Result], jobs: Iterable[_Job], threads: int
) -> Iterator[_Result]:
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[_Result]] = deque()
        for one in jobs:
            check_time(_GRACE)
            running.append(pool.submit(job, one))
            if len(running) > 2 * threads:  # Few jobs wait, so that Ctrl-C and the clock act soon.
                yield running.popleft().result()
        yield from (one.result() for one in running)


def _by_dask(
    tiles: Tiles, rows: Points, columns: Points, vectors: Floats, pairs: list[tuple[int, int]]
) -> Floats:
    from dask import compute, delayed

    def literal(value: Any) -> Any:
        return delayed(value, traverse=False)

    def blocks_of(points: Points) -> list[Any]:
        if points.lazy is None:
            return [literal(points.values[block]) for block in points.blocks]
        sizes = tuple(block.stop - block.start for block in points.blocks)
        return list(points.lazy.rechunk((sizes, -1)).to_delayed().ravel())

    check_time(_GRACE)
    is_symmetric, right, job = rows is columns, blocks_of(columns), delayed(_job)
    left, maker = right if is_symmetric else blocks_of(rows), literal(tiles)
    shares = [literal(vectors[:, block]) for block in columns.blocks]
    parts: list[list[Any]] = [[] for _ in left]
    for i, j in pairs:
        at_rows = shares[i] if is_symmetric else None
        both = job(maker, left[i], right[j], shares[j], at_rows, is_symmetric and i == j)
        parts[i].append((both, 0))
        if is_symmetric:
            parts[j].append((both, 1))
    return np.hstack(compute(*map(delayed(_total), parts)))


def _job(
    tiles: Tiles,
    left: Floats,
    right: Floats,
    at_columns: Floats,
    at_rows: Floats | None,
    is_diagonal: bool,
) -> tuple[Floats, Floats]:
    at_rows = np.empty((0, len(left))) if at_rows is None else at_rows
    return tiles.products(left, right, at_columns, at_rows, is_diagonal)


def _total(parts: list[tuple[tuple[Floats, Floats], int]]) -> Floats:
    """The sum of the stated half of each job's result. Indexing here takes no task of Dask's."""
    return reduce(np.add, (both[which] for both, which in parts))
