"""An object that was passed from Python, written as a module that makes it again.

The module has the object's own definition, and the values, imports and functions that it refers
to, as they are now. Nothing else of the user's script or notebook goes into it.
"""

import ast
import base64
import dataclasses
import io
import keyword
import math
import sys
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from pipeline._plugins.definition import Definition, Unsavable, definition_of, global_names
from pipeline._plugins.source import is_own

_HEADER = '"""Written by sketchsolve from an object that was passed to pipeline.run."""'
_LISTED_ENTRIES = 100
"""A larger array is written as the encoded bytes of a .npy file, and not as a list."""


def transcribe(thing: Any, largest_bytes: int) -> tuple[bytes, str]:
    """The text of a module that makes `thing`, and the name that it has there.

    Raises:
        Unsavable: If it refers to something that source cannot say, or to too much data.
    """
    module = _Module(largest_bytes)
    try:
        name = module.name_of(thing)
        while module.pending:
            module.bind(*module.pending.popleft())
        head = [_HEADER, "from __future__ import annotations", "\n".join(sorted(module.imports))]
        text = "\n\n".join(filter(None, [*head, *module.statements])) + "\n"
        compile(text, "", "exec")
    except (SyntaxError, RecursionError) as error:
        raise Unsavable(f"it cannot stand alone ({error.args[0]})") from None
    return text.encode(), name


