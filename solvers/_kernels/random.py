"""The kernels' own generator: SplitMix64 (Steele, Lea and Flood, 2014) on a one-word state."""

from typing import Any

import numpy as np

from solvers._kernels.compilation import inline
from solvers._kernels.lanes import high_product
from solvers._types import Indices

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@inline
def mix(word: Any) -> Any:
    """A hash of 64 bits."""
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@inline
def next_below(state: Any, count: int) -> tuple[Any, int]:
    """Draw as `below` does, for loops that keep the state in a local. Return (state, number)."""
    state += _INCREMENT
    return state, high_product(mix(state), count)


@inline
def below(stream: Indices, count: int) -> int:
    """Draw an integer uniformly from 0, …, count − 1."""
    stream[0], number = next_below(stream[0], count)
    return number


@inline
def uniform(stream: Indices) -> float:
    """Draw a float uniformly from [0, 1)."""
    stream[0] += _INCREMENT
    return float(np.int64(mix(stream[0]) >> np.uint64(11))) * 2.0**-53
