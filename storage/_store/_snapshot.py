"""A quick look at a store, without its curves and without xarray."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from ._folder import check_ours, is_claimed
from ._schema import ERROR, STORE_NAME
from ._zarr import read_root


@dataclass(frozen=True)
class Snapshot:
    """What a store held at one moment.

    Attributes:
        attrs: The store's attributes.
        statuses: The status of every stored run, current or not, by run_id.
        errors: The error text of every failed run, by run_id.
        current: The run_ids that rest on the latest versions.
        writing: Whether a live writer holds the folder.
    """

    attrs: Mapping[str, Any] = field(default_factory=dict)
    statuses: Mapping[str, str] = field(default_factory=dict)
    errors: Mapping[str, str] = field(default_factory=dict)
    current: frozenset[str] = frozenset()
    writing: bool = False

    def is_done(self, run_id: str) -> bool:
        """Whether the run needs no computing. A failed run needs it again."""
        return self.statuses.get(run_id, ERROR) != ERROR


def peek(output: str | PathLike[str]) -> Snapshot:
    """Look at a folder, also while it is written. One with no store yet gives an empty snapshot.

    Raises:
        StoreError: For a folder that `Writer` would refuse as foreign, newer or damaged.
    """
    folder = Path(output)
    check_ours(folder)
    if not (folder / STORE_NAME).exists():
        return Snapshot()
    root = read_root(folder / STORE_NAME)
    ids, statuses, errors, versions = map(root.read, ["run_id", "status", "error", "version"])
    failed, current = statuses == ERROR, set(root.attrs["current_versions"])
    return Snapshot(
        attrs=root.attrs,
        statuses=dict(zip(ids, statuses, strict=True)),
        errors=dict(zip(ids[failed], errors[failed], strict=True)),
        current=frozenset(i for i, v in zip(ids, versions, strict=True) if v in current),
        writing=is_claimed(folder),
    )
