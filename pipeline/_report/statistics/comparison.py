"""Which settings may be compared, on which seeds, and by which costs.

Every table, ranking and sentence of a report takes its runs from a `Comparison`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite
from typing import TYPE_CHECKING

import numpy as np

from pipeline._axes import Holder, Role, axes_held_by
from pipeline._report.statistics.ratios import MIN_SEEDS, Costs, mean_of
from pipeline._report.statistics.settings import SYSTEM_PARAMETERS, StoredSetting, Value

if TYPE_CHECKING:
    from pipeline._report.statistics.results import Results, Runs

OBJECTIVE_AXES = tuple(
    axis.name for axis in axes_held_by(Holder.RUN, Holder.METHOD) if axis.role is Role.OBJECTIVE
)
FITS_OUTLIERS = "fits the outliers too, so its least-squares solution is not the answer"
RESOLUTION = 1.01
"""Costs within this factor tie, as the goal is tested at steps that are up to 1% apart."""
_COARSE_RESOLUTION = 1.25
"""The same factor, between runs whose goal was not tested at the same steps."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Settings that met the same systems on the same seeds, and were asked for the same answer."""

    name: str
    entrants: Mapping[StoredSetting, "Runs"]
    """The runs of each setting on `seeds`. If several values of damp meet, the keys have it too."""
    seeds: tuple[int, ...]
    left_out: Mapping["Runs", str]
    """The settings that cannot win, each with the reason as the rest of a sentence about it."""

    @property
    def results(self) -> "Results":
        return next(iter(self.entrants.values())).results

    def on_seeds(self, seeds: Sequence[int]) -> "Comparison":
        entrants = {key: _on_seeds(runs, seeds) for key, runs in self.entrants.items()}
        return replace(self, entrants=entrants, seeds=tuple(seeds))

    def among(self, keys: Iterable[StoredSetting]) -> "Comparison":
        return replace(self, entrants={key: self.entrants[key] for key in keys})

    def obstacle(self, cost: str) -> str:
        """Why "steps", "work" or "time" is no fair cost here, or nothing if it is one."""
        everyone, results = self.entrants.values(), self.results
        if cost == "steps" and not self._has_alike_steps:
            return "the steps of these methods differ in size"
        if cost == "work":
            counted = (np.isfinite(r["total_work"]) | r["broke_down"] for r in everyone)
            return "" if all(map(np.all, counted)) else "not every method counts its work"
        if cost == "time" and results.handicapped(runs.setting for runs in everyone):
            return "some methods run in Python and others are compiled"
        if cost == "time" and len(self.timings) > 1:
            return "only some times include the checks of the solver's driver"
        return ""

    def obstacle_to_ends(self) -> str:
        """Why the final errors of runs that spent their budget are no fair ranking, or nothing."""
        is_in_steps = not any(self.results.solver.get(key) for key in ("epochs", "time_limit"))
        why = self.obstacle("steps") * is_in_steps
        return why and f"the budget is in steps, and {why}"

    @cached_property
    def timings(self) -> set[bool]:
        """For our compiled methods, whether they were charged whole calls: yes, no, or both."""
        ours = (runs for runs in self.entrants.values() if runs.is_driven)
        return {bool(flag) for runs in ours for flag in runs["whole_call"][~runs["broke_down"]]}

    @cached_property
    def _has_alike_steps(self) -> bool:
        kinds: dict[object, list[Runs]] = {}
        for runs in self.entrants.values():
            kinds.setdefault(_kind_of_step(runs), []).append(runs)
        # A solver that always takes as many steps as another is its copy, whatever it declares.
        first, *others = sorted(kinds.values(), key=len, reverse=True)
        return all(any(_are_copies(a, b) for a in first for b in other) for other in others)


def _are_copies(first: "Runs", second: "Runs") -> bool:
    is_own = any(runs.results.is_own(runs.setting.method) for runs in (first, second))
    factor, a, b = (
        resolution([first], [second]),
        first.costs("iterations"),
        second.costs("iterations"),
    )
    return is_own and all(
        max(a[seed], b[seed]) <= factor * min(a[seed], b[seed]) < np.inf for seed in a
    )


def _kind_of_step(runs: "Runs") -> object:
    """A value that settings share if one step of theirs takes in the same share of the system."""
    setting = runs.setting
    if isfinite(epoch := runs.steps_per_epoch) and not setting.may_factor_A:
        return epoch, setting["G"]
    return setting.method, setting["block_size"], setting["G"]


