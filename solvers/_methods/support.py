"""Why a combination of a method and options cannot run, and what would.

`obstacle` alone decides. Error messages, the pipeline's notes and the manual's table all ask it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

from solvers._checks import unknown_name
from solvers._methods import recipes
from solvers._methods.preconditioners import PRECONDITIONERS, approximation, is_factored
from solvers._methods.table import METHODS, Method
from solvers._problem.matrix import Matrix
from solvers._problem.settings import UNTUNED, Settings
from solvers._rules import Capped, Greedy, MaxDistance, Quantile, Rule, Uniform, check_fits
from solvers._types import Gamma

OWN_G = "a matrix"
"""Stands for a G that was not given by name."""


@dataclass(frozen=True, slots=True)
class Combination:
    """A method, the arguments of `solve` that go with it, and what is known of the system."""

    method: Method
    rule: Rule | None = None
    gamma: Gamma = 0.0
    omega: float = 1.0
    G: str | None = None
    block_size: int | None = None
    blocks: bool | None = None
    bounds: bool = False
    damp: bool = False
    sweeps: bool = False
    is_complex: bool = False
    is_operator: bool = False
    is_chunked: bool = False
    is_wide: bool = False
    definite_fault: Callable[[], str | None] = lambda: None
    """What shows that A is not positive definite. Asking may take a pass over A."""
    A: Matrix | None = None
    """The matrix, if it is at hand, for what a method or a G needs of its shape and entries."""

    @classmethod
    def of(cls, method: Method, A: Matrix, settings: Settings, **options: bool) -> "Combination":
        def definite_fault() -> str | None:
            fault, is_hidden = A.positive_definite_fault, settings.paired and not A.is_operator
            return "A is not Hermitian with a positive diagonal" if fault and is_hidden else fault

        return cls(
            method,
            settings.rule,
            settings.gamma,
            settings.omega,
            settings.preconditioner or (OWN_G if settings.G else None),
            settings.block_size,
            None if settings.blocks is None else True,
            settings.bounds is not None,
            is_operator=A.is_operator,
            is_chunked=A.is_chunked,
            is_wide=A.shape[0] < A.shape[1],
            definite_fault=definite_fault,
            A=A,
            **options,
        )

    @property
    def is_blocked(self) -> bool:
        return bool(self.block_size or self.blocks)

    @property
    def is_tuned(self) -> bool:
        """Whether the caller has set something that only a sampled method has."""
        return any(getattr(self, name) != default for name, default in UNTUNED.items())


class Obstacle(NamedTuple):
    method: str
    reason: str
    """It completes a sentence that begins with the method's name."""
    options: tuple[str, ...]
    """The arguments of `solve` that are at fault. It is enough to leave out any one."""


def find_method(method: Any) -> Method:
    if isinstance(method, recipes.Sketches):
        recipe = partial(recipes.from_user, method)
        return Method(name="sketches", _recipe=recipe, takes_adaptive=method.B is None)
    if not isinstance(method, str):
        raise TypeError(f"method is {method!r}: pass a name such as 'kaczmarz', or Sketches(S, B)")
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    return METHODS[method]


def obstacle(asked: Combination) -> Obstacle | None:
    """Why the combination cannot run, or None if it can."""
    if asked.method.name != "auto":
        return next((Obstacle(asked.method.name, r, tuple(o)) for r, *o in _faults(asked)), None)
    if (asked.damp or asked.bounds) and asked.A and not asked.A.has_adjoint:
        return Obstacle("auto", _NO_ADJOINT, ("damp", "bounds"))
    if not (asked.is_tuned or asked.sweeps or asked.G):
        return None
    if asked.bounds and asked.G and not asked.is_tuned:
        return Obstacle("auto", "takes no G with bounds", ("G", "bounds"))
    if not asked.is_tuned and (asked.is_operator or not asked.sweeps):
        asked = replace(asked, bounds=False)  # A method that has no name of its own takes them.
    obstacles = [obstacle(replace(asked, method=method)) for method in _delegates(asked)]
    if not all(obstacles) or not (last := obstacles[-1]):
        return None
    reason = f"would run {last.method!r} for these options, which {last.reason}"
    reason = last.reason if approximation(asked.G) and not asked.is_tuned else reason
    return Obstacle("auto", reason, (*last.options, *_TUNING))


def delegates(asked: Combination) -> list[Method]:
    """The methods that "auto" may hand the caller's options to, the preferred one first."""
    return [method for method in _delegates(asked) if not obstacle(replace(asked, method=method))]


def _delegates(asked: Combination) -> list[Method]:
    by_rows = asked.is_tuned or (asked.sweeps and not asked.is_operator)
    prefix = "block_" if asked.is_blocked else ""
    last = "bicgstab" if approximation(asked.G) else "cg_ls"
    names = [f"{prefix}cd", f"{prefix}kaczmarz"] if by_rows else ["cg", last]
    return [METHODS[name] for name in names[asked.sweeps :]]


