"""Dask arrays: solved on their chunks where that is possible, and else loaded with a warning."""

import sys
import warnings
from typing import Any

import numpy as np

from solvers._call.arguments import Choices, Request, checked_choices
from solvers._call.steps import Setup
from solvers._kernels.clock import wall_time
from solvers._methods.preconditioners.named import is_factored
from solvers._problem.system import Coefficients
from solvers._result import Result
from solvers._run.watching.stopwatch import Stopwatch


def set_up(A: Any, choices: Choices, expected_sides: int = 1) -> "Setup | _LazySetup":
    lazy = _dask_array(A)
    if lazy is not None:
        return _LazySetup(lazy, choices, expected_sides)
    # The iterates of a method that the caller has chosen depend on how A is stored.
    is_free = choices.method.name == "auto" and not choices.settings.is_tuned
    return Setup(
        Coefficients(A, room=choices.settings.memory // 2 * is_free), choices, expected_sides
    )


def _dask_array(value: Any) -> Any:
    """The Dask array that `value` is, or that it wraps as an xarray does; else None."""
    module = sys.modules.get("dask.array")  # A caller with a Dask array has imported Dask.
    inner = getattr(value, "data", value) if hasattr(value, "dims") else value
    if module is None or not isinstance(inner, module.Array):
        return None
    return inner.copy().compute_chunk_sizes() if np.isnan(inner.shape).any() else inner


class _LazySetup:
    def __init__(self, A: Any, choices: Choices, expected_sides: int) -> None:
        from solvers._chunked.matrix import ChunkedCoefficients

        self._A, self._choices, self._sides = A, choices, expected_sides
        self._obstacle = _obstacle(A, choices)
        self._chunked: Setup | None = None
        if not self._obstacle:
            forms_product = choices.settings.preconditioner != "sketch"
            self._chunked = Setup(ChunkedCoefficients(A, forms_product=forms_product), choices)
        self._loaded: Setup | None = None

    def solve(self, b: Any, x0: Any, x_star: Any, request: Request, stopwatch: Stopwatch) -> Result:
        options = request.options
        b = b if (lazy := _dask_array(b)) is None else lazy
        wanted = {
            "trace": options.trace,
            "x_star": x_star is not None,
            "error_tol": options.error_tol is not None,
            "cesaro": options.cesaro,
            "sweeps": options.sweeps,
            "a complex b or x0": _is_complex(b) or _is_complex(x0),
        }
        obstacle = self._obstacle or next((name for name in wanted if wanted[name]), None)
        if self._chunked and not obstacle:
            # The work is done on other threads and machines, so only the wall clock shows it.
            return self._chunked.solve(b, x0, None, request, Stopwatch(wall_time))
        if self._loaded is None:
            warnings.warn(
                f"A is a Dask array, but {obstacle} is not supported on chunks, so all its "
                f"{self._A.nbytes:,} bytes are loaded. Pass A.compute() if that is meant",
                stacklevel=4,
            )
            self._loaded = Setup(Coefficients(self._A.compute()), self._choices, self._sides)
        return self._loaded.solve(b, x0, x_star, request, stopwatch)


def _is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # The value is ragged. The code that reads it reports that.
        return False


def _obstacle(A: Any, choices: Choices) -> str | None:
    """What prevents a solve on the chunks of A, in words for a warning, or None."""
    if A.ndim != 2 or not 0 < 2 * A.shape[1] <= A.shape[0]:
        return "a system with fewer than twice as many rows as columns"
    if A.dtype.kind not in "biuf":
        return f"the type {A.dtype}"
    if 16 * A.shape[1] ** 2 > choices.settings.memory:
        return f"a factor of size {A.shape[1]} within `memory`"
    return _obstacle_among(choices)


def suits_chunks(**arguments: Any) -> bool:
    """Whether these arguments of `solve` let the pipeline keep a tall matrix in chunks."""
    choices = checked_choices(damp=0, seed=0, blocks=None, memory=0, **arguments)
    return _obstacle_among(choices) is None


def _obstacle_among(choices: Choices) -> str | None:
    settings, name = choices.settings, choices.method.name
    if choices.bounds is not None:
        return "bounds"
    if choices.inequalities is not None or choices.l1:
        return "l1" if choices.l1 else "inequalities"
    if settings.is_tuned:
        return "a rule, momentum, relaxation or blocks"
    has_factored_G = is_factored(settings.preconditioner)
    if not has_factored_G and (choices.G is not None or settings.preconditioner):
        return "this G"
    return None if name == "auto" or (name == "cg_ls" and has_factored_G) else f"method={name!r}"
