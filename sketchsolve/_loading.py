"""Loading our packages, whose common names a user's own files may have too."""

import sys
import threading
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = "solvers", "storage", "pipeline"
_LATE = {"solvers": ["solvers._chunked"]}
"""Subpackages that a call would import, when a user's file may have their parent's name again."""
_LOCK = threading.RLock()
_loaded: dict[str, ModuleType] = {}


def public(package: str, name: str) -> Any:
    """A name or a module from one of our packages.

    If a user's file has the name of the package, it gets that name back afterwards.
    """
    with _LOCK:
        if package == "pipeline":
            if all(map(_is_ours, _PACKAGES)):
                return _of_pipeline(name)
            return lambda *arguments, **keywords: _of_pipeline(name)(*arguments, **keywords)
        theirs = None if _is_ours(package) else sys.modules.get(package) or _unread(package)
        try:
            module = _install(package)
            for child in _LATE.get(package, []):
                import_module(child)
            is_name = name in module.__all__
            return getattr(module, name) if is_name else import_module(f"{package}.{name}")
        finally:
            if theirs:
                sys.modules[package] = theirs


def _of_pipeline(name: str) -> Any:
    """A function of the pipeline, which keeps all three names, as its workers import by them."""
    with _LOCK:
        for needed in _PACKAGES:
            if not (isinstance(sys.modules.get(needed), _Unread | None) or _is_ours(needed)):
                raise ImportError(
                    f"sketchsolve.{name} needs the name {needed!r} for a package of its own, "
                    f"but {sys.modules[needed]} has it. Rename that file."
                )
        return getattr({needed: _install(needed) for needed in _PACKAGES}["pipeline"], name)


class _Unread(ModuleType):
    """A user's module, whose code runs only once one of its names is asked for.

    Unpickling any class of ours imports its package by name, and that must not run a user's script.
    """

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        self.__class__ = ModuleType  # type: ignore[assignment]
        self.__spec__.loader.exec_module(self)  # type: ignore[union-attr]
        return getattr(self, name)


def _unread(package: str) -> ModuleType | None:
    if (spec := find_spec(package)) is None:
        return None
    module = module_from_spec(spec)
    module.__class__ = _Unread
    return module


def _is_ours(package: str) -> bool:
    """Whether `import package` gives ours."""
    if package in sys.modules:
        file = getattr(sys.modules[package], "__file__", None)
    else:
        file = getattr(find_spec(package), "origin", None)
    return bool(file) and Path(str(file)).resolve().parent == _ROOT / package


def _install(package: str) -> ModuleType:
    """Put our package under its name in `sys.modules`, loading it if need be."""
    if _is_ours(package) and package not in _loaded:
        _loaded[package] = import_module(package)
    elif package not in _loaded:
        spec = PathFinder.find_spec(package, [str(_ROOT)])
        assert spec and spec.loader
        sys.modules[package] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
        _loaded[package] = module
    sys.modules[package] = _loaded[package]
    return _loaded[package]
