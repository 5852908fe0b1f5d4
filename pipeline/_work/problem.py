"""A data set as the workers hold it, and the system that a seed draws from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsqr, splu

from pipeline._grid.axis_files import read_axis_file
from pipeline._grid.design import Design
from pipeline._grid.setting import Setting
from pipeline._work.facts import Facts, dense
from solvers import Kernel, solve
from solvers._inspection import named_diagonal

_SYSTEMS_BYTES = 2**27
_LSQR_STEPS = 3000
_LSQR_FAILURES = 3, 6, 7
_KERNEL_RTOL = 1e-13
_OUTLIER_SIZE = 10.0


@dataclass(frozen=True)
class DrawnSystem:
    """The right-hand side, start and solution of one run.

    `x_star` is None where it cannot be computed, and `G` where the method keeps its own metric.
    """

    b: np.ndarray
    x0: np.ndarray
    x_star: np.ndarray | None
    G: Any
    # Consistent and unconstrained, as the theory assumes.
    is_plain: bool
    damp: float = 0.0
    sound_rows: np.ndarray | None = None
    """The indices of the equations without outliers, if outliers were added."""
    inequalities: np.ndarray | None = None
    has_true_x: bool = False
    """Whether `x_star` is the data set's, which the iterates need not go to."""

    def residual(self, A: Any, x: np.ndarray) -> np.ndarray:
        """Ax − b, of which an inequality that holds contributes nothing."""
        r = A @ x - self.b
        return r if self.inequalities is None else np.where(self.inequalities & (r < 0), 0, r)