class _Module:
    """A module that is being written."""

    def __init__(self, largest_bytes: int) -> None:
        self.imports: set[str] = set()
        self.statements: list[str] = []
        self.pending: deque[tuple[str, Any, tuple[str, ...] | None]] = deque()
        """What the functions so far refer to: a name, its value, and the attributes taken of it."""
        self._bound: dict[str, Any] = {}
        self._bytes_left = largest_bytes

    def name_of(self, value: Any) -> str:
        """The name under which the module has the value. It is added if it is not there yet."""
        for name, bound in self._bound.items():
            if bound is value:
                return name
        own = getattr(value, "__name__", "value" if callable(value) else "data")
        name = own if own.isidentifier() and not keyword.iskeyword(own) else "function"
        while name in self._bound or (name != own and any(name == one[0] for one in self.pending)):
            name += "_"
        self.bind(name, value, None)
        return name

    def bind(self, name: str, value: Any, attributes: tuple[str, ...] | None) -> None:
        """Make `name` stand for the value. `attributes` are those that are taken of it in turn."""
        if name in ("__file__", "__name__"):
            raise Unsavable(f"it refers to {name}")
        if name in self._bound and self._bound[name] is not value:
            raise Unsavable(f"it refers to two things that are called {name}")
        is_new = name not in self._bound
        twin = next((other for other, bound in self._bound.items() if bound is value), None)
        self._bound[name] = value
        if isinstance(value, ModuleType):
            self._bind_module(name, value, attributes or (), is_new)
        elif is_new and twin and not isinstance(value, int | float | str | None):
            self.statements.append(f"{name} = {twin}")
        elif is_new and (place := _public_place(value)):
            self.imports.add(
                f"from {place[0]} import {place[1]}" + f" as {name}" * (name != place[1])
            )
        elif is_new and isinstance(value, FunctionType):
            self._define(name, value)
        elif is_new and isinstance(getattr(value, "py_func", None), FunctionType):
            self._define_compiled(name, value)
        elif is_new:
            self.statements.append(f"{name} = {self._literal(value)}")

    def _bind_module(
        self, name: str, module: ModuleType, attributes: tuple[str, ...], is_new: bool
    ) -> None:
        if not _is_users(module):
            self.imports.add(
                f"import {module.__name__}" + f" as {name}" * (name != module.__name__)
            )
            for depth in range(len(attributes)):  # Such as scipy.linalg, which scipy may not load.
                if (inner := ".".join([module.__name__, *attributes[: depth + 1]])) in sys.modules:
                    self.imports.add(f"import {inner}")
            return
        if not attributes:
            raise Unsavable(f"it uses your module {module.__name__} as a whole")
        if is_new:
            self.statements.append(f"{name} = {self._imported('types')}.SimpleNamespace()")
        if hasattr(module, attributes[0]):
            inner, value = f"{name}_{attributes[0]}", getattr(module, attributes[0])
            self.bind(inner, value, attributes[1:])
            if (statement := f"{name}.{attributes[0]} = {inner}") not in self.statements:
                self.statements.append(statement)

    def _define(self, name: str, function: FunctionType) -> None:
        """Write the function without its decorators, and with the values of its defaults."""
        node = definition_of(function)
        keywords = function.__kwdefaults__ or {}
        node.args.defaults = [ast.Name(self._spelled(v)) for v in function.__defaults__ or ()]
        node.args.kw_defaults = [
            ast.Name(self._spelled(keywords[one.arg])) if one.arg in keywords else None
            for one in node.args.kwonlyargs
        ]
        if isinstance(node, ast.FunctionDef):
            node.name, node.decorator_list = name, []
        self.statements.append(f"{name} = " * isinstance(node, ast.Lambda) + ast.unparse(node))
        for attribute, value in vars(function).items():  # __wrapped__ gives it its signature.
            self.bind(held := f"{name}_{attribute.strip('_')}", value, None)
            self.statements.append(f"{name}.{attribute} = {held}")
        code, known = function.__code__, function.__globals__
        outer = {one: known[one] for one in global_names(code) if one in known}
        for free, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            outer[free] = cell.cell_contents
        uses = sorted({use for use in _uses(node) if use[0] in outer})
        self.pending.extend((use[0], outer[use[0]], use[1:]) for use in uses)

    def _define_compiled(self, name: str, function: Any) -> None:
        if not getattr(function, "_can_compile", False):
            raise Unsavable(f"{name} is compiled for types of its own")
        self._define(name, function.py_func)
        options = {k: v for k, v in function.targetoptions.items() if v is not None}
        given = ", ".join(f"{key}={self._spelled(value)}" for key, value in sorted(options.items()))
        self.statements.append(f"{name} = {self._imported('numba')}.jit({given})({name})")

    def _imported(self, module: str) -> str:
        top = module.partition(".")[0]
        self.bind(top, __import__(module), None)
        self.imports.add(f"import {module}")
        return module

    def _spelled(self, value: Any) -> str:
        """An expression for the value."""
        if isinstance(value, FunctionType) or hasattr(value, "py_func") or _public_place(value):
            return self.name_of(value)
        return self._literal(value)

    def _literal(self, value: Any) -> str:
        kind = type(value)
        if (
            isinstance(value, str | PurePath)
            and len((path := PurePath(value)).parts) > 2
            and path.is_absolute()
        ):
            raise Unsavable(f"it holds the full path of {path.name}, which no argument names")
        if kind in (float, complex) and not math.isfinite(abs(value)):
            return f"{kind.__name__}({str(value)!r})"
        if value is None or kind in (bool, int, float, complex, str, bytes, range):
            return repr(value)
        if kind in (list, tuple, set, frozenset):
            items = list(map(self._spelled, value))
            listed = f"[{', '.join(items if kind in (list, tuple) else sorted(items))}]"
            return listed if kind is list else f"{kind.__name__}({listed})"
        if kind is dict:
            pairs = (f"{self._spelled(k)}: {self._spelled(v)}" for k, v in value.items())
            return f"{{{', '.join(pairs)}}}"
        if isinstance(value, PurePath):
            return f"{self._imported('pathlib')}.Path({str(value)!r})"
        if kind in (np.ndarray, np.memmap) or isinstance(value, np.generic):
            return self._array(np.asarray(value)) + "[()]" * isinstance(value, np.generic)
        if sparse.issparse(value):
            rows = sparse.csr_array(value)
            parts = ", ".join(map(self._array, (rows.data, rows.indices, rows.indptr)))
            module = self._imported("scipy.sparse")
            return f"{module}.{kind.__name__}({module}.csr_array(({parts}), shape={rows.shape}))"
        if kind is partial:
            return self._call(partial, [value.func, *value.args], value.keywords)
        if dataclasses.is_dataclass(value) and _public_place(kind):
            names = (field.name for field in dataclasses.fields(value) if field.init)
            return self._call(kind, [], {name: getattr(value, name) for name in names})
        what = f"your class {value.__name__}" if kind is type else f"a {kind.__name__} object"
        raise Unsavable(f"it refers to {what}")

    def _call(self, function: Any, arguments: list[Any], keywords: dict[str, Any]) -> str:
        named = (f"{key}={self._spelled(value)}" for key, value in keywords.items())
        return f"{self.name_of(function)}({', '.join([*map(self._spelled, arguments), *named])})"

    def _array(self, array: np.ndarray) -> str:
        self._bytes_left -= array.nbytes
        if array.dtype.kind not in "biufc":
            raise Unsavable("it refers to an array of something other than numbers")
        if self._bytes_left < 0:
            raise Unsavable("its arrays have more bytes than largest_saved_file allows")
        numpy = self._imported("numpy")
        if 0 < array.size <= _LISTED_ENTRIES and array.flags.c_contiguous:
            return f"{numpy}.array({self._literal(array.tolist())}, {array.dtype.name!r})"
        np.save(file := io.BytesIO(), array)
        content = f'{self._imported("base64")}.decodebytes(b"""\n'
        content += base64.encodebytes(file.getvalue()).decode() + '""")'
        return f"{numpy}.load({self._imported('io')}.BytesIO({content}))"


def _is_users(module: ModuleType) -> bool:
    return module.__name__ == "__main__" or is_own(module)


def _public_place(value: Any) -> tuple[str, str] | None:
    """The shortest name of an installed module that has this function or class, and its name."""
    if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
        return None
    parts = (getattr(value, "__module__", None) or "scipy.special").split(".")
    for home in ["numpy", *(".".join(parts[: depth + 1]) for depth in range(len(parts)))]:
        module = sys.modules.get(home)
        if module and not _is_users(module) and vars(module).get(name) is value:
            return home, name
    return None


def _uses(
    node: ast.AST | Definition, attributes: tuple[str, ...] = ()
) -> Iterator[tuple[str, ...]]:
    """Each name in the code with the attributes that follow it, as ("np", "linalg", "norm")."""
    if isinstance(node, ast.Name):
        yield node.id, *attributes
    elif isinstance(node, ast.Attribute):
        yield from _uses(node.value, (node.attr, *attributes))
    else:
        for child in ast.iter_child_nodes(node):
            yield from _uses(child)
