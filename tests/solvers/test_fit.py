"""`fit`, against the formulas taken literally on dense matrices."""

import pickle
import tracemalloc
import warnings

import dask
import dask.array as da
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning
from scipy.sparse.linalg import LinearOperator

from solvers import differences, fit
from tests.solvers import random_fits
from tests.solvers.random_fits import Reference

T = np.linspace(0, 1, 120)
BLUR, SIGNAL = np.exp(-(((T[:, None] - T) / 0.05) ** 2)), np.sin(5 * T) ** 2
UNEQUAL = np.random.default_rng(0).standard_normal((120, 3))
SET_UPS = {
    "spectrum": {},
    "generalised spectrum": {"penalty": differences(120)},
    "bidiagonal": {"memory": 0},
    "scaled bidiagonal": {"memory": 0, "penalty": 1 + T},
    "subspace": {"memory": 0, "penalty": differences(120)},
}
each_set_up = pytest.mark.parametrize("options", SET_UPS.values(), ids=SET_UPS)


@pytest.fixture(autouse=True)
def strict():
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings(action="error"):
        yield


def blurred(level=0.03, frames=(), seed=0):
    errors = np.random.default_rng(seed).standard_normal((120, *frames))
    errors *= level * norm(BLUR @ SIGNAL) / norm(errors, axis=0)
    return (errors.T + BLUR @ SIGNAL).T, norm(errors, axis=0)


def counting(A):
    calls = []

    def forth(v):
        calls.append(1)
        return A @ v

    return LinearOperator(A.shape, forth, lambda u: A.T @ u, dtype=float), calls


@pytest.mark.first_case
@pytest.mark.parametrize("first", range(0, 120, 15))
def test_it_agrees_with_a_dense_reference(first):
    outcomes = [random_fits.judge(seed) for seed in range(first, first + 15)]
    assert "no answer" not in outcomes and outcomes.count("right") > 8


def test_a_penalty_that_holds_nothing_back_leaves_the_system_well_scaled():
    assert random_fits.judge(5645) == "right"


@pytest.mark.slow
def test_a_penalty_that_holds_nothing_back_cannot_meet_the_noise():
    assert [random_fits.judge(seed) for seed in (6863, 8169, 10929)] == ["refused"] * 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [120, 283])
def test_a_subspace_settles_no_figure_on_a_plateau(seed):
    assert random_fits.judge(seed) == "right"


def test_the_choice_minimises_the_score_taken_literally():
    b, _ = blurred()
    reference, chosen = Reference.of(BLUR, b), fit(BLUR, b).damp
    others = np.append(np.geomspace(1e-4, 100, 20), [0.99 * chosen, 1.01 * chosen])
    assert reference.figures(chosen)[2] < min(reference.figures(damp)[2] for damp in others)


@each_set_up
def test_each_set_up_chooses_about_the_same(options):
    b, noise = blurred()
    exact = {"penalty": options.get("penalty")}
    assert fit(BLUR, b, **options).damp == pytest.approx(fit(BLUR, b, **exact).damp, rel=0.4)
    assert fit(BLUR, b, noise=noise, **options).residual == pytest.approx(noise, rel=0.01)


@pytest.mark.parametrize("width", [0.012, 0.02, 0.05])
def test_no_draw_is_far_worse_than_the_best_damping(width):
    """A narrow blur has a last singular value to itself, where a score can be tiny by chance."""
    A, errors = (
        np.exp(-(((T[:, None] - T) / width) ** 2)),
        np.random.default_rng(1).normal(size=(120, 200)),
    )
    B = (A @ SIGNAL)[:, None] + 0.01 * norm(A @ SIGNAL) / 11 * errors
    with warnings.catch_warnings(action="ignore"):
        chosen = fit(A, B)
    least = np.min([norm(chosen.at(d).x.T - SIGNAL, axis=1) for d in np.geomspace(0.01, 3, 8)], 0)
    assert (norm(chosen.x.T - SIGNAL, axis=1) < 10 * least).all()


@pytest.mark.parametrize("memory", [2**30, 0])
@pytest.mark.parametrize("seed", range(6))
def test_a_strong_signal_is_never_given_up_in_silence(seed, memory):
    """The robust score alone prefers x ≈ 0 wherever the fit leaves few degrees of freedom."""
    rng, steps = np.random.default_rng(seed), np.arange(300)
    mild = np.exp(-((steps[:, None] - steps) ** 2) / (2 * rng.uniform(0.3, 0.6) ** 2))
    for A, x in [(mild, 1 + np.sin(steps / 20)), (rng.standard_normal((300, 200)), np.ones(200))]:
        b = A @ x * (1 + 0.01 * rng.standard_normal(300))
        with warnings.catch_warnings(record=True, action="always") as caught:
            error = norm(fit(A, b, memory=memory).x - x) / norm(x)
        assert error < 0.15 or "cannot decide" in str(caught[0].message)


