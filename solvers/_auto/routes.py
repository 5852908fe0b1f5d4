"""What method="auto" settles before its planner starts: the form of a damped problem, or sweeps."""

import math
from dataclasses import replace

import numpy as np

from solvers._auto.factorisations import Factorisations
from solvers._methods import active_set
from solvers._methods.preconditioners import is_factored
from solvers._methods.table import METHODS, Method
from solvers._problem.damping import Stacked, Widened
from solvers._problem.matrix import Matrix, norm
from solvers._problem.settings import Settings
from solvers._rules import Shuffled

_ACTIVE_SET = Method(
    name="bvls", _prepare=active_set.prepare, takes_bounds=True, takes_damp=True, _stacks=True
)
_FEW_UNKNOWNS = 300
"""An active-set method costs up to n⁴, which is then about a second."""
_SWEEPS, _CG_STEPS = 10, 12
"""Ten digits take about the first times 1 + ‖a_i‖²/damp² sweeps of Kaczmarz, and the second times
‖[A; damp I]‖/damp steps of CG at worst. A step of CG costs about as much as a sweep."""
_CG_LUCK = 4
"""CG tends to beat its bound by this factor."""


def route(
    A: Matrix, damp: float, settings: Settings, *, by_sweeps: bool, sides: int
) -> tuple[Method, Matrix, Settings]:
    """The method, which may still be "auto", and the matrix that it is to run on."""
    (m, n), rows = A.shape, METHODS["block_kaczmarz" if settings.is_blocked else "kaczmarz"]
    if by_sweeps and A.is_operator:
        return METHODS["cg_ls"], Stacked(A, damp) if damp else A, settings
    if not damp:
        return rows if by_sweeps else METHODS["auto"], A, settings
    has_G = settings.G or settings.preconditioner
    stays_wide = m < n and not A.is_operator and (not has_G or is_factored(settings))
    form = Widened(A, damp) if stays_wide else Stacked(A, damp)
    if not (by_sweeps or settings.is_tuned or (settings.bounds and (has_G or A.is_operator))):
        if settings.bounds:
            if n <= _FEW_UNKNOWNS and 24 * (m + n) * n <= settings.memory:
                return _ACTIVE_SET, Stacked(A, damp), settings
        elif has_G or A.is_operator or not _rows_pay(form, settings, sides):
            return METHODS["auto"], form, settings
    return rows, Widened(A, damp), replace(settings, rule=settings.rule or Shuffled())


def _rows_pay(form: Matrix, settings: Settings, sides: int) -> bool:
    """Damping as strong as a row makes each sweep gain a fixed share, however large ‖A‖ is."""
    A, damp = form.base, form.damp
    factoring = Factorisations(form, settings)
    if factoring.least_cost() / sides < 2 * _SWEEPS * A.pass_cost:
        return False
    sweeps = _SWEEPS * (1 + A.row_squares.max() / damp**2)
    # Entries of one sign, as in imaging, make the ones all but the leading singular vector.
    largest = norm(A.times(np.ones(A.shape[1]))) / math.sqrt(A.shape[1])
    beats_cg = _CG_LUCK * sweeps < _CG_STEPS * math.hypot(1, largest / damp)
    return beats_cg and not factoring.cheapest(sweeps * A.pass_cost * sides, [])
