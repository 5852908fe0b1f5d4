"""Small seeded systems, and each method's S_i and B as the paper defines them."""

import tracemalloc

import numpy as np
import scipy.sparse as sp

from solvers import Sketches
from solvers._problem.settings import Entropy
from solvers.registry import METHODS

SEED = 3
POSITIVE_DEFINITE = {"cd", "block_cd", "spectral", "steepest", "cg", "cd_plus_plus"}


def thinned(rng, m, n, density=0.15):
    """Sparse enough to be run as sparse, and with two entries in each row at least."""
    mask = rng.random((m, n)) < density
    for shift in (0, 1):
        mask[np.arange(m), (np.arange(m) + shift) % n] = True
    return rng.uniform(0.5, 1.5, (m, n)) * rng.choice([-1, 1], (m, n)) * mask


def positive_definite(rng, n):
    off = np.tril(rng.standard_normal((n, n)) * (rng.random((n, n)) < 2.5 / n), -1)
    off += off.T
    return off + np.diag(np.abs(off).sum(axis=1) + rng.uniform(0.5, 2, n))


def matrix(shape, rng):
    match shape:
        case "tall":
            return thinned(rng, 45, 22, 0.08)
        case "wide":
            return thinned(rng, 13, 30, 0.08)
        case "deficient":
            A = thinned(rng, 40, 21, 0.08)
            A[:, 5], A[7] = 2 * A[:, 4], 0
            A[1] = -A[0]
            return A
    return positive_definite(rng, 23)


def stored(A, storage):
    return sp.csr_array(A) if storage == "sparse" else A


def metric(kind, n, rng):
    """G as it is passed, and as a dense matrix."""
    if kind == "diagonal":
        diagonal = rng.uniform(0.3, 3, n)
        return diagonal, np.diag(diagonal)
    G = positive_definite(rng, n)
    return stored(G, kind), G


def definition(name, A, rng):
    """The arguments of `solve` that select the method, its sketches, and its B."""
    m, n = A.shape
    units, identity = list(np.eye(m)[:, :, None]), np.eye(n)
    blocks = [np.arange(i, min(i + 3, m)) for i in range(0, m, 3)]
    columns = [np.eye(m)[:, block] for block in blocks]
    match name:
        case "kaczmarz" | "extended_kaczmarz":
            return {"method": name}, units, identity
        case "cd":
            return {"method": name}, units, A
        case "cd_ls":
            return {"method": name}, list(A.T[:, :, None]), A.T @ A
        case "spectral":
            return {"method": name}, list(np.linalg.eigh(A)[1].T[:, :, None]), A
        case "steepest" | "cg":
            return {"method": name}, [A], A
        case "block_kaczmarz" | "block_cd":
            return {"method": name, "blocks": blocks}, columns, A if "cd" in name else identity
        case "gaussian":
            drawn = np.random.default_rng(int(Entropy(SEED).words[3]))
            S = drawn.standard_normal((4 * min(m, n), m))
            return {"method": name}, list(S[:, :, None]), identity
        case "own_vectors":
            S, B = rng.standard_normal((m, 2 * m)), positive_definite(rng, n)
            return {"method": Sketches(S, B)}, list(S.T[:, :, None]), B
        case "own_matrices":
            S = [rng.standard_normal((m, 1 + i % 3)) for i in range(m)]
            return {"method": Sketches(S)}, S, identity
    return {"method": name}, None, identity


def conditioned(rng, m, n, condition, rank=None):
    rank = rank or min(m, n)
    U, V = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
    return U * np.geomspace(1, 1 / condition, rank) @ V.T


def laplacian(*sides, shift=0.0):
    """Of a grid with free ends, so that it is singular without a shift."""
    A = sp.csr_array((1, 1))
    for side in sides:
        differences = sp.eye_array(side - 1, side) - sp.eye_array(side - 1, side, k=1)
        A = sp.kronsum(A, differences.T @ differences)
    return sp.csr_array(A + shift * sp.eye_array(A.shape[0]))


def is_for_square(method):
    return METHODS[method].needs_positive_definite or METHODS[method].needs_square


def peak_of(call):
    """What the call returns, and the most bytes of Python objects and arrays that it has held."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
