"""A sweep from Python."""

import os
import warnings
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline._actions import sweep as actions
from pipeline._config.compose import compose_config
from pipeline._config.library import Library
from pipeline._errors import UsageError
from storage import load

_TAKE_FUNCTIONS = ("solvers", "rules", "datasets", "metrics")


def run(
    sweep: str | os.PathLike[str] | Mapping[str, Any] | None = None, /, **keys: Any
) -> xr.Dataset:
    """Compute the runs of a sweep that its output folder lacks, and write the report.

    Args:
        sweep: A name such as "literature", a YAML file, or a dictionary with a file's content.
        **keys: Keys of the configuration, merged over the sweep's, as in `grid={"seeds": 3}` or
            `output="out"`. Under `solvers`, `rules`, `datasets` and `metrics`, a function may stand
            for an entry or for its `_target_`. `cluster` may be a name. `report=False` writes no
            report, and None in place of a part drops it.

    Returns:
        The runs of this grid, as `storage.load` gives them. Failed runs and missing data sets
        raise a warning.

    Raises:
        ValueError: For a mistake in the configuration, or if nothing could run.
    """
    library, with_report = Library(), keys.get("report") is not False
    arguments = [] if sweep is None or isinstance(sweep, Mapping) else [f"sweep={os.fspath(sweep)}"]
    if isinstance(keys.get("cluster"), str | os.PathLike):
        arguments.append(f"cluster={os.fspath(keys.pop('cluster'))}")
    if isinstance(keys.get("report"), bool):
        del keys["report"]
    content = _plain(_with_targets(sweep, library)) if isinstance(sweep, Mapping) else None
    config = compose_config(
        arguments, library, sweep=content, keys=_plain(_with_targets(keys, library))
    )
    if config.action != "run":
        raise UsageError(f"action={config.action} belongs to the command line.")
    with chdir(Path.cwd()):  # Come back, if a user's module changes the working folder.
        outcome = actions.run(config, library, config.folder(), with_report=with_report)
    if outcome.run_ids is None:
        raise UsageError(" ".join(["nothing can run.", *outcome.missing.values()]))
    if outcome.missing:
        warnings.warn(f"missing data sets: {', '.join(outcome.missing)}", stacklevel=2)
    if errors := outcome.errors:
        warnings.warn(f"{len(errors):,} runs failed, as with: {min(errors)}", stacklevel=2)
    runs = load(outcome.folder)
    return runs.isel(run=np.array([run in outcome.run_ids for run in runs["run_id"].values], bool))


def _with_targets(content: Mapping[str, Any], library: Library) -> dict[str, Any]:
    """Move functions to `library` and leave their names, as a configuration holds plain values."""
    result = dict(content)
    for section in _TAKE_FUNCTIONS:
        if isinstance(entries := content.get(section), Mapping):
            result[section] = {
                name: _entry(f"{section}.{name}", entry, library) for name, entry in entries.items()
            }
    return result


def _entry(key: str, entry: Any, library: Library) -> Any:
    if entry is None:
        return None
    if key.startswith("metrics.") and isinstance(entry, str | bool):
        library.passed.pop(key, None)
        return entry
    is_entry = type(entry) is dict and ("_target_" in entry or "A" not in entry)
    entry = dict(entry) if is_entry else {"_target_": entry}
    if isinstance(target := entry.get("_target_"), str):
        library.passed.pop(key, None)
    elif target is not None:
        library.passed[key] = target
        entry["_target_"] = f"<{getattr(target, '__name__', type(target).__name__)}>"
    return entry


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
