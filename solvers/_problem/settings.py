"""The checked choices of one call, as the methods receive them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from solvers._problem.definite import DefiniteMatrix
from solvers._rules import Rule
from solvers._types import Floats, Gamma, Indices

DEFAULT_MEMORY = 2**30


@dataclass(frozen=True)
class Settings:
    entropy: Indices
    """Four seeded words, from which all randomness comes."""
    rule: Rule | None = None
    gamma: Gamma = 0.0
    omega: float = 1.0
    G: DefiniteMatrix | None = None
    preconditioner: str | None = None
    """The name that G was asked for by. A factored G that the method applies itself has no `G`."""
    block_size: int | None = None
    blocks: Sequence[ArrayLike] | None = None
    bounds: tuple[Floats, Floats] | None = None
    memory: int = DEFAULT_MEMORY
    paired: bool = False
    """Whether rows 2i and 2i + 1 are the real and imaginary part of one complex equation."""
    tentative: bool = False
    """Whether a better method stands by, so that this one may raise `Breakdown` at once."""

    def stream(self, number: Literal[0, 1, 2]) -> Indices:
        """A fresh state for one of the kernels' generators."""
        return self.entropy[number : number + 1].copy()

    def generator(self) -> np.random.Generator:
        """A fresh generator for what NumPy draws: partitions, sketches and blocks."""
        return np.random.default_rng(int(self.entropy[3]))


def entropy_of(seed: int | None) -> Indices:
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)
