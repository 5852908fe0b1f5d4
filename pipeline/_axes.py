"""The axes of a sweep, each as one row of one table.

The keys under `grid`, their checks, the expansion of the grid, the call of `solve`, the labels
and the report's idea of what may be compared are all made from these rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any


class Role(Enum):
    """What changes from one value of an axis to the next."""

    SYSTEM = "system"
    """The data A and b. Runs on different systems are never compared."""
    OBJECTIVE = "objective"
    """What counts as an answer."""
    WAY = "way"
    """How the answer is sought: the method, the rule and their parameters."""


class Holder(Enum):
    """What has a value on an axis."""

    NAME = "name"
    """The axis names the data set, the method or the rule, which hold the other axes."""
    MATRIX = "matrix"
    """A generated matrix."""
    RUN = "run"
    """Every run. A method that cannot take the value is left out."""
    METHOD = "method"
    """The methods that take the axis. The others run once, without it."""
    RULE = "rule"
    """The rules that have a parameter of that name."""
    MOMENTUM = "momentum"
    """Conjugate momentum. Users' functions may have parameters of these names, with values of any
    type, so the values stand among a grid's `arguments`."""


@dataclass(frozen=True)
class Axis:
    """One row of the table of axes."""

    name: str
    kind: Any
    """The type of one value."""
    role: Role
    holder: Holder
    meaning: str
    """The axis's entry in docs/keys.md."""
    symbol: str = ""
    """What labels call the axis, if not by its name."""
    off: str = ""
    """What sentences call the default, if it means doing without."""
    default: float | str | None = None
    """The value that is stored if the grid gives none, also for a method that does not take it."""
    neutral: float | str | None = None
    """The value that means the same as no value, and is stored as none."""
    valid: tuple[Callable[[Any], bool], str] | None = None
    """The test of a value, and the values that pass it in words."""
    valid_for_own: tuple[Callable[[Any], bool], str] | None = None
    """A wider test, for values that only a user's solvers will get."""
    taken_if: str = ""
    """For an axis of methods: the attribute of a `Method` that says whether it takes the axis.
    `solve` then gets the value under the name of the axis."""
    reaches_own: bool = False
    """Whether the values also go to the parameter of that name in a user's rule or solver."""

    def stored(self, value: Any) -> Any:
        """A value in the one form in which it is stored, so that equal runs share a `run_id`."""
        if value == self.neutral or (isinstance(value, float) and math.isinf(value)):
            return None
        return value + 0.0 if self.kind is Any and not isinstance(value, str) else value


NAMED_MOMENTA = {"adaptive": "adaptive γ", "conjugate": "conjugate momentum"}
"""The values of gamma that are words, each with its label. The store has them as `momentum`."""


def _is_momentum(value: Any) -> bool:
    return value in [*NAMED_MOMENTA] or (type(value) in (int, float) and 0 <= value < math.inf)


def _is_count(value: Any) -> bool:
    return type(value) in (int, float) and value >= 1 and float(value).is_integer()


_SYSTEM, _OBJECTIVE, _WAY = Role
_NAME, _MATRIX, _RUN, _METHOD, _RULE, _MOMENTUM = Holder
_BOUND = "a number, or null for no bound"

