"""A folder's current runs, shared out among the saved sweeps that made them."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pipeline._config.compose import compose_config
from pipeline._config.files import literally
from pipeline._config.library import Library
from pipeline._config.schema import Config, Grid
from pipeline._errors import UsageError
from pipeline._experiment.names import FUNCTIONS
from pipeline._grid.parts import narrow
from pipeline._plugins.plugin import read_plugins
from storage._store import RunKey, RunRecord, find_root, stored_runs
from storage._store.experiment import EXPERIMENT, SWEEP_FILE, SavedSweep, owners, saved_sweeps
from storage._store.snapshots import snapshot

Stored = tuple[RunKey, RunRecord]
_AXES = {"datasets": "dataset", "solvers": "method", "rules": "rule"}


@dataclass(frozen=True)
class Share:
    """Some current runs of a folder, and the sweep that made them."""

    folder: Path
    runs: list[Stored]
    sweep: SavedSweep | None
    """None for the runs of earlier releases, of which the store has only the last configuration."""
    config: Mapping[str, Any] = field(default_factory=dict)

    @property
    def edited_code(self) -> list[str]:
        """The saved source files that are no longer those that computed the runs."""
        names = self.sweep.changed(self.folder) if self.sweep else []
        home = f"{EXPERIMENT}/{self.sweep and self.sweep.name}"
        return [f"{home}/{name}" for name in names if name.endswith(".py")]

    @property
    def remarks(self) -> list[str]:
        """What to say first, if some of the runs cannot be computed again."""
        return [] if self.sweep else ["No sweep was saved for them, so the last one was tried."]

    def compose(self) -> tuple[Config, Library, list[str]]:
        """The sweep without what the folder lacks, and a sentence on each thing that it lacks."""
        library = Library()
        if self.sweep:
            library.folders.clear()  # The reader's own conf/ has no say.
            file = (self.sweep.folder(self.folder) / SWEEP_FILE).absolute()
            config = compose_config([f"sweep={file}"], library)
        else:
            keys = {k: v for k, v in self.config.items() if k not in ("cluster", "shard", "output")}
            config = compose_config([], library, sweep=literally(keys))
        unsaved = self.sweep.unsaved if self.sweep else {}
        lacking = {
            **dict(_unusable(config, library)),
            **{key: f"{key} was not saved, as {why}." for key, why in unsaved.items()},
        }
        if not (rest := _without(config, lacking)):
            raise UsageError(" ".join(lacking.values()))
        return rest, library, list(lacking.values())


def _unusable(config: Config, library: Library) -> Iterator[tuple[str, str]]:
    """The key of each data set or function that cannot be had here, and the reason."""
    for name, path in library.placed.items():
        if not path.exists() and any(name in (grid.dataset or ()) for grid in config.grids):
            yield f"datasets.{name}", f"The folder lacks the file of {name}. Put it at {path}."
    for section in FUNCTIONS:
        for name, entry in getattr(config, section).items():
            if not isinstance(entry, dict):
                continue
            if str(entry.get("_target_")).startswith("<"):
                yield (
                    f"{section}.{name}",
                    f"{section}.{name} was passed from Python, and not saved.",
                )
                continue
            try:
                read_plugins(section, {name: entry}, library)[name].parameters()
            except UsageError as error:
                yield f"{section}.{name}", f"{str(error).removesuffix('.')}."


def results_folder(path: Path) -> Path:
    """The full path of the folder of results, given that folder or the store in it."""
    find_root(path)
    return path.resolve().parent if (path / "zarr.json").exists() else path.resolve()


def shares_of(folder: Path) -> Iterator[Share]:
    """Divide the folder's current runs among the sweeps that made them, the earliest first."""
    root = find_root(folder)
    current, sweeps = snapshot(root, writing=False).current, saved_sweeps(root.attrs)
    left = {run.run_id: (run, record) for run, record in stored_runs(root) if run.run_id in current}
    owned = owners(folder, sweeps, left.keys())
    shares = [Share(folder, [left.pop(run) for run in sorted(owned[s.name])], s) for s in sweeps]
    rest = Share(folder, [left[run] for run in sorted(left)], None, root.attrs.get("config") or {})
    return (share for share in (rest, *shares) if share.runs)


def _without(config: Config, keys: Collection[str]) -> Config | None:
    """The sweep without the entries of these keys, such as "solvers.mine". None if none is left."""
    if not keys:
        return config
    parts = narrow(config.grid, config.parts)
    for section, _, name in (key.partition(".") for key in keys):
        getattr(config, section).pop(name, None)
        if axis := _AXES.get(section):
            for label, part in list(parts.items()):
                if name in (values := part.values(axis) or []):
                    parts[label] = part.having(axis, [value for value in values if value != name])
            parts = {label: part for label, part in parts.items() if part.values(axis) != []}
        elif name in config.solver.stopping_metrics:
            parts = {}
    grid = Grid(seeds=config.grid.seeds, limit=config.grid.limit)
    return replace(config, grid=grid, parts=parts) if parts else None
