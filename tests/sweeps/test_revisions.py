"""A method whose iterates or statuses change needs a new revision, or stores mix old with new.

revisions.json has a fingerprint for each. `python -m tests.sweeps.test_revisions` adds those of
new revisions, and never changes one that is there.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from pipeline._config.choice import Choice
from pipeline._config.schema import SolverConfig, TraceConfig
from pipeline._grid.catalogue import BASELINES, Catalogue
from pipeline._grid.setting import NO_RULE, UNIFORM, Setting
from pipeline._report.statistics.settings import EUCLIDEAN
from pipeline._report.statistics.settings import StoredSetting as Reported
from pipeline._work.facts import examine
from pipeline._work.job import Job, Work
from pipeline._work.problem import SweepProblem
from solvers import solve
from solvers.registry import METHODS
from tests.solvers.routes import ROUTES

FILE = Path(__file__).with_name("revisions.json")
CATALOGUE = Catalogue({}, {})
NAMES = [*METHODS, *BASELINES]
RULES = [Choice("greedy", (("tau", 2),)), Choice("max_distance"), Choice("capped")]
OTHER_RULES = [UNIFORM, *map(Choice, ["adaptive_greedy", "cyclic", "shuffled", "row_norm"])]


def records(name):
    """A few steps with each rule and momentum, on a consistent and on a noisy system."""
    A = np.random.default_rng(0).standard_normal((120, 40))
    baseline, method = BASELINES.get(name), METHODS.get(name)
    rows = np.random.default_rng(0).standard_normal((1100, 300))  # Enough of them to be screened.
    if CATALOGUE.needs_positive_definite(name) or (baseline or method).needs_square:
        A = A.T @ A
    rules = (
        RULES + OTHER_RULES * (name == "kaczmarz") if method and method.takes_rule else [NO_RULE]
    )
    work = Work(SolverConfig(), TraceConfig(), 1.0, CATALOGUE)
    problem = SweepProblem(A, None, examine(A))
    for rule in rules[: None if name in ("kaczmarz", "cd") else 1]:
        for gamma, noise in [(0.0, None), (0.2 if method and method.takes_gamma else 0.0, 0.1)]:
            yield work(
                Job(Setting(Choice(name), rule, gamma=gamma, omega=1.0, noise=noise), 0, 7), problem
            )
    if name in ("kaczmarz", "gaussian"):
        job = Job(Setting(Choice(name), RULES[-1], gamma=0.2, omega=1.0), 0, 7)
        yield work(job, SweepProblem(rows, None, examine(rows)))


def fingerprint(name):
    return [[r.status, round(r.trace["euclidean_error"][-1], 8)] for r in records(name)]


def route(name):
    A, b, options = ROUTES[name]()
    result = solve(A, b, seed=0, **options)
    return [result.status, result.method, result.preconditioner, result.iterations]


@pytest.mark.parametrize("name", ROUTES)
def test_each_route_of_auto_is_what_its_revision_was(name):
    *known, steps = json.loads(FILE.read_text())[f"auto {CATALOGUE.revision('auto')}, {name}"]
    # Another CPU rounds differently, and may end a long iteration a few steps apart.
    expected = [*known, pytest.approx(steps, rel=0.1, abs=1)]
    assert route(name) == expected, "raise the revision of auto, and see this file's top"


@pytest.mark.parametrize("name", NAMES)
def test_a_method_is_what_its_revision_was(name):
    known = json.loads(FILE.read_text())[f"{name} {CATALOGUE.revision(name)}"]
    expected = [[status, pytest.approx(error, abs=1e-7)] for status, error in known]
    assert fingerprint(name) == expected, "raise the method's revision, and see this file's top"


@pytest.mark.first_case
@pytest.mark.parametrize("name", NAMES)
def test_the_report_knows_which_errors_are_euclidean(name):
    trace = next(records(name)).trace
    is_same = np.allclose(trace["relative_error"], trace["euclidean_error"], rtol=1e-6, atol=0)
    assert is_same == (Reported.of(method=name).norm == EUCLIDEAN)


if __name__ == "__main__":
    found = {f"{name} {CATALOGUE.revision(name)}": fingerprint(name) for name in NAMES}
    found |= {f"auto {CATALOGUE.revision('auto')}, {name}": route(name) for name in ROUTES}
    found |= json.loads(FILE.read_text())
    lines = (f"{json.dumps(key)}: {json.dumps(found[key])}" for key in sorted(found))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
