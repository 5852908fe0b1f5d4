"""The ready-made penalty for a smooth signal or image."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from solvers._checks import check_integer


def differences(shape: int | Sequence[int], order: int = 1) -> sp.csr_array:
    """The differences between neighbouring entries of a signal or an image, as a sparse matrix.

    As the `penalty` of `fit`, it asks for a smooth x, and leaves a constant free.

    Args:
        shape: The length of a signal, or the shape of an image or a volume that x holds in the
            order of `numpy.ravel`. The differences along each axis follow those of the axis before.
        order: 2 takes the differences of the differences, which leaves a slope free too.
    """
    given = shape if isinstance(shape, Sequence | np.ndarray) else [shape]
    sizes = [check_integer("each size in shape", size, least=1) for size in given]
    order, parts = check_integer("order", order, least=1), []
    for axis, size in enumerate(sizes):
        if size > order:
            along = sp.eye_array(size, format="csr")
            for _ in range(order):
                along = along[1:] - along[:-1]
            before, after = (sp.eye_array(math.prod(s)) for s in (sizes[:axis], sizes[axis + 1 :]))
            parts.append(sp.kron(before, sp.kron(along, after, format="csr"), format="csr"))
    if not parts:
        raise ValueError(f"shape is {shape}: differences of order {order} need a longer axis")
    return sp.csr_array(sp.vstack(parts))
