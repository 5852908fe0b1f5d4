"""The source of a user's module: hashed for the identity of its runs, and carried to workers."""

import ast
import hashlib
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.machinery import PathFinder
from importlib.metadata import packages_distributions, version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hydra.utils import get_object

from pipeline._errors import UsageError
from pipeline._siblings import ROOT, SIBLINGS
from storage._store.experiment import plain_text

OURS = ("pipeline", *SIBLINGS)
_unpacked: dict[str, TemporaryDirectory] = {}


@dataclass(frozen=True)
class ModuleSource:
    """Python files by their path below the import root.

    A module that is installed must be so on the workers too. It is not shipped, and `installed`
    stands for its content.
    """

    files: tuple[tuple[str, bytes], ...] = ()
    installed: str = ""

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.files, self.installed)).encode()).hexdigest()

    @property
    def token(self) -> str:
        """The key under which objects built from this source may be cached."""
        return self.digest

    def with_line_ends(self, end: bytes) -> "ModuleSource":
        files = ((name, plain_text(text).replace(b"\n", end)) for name, text in self.files)
        return replace(self, files=tuple(files))

    @property
    def named_files(self) -> dict[str, bytes]:
        """The files under the names that the user gave them, with plain line ends."""
        return {_as_given(name): plain_text(text) for name, text in self.files}

    def load(self, target: str) -> Any:
        self.activate()
        return get_object(_renamed(target) if self.files else target)

    def activate(self) -> None:
        """Make imports find these very bytes, even in a worker that has seen an older version."""
        if not self.files:
            return
        if self.digest not in _unpacked:
            # Real files, because Numba's cache and tracebacks need them.
            _unpacked[self.digest] = TemporaryDirectory(prefix="sketchsolve-source-")
            for name, content in self.files:
                path = Path(_unpacked[self.digest].name, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
        root = _unpacked[self.digest].name
        if sys.path[0] != root:
            tops = {name.split("/")[0].removesuffix(".py") for name, _ in self.files}
            for module in [name for name in sys.modules if name.split(".")[0] in tops]:
                del sys.modules[module]
            others = {folder.name for folder in _unpacked.values()}
            sys.path[:] = [root, *(entry for entry in sys.path if entry not in others)]
            importlib.invalidate_caches()


def find_source(target: str, folders: Sequence[Path], text: bytes = b"") -> ModuleSource:
    """The module of `target`, with every module of the user's own that it imports.

    `text` is the content of that module, if it has no file.
    """
    top, roots = target.split(".")[0], _own_roots(folders)
    if top in OURS:
        roots = [root for root in roots if root.resolve() != ROOT]
        if _is_ours(target) or not _files_of(top, roots):
            return ModuleSource()
    files = {f"{top}.py": text} if text else {}
    pending, seen = list(imports(text, "", Path(top))) if text else [target], set()
    while pending:
        if (name := pending.pop()) in seen or name.split(".")[0] in set(OURS) - {top}:
            continue
        seen.add(name)
        for relative, path in _files_of(name, roots):
            if relative not in files:
                files[relative] = path.read_bytes()
                pending.extend(imports(files[relative], relative, path))
    if files:
        return ModuleSource(
            tuple(sorted((_renamed(name), content) for name, content in files.items()))
        )
    spec = PathFinder.find_spec(top) if top in sys.modules else importlib.util.find_spec(top)
    if spec is None:
        searched = " or ".join(dict.fromkeys(str(folder.resolve()) for folder in folders))
        raise UsageError(f"there is no module {top!r}: not installed, and not in {searched}.")
    home = Path(spec.origin).parents[spec.origin.endswith("__init__.py")] if spec.origin else None
    content = [path.read_bytes() for _, path in _files_of(target, [home] if home else [])]
    versions = [version(name) for name in packages_distributions().get(top, [])]
    return ModuleSource(installed=f"{versions} {hashlib.sha256(b''.join(content)).hexdigest()}")


def _is_ours(target: str) -> bool:
    top, name, *_ = target.split(".")
    return hasattr(importlib.import_module(top), name) or bool(
        importlib.util.find_spec(f"{top}.{name}")
    )


def _renamed(name: str) -> str:
    """The name to import a user's module under, prefixed if one of our packages has its name."""
    return f"_own_{name}" if re.split(r"[./]", name)[0] in OURS else name


def _as_given(name: str) -> str:
    """The path of a user's file before `_renamed` changed it."""
    bare = name.removeprefix("_own_")
    return bare if _renamed(bare) == name else name


def is_own(module: Any) -> bool:
    """Whether a module is a file of the user's, and not part of Python or of a package."""
    system = tuple(str(Path(sysconfig.get_path(name))) for name in ("stdlib", "platstdlib"))
    return (
        isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(system)
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
        and module.__name__.partition(".")[0] not in OURS
    )


def _own_roots(folders: Sequence[Path]) -> list[Path]:
    """The given folders, then those of the import path that are not Python's or pip's."""
    system = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib")]
    unpacked = {folder.name for folder in _unpacked.values()}
    entries = [Path(entry).resolve() for entry in sys.path if entry not in unpacked]
    return list(folders) + [
        entry
        for entry in entries
        if entry.name not in ("site-packages", "dist-packages")
        and not any(entry.is_relative_to(folder) for folder in system)
    ]


def _files_of(name: str, roots: Sequence[Path]) -> list[tuple[str, Path]]:
    """The files that Python runs to reach a dotted name, from the first root that has any."""
    parts = name.split(".")
    stems = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
    candidates = [stem + ending for stem in stems for ending in (".py", "/__init__.py")]
    for root in roots:
        if found := [(file, root / file) for file in candidates if (root / file).is_file()]:
            return found
    return []


def imports(content: bytes, relative: str, path: Path) -> Iterator[str]:
    """The dotted names that a module imports. `relative` is its path below the import root."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if getattr(error, "lineno", None) else ""  # type: ignore[union-attr]
        raise UsageError(f"{path}{line}: {error.args[0]}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = relative.split("/")[: -node.level] if node.level else []
            for alias in node.names:
                yield ".".join(filter(None, [*package, node.module, alias.name]))