@pytest.mark.parametrize("seed", range(3))
def test_the_probe_is_unrelated_to_data_from_the_same_seed(seed):
    rng = np.random.default_rng(seed)
    A = sp.csr_array((np.ones(2000), (np.arange(2000), rng.integers(0, 100, 2000))))
    b = A @ rng.standard_normal(100) + rng.standard_normal(2000)
    assert fit(A, b, memory=0, seed=seed).damp == pytest.approx(fit(A, b).damp, rel=0.3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("damp", [None, 0, 1])
def test_a_direction_that_escapes_both_terms_stays_at_x0(seed, damp):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rng.choice([30, 3000]), 20)) + 10 * seed
    A -= A.mean(axis=1, keepdims=True)
    b = A @ np.sin(T[:20] * 9) + 0.1 * rng.standard_normal(len(A))
    result = fit(A, b, penalty=differences(20), x0=np.arange(20.0), damp=damp)
    assert result.solved and result.x.mean() == pytest.approx(9.5)


def test_a_settled_iteration_spares_the_decomposition(monkeypatch):
    monkeypatch.delattr("solvers._fit.fitter.Spectrum")
    A = sp.random_array((8000, 2500), density=2e-3, rng=1)
    assert fit(A, A @ np.ones(2500) + np.random.default_rng(0).standard_normal(8000)).solved


def test_another_damping_does_not_see_later_changes_to_the_vectors():
    b, x0, lower = blurred()[0], np.ones(120), np.zeros(120)
    result = fit(BLUR, b, x0=x0, bounds=(lower, None))
    b[:] = x0[:] = lower[:] = 7
    assert_allclose(result.at(result.damp).x, result.x)


@pytest.mark.parametrize("penalty", [None, differences(120)], ids=["bidiagonal", "subspace"])
def test_many_candidates_cost_about_as_many_products_as_a_few(penalty):
    products = []
    for count in (3, 30):
        A, calls = counting(BLUR)
        result = fit(
            A, blurred()[0], damp=np.geomspace(0.03, 30, count), penalty=penalty, memory=200_000
        )
        assert result.candidates.settled.all() and result.candidates.damp.size == count
        products.append(len(calls))
    assert products[1] < 3 * products[0]


@each_set_up
def test_frames_are_fitted_as_if_alone(options):
    B = blurred(np.array([0.02, 0.1]), [2])[0]
    both = fit(BLUR, B, **options)
    assert both.x.shape == (120, 2) and both.damp[0] < both.damp[1] and both.candidates is None
    for b, own in zip(B.T, both.columns, strict=True):
        alone = fit(BLUR, b, **options)
        assert own.damp == pytest.approx(alone.damp, rel=0.02)
        assert_allclose(own.at(1.0).x, alone.at(1.0).x, atol=1e-6)
    assert_allclose(both.at([5.0, 1.0]).x[:, 1], alone.at(1.0).x, atol=1e-6)


def test_frames_and_other_dampings_share_the_decomposition():
    A, calls = counting(BLUR)
    result = fit(A, blurred(frames=[5])[0])
    assert result.at(0.7).solved and len(calls) < 120 + 60


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("options", [{}, {"damp": 1.0}, {"memory": 10_000}])
def test_weights_copy_no_matrix(kind, options):
    rng = np.random.default_rng(0)
    A, weights = kind(rng.standard_normal((20_000, 100))), rng.random(20_000)
    b = A @ np.ones(100) + rng.standard_normal(20_000)
    fit(A, b, weights=weights, **options)  # Compiling takes memory too.
    tracemalloc.start()
    assert fit(A, b, weights=weights, **options).solved
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 100 / 2


def test_whole_weights_repeat_rows():
    b, weights = blurred()[0], np.arange(120) % 3
    repeated = fit(np.repeat(BLUR, weights, axis=0), np.repeat(b, weights), damp=0.5)
    assert_allclose(fit(BLUR, b, weights=weights, damp=0.5).x, repeated.x, atol=1e-9)


