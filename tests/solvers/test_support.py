"""Which combinations are refused, and whether the advice that comes with a refusal works."""

import re

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from solvers import Greedy, Quantile, solve
from solvers.registry import METHODS

rng = np.random.default_rng(0)
TALL = rng.standard_normal((24, 8))
MATRICES = {
    "tall": TALL,
    "wide": TALL.T,
    "definite": TALL.T @ TALL,
    "complex": TALL * (1 + 1j),
    "operator": aslinearoperator(TALL),
}
OPTIONS = {
    "rule": [Greedy(1), Quantile()],
    "gamma": [0.1, "adaptive"],
    "omega": [1.2],
    "G": ["jacobi", "normal", "rp_cholesky"],
    "block_size": [4],
    "bounds": [(0, None)],
    "damp": [0.1],
    "sweeps": [2],
}


def followed(options, advice):
    """Each call that the advice at the end of an error message leads to."""
    for piece in advice.split("; or "):
        if piece.startswith("leave out "):
            dropped = piece.removeprefix("leave out ").split(" and ")
            yield {name: value for name, value in options.items() if name not in dropped}
        elif piece == 'use G="jacobi"':
            yield options | {"G": "jacobi"}
        elif piece == "use method auto without any other option":
            yield {}
        else:
            names = re.split(", | or ", piece.removeprefix("use method "))
            yield from (options | {"method": name} for name in names)


@pytest.mark.parametrize("kind", MATRICES)
def test_each_piece_of_advice_leads_to_a_call_that_works(kind):
    """With b = 0 a call is checked and set up, but takes no step, and so compiles no loop."""
    A, refusals, draw = MATRICES[kind], 0, np.random.default_rng(1)
    for method in [*METHODS] * 8:
        names = draw.choice([*OPTIONS], draw.integers(4), replace=False)
        options = {name: OPTIONS[name][draw.integers(len(OPTIONS[name]))] for name in names}
        options["method"] = method
        try:
            solve(A, np.zeros(A.shape[0]), **options)
        except ValueError as error:
            refusals += 1
            for other in followed(options, str(error).rpartition(": ")[2]):
                assert solve(A, np.zeros(A.shape[0]), **other).converged, (options, other)
    assert refusals > 40