def resolution(first: Iterable["Runs"], second: Iterable["Runs"]) -> float:
    """The factor within which the costs of two groups of runs say nothing about their order."""
    both = [*first, *second]
    if both[0].results.stops_on_error:
        return RESOLUTION
    # A whole call runs on to its next check, and a run at the floor waits before it can tell.
    run_on = {runs.is_driven and bool(runs["whole_call"].any()) for runs in both}
    at_floor = any("precision_floor" in runs["status"] for runs in both)
    is_coarse = len(run_on) > 1 or (at_floor and len({runs.is_driven for runs in both}) > 1)
    return _COARSE_RESOLUTION if is_coarse else RESOLUTION


def are_level(first: Costs, second: Costs, factor: float) -> bool:
    """Whether the means of two costs are finite and within a factor of each other."""
    low, high = sorted(mean_of(costs.values()) for costs in (first, second))
    return bool(high <= factor * low < np.inf)


def comparisons_of(groups: Sequence["Runs"]) -> list[Comparison]:
    """Sort the runs of all settings into comparisons.

    Runs whose objective keeps them from others on their system get it added to their data set's
    name, so that no table has both in one row.
    """
    systems: dict[tuple[object, ...], list[Runs]] = {}
    for runs in groups:
        noise = (runs.system.get(name) for name in SYSTEM_PARAMETERS if name not in OBJECTIVE_AXES)
        systems.setdefault((runs.matrix.name, *noise), []).append(runs)
    found = []
    for own in systems.values():
        varying = [a for a in OBJECTIVE_AXES if len({_objective(runs, a) for runs in own}) > 1]
        apart = [axis for axis in varying if not _may_meet(axis, own[0])]
        named = [axis for axis in apart if axis not in SYSTEM_PARAMETERS]
        keyed = [axis for axis in varying if axis in SYSTEM_PARAMETERS and axis not in apart]
        objectives: dict[tuple[object, ...], dict[StoredSetting, Runs]] = {}
        for runs in own:
            name = runs.setting.label(axis for axis in named if axis in runs.setting.axes)
            key = runs.setting.replace(**{axis: runs.system.get(axis, 0.0) for axis in keyed})
            entrants = objectives.setdefault(tuple(_objective(runs, axis) for axis in apart), {})
            entrants[key] = replace(runs, objective=name, apart=tuple(named))
        found += [_comparison(entrants, keyed) for entrants in objectives.values()]
    return found


def _objective(runs: "Runs", axis: str) -> Value | None:
    return runs.system.get(axis) if axis in SYSTEM_PARAMETERS else runs.setting[axis]


def _may_meet(axis: str, runs: "Runs") -> bool:
    """Whether runs that differ on this axis of the objective still have one system and one goal."""
    results, gives = runs.results, runs.matrix.gives
    if results.stops_on_residual:
        return False  # Under a tolerance on the residual, they finish at different x.
    if "x_true" in gives:
        return True
    # Without a true x, each objective has an x* of its own, and a drawn b depends on the bounds.
    stops_on_metric = results.stops_on_error and results.solver.get("error_tol") is None
    return stops_on_metric and (axis == "l1" or (axis != "damp" and "b" in gives))


def _comparison(entrants: dict[StoredSetting, "Runs"], keyed: Sequence[str]) -> Comparison:
    first = next(iter(entrants.values()))
    own = [set(runs["seed"].tolist()) for runs in entrants.values()]
    # A setting with too few seeds for an interval must not take the intervals of the others.
    most = max(own, key=len)
    shared = set.intersection(*(one for one in own if len(one & most) >= min(MIN_SEEDS, len(most))))
    seeds = sorted(shared or most)
    kept, left_out = {}, {}
    for (key, runs), has in zip(entrants.items(), own, strict=True):
        if has.issuperset(seeds):
            kept[key] = _on_seeds(runs, seeds)
        else:
            left_out[runs] = f"lacks {len(set(seeds) - has)} of the {len(seeds)} seeds"
    fitting = [runs for runs in kept.values() if runs.fits_outliers.any()]
    if len(fitting) < len(kept):  # If all seek the least-squares solution, it is the answer.
        left_out |= dict.fromkeys(fitting, FITS_OUTLIERS)
    return Comparison(first.name_without(keyed), kept, tuple(seeds), left_out)


def _on_seeds(runs: "Runs", seeds: Sequence[int]) -> "Runs":
    return replace(runs, rows=runs.rows[np.isin(runs["seed"], seeds)])
