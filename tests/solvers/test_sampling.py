"""Each rule's frequencies against its exact distribution."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from solvers import (
    Capped,
    Custom,
    Greedy,
    MaxDistance,
    Quantile,
    RowNorm,
    Shuffled,
    Uniform,
    Weighted,
    solve,
)
from tests.solvers import literal

Q = 70
LENGTHS = np.linspace(1, 2, Q)
DISTANCES = np.random.default_rng(0).permutation(np.linspace(1, 3, Q))


def counts(
    rule, steps, method="kaczmarz", distances=DISTANCES, lengths=LENGTHS, seed=0, omega=1e-13
):
    """On a diagonal system a tiny ω leaves the losses as they are, and x tallies the choices."""
    weights = lengths if method == "kaczmarz" else lengths**2
    b = distances * lengths
    options = {"omega": omega, "rtol": 0, "maxiter": steps, "seed": seed}
    x = solve(np.diag(weights), b, method=method, rule=rule, **options).x
    tally = np.rint(x / (omega * b / weights))
    assert tally.sum() == steps
    return tally


def assert_distributed(tally, chances):
    assert not tally[chances == 0].any()
    expected = chances * tally.sum()
    common, rare = expected >= 5, (expected < 5) & (expected > 0)
    seen, expected = [*tally[common], tally[rare].sum()], [*expected[common], expected[rare].sum()]
    groups = len(seen) - (not rare.any())
    assert groups == 1 or chisquare(seen[:groups], expected[:groups]).pvalue > 1e-4


@pytest.mark.parametrize("method", ["kaczmarz", "cd"])
@pytest.mark.parametrize(
    "rule",
    [
        Uniform(),
        Greedy(2),
        Greedy(7),
        Greedy(Q - 3),
        MaxDistance(),
        Capped(),
        Capped(1.0),
        Capped(0.0),
        Capped(0.7, 2, 9),
        Capped(1.0, 3, 3),
        RowNorm(),
        Weighted(np.arange(Q) % 4),
    ],
    ids=repr,
)
def test_frequencies(rule, method):
    chances = literal.probabilities(rule, DISTANCES**2 / 2, sizes=LENGTHS**2)
    assert_distributed(counts(rule, 60_000, method), chances)


@pytest.mark.slow
def test_quantile_frequencies():
    chances = literal.probabilities(Quantile(0.4), DISTANCES**2)
    assert_distributed(counts(Quantile(0.4), 30_000), chances)
    # The lower half of two draws is the loser of Greedy(2).
    assert_distributed(
        counts(Quantile(0.5, 2), 30_000), literal.greedy_probabilities(-DISTANCES, 2)
    )


def test_shuffled_takes_each_sketch_once_a_sweep_in_a_new_order():
    assert (counts(Shuffled(), 9 * Q) == 9).all()
    first, second = counts(Shuffled(), Q // 2), counts(Shuffled(), Q + Q // 2) - 1
    assert set(first) == set(second) == {0, 1}
    assert (first != second).any()


@given(st.integers(1, 130), st.floats(0, 1), st.sampled_from([1, 2]))
def test_rounding_never_empties_the_capped_set(q, theta, tau1):
    equal = np.full(q, 0.1)
    assert counts(Capped(theta, min(tau1, q)), 5, "cd", equal, np.ones(q)).sum() == 5


def test_the_ends_of_greedy_are_uniform_and_max_distance():
    assert (counts(Greedy(1), 999) == counts(Uniform(), 999)).all()
    assert (counts(Greedy(Q), 99) == counts(MaxDistance(), 99)).all()


def proportional(losses, u, k):
    return np.searchsorted(np.cumsum(losses), u * losses.sum())


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit], ids=["python", "numba"])
def test_custom_rules(wrap):
    assert_distributed(
        counts(Custom(wrap(proportional)), 8000), DISTANCES**2 / (DISTANCES**2).sum()
    )
    best = Custom(wrap(lambda losses, u, k: losses.argmax()), tau=4)
    assert_distributed(counts(best, 8000), literal.greedy_probabilities(DISTANCES, 4))
    with pytest.raises(ValueError, match=r"choose .* at step 3"):
        counts(Custom(wrap(lambda losses, u, k: Q if k == 3 else 0)), 10)


def test_a_custom_rule_sees_the_true_losses_and_its_errors_surface():
    seen = []
    counts(Custom(lambda losses, u, k: seen.append(losses) or 0), 1)
    np.testing.assert_allclose(seen[0], DISTANCES**2 / 2)
    with pytest.raises(ZeroDivisionError):
        counts(Custom(lambda losses, u, k: 1 // 0), 1)
