"""A quick look at a store, without xarray."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from storage._store.chunks import Root, read_root
from storage._store.folder import check_ours
from storage._store.ownership import is_claimed
from storage._store.schema import ERROR, LOST, STORE_NAME


@dataclass(frozen=True)
class Snapshot:
    """What a store held at one moment.

    Attributes:
        attrs: The store's attributes.
        statuses: The status of every stored run, current or not, by run_id.
        errors: The error text of every failed run, by run_id.
        current: The run_ids that rest on the latest versions.
        writing: Whether a live writer holds the folder.
        lost: The chunks that are missing or damaged. Their runs count as not stored.
        damaged: How many of the stored runs a lost chunk was once part of.
    """

    attrs: Mapping[str, Any] = field(default_factory=dict)
    statuses: Mapping[str, str] = field(default_factory=dict)
    errors: Mapping[str, str] = field(default_factory=dict)
    current: frozenset[str] = frozenset()
    writing: bool = False
    lost: tuple[Path, ...] = ()
    damaged: int = 0

    def is_done(self, run_id: str) -> bool:
        """Whether the run needs no computing. A failed run needs it again."""
        return self.statuses.get(run_id, ERROR) != ERROR


def peek(output: str | PathLike[str]) -> Snapshot:
    """Take a snapshot of an output folder, also while it is written. Without a store it is empty.

    Raises:
        StoreError: For a folder that `Writer` would refuse as foreign, newer or damaged.
    """
    folder = Path(output)
    root = root_in(folder)
    return snapshot(root, root.lost(), writing=is_claimed(folder)) if root else Snapshot()


def root_in(output: Path) -> Root | None:
    """The root of an output folder's store, or None if it has no store yet."""
    check_ours(output)
    return read_root(output / STORE_NAME) if (output / STORE_NAME).exists() else None


def snapshot(root: Root, lost: Sequence[tuple[str, int]] = (), *, writing: bool) -> Snapshot:
    whole = np.ones(root.rows, bool)
    for name, index in lost:
        whole[root.columns[name].rows_of(index, root.rows)] = False
    ids, statuses, errors, versions, methods = (
        root.columns[name].read(root.rows, skipping=[i for n, i in lost if n == name])[whole]
        for name in ("run_id", "status", "error", "version", "method")
    )
    failed = statuses == ERROR
    return Snapshot(
        attrs=root.attrs,
        statuses=dict(zip(ids, statuses, strict=True)),
        errors=dict(zip(ids[failed], errors[failed], strict=True)),
        current=frozenset(ids[root.current(versions, methods)]),
        lost=root.chunk_paths(lost),
        writing=writing,
        damaged=int((versions == LOST).sum()),
    )
