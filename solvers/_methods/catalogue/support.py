"""Why a combination of a method and options cannot run, and what would.

`obstacle` alone decides. Error messages, the pipeline's notes and the manual's table all ask it.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from solvers._checks import unknown_name
from solvers._methods.catalogue.combination import TUNING, Combination
from solvers._methods.catalogue.faults import NO_ADJOINT, faults
from solvers._methods.catalogue.table import METHODS, Method
from solvers._methods.preconditioners.named import GIVEN, approximation
from solvers._methods.sampled import recipes
from solvers._rules import check_fits

_COUNTERPARTS = {
    name: ours
    for names, ours in {
        "lsqr lsmr cgls": "'cg_ls'",
        "gmres lgmres gcrotmk bicg cgs qmr tfqmr": "'bicgstab', or 'minres' if A is symmetric",
        "lstsq lu splu spsolve qr cholesky svd": "'direct'",
        "nnls bvls trf": "'auto', with bounds",
    }.items()
    for name in names.split()
}
"""For the names of other libraries' methods, which of ours solves the same systems."""


class Obstacle(NamedTuple):
    method: str
    reason: str
    """Why the method cannot run, as the rest of a sentence that begins with the method's name."""
    options: tuple[str, ...]
    """The arguments of `solve` that are at fault. It is enough to leave out any one."""


def find_method(method: Any) -> Method:
    if isinstance(method, recipes.Sketches):
        recipe = partial(recipes.from_user, method)
        return Method(name="sketches", _recipe=recipe, takes_adaptive=method.B is None)
    if not isinstance(method, str):
        raise TypeError(f"method is {method!r}: pass a name such as 'kaczmarz', or Sketches(S, B)")
    if method in METHODS:
        return METHODS[method]
    if ours := _COUNTERPARTS.get(method.lower()):
        raise ValueError(f"method is {method!r}, which we do not have. Ours for that job is {ours}")
    raise unknown_name("method", method, METHODS)


def obstacle(asked: Combination) -> Obstacle | None:
    """Why the combination cannot run, or None if it can."""
    if asked.method.name != "auto":
        return next((Obstacle(asked.method.name, r, tuple(o)) for r, *o in faults(asked)), None)
    if (asked.damp or asked.bounds) and asked.A and not asked.A.has_adjoint:
        return Obstacle("auto", NO_ADJOINT, ("damp", "bounds"))
    if not (asked.is_tuned or asked.sweeps or asked.G or asked.needs_rows):
        return None
    if asked.bounds and asked.G and not asked.is_tuned:
        return Obstacle("auto", f"takes no {_spelled(asked, 'G')} with bounds", ("G", "bounds"))
    if not (asked.is_tuned or asked.needs_rows) and (asked.is_operator or not asked.sweeps):
        asked = replace(asked, bounds=False)  # An unnamed bounded method handles the bounds.
    obstacles = [obstacle(replace(asked, method=method)) for method in _delegates(asked)]
    if not all(obstacles) or not (last := obstacles[-1]):
        return None
    if not approximation(asked.G) or asked.is_tuned or asked.sweeps:
        reason = f"would run {last.method!r} for these options, which {last.reason}"
        return Obstacle("auto", reason, (*last.options, *TUNING))
    if "G" in last.options:
        return Obstacle("auto", last.reason, last.options)
    given = GIVEN if asked.G == GIVEN else f"G={asked.G!r}"
    return Obstacle("auto", f"with {given} {last.reason}", (*last.options, "G"))


def delegates(asked: Combination) -> list[Method]:
    """The methods that "auto" may hand the caller's options to, the preferred one first."""
    return [method for method in _delegates(asked) if not obstacle(replace(asked, method=method))]


def _delegates(asked: Combination) -> list[Method]:
    by_rows = asked.is_tuned or asked.needs_rows or (asked.sweeps and not asked.is_operator)
    prefix = "block_" if asked.is_blocked else ""
    last = "bicgstab" if approximation(asked.G) else "cg_ls"
    names = [f"{prefix}cd", f"{prefix}kaczmarz"] if by_rows else ["cg", last]
    return [METHODS[name] for name in names[asked.sweeps :]]


def remedies(asked: Combination) -> list[str]:
    """Changes to a call that has an obstacle. Each has been checked to leave no obstacle."""
    found = []
    if others := [name for name, m in METHODS.items() if not obstacle(replace(asked, method=m))]:
        found.append(
            "use method " + ", ".join(others[:-1]) + " or " * (len(others) > 1) + others[-1]
        )
    if asked.G not in (None, GIVEN) and not obstacle(replace(asked, G="jacobi")):
        found.append('use G="jacobi"')
    omissions = ([_spelled(asked, option) for option in way] for way in _omissions(asked))
    return found + ["leave out " + " and ".join(options) for options in omissions]


def _spelled(asked: Combination, option: str) -> str:
    """The argument that has set an option. The caller's M stands in the place of G."""
    return GIVEN if option == "G" and asked.G == GIVEN else option


def _omissions(asked: Combination) -> list[list[str]]:
    """Sets of options to leave out: each option at fault, with any others that must go too."""
    if (found := obstacle(asked)) is None:
        return [[]]
    ways = []
    for option in (option for option in found.options if asked.is_set(option)):
        rest = _omissions(asked.without(option))
        ways += [sorted([option, *min(rest, key=len)])] if rest else []
    return [way for i, way in enumerate(ways) if way not in ways[:i]]


def check_support(asked: Combination) -> None:
    """Raise an error that names the obstacle and its remedies, if there is one."""
    if found := obstacle(asked):
        advice = "; or ".join(remedies(asked)) or "use method auto without any other option"
        raise ValueError(f"method {found.method!r} {found.reason}: {advice}")
    if asked.method.name in ("steepest", "cg") and asked.rule:
        check_fits(asked.rule, 1)
