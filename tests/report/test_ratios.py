from math import inf, isnan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pipeline._report.statistics.ratios import Ratio, geometric_mean, paired_ratio

costs = st.lists(st.tuples(st.floats(1e-3, 1e6), st.floats(1e-3, 1e6)), min_size=3, max_size=12)


def by_seed(values):
    return dict(enumerate(values))


@pytest.mark.parametrize("candidates", [1, 4])
def test_interval_is_scipys_paired_t_interval(candidates):
    a, b = np.random.default_rng(0).lognormal(size=(2, 10))
    ratio = paired_ratio(by_seed(a), by_seed(b), candidates)
    interval = stats.ttest_rel(np.log(a), np.log(b)).confidence_interval(1 - 0.05 / candidates)
    assert ratio.value == pytest.approx(stats.gmean(a / b))
    assert (ratio.low, ratio.high) == pytest.approx(np.exp(interval))


@given(costs)
def test_swapping_the_settings_inverts_the_ratio(pairs):
    a, b = map(by_seed, zip(*pairs, strict=True))
    forward, backward = paired_ratio(a, b), paired_ratio(b, a)
    assert forward.low <= forward.value <= forward.high
    assert forward.value * backward.value == pytest.approx(1)
    assert forward.low * backward.high == pytest.approx(1)


def test_runs_are_paired_by_seed_not_by_position():
    ratio = paired_ratio({3: 2000, 1: 2, 2: 20, 7: 5}, {0: 9, 1: 1, 2: 10, 3: 1000})
    assert (ratio.value, ratio.low, ratio.high, ratio.seeds) == pytest.approx((2, 2, 2, 3))


def test_one_failed_run_outweighs_any_speed():
    quick, slow = by_seed([1, 1, inf]), by_seed([100, 100, 100])
    assert paired_ratio(quick, slow).low == inf
    assert paired_ratio(slow, quick).high == 0


def test_too_few_seeds_give_no_interval():
    ratio = paired_ratio({0: 1, 1: 1}, {0: 2, 1: 2})
    assert str(ratio) == "0.500" and isnan(ratio.low)
    assert isnan(paired_ratio({0: inf}, {0: 1}).low)
    assert isnan(paired_ratio(by_seed([inf] * 5), by_seed([inf] * 5)).value)


def test_geometric_mean_keeps_a_loss_and_takes_no_credit_for_a_walkover():
    def mean(*values):
        return geometric_mean(Ratio(value, value, value, 3) for value in values)

    assert mean(0.5, 8.0) == pytest.approx(2)
    assert mean(0.5, 8.0, 0.0) == pytest.approx(2)
    assert mean(0.5, inf) == inf
