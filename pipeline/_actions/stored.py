"""The actions that read the store and nothing else."""

from pathlib import Path

from pipeline._actions.summary import print_missing, print_report, print_statuses
from pipeline._config.report import ReportConfig
from pipeline._config.schema import Config
from pipeline._execution import open_cluster
from pipeline._report import write_report
from storage._store import Snapshot, StoreError, peek


def status(output: Path) -> int:
    seen = _existing(output)
    errors = [seen.errors[run] for run in seen.current & seen.errors.keys()]
    planned, others = seen.attrs.get("planned", 0), seen.attrs.get("other_runs", 0)
    state = "A sweep is running." if seen.writing else "No sweep is running."
    print(f"{output}: {len(seen.current) - others:,} of {planned:,} runs are stored. {state}")
    if others:
        print(f"The counts include {others:,} more from earlier grids.")
    print_statuses((seen.statuses[run] for run in seen.current), errors)
    if superseded := len(seen.statuses) - len(seen.current):
        print(f"{superseded:,} runs with an earlier tolerance, matrix or source are kept aside.")
    print_missing(seen.attrs.get("missing", {}))
    return 0


def report(config: Config, output: Path) -> int:
    seen = _existing(output)
    asked = None if config.report == ReportConfig() else config.report
    with open_cluster(config.cluster) as cluster:
        written = write_report(output, cluster.map, asked)
    print_missing(seen.attrs.get("missing", {}))
    print_report(written, output)
    return 0


def _existing(output: Path) -> Snapshot:
    seen = peek(output)
    if not seen.attrs:
        raise StoreError(f"there are no results in {output}. Run the sweep, or set output=FOLDER.")
    return seen