@dataclass
class SweepProblem:
    A: Any
    rhs: np.ndarray | None
    facts: Facts
    # The contents of the files that the axes G and weights name.
    files: dict[str, Any] = field(default_factory=dict)
    # What the data set says of the problem, as in `Data`.
    x_true: np.ndarray | None = None
    x0: np.ndarray | None = None
    inequalities: np.ndarray | None = None
    # For `solver.cutoff`: the least seconds in which this worker has seen each system solved.
    leaders: dict[tuple[Any, ...], float] = field(default_factory=dict, repr=False)
    # The kinds of run that this worker has already done on this problem.
    warm: set[tuple[Any, ...]] = field(default_factory=set, repr=False)
    _systems: dict[tuple[Any, ...], DrawnSystem] = field(default_factory=dict, repr=False)

    def system(self, setting: Setting, seed: int, start: float, in_A_norm: bool) -> DrawnSystem:
        """The system for a run. Settings with the same seed share it, and so compare in pairs."""
        is_random = self.rhs is None or setting.noise or setting.outliers
        problem = setting.problem | {"l1": setting.is_sparse}  # No x* depends on the weight.
        key = is_random and seed, start, in_A_norm, setting.G, *problem.values()
        if key not in self._systems:
            if 16 * sum(self.A.shape) * len(self._systems) > _SYSTEMS_BYTES:
                self._systems.clear()
            self._systems[key] = self._draw(setting, seed, start, in_A_norm)
        return self._systems[key]

    def _draw(self, setting: Setting, seed: int, start: float, in_A_norm: bool) -> DrawnSystem:
        m, n = self.A.shape
        # Streams of their own: default_rng(seed) could repeat a row of a generated matrix.
        for_x, for_noise, for_outliers = np.random.default_rng([seed, 2012, 13087]).spawn(3)
        x0 = centre = np.full(n, start) if self.x0 is None else self.x0
        x_true = for_x.standard_normal(n)
        if setting.is_bounded:
            x0, x_true = (np.clip(x, setting.lower, setting.upper) for x in (x0, x_true))
        x_true = x_true if self.x_true is None else self.x_true
        b = self.A @ x_true if self.rhs is None else self.rhs
        if self.rhs is None and self.inequalities is not None:
            b = b + self.inequalities * abs(for_x.standard_normal(m))
        typical = linalg.norm(b) / np.sqrt(m)
        if setting.noise:
            noise = for_noise.standard_normal(m)
            b = b + setting.noise * linalg.norm(b) / linalg.norm(noise) * noise
        G = argument = G_argument(setting.G, self.files)
        if isinstance(G, str):
            G = named_diagonal(G, self.A, definite=in_A_norm)
        solution = x_true if self.rhs is None and not setting.noise else None
        x_star: np.ndarray | None
        x0 = centre if setting.damp else x0  # The penalty's centre is the start as it was given.
        if self.x_true is not None:
            x_star = self.x_true
        elif self.inequalities is not None or (
            setting.is_sparse and not self.facts.full_column_rank
        ):
            x_star = None
        elif setting.damp:
            x_star = None if setting.is_bounded else self._damped(b, x0, setting.damp)
        elif solution is not None and (self.facts.full_column_rank or (in_A_norm and G is None)):
            x_star = solution
        else:
            x_star = None if setting.is_bounded else self._project(b, x0, G, solution)
        sound = None
        if setting.outliers:
            rows = for_outliers.choice(m, max(1, round(setting.outliers * m)), replace=False)
            b = b.copy()
            b[rows] += _OUTLIER_SIZE * typical * for_outliers.standard_normal(len(rows))
            sound = np.delete(np.arange(m), rows)
        is_plain = not (setting.noise or setting.outliers or setting.is_bounded or setting.damp)
        is_plain &= self.inequalities is None and not setting.is_sparse
        is_plain &= self.x_true is None or self.facts.full_column_rank
        if is_plain and self.rhs is not None and x_star is not None:
            is_plain = bool(linalg.norm(self.A @ x_star - b) <= 1e-8 * linalg.norm(b))
        return DrawnSystem(
            b,
            x0,
            x_star,
            argument,
            is_plain,
            setting.damp or 0.0,
            sound,
            self.inequalities,
            self.x_true is not None,
        )

    def _damped(self, b: np.ndarray, x0: np.ndarray, damp: float) -> np.ndarray | None:
        r = b - self.A @ x0
        if self.facts.is_estimate:
            step, reason, *_ = lsqr(self.A, r, damp, atol=0, btol=0, conlim=0, iter_lim=_LSQR_STEPS)
            return None if reason in _LSQR_FAILURES else x0 + step
        U, values, Vh = linalg.svd(dense(self.A), full_matrices=False)
        return x0 + Vh.conj().T @ (values / (values**2 + damp**2) * (U.conj().T @ r))

    def _project(
        self, b: np.ndarray, x0: np.ndarray, G: Any, solution: np.ndarray | None
    ) -> np.ndarray | None:
        """The least-squares solution that is nearest to x0 in the G-norm."""
        if self.facts.is_estimate and isinstance(self.A, Kernel):
            result = solve(self.A, b, x0=x0, rtol=_KERNEL_RTOL, seed=0)
            return result.x if result.solved and self.facts.full_column_rank else None
        if self.facts.is_estimate:
            return self._project_iteratively(b, x0, G)
        if solution is None:
            A = dense(self.A)
            solution = np.linalg.lstsq(A, b, rcond=0 if self.facts.full_column_rank else None)[0]
        V = self.facts.row_space
        if V is None:
            return solution
        # x* − x0 lies in the range of W = G⁻¹V, and Vᵀx* is the same for every solution.
        W = _divide(G, V)
        return x0 + W @ np.linalg.solve(V.conj().T @ W, V.conj().T @ (solution - x0))

    def _project_iteratively(self, b: np.ndarray, x0: np.ndarray, G: Any) -> np.ndarray | None:
        """Project x0 onto the solutions with LSQR. None unless LSQR converges.

        Started from zero, LSQR finds the correction of least norm.
        """
        if G is not None and G.ndim == 2 and not self.facts.full_column_rank:
            return None
        A = self.A
        scale = 1 / np.sqrt(G) if G is not None and G.ndim == 1 else 1.0
        scaled = LinearOperator(
            A.shape,
            matvec=lambda v: A @ (scale * v),
            rmatvec=lambda v: scale * (A.T @ v.conj()).conj(),
            dtype=A.dtype,
        )
        step, reason, *_ = lsqr(scaled, b - A @ x0, atol=0, btol=0, conlim=0, iter_lim=_LSQR_STEPS)
        return None if reason in _LSQR_FAILURES else x0 + scale * step


def read_files(design: Design) -> dict[str, Any]:
    """The contents of the files that the axes G and weights name."""
    Gs = {name: read_axis_file(one, may_be_matrix=True) for name, one in design.G_files.items()}
    return design.weights | Gs


def G_argument(name: str, files: dict[str, Any]) -> Any:
    """What `solve` takes for a value of the axis G."""
    return None if name == "B" else files.get(name, name)


def _divide(G: Any, V: np.ndarray) -> np.ndarray:
    if G is None:
        return V
    if G.ndim == 1:
        return V / G[:, None]
    return splu(sparse.csc_array(G)).solve(V) if sparse.issparse(G) else linalg.solve(G, V)
