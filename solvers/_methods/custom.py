"""A user's `choose` function as a C function, which the kernel calls by its address."""

import ctypes
import operator
from collections.abc import Callable, Generator
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from solvers._kernels.picks import COUNT, LOSSES, POSITION, STEP, UNIFORM
from solvers._types import Floats

_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_SIGNATURE = types.void(types.CPointer(types.float64))


@lru_cache(maxsize=64)
def _compiled(choose: Any) -> Any:
    def call(address: Any) -> None:
        message = numba.carray(address, LOSSES + int(address[COUNT]))
        try:
            position = choose(message[LOSSES:], message[UNIFORM], int(message[STEP]))
        except Exception:
            return
        if position == int(position):
            message[POSITION] = position

    try:
        return numba.cfunc(_SIGNATURE)(call)
    except NumbaError as error:
        raise TypeError(
            f"choose is {choose.__name__}, which Numba cannot compile as a function of "
            f"(losses, u, k) that returns an integer: {error}"
        ) from error


def _serve(
    choose: Callable[..., Any], message: Floats, errors: list[BaseException]
) -> Generator[None, Any, None]:
    """Answer one call each time it is resumed.

    ctypes swallows what a callback raises, and Ctrl-C can strike a function before its `try`. A
    generator waits inside its `try`, so its `send` is a callback that loses nothing.
    """
    try:
        count = message.size - LOSSES
        while True:
            yield
            k = int(message[STEP])
            answer = choose(message[LOSSES:].copy(), float(message[UNIFORM]), k)
            if not hasattr(answer, "__index__") or not 0 <= operator.index(answer) < count:
                raise ValueError(
                    f"choose returned {answer!r} at step {k}: "
                    f"return an integer from 0 to {count - 1}"
                )
            message[POSITION] = operator.index(answer)
    except GeneratorExit:
        raise
    except BaseException as error:  # It cannot cross the kernel, so it waits in the list.
        message[POSITION] = -1
        errors.append(error)
    yield


class UserFunction:
    def __init__(self, choose: Callable[..., Any], count: int) -> None:
        self.message = np.zeros(LOSSES + count)
        self._errors: list[BaseException] = []
        if is_jitted(choose):
            self._function = _compiled(choose)
            self.address: int = self._function.address
        else:
            server = _serve(choose, self.message, self._errors)
            next(server)
            self._function = _PROTOTYPE(server.send)
            self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0
            if self._errors:
                raise self._errors[0]

    def failure(self, k: int) -> BaseException:
        if self._errors:
            return self._errors[0]
        return ValueError(
            f"choose raised an error, or returned no position in losses, at step {k}: "
            "run it without numba.njit to see which"
        )
