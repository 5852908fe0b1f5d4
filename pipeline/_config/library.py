"""Find and read the YAML files of sweeps, data sets and clusters: the user's, then ours."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline._config.keys import quote_text
from pipeline._errors import UsageError, first_line, unknown
from pipeline._siblings import ROOT

_PACKAGE = ROOT / "pipeline"
# A wheel holds conf/ inside the package, a checkout beside it.
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else ROOT / "conf"
_SUFFIXES = (".yaml", ".yml")


def is_yaml(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES)


class Library:
    """The folders that are laid out like conf/, in the order in which they are searched."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise UsageError(f"--config-dir {folder} is not a folder.")
        own = dict.fromkeys(folder.resolve() for folder in [*folders, Path("conf")])
        self.folders = [folder for folder in own if folder != BUILT_IN]
        # The folders of the user's sweep files: what such a file names may lie beside it.
        self.homes: list[Path] = []
        # Objects passed from Python in place of a `_target_`, by keys such as "solvers.mine".
        self.passed: dict[str, Any] = {}
        # For each name under `grid` or a part that is none of our axes, the file it came from.
        self.origins: dict[str, Path] = {}
        # The files that the key `files` places, by the names that the sweep uses for them.
        self.placed: dict[str, Path] = {}
        self._start = Path.cwd()

    def place(self, files: Mapping[str, str]) -> None:
        """Look for the files of these names at these paths, which start beside the sweep's file."""
        for name, location in files.items():
            places = [home / Path(location).expanduser() for home in [*self.homes, self._start]]
            self.placed[name] = next(filter(Path.exists, places), None) or stand_in(places[0])

    @property
    def import_roots(self) -> list[Path]:
        """The folders in which the user's modules are looked for."""
        return [*self.homes, self._start, *self.folders]

    def anchored(self, path: Path) -> Path:
        """A path from the working folder that still holds if a user's module has left that."""
        return path if Path.cwd() == self._start else self._start / path

    def names(self, group: str) -> dict[str, Path]:
        return {
            file.stem: file
            for folder in [BUILT_IN, *reversed(self.folders)]
            for file in sorted((folder / group).glob("*"))
            if is_yaml(file.name)
        }

    def find(self, group: str, name: str) -> Path:
        """The file for a name or a path. The user's file wins over ours, and we say so."""
        named = self.names(group)
        suffixes = ("",) if is_yaml(name) else _SUFFIXES
        file = Path(name).expanduser()
        # Data sets are named in lists, where a stray file in the working folder should not count.
        loose = [Path(), *self.homes, *self.folders] if group != "dataset" or is_yaml(name) else []
        for folder in [*loose, *(folder / group for folder in [*self.folders, BUILT_IN])]:
            for suffix in suffixes:
                if (path := folder / f"{file}{suffix}").is_file():
                    ours = (BUILT_IN / group / f"{name}.yaml").resolve()
                    if ours.is_file() and path.resolve() != ours:
                        print(f"Using {path} in place of the built-in {name}.", file=sys.stderr)
                    return path.resolve()
        if is_yaml(name) or len(file.parts) > 1:
            raise UsageError(f"the {group} file {name} does not exist.")
        nearby = [path.stem for path in Path().glob("*.y*ml")]
        public = [choice for choice in [*named, *nearby] if not choice.startswith("_")]
        raise unknown(group, name, public)

    def locate(self, name: str) -> Path:
        """Find a file that a sweep names, beside the sweep's file or in the working folder."""
        if name in self.placed:
            return self.placed[name]
        path = Path(name).expanduser()
        homes = [self._start, *self.homes]
        found = {file.resolve() for home in homes if (file := home / path).exists()}
        if len(found) > 1:
            choices = " or ".join(map(str, sorted(found)))
            raise UsageError(f"{name} could be {choices}. Give its full path.")
        path = self.anchored(path)
        return path if path.exists() or not found else found.pop()


def stand_in(path: Path) -> Path:
    """Find a file that was too large for a results folder, in the working or the data folder."""
    is_saved_data = path.parent.parent.name == "data" and re.fullmatch(
        r"[0-9a-f]{16}", path.parent.name
    )
    folders = [".", os.environ.get("SKETCHSOLVE_DATA") or "."] if is_saved_data else []
    places = [path, *(Path(folder, path.name).expanduser() for folder in folders)]
    return next(filter(Path.exists, places), path).resolve()


def _check_western(text: str, path: Path) -> None:
    """Warn that a file was read as Windows-1252, or refuse it if it seems to be in another script.

    The bytes do not tell the code page, but only non-Western scripts have runs of non-ASCII bytes.
    """
    words = re.findall(r"\w*[^\0-\x7f]\w*", text)
    if re.search(r"[^\0-\x7f]{3}|\ufffd", text):
        raise UsageError(f"{path} is in a code page that cannot be told. Save it as UTF-8.")
    if words:
        print(
            f"{path} is not Unicode. It is read as Windows-1252, in which it has the word "
            f"{words[0]!r}. If that is wrong, save it as UTF-8.",
            file=sys.stderr,
        )


def read_yaml(path: Path, schema: Any) -> dict[Any, Any]:
    """The file's mapping, whatever its encoding and line ends, with interpolations unresolved."""
    data, is_legacy = path.read_bytes(), False
    if path.is_relative_to(BUILT_IN) and data.isascii():
        text = path.read_text()
    else:
        from storage._formats import decode  # Late: it imports SciPy, which delays error messages.

        text = decode(data, str(path))
        is_legacy = "\N{REPLACEMENT CHARACTER}" in decode(data, str(path), legacy="ascii")
        text = text.replace("\N{NO-BREAK SPACE}", " ")
    try:
        if not isinstance(node := yaml.compose(text, yaml.SafeLoader), yaml.MappingNode):
            raise UsageError(f"{path} must hold `key: value` lines.")
        if is_legacy:
            _check_western(yaml.serialize(node, allow_unicode=True), path)
        if quote_text(node, schema):
            text = yaml.serialize(node)
        return dict(OmegaConf.to_container(OmegaConf.create(text)))  # type: ignore[arg-type]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = " YAML is indented with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise UsageError(f"{path}, line {line}, is not YAML: {error.problem}.{hint}") from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise UsageError(f"{path} cannot be read: {first_line(error)}") from None
