"""Make `solvers` and `storage` import our packages, even beside a user's files of those names."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SIBLINGS = ("solvers", "storage")


class _SiblingFinder:
    @staticmethod
    def find_spec(name: str, *_: Any) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(ROOT)]) if name in SIBLINGS else None


def prefer_siblings() -> None:
    """Make imports look beside this package first, as `python -m` prefers the working folder."""
    for name in SIBLINGS:
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and Path(file).resolve().parent != ROOT / name:
            raise ImportError(
                f"{file} was imported as {name!r}, which sketchsolve needs for its own package. "
                "Rename that file, or import pipeline first.",
                name=name,
            )
    sys.meta_path.insert(0, _SiblingFinder)


def hide_sparse_folder() -> None:
    """Keep Dask from taking a folder of results named sparse for the package of that name."""
    folder = PathFinder.find_spec("sparse")
    if folder and not folder.origin:
        places = folder.submodule_search_locations or []
        if not any(any(Path(place).glob("*.py")) for place in places):
            sys.modules.setdefault("sparse", None)  # type: ignore[arg-type]
