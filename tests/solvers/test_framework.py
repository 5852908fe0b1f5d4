"""The shared suite: method × rule × storage × G, against the literal formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers import (
    AdaptiveGreedy,
    BaiWu,
    Capped,
    Cyclic,
    Greedy,
    MaxDistance,
    Quantile,
    RowNorm,
    Shuffled,
    Uniform,
    Weighted,
    solve,
)
from tests.solvers import literal, problems
from tests.solvers.problems import POSITIVE_DEFINITE, SEED

SAMPLED = [
    "kaczmarz",
    "cd",
    "cd_ls",
    "spectral",
    "block_kaczmarz",
    "block_cd",
    "gaussian",
    "own_vectors",
    "own_matrices",
]
RULES = [Uniform(), Greedy(3), MaxDistance(), Capped(), Capped(0.3, 2, 4), Cyclic()]
MORE_RULES = [AdaptiveGreedy(), Shuffled(), RowNorm(), BaiWu(0.7)]
storages = pytest.mark.parametrize("storage", ["dense", "sparse"])
metrics = pytest.mark.parametrize("G_kind", [None, "diagonal", "dense", "sparse"])


class Case:
    def __init__(self, name, storage, G_kind, shape="tall"):
        rng = np.random.default_rng(SEED)
        A = problems.matrix("square" if name in POSITIVE_DEFINITE else shape, rng)
        n = A.shape[1]
        self.A, self.b, self.x0 = A, A @ rng.standard_normal(n), rng.standard_normal(n)
        self.options, self.sketches, self.B = problems.definition(name, A, rng)
        self.G = np.eye(n) if name in ("steepest", "cg") else self.B
        if G_kind:
            self.options["G"], self.G = problems.metric(G_kind, n, rng)
        self.stored = problems.stored(A, storage)

    def solve(self, **options):
        return solve(self.stored, self.b, x0=self.x0, seed=SEED, **self.options, **options)

    def iterates(self, count, **options):
        return [self.solve(rtol=0, maxiter=k, **options).x for k in range(count + 1)]

    def framework(self):
        return literal.Framework(self.A, self.b, self.sketches, self.B, self.G)

    def solution(self):
        return literal.projection(self.A, self.b, self.x0, self.G)


def assert_follows(framework, rule, iterates, step):
    """Each iterate is the literal step along a sketch that the rule could have chosen."""
    for k, x in enumerate(iterates[:-1]):
        chances = literal.probabilities(rule, framework.losses(x), k, framework.sizes())
        previous = iterates[max(k - 1, 0)]
        gaps = [np.abs(step(i, x, previous) - iterates[k + 1]).max() for i in chances.nonzero()[0]]
        assert min(gaps) < 1e-9, f"step {k} under {rule}"
    assert np.abs(iterates[-1] - iterates[0]).max() > 1e-3


# Each kind of step, kind of sampler, storage and kind of G meets every other at least once.
PAIRS = [
    ("kaczmarz", Greedy(3), "sparse", None),
    ("kaczmarz", Capped(), "sparse", None),
    ("kaczmarz", Capped(0.3, 2, 4), "dense", "dense"),
    ("cd", Greedy(3), "dense", None),
    ("cd", MaxDistance(), "sparse", "diagonal"),
    ("cd", Capped(0.3, 2, 4), "dense", None),
    ("block_kaczmarz", Greedy(3), "dense", "sparse"),
    ("block_kaczmarz", MaxDistance(), "dense", None),
    ("block_kaczmarz", Capped(0.3, 2, 4), "sparse", "dense"),
    # The other methods and rules reuse those kernels.
    ("cd_ls", Shuffled(), "dense", None),
    ("spectral", Cyclic(), "dense", None),
    ("block_cd", Uniform(), "dense", None),
    ("gaussian", BaiWu(0.7), "dense", None),
    ("own_vectors", RowNorm(), "dense", None),
    ("own_matrices", AdaptiveGreedy(), "dense", None),
    ("steepest", Uniform(), "sparse", "diagonal"),
]


@pytest.mark.parametrize(("name", "rule", "storage", "G_kind"), PAIRS, ids=str)
def test_pairs_of_features_take_the_literal_steps_to_the_nearest_solution(
    name, rule, storage, G_kind
):
    case = Case(name, storage, G_kind)
    framework, iterates = case.framework(), case.iterates(5, rule=rule, omega=1.3, gamma=0.25)
    assert_follows(framework, rule, iterates, lambda *at: framework.step(*at, 1.3, 0.25))
    assert_allclose(case.solve(rule=rule, gamma=0.2, rtol=1e-12).x, case.solution(), atol=1e-8)


@pytest.mark.slow
@metrics
@storages
@pytest.mark.parametrize("name", [*SAMPLED, "steepest"])
def test_iterates_are_the_literal_ones(name, storage, G_kind):
    case = Case(name, storage, G_kind)
    framework = case.framework()
    for rule in [Uniform()] if name == "steepest" else RULES + MORE_RULES:
        for omega, gamma in [(1.0, 0.0), (1.3, 0.25)]:
            iterates = case.iterates(5, rule=rule, omega=omega, gamma=gamma)

            def step(i, x, previous, omega=omega, gamma=gamma):
                return framework.step(i, x, previous, omega, gamma)

            assert_follows(framework, rule, iterates, step)


@pytest.mark.first_case
@pytest.mark.parametrize("rule", [Quantile(0.6), Weighted(np.arange(45) % 3)], ids=repr)
@storages
def test_kaczmarz_iterates_under_rules_that_exclude_rows(storage, rule):
    case = Case("kaczmarz", storage, None)
    framework = case.framework()
    iterates = case.iterates(12, rule=rule, gamma=0.2, omega=0.8)
    assert_follows(framework, rule, iterates, lambda *at: framework.step(*at, 0.8, 0.2))


@pytest.mark.first_case
@storages
@pytest.mark.parametrize("name", ["kaczmarz", "cd", "cd_ls", "block_kaczmarz", "block_cd"])
def test_adaptive_momentum_minimises_the_error_over_the_plane(name, storage):
    case = Case(name, storage, None)
    framework, solution = case.framework(), case.solution()
    iterates = case.iterates(12, rule=Greedy(3), gamma="adaptive")
    assert_follows(
        framework, Greedy(3), iterates, lambda *at: framework.best_in_plane(*at, solution)
    )
    result = case.solve(rule=Greedy(3), gamma="adaptive", rtol=1e-30)
    assert result.status in ("precision_floor", "converged")
    assert_allclose(result.x, solution, atol=1e-12)


def shapes_and(names):
    for name in names:
        for shape in ["square"] if name in POSITIVE_DEFINITE else ["tall", "wide", "deficient"]:
            yield name, shape


@pytest.mark.slow
@metrics
@storages
@pytest.mark.parametrize(
    ("name", "shape"), list(shapes_and([*SAMPLED, "steepest", "cg", "cg_ls", "extended_kaczmarz"]))
)
def test_limit_is_the_projection_of_x0(name, shape, storage, G_kind):
    case = Case(name, storage, G_kind, shape)
    runs = [{"rule": rule, "gamma": 0.2} for rule in RULES[:5]] + [{}]
    if name in ("steepest", "cg", "cg_ls"):
        runs = [{}]
    elif name == "extended_kaczmarz":
        runs = runs[:2]
    for options in runs:
        result = case.solve(rtol=1e-12, **options)
        assert result.converged, options
        assert np.linalg.norm(case.A @ result.x - case.b) <= 1.01e-12 * np.linalg.norm(case.b)
        # AᵀA is no metric without full column rank, and then any solution may be the limit.
        if name != "cd_ls" or G_kind or shape == "tall":
            assert_allclose(result.x, case.solution(), atol=1e-8)


WITHOUT_G = ["greedy_block", "direct", "auto", "rabk", "fdbk", "cd_plus_plus", "kaczmarz_plus_plus"]


@pytest.mark.first_case
@storages
@pytest.mark.parametrize(("name", "shape"), list(shapes_and(WITHOUT_G)))
def test_the_methods_without_a_G_reach_the_nearest_solution(name, shape, storage):
    case = Case(name, storage, None, shape)
    result = case.solve(rtol=1e-12)
    assert result.converged
    assert_allclose(result.x, case.solution(), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("G_kind", ["diagonal", "dense", "sparse"])
def test_directions_that_do_not_fit_in_memory_are_solved_for_at_each_step(G_kind):
    case = Case("kaczmarz", "sparse", G_kind)
    options = {"rule": Greedy(3), "gamma": 0.3, "rtol": 0, "maxiter": 200}
    assert_allclose(case.solve(memory=0, **options).x, case.solve(**options).x, atol=1e-11)


@pytest.mark.first_case
@storages
def test_rank_deficient_and_overlapping_blocks(storage):
    case = Case("block_kaczmarz", storage, None, "deficient")
    case.options["blocks"] = [[0, 1, 7, 0], [7], range(30), range(25, 40)]
    case.sketches = [np.eye(40)[:, list(block)] for block in case.options["blocks"]]
    framework = case.framework()
    iterates = case.iterates(5, rule=Cyclic(), omega=0.7)
    assert_follows(framework, Cyclic(), iterates, lambda *at: framework.step(*at, 0.7, 0))


def test_the_partition_depends_on_the_seed_alone():
    case = Case("kaczmarz", "dense", None)
    options = {"method": "block_kaczmarz", "block_size": 4, "rule": Cyclic(), "rtol": 0}
    first, again, other = (solve(case.A, case.b, maxiter=1, seed=s, **options).x for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert (np.abs(case.A @ first - case.b) < 1e-12).sum() == 4


@pytest.mark.first_case
@pytest.mark.parametrize("name", ["kaczmarz", "cd", "block_cd", "own_vectors", "steepest"])
@pytest.mark.parametrize("G_kind", [None, "dense"])
def test_trace_and_cesaro_average_match_the_iterates(name, G_kind):
    case = Case(name, "dense", G_kind)
    rule = Uniform() if name == "steepest" else Capped(0.3, 2, 4)
    options, solution = {"rule": rule, "gamma": 0.2}, case.solution()
    iterates = np.array(case.iterates(9, **options))
    averages = np.array([iterates[: max(k, 1)].mean(axis=0) for k in range(10)])
    result = case.solve(rtol=0, maxiter=9, trace="full", cesaro=True, x_star=solution, **options)
    framework, trace, norm = case.framework(), result.trace, case.G if G_kind else case.B

    def metrics_of(points):
        errors = np.array([np.sqrt(e @ norm @ e) for e in points - solution])
        losses = [framework.losses(x) for x in points]
        expected = [literal.probabilities(rule, f) @ f for f in losses]
        return np.linalg.norm(points @ case.A.T - case.b, axis=1), errors / errors[0], expected

    assert list(trace.iteration) == list(range(10))
    assert_allclose(result.x_average, averages[-1], atol=1e-12)
    assert_allclose([trace.residual, trace.relative_error, trace.loss], metrics_of(iterates))
    cesaro = [trace.cesaro_residual, trace.cesaro_error, trace.cesaro_loss]
    assert_allclose(cesaro, metrics_of(averages))
