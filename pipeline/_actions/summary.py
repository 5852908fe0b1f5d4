"""The summary that a command prints when it ends."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from pipeline._report import Report

_ERRORS_SHOWN = 5
_BUDGETS = {"maxiter": "solver.maxiter or solver.epochs", "time_limit": "solver.time_limit"}


def runs_in_words(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"


def print_statuses(statuses: Iterable[str], errors: Iterable[str]) -> None:
    counts = Counter(statuses)
    for status, count in counts.most_common():
        hint = f"  (the budget is {_BUDGETS[status]})" if status in _BUDGETS else ""
        print(f"  {status:<16}{count:>9,}{hint}")
    # A traceback ends with its cause.
    causes = Counter((text.strip().splitlines() or ["unknown"])[-1] for text in errors)
    if causes:
        print("The same command tries the failed runs again. They failed with:")
    for cause, count in causes.most_common(_ERRORS_SHOWN):
        print(f"  {count:,} × {cause}")
    if len(causes) > _ERRORS_SHOWN:
        print(f"  and {len(causes) - _ERRORS_SHOWN:,} other errors, which are in the store")


def print_lost(chunks: Iterable[Path]) -> None:
    for chunk in chunks:
        print(f"{chunk} is missing or damaged. A sweep computes the runs that it held again.")


def print_missing(missing: Mapping[str, str]) -> None:
    if missing:
        print(f"Missing data sets: {', '.join(missing)}. The same command takes them up later.")
    for message in missing.values():
        print(f"  {message}")


def print_report(report: Report, output: Path) -> None:
    print("Output:")
    inside = (path.relative_to(output) for path in report.paths)
    files = Counter(path.parts[0] + "/" * (len(path.parts) > 1) for path in inside)
    for name, count in sorted({"traces.zarr": 1, **files}.items()):
        print(f"  {output / name}" + (f"/ ({count} files)" if name.endswith("/") else ""))
    if report.headline:
        print(report.headline)
