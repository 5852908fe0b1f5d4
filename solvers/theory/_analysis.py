"""The result of `analyze`: constants, rates, and bounds in the units of a trace."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from solvers._checks import check_number, real_array
from solvers._methods.sampled.expectation import expected_loss
from solvers._rules import Capped, Greedy, MaxDistance, Uniform
from solvers._types import Floats
from solvers.theory._spectrum import Spectrum
from solvers.theory._theorems import Decay, NoBound, Theorems

CoveredRule = Uniform | Greedy | MaxDistance | Capped


@dataclass(frozen=True, eq=False)
class Bounds:
    """Proved bounds on the `Trace` fields of the same names, made by `Analysis.bounds`.

    Each array has an entry for each number of steps, which is NaN where no bound is proved.
    """

    relative_error: Floats
    """A bound on the root mean square over runs of the iterate's relative error."""
    cesaro_error: Floats
    """A bound on the root mean square over runs of the Cesàro average's relative error."""
    loss: Floats
    """A bound on the mean over runs of the iterate's loss f(x)."""
    cesaro_loss: Floats
    """A bound on the mean over runs of the Cesàro average's loss."""
    reasons: tuple[str, ...]
    """The reasons why any of the bounds is NaN."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """The convergence theory of one method, rule, ω and γ on one matrix, made by `analyze`.

    In the descriptions of the fields, T_i is the Hessian of sketch i's loss, in coordinates in
    which the G-norm is the Euclidean one. f is the rule's expected loss.
    """

    rule: CoveredRule
    """The sampling rule."""
    q: int
    """The number of sketches."""
    mu1_plus: float
    """μ1⁺, the smallest positive eigenvalue of any T_i."""
    mu2: float
    """μ2, the largest eigenvalue of any T_i."""
    sigma: float
    """The largest condition number of a T_i on its range."""
    lambda1_plus: float
    """The constant λ1⁺ for which λ1⁺ ‖x − x*‖²_G ≤ 2 f(x) at every iterate."""
    lambda2: float
    """The constant λ2 for which 2 f(x) ≤ λ2 ‖x − x*‖²_G at every iterate."""
    max_gamma: float
    """The limit on the momentum: at this ω, a linear rate is proved for every γ below it."""
    _spectrum: Spectrum = field(repr=False)
    _theorems: Theorems = field(repr=False)
    _linear: bool = field(repr=False)  # uniform sampling and G = B: the mean step is a matrix
    _error_is_loss: bool = field(repr=False)  # the trace's squared error is 2f, not ‖r‖²

    def rate(self) -> float:
        """The linear rate ρ in E‖x_k − x*‖²_G ≤ C ρ^k, where C = ‖x_0 − x*‖²_G when γ = 0.

        With momentum, this is the best rate over the theorem's free parameters ζ and ξ.

        Raises:
            ValueError: γ is not below `max_gamma`.
        """
        return 1 - self._theorems.decay().gap

    def sketch_rate(self) -> float:
        """The factor by which a step at least shrinks the loss of its own sketch. Needs γ = 0.

        For steepest descent this is the rate of the squared error in the A-norm.
        """
        if self._theorems.gamma:
            raise NoBound(f"sketch_rate needs gamma=0, not gamma={self._theorems.gamma:g}")
        return 1 - self._sketch_gap()

    def mean_rate(self) -> float:
        """The factor by which a step at least shrinks ‖E[x_k − x*]‖²_G.

        Needs uniform sampling, G = B and γ = 0.
        """
        if self._theorems.gamma or not self._linear:
            raise NoBound(
                "mean_rate needs uniform sampling, G = B and gamma=0, where the mean step is "
                "a fixed matrix: use rate()"
            )
        return float(np.max((1 - self._theorems.omega * self._spectrum.eigenvalues / self.q) ** 2))

    def expected_loss(self, x: ArrayLike, x_star: ArrayLike) -> float:
        """The exact expected loss f(x) = E[f_i(x)] under the rule. `x_star` is any solution."""
        r = self._spectrum.root @ (self._vector("x", x) - self._vector("x_star", x_star))
        return expected_loss(self.rule, self._spectrum.losses(r))

    def iterations(self, tolerance: float) -> int:
        """The number of steps that bring the root mean square relative error down to `tolerance`.

        The number holds from every x0, in the norm of the trace.

        Raises:
            ValueError: γ is not below `max_gamma`.
        """
        check_number("tolerance", tolerance, "above 0", lambda number: number > 0)
        if tolerance >= 1 and not self._theorems.gamma:
            return 0
        decay = self._theorems.decay()
        gap, start = decay.gap, decay.on_error + decay.on_loss * self.lambda2 / 2
        if self._error_is_loss and self._theorems.gamma:
            start *= self.lambda2 / self.lambda1_plus
        elif self._error_is_loss:
            gap = self._sketch_gap()
        if gap == 1:
            return 1
        return max(0, math.ceil((2 * math.log(tolerance) - math.log(start)) / math.log1p(-gap)))

    def bounds(self, iterations: ArrayLike, x0: ArrayLike, x_star: ArrayLike) -> Bounds:
        """Bounds after each number of steps in `iterations`, for runs that start at `x0`.

        Args:
            iterations: Numbers of steps. NaN, the padding of a stored trace, gives NaN.
            x0: The start of the runs.
            x_star: The limit of the runs, which is the G-projection of `x0` onto the solutions.
        """
        k = real_array("iterations", iterations, finite=False)
        steps = k[~np.isnan(k)]
        if not np.all(np.isfinite(steps) & (steps >= 0) & (steps == np.floor(steps))):
            raise ValueError("iterations must be whole numbers, none of them negative")
        r = self._initial_error(self._vector("x0", x0), self._vector("x_star", x_star))
        # Work with ‖r_0‖ = 1, so that the relative errors survive any scale of x.
        size = math.hypot(*r)
        loss0 = expected_loss(self.rule, self._spectrum.losses(r / size)) if size else 0.0
        error0 = 1.0 if size else 0.0

        reasons = []
        error = loss = mean_loss = np.full(k.shape, np.nan)
        try:
            error, loss = self._linear_bounds(self._theorems.decay(), k, error0, loss0)
        except NoBound as reason:
            reasons.append(str(reason))
        try:
            # The average at k = 0 is x_0, as it is at k = 1.
            mean_loss = self._theorems.total_loss(error0, loss0) / np.maximum(k, 1)
        except NoBound as reason:
            reasons.append(str(reason))
        cesaro_error = 2 * mean_loss / self.lambda1_plus
        cesaro_loss = mean_loss / self._theorems.kappa
        if self._error_is_loss and size:
            error, cesaro_error = loss / loss0, cesaro_loss / loss0
        return Bounds(
            relative_error=np.sqrt(error),
            cesaro_error=np.sqrt(cesaro_error),
            loss=loss * size * size,
            cesaro_loss=cesaro_loss * size * size,
            reasons=tuple(reasons),
        )

    def _linear_bounds(
        self, decay: Decay, k: Floats, error0: float, loss0: float
    ) -> tuple[Floats, Floats]:
        error = _power(decay.gap, k) * (decay.on_error * error0 + decay.on_loss * loss0)
        if self.q == 1 and not self._theorems.gamma:  # f is the loss of the only sketch.
            return error, _power(self._sketch_gap(), k) * loss0
        return error, self.lambda2 / 2 * error

    def _sketch_gap(self) -> float:
        omega = self._theorems.omega
        return min(omega * (2 - omega) * 4 * self.sigma / (1 + self.sigma) ** 2, 1.0)

    def _initial_error(self, x0: Floats, x_star: Floats) -> Floats:
        root, basis = self._spectrum.root, self._spectrum.basis
        r = root @ (x0 - x_star)
        reachable = basis.T @ (basis @ r)
        rounding = 1e-14 * math.hypot(*(np.abs(root) @ np.abs(x0)))
        if math.hypot(*(r - reachable)) > 1e-6 * math.hypot(*r) + rounding:
            raise ValueError(
                "x_star is not the limit of runs that start at x0: of the many solutions, "
                "pass the one nearest to x0 in the G-norm"
            )
        return reachable

    def _vector(self, name: str, value: ArrayLike) -> Floats:
        n = self._spectrum.root.shape[1]
        x = real_array(name, value)
        if x.shape not in ((n,), (n, 1)):
            raise ValueError(f"{name} has shape {x.shape}, but A has {n} columns")
        return x.ravel()


def _power(gap: float, k: Floats) -> Floats:
    """(1 − gap)^k, accurate also where 1 − gap rounds to 1."""
    return np.exp(k * math.log1p(-gap)) if gap < 1 else np.power(0.0, k)