@pytest.mark.parametrize("block", [np.asarray, sp.csr_array])
def test_a_dask_array_stays_in_chunks_with_everything(block):
    A, b = BLUR[:, ::6], blurred()[0]
    options = {"weights": 1 + T, "penalty": differences(20), "bounds": (0.5, None), "x0": T[::6]}
    lazy = da.from_array(A, (50, 20)).map_blocks(block, meta=np.empty((0, 0)))
    found, expected = fit(lazy, da.from_array(b, 30), **options), fit(A, b, **options)
    assert found.solved and found.damp == pytest.approx(expected.damp)
    assert_allclose(found.x, expected.x, atol=1e-9)
    with pytest.warns(UserWarning, match="are loaded") as caught:
        assert fit(da.from_array(BLUR, 50), b).solved
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("A", "b", "options", "words"),
    [
        (BLUR[:, ::12], BLUR[:, ::12] @ T[:10], {}, "finds no noise"),
        (BLUR, np.cos(np.pi * np.arange(120)), {}, "finds nothing else"),
        (
            UNEQUAL * [1e-8, 1, 1e9],
            UNEQUAL.sum(axis=1) + np.sin(99 * T) / 9,
            {},
            "Scale the columns",
        ),
        (BLUR, np.zeros(120), {}, "finds nothing else"),
        (0 * BLUR, T, {"memory": 0}, "finds nothing else"),
        (BLUR, blurred()[0], {"damp": [10, 100]}, "the least of the candidates"),
        (BLUR, blurred()[0], {"damp": [1e-3, 1e-2], "noise": 50}, "the greatest of the candidates"),
        (np.ones((120, 1)), np.cos(np.pi * np.arange(120)) + 0.15, {}, "cannot decide"),
        (BLUR, blurred(1e-4)[0], {"time_limit": 0}, "ran out of time"),
    ],
)
def test_a_doubtful_choice_warns(A, b, options, words):
    with pytest.warns(LinAlgWarning, match=words) as caught:
        result = fit(A, b, **options)
    assert caught[0].filename == __file__ and result.solved == ("time_limit" not in options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": T - 0.5}, r"weights\[0\] is -0.5"),
        ({"weights": 0 * T}, "All weights are zero"),
        ({"weights": T[1:]}, "there are 120 rows"),
        ({"weights": T + np.nan}, "NaN"),
        ({"penalty": T[1:]}, "A has 20 columns"),
        ({"penalty": differences(21)}, "A has 20 columns"),
        ({"penalty": np.zeros(20)}, "penalty is zero"),
        ({"penalty": np.full((2, 20), np.inf)}, r"penalty\[0, 0\] is inf"),
        ({"penalty": "smooth"}, "differences"),
        ({"damp": -1}, "at least 0"),
        ({"damp": [0, 1]}, "positive candidates"),
        ({"damp": "auto"}, "leave it out"),
        ({"damp": 1, "noise": 1}, "only one of them"),
        ({"noise": 0}, "one positive number"),
        ({"noise": 1e-3}, "residual is still"),
        ({"noise": 1e-3, "memory": 0}, "residual is still"),
        ({"noise": 3, "bounds": (None, 0.1)}, "within the bounds"),
        ({"noise": 1e4}, "no damping leaves so much"),
        ({"noise": 1e4, "bounds": (0, None)}, "no damping leaves so much"),
        ({"x0": T}, "A has 20 columns"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit(BLUR[:, ::6], blurred()[0], **options)


@pytest.mark.parametrize("shape", [7, (4, 5), (3, 1, 4)])
@pytest.mark.parametrize("order", [1, 2])
def test_differences_are_numpys(shape, order):
    x = np.random.default_rng(0).standard_normal(shape)
    expected = np.concatenate([np.diff(x, order, axis).ravel() for axis in range(x.ndim)])
    assert_allclose(differences(shape, order) @ x.ravel(), expected)


@pytest.mark.parametrize("by_noise", [False, True])
def test_the_plot_marks_the_choice(by_noise):
    b, noise = blurred()
    result = fit(BLUR, b, noise=noise if by_noise else None)
    figure = result.plot()
    choice, corner = (
        next(one for one in axes.lines if one.get_marker() == "o") for axes in figure.axes
    )
    plt.close(figure)
    assert choice.get_xdata() == [result.damp]
    assert_allclose(corner.get_xydata(), [[result.residual, norm(result.x)]])


def test_a_pickled_fit_keeps_its_figures_and_not_the_matrix():
    result = fit(BLUR, blurred()[0])
    copy = pickle.loads(data := pickle.dumps(result))
    assert len(data) < BLUR.nbytes / 5 and copy.damp == result.damp and (copy.x == result.x).all()
    with pytest.raises(ValueError, match="without its matrix"):
        copy.at(1)


@pytest.mark.slow
def test_a_long_signal_is_smoothed_where_a_subspace_is_too_slow():
    t = np.linspace(0, 1, 20_000)
    b = np.sin(20 * t) + np.random.default_rng(0).standard_normal(t.size)
    result = fit(sp.eye_array(t.size), b, penalty=differences(t.size, 2))
    assert result.solved and np.std(result.x - np.sin(20 * t)) < 0.08


@pytest.mark.slow
def test_magnetic_particle_scans_are_one_call(data):
    def read(name):
        with h5py.File(data(f"measured/mpi_{name}.mat")) as file:
            (values,) = (array[()] for array in file.values())
        return (values["real"] + 1j * values["imag"]).T

    S, B = read("S"), np.column_stack([read("b1").ravel(), read("b2").ravel()])
    result, reference = fit(S, B, bounds=(0, None)), Reference.of(S, B, bounds=(0, np.inf))
    for frame, damp in enumerate(result.damp):
        expected = reference.optimum(damp, frame)
        assert norm(result.x[:, frame] - expected) < 1e-6 * norm(expected)
