"""The way through a fit: the set-up, the choice of each damping, and the doubts about it."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.optimize import brentq

from solvers._costs import COST_PER_SECOND
from solvers._deadline import Deadline, OutOfTime, in_force
from solvers._fit.answers import Answers, Limits, has_sparse_stack
from solvers._fit.bidiagonal import Bidiagonal
from solvers._fit.choice import Choice, choose, rival
from solvers._fit.path import Path
from solvers._fit.problem import FitProblem
from solvers._fit.reduction import reduced, reduction_bytes, reduction_cost
from solvers._fit.spectrum import Spectrum, spectrum_bytes, spectrum_cost
from solvers._fit.subspace import Subspace
from solvers._result import Result
from solvers._types import Floats

_USUAL_STEPS, _MOST_STEPS = 200, 2000
"""A bidiagonalisation with the solve after it takes about the first number of steps. It is given up
at the second."""
_ROUGH_RTOL = 1e-4
"""The tolerance of a solve that only serves the choice."""
_BRACKET, _MOST_BRACKETS = 4, 25
"""Within bounds, the damping moves by this factor, at most so often, to pass the noise."""
_UNFITTED = 1e-10
"""A residual above this share of b − Ax0 is no rounding error."""
_NOISE_DIGITS = 1e-4
"""Within bounds, the damping that meets the noise is found to this share."""


def set_up(problem: FitProblem, limits: Limits) -> Answers:
    """The set-up for a given damping: a small system, unless `solve` does well without one."""
    A, answers = problem.A, Answers(problem)
    needs_help = problem.L or (problem.roots is not None and A.shape[0] > A.shape[1])
    cost, size = reduction_cost(problem), reduction_bytes(problem)
    size += 2 * problem.L.dense_size() if problem.L else 0
    is_due = needs_help and not (A.is_operator or has_sparse_stack(problem))
    if A.is_chunked:
        answers.small = reduced(problem)
    elif is_due and size <= problem.memory and _is_cheap(cost, problem):
        with suppress(OutOfTime), in_force(limits.deadline):
            answers.small = reduced(problem)
    return answers


def _step_cost(problem: FitProblem) -> float:
    return 2 * problem.A.pass_cost * (problem.frames + 1)


def _is_cheap(cost: float, problem: FitProblem) -> bool:
    return cost <= max(COST_PER_SECOND, _USUAL_STEPS * _step_cost(problem))


class Search:
    """The search for each frame's damping. It may take half of the time limit."""

    def __init__(
        self, problem: FitProblem, noises: Floats | None, candidates: Floats | None, limits: Limits
    ) -> None:
        self._problem, self._noises, self._candidates = problem, noises, candidates
        self._limits, self._deadline = limits, Deadline(limits.deadline.seconds_left() / 2)
        self.answers = Answers(problem)

    def choices(self, begin: Callable[[str, float], None]) -> list[Choice]:
        """Decompose if that is cheap. Else iterate, for as long as a decomposition would take."""
        problem, self._begin = self._problem, begin
        begin("choosing the damping", 0)
        cost = reduction_cost(problem) + spectrum_cost(problem)
        if problem.A.is_chunked:
            self.answers.small = reduced(problem)
            return self._along(self._decompose())
        if reduction_bytes(problem) + spectrum_bytes(problem) > problem.memory:
            cost = math.inf
        found = None
        if not _is_cheap(cost, problem):
            found = self._along(self._iterative(min(cost / _step_cost(problem), _MOST_STEPS)))
        if cost < math.inf and not (found and all(map(self._is_complete, found))):
            begin("choosing the damping, by a decomposition", cost / COST_PER_SECOND)
            with suppress(OutOfTime), in_force(self._deadline):
                return self._along(self._decompose())
        return found or self._along(self._iterative(_MOST_STEPS))

    def _is_complete(self, choice: Choice) -> bool:
        return choice.is_settled and (
            self._candidates is None or bool(choice.figures.settled.all())
        )

    def _decompose(self) -> Spectrum:
        answers = self.answers
        answers.small = answers.small or reduced(self._problem)
        answers.spectrum = Spectrum(self._problem, answers.small)
        return answers.spectrum

    def _iterative(self, most_steps: float) -> Path:
        problem, seed = self._problem, self._limits.seed or 0
        if problem.diagonal is not None:
            return Bidiagonal(problem, seed, most_steps)
        limits = Limits(_ROUGH_RTOL, None, self._deadline, seed, progress=False)

        def solve(damp: float, B: Floats) -> Floats | None:
            X0 = np.zeros((problem.A.shape[1], B.shape[1]))
            result = self.answers.solve(None, B, damp, X0, None, limits)
            return result.x.reshape(X0.shape) if result.solved else None

        return Subspace(problem, seed, solve)

    def _along(self, path: Path) -> list[Choice]:
        return [
            choose(path, frame, self._noise(frame), self._candidates, self._goes_on)
            for frame in range(self._problem.frames)
        ]

    def _goes_on(self, damp: float) -> bool:
        self._begin(f"choosing the damping, at {damp:.3g}", 0)
        return self._has_time()

    def _has_time(self) -> bool:
        return not self._deadline.has_passed()

    def _noise(self, frame: int) -> float | None:
        return None if self._noises is None else float(self._noises[frame])

    def results(self, choices: list[Choice]) -> tuple[list[Choice], dict[int, Result]]:
        """The final choices, and each frame's result. Raises an error if the noise is not met."""
        if self._noises is not None and self._problem.bounds:
            both = [self._within_bounds(frame, one) for frame, one in enumerate(choices)]
            return [choice for choice, _ in both], dict(enumerate(result for _, result in both))
        for frame, choice in enumerate(choices):
            self._check_noise(frame, choice)
        damps = {frame: choice.damp for frame, choice in enumerate(choices)}
        return choices, self.answers.at(damps, self._limits)

    def _check_noise(self, frame: int, choice: Choice) -> None:
        noise, figures = self._noise(frame), choice.figures
        if noise is None:
            return
        least = int(figures.settled.argmax())
        if figures.residual[least] > noise and (choice.is_settled or self._has_time()):
            raise self._unmet(frame, figures.damp[least], figures.residual[least])
        if self._candidates is None and choice.end > 0:
            raise self._unmet(frame, figures.damp[-1], figures.residual[-1])

    def _within_bounds(self, frame: int, choice: Choice) -> tuple[Choice, Result]:
        """Bounds change the residual, so the damping that meets the noise takes several solves."""
        noise, damp = float(self._noise(frame) or 0), choice.damp

        @cache
        def at(damp: float) -> Result:
            return self.answers.at({frame: damp}, self._limits)[frame]

        if self._candidates is not None:
            for place, damp in reversed(list(enumerate(self._candidates))):
                if at(damp).residual <= noise or not at(damp).solved:
                    end = -1 if place == 0 else int(place == self._candidates.size - 1)
                    return choice._replace(damp=damp, end=end), at(damp)
            raise self._unmet(frame, damp, at(damp).residual)
        if choice.end < 0:  # Bounds cannot bring the residual below the least one without them.
            self._check_noise(frame, choice)
        excess, change = at(damp).residual - noise, 0.0
        factor, steps = 1 / _BRACKET if excess > 0 else _BRACKET, 0
        while at(damp).solved and (at(damp).residual - noise) * excess > 0:
            before, change = change, abs(at(damp * factor).residual - at(damp).residual)
            damp, steps = damp * factor, steps + 1
            has_ceased = change < min(before, _NOISE_DIGITS * abs(at(damp).residual - noise))
            if at(damp).solved and (has_ceased or steps > _MOST_BRACKETS):
                raise self._unmet(frame, damp, at(damp).residual)
        if excess and at(damp).solved:
            ends = sorted([damp, damp / factor])
            damp = brentq(lambda d: at(d).residual - noise, *ends, xtol=_NOISE_DIGITS * ends[0])
        return choice._replace(damp=damp, end=0), at(damp)

    def _unmet(self, frame: int, damp: float, residual: float) -> ValueError:
        noise, problem = float(self._noise(frame) or 0), self._problem
        whose = f" for column {frame} of b" * (problem.frames > 1)
        within = " within the bounds" * bool(problem.bounds)
        if residual <= noise:
            fault = f"no damping leaves so much: the residual is only {residual:.4g}"
            remedy = "Pass a smaller noise. If this one is right, b shows nothing beyond it"
        else:
            kind = "no candidate" if self._candidates is not None else "no damping that was tried"
            fault = f"{kind} fits b so closely{within}: the residual is still {residual:.4g}"
            remedy = "noise is the norm of all the noise, which is σ·√m for m entries of size σ"
        return ValueError(
            f"noise is {noise:.4g}{whose}, but {fault} at damp = {damp:.3g}. {remedy}. "
            "Without noise, the damping is chosen by cross-validation"
        )

    def doubt(self, frame: int, choice: Choice) -> str | None:
        """Why the chosen damping may be a poor one, and what to try."""
        is_listed, damp = self._candidates is not None, f"damp = {choice.damp:.3g}"
        if not choice.is_settled:
            return (
                f"The search for the damping ran out of {'steps' if self._has_time() else 'time'}, "
                f"so {damp} is only the best so far. Raise memory or time_limit, or pass damp"
            )
        if self._noises is None and self._misses_columns(frame, choice):
            return (
                "The columns of A differ so much in size that every damping within the reach of "
                f"float64 suppresses some that matter, as {damp} does. Scale the columns"
            )
        if choice.end and is_listed and choice.figures.damp.size > 1:
            which, more = ("greatest", "greater") if choice.end > 0 else ("least", "smaller")
            return f"The choice {damp} is the {which} of the candidates. Add {more} ones"
        if (is_listed and choice.end) or self._noises is not None:
            return None
        if choice.end > 0:
            return (
                f"The score is best at the end of the range, {damp}, where x fits only what the "
                "penalty leaves free: cross-validation finds nothing else in b. If there is more, "
                "pass noise or damp"
            )
        if choice.end < 0:
            return (
                f"The score is best at the end of the range, {damp}, so cross-validation finds no "
                "noise to hold back. If b is noisy, pass noise or damp. If the columns of A differ "
                "in size by many orders, scale them"
            )
        if tied := rival(choice, self._problem.rows):
            return (
                f"The data cannot decide the damping: {damp} predicts b no better than "
                f"{tied:.3g}, whose x is clearly different. Pass noise or damp"
            )
        return None

    def _misses_columns(self, frame: int, choice: Choice) -> bool:
        """Whether plain least squares on a tall A predicts far better than the least damping."""
        small, (m, n) = self.answers.small, (self._problem.rows, self._problem.A.shape[1])
        if self._candidates is not None or not small or m < 2 * n:
            return False
        least, most = choice.figures.residual[[0, -1]]
        return bool(
            least > _UNFITTED * most and (m * small.rests[frame] / (m - n)) ** 2 < least**2 / 2
        )
