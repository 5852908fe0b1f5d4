"""How kernels are compiled: the flags, dispatch on tuple classes, and the disk cache."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import types
from numba.core.caching import FunctionCache
from numba.extending import overload

Function = Callable[..., Any]

# Without the runtime (`_nrt`) there is no reference counting, and allocating is a compile error.
# Of the fast-math flags, only those that leave NaN and infinity alone.
_FLAGS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_INLINED = {**_FLAGS, "forceinline": True}

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


class _PackageCache(FunctionCache):
    """Numba notices edits to a kernel's own file only, but kernels inline code from the others."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), _SOURCES)


def kernel(function: Function, *, reorder_sums: bool = False) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    flags = {**_FLAGS, "fastmath": {"contract", "reassoc"}} if reorder_sums else _FLAGS
    compiled = numba.njit(nogil=True, **flags)(function)
    try:
        compiled._cache = _PackageCache(function)
    except RuntimeError:
        return compiled  # No folder is writable, not even the user's cache: compile each time.
    return compiled


def summing_kernel(function: Function) -> Any:
    """A `kernel` whose sums may be reordered, so that plain loops vectorise."""
    return kernel(function, reorder_sums=True)


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    overload(function, jit_options=_INLINED, strict=False)(lambda *_: function)
    return function


def outline(function: Function) -> Function:
    """Compile a function that kernels call rarely, and keep it out of their hot loop."""
    overload(function, jit_options=_FLAGS, strict=False)(lambda *_: function)
    return function


_CASES: dict[Function, list[tuple[tuple[type, ...], Function]]] = {}


def generic(declaration: Function) -> Function:
    """Declare an inlined function whose code is the first `case` that fits its arguments."""
    cases = _CASES[declaration] = []

    def select(*arguments: types.Type) -> Function | None:
        given = [
            type(None) if kind == types.none else getattr(kind, "instance_class", object)
            for kind in arguments
        ]
        return next((code for wanted, code in cases if all(map(issubclass, given, wanted))), None)

    overload(declaration, jit_options=_INLINED, strict=False)(select)
    return declaration


def case(declaration: Function, *classes: type) -> Callable[[Function], Function]:
    """Give the code of a `generic` for these classes of its first arguments."""

    def register(code: Function) -> Function:
        _CASES[declaration].append((classes, code))
        return code

    return register
