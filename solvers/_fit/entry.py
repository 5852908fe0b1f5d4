"""The function `fit`: its arguments, and the making of its result."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers._call.arguments import checked_damp, checked_deadline
from solvers._call.steps import combined
from solvers._checks import (
    check_integer,
    check_non_negative,
    checked_bytes,
    checked_seed,
    real_array,
)
from solvers._deadline import Deadline
from solvers._fit.answers import Answers, Limits
from solvers._fit.choice import Choice
from solvers._fit.fitter import Search, set_up
from solvers._fit.problem import FitProblem
from solvers._fit.result import Candidates, Fit
from solvers._problem.settings import DEFAULT_MEMORY
from solvers._result import Result
from solvers._run.checking.doubts import warn_of
from solvers._run.watching.display import Display
from solvers._run.watching.stopwatch import Stopwatch
from solvers._types import Floats


def fit(
    A: Any,
    b: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    penalty: Any = None,
    damp: float | Sequence[float] | Floats | None = None,
    noise: ArrayLike | None = None,
    bounds: Any = None,
    x0: ArrayLike | None = None,
    rtol: float = 1e-10,
    maxiter: int | None = None,
    time_limit: float | None = None,
    memory: float = DEFAULT_MEMORY,
    seed: int | np.random.Generator | None = None,
    progress: bool = False,
) -> Fit:
    """Fit noisy data with regularisation, and choose from the data how much of it to apply.

    x minimises Σ wᵢ|aᵢx − bᵢ|² + damp²‖L(x − x0)‖² within the bounds, where aᵢ is row i of A.
    The damping comes from `noise` by the discrepancy principle or, without it, from robust
    generalised cross-validation. One set-up serves all candidates.

    Args:
        A: An m × n matrix of any kind that `solve` takes.
        b: m numbers, or an m × k array of frames. Each frame gets a damping of its own.
        weights: A weight wᵢ ≥ 0 for each row, as scikit-learn's `sample_weight`. For errors of
            known sizes σᵢ, pass 1/σᵢ². A row of weight 0 is left out.
        penalty: L, as a diagonal, a matrix or an operator with n columns, such as
            `differences(shape)`. What L maps to 0 is not held back. The default is the identity.
        damp: A number to use as it is, or a list of candidates to choose from. The default is to
            choose among all positive numbers.
        noise: The norm of the noise e in b, which is √(Σ wᵢ|eᵢ|²), for all frames or for each. The
            damping is then the greatest whose weighted residual is at most this.
        bounds: (lower, upper), as for `solve`. Cross-validation judges the fit without them.
        x0: The prior, which x is drawn to. The default is 0.
        rtol: The tolerance for x, as for `solve` with `damp`.
        maxiter: The limit on the steps of the solve at the chosen damping.
        time_limit: The limit in seconds. The search for the damping may take half of it.
        memory: The limit in bytes for the set-up. If a decomposition needs more, the search
            iterates.
        seed: The seed of all random draws. Without one, the damping is still the same each time.
        progress: Show what is being done, on the standard error.

    Returns:
        A `Fit`. It has all that a `Result` has, the chosen `damp`, and the `candidates`. Its method
        `at` gives x for another damping, and `plot` draws the choice.

    Raises:
        ValueError: An argument has a bad value or shape, or no damping can meet `noise`.
        TypeError: An argument has the wrong type.

    Warns:
        scipy.linalg.LinAlgWarning: The choice lies at the end of the range, the data cannot decide
            it, or the search was cut short. x is still the fit at that damping.

    Reference:
        Morozov (1966) for the discrepancy principle, and Lukas (2006) for robust cross-validation.
    """
    stopwatch = Stopwatch()
    limits = Limits(
        check_non_negative("rtol", rtol),
        None if maxiter is None else check_integer("maxiter", maxiter, least=0),
        checked_deadline(time_limit),
        checked_seed(seed),
        bool(progress),
    )
    given = _checked_damps(damp)
    if isinstance(given, float) and noise is not None:
        raise ValueError(
            "damp is one number, so noise has nothing to choose: pass only one of them"
        )
    with np.errstate(all="ignore"):
        problem = FitProblem(A, b, weights, penalty, bounds, x0, checked_bytes(memory))
        if isinstance(given, float):
            return _at(set_up(problem, limits), limits, None, given, stopwatch)
        noises = None if noise is None else _checked_noises(noise, problem.frames)
        search = Search(problem, noises, given, limits)
        with _shown(limits.progress) as begin:
            choices = search.choices(begin)
        seconds = stopwatch.lap()
        choices, results = search.results(choices)
        details = [
            {
                "damp": float(choice.damp),
                "candidates": _candidates(choice),
                "noise": None if noises is None else float(noises[frame]),
            }
            for frame, choice in enumerate(choices)
        ]
        doubts = [search.doubt(frame, choice) for frame, choice in enumerate(choices)]
    warn_of(doubts)
    return _fit_of(
        search.answers, limits, dict(enumerate(details)), results, seconds, stopwatch.lap()
    )


def _checked_damps(damp: Any) -> float | Floats | None:
    if damp is None:
        return None
    if isinstance(damp, str):
        raise TypeError(
            f"damp is {damp!r}: pass a number or a list, or leave it out to have it chosen"
        )
    values = real_array("damp", damp)
    if values.ndim == 0:
        return checked_damp(float(values))
    if values.ndim > 1 or not values.size or values.min() <= 0:
        shown = np.array2string(values, threshold=6)
        raise ValueError(f"damp is {shown}: pass one number, or a list of positive candidates")
    return np.unique([checked_damp(value) for value in values.tolist()])


def _checked_noises(noise: Any, frames: int) -> Floats:
    values = real_array("noise", noise)
    if values.shape not in ((), (frames,)) or values.min() <= 0:
        each = f", or one for each of the {frames} columns of b" * (frames > 1)
        raise ValueError(
            f"noise is {np.array2string(values, threshold=6)}: pass the norm of the noise in b, as "
            f"one positive number{each}"
        )
    return np.broadcast_to(values, frames)


@contextmanager
def _shown(is_wanted: bool) -> Iterator[Callable[[str, float], None]]:
    """A function that announces each part of the search, if the caller wants to see progress."""
    if not is_wanted:
        yield lambda *_: None
        return
    display, ending = Display(), "stopped"
    try:
        yield display.begin
        ending = "done"
    finally:
        display.close(ending)


def _candidates(choice: Choice) -> Candidates:
    found = choice.figures
    scores = found.root_score**2
    return Candidates(
        found.damp, found.residual, found.size, scores, choice.ruled_out, found.settled
    )


def _at(
    answers: Answers,
    limits: Limits,
    frame: int | None,
    damp: Any,
    stopwatch: Stopwatch | None = None,
) -> Fit:
    """The fit of one frame, or of all, at a given damping. Without a stopwatch it is a new call."""
    if stopwatch is None:
        stopwatch, limits = Stopwatch(), limits._replace(deadline=Deadline(limits.deadline.seconds))
    frames = range(answers.problem.frames) if frame is None else [frame]
    values = real_array("damp", damp)
    if values.shape not in ((), (len(frames),)):
        raise ValueError(f"damp has shape {values.shape}: pass one number, or one for each frame")
    own = map(checked_damp, np.broadcast_to(values, len(frames)).tolist())
    damps = dict(zip(frames, own, strict=True))
    seconds = stopwatch.lap()
    with np.errstate(all="ignore"):
        results = answers.at(damps, limits)
    details = {frame: {"damp": damp} for frame, damp in damps.items()}
    return _fit_of(answers, limits, details, results, seconds, stopwatch.lap())


def _fit_of(
    answers: Answers,
    limits: Limits,
    details: dict[int, Any],
    results: dict[int, Result],
    setup_time: float,
    solve_time: float,
) -> Fit:
    """One `Fit` of the frames' real results, with the `details` of each one's damping."""
    fits: Any = []
    for frame, own in details.items():
        result = replace(
            results[frame],
            x=answers.problem.restore(results[frame].x),
            setup_time=setup_time / len(details),
            solve_time=solve_time / len(details),
            work=math.nan,
            names=answers.problem.names,
        )
        known = {one.name: getattr(result, one.name) for one in fields(result)}
        fits.append(Fit(**known, **own, _again=partial(_at, answers, limits, frame)))
    if len(fits) == 1:
        return fits[0]
    whole: Any = combined(fits)
    return replace(
        whole,
        damp=np.array([one.damp for one in fits]),
        candidates=None,
        noise=None if fits[0].noise is None else np.array([one.noise for one in fits]),
        _again=partial(_at, answers, limits, None),
    )
