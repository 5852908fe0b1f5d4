"""Read the matrices of a design, and make a task of each run that suits them."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from pipeline._config.schema import Config
from pipeline._errors import UsageError
from pipeline._execution import Task
from pipeline._grid.catalogue import Catalogue
from pipeline._grid.design import Design
from pipeline._grid.identity import run_id, versions_of
from pipeline._grid.matrices import Member
from pipeline._grid.setting import Setting
from pipeline._grid.suitability import misfit
from pipeline._work.facts import examine
from pipeline._work.job import Job
from pipeline._work.problem import Problem, read_files
from solvers._inspection import is_approximation, is_factored, seconds_to_factor, unsuited
from solvers.registry import METHODS, PRECONDITIONERS
from storage._datasets import Unavailable, content_hash
from storage._store import Run, revision_key


@dataclass
class Plan:
    tasks: list[Task] = field(default_factory=list)
    problems: dict[str, Problem] = field(default_factory=dict)
    # The next two become attributes of the store.
    matrices: dict[str, dict[str, Any]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    file_hashes: dict[str, str] = field(default_factory=dict)
    # The number of runs of each data set, the missing ones included.
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def make_plan(config: Config, design: Design) -> Plan:
    files = read_files(design)
    plan = Plan(notes=list(design.notes))
    plan.file_hashes = {name: content_hash(content) for name, content in files.items()}
    for name, member in design.datasets.items():
        settings = design.settings[name]
        try:
            A, rhs, _ = member.obtain(plan.notes.append)
        except Unavailable as error:
            plan.missing[name] = str(error)
            settings = [
                setting
                for setting in settings
                if member.spec.positive_definite
                or not design.catalogue.needs_positive_definite(setting.method.name)
            ]
        else:
            with threadpool_limits(1):  # The bits of x* must not depend on the number of cores.
                problem = plan.problems[name] = Problem(A, rhs, examine(A), files)
            plan.matrices[name] = _describe(member, problem)
            settings = _suitable(name, problem, design, config.solver.time_limit, plan.notes)
            _add_tasks(plan, config, design, name, settings)
        plan.counts[name] = len(settings) * config.grid.seeds
    if not plan.tasks and not plan.missing:
        raise UsageError(" ".join(["no run is possible.", *plan.notes[-3:]]))
    return plan


def _describe(member: Member, problem: Problem) -> dict[str, Any]:
    A, facts = problem.A, problem.facts
    return {
        "shape": list(A.shape),
        "nnz": int(A.count_nonzero() if sparse.issparse(A) else np.count_nonzero(A)),
        "sparse": sparse.issparse(A),
        "condition": facts.condition,
        "condition_is_estimate": facts.is_estimate,
        "positive_definite": facts.positive_definite,
        "hash": content_hash(A, problem.rhs),
        "credit": member.spec.credit,
        "source": member.source(),
        "family": member.choice.name,
        "parameters": member.parameters(),
    }


def _suitable(
    name: str, problem: Problem, design: Design, time_limit: float | None, notes: list[str]
) -> list[Setting]:
    kept, left_out = [], defaultdict[str, dict[str, None]](dict)
    is_complex = any(np.iscomplexobj(part) for part in (problem.A, problem.rhs) if part is not None)
    catalogue, seconds = design.catalogue, cache(partial(seconds_to_factor, problem.A))
    for setting in design.settings[name]:
        method, G = setting.method.name, setting.G if setting.G in PRECONDITIONERS else None
        definite = catalogue.needs_positive_definite(method) and not is_approximation(G)
        if definite and not problem.facts.positive_definite:
            reason: str | None = "needs a symmetric positive definite matrix"
        else:
            reason = misfit(setting, catalogue, problem.A.shape, is_complex)
            reason = reason or _file_misfit(setting, problem)
        if not reason and catalogue.method(method):
            reason = unsuited(problem.A, method, G)
        if not reason and (how := _factorisation(setting, catalogue)):
            reason = _too_costly(seconds(how, setting.damp), setting, time_limit)
        if reason:
            left_out[reason][setting.method.name] = None
        else:
            kept.append(setting)
    for reason, methods in left_out.items():
        subject = ("each of " if len(methods) > 1 else "") + ", ".join(methods)
        notes.append(f"Left out on {name}: {subject} {reason}.")
    return kept


def _factorisation(setting: Setting, catalogue: Catalogue) -> str | None:
    name = setting.method.name
    if baseline := catalogue.baseline(name):
        return baseline.factors
    if name == "direct" and catalogue.method(name):
        return name
    return setting.G if is_factored(setting.G) else None


def _too_costly(seconds: float, setting: Setting, time_limit: float | None) -> str | None:
    """A factorisation cannot be stopped, so it is judged beforehand."""
    what = f" with G={setting.G}" * is_factored(setting.G)
    if seconds == math.inf:
        return f"would need over 1 GiB for its factors{what}"
    too_slow = seconds > (time_limit or math.inf)
    return f"would take longer than solver.time_limit to factor{what}" if too_slow else None


def _file_misfit(setting: Setting, problem: Problem) -> str | None:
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
    plan: Plan, config: Config, design: Design, name: str, settings: list[Setting]
) -> None:
    maxiter, matrix_hash = config.solver.budget(name), plan.matrices[name]["hash"]
    of_matrix = design.datasets[name].parameters()
    for setting in settings:
        versions = versions_of(
            setting, name, matrix_hash, plan.file_hashes, config, design.catalogue
        )
        plan.versions.update({revision_key(setting.method.name): "1", **versions})
        parameters = {"dataset": name, **of_matrix, **setting.parameters(of_matrix)}
        definite = design.catalogue.needs_positive_definite(setting.method.name)
        cost = _cost(setting, plan.problems[name], maxiter, definite)
        for seed in range(config.grid.seeds):
            seeded = {**parameters, "seed": seed}
            run = Run(run_id(seeded, versions), seeded, versions)
            job = Job(setting, seed, maxiter)
            plan.tasks.append(Task(run, job, name, cost, (name, setting), round=seed))


def _cost(setting: Setting, problem: Problem, maxiter: int | None, definite: bool) -> float:
    """A rough time in seconds. It only has to size the first batches."""
    m, n = problem.A.shape
    condition = min(problem.facts.condition, 1e8) if problem.facts.condition >= 1 else 1.0
    exponent = 1 if definite else 2
    tau = dict(setting.rule.arguments).get("tau")
    sampled = max(tau, 1) if isinstance(tau, int) else m
    steps = 10 * n * condition**exponent / math.sqrt(sampled)
    return 1e-3 + 1e-9 * min(steps, maxiter or math.inf) * min(sampled * n, m + n)
