"""Read the matrices of a design, and make a task of each run that suits them."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from pipeline._config.schema import Config, SolverConfig
from pipeline._errors import UsageError
from pipeline._execution import Task
from pipeline._grid.catalogue import Catalogue
from pipeline._grid.design import Design
from pipeline._grid.identity import data_likeness, data_versions, run_id, versions_of
from pipeline._grid.matrices import Member
from pipeline._grid.setting import Setting
from pipeline._grid.suitability import conflict_with_inequalities, conflict_with_kernel, misfit
from pipeline._plugins.plugin import required_parameters
from pipeline._plugins.saved import likeness_of
from pipeline._work.facts import Facts, examine
from pipeline._work.job import Job
from pipeline._work.problem import SweepProblem, read_files
from solvers import Kernel
from solvers._inspection import (
    is_approximation,
    is_factored,
    numbers_of,
    seconds_to_factor,
    unsuited,
)
from solvers.registry import METHODS, PRECONDITIONERS
from storage._datasets import Data, Unavailable, content_hash
from storage._store import RunKey, Twins, revision_key, root_in
from storage._store.likeness import joined

Errors = tuple[type[Exception], ...]


@dataclass
class Plan:
    tasks: list[Task] = field(default_factory=list)
    # Keyed by the data set's name or, where each seed draws its own matrix, by name and seed.
    problems: dict[Hashable, SweepProblem] = field(default_factory=dict)
    # The next two become attributes of the store.
    matrices: dict[str, dict[str, Any]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    likeness: dict[str, dict[str, Any]] = field(default_factory=dict)
    file_hashes: dict[str, str] = field(default_factory=dict)
    # The number of runs of each data set, the missing ones included.
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # The files that are taken to be those of runs in the store that did not record them.
    assumed: dict[str, dict[str, str]] = field(default_factory=dict)

    def adopt(self, output: Path) -> None:
        """Give each run the id of its twin in this folder's store, if it has one there."""
        if (root := root_in(output)) and root.rows:
            twins = Twins(root, self.likeness, self.versions)
            self.tasks = [replace(t, run=twins.named_as_stored(t.run)) for t in self.tasks]
            self.assumed |= twins.assumed


def make_plan(config: Config, design: Design, excused: Errors = (Unavailable,)) -> Plan:
    """Plan the runs. A data set that raises one of the `excused` errors counts as missing."""
    files = read_files(design)
    plan = Plan(notes=list(design.notes))
    plan.file_hashes = {name: content_hash(content) for name, content in files.items()}
    own_code = (likeness_of(one, design.code[key]) for key, one in design.catalogue.plugins.items())
    plan.likeness, seeds = joined(*own_code), config.grid.seed_values
    for name, member in design.datasets.items():
        before = len(plan.tasks)
        try:
            for drawn in [[seed] for seed in seeds] if member.per_seed else [list(seeds)]:
                data = member.obtain(plan.notes.append, drawn[0])
                with threadpool_limits(1):  # The bits of x* must not depend on the number of cores.
                    facts = examine(data.matrix)
                problem = SweepProblem(data.matrix, data.rhs, facts, files, **data.extras)  # type: ignore[arg-type]
                description = _describe(member, data, facts)
                plan.matrices.setdefault(name, description)
                if made := data_likeness(member, data, drawn[0], design):
                    known = plan.likeness.get(content := description["hash"], made)
                    plan.likeness |= joined({content: known}, {content: made})
                _add_tasks(plan, config, design, member, problem, description["hash"], drawn)
            plan.counts[name] = len(plan.tasks) - before
        except excused as error:
            plan.missing[name] = str(error)
            plan.counts[name] = len(seeds) * sum(
                member.spec.positive_definite
                or not design.catalogue.needs_positive_definite(setting.method.name)
                for setting in design.settings[name]
            )
    plan.notes = list(dict.fromkeys(plan.notes))
    if not plan.tasks and not plan.missing:
        raise UsageError(" ".join(["no run is possible.", *plan.notes[-3:]]))
    return plan


