"""Gather what a sweep needs to be run elsewhere: its resolved keys, its code and its data files."""

import hashlib
import json
from collections.abc import Mapping, Set
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from pipeline._config.datasets import description_file, resolve_datasets
from pipeline._config.files import files_in, fingerprint, literally
from pipeline._config.library import BUILT_IN, Library
from pipeline._config.schema import Config
from pipeline._experiment.names import without_place
from pipeline._experiment.requirements import requirements
from pipeline._grid.design import Design
from pipeline._plugins.source import imports
from storage._datasets import DatasetSpec, local_copy, spec_for
from storage._store import Writer
from storage._store.experiment import (
    DATA,
    REQUIREMENTS,
    SWEEP_FILE,
    SavedSweep,
    save_sweep,
    text_hash,
)

_NOT_SAVED = ("action", "output", "cluster", "shard", "sources", "files")
_PATHS = ("path", "rhs", "x_true", "x0", "inequalities")
"""The keys of a data set's description that may name a file."""


@dataclass
class Gathered:
    """The files of one sweep, ready to be written into a results folder."""

    largest_bytes: int
    texts: dict[str, bytes] = field(default_factory=dict)
    data: dict[str, Path] = field(default_factory=dict)
    large: dict[str, dict[str, Any]] = field(default_factory=dict)
    unsaved: dict[str, str] = field(default_factory=dict)

    def save(self, writer: Writer, run_ids: Set[str]) -> SavedSweep:
        hashes = {name: text_hash(text) for name, text in sorted(self.texts.items())}
        name = f"sweep-{hashlib.sha256(json.dumps(hashes).encode()).hexdigest()[:8]}"
        sweep = SavedSweep(name, hashes, sorted(self.data), [*self.large.values()], self.unsaved)
        save_sweep(writer, sweep, self.texts, self.data, run_ids)
        return sweep

    def add_file(self, original: Path) -> str:
        """Take a data file, and return its path as seen from the saved sweep's folder."""
        sha256, size = fingerprint(original), sum(f.stat().st_size for f in files_in(original))
        name = f"{sha256[:16]}/{original.name}"
        if size <= self.largest_bytes:
            self.data[name] = original
        else:
            self.large[name] = {"path": name, "bytes": size, "sha256": sha256}
        return f"../{DATA}/{name}"

    def add_description(self, spec: DatasetSpec) -> str:
        """Take a data set's YAML file with the files that it names, and return its new name."""
        urls = list(map(without_place, spec.urls))
        # A file without a public address is the user's own, wherever it lies.
        if spec.file and (urls != spec.urls or not urls) and (copy := local_copy(spec)):
            spec = replace(spec, path=str(copy), file=None)
        values = {key: getattr(spec, key) for key in _PATHS}
        paths = {k: v for k, v in values.items() if isinstance(v, str) and spec_for(v).path}
        moved: dict[str, Any] = {key: self.add_file(Path(path)) for key, path in paths.items()}
        text = _as_yaml(_given(replace(spec, urls=urls, **moved)))
        self.texts[name := f"dataset-{text_hash(text)[:8]}.yaml"] = text
        return name


def gather(config: Config, library: Library, design: Design) -> Gathered:
    found, files = Gathered(config.largest_saved_file), {}
    content = {key: value for key, value in _given(config).items() if key not in _NOT_SAVED}
    for entry in design.entries:
        (spec,) = resolve_datasets([entry], library).values()
        if description := description_file(entry, library):
            if description.parent != BUILT_IN.resolve() / "dataset" or entry != description.stem:
                files[entry] = found.add_description(spec)
        elif spec.path:
            files[entry] = found.add_file(Path(spec.path))
    named = {name: library.locate(name) for name in (*design.weights, *design.G_files)}
    modules = set()
    for key, plugin in design.plugins.items():
        named |= {name: Path(file.path) for name, file in plugin.files.items()}
        section, _, name = key.partition(".")
        code, entry = design.code[key], content[section][name]
        content[section][name] = (
            entry | {"_target_": code.target} if isinstance(entry, dict) else entry
        )
        found.unsaved |= {key: code.fault} if code.fault else {}
        found.texts |= code.source.named_files
        modules |= {code.target} if code.source.installed else set()
    files |= {name: found.add_file(path) for name, path in sorted(named.items())}
    for name, text in found.texts.items():
        modules.update(imports(text, name, Path(name)) if name.endswith(".py") else ())
    tops = {module.partition(".")[0] for module in modules}
    tops -= {name.partition("/")[0].removesuffix(".py") for name in found.texts}
    found.texts[REQUIREMENTS] = requirements(tops, reads_files=bool(files)).encode()
    found.texts[SWEEP_FILE] = _notes(found) + _as_yaml(
        content | ({"files": files} if files else {})
    )
    return found


def _given(section: Any) -> Any:
    """A section of the configuration as plain values, without the keys that are unset or empty."""
    if isinstance(section, dict):
        return {key: _given(value) for key, value in section.items()}
    if not is_dataclass(section):
        return section
    values = {one.name: _given(getattr(section, one.name)) for one in fields(section)}
    return {key: value for key, value in values.items() if value not in (None, "", [], {})}


def _as_yaml(content: Mapping[str, Any]) -> bytes:
    return OmegaConf.to_yaml(literally(content)).encode(errors="backslashreplace")


def _notes(found: Gathered) -> bytes:
    lines = ["A sweep as it was run, with all keys resolved. Run it with +sweep=THIS_FILE."]
    lines += [
        f"Not saved: {json.dumps(one)}" for one in (*found.large.values(), found.unsaved) if one
    ]
    return "".join(f"# {line}\n" for line in lines).encode()
