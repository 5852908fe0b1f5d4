"""The step for inequalities aᵢᵀx ≤ bᵢ, whose residual counts only where it is positive."""

from typing import NamedTuple

from solvers._kernels.compilation import case, inline
from solvers._kernels.rows import at
from solvers._kernels.steps import (
    Sketching,
    VectorStep,
    expect,
    measure,
    measure_group,
    residual_of,
    take,
)
from solvers._kernels.vectors import probe_group
from solvers._types import Floats, Indices


class OneSided(NamedTuple):
    """A `VectorStep` on residuals that are raised to their floors."""

    common: Sketching
    lengths: Floats
    floors: Floats
    """The lower limit of each residual: 0 for an inequality, and −∞ for an equation."""


@inline
def _violation(step: OneSided, i: int, residual: float) -> float:
    floor = step.floors[at(i)]
    return floor if residual < floor else residual  # A NaN residual stays NaN.


@case(expect, OneSided)
def _(step: OneSided, soon: int, later: int) -> None:
    expect(VectorStep(step.common, step.lengths), soon, later)


@case(measure, OneSided)
def _(step: OneSided, i: int, upcoming: int) -> tuple[float, float]:
    value = _violation(step, i, residual_of(step.common, i, upcoming))
    return value, value * value


@case(measure_group, OneSided)
def _(step: OneSided, queue: Indices, first: int, stop: int, out: Floats) -> float:
    common, energy = step.common, 0.0
    probe_group(common.probed.vector, common.probes, queue, first, stop, out)
    for p in range(first, stop):
        i = queue[at(p)]
        out[at(p)] = _violation(step, int(i), out[at(p)] + common.offsets[i])
        energy += out[at(p)] * out[at(p)]
    return energy


@case(take, OneSided)
def _(step: OneSided, i: int, value: float) -> None:
    take(VectorStep(step.common, step.lengths), i, value)
