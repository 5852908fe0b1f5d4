"""One point of the grid, and the parameters under which the store files it."""

from collections.abc import Iterable
from dataclasses import dataclass, make_dataclass
from typing import TYPE_CHECKING, Any, Literal

from pipeline._axes import Holder, Role, axes_held_by
from pipeline._config.choice import Choice, Value
from solvers import Conjugate
from solvers.registry import PRECONDITIONERS
from storage._store.schema import PARAMETERS, RESERVED

METRICS = ("B", *PRECONDITIONERS)
"""The values of the axis G that are not files."""

# The names that an argument of a user's rule or solver must not take in the store. They enter
# every run_id of such a rule or solver, so a new axis must not be added here.
_NUMBERS = frozenset({"tau", "theta", "tau1", "tau2", "quantile", "gamma", "omega", "block_size"})
_TAKEN = {*_NUMBERS, *PARAMETERS, *RESERVED, "lower", "upper", "noise", "outliers"}


NUMPY = "numpy"
NUMPY_METHODS = ("kaczmarz", "rabk", "fdbk")
NO_RULE = Choice("none")
UNIFORM = Choice("greedy", (("tau", 1),))


def is_reserved(name: str) -> bool:
    return name.lower() in _TAKEN or name.lower() == "g"


SETTING_AXES = axes_held_by(Holder.RUN, Holder.METHOD, Holder.MOMENTUM)

if TYPE_CHECKING:

    class _Values:
        def __getattr__(self, axis: str) -> Any: ...

else:
    _Values = make_dataclass(
        "_Values",
        [(axis.name, Any, "B" if axis.name == "G" else None) for axis in SETTING_AXES],
        frozen=True,
        kw_only=True,
    )


@dataclass(frozen=True)
class Setting(_Values):
    """Everything about a run but its data set and seed.

    It has an attribute for each of `SETTING_AXES`, which is None where the axis does not apply.
    """

    method: Choice
    rule: Choice = NO_RULE

    @property
    def problem(self) -> dict[str, Any]:
        """The setting's values on the axes that change the system or the objective."""
        return {a.name: getattr(self, a.name) for a in SETTING_AXES if a.role is not Role.WAY}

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

    @property
    def momentum(self) -> float | Literal["adaptive"] | Conjugate:
        """The argument `gamma` of `solve`."""
        if self.gamma == "conjugate":
            return Conjugate(int(self.directions), self.steps and int(self.steps))
        return self.gamma or 0.0

    def parameters(self, taken: Iterable[str] = ()) -> dict[str, Value]:
        """The setting's parameters in the store. `taken` are the names that the data set uses."""
        is_named = isinstance(self.gamma, str)
        given = {
            **vars(self),
            "method": self.method.name,
            "rule": self.rule.name,
            "momentum": self.gamma if is_named else "fixed",
            "gamma": None if is_named else self.gamma,
        }
        parameters = {name: value for name, value in given.items() if value is not None}
        taken = {name.lower() for name in (*taken, *parameters)}
        for kind, choice in (("method", self.method), ("rule", self.rule)):
            for name, value in choice.arguments:
                is_free = not is_reserved(name) and name.lower() not in taken
                fits = name in _NUMBERS and name not in parameters and not isinstance(value, str)
                parameters[name if is_free or fits else f"{kind}_{name}"] = value
        return parameters
