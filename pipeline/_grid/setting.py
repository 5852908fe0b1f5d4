"""One point of the grid, and the parameters under which the store files it."""

from collections.abc import Iterable
from dataclasses import dataclass

from pipeline._config.choice import Choice, Value
from solvers.registry import PRECONDITIONERS
from storage._store.schema import PARAMETERS, RESERVED

METRICS = ("B", *PRECONDITIONERS)
"""The values of the axis G that are not files."""

# The store's own names, which an argument of a user's rule or solver must not take.
_NUMBERS = frozenset({"tau", "theta", "tau1", "tau2", "quantile", "gamma", "omega", "block_size"})
_TAKEN = {*_NUMBERS, *PARAMETERS, *RESERVED, "lower", "upper", "noise", "outliers"}


NUMPY = "numpy"
NUMPY_METHODS = ("kaczmarz", "rabk", "fdbk")
NO_RULE = Choice("none")
UNIFORM = Choice("greedy", (("tau", 1),))


def is_reserved(name: str) -> bool:
    return name.lower() in _TAKEN or name.lower() == "g"


@dataclass(frozen=True)
class Setting:
    """Everything about a run but its data set and seed. None means that an axis does not apply."""

    method: Choice
    rule: Choice = NO_RULE
    gamma: float | str | None = None
    omega: float | None = None
    block_size: int | None = None
    G: str = "B"
    lower: float | None = None
    upper: float | None = None
    noise: float | None = None
    outliers: float | None = None
    damp: float | None = None
    implementation: str | None = None
    """NUMPY, or None for the compiled implementation."""
    l1: float | None = None

    @property
    def is_bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    @property
    def is_sparse(self) -> bool:
        """Whether the setting asks for a sparse solution, be its method ours or the user's."""
        return bool(self.l1 or dict(self.method.arguments).get("l1"))

    @property
    def bounds(self) -> tuple[float | None, float | None] | None:
        return (self.lower, self.upper) if self.is_bounded else None

    def parameters(self, taken: Iterable[str] = ()) -> dict[str, Value]:
        """The setting's parameters in the store. `taken` are the names that the data set uses."""
        adaptive = self.gamma == "adaptive"
        given = {
            **vars(self),
            "method": self.method.name,
            "rule": self.rule.name,
            "momentum": "adaptive" if adaptive else "fixed",
            "gamma": None if adaptive else self.gamma,
        }
        parameters = {name: value for name, value in given.items() if value is not None}
        taken = {name.lower() for name in (*taken, *parameters)}
        for kind, choice in (("method", self.method), ("rule", self.rule)):
            for name, value in choice.arguments:
                is_free = not is_reserved(name) and name.lower() not in taken
                fits = name in _NUMBERS and name not in parameters and not isinstance(value, str)
                parameters[name if is_free or fits else f"{kind}_{name}"] = value
        return parameters
