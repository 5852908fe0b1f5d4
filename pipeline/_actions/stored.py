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
from storage._store import Writer, find_root, merge, peek


def status(output: Path) -> int:
    find_root(output)
    seen = peek(output)
    errors = [seen.errors[run] for run in seen.current & seen.errors.keys()]
    planned, others = seen.attrs.get("planned", 0), seen.attrs.get("other_runs", 0)
    state = "A sweep is running." if seen.writing else "No sweep is running."
    print(f"{output}: {len(seen.current) - others:,} of {planned:,} runs are stored. {state}")
    if others:
        print(f"The counts include {others:,} more from earlier grids.")
    print_statuses((seen.statuses[run] for run in seen.current), errors)
    if superseded := len(seen.statuses) - len(seen.current):
        print(f"{superseded:,} runs with an earlier tolerance, matrix or code are kept aside.")
    print_lost(seen.lost)
    print_missing(seen.attrs.get("missing", {}))
    return 0


def merge_stores(config: Config, output: Path) -> int:
    sources = [Path(source).expanduser() for source in config.sources or []]
    for source in sources:
        find_root(source)
    with Writer(output) as writer:
        for source in sources:
            print(f"{source}: {merge(source, writer):,} new runs.")
    status(output)
    return report(config, output, {})


def report(config: Config, output: Path, only: Mapping[str, Sequence[Any]]) -> int:
    missing = find_root(output).attrs.get("missing", {})
    asked = None if config.report == ReportConfig() else config.report
    with open_cluster(config.cluster) as cluster:
        written = write_report(output, cluster.map, asked, only)
    print_missing(missing)
    print_report(written, output)
    return 0


def filters(config: Config, arguments: Sequence[str], library: Library) -> dict[str, list[Any]]:
    """Of `config.grid`, only the keys among the command line's `arguments` filter the runs."""
    keys = [argument.partition("=")[0].lstrip("+") for argument in arguments]
    grid = config.grid
    only = {axis: grid.values(axis) or [] for axis in grid.axes if f"grid.{axis}" in keys}
    if "dataset" in only:  # An entry may be a path, of a file that this machine lacks.
        with suppress(ValueError):
            specs = resolve_datasets(only["dataset"], library)
            only["dataset"] = [*specs, *(spec.name for spec in specs.values())]
    return only | ({"seed": list(range(config.grid.seeds))} if "grid.seeds" in keys else {})
