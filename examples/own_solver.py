"""A whole solver of one's own. Run it with

python -m pipeline +sweep=examples/own_solver.yaml
"""

import numpy as np


def cimmino(A, b, x0, relaxation):
    """Step towards the mean of the projections on all rows. The pipeline decides when to stop."""
    squared_norms = (A * A).sum(axis=1)
    weights = relaxation / (len(b) * np.where(squared_norms > 0, squared_norms, np.inf))
    x = x0
    while True:
        x = x + A.T @ (weights * (b - A @ x))
        yield x
