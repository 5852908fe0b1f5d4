"""The theorems as formulas in a few constants. docs/theory.md has the statements and proofs."""

import math
from dataclasses import dataclass


class NoBound(ValueError):
    """A theorem's condition is not met. The message says which."""


@dataclass(frozen=True)
class Decay:
    """E‖r_k‖² ≤ (1 − gap)^k · (on_error · ‖r_0‖² + on_loss · f(x_0))."""

    gap: float  # 1 − ρ, which keeps its digits where ρ itself rounds to 1
    on_error: float
    on_loss: float


@dataclass(frozen=True)
class Theorems:
    """What follows from μ1⁺, μ2, λ1⁺ and κ for one ω and γ.

    With i drawn at one point, E[f_i(y)] ≤ f(y) / κ at every other point y. Where the paper
    assumes that the two are equal, κ μ1⁺ takes the place of μ1⁺.
    """

    mu1: float
    mu2: float
    lambda1: float
    kappa: float
    omega: float
    gamma: float

    @property
    def _spread(self) -> float:
        return self.mu2 / (self.kappa * self.mu1)

    @property
    def _pull(self) -> float:
        return self.omega * self.lambda1 / self.mu2

    def max_gamma(self) -> float:
        """The supremum of the γ with ρ < 1: the positive root of 4γ² + bγ − c."""
        b = 4 + self._pull * (self._spread - 1)
        c = self._pull * (2 - self.omega)
        return 2 * c / (b + math.hypot(b, 4 * math.sqrt(c)))

    def decay(self) -> Decay:
        """The linear rate at its best ζ and ξ, which are ξ = γ and ζ = γ · spread / ρ."""
        gamma, omega, pull, spread = self.gamma, self.omega, self._pull, self._spread
        # ρ² = pρ + s. The slack 1 − p − s is expanded so that the 1 cancels exactly.
        phi2 = gamma + 2 * gamma * gamma
        p = 1 + 2 * gamma + phi2 - pull * (gamma + 2 - omega)
        s = phi2 + pull * gamma * spread
        slack = pull * (2 - omega - gamma * (spread - 1)) - 4 * gamma * (1 + gamma)
        if slack <= 0:
            raise NoBound(
                f"no linear rate is proved for gamma={gamma:g}: it needs gamma < "
                f"{self.max_gamma():.3g} here (larger values often converge all the same)"
            )
        if gamma == 0:
            return Decay(min(slack, 1.0), 1.0, 0.0)
        root = math.sqrt(p * p + 4 * s)
        rho = (p + root) / 2 if p > 0 else math.sqrt(s)  # p < 0 only by rounding
        delta, zeta = phi2 / rho, gamma * spread / rho
        return Decay(min(2 * slack / (2 - p + root), 1.0), 1 + delta, 2 * zeta * omega / self.mu2)

    def total_loss(self, error: float, loss: float) -> float:
        """A bound on Σ_k E[f(x_k)], given ‖r_0‖² and f(x_0). Both Cesàro bounds rest on it."""
        gamma, omega, spread = self.gamma, self.omega, self._spread
        margin = 2 - omega - gamma * (1 + spread)
        if margin <= 0:
            raise NoBound(
                f"no Cesàro bound is proved for gamma={gamma:g}: it needs gamma < "
                f"{(2 - omega) / (1 + spread):.3g} here"
            )
        start = (1 - gamma) ** 2 * self.mu2 * error + 2 * omega * gamma * spread * loss
        return start / (2 * omega * margin)
