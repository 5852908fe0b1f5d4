"""How kernels are compiled: the flags, and dispatch on the classes of named tuples."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba
from numba.core import types
from numba.extending import overload

from solvers._kernels.cache import cache_on_disk, stamp
from solvers._kernels.notice import announce_compilation

if getattr(numba.config, "DISABLE_JIT", False):
    raise ImportError(
        "NUMBA_DISABLE_JIT is set, but sketchsolve's kernels are made of vector instructions that "
        "only exist compiled. Unset it. To debug a rule of your own, leave out its @njit instead.",
        name="solvers",
    )

_NEWEST_TESTED = 0, 68
"""The newest Numba that gets `speedups`. They rely on internals, whose changes can crash them."""


def _load_speedups() -> Any:
    if numba.version_info.short is None or numba.version_info.short > _NEWEST_TESTED:
        return None
    try:
        return import_module("solvers._kernels.speedups")
    except ImportError:
        return None


_speedups = _load_speedups()
announce_compilation()

Function = Callable[..., Any]

# Without the runtime (`_nrt`) there is no reference counting, and allocating is a compile error.
# Only those fast-math flags are set that preserve NaN and infinity.
_FLAGS: Any = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}
INLINED: Any = {**_FLAGS, "forceinline": True}
if _speedups:
    INLINED["pipeline_class"] = _speedups.FragmentCompiler


def kernel(function: Function, *, fastmath: Any = _FLAGS["fastmath"]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    flags: Any = {**_FLAGS, "fastmath": fastmath}
    stamp(function)
    compiled = numba.njit(nogil=True, **flags)(function)
    cache_on_disk(compiled, _speedups and _speedups.cache_by_variant)
    return compiled


def summing_kernel(function: Function) -> Any:
    """A `kernel` whose sums may be reordered, so that plain loops vectorise."""
    return kernel(function, fastmath={"contract", "reassoc"})


def strict_kernel(function: Function) -> Any:
    """A `kernel` that rounds every product, and so gives the bits of the same sum in NumPy."""
    return kernel(function, fastmath=False)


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
    """Declare an inlined function whose code is the most specific `case` that fits."""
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
        _CASES[declaration].sort(key=lambda case: -sum(kind is not object for kind in case[0]))
        return code

    return register
