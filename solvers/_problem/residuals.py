"""The residuals of several right-hand sides, side by side, and their gradients."""

from functools import cached_property
from typing import Any

import numpy as np

from solvers._problem.norms import norms
from solvers._types import Floats

Columns = list[int]
_SAFE_UNITS = 1e-100, 1e100
"""A residual whose norm is in this range can be multiplied by any accepted A without scaling."""


class Residuals:
    """Ax − b as the columns of `vectors`, and the norm of each."""

    side_norms: Floats | None = None
    """The norms of the right-hand sides, if the pass for the residuals found them too."""

    def __init__(self, A: Any, vectors: Floats) -> None:
        self._A, self.vectors, self.norms = A, vectors, norms(vectors)

    @cached_property
    def units(self) -> Floats:
        """Powers of two near the norms. Dividing by them keeps all squares in range."""
        return np.ldexp(0.5, np.frexp(self.norms)[1])

    @cached_property
    def gradients(self) -> Floats:
        """Aᵀ times each residual, divided by its unit."""
        units = self.units
        if _SAFE_UNITS[0] <= units.min() and units.max() <= _SAFE_UNITS[1]:
            return self._A.accurate_transposed_times(self.vectors) / units
        return self._A.accurate_transposed_times(self.vectors / units)

    @property
    def misfits(self) -> "Residuals":
        """The residuals of the caller's own equations, without any rows that damping adds."""
        return self

    def replaced(self, vectors: Floats) -> "Residuals":
        return Residuals(self._A, vectors)

    def select(self, columns: Columns) -> "Residuals":
        some = self.replaced(self.vectors[:, columns])
        if "gradients" in vars(self):
            some.units, some.gradients = self.units[columns], self.gradients[:, columns]
        return some


class DampedResiduals(Residuals):
    """The residuals of [A; dI]x = [b; d x0], from those of Ax = b and the `pulls` d(x − x0)."""

    def __init__(self, misfits: Residuals, pulls: Floats, damp: float) -> None:
        self._misfits, self._pulls, self._damp = misfits, pulls, damp
        self.norms = np.hypot(misfits.norms, norms(pulls))

    @cached_property
    def vectors(self) -> Floats:  # type: ignore[override]
        return np.vstack([self._misfits.vectors, self._pulls])

    @cached_property
    def gradients(self) -> Floats:
        misfits, units = self._misfits, self.units
        shares = np.where(misfits.norms > 0, misfits.units / units, 0.0)
        return misfits.gradients * shares + self._damp * (self._pulls / units)

    @property
    def misfits(self) -> Residuals:
        return self._misfits

    def select(self, columns: Columns) -> Residuals:
        return DampedResiduals(self._misfits.select(columns), self._pulls[:, columns], self._damp)
