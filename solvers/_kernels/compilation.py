"""How kernels are compiled: the flags, and dispatch on the classes of named tuples."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import types
from numba.extending import overload

from solvers._kernels.cache import cache_on_disk
from solvers._kernels.fragments import FragmentCompiler

Function = Callable[..., Any]

# Without the runtime (`_nrt`) there is no reference counting, and allocating is a compile error.
# Of the fast-math flags, only those that leave NaN and infinity alone.
_FLAGS: Any = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}
INLINED: Any = {**_FLAGS, "forceinline": True, "pipeline_class": FragmentCompiler}


def kernel(function: Function, *, reorder_sums: bool = False) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    flags: Any = {**_FLAGS, "fastmath": {"contract", "reassoc"}} if reorder_sums else _FLAGS
    compiled = numba.njit(nogil=True, **flags)(function)
    cache_on_disk(compiled)
    return compiled


def summing_kernel(function: Function) -> Any:
    """A `kernel` whose sums may be reordered, so that plain loops vectorise."""
    return kernel(function, reorder_sums=True)


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    overload(function, jit_options=INLINED, strict=False)(lambda *_: function)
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

    overload(declaration, jit_options=INLINED, strict=False)(select)
    return declaration


def case(declaration: Function, *classes: type) -> Callable[[Function], Function]:
    """Give the code of a `generic` for these classes of its first arguments."""

    def register(code: Function) -> Function:
        _CASES[declaration].append((classes, code))
        return code

    return register
