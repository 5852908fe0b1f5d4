"""The paper's formulas taken literally, in dense NumPy. Nothing here is shared with the solvers."""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.linalg import inv, pinv

import solvers


@dataclass
class Framework:
    A: np.ndarray
    b: np.ndarray
    sketches: list
    B: np.ndarray
    G: np.ndarray

    def __post_init__(self):
        middle = self.A @ inv(self.B) @ self.A.T
        self.H = [S @ pinv(S.T @ middle @ S, rcond=1e-12) @ S.T for S in self.sketches]

    def losses(self, x):
        r = self.A @ x - self.b
        return np.array([r @ H @ r / 2 for H in self.H])

    def sizes(self):
        return np.array(
            [np.trace(S.T @ self.A @ inv(self.B) @ self.A.T @ S) for S in self.sketches]
        )

    def gradient(self, i, x):
        return inv(self.G) @ self.A.T @ self.H[i] @ (self.A @ x - self.b)

    def step(self, i, x, previous, omega, gamma):
        g, Z = self.gradient(i, x), self.A.T @ self.H[i] @ self.A
        alpha = (g @ self.G @ g) / (g @ Z @ g) if g @ Z @ g > 0 else 0
        return x - omega * alpha * g + gamma * (x - previous)

    def best_in_plane(self, i, x, previous, solution):
        """The point of least G-norm error in x + span(g, x − x⁻), found with the solution known."""
        plane = np.column_stack([self.gradient(i, x), x - previous])
        root = np.linalg.cholesky(self.G).T
        return x + plane @ np.linalg.lstsq(root @ plane, root @ (solution - x), rcond=1e-10)[0]


def projection(A, b, x0, G):
    """argmin ‖x − x0‖_G among the least-squares solutions of Ax = b."""
    root = inv(np.linalg.cholesky(G)).T
    return x0 + root @ pinv(A @ root, rcond=1e-11) @ (b - A @ x0)


def greedy_probabilities(losses, tau):
    q = len(losses)
    ranks = np.argsort(np.argsort(losses))
    return np.array([comb(int(rank), tau - 1) / comb(q, tau) for rank in ranks])


def probabilities(rule, losses, k=0, sizes=None):
    """The chance of each sketch at step k."""
    q = len(losses)
    match rule:
        case solvers.Greedy():
            return greedy_probabilities(losses, rule.tau)
        case solvers.MaxDistance():
            return greedy_probabilities(losses, q)
        case solvers.Capped():
            first, second = (
                greedy_probabilities(losses, tau) @ losses for tau in (rule.tau1, rule.tau2 or q)
            )
            threshold = min(rule.theta * first + (1 - rule.theta) * second, losses.max())
            mass = losses * (losses >= threshold)
        case solvers.BaiWu():
            mean = sizes @ losses / sizes.sum()
            threshold = min(rule.theta * losses.max() + (1 - rule.theta) * mean, losses.max())
            mass = sizes * losses * (losses >= threshold)
        case solvers.Cyclic():
            mass = np.arange(q) == k % q
        case solvers.Weighted():
            mass = np.array(rule.weights)
        case solvers.RowNorm() if sizes is not None:
            mass = sizes
        case solvers.Quantile(tau=None):
            mass = np.argsort(np.argsort(losses)) < int(rule.quantile * q)
        case _:
            mass = np.ones(q)
    return mass / mass.sum()
