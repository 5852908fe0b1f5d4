"""Arrays outside memory: solved by blocks where that is possible, else loaded with a warning."""

import sys
from typing import Any, NamedTuple

import numpy as np

from solvers._call.arguments import Choices, Request, checked_choices
from solvers._call.steps import Setup
from solvers._checks import warn_caller
from solvers._kernels.clock import wall_time
from solvers._methods.preconditioners.named import is_factored
from solvers._problem.system import Coefficients
from solvers._result import Plan, Result
from solvers._run.watching.stopwatch import Stopwatch

_BLOCK_BYTES = 2**27
_MOST_REPEATS = 4
"""A warning is due if a pass has to unpack each chunk more often than this."""


def set_up(A: Any, choices: Choices, expected_sides: int = 1) -> "Setup | _LazySetup":
    memory = choices.settings.memory
    if lazy := lazy_matrix(A, memory):
        return _LazySetup(lazy, choices, expected_sides)
    # The iterates of a method that the caller has chosen depend on how A is stored.
    is_free = choices.method.name == "auto" and not choices.settings.is_tuned
    return Setup(Coefficients(A, memory, may_densify=is_free), choices, expected_sides)


def lazy_matrix(A: Any, memory: int) -> "Lazy | None":
    """A in blocks of whole rows, if it lies outside memory. Otherwise None."""
    if (array := _dask_array(A)) is None:
        return _dask_frame(A, memory) or _stored_array(A, memory)
    if array.ndim == 2 and len(array.chunks[1]) > 1:
        array = array.rechunk((_block_rows(array.shape[1], array.chunksize[0], memory), -1))
    return Lazy(array, "a Dask array")


class Lazy(NamedTuple):
    """A matrix that lies outside memory."""

    array: Any
    """The caller's A as a Dask array."""
    kind: str
    scheduler: str | None = None
    """The scheduler that must read it, in place of the active one."""

    def obstacle(self, memory: int) -> str | None:
        """What about A prevents a solve on its chunks, in words for a warning, or None."""
        A = self.array
        if A.ndim != 2 or not 0 < 2 * A.shape[1] <= A.shape[0]:
            return "a system with fewer than twice as many rows as columns"
        if A.dtype.kind not in "biuf":
            return f"the type {A.dtype}"
        if 16 * A.shape[1] ** 2 > memory:
            return f"a factor of size {A.shape[1]} within `memory`"
        return None

    def in_chunks(self, *, forms_product: bool) -> Coefficients:
        from solvers._chunked.matrix import ChunkedCoefficients

        return ChunkedCoefficients(self.array, self.scheduler, forms_product=forms_product)

    def load(self, obstacle: str | None) -> Any:
        """All of A in memory, with a warning that names the obstacle."""
        array, kind, scheduler = self
        loading = "A[:]" if scheduler else "A.compute()"
        warn_caller(
            f"A is {kind}, but {obstacle} is not supported on chunks, so all its "
            f"{array.nbytes:,} bytes are loaded. Pass {loading} if that is meant"
        )
        if not scheduler:
            return array.compute()
        # Joining its blocks at the end would take twice the room.
        array.store(whole := np.empty(array.shape, array.dtype), scheduler=scheduler)
        return whole