# fmt: off
_ROWS = (
    Axis("dataset", str, _SYSTEM, _NAME,
         "Data sets: a [name](data.md), a [matrix file](files.md), a YAML file, or [your "
         "function](extending.md#a-data-set)."),
    Axis("method", str, _WAY, _NAME,
         "Names of [our methods](methods.md), [SciPy's](pipeline.md#the-grid) or your own. Without "
         "it, `kaczmarz` runs."),
    Axis("rule", str, _WAY, _NAME,
         "Names of [rules](methods.md#rules) in lower case, as in `max_distance`, or your own. "
         "`auto` is the solver's choice, and `uniform` is stored as `greedy` with τ = 1. Without "
         "it, `greedy` runs.",
         default="none"),
    Axis("tau", int, _WAY, _RULE,
         "The sample size τ of `greedy` (5 if unset) and `quantile` (all).",
         symbol="τ", reaches_own=True),
    Axis("theta", float, _WAY, _RULE,
         "θ of `capped` and `bai_wu` (0.5 if unset).",
         symbol="θ", reaches_own=True),
    Axis("tau1", int, _WAY, _RULE,
         "τ₁ of `capped` (1 if unset).",
         symbol="τ₁", default=1.0, reaches_own=True),
    Axis("tau2", int | None, _WAY, _RULE,
         "τ₂ of `capped` (all if unset).",
         symbol="τ₂", reaches_own=True),
    Axis("quantile", float, _WAY, _RULE,
         "The share that the rule `quantile` draws from (0.7 if unset).",
         reaches_own=True),
    Axis("weights", str, _WAY, _RULE,
         "Files with one weight for each sketch, for the rule `weighted`."),
    Axis("gamma", Any, _WAY, _METHOD,
         "The momentum γ: numbers, `adaptive` and `conjugate` (0 if unset).",
         symbol="γ", off="no momentum", default=0.0, taken_if="takes_gamma", reaches_own=True,
         valid=(_is_momentum, "a number that is 0 or more, adaptive or conjugate")),
    Axis("directions", int, _WAY, _MOMENTUM,
         "The moves that [conjugate momentum](conjugate.md) keeps (20 if unset).",
         default=20.0, valid=(_is_count, "a whole number, 1 or more")),
    Axis("steps", int | None, _WAY, _MOMENTUM,
         "The steps in a round of conjugate momentum, or `null` for its own choice.",
         off="the default steps",
         valid=(lambda v: v is None or _is_count(v), "a whole number, 1 or more, or null")),
    Axis("omega", float, _WAY, _METHOD,
         "The relaxation ω (1 if unset). It is below 2, unless only your own solvers take it.",
         symbol="ω", default=1.0, taken_if="takes_omega", reaches_own=True,
         valid=(lambda v: 0 < v < 2, "a number strictly between 0 and 2"),
         valid_for_own=(lambda v: 0 < v < math.inf, "a number above 0")),
    Axis("block_size", int, _WAY, _METHOD,
         "The rows in a block, for the block methods.",
         symbol="block size", taken_if="takes_blocks", reaches_own=True,
         valid=(lambda v: v >= 1, "1 or more")),
    Axis("G", str, _WAY, _METHOD,
         "`B` for the method's own metric, a [named G](auto.md#named-preconditioners), or a file "
         "with a matrix or a diagonal.",
         default="B", taken_if="takes_G"),
    Axis("lower", float | None, _OBJECTIVE, _RUN,
         "A lower bound on every entry of x, or `null` for none.",
         valid=(lambda v: v is None or v < math.inf, _BOUND)),
    Axis("upper", float | None, _OBJECTIVE, _RUN,
         "An upper bound on every entry of x, or `null` for none.",
         valid=(lambda v: v is None or v > -math.inf, _BOUND)),
    Axis("noise", float, _SYSTEM, _RUN,
         "The norm of Gaussian noise that is added to b, as a share of ‖b‖.",
         neutral=0.0, valid=(lambda v: 0 <= v < math.inf, "a share of ‖b‖ that is 0 or more")),
    Axis("outliers", float, _SYSTEM, _RUN,
         "The share of b's entries that get an error of ten times their typical size.",
         neutral=0.0, valid=(lambda v: 0 <= v < 1, "a share of the rows, from 0 to below 1")),
    Axis("damp", float, _OBJECTIVE, _RUN,
         "[Damping](damping.md) towards x0, for the methods that take it, LSQR, LSMR, and your "
         "solver if it has a parameter `damp`.",
         neutral=0.0,
         valid=(lambda v: v == 0 or 1e-140 <= v <= 1e140, "0, or a number from 1e-140 to 1e140")),
    Axis("l1", float, _OBJECTIVE, _METHOD,
         "The weight λ for [sparse solutions](objectives.md#sparse-solutions). Methods that do not "
         "take it run without.",
         symbol="λ", neutral=0.0, taken_if="takes_l1", reaches_own=True,
         valid=(lambda v: 0 <= v < math.inf, "a number that is 0 or more")),
    Axis("implementation", str, _WAY, _METHOD,
         "`compiled`, or `numpy` for [a fair clock](measuring.md#a-fair-clock).",
         neutral="compiled", valid=(lambda v: v in ("compiled", "numpy"), "compiled or numpy")),
    Axis("rows", int, _SYSTEM, _MATRIX,
         "The rows of the [generated matrices](data.md#generated-matrices) `gaussian` and `gram`."),
    Axis("columns", int, _SYSTEM, _MATRIX,
         "The columns of those matrices."),
    Axis("condition", float | None, _SYSTEM, _MATRIX,
         "The condition number κ of a generated matrix. Its singular vectors are then random."),
    Axis("rank", int | None, _SYSTEM, _MATRIX,
         "The rank of a generated matrix. Alone, it gives a product of two Gaussian matrices."),
    Axis("density", float | None, _SYSTEM, _MATRIX,
         "The share of a generated matrix's entries that is stored, as a sparse matrix. With "
         "`condition` or `rank`, random rotations spread the singular values until about that "
         "share is filled."),
    Axis("coherence", float | None, _SYSTEM, _MATRIX,
         "About the mean cosine between two rows of a generated matrix, which then share a common "
         "part. It cannot be set together with `condition` or `density`."),
    Axis("spectrum", str | None, _SYSTEM, _MATRIX,
         "With `condition`: `geometric` for singular values from 1 down to 1/κ, or `uniform` for "
         "ones drawn from 1 to κ, with both ends among them."),
    Axis("per_seed", bool, _SYSTEM, _MATRIX,
         "Whether each seed draws a generated matrix of its own."),
)
# fmt: on

AXES = {axis.name: axis for axis in _ROWS}


def axes_held_by(*holders: Holder) -> list[Axis]:
    return [axis for axis in AXES.values() if axis.holder in holders]


MOMENTUM_AXES = tuple(axis.name for axis in axes_held_by(Holder.MOMENTUM))


def symbol_of(name: str) -> str:
    """What labels call an axis, be it one of the table or an argument of the user's."""
    return (name in AXES and AXES[name].symbol) or name
