"""The folder `experiment` beside a store: the sweeps, code and data that made its runs.

Each sweep that made some of the runs has a folder with its YAML file, its code and the ids of its
runs. Data files lie in `data`, each in a folder that is named by its content. The store's
attribute `saved_sweeps` lists the sweeps, the latest last. Nothing here runs any of their code.
"""

import hashlib
import re
import shutil
from collections.abc import Collection, Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from storage._store.chunks import PARTIAL, replace_file
from storage._store.schema import StoreError
from storage._store.writer import Writer

EXPERIMENT, DATA, SWEEP_FILE, REQUIREMENTS = "experiment", "data", "sweep.yaml", "requirements.txt"
_IDS = "runs.txt"
_KEEP_LINE_ENDS = (
    b"# These files count by their bytes, so Git must keep their line ends.\n* -text\n"
)


@dataclass(frozen=True)
class SavedSweep:
    """What the store records of one saved sweep."""

    name: str
    texts: dict[str, str]
    """The `text_hash` of each file that was written for it, by its path in the sweep's folder."""
    data: list[str] = field(default_factory=list)
    """The data files that were saved, as paths in `data`."""
    large: list[dict[str, Any]] = field(default_factory=list)
    """The `path` in `data`, the `bytes` and the `sha256` of each file that is too large to save."""
    unsaved: dict[str, str] = field(default_factory=dict)
    """By a key such as "solvers.mine", why that function could not be saved."""
    is_current: bool = True
    """Whether it is the latest sweep, or the latest to have some current run."""

    def __post_init__(self) -> None:
        # A store may be a stranger's, and these paths are copied and deleted.
        paths = [PurePosixPath(path) for path in (*self.texts, *self.data)]
        is_outside = any(p.is_absolute() or ".." in p.parts or not p.parts for p in paths)
        if is_outside or not re.fullmatch(r"sweep-[0-9a-f]+", self.name):
            raise ValueError("a path leads out of the folder")

    def folder(self, output: Path) -> Path:
        return output / EXPERIMENT / self.name

    def run_ids(self, output: Path) -> set[str]:
        with suppress(FileNotFoundError):
            return set((self.folder(output) / _IDS).read_text("ascii", "replace").split())
        return set()

    def changed(self, output: Path) -> list[str]:
        """The sweep's files that have been edited or deleted since it was saved."""
        paths = {name: self.folder(output) / name for name in self.texts}
        return [
            name
            for name, path in paths.items()
            if not path.is_file() or text_hash(path.read_bytes()) != self.texts[name]
        ]


def plain_text(content: bytes) -> bytes:
    """The text without a byte order mark, and with a line feed at the end of each line."""
    return b"".join(line + b"\n" for line in content.removeprefix(b"\xef\xbb\xbf").splitlines())


def text_hash(content: bytes) -> str:
    return hashlib.sha256(plain_text(content)).hexdigest()[:16]


def saved_sweeps(attrs: Mapping[str, Any]) -> list[SavedSweep]:
    try:
        known = SavedSweep.__dataclass_fields__
        entries = attrs.get("saved_sweeps", [])
        return [SavedSweep(**{k: v for k, v in one.items() if k in known}) for one in entries]
    except (AttributeError, TypeError, ValueError) as error:
        raise StoreError(f"The store's list of saved sweeps is damaged ({error}).") from error


def owners(output: Path, sweeps: Iterable[SavedSweep], ids: Set[str]) -> dict[str, set[str]]:
    """Share the runs out among the sweeps' names. Each run goes to the latest sweep that has it."""
    left, found = set(ids), {}
    for sweep in reversed(list(sweeps)):
        found[sweep.name] = left & sweep.run_ids(output)
        left -= found[sweep.name]
    return found


