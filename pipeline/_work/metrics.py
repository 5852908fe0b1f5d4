"""The metrics of one run, and the iterates that are kept of it, whichever solver makes it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline._config.schema import SolverConfig, TraceConfig
from pipeline._plugins.plugin import free_parameters, required_parameters
from pipeline._work.problem import DrawnSystem
from solvers import Status
from storage._store import RunRecord


class Metrics:
    def __init__(
        self,
        functions: Mapping[str, Callable[..., Any]],
        A: Any,
        system: DrawnSystem,
        steps_per_epoch: float,
        solver: SolverConfig,
        trace: TraceConfig,
    ) -> None:
        self._functions, self._system, self._keeps_x = functions, system, trace.x
        self._below, self._above = solver.stop_below or {}, solver.stop_above or {}
        self._values: dict[int, list[float]] = {}
        self._closest: tuple[float, np.ndarray | None] = math.inf, None
        mask = system.inequalities
        known = {
            "A": A,
            "b": system.b,
            "x0": system.x0,
            "x_true": system.x_star,
            "inequalities": np.zeros(len(system.b), bool) if mask is None else mask,
            "steps_per_epoch": steps_per_epoch,
        }
        self._known = {name: _read_only(v) for name, v in known.items() if v is not None}
        self._parameters = {name: free_parameters(one) for name, one in functions.items()}
        for name, function in functions.items():
            if system.x_star is None and "x_true" in required_parameters(function):
                raise ValueError(
                    f"the metric {name} needs x_true, which is not known for this system: "
                    "let the data set give it"
                )

    @property
    def is_idle(self) -> bool:
        return not (self._functions or self._keeps_x)

    @property
    def can_stop(self) -> bool:
        return bool(self._below or self._above)

    def see(self, k: int, x: np.ndarray) -> None:
        """Measure the iterate of a step that may become a checkpoint."""
        self._values[k] = [self._value(name, k, x) for name in self._functions]
        if self._keeps_x and self._system.x_star is not None:
            with np.errstate(all="ignore"):
                error = float(np.linalg.norm(x - self._system.x_star))
            if error < self._closest[0]:
                self._closest = error, x.copy()

    def is_reached(self, k: int, x: np.ndarray) -> bool:
        """Whether some metric is at or past the value that is to end the run."""
        return any(self._value(name, k, x) <= most for name, most in self._below.items()) or any(
            self._value(name, k, x) >= least for name, least in self._above.items()
        )

    def added_to(self, record: RunRecord, x: np.ndarray) -> RunRecord:
        """Add the metrics and the kept vectors to a record.

        `x` is the run's result. It is tested against the metrics' goals, whatever its step.
        """
        if self.is_idle:
            return record
        table = np.array([self._values[int(k)] for k in record.trace["iteration"]])
        vectors = {"final_x": x, "closest_x": self._closest[1], "x_true": self._system.x_star}
        return replace(
            record,
            status=Status.ACCURATE if self.is_reached(record.iterations, x) else record.status,
            metrics=dict(zip(self._functions, table.T, strict=True)),
            vectors={name: v for name, v in vectors.items() if self._keeps_x and v is not None},
        )

    def _value(self, name: str, k: int, x: np.ndarray) -> float:
        offered = self._known | {"x": x.copy(), "k": k}
        arguments = {key: offered[key] for key in offered.keys() & self._parameters[name]}
        with np.errstate(all="ignore"):
            value = np.asarray(self._functions[name](**arguments))
        if value.size != 1 or value.dtype.kind not in "biuf":
            shown = f"an array of shape {value.shape}" if value.size != 1 else repr(value.item())
            raise ValueError(f"the metric {name} must give one real number, but gave {shown}")
        return float(value.item())


def _read_only(value: Any) -> Any:
    """A read-only view of an array, as a metric that wrote to it would spoil later runs."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
