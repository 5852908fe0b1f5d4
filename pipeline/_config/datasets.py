"""Resolve the entries of `grid.dataset`: names, collection entries, matrix files and YAML files."""

import re
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline._config.keys import conform
from pipeline._config.library import Library, is_yaml, read_yaml, stand_in
from pipeline._config.schema import Config
from pipeline._errors import UsageError, first_line, nearest, unknown
from storage._datasets import DatasetSpec, Gaussian, spec_for
from storage._formats import ReadOptions, is_zarr

GENERATED = ("gaussian", "gram")
_GENERATED = re.compile(rf"({'|'.join(GENERATED)})(?:_([1-9][0-9]*)x([1-9][0-9]*))?")


def resolve_datasets(entries: Iterable[str], library: Library) -> dict[str, DatasetSpec]:
    """The description of each entry, whose `name` is what the store and the figures call it."""
    specs = {entry: _resolve(entry, library) for entry in dict.fromkeys(entries)}
    distinct = {repr(spec): spec.name for spec in specs.values()}
    uses = Counter(distinct.values())
    # Two files of one name, in different folders, keep the paths that they were given by.
    return {
        entry: spec if uses[spec.name] == 1 else replace(spec, name=entry)
        for entry, spec in specs.items()
    }


def with_options(spec: DatasetSpec, config: Config) -> DatasetSpec:
    """Apply the configuration's `read` and `rhs_read` options, which are for the user's files."""
    read, rhs_read = (
        conform(getattr(config, key), ReadOptions, key) for key in ("read", "rhs_read")
    )
    return replace(
        spec,
        read=replace(spec.read, **read) if spec.path else spec.read,
        rhs_read=replace(spec.rhs_read, **rhs_read),
    )


def looks_like_a_file(name: str) -> bool:
    return bool(set(name) & set("./\\"))


def existing_file(name: str, kind: str, library: Library) -> Path:
    path = library.locate(name)
    if path.is_dir() and not is_zarr(path):
        raise UsageError(f"the {kind} {name} is a folder. Name a file.")
    if not path.exists():
        siblings = [other.name for other in path.parent.glob("*") if other.is_file()]
        match = nearest(path.name, siblings)
        hint = f" Did you mean {path.with_name(match)}?" if match else ""
        where = f" at {path}" * (name in library.placed)
        raise UsageError(f"the {kind} {name} does not exist{where}.{hint}")
    return path


def description_file(entry: str, library: Library) -> Path | None:
    """The YAML file that describes the data set, if one does."""
    if entry in library.placed:
        is_described = is_yaml(library.placed[entry].name)
        return existing_file(entry, "dataset file", library) if is_described else None
    is_described = entry in library.names("dataset") or is_yaml(entry)
    return library.find("dataset", entry) if is_described else None


def _resolve(entry: str, library: Library) -> DatasetSpec:
    named = library.names("dataset")
    if description := description_file(entry, library):
        if entry in named and entry not in library.placed and Path(entry).is_file():
            print(f"Using the named data set {entry}. For the file, say ./{entry}", file=sys.stderr)
        return _read(description)
    if (match := _GENERATED.fullmatch(entry)) and not library.locate(entry).is_file():
        # A generated matrix without a size in its name has size 0 until the grid gives it one.
        rows, columns, is_gram = int(match[2] or 0), int(match[3] or 0), match[1] == "gram"
        return DatasetSpec(name=entry, gaussian=Gaussian(rows, columns, gram=is_gram))
    spec = spec_for(entry)
    if spec.path is None:
        return spec
    if not (library.locate(entry).exists() or entry in library.placed or looks_like_a_file(entry)):
        raise unknown("data set", entry, [*named, *GENERATED])
    return replace(spec, path=str(existing_file(entry, "matrix file", library).resolve()))


def _read(path: Path) -> DatasetSpec:
    content = read_yaml(path, DatasetSpec)
    try:
        content = _in_our_words(content)
        merged = OmegaConf.merge(OmegaConf.structured(DatasetSpec), conform(content, DatasetSpec))
        spec = cast(DatasetSpec, OmegaConf.to_object(merged))
    except (UsageError, OmegaConfBaseException) as error:
        raise UsageError(f"{path}: {first_line(error)}") from None
    return replace(
        spec,
        name=spec.name or path.stem,
        path=_beside(spec.path, path),
        rhs=_beside(spec.rhs, path),
        x_true=_beside(spec.x_true, path),
        x0=_beside(spec.x0, path),
        inequalities=_beside(spec.inequalities, path),
    )


def _in_our_words(content: dict[Any, Any]) -> dict[Any, Any]:
    """Translate `A`, `b` and `per_seed` in a data set's YAML file to the fields of `DatasetSpec`.

    A data set's function and its entry use those keys, so a file may use them too.
    """
    content = dict(content)
    for theirs, ours in (("A", "path"), ("b", "rhs")):
        if theirs in content:
            if ours in content:
                raise UsageError(f"{theirs} and {ours} say the same. Give one.")
            content[ours] = content.pop(theirs)
    if content.pop("per_seed", False):
        if not isinstance(content.get("gaussian"), dict):
            raise UsageError("per_seed is for a generated matrix, as files are the same each time.")
        content["gaussian"] = content["gaussian"] | {"per_seed": True}
    return content


def _beside(name: Any, description: Path) -> Any:
    """Resolve a path from the YAML file's folder or, failing that, from the working folder."""
    if not isinstance(name, str) or spec_for(name).path is None:
        return name
    for folder in (description.parent, Path()):
        if (path := stand_in(folder / Path(name).expanduser())).exists():
            return str(path)
    raise UsageError(f"{description}: {name} is neither beside it nor in the working folder.")
