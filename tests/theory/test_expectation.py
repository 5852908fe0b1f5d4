from fractions import Fraction
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers import Capped, Cyclic, Greedy, MaxDistance, Uniform
from solvers._methods.sampled.expectation import expected_loss, greedy_weights
from tests.theory.literal import chances, generators, rules

RULES = [Uniform(), Greedy(2), MaxDistance(), Capped(), Capped(1.0), Capped(0.3, 2, 3)]


@pytest.mark.parametrize(("q", "tau"), [(1, 1), (7, 1), (7, 3), (7, 7), (1200, 600)])
def test_weights_equal_the_binomials(q, tau):
    exact = [float(Fraction(comb(j, tau - 1), comb(q, tau))) for j in range(q)]
    np.testing.assert_allclose(greedy_weights(q, tau), exact, rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("tau", [1, 100, 500_000])
def test_weights_of_a_million_losses_give_the_mean_of_a_sample_maximum(tau):
    q = 1_000_000
    mean_rank = greedy_weights(q, tau) @ np.arange(1, q + 1)
    assert mean_rank == pytest.approx(tau * (q + 1) / (tau + 1), rel=1e-10)


@pytest.mark.parametrize("tau", [0, 4])
def test_tau_outside_the_sketches_is_refused(tau):
    with pytest.raises(ValueError, match=f"tau={tau}"):
        greedy_weights(3, tau)


@given(st.integers(1, 7).flatmap(lambda q: st.tuples(st.just(q), rules(q))), generators)
def test_expected_loss_equals_enumeration(setting, rng):
    q, rule = setting
    f = rng.exponential(size=q) * (rng.random(q) < 0.8)
    assert expected_loss(rule, f) == pytest.approx(chances(rule, f) @ f, rel=1e-12)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("value", [0.0, 0.1, 1 / 3, 1e-300, 1e308])
def test_equal_losses_give_that_loss(rule, value):
    for q in range(3, 30):
        assert expected_loss(rule, np.full(q, value)) == pytest.approx(value, rel=1e-13, abs=0)


def test_a_loss_on_the_threshold_is_kept():
    # The mean is 2, so W holds the losses 2 and 4.
    assert expected_loss(Capped(1.0), [0, 2, 2, 4]) == pytest.approx(24 / 8)


@pytest.mark.parametrize("rule", RULES)
def test_losses_of_a_diverged_run_stay_visible(rule):
    assert expected_loss(rule, [1, np.inf, 2]) == np.inf
    assert np.isnan(expected_loss(rule, [1, np.nan, 2]))


def test_other_rules_have_no_expected_loss():
    assert np.isnan(expected_loss(Cyclic(), [1.0, 2.0]))
