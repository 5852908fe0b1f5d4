"""The kinds of momentum that `gamma` can name."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from solvers._checks import check_integer, check_number


@dataclass(frozen=True)
class Conjugate:
    """Conjugate momentum, as a value of `gamma`. `gamma="conjugate"` stands for `Conjugate()`.

    After each round of plain steps, x goes to the point of least error in the span of the round's
    own move and the last few moves. The system must have a solution, unless it is damped or the
    method is "cd_ls".
    """

    directions: int = 20
    """The number of earlier moves that are kept. Each is a vector as long as x."""
    steps: int | None = None
    """The number of steps in a round, or None to choose it by what a step and a search cost."""

    def __post_init__(self) -> None:
        check_integer("directions", self.directions, least=1)
        if self.steps is not None:
            check_integer("steps", self.steps, least=1)
            check_number("steps", self.steps, "below 2⁶³", lambda steps: steps < 2**63)


Gamma: TypeAlias = float | Literal["adaptive", "conjugate"] | Conjugate
HeavyBall: TypeAlias = float | Literal["adaptive"]
"""The momentum that is part of each step."""


def checked_gamma(gamma: Any) -> HeavyBall | Conjugate:
    if isinstance(gamma, Conjugate):
        return gamma
    if isinstance(gamma, str) and gamma in ("adaptive", "conjugate"):
        return "adaptive" if gamma == "adaptive" else Conjugate()
    valid = "of at least 0, 'adaptive', 'conjugate' or Conjugate(...)"
    return check_number("gamma", gamma, valid, lambda value: value >= 0)