def _faults(asked: Combination) -> Iterator[tuple[str, ...]]:
    """Each reason why a named method cannot run, followed by the options that are at fault."""
    method, rule, gamma, G = asked.method, asked.rule, asked.gamma, asked.G
    if asked.is_operator and not method.takes_operator:
        reason = "reads rows or entries of A, and a LinearOperator gives only products"
        yield reason, *(name for name in _TUNING if _is_set(asked, name))
    if method.name in ("steepest", "cg") and isinstance(rule, _PAPERS_RULES):
        rule = None  # With one sketch, these all take it.
    is_drawn = method.takes_blocks and not (method.takes_rule or method.takes_gamma)
    for is_refused, what, option in [
        (rule and not method.accepts(rule), rule and f"rule={rule}", "rule"),
        (asked.damp and not method.takes_damp, "damp", "damp"),
        (gamma == "adaptive" and not method.takes_adaptive, "gamma='adaptive'", "gamma"),
        (gamma and not method.takes_gamma, f"gamma={gamma}", "gamma"),
        (asked.omega != 1 and not method.takes_omega, f"omega={asked.omega}", "omega"),
        (G and not method.takes_G, "G", "G"),
        (asked.block_size and not method.takes_blocks, "block_size", "block_size"),
        (asked.blocks and (is_drawn or not method.takes_blocks), "blocks", "blocks"),
        (asked.bounds and not method.takes_bounds, "bounds", "bounds"),
    ]:
        if is_refused:
            yield f"does not support {what}", option
    if asked.is_complex and not (asked.bounds or method.takes_complex):  # Bounds make x real.
        yield "does not support a complex system", *(n for n in _TUNING if _is_set(asked, n))
    if asked.damp and G and not method._stacks:
        yield "takes no G with damp, as G would change the norm that damp penalises", "G", "damp"
    if asked.damp and isinstance(rule, Quantile):
        yield "finds no outliers with damp, as every equation can then be met", "rule", "damp"
    if gamma == "adaptive" and (asked.omega != 1 or G):
        reason = "sets the step length itself with gamma='adaptive', in its own metric"
        yield reason, "gamma", "G" if G else "omega"
    if asked.bounds and (gamma or G):
        yield "takes neither momentum nor G with bounds", "gamma" if gamma else "G", "bounds"
    if asked.blocks and asked.block_size:
        yield "takes only one of block_size and blocks", "block_size", "blocks"
    if asked.sweeps and (method.name == "direct" or is_factored(G)):
        yield "solves at once with factors, which sweeps cannot stop early", "sweeps", "G"
    if G and (fault_of_G := _fault_of_G(asked, G)):
        yield fault_of_G, "G"
    if fault := _fault_of_A(asked):
        yield (fault,)


def _fault_of_A(asked: Combination) -> str | None:
    method, A = asked.method, asked.A
    if A and method.needs_square and A.shape[0] != A.shape[1]:
        return "needs a square matrix"
    if method.needs_positive_definite and not (A and approximation(asked.G)):
        fault = asked.definite_fault()
        return fault and f"needs a symmetric positive definite matrix, but {fault}"
    if A and (method.needs_symmetric or method.needs_positive_definite) and A.symmetry_fault:
        kind = (
            "a Hermitian matrix"
            if asked.is_complex
            else f"a symmetric matrix, but {A.symmetry_fault}"
        )
        return f"needs {kind}"
    if (
        A
        and A.is_operator
        and A.shape[0] == A.shape[1]
        and not (method.needs_square or A.has_adjoint)
    ):
        return _NO_ADJOINT
    return None


def _fault_of_G(asked: Combination, G: str) -> str | None:
    method = asked.method
    if G == OWN_G:
        return "takes only a named G for a complex system" if asked.is_complex else None
    if asked.is_operator and G != "identity":
        return f"cannot make G={G!r} without the entries of A, which a LinearOperator does not give"
    if named := approximation(G):
        if not method._steps or not (named.is_symmetric or method.name == "bicgstab"):
            return f"does not take G={G!r}"
        if asked.sweeps:
            return f"does not take G={G!r} with sweeps"
        A = asked.A
        fault = named.fault(A) if A and A.shape[0] == A.shape[1] else None
        return fault and f"cannot make G={G!r}, which needs {fault}"
    if PRECONDITIONERS[G].of_definite and not method.needs_positive_definite:
        return f"does not take G={G!r}, which stands for a positive definite A"
    if is_factored(G) and (method.needs_positive_definite or method.needs_square):
        return f"does not take G={G!r}, which stands for AᵀA"
    if is_factored(G) and asked.is_wide and not (asked.damp or method._applies_factors):
        return f"does not take G={G!r} on a wide matrix"
    return None


_NO_ADJOINT = "needs products with Aᵀ here, but A has no rmatvec"
_PAPERS_RULES = Uniform, Greedy, MaxDistance, Capped
_TUNING = *UNTUNED, "sweeps"
_DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Combination)}


def _is_set(asked: Combination, option: str) -> bool:
    return bool(getattr(asked, option) != _DEFAULTS[option])


def remedies(asked: Combination) -> list[str]:
    """Changes to a call that has an obstacle, each of which has been checked to remove all."""
    found = []
    if others := [name for name, m in METHODS.items() if not obstacle(replace(asked, method=m))]:
        found.append(
            "use method " + ", ".join(others[:-1]) + " or " * (len(others) > 1) + others[-1]
        )
    if asked.G and not obstacle(replace(asked, G="jacobi")):
        found.append('use G="jacobi"')
    return found + ["leave out " + " and ".join(options) for options in _omissions(asked)]


def _omissions(asked: Combination) -> list[list[str]]:
    """For each option that is at fault, that one and any others that must go with it."""
    if (found := obstacle(asked)) is None:
        return [[]]
    ways = []
    for option in (option for option in found.options if _is_set(asked, option)):
        rest = _omissions(replace(asked, **{option: _DEFAULTS[option]}))
        ways += [sorted([option, *min(rest, key=len)])] if rest else []
    return [way for i, way in enumerate(ways) if way not in ways[:i]]


def check_support(asked: Combination) -> None:
    """Raise an error that names the obstacle and its remedies, if there is one."""
    if found := obstacle(asked):
        advice = "; or ".join(remedies(asked)) or "use method auto without any other option"
        raise ValueError(f"method {found.method!r} {found.reason}: {advice}")
    if asked.method.name in ("steepest", "cg") and asked.rule:
        check_fits(asked.rule, 1)
