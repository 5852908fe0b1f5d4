"""Figures, tables and report.html, made from a store alone."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from pipeline._axes import Holder, axes_held_by
from pipeline._config.report import ReportConfig
from pipeline._report.document.handover import gaps
from storage._store import RunKey

__all__ = ["Report", "check_report", "gaps", "prepare_report", "write_report"]

Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Report:
    """The files that were written, and the findings as plain text for a terminal."""

    paths: list[Path]
    headline: str


def check_report(
    config: ReportConfig, runs: Sequence[RunKey], attributes: Mapping[str, Any], output: Path
) -> None:
    """Refuse a `report` key that does not suit the planned runs, such as an unknown baseline."""
    is_plain = set(config.compare) <= {axis.name for axis in axes_held_by(Holder.METHOD)}
    if config.baseline or config.best or config.dataset_labels or not is_plain:
        from pipeline._report.rehearsal import rehearse

        rehearse(runs, attributes, output)


def prepare_report() -> None:
    """Import what a report needs, for a caller that would otherwise be waiting for its workers."""
    for module in ("pipeline._report.writer", "storage._store.dataset", "dask.array"):
        import_module(module)  # xarray looks for Dask's array type when it first builds a variable.


def write_report(
    output: Path,
    map: Map = map,
    config: ReportConfig | None = None,
    only: Mapping[str, Sequence[Any]] | None = None,
) -> Report:
    """Write figures/, tables/, summary.csv, report.html and explore.html into `output`.

    `map(function, pages)` draws the pages, in any order and on any machine. `config`
    replaces the one that the store recorded, and `only` lists the values to keep on some axes.
    """
    # Imported late: pandas and xarray take a second that other commands need not pay.
    from pipeline._report.writer import write_files
    from storage import load

    return write_files(load(output), Path(output), map, config, only or {})
