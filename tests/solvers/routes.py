"""A system for each way that `auto` can take, as a function that gives (A, b, options)."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist

from solvers import Greedy, Quantile
from tests.solvers.problems import conditioned, laplacian


def dense(m, n, condition=10):
    return conditioned(np.random.default_rng(0), m, n, condition)


def scattered(m, n, per_row):
    rng = np.random.default_rng(0)
    options = {"density": per_row / n, "rng": rng, "data_sampler": rng.standard_normal}
    return sp.random_array((m, n), format="csr", **options)


def planted(A, **options):
    return A, A @ np.cos(np.arange(A.shape[1])), options


def noisy(A, **options):
    return A, np.random.default_rng(1).standard_normal(A.shape[0]), options


def kernel(n):
    points = np.random.default_rng(0).standard_normal((n, 3))
    return np.exp(-cdist(points, points, "sqeuclidean") / 8) + 1e-2 * np.eye(n)


def unevenly_scaled(A):
    scale = sp.diags_array(np.geomspace(1, 30, A.shape[0]))
    return sp.csr_array(scale @ A @ scale)


def corrupted(A, **options):
    A, b, options = planted(A, **options)
    return A, b + 100 * (np.arange(b.size) < 5), options


ROUTES = {
    "dense and square": lambda: planted(dense(40, 40)),
    "banded and definite": lambda: noisy(laplacian(3000, shift=1e-3)),
    "small and singular": lambda: noisy(conditioned(np.random.default_rng(0), 30, 30, 10, rank=20)),
    "tall and consistent": lambda: planted(dense(20_000, 60)),
    "tall, sparse and consistent": lambda: planted(scattered(60_000, 1500, 6)),
    "tall and noisy": lambda: noisy(dense(8000, 60)),
    "tall, noisy and ill-conditioned": lambda: noisy(dense(30_000, 100, 1e10)),
    "large, sparse and noisy": lambda: noisy(scattered(20_000, 4000, 6)),
    "a grid": lambda: noisy(laplacian(25, 25, 25, shift=0.1)),
    "a scaled grid": lambda: noisy(unevenly_scaled(laplacian(25, 25, 25, shift=0.1))),
    "a singular grid without factors": lambda: noisy(laplacian(12, 12, 12), memory=0),
    "a kernel": lambda: noisy(kernel(2001), rtol=1e-6),
    "an operator": lambda: noisy(aslinearoperator(dense(200, 30))),
    "damped": lambda: noisy(dense(200, 30), damp=0.1),
    "damped and bounded": lambda: noisy(dense(200, 30), damp=0.1, bounds=(0, None)),
    "bounded, without factors": lambda: noisy(dense(200, 30), bounds=(0, None), memory=0),
    "bounded": lambda: planted(dense(200, 30), bounds=(-1, 1)),
    "by sweeps": lambda: noisy(dense(200, 30), sweeps=3),
    "with a rule": lambda: planted(dense(200, 30), rule=Greedy(3)),
    "with a rule, definite": lambda: planted(kernel(40) + np.eye(40), rule=Greedy(3)),
    "with outliers": lambda: corrupted(dense(300, 10, 2), rule=Quantile()),
}
