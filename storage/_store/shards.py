"""The shards of a sweep: where they lie, which runs they make up, and how they are joined."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from storage._store.chunks import find_root, replace_file
from storage._store.likeness import differences, joined
from storage._store.merging import OF_THE_SWEEP, Added, add_store, grid_of, latest_of
from storage._store.schema import SHARDS, STORE_NAME
from storage._store.writer import Writer

_PLAN = ".sketchsolve.plan"
"""The file in a shard's folder that lists the ids of all runs of its sweep, one to a line."""


def shard_folder(output: Path, index: int, count: int) -> Path:
    return output / SHARDS / f"{index}-of-{count}"


def shards_in(output: Path) -> list[Path]:
    """The folders of the shards that have a store, in the order in which they last began."""
    folders = [root.parents[1] for root in (output / SHARDS).glob(f"*-of-*/{STORE_NAME}/zarr.json")]
    return sorted(folders, key=lambda folder: _began(find_root(folder).attrs))


def note_plan(shard: Path, run_ids: Iterable[str]) -> None:
    replace_file(shard / _PLAN, "".join(f"{run_id}\n" for run_id in run_ids).encode())


def planned_ids(shard: Path, others: Iterable[Path]) -> set[str]:
    """The ids of the runs of this shard's sweep, also as the other shards of that sweep have them.

    On another kind of CPU, a matrix may differ in its last bits, and so may the ids of its runs.
    """
    own, ids = find_root(shard).attrs, set()
    for folder in {shard, *others}:
        attrs = find_root(folder).attrs
        likeness = joined(own.get("likeness", {}), attrs.get("likeness", {}))
        if grid_of(attrs.get("config", {})) == grid_of(own.get("config", {})) and not any(
            one.first and one.second
            for one in differences(own["latest"], attrs["latest"], likeness)
        ):
            with suppress(FileNotFoundError):  # The shard has only just begun.
                ids.update((folder / _PLAN).read_text().split())
    return ids


def join_shards(
    shards: Sequence[Path], writer: Writer, config: Mapping[str, Any] | None
) -> tuple[list[Added], bool]:
    """Add the runs of `shards` to the writer's store.

    Returns what each has brought, and whether any sweep so far has had that `config`.

    Of the sweeps with that configuration, or else of all, the one that began last says which runs
    are current. It may be one that wrote to the store itself.
    """
    own = writer.peek().attrs
    sweeps = [(own, None), *((find_root(shard).attrs, shard) for shard in shards)]
    sweeps = [(attrs, shard) for attrs, shard in sweeps if "config" in attrs]
    added = [add_store(shard, writer) for shard in shards]
    meant = [one for one in sweeps if not config or grid_of(one[0]["config"]) == grid_of(config)]
    if not sweeps:
        return added, False
    attrs, shard = max((meant or sweeps)[::-1], key=lambda sweep: _began(sweep[0]))
    kept = {key: attrs[key] for key in (*OF_THE_SWEEP, "matrices") if key in attrs}
    writer.describe(kept, latest_of(attrs["latest"], writer.peek().attrs["latest"]))
    current = writer.peek().current
    if shard is None:
        planned = own.get("planned", 0)
        others = max(len(current) - planned, 0)
    else:
        planned, others = attrs.get("planned_in_all", 0), len(current - planned_ids(shard, shards))
    writer.describe({"planned": planned, "planned_in_all": planned, "other_runs": others})
    return added, bool(meant)


def _began(attrs: Mapping[str, Any]) -> float:
    return float(attrs.get("began", 0))