def _block_rows(columns: int, stored_rows: int, memory: int) -> int:
    """The rows of a block within `memory`. If they can, they make up whole chunks."""
    rows = max(min(_BLOCK_BYTES, memory // 4) // (8 * columns or 1), 1)
    return rows - rows % stored_rows if rows > stored_rows > 0 else rows


def _dask_frame(value: Any, memory: int) -> Lazy | None:
    """A Dask DataFrame whose float64 copy would exceed `memory`, or else None."""
    module = sys.modules.get("dask.dataframe")
    if module is None or not isinstance(value, module.DataFrame):
        return None
    for name, kind in value.dtypes.items():
        if kind.kind not in "biufc":
            raise TypeError(f"A has the column {name!r} of type {kind}: pass only numbers")
    has_complex = any(kind.kind == "c" for kind in value.dtypes)
    array = value.astype(complex if has_complex else float).to_dask_array(lengths=True)
    return Lazy(array, "a Dask DataFrame") if 8 * array.size > memory else None


def _stored_array(value: Any, memory: int) -> Lazy | None:
    """An array of h5py, Zarr or xarray on disk whose float64 copy would exceed `memory`, or None.

    This process reads it, one block at a time, as an open file cannot be sent to a worker.
    """
    is_stored = hasattr(value, "chunks") and not getattr(value, "_in_memory", False)
    if not is_stored or len(getattr(value, "shape", ())) != 2 or 8 * value.size <= memory:
        return None
    import dask.array as da  # Late, as it takes a second.

    stored_rows = value.chunks[0] if value.chunks else 1
    rows = _block_rows(value.shape[1], stored_rows, memory)
    if (repeats := min(stored_rows, value.shape[0]) // rows) > _MOST_REPEATS:
        warn_caller(
            f"A is stored in chunks of {stored_rows:,} rows, but a block within `memory` has only "
            f"{rows:,}, so each pass may read A {repeats} times. Store chunks of fewer rows"
        )
    source, meta = getattr(value, "variable", value), np.empty((0, 0), value.dtype)
    array = da.from_array(source, (rows, -1), name=False, asarray=True, meta=meta)
    return Lazy(array, "an array on disk", "synchronous")


def _dask_array(value: Any) -> Any:
    """The Dask array that `value` is, or that it wraps as an xarray does; else None."""
    module = sys.modules.get("dask.array")  # A caller with a Dask array has imported Dask.
    inner = value.data if hasattr(value, "chunksizes") and value.chunks else value
    if module is None or not isinstance(inner, module.Array):
        return None
    return inner.copy().compute_chunk_sizes() if np.isnan(inner.shape).any() else inner


def unwrapped(b: Any) -> Any:
    """The Dask array that b wraps, or else b itself."""
    return b if (array := _dask_array(b)) is None else array


class _LazySetup:
    def __init__(self, lazy: Lazy, choices: Choices, expected_sides: int) -> None:
        self._lazy, self._choices, self._sides = lazy, choices, expected_sides
        self._obstacle = lazy.obstacle(choices.settings.memory) or _obstacle_among(choices)
        self._chunked: Setup | None = None
        if not self._obstacle:
            A = lazy.in_chunks(forms_product=choices.settings.preconditioner != "sketch")
            self._chunked = Setup(A, choices)
        self._loaded: Setup | None = None

    def solve(self, b: Any, x0: Any, x_star: Any, request: Request, stopwatch: Stopwatch) -> Result:
        options = request.options
        b = unwrapped(b)
        wanted = {
            "trace": options.trace,
            "x_star": x_star is not None,
            "error_tol": options.error_tol is not None,
            "cesaro": options.cesaro,
            "sweeps": options.sweeps,
            "a complex b or x0": is_complex(b) or is_complex(x0),
        }
        obstacle = self._obstacle or next((name for name in wanted if wanted[name]), None)
        if self._chunked and not obstacle:
            # The work is done on other threads and machines, so only the wall clock shows it.
            return self._chunked.solve(b, x0, None, request, Stopwatch(wall_time))
        return self._load(obstacle).solve(b, x0, x_star, request, stopwatch)

    def explain(self, sides: int) -> Plan:
        return (self._chunked or self._load(self._obstacle)).explain(sides)

    def _load(self, obstacle: str | None) -> Setup:
        if self._loaded is None:
            A = Coefficients(self._lazy.load(obstacle), self._choices.settings.memory)
            self._loaded = Setup(A, self._choices, self._sides)
        return self._loaded


def is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # The value is ragged. The code that reads it reports that.
        return False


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
        return "this G" if choices.M is None else "M"
    return None if name == "auto" or (name == "cg_ls" and has_factored_G) else f"method={name!r}"
