"""The actions that need stores and no matrix."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline._actions.summary import print_lost, print_missing, print_report, print_statuses
from pipeline._config.datasets import resolve_datasets
from pipeline._config.library import Library
from pipeline._config.report import ReportConfig
from pipeline._config.schema import Config
from pipeline._execution import open_cluster
from pipeline._report import write_report
from storage._store import (
    Snapshot,
    find_root,
    peek,
    planned_ids,
    shard_folder,
    shards_in,
)


def status(config: Config, output: Path) -> int:
    if config.shard_of:
        print_status(shard_folder(output, *config.shard_of))
        return 0
    if shards := shards_in(output):
        _print_shards(output, shards)
    if not shards or peek(output).attrs:
        print_status(output)
    return 0


def _print_shards(output: Path, shards: Sequence[Path]) -> None:
    seen = [peek(folder) for folder in (output, *shards)]
    stored = planned_ids(shards[-1], shards) & {run for one in seen for run in one.statuses}
    planned = seen[-1].attrs.get("planned_in_all", 0)
    running = sum(one.writing for one in seen[1:])
    print(
        f"{output}: {len(shards):,} shards have begun, of which {running:,} are running. With "
        f"them, {min(len(stored), planned):,} of {planned:,} runs are stored."
    )


def print_status(output: Path, *, with_missing: bool = True) -> Snapshot:
    find_root(output)
    seen = peek(output)
    planned, others = seen.attrs.get("planned", 0), seen.attrs.get("other_runs", 0)
    state = "A sweep is running." if seen.writing else "No sweep is running."
    print(f"{output}: {len(seen.current) - others:,} of {planned:,} runs are stored. {state}")
    if others:
        print(f"The counts include {others:,} more from earlier grids.")
    print_statuses((seen.statuses[run] for run in seen.current), errors_in(seen))
    if superseded := len(seen.statuses) - len(seen.current) - seen.damaged:
        print(f"{superseded:,} runs with an earlier tolerance, matrix or code are kept aside.")
    if seen.damaged:
        print(
            f"{seen.damaged:,} runs were lost with a damaged chunk, and their rows are set aside."
        )
    print_lost(seen.lost)
    print_missing(seen.attrs.get("missing", {}) if with_missing else {})
    return seen


def errors_in(seen: Snapshot) -> list[str]:
    return [seen.errors[run] for run in seen.current & seen.errors.keys()]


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
