"""The checked choices of one call, as the methods receive them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from solvers._momentum import Conjugate, HeavyBall
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.objective import Objective
from solvers._rules import Rule
from solvers._types import Indices

DEFAULT_MEMORY = 2**30
UNTUNED: dict[str, Any] = {
    "rule": None,
    "gamma": 0.0,
    "omega": 1.0,
    "block_size": None,
    "blocks": None,
}
"""The settings that only a sampled method has, with their defaults."""


class Entropy:
    """Four seeded words, from which all randomness comes. A direct solve never draws them."""

    def __init__(self, seed: int | None) -> None:
        self._seed = seed

    @cached_property
    def words(self) -> Indices:
        return np.random.SeedSequence(self._seed).generate_state(4, np.uint64)


@dataclass(frozen=True)
class Settings:
    entropy: Entropy
    rule: Rule | None = None
    gamma: HeavyBall = 0.0
    conjugate: Conjugate | None = None
    """Conjugate momentum, if the caller's `gamma` asks for it. The steps then have γ = 0."""
    omega: float = 1.0
    G: DefiniteMatrix | None = None
    preconditioner: str | None = None
    """The name of G, if it was asked for by name. `G` is None if the method applies factors
    itself."""
    M: Matrix | None = None
    """The inverse of G, if the caller has passed that."""
    block_size: int | None = None
    blocks: Sequence[ArrayLike] | None = None
    objective: Objective = field(default_factory=Objective)
    memory: int = DEFAULT_MEMORY
    paired: bool = False
    """Whether rows 2i and 2i + 1 are the real and imaginary part of one complex equation."""
    tentative: bool = False
    """Whether a better method stands by, so that this one may raise `Breakdown` at once."""

    @property
    def is_tuned(self) -> bool:
        """Whether the caller has set anything that only a sampled method has."""
        if self.blocks is not None or self.conjugate:
            return True
        return any(getattr(self, name) != default for name, default in UNTUNED.items())

    def stream(self, number: Literal[0, 1, 2]) -> Indices:
        """A fresh state for one of the kernels' generators."""
        return self.entropy.words[number : number + 1].copy()

    def generator(self) -> np.random.Generator:
        """A fresh generator for what NumPy draws: partitions, sketches and blocks."""
        return np.random.default_rng(int(self.entropy.words[3]))
