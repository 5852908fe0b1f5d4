"""A user's `choose` function as a C function, which the kernel calls by its address."""

import ctypes
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import is_jitted

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int64, _DOUBLES, ctypes.c_int64, ctypes.c_double, ctypes.c_int64
)
_SIGNATURE = types.int64(types.CPointer(types.float64), types.int64, types.float64, types.int64)


@lru_cache(maxsize=64)
def _compiled(choose: Any) -> Any:
    def call(address: Any, count: int, u: float, k: int) -> int:
        try:
            position = choose(numba.carray(address, count), u, k)
        except Exception:
            return -1
        return position if 0 <= position < count and position == int(position) else -1

    try:
        return numba.cfunc(_SIGNATURE)(call)
    except NumbaError as error:
        raise TypeError(
            f"choose is {choose.__name__}, which Numba cannot compile as a function of "
            f"(losses, u, k) that returns an integer: {error}"
        ) from error


class UserFunction:
    def __init__(self, choose: Callable[..., Any]) -> None:
        self._choose = choose
        self._error: BaseException | None = None
        if is_jitted(choose):
            self._function = _compiled(choose)
            self.address: int = self._function.address
        else:
            self._function = _PROTOTYPE(self._call)
            self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0

    def _call(self, address: Any, count: int, u: float, k: int) -> int:
        try:
            answer = self._choose(np.ctypeslib.as_array(address, (count,)).copy(), u, k)
            if not hasattr(answer, "__index__") or not 0 <= operator.index(answer) < count:
                raise ValueError(
                    f"choose returned {answer!r} at step {k}: "
                    f"return an integer from 0 to {count - 1}"
                )
        except BaseException as error:  # It cannot cross the kernel, so it waits here.
            self._error = error
            return -1
        return operator.index(answer)

    def failure(self, k: int) -> BaseException:
        return self._error or ValueError(
            f"choose raised an error, or returned no position in losses, at step {k}: "
            "run it without numba.njit to see which"
        )
