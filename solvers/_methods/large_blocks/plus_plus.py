"""CD++ and Kaczmarz++ (Dereziński, Needell, Rebrova and Yang, 2025).

Regularised projections on uniform blocks of a mixed system, whose factors are kept and used again,
with a momentum that follows the observed rate.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from solvers._checks import Breakdown, check_memory
from solvers._costs import PYTHON_STEP_COST
from solvers._deadline import afford
from solvers._kernels import passes
from solvers._methods.engine import CostModel, Origin, Preparation, PythonEngine, unchanged
from solvers._methods.large_blocks.mixing import Mixing
from solvers._methods.sampled.blocks import block_size
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings
from solvers._problem.work import dense_lu_work
from solvers._types import Floats, Indices

_BLOCK_SIZE, _FEWEST_BLOCKS = 200, 4
"""The default block size is the authors' 200, or a quarter of the system if that is less."""
_CD_SHIFT, _KACZMARZ_SHIFT = 1e-8, 1e-6
"""The authors' shifts, here relative to the mean diagonal entry, so that A may have any scale."""
_WINDOW = 4
"""The steps that the residual estimate averages. A block just used shows almost no residual."""


@dataclass(frozen=True)
class _Mixed:
    A: Matrix
    mixing: Mixing
    definite: bool
    """Whether the unknowns are mixed too, and the steps are along coordinates."""
    rank: int
    """An upper bound on the rank of A."""
    block_size: int
    shift: float
    most_blocks: int


def prepare(A: Matrix, settings: Settings, *, definite: bool) -> Preparation:
    A.check_entries()
    (m, n), rank = A.shape, min(A.shape)
    size = block_size(m, settings, min(_BLOCK_SIZE, math.ceil(rank / _FEWEST_BLOCKS)))
    mixing = Mixing(m, settings.generator())
    width = mixing.size if definite else n
    remedy = f'use method="block_{"cd" if definite else "kaczmarz"}"'
    check_memory("The mixed A", 8 * max(mixing.size * width, size**2), settings.memory, remedy)
    afford(mixing.passes * width * (mixing.size + m * definite))
    trace = A.diagonal.sum() if definite else A.frobenius**2
    system = _Mixed(
        Matrix(mixing.matrix(Matrix(A.dense()) if A.damp else A, both_sides=definite)),
        mixing,
        definite,
        rank,
        size,
        shift=(_CD_SHIFT if definite else _KACZMARZ_SHIFT) * (trace or 1.0) / mixing.size,
        most_blocks=settings.memory // (8 * size**2),
    )
    costs = CostModel(
        size * (width * (2 - definite) + size) + PYTHON_STEP_COST / 4,
        sweep=math.ceil(_WINDOW + 2 * rank / size),
        fewest_steps=math.ceil(rank / size),
    )
    return Preparation(
        lambda: _PlusPlusEngine(system, np.random.default_rng(settings.stream(0))),
        costs,
        A.times if definite else unchanged,
        setup_work=mixing.passes * width * (mixing.size + m * definite),
        sketches=math.ceil(m / size),
    )


class _Momentum:
    """The momentum's β and η, set by how far the squared block residuals fall in each 2L steps.

    L is about n / block_size.
    """

    def __init__(self, n: int, block_size: int) -> None:
        self.beta, self.eta = 1.0, 0.0
        self._half, self._final_eta = round(n / block_size + 1), min(block_size / n, 1) / 2
        self._sums, self._steps, self._ratio = [0.0, 0.0], 0, 0.0

    def note(self, square: float) -> None:
        self._sums[self._steps // self._half % 2] += square
        self._steps += 1
        i, rest = divmod(self._steps, 2 * self._half)
        if rest == 0:
            (earlier, later), self._sums = self._sums, [0.0, 0.0]
            kept = math.exp(math.log(i) ** 2 - math.log(i + 1) ** 2)
            fall = later / earlier if later < earlier else 1.0
            self._ratio = kept * self._ratio + (1 - kept) * fall
            rate = 1 - self._ratio ** (1 / self._half)
            self.beta, self.eta = (1 - rate) / (1 + rate), self._final_eta


class _PlusPlusEngine(PythonEngine):
    def __init__(self, system: _Mixed, generator: np.random.Generator) -> None:
        self._system, self._generator = system, generator
        self._blocks: list[tuple[Indices, Floats]] = []
        self._momentum = _Momentum(system.rank, system.block_size)
        self._velocity = np.zeros(system.A.shape[1])
        self._squares: deque[float] = deque(maxlen=_WINDOW)
        self._steps, self._work = 0, 0.0

    def restart(self, origin: Origin) -> float:
        self._offsets = self._system.mixing.times(origin.residual)
        self._z = np.zeros(self._velocity.size)
        self._squares.clear()
        return float(origin.residual @ origin.residual)

    def step(self, low: float) -> bool:
        system, (rows, factor) = self._system, self._block()
        (m, n), size = system.A.shape, rows.size
        residual, change = np.empty(size), np.zeros(n)
        passes.chosen_product(system.A.rows, rows, self._z, residual)
        residual += self._offsets[rows]
        multipliers = dpotrs(factor, residual)[0]
        if system.definite:
            change[rows] = multipliers
        else:
            passes.add_chosen(system.A.rows, rows, multipliers, change)
        self._velocity = self._momentum.beta * (self._velocity + change)
        self._z -= change + self._momentum.eta * self._velocity
        self._work += size * (n * (2 - system.definite) + size) + 3 * n

        square = float(residual @ residual)
        self._momentum.note(square)
        self._squares.append(square * m / size)
        estimate = sum(self._squares) / _WINDOW
        return not math.isfinite(estimate) or (len(self._squares) == _WINDOW and estimate <= low)

    def _block(self) -> tuple[Indices, Floats]:
        """Choose a stored block or draw a new one. Return its rows and its Cholesky factor."""
        system, blocks, draw = self._system, self._blocks, self._generator
        self._steps += 1
        chance = system.rank * math.log(system.rank) / (system.block_size * self._steps)
        if draw.random() >= chance and blocks:
            return blocks[draw.integers(len(blocks))]
        rows = np.sort(draw.choice(system.A.shape[0], system.block_size, replace=False))
        if len(blocks) == system.most_blocks:
            del blocks[0]
        blocks.append((rows, self._factor(rows)))
        return blocks[-1]

    def _factor(self, rows: Indices) -> Floats:
        system, array = self._system, self._system.A.array
        if system.definite:
            block = array[np.ix_(rows, rows)]
        else:
            chosen = array[rows]
            block = chosen @ chosen.T
            self._work += rows.size * chosen.size / 2
        block[np.diag_indices(rows.size)] += system.shift
        factor, failed = dpotrf(block.T, overwrite_a=True)
        if failed:
            raise Breakdown(
                "A is not positive definite: a block of it, once mixed, has a negative eigenvalue. "
                'Use method="kaczmarz_plus_plus" or "auto"'
            )
        self._work += dense_lu_work(rows.size, symmetric=True)
        return factor

    def work(self, steps: int) -> float:
        return self._work

    def correction(self) -> Floats:
        system = self._system
        return system.mixing.transposed_times(self._z) if system.definite else self._z.copy()
