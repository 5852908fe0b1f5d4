"""The actions that need stores and no matrix."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pipeline._actions.summary import print_lost, print_missing, print_report, print_statuses
from pipeline._config.datasets import resolve_datasets
from pipeline._config.library import Library
from pipeline._config.report import ReportConfig
from pipeline._config.schema import Config
from pipeline._errors import UsageError
from pipeline._execution import open_cluster
from pipeline._report import write_report
from storage._store import (
    Snapshot,
    Writer,
    find_root,
    join_shards,
    merge,
    peek,
    planned_ids,
    shard_folder,
    shards_in,
)


def status(config: Config, output: Path) -> int:
    if config.shard_of:
        _print_status(shard_folder(output, *config.shard_of))
        return 0
    if shards := shards_in(output):
        _print_shards(output, shards)
    if not shards or peek(output).attrs:
        _print_status(output)
    return 0


def _print_shards(output: Path, shards: Sequence[Path]) -> None:
    seen = [peek(folder) for folder in (output, *shards)]
    stored = planned_ids(shards[-1]).intersection(run for one in seen for run in one.statuses)
    running = sum(one.writing for one in seen[1:])
    print(
        f"{output}: {len(shards):,} shards have begun, of which {running:,} are running. With "
        f"them, {len(stored):,} of {seen[-1].attrs.get('planned_in_all', 0):,} runs are stored."
    )


def _print_status(output: Path, *, with_missing: bool = True) -> Snapshot:
    find_root(output)
    seen = peek(output)
    planned, others = seen.attrs.get("planned", 0), seen.attrs.get("other_runs", 0)
    state = "A sweep is running." if seen.writing else "No sweep is running."
    print(f"{output}: {len(seen.current) - others:,} of {planned:,} runs are stored. {state}")
    if others:
        print(f"The counts include {others:,} more from earlier grids.")
    print_statuses((seen.statuses[run] for run in seen.current), _errors(seen))
    if superseded := len(seen.statuses) - len(seen.current) - seen.damaged:
        print(f"{superseded:,} runs with an earlier tolerance, matrix or code are kept aside.")
    if seen.damaged:
        print(
            f"{seen.damaged:,} runs were lost with a damaged chunk, and their rows are set aside."
        )
    print_lost(seen.lost)
    print_missing(seen.attrs.get("missing", {}) if with_missing else {})
    return seen


def _errors(seen: Snapshot) -> list[str]:
    return [seen.errors[run] for run in seen.current & seen.errors.keys()]


def merge_stores(config: Config, output: Path, arguments: Sequence[str]) -> int:
    """Merge the stores in `sources` into the output, and write the report.

    Without sources, join the output's own shards, and fail if they do not hold the whole sweep.
    """
    named = [Path(source).expanduser() for source in config.sources or []]
    sources = [one for source in named for one in _stores_in(source)] or shards_in(output)
    if not sources:
        raise UsageError(
            f"there are no shards in {output}. For other folders, action=merge and "
            "'sources=[FOLDER,FOLDER]' go together."
        )
    for source in sources:
        find_root(source)
    is_known, has_sweep = True, any(grid.dataset for grid in config.grids)
    with Writer(output) as writer:
        if named:
            counts = merge(sources, writer)
        else:
            counts, is_known = join_shards(sources, writer, asdict(config) if has_sweep else None)
    for source, count in zip(sources, counts, strict=True):
        print(f"{source}: {count:,} new runs.")
    seen = _print_status(output, with_missing=False)
    report(config, output, {}, arguments)
    lacking = seen.attrs.get("planned", 0) + seen.attrs.get("other_runs", 0) - len(seen.current)
    if not is_known:
        fault = "no shard of this sweep has begun. The report is of the one before it."
    elif lacking and not named:
        fault = (
            f"{lacking:,} runs are lacking. A shard has not ended, lacked a data set, or had "
            "another version of a matrix or of your code."
        )
    else:
        return int(not named and bool(_errors(seen)))
    remedy = "Run the shards again, which keeps what is done, or run the sweep without shard=."
    print(f"error: {fault} {remedy}", file=sys.stderr)
    return 1


def _stores_in(source: Path) -> list[Path]:
    """The stores in a folder: its shards, the latest first, and its own store if it has one."""
    shards = shards_in(source)[::-1]
    return shards if shards and not peek(source).attrs else [source, *shards]


def report(
    config: Config, output: Path, only: Mapping[str, Sequence[Any]], arguments: Sequence[str]
) -> int:
    """Write the report again from the store.

    If the `arguments` name no sweep, their `report.` keys are applied over the stored settings.
    """
    attrs, keys = find_root(output).attrs, _keys(arguments)
    missing = attrs.get("missing", {})
    asked = None if config.report == ReportConfig() else config.report
    changed = [key.removeprefix("report.") for key in keys if key.startswith("report.")]
    if changed and "sweep" not in keys:
        stored = (attrs.get("config") or {}).get("report") or {}
        asked = ReportConfig(**stored | {key: getattr(config.report, key) for key in changed})
    with open_cluster(config.cluster) as cluster:
        written = write_report(output, cluster.map, asked, only)
    print_missing(missing)
    print_report(written, output)
    return 0


def _keys(arguments: Sequence[str]) -> list[str]:
    return [argument.partition("=")[0].lstrip("+") for argument in arguments]


def filters(config: Config, arguments: Sequence[str], library: Library) -> dict[str, list[Any]]:
    """The values to keep in a report, for each `grid.` key among the command line's `arguments`."""
    keys, grid = _keys(arguments), config.grid
    only = {axis: grid.values(axis) or [] for axis in grid.axes if f"grid.{axis}" in keys}
    if "dataset" in only:  # An entry may be a path, of a file that this machine lacks.
        with suppress(ValueError):
            specs = resolve_datasets(only["dataset"], library)
            only["dataset"] = [*specs, *(spec.name for spec in specs.values())]
    return only | ({"seed": list(grid.seed_values)} if "grid.seeds" in keys else {})
