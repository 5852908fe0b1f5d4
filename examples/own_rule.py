"""Two sampling rules of one's own. Run them with

python -m pipeline +sweep=examples/own_rule.yaml
"""

import numpy as np
from numba import njit


def runner_up(losses, u, k):
    """Plain Python, and so slow: take the second largest of the sampled losses."""
    return np.argsort(losses)[-2]


@njit
def proportional(losses, u, k, power):
    """Compiled, and so fast: draw in proportion to a power of the loss."""
    remaining = u * np.sum(losses**power)
    for position, loss in enumerate(losses):
        remaining -= loss**power
        if remaining < 0:
            return position
    return np.argmax(losses)
