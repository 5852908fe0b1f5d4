"""Checks on arguments. Each error names the argument, its value and the remedy."""

import difflib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable
from itertools import takewhile
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from solvers._types import Floats

_MOST_BYTES = 2**60
"""The `memory` that stands for no limit."""


class Breakdown(ValueError):
    """A method or a factorisation does not suit the system, although another one may."""


class Singular(Breakdown):
    """A factorisation has found more null vectors than it can work with."""


class OverBudget(Breakdown):
    """Sparse factors would cost more than this attempt may spend. A later one may afford them."""

    def __init__(
        self, message: str = "its factors would fill in too much", cost: float = 0
    ) -> None:
        super().__init__(message)
        self.cost = cost
        """What the factors would cost, if that is known."""


class TooLarge(Breakdown):
    """Sparse factors, or a product that they need, have more entries than are allowed."""

    def __init__(self, message: str = "its factors would fill in beyond memory") -> None:
        super().__init__(message)


def check_integer(name: str, value: Any, *, least: int) -> int:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise TypeError(f"{name} is {value!r}: pass an integer")
    if int(value) < least:
        raise ValueError(f"{name} is {value}: pass an integer of at least {least}")
    return int(value)


def check_number(name: str, value: Any, wanted: str, holds: Callable[[float], bool]) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise TypeError(f"{name} is {value!r}: pass a number {wanted}")
    if not (math.isfinite(value) and holds(float(value))):
        raise ValueError(f"{name} is {value}: pass a finite number {wanted}")
    return float(value)


def check_non_negative(name: str, value: Any) -> float:
    return check_number(name, value, "of at least 0", lambda number: number >= 0)


def checked_seed(seed: Any) -> int | None:
    """An integer or None. One of NumPy's generators gives the integer, and so moves on."""
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes(seed.bytes(8))
    return None if seed is None else check_integer("seed", seed, least=0)


def checked_bytes(memory: Any) -> int:
    """`memory` as a whole number of bytes. It may be written as 4e9, or be infinite."""
    if isinstance(memory, int | float) and memory > _MOST_BYTES:
        return _MOST_BYTES
    return int(check_number("memory", memory, "of bytes, at least 0", lambda size: size >= 0))


def check_memory(what: str, size: float, memory: int, remedy: str) -> None:
    if size > memory:
        raise Breakdown(
            f"{what} needs {size:.3g} bytes, but memory is {memory}: raise memory, or {remedy}"
        )


def unknown_name(name: str, value: str, known: Iterable[str]) -> ValueError:
    known = list(known)
    close = difflib.get_close_matches(value.lower(), known, n=1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    return ValueError(f"{name} is {value!r}: {hint}Choose from {', '.join(known)}")


def numeric_array(name: str, value: Any) -> NDArray[Any]:
    """`value` as an array of real or complex numbers, not copied if it is one already."""
    if sp.issparse(value):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill or remove them")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: give all its rows one length") from error
    if array.dtype == object and all(isinstance(entry, Real) for entry in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in "biufc":
        for column, entries in value.items() if hasattr(value, "columns") else ():
            numeric_array(f"{name}[{column!r}]", entries)
        raise TypeError(
            f"{name} is a {type(value).__name__} with entries of type {array.dtype}: "
            "pass an array of numbers"
        )
    return array


def check_finite(name: str, array: NDArray[Any]) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        place = np.unravel_index(np.argmin(finite), array.shape)
        raise not_finite(name, place, array[place])


def not_finite(name: str, place: Iterable[Any], value: Any) -> ValueError:
    index = ", ".join(str(i) for i in place)
    return ValueError(
        f"{name}{f'[{index}]' * bool(index)} is {value}: replace every NaN and infinity in {name}"
    )


def real_array(name: str, value: Any, *, finite: bool = True) -> Floats:
    array = numeric_array(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex: only a real {name} is supported")
    array = array.astype(np.float64, copy=False)
    if finite:
        check_finite(name, array)
    return array


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package."""
    modules = (frame.frame.f_globals.get("__name__", "") for frame in inspect.stack(0))
    depth = len(list(takewhile(lambda name: name.startswith("solvers."), modules)))
    warnings.warn(message, category, stacklevel=depth + 1)
