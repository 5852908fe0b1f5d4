import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline._report.document.findings import bounds_table
from pipeline._report.figures.bounds import bounds_figure
from pipeline._report.figures.curves import curve_block
from pipeline._report.statistics.results import Results, View
from tests.report.made_up import run, store


def block_of(runs):
    results = Results(store(runs))
    shown = {setting.label(): found for setting, found in results.on("a").items()}
    return curve_block(results, "a", shown, setup=False)


def error_curve(runs):
    return block_of(runs).panels[2].series[0]


@given(st.lists(st.integers(20, 10**7), min_size=2, max_size=6))
def test_the_median_counts_every_seed_and_the_band_goes_to_the_end(lengths):
    curve = error_curve([run(seed=seed, iterations=n) for seed, n in enumerate(lengths)])
    exact = np.array([10.0 ** (-12 * np.minimum(curve.x / n, 1)) for n in lengths])
    assert (curve.x[0], curve.x[-1]) == (0, max(lengths))
    drawn = curve.x <= sorted(lengths)[len(lengths) // 2]
    assert drawn.sum() > 50 and np.isnan(curve.y[~drawn]).all()
    np.testing.assert_allclose(
        np.log(curve.y[drawn]), np.median(np.log(exact), 0)[drawn], atol=1e-9
    )
    np.testing.assert_allclose(curve.band, [exact.min(axis=0), exact.max(axis=0)], rtol=1e-9)


def test_unfinished_runs_are_in_the_median_and_marked():
    statuses = ["converged", "maxiter", "diverged", "error"]
    block = block_of([run(seed=seed, status=status) for seed, status in enumerate(statuses)])
    curve = block.panels[2].series[0]
    assert curve.y[-1] == pytest.approx(1e-3)
    np.testing.assert_allclose(curve.failures, [(1000, 1e-3), (1000, 1e30)])
    assert block.warning == "kaczmarz, uniform: 1/4 diverged, 1/4 error, 1/4 maxiter"


def test_overflow_goes_off_the_top_instead_of_vanishing():
    made = store([run(status="diverged")])
    made["relative_error"][0, 10:] = np.nan
    results = Results(made)
    curve = curve_block(results, "a", {"": results.all_runs()[0]}, False).panels[2].series[0]
    assert curve.x[-1] == 1000 and curve.y[-1] > 1e50


def test_axis_turns_logarithmic_when_a_quick_setting_would_be_hidden():
    def panel(slow):
        return block_of([run(iterations=1900), run(iterations=slow, tau=5.0)]).panels[0]

    assert not panel(10_000).log_x
    assert panel(1_000_000).log_x
    assert panel(1_000_000).series[0].x[0] == pytest.approx(100)  # The first one measured.


def test_a_curve_reaches_its_end_although_a_checkpoint_was_timed_too_late():
    made = store([run(solve_time=2.0)])
    made["time"][0, 17] = 9.0
    results = Results(made)
    curve = curve_block(results, "a", {"": results.all_runs()[0]}, False).panels[3].series[0]
    assert curve.x[-1] == 2 and curve.y[-1] == pytest.approx(1e-12, rel=1e-9, abs=0)


def test_time_includes_set_up_on_request():
    results = Results(store([run(setup_time=2.0, solve_time=3.0)]))
    shown = {"": results.all_runs()[0]}
    for setup, ends in [(False, [0, 3]), (True, [2, 5])]:
        curve = curve_block(results, "a", shown, setup).panels[1].series[0]
        assert curve.x[[0, -1]] == pytest.approx(ends)


@pytest.mark.parametrize("slack", [0.5, 2.0])
def test_bounds_meet_root_mean_squares_of_errors_and_means_of_losses(slack):
    made = store([run(seed=0), run(seed=1)])
    made["relative_error"][1] *= 7
    made["loss"] = made["relative_error"].copy()
    made["bound_relative_error"] = made["bound_loss"] = slack * made["relative_error"]
    results = Results(made)
    error, loss, cesaro, _ = bounds_figure(results, 1, results.settings).blocks[0].panels
    assert [series.y[0] for series in error.series] == pytest.approx([5, 5 * slack])
    assert [series.y[0] for series in loss.series] == pytest.approx([4, 4 * slack])
    assert [series.is_bound for series in loss.series] == [False, True] and not cesaro.series
    assert bounds_table(results).rows[0][2:4] == pytest.approx([1 / slack] * 2)


def test_a_row_has_one_kind_of_horizontal_axis():
    block = block_of([run(solve_time=1.0), run(solve_time=100.0, tau=5.0)])
    assert [panel.log_x for panel in block.panels] == [True] * 4


@pytest.mark.parametrize(
    ("others", "label", "end"),
    [
        ({"method": "cg_ls", "seed": 1}, "relative error, AᵀA-norm", 1e-12),
        ({"method": "cd_ls"}, "relative error, 2-norm", 1e-6),
        ({"method": "cg_ls", "G": "columns"}, "relative error, 2-norm", 1e-6),
    ],
)
def test_errors_share_an_axis_only_in_one_norm(others, label, end):
    panel = block_of([run(method="cg_ls"), run(**others)]).panels[2]
    assert panel.ylabel == label
    assert [series.y[-1] for series in panel.series] == pytest.approx(
        [end] * len(panel.series), abs=0, rel=1e-6
    )


def test_work_can_stand_in_for_time():
    results = Results(store([run(total_work=7e6)]), View(cost="work"))
    panel = curve_block(results, "a", {"": results.all_runs()[0]}, False).panels[1]
    assert (panel.xlabel, panel.series[0].x[-1]) == ("work", 7e6)