def save_sweep(
    writer: Writer,
    sweep: SavedSweep,
    texts: Mapping[str, bytes],
    data: Mapping[str, Path],
    run_ids: Set[str],
) -> None:
    """Write a sweep's files, and list it as the latest. `data` has the originals to copy."""
    output = writer.output
    for name, original in data.items():
        _copy(original, output / EXPERIMENT / DATA / name)
    ids = "".join(f"{run_id}\n" for run_id in sorted(sweep.run_ids(output) | run_ids))
    for name, content in {**texts, _IDS: ids.encode()}.items():
        (path := sweep.folder(output) / name).parent.mkdir(parents=True, exist_ok=True)
        if not path.is_file() or path.read_bytes() != content:
            replace_file(path, content)
    replace_file(output / EXPERIMENT / ".gitattributes", _KEEP_LINE_ENDS)
    others = [one for one in saved_sweeps(writer.root().attrs) if one.name != sweep.name]
    writer.describe({"saved_sweeps": [asdict(one) for one in (*others, sweep)]})


def copy_sweeps(
    source: Path, attrs: Mapping[str, Any], writer: Writer, new_ids: Mapping[str, str]
) -> None:
    """Add the saved sweeps of the folder `source` to the writer's. Links are not followed.

    `new_ids` gives the id in the writer's store for a run's id in the source.
    """
    home, own = source.resolve() / EXPERIMENT, {s.name for s in saved_sweeps(writer.root().attrs)}

    def present(folder: Path, names: Iterable[str]) -> dict[str, Path]:
        paths = {name: folder / name for name in names}
        return {name: p for name, p in paths.items() if p.exists() and p.resolve() == p}

    for sweep in saved_sweeps(attrs):
        files = present(home / sweep.name, [*sweep.texts, _IDS])
        if files.pop(_IDS, None):
            texts = {} if sweep.name in own else {n: path.read_bytes() for n, path in files.items()}
            data = present(home / DATA, sweep.data)
            ids = {new_ids.get(run, run) for run in sweep.run_ids(source)}
            save_sweep(writer, sweep, texts, data, ids)


def tidy(writer: Writer, spared: Collection[Path] = ()) -> None:
    """Delete the sweeps whose stored runs all belong to later ones, and note what is covered.

    A sweep stays if its folder is `spared`, or if someone has edited or added a file there.
    """
    output, seen = writer.output, writer.peek()
    sweeps = saved_sweeps(seen.attrs)
    stored, current = (owners(output, sweeps, ids) for ids in (seen.statuses.keys(), seen.current))
    kept, needless = [], []
    for sweep in sweeps:
        is_latest, folder = sweep is sweeps[-1], sweep.folder(output)
        if is_latest or stored[sweep.name] or folder.resolve() in spared or _is_used(sweep, output):
            kept.append(replace(sweep, is_current=is_latest or bool(current[sweep.name])))
        else:
            needless.append(sweep)
    lacking = len(seen.current) - sum(map(len, current.values()))
    writer.describe({"saved_sweeps": list(map(asdict, kept)), "runs_without_sweep": lacking})
    wanted = {name for sweep in kept for name in (*sweep.data, *(f["path"] for f in sweep.large))}
    data = {name for sweep in needless for name in sweep.data} - wanted
    for path in [sweep.folder(output) for sweep in needless]:
        shutil.rmtree(path, ignore_errors=True)
    for name in data:
        path = output.resolve() / EXPERIMENT / DATA / name
        with suppress(OSError):
            if path.resolve() == path:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
                path.parent.rmdir()


def _is_used(sweep: SavedSweep, output: Path) -> bool:
    folder = sweep.folder(output)
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return bool(names - {*sweep.texts, _IDS} or names.intersection(sweep.changed(output)))


def _copy(original: Path, target: Path) -> None:
    """Copy a file, or the folder of a Zarr array, so that `target` is whole if it exists."""
    if target.exists():
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(PARTIAL)
    if original.is_dir():
        shutil.copytree(original, partial, symlinks=True, dirs_exist_ok=True)
    else:
        shutil.copyfile(original, partial)
    partial.replace(target)
