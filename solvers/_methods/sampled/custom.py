"""A user's `choose` function as a C function, which the kernel calls by its address."""

import operator
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from solvers._kernels.callback import Callback
from solvers._kernels.picks import COUNT, LOSSES, POSITION, STEP, UNIFORM
from solvers._types import Floats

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


def _answer(choose: Callable[..., Any], message: Floats) -> None:
    k, count = int(message[STEP]), message.size - LOSSES
    answer = choose(message[LOSSES:].copy(), float(message[UNIFORM]), k)
    if not hasattr(answer, "__index__") or not 0 <= operator.index(answer) < count:
        raise ValueError(
            f"choose returned {answer!r} at step {k}: return an integer from 0 to {count - 1}"
        )
    message[POSITION] = operator.index(answer)


class UserFunction:
    def __init__(self, choose: Callable[..., Any], count: int) -> None:
        self.message = np.zeros(LOSSES + count)
        self._errors: list[BaseException] = []
        if is_jitted(choose):
            self._function = _compiled(choose)
        else:
            fail = partial(self.message.__setitem__, POSITION, -1)
            self._function = Callback(partial(_answer, choose, self.message), fail)
            self._errors = self._function.errors
        self.address: int = self._function.address

    def failure(self, k: int) -> BaseException:
        if self._errors:
            return self._errors[0]
        return ValueError(
            f"choose raised an error, or returned no position in losses, at step {k}: "
            "run it without numba.njit to see which"
        )
