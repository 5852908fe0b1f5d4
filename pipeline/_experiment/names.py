"""Keeping the paths of the author's machine, and credentials, out of a results folder."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Set
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pipeline._config.cluster import ClusterConfig
from pipeline._config.files import fingerprint, names_a_file, replaced, texts_in
from pipeline._config.library import Library
from pipeline._config.schema import Config

FILE_AXES = ("dataset", "G", "weights")
FUNCTIONS = ("rules", "solvers", "datasets", "metrics")
COMMAND = "python -m pipeline action=reproduce sources=. output=reproduced"
"""The command that computes a folder's runs afresh, from inside that folder."""


def with_short_names(
    config: Config, library: Library, stored: Set[str], earlier: Mapping[str, Mapping[str, str]]
) -> tuple[Config, dict[str, dict[str, str]]]:
    """Call each file that the sweep gives by its full path by its last part, if that is clear.

    `stored` are the values of parameters in the store. A path among them stays, to keep its runs.
    `earlier` is the store's record of such names. The new entries for it are returned too.
    """
    on_axes = [text for grid in config.grids for a in FILE_AXES for text in grid.values(a) or []]
    own = [*(getattr(config, key) for key in FUNCTIONS), *(g.arguments for g in config.grids)]
    texts = dict.fromkeys([*on_axes, *texts_in(own)])
    paths = {
        text: _direct(Path(text).expanduser())
        for text in texts
        if _is_full_path(text) and not any(text in value for value in stored)
        if text not in library.placed and Path(text).expanduser().exists()
        if text in on_axes or names_a_file(text, library)
    }
    taken, names, record = texts.keys() | config.datasets.keys(), {}, {}
    for text, path in paths.items():
        place = hashlib.sha256(bytes(path)).hexdigest()[:16]
        entry = {"place": place, "content": fingerprint(path)[:16]}
        others = [other for other in paths.values() if other != path]
        names[text] = name = _short_name(path, entry, others, taken, earlier)
        record[name], library.placed[name] = entry, path
    config = deepcopy(config)
    for section in (*config.grids, config):
        keys = FUNCTIONS if section is config else (*FILE_AXES, "arguments")
        vars(section).update({key: replaced(getattr(section, key), names) for key in keys})
    by_data_set: list[dict[str, Any]] = [
        config.solver.maxiter_for or {},
        config.report.dataset_labels,
    ]
    for by_name in by_data_set:
        by_name.update({names[key]: by_name.pop(key) for key in list(by_name) if key in names})
    return config, record


def _short_name(
    path: Path,
    entry: Mapping[str, str],
    others: Iterable[Path],
    taken: Set[str],
    earlier: Mapping[str, Mapping[str, str]],
) -> str:
    """The name that the store has for this path, or else its shortest ending that is free."""
    endings = [Path(*path.parts[-count:]).as_posix() for count in range(1, len(path.parts) + 1)]
    free = [name for name in endings[:-1] if name not in taken]
    for name in free:
        if earlier.get(name, {}).get("place") == entry["place"]:
            return name
    for name in free:
        is_shared = any(other.as_posix().endswith(f"/{name}") for other in others)
        if not is_shared and earlier.get(name, entry)["content"] == entry["content"]:
            return name
    return endings[-1]


def _direct(path: Path) -> Path:
    """The path without `..`. A link keeps its own name."""
    return path.parent.resolve() / path.name if ".." in path.parts else path


def _is_full_path(text: str) -> bool:
    return text.startswith("~/") or Path(text).is_absolute()


def without_place(text: str) -> str:
    """A full path's last part, or a URL without its user, password and query. Other text stays."""
    if url := re.fullmatch(r"(\w+://)(?:[^/]*@)?([^?#]*).*", text, re.DOTALL):
        return url[1] + url[2]
    return Path(text).name if _is_full_path(text) else text


def for_publishing(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a store that can name a folder, a site or a credential, without those."""
    found: dict[str, Any] = {
        "matrices": {
            name: {**facts, "source": without_place(facts.get("source", ""))}
            for name, facts in attrs.get("matrices", {}).items()
        },
        "missing": {
            name: f"{name} was not available. The same sweep with action=fetch says why."
            for name in attrs.get("missing", {})
        },
    }
    if config := attrs.get("config"):
        cluster = config.get("cluster", {}).items()
        sizes = {k: v for k, v in cluster if k == "kind" or not isinstance(v, str | list)}
        found["command"] = COMMAND
        found["config"] = {
            **config,
            "cluster": asdict(ClusterConfig()) | sizes,
            "output": "." if _is_full_path(config.get("output") or "") else config.get("output"),
            "files": {},
        }
    return found
