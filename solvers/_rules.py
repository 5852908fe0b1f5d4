"""The rules that choose a sketch at each step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from solvers._checks import check_integer, check_number, real_array
from solvers._types import Floats


@dataclass(frozen=True)
class Rule:
    """The base class of all rules. To write your own rule, use `Custom`."""

    name: ClassVar[str]
    """The name of the rule in `solvers.registry.RULES`."""


@dataclass(frozen=True)
class Uniform(Rule):
    """Draw one sketch uniformly."""

    name = "uniform"


@dataclass(frozen=True)
class Greedy(Rule):
    """Draw `tau` distinct sketches uniformly and take the one with the largest loss."""

    name = "greedy"
    tau: int
    """The number of sketches that are drawn and compared at each step."""

    def __post_init__(self) -> None:
        check_integer("tau", self.tau, least=1)


@dataclass(frozen=True)
class MaxDistance(Rule):
    """Take the sketch with the largest loss."""

    name = "max_distance"


@dataclass(frozen=True)
class Capped(Rule):
    """Draw, in proportion to their losses, from the sketches with f_i ≥ θ E_τ1 + (1 − θ) E_τ2.

    E_τ is the expected loss of `Greedy(τ)`, and `tau2=None` stands for all sketches. With the
    defaults, the two expectations are the mean and the maximum.
    """

    name = "capped"
    theta: float = 0.5
    """The weight θ of the first expectation in the threshold, from 0 to 1."""
    tau1: int = 1
    """The sample size τ1 of the first expectation."""
    tau2: int | None = None
    """The sample size τ2 of the second expectation, or None for all sketches."""

    def __post_init__(self) -> None:
        _check_theta(self.theta)
        check_integer("tau1", self.tau1, least=1)
        if self.tau2 is not None:
            check_integer("tau2", self.tau2, least=1)


@dataclass(frozen=True)
class BaiWu(Rule):
    """The rule of greedy randomized Kaczmarz (GRK). With r = b − Ax and g_i = r_i²/‖a_i‖², draw in
    proportion to r_i² from the rows with g_i ≥ θ max g + (1 − θ)‖r‖²/‖A‖_F².

    For a sketch that is not a row, the weight that `RowNorm` gives it takes the place of ‖a_i‖².
    """

    name = "bai_wu"
    theta: float = 0.5
    """The weight θ of the largest g_i in the threshold, from 0 to 1."""

    def __post_init__(self) -> None:
        _check_theta(self.theta)


def _check_theta(theta: float) -> None:
    check_number("theta", theta, "from 0 to 1", lambda theta: 0 <= theta <= 1)


@dataclass(frozen=True)
class AdaptiveGreedy(Rule):
    """`Greedy`, with τ tuned during the run for the most expected progress per operation."""

    name = "adaptive_greedy"


@dataclass(frozen=True)
class Cyclic(Rule):
    """Take the sketches in order, again and again."""

    name = "cyclic"


@dataclass(frozen=True)
class Shuffled(Rule):
    """Sweep over the sketches, each time in a new random order."""

    name = "shuffled"


@dataclass(frozen=True)
class RowNorm(Rule):
    """Draw in proportion to ‖AᵀS_i‖² in the B⁻¹ norm: ‖a_i‖² for Kaczmarz, A_ii for `cd`."""

    name = "row_norm"


@dataclass(frozen=True)
class Weighted(Rule):
    """Draw sketch i with a probability in proportion to `weights[i]`."""

    name = "weighted"
    weights: Sequence[float] | Floats = field(repr=False)
    """A non-negative number for each sketch. They must not all be zero."""

    def __post_init__(self) -> None:
        weights = real_array("weights", self.weights)
        if weights.ndim != 1 or (weights < 0).any() or not weights.any():
            raise ValueError(
                f"weights is {np.array2string(weights, threshold=6)}: pass one non-negative "
                "number for each sketch, not all of them zero"
            )
        object.__setattr__(self, "weights", tuple(weights.tolist()))


@dataclass(frozen=True)
class Quantile(Rule):
    """Sample `tau` sketches, and draw uniformly from the share `quantile` with the least loss.

    Grossly corrupted equations keep a large loss, so they are never projected on. `quantile` must
    be below the share of sound equations.
    """

    name = "quantile"
    quantile: float = 0.7
    """The share of the sampled sketches that may be chosen, above 0 and at most 1."""
    tau: int | None = None
    """The number of sketches that are sampled at each step, or None for all."""

    def __post_init__(self) -> None:
        check_number("quantile", self.quantile, "above 0 and at most 1", lambda q: 0 < q <= 1)
        if self.tau is not None:
            check_integer("tau", self.tau, least=1)


@dataclass(frozen=True)
class Custom(Rule):
    """Your own rule: `choose(losses, u, k)` returns the position in `losses` to take.

    `losses` holds f_i for `tau` distinct uniform draws, or for all sketches in order if `tau` is
    None; it is only valid during the call. `u` is uniform in [0, 1), from the solver's seeded
    stream, and `k` counts the steps from 0. `choose` is plain Python or compiled by `numba.njit`.
    """

    name = "custom"
    choose: Callable[[Floats, float, int], int]
    """The function of (losses, u, k) that returns the position in `losses` to take."""
    tau: int | None = None
    """The number of sketches that are sampled at each step, or None for all."""

    def __post_init__(self) -> None:
        if not callable(self.choose):
            raise TypeError(f"choose is {self.choose!r}: pass a function of (losses, u, k)")
        if self.tau is not None:
            check_integer("tau", self.tau, least=1)


RULES: Mapping[str, type[Rule]] = {rule.name: rule for rule in Rule.__subclasses__()}
"""The class of each rule by its name, such as `Greedy` for "greedy"."""


def check_fits(rule: Rule, count: int) -> None:
    """Refuse a rule that needs another number of sketches than the `count` there are."""
    for name in ("tau", "tau1", "tau2"):
        tau = getattr(rule, name, None)
        if tau is not None and tau > count:
            raise ValueError(
                f"{name} is {tau}, but this method has only q = {count} sketches here: "
                f"use {name} ≤ {count}"
            )
    if isinstance(rule, Weighted) and len(rule.weights) != count:
        raise ValueError(
            f"weights has {len(rule.weights)} entries: pass one for each of the {count} sketches"
        )
