"""The paper's formulas in plain NumPy, with expectations by enumeration, and small random cases.

Everything here works on the error e = x − x*.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import eigh

from solvers import Capped, Greedy, MaxDistance, Sketches, Uniform
from solvers.theory import analyze


def chances(rule, f):
    """The probability of each index, given all the losses."""
    q = len(f)
    if isinstance(rule, Capped):
        first, second = (chances(Greedy(tau), f) @ f for tau in (rule.tau1, rule.tau2 or q))
        threshold = min(rule.theta * first + (1 - rule.theta) * second, f.max())
        p = f * (f >= threshold) if f.any() else np.ones(q)
    else:
        tau = 1 if rule == Uniform() else q if rule == MaxDistance() else rule.tau
        winners = [max(sample, key=f.__getitem__) for sample in combinations(range(q), tau)]
        p = np.bincount(winners, minlength=q)
    return p / p.sum()


@dataclass
class Case:
    A: np.ndarray
    S: list
    B: np.ndarray
    G: np.ndarray
    options: dict  # what tells analyze and solve the same
    rule: object
    omega: float = 1.0

    def __post_init__(self):
        self.sketched = [S.T @ self.A for S in self.S]
        inverse = np.linalg.pinv(self.B, rtol=1e-11)
        self.middle = [np.linalg.pinv(M @ inverse @ M.T, rtol=1e-11) for M in self.sketched]
        self.Z = [M.T @ H @ M for M, H in zip(self.sketched, self.middle, strict=True)]
        self.inverse_G = np.linalg.pinv(self.G, rtol=1e-11)
        self.norm = self.G if "G" in self.options else self.B  # that of the trace

    def analyze(self, gamma=0.0):
        return analyze(self.A, rule=self.rule, omega=self.omega, gamma=gamma, **self.options)

    def losses(self, e):
        pairs = zip(self.sketched, self.middle, strict=True)
        return np.array([max((M @ e) @ H @ (M @ e), 0) / 2 for M, H in pairs])

    def f(self, e):
        losses = self.losses(e)
        return chances(self.rule, losses) @ losses

    def step(self, i, e):
        M, H = self.sketched[i], self.middle[i]
        g = self.inverse_G @ (M.T @ (H @ (M @ e)))
        curvature = (M @ g) @ H @ (M @ g)
        return e - self.omega * (g @ self.G @ g) / curvature * g if curvature > 0 else e

    def successors(self, e, previous=None, gamma=0.0):
        """Each (probability, next error)."""
        momentum = gamma * (e - previous) if gamma else 0
        p = chances(self.rule, self.losses(e))
        return [(p[i], self.step(i, e) + momentum) for i in np.flatnonzero(p)]

    def exact_trace(self, e0, steps, gamma=0.0):
        """The exact means that `Bounds` bounds, at 0..steps, over every path."""
        rows, paths = [], [(1.0, [e0])]
        for k in range(steps + 1):
            row = np.zeros(4)
            for p, path in paths:
                e, mean = path[-1], np.mean(path[: max(k, 1)], axis=0)
                squares = [abs(v @ self.norm @ v) / (e0 @ self.norm @ e0) for v in (e, mean)]
                row += p * np.array([*squares, self.f(e), self.f(mean)])
            rows.append(row)
            if k < steps:
                paths = [
                    (p * chance, [*path, e])
                    for p, path in paths
                    for chance, e in self.successors(path[-1], path[max(k - 1, 0)], gamma)
                ]
        error, cesaro_error, loss, cesaro_loss = np.transpose(rows)
        return {
            "relative_error": np.sqrt(error),
            "cesaro_error": np.sqrt(cesaro_error),
            "loss": loss,
            "cesaro_loss": cesaro_loss,
        }

    def error(self, rng):
        """A random x0 − x*, with x* the G-projection of x0."""
        return self.inverse_G @ self.A.T @ rng.standard_normal(len(self.A))

    def eigenpairs(self, Z):
        """The positive eigenvalues of G^-½ Z G^-½, ascending, and their directions as errors."""
        values, vectors = eigh(self.G)
        keep = values > 1e-11 * values[-1]
        W = vectors[:, keep] / np.sqrt(values[keep])
        values, vectors = eigh(W.T @ Z @ W)
        keep = values > 1e-10 * values[-1]
        return values[keep], (W @ vectors[:, keep]).T


def kaczmarz(A, rule, omega=1.0, G=None):
    A = np.array(A, dtype=float)
    m, n = A.shape
    options = {"method": "kaczmarz"} | ({} if G is None else {"G": G})
    G = np.eye(n) if G is None else G
    return Case(A, list(np.eye(m)[:, :, None]), np.eye(n), G, options, rule, omega)


def steepest(A):
    return Case(A, [A], A, np.eye(len(A)), {"method": "steepest"}, Uniform())


def with_spectrum(rng, m, n, rank, condition):
    U, V = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
    return U * condition ** rng.random(rank) @ V.T


def positive_definite(rng, n, condition):
    root = with_spectrum(rng, n, n, n, condition**0.5)
    return root @ root.T


def make_case(rng, method, own_G, m=4, n=3, rank=3):
    """A uniform case with ω = 1 and a moderately conditioned matrix."""
    if method in ("cd", "spectral", "steepest", "block_cd"):
        A, m = positive_definite(rng, n, 30), n
        B = A
    else:
        A = with_spectrum(rng, m, n, rank, 6)
        B = A.T @ A if method == "cd_ls" else np.eye(n)
    options = {"method": method}
    if method in ("block_kaczmarz", "block_cd"):
        options["blocks"] = np.array_split(rng.permutation(m), (m + 1) // 2)
        S = [np.eye(m)[:, block] for block in options["blocks"]]
    elif method == "sketches":
        B = positive_definite(rng, n, 10)
        S = [rng.standard_normal((m, 1 + i % 2)) for i in range(m)]
        options["method"] = Sketches(S, B)
    elif method == "steepest":
        S = [A]
    else:
        columns = eigh(A)[1] if method == "spectral" else A if method == "cd_ls" else np.eye(m)
        S = list(columns.T[:, :, None])
    G = np.eye(n) if method == "steepest" else B
    if own_G:
        G = options["G"] = positive_definite(rng, n, 10) * 10 ** rng.uniform(-2, 2)
    return Case(A, S, B, G, options, Uniform())


METHODS = [
    "kaczmarz",
    "cd",
    "cd_ls",
    "spectral",
    "steepest",
    "block_kaczmarz",
    "block_cd",
    "sketches",
]
generators = st.integers(0, 2**32).map(np.random.default_rng)


def rules(q):
    tau = st.integers(1, q)
    capped = st.builds(Capped, st.floats(0, 1), tau, st.none() | tau)
    return st.builds(Greedy, tau) | capped | st.sampled_from([Uniform(), MaxDistance()])


@st.composite
def cases(draw, methods=tuple(METHODS)):
    """Any covered setting on a tall, wide or rank-deficient system."""
    m, n = draw(st.integers(2, 4)), draw(st.integers(2, 4))
    rank = min(m, n) - draw(st.integers(0, 1))
    method = draw(st.sampled_from(methods))
    case = make_case(draw(generators), method, draw(st.booleans()), m, n, rank)
    case.rule = Uniform() if method == "steepest" else draw(rules(len(case.S)))
    case.omega = draw(st.just(1.0) | st.floats(0.05, 1.95))
    return case
