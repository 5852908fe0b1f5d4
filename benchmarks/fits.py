"""`fit`: the price of choosing the damping, and how good the choice is."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.linear_model import RidgeCV

from benchmarks.harness import Comparison, gaussian, medians, print_table
from examples.tomography import read_scan
from solvers import fit, solve
from storage.problems import tomography

DRAWS, LEVELS = 200, (0.001, 0.01, 0.1)


def speed() -> None:
    rows = (comparison.cells() for comparison in (_tooth(), _ridge()))
    print_table(["Work", "Beside", "Ours", "Theirs", "Ratio"], rows)


def _tooth():
    A, b = read_scan(str(Path(os.environ["SKETCHSOLVE_DATA"], "measured", "tooth.h5")))
    chosen = fit(A, b, seed=0)
    assert chosen.solved
    times = medians(partial(fit, A, b, seed=0), partial(solve, A, b, damp=chosen.damp, seed=0))
    return Comparison(
        f"The tooth, which gets damp = {chosen.damp:.2f}", "one `solve` at that damping", *times
    )


def _ridge():
    rng, X = np.random.default_rng(1), gaussian(50_000, 200)
    y, alphas = (
        X @ rng.standard_normal(200) + 10 * rng.standard_normal(50_000),
        np.logspace(-2, 5, 20),
    )
    peers = [
        partial(RidgeCV(alphas, fit_intercept=False, gcv_mode=mode).fit, X, y)
        for mode in ("auto", "svd")
    ]
    ours, *theirs = medians(partial(fit, X, y, damp=np.sqrt(alphas)), *peers)
    return Comparison(
        "Ridge on 50,000 × 200, 20 candidates", "scikit-learn's `RidgeCV`", ours, min(theirs)
    )


def problems():
    t = np.linspace(0, 1, 200)
    bumps = np.exp(-(((t - 0.3) / 0.06) ** 2)) + 0.6 * np.exp(-(((t - 0.7) / 0.1) ** 2))
    steps = 1.0 * (np.abs(t - 0.3) < 0.1) + 0.5 * (np.abs(t - 0.7) < 0.15)
    distances = np.abs(t[:, None] - t)
    for name, A, x in [
        ("A Gaussian blur of two bumps", np.exp(-((distances / 0.04) ** 2)), bumps),
        ("A narrow Gaussian blur of two steps", np.exp(-((distances / 0.015) ** 2)), steps),
        ("An exponential blur of two bumps", np.exp(-distances / 0.05), bumps),
    ]:
        yield f"{name}, n = 200", A, x
    yield "Gaussian regression, 500 × 50", gaussian(500, 50), np.ones(50)
    for views in (60, 20):
        phantom = tomography(32, views)
        yield f"The phantom, 32², {views} views", phantom["A"], phantom["x_true"]


def error_ratios(A, x, level, draws=DRAWS, **options):
    """For each draw of the noise, the error of x over that of the best damping.

    The first row is for cross-validation, and the second for a known noise.
    """
    clean = A @ x
    errors = np.random.default_rng(0).standard_normal((clean.size, draws))
    errors *= level * np.linalg.norm(clean) / np.linalg.norm(errors, axis=0)
    B, noise = clean[:, None] + errors, level * np.linalg.norm(clean)
    U, s, Vt = np.linalg.svd(A @ np.eye(x.size), full_matrices=False)
    inside, outside = Vt @ x, np.linalg.norm(x - Vt.T @ (Vt @ x))
    least = np.full(draws, np.inf)
    for damp in s[0] * np.geomspace(1e-8, 1, 400):
        found = (s / (s**2 + damp**2))[:, None] * (U.T @ B)
        least = np.minimum(
            least, np.hypot(np.linalg.norm(found - inside[:, None], axis=0), outside)
        )
    with warnings.catch_warnings(action="ignore"):
        fits = fit(A, B, **options), fit(A, B, noise=noise, **options)
    assert all(one.solved for one in fits)
    return np.array([np.linalg.norm(one.x - x[:, None], axis=0) / least for one in fits])


def quality() -> None:
    def rows():
        for name, A, x in problems():
            ratios = [error_ratios(A, x, level) for level in LEVELS]
            yield [name] + [
                ", ".join(f"{measure(own[way]):.2f}" for own in ratios)
                for way in (0, 1)
                for measure in (np.median, np.max)
            ]

    print_table(
        ["Problem", "Cross-validation: median", "worst", "With `noise`: median", "worst"], rows()
    )
