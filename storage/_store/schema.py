"""What the store holds: the rows that go in and the columns that they fill."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

FORMAT = "sketchsolve-traces"
FORMAT_VERSION = 3
STORE_NAME = "traces.zarr"
SHARDS = "shards"
"""The folder, inside an output folder, of the parts that are computed without a driver."""
CHECKPOINTS = 128
ERROR = "error"
LOST = "lost"
"""The version of a run that a lost chunk was part of. It is never current."""


class StoreError(Exception):
    """The store cannot be read or written; the message says why and what to do."""


class Kind(Enum):
    """What a column holds for each run."""

    TEXT = "text"
    INTEGER = "integer"
    NUMBER = "number"
    CURVE = "curve"
    VECTOR = "vector"


PARAMETERS = {
    **dict.fromkeys(["dataset", "method", "rule", "G", "momentum"], Kind.TEXT),
    **dict.fromkeys(["tau", "theta", "tau1", "tau2", "gamma", "omega", "block_size"], Kind.NUMBER),
    "seed": Kind.INTEGER,
}
LABELS = {"run_id": Kind.TEXT, "version": Kind.TEXT, "revision": Kind.INTEGER}
RESULTS = {
    "iterations": Kind.INTEGER,
    **dict.fromkeys(["solve_time", "setup_time", "final_residual"], Kind.NUMBER),
    "total_work": Kind.NUMBER,
    **dict.fromkeys(["cpu", "software"], Kind.TEXT),
    "error": Kind.TEXT,
    "status": Kind.TEXT,
}
CURVES = dict.fromkeys(
    ["iteration", "time", "work", "residual", "relative_error", "euclidean_error"], Kind.CURVE
)
OPTIONAL_CURVES = (
    "loss",
    "cesaro_residual",
    "cesaro_error",
    "cesaro_loss",
    "bound_relative_error",
    "bound_cesaro_error",
    "bound_loss",
    "bound_cesaro_loss",
)
VECTORS = ("final_x", "closest_x", "x_true")
"""The vectors that a run can store.

Each has an array for every length, such as final_x.50, and final_x.50.imag if it is complex.
"""
RESERVED = {"run", "checkpoint", "zarr.json", *LABELS, *RESULTS, *CURVES, *OPTIONAL_CURVES}
KINDS = PARAMETERS | LABELS | RESULTS | CURVES
"""The columns that every store has."""
SINCE_FORMAT_2 = ("revision", "total_work", "cpu", "software", "work", "euclidean_error")


WORK_KEY = "work"
"""A key of `RunKey.versions`. The work of a run that lacks it includes residual checks."""
ALONE_KEY = "method alone"
"""A key of `RunKey.versions`. A run of one of our methods that lacks it was charged the whole call
of `solve`: the time of its checks, and the steps until one of them saw the answer."""
ARGUMENT_FILE = "argument file:"
"""The start of a key of `RunKey.versions`, for a file that an argument of a user's function names.
Runs of release f581386 and earlier ones lack such keys."""
NO_FILE = "no file"
"""The value of such a key if there was no file of that name."""


def metric_fault(name: str) -> str | None:
    """Why a curve of the user's own cannot be stored under this name, or None if it can."""
    if not name.isidentifier() or name.startswith("_"):
        return "must be made of letters, digits and underscores, and start with a letter"
    taken = {other.lower() for other in (*RESERVED, *PARAMETERS, *VECTORS, "unknown", "steps")}
    return "is a name that the store uses itself" if name.lower() in taken else None


def revision_key(method: object) -> str:
    """The key of a method's revision in `RunKey.versions` and in the store's latest versions.

    A run without that key has the first revision.
    """
    return f"revision:{method}"


@dataclass(frozen=True, slots=True)
class RunKey:
    """The identity of a run, under which the store files it.

    Attributes:
        run_id: A hash of everything that decides the result.
        parameters: The run's coordinates. An absent or None value is stored as NaN or "".
        versions: What else the result rests on, such as ``{"stopping": "rtol=1e-10",
            "dataset:nos4": <content hash>}``. The run is current while each entry equals the
            last value that `Writer.describe` was given for that key.
    """

    run_id: str
    parameters: Mapping[str, str | float | None]
    versions: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class RunRecord:
    """How a run went.

    `trace` maps the names of the store's curves to 1-D arrays of one length, at most 128, and
    `metrics` does so for the user's own curves. `vectors` has some of `VECTORS`.
    """

    status: str
    iterations: int = 0
    solve_time: float = math.nan
    setup_time: float = math.nan
    final_residual: float = math.nan
    error: str = ""
    trace: Mapping[str, Any] = field(default_factory=dict)
    total_work: float = math.nan
    cpu: str = ""
    software: str = ""
    metrics: Mapping[str, Any] = field(default_factory=dict)
    vectors: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Checked here, where a bad record fails its own run, rather than in the shared writer.
        trace = {name: np.asarray(curve, dtype=np.float64) for name, curve in self.trace.items()}
        if unknown := trace.keys() - {*CURVES, *OPTIONAL_CURVES}:
            raise ValueError(f"the store has no curve named {min(unknown)!r}")
        metrics = {name: np.asarray(curve, np.float64) for name, curve in self.metrics.items()}
        for name in metrics:
            if fault := metric_fault(name):
                raise ValueError(f"the name of the metric {name!r} {fault}")
        shapes = {curve.shape for curve in (*trace.values(), *metrics.values())}
        if len(shapes) > 1 or any(len(s) != 1 or s[0] > CHECKPOINTS for s in shapes):
            raise ValueError(
                f"a trace's curves must be 1-D and of one length, at most {CHECKPOINTS}; "
                f"got shapes {sorted(shapes)}"
            )
        if not 0 <= self.iterations < 2**63:
            raise ValueError(f"iterations must be a count, got {self.iterations!r}")
        object.__setattr__(self, "trace", trace)
        object.__setattr__(self, "metrics", metrics)
        object.__setattr__(self, "status", str(self.status))
        object.__setattr__(self, "iterations", int(self.iterations))
        for name in ("solve_time", "setup_time", "final_residual", "total_work"):
            object.__setattr__(self, name, float(getattr(self, name)))