def _describe(member: Member, data: Data, facts: Facts) -> dict[str, Any]:
    A: Any = data.matrix
    return {
        "shape": list(A.shape),
        "nnz": _nonzeros(A),
        "sparse": sparse.issparse(A),
        "condition": facts.condition,
        "condition_is_estimate": facts.is_estimate,
        "positive_definite": facts.positive_definite,
        "hash": content_hash(numbers_of(A), data.rhs, **data.extras),
        "credit": member.spec.credit,
        "source": member.source(),
        "family": member.choice.name,
        "parameters": member.parameters(),
        "gives": [*data.extras, *["b"] * (data.rhs is not None)],
        "per_seed": member.per_seed,
    }


def _nonzeros(A: Any) -> int:
    if isinstance(A, Kernel):
        return A.size
    return int(A.count_nonzero() if sparse.issparse(A) else np.count_nonzero(A))


def _suitable(
    name: str, problem: SweepProblem, design: Design, solver: SolverConfig, notes: list[str]
) -> list[Setting]:
    kept, left_out = [], defaultdict[str, dict[str, None]](dict)
    vectors = problem.A, problem.rhs, problem.x_true, problem.x0
    is_complex = any(np.iscomplexobj(part) for part in vectors if part is not None)
    catalogue, seconds = design.catalogue, cache(partial(seconds_to_factor, problem.A))
    if is_complex and problem.inequalities is not None:
        raise UsageError(f"data set {name} has inequalities, which need real numbers.")
    if problem.inequalities is not None and problem.x_true is None:
        needs = ["solver.error_tol"] * (solver.error_tol is not None)
        metrics = catalogue.metric_functions().items()
        needs += [f"the metric {n}" for n, f in metrics if "x_true" in required_parameters(f)]
        if needs:
            raise UsageError(f"{needs[0]} needs x_true, which the inequalities of {name} lack.")
    for setting in design.settings[name]:
        method, G = setting.method.name, setting.G if setting.G in PRECONDITIONERS else None
        definite = catalogue.needs_positive_definite(method) and not is_approximation(G)
        if definite and not problem.facts.positive_definite:
            reason: str | None = "needs a symmetric positive definite matrix"
        else:
            reason = misfit(setting, catalogue, problem.A.shape, is_complex)
            reason = reason or _file_misfit(setting, problem)
        if not reason and isinstance(problem.A, Kernel):
            reason = conflict_with_kernel(setting, catalogue, design.weights)
        if not reason and problem.inequalities is not None:
            are_all = bool(problem.inequalities.all())
            reason = conflict_with_inequalities(setting, catalogue, design.weights, are_all=are_all)
        if not reason and solver.epochs is not None:
            reason = _lacks_epochs(setting, catalogue, problem.A.shape)
        if not reason and catalogue.method(method):
            reason = unsuited(problem.A, method, G)
        if not reason and (how := _factorisation(setting, catalogue)):
            reason = _too_costly(seconds(how, setting.damp), setting, solver.time_limit)
        if reason:
            left_out[reason][setting.method.name] = None
        else:
            kept.append(setting)
    for reason, methods in left_out.items():
        subject = ("each of " if len(methods) > 1 else "") + ", ".join(methods)
        notes.append(f"Left out on {name}: {subject} {reason}.")
    return kept


def _lacks_epochs(setting: Setting, catalogue: Catalogue, shape: tuple[int, int]) -> str | None:
    if not math.isnan(catalogue.steps_per_epoch(setting, shape)):
        return None
    if setting.method.name in catalogue.solvers:
        return "needs a line such as `_epoch_: rows` in its entry, for solver.epochs"
    return "has no fixed number of steps in an epoch, as solver.epochs needs"


def _factorisation(setting: Setting, catalogue: Catalogue) -> str | None:
    name = setting.method.name
    if baseline := catalogue.baseline(name):
        return baseline.factors
    if name == "direct" and catalogue.method(name):
        return name
    return setting.G if is_factored(setting.G) else None


