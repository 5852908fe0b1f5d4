"""Python functions that a kernel calls by address, and a matrix whose products are such calls."""

import ctypes
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from solvers._kernels.compilation import case, inline
from solvers._kernels.rows import multiply, multiply_transposed
from solvers._types import Floats

_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def _call(typing: Any, address: Any, message: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(message)(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [data])

    return types.none(types.int64, message), emit


call_back: Any = intrinsic(_call)
"""call_back(address, message) calls a C function void(double *message)."""


class Callback:
    """A Python function, `answer`, that a kernel can call by its address.

    An exception cannot pass through a kernel, so it is stored in `errors`, and every later call
    runs `fail` instead.
    """

    def __init__(self, answer: Callable[[], None], fail: Callable[[], None]) -> None:
        self.errors: list[BaseException] = []
        server = _serve(answer, fail, self.errors)
        next(server)
        self._function = _PROTOTYPE(server.send)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0
        self.check()

    def check(self) -> None:
        if self.errors:
            raise self.errors[0]


def _serve(
    answer: Callable[[], None], fail: Callable[[], None], errors: list[BaseException]
) -> Generator[None, Any, None]:
    """Answer one call each time it is resumed.

    ctypes swallows what a callback raises, and Ctrl-C can strike a function before its `try`. A
    generator waits inside its `try`, so its `send` is a callback that loses nothing.
    """
    try:
        while True:
            yield
            answer()
    except GeneratorExit:
        raise
    except BaseException as error:
        errors.append(error)
    while True:
        fail()
        yield


class Called(NamedTuple):
    address: int
    message: Floats
    """A flag (1 for Aᵀ, 0 for A), then the vector, which the call replaces by its image."""


@inline
def _product(matrix: Called, transposed: float, vector: Floats, out: Floats) -> None:
    matrix.message[0] = transposed
    for j in range(vector.size):
        matrix.message[1 + j] = vector[j]
    call_back(matrix.address, matrix.message)
    for j in range(out.size):
        out[j] = matrix.message[1 + j]


@case(multiply, Called)
def _(matrix: Called, vector: Floats, out: Floats) -> None:
    _product(matrix, 0.0, vector, out)


@case(multiply_transposed, Called)
def _(matrix: Called, vector: Floats, out: Floats) -> None:
    _product(matrix, 1.0, vector, out)