def _too_costly(seconds: float, setting: Setting, time_limit: float | None) -> str | None:
    """The reason why a factorisation would need too much memory or time, or None.

    A factorisation cannot be stopped, so it is judged beforehand.
    """
    what = f" with G={setting.G}" * is_factored(setting.G)
    if seconds == math.inf:
        return f"would need over 1 GiB for its factors{what}"
    too_slow = seconds > (time_limit or math.inf)
    return f"would take longer than solver.time_limit to factor{what}" if too_slow else None


def _file_misfit(setting: Setting, problem: SweepProblem) -> str | None:
    n = problem.A.shape[1]
    if setting.G in problem.files and set(problem.files[setting.G].shape) != {n}:
        return f"needs a G of size {n}, which {setting.G} is not{_ways_out('G')}"
    if (weights := dict(setting.rule.arguments).get("weights")) in problem.files:
        q = METHODS[setting.method.name].sketch_count(problem.A.shape, setting.block_size)
        if len(problem.files[str(weights)]) != q:
            return f"needs {q} weights, which {weights} does not have{_ways_out('weights')}"
    return None


def _ways_out(axis: str) -> str:
    return (
        f" ({axis}_read.header=true or {axis}_read.index=true leaves out a row or a column, "
        "and false keeps it)"
    )


def _add_tasks(
    plan: Plan,
    config: Config,
    design: Design,
    member: Member,
    problem: SweepProblem,
    content: str,
    seeds: list[int],
) -> None:
    """Add the runs of these seeds to the plan. They share a problem whose hash is `content`."""
    name, catalogue, of_matrix = member.spec.name, design.catalogue, member.parameters()
    draw = seeds[0] if member.per_seed else None
    key = name if draw is None else (name, draw)
    plan.problems[key] = problem
    hashes = data_versions(name, content, draw)
    for setting in _suitable(name, problem, design, config.solver, plan.notes):
        versions = versions_of(setting, name, hashes, plan.file_hashes, config, catalogue)
        plan.versions.update({revision_key(setting.method.name): "1", **versions})
        of_setting = setting.parameters(of_matrix)
        for shared in of_matrix.keys() & of_setting.keys():
            raise UsageError(f"{shared} is an axis, and an argument of {name}. Rename that.")
        maxiter = _budget(name, setting, config.solver, catalogue, problem.A.shape)
        definite = catalogue.needs_positive_definite(setting.method.name)
        cost = _cost(setting, problem, maxiter, definite)
        for seed in seeds:
            seeded = {"dataset": name, **of_matrix, **of_setting, "seed": seed}
            run = RunKey(run_id(seeded, versions), seeded, versions)
            job = Job(setting, seed, maxiter)
            plan.tasks.append(Task(run, job, key, cost, (name, setting), round=seed))


def _budget(
    dataset: str, setting: Setting, solver: SolverConfig, catalogue: Catalogue, shape: Any
) -> int | None:
    maxiter = solver.budget(dataset)
    if solver.epochs is None:
        return maxiter
    steps = math.ceil(solver.epochs * catalogue.steps_per_epoch(setting, shape))
    return steps if maxiter is None else min(steps, maxiter)


def _cost(setting: Setting, problem: SweepProblem, maxiter: int | None, definite: bool) -> float:
    """A rough time for one run, in seconds. It only has to size the first batches."""
    m, n = problem.A.shape
    condition = min(problem.facts.condition, 1e8) if problem.facts.condition >= 1 else 1.0
    exponent = 1 if definite else 2
    tau = dict(setting.rule.arguments).get("tau")
    sampled = max(tau, 1) if isinstance(tau, int) else m
    steps = 10 * n * condition**exponent / math.sqrt(sampled)
    return 1e-3 + 1e-9 * min(steps, maxiter or math.inf) * min(sampled * n, m + n)
