"""Names for the kinds of value that the solvers pass around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Array2D: TypeAlias = Any
"""A NumPy array or a SciPy CSR array. The alias is `Any` because SciPy ships no types."""

EPSILON = float(np.finfo(np.float64).eps)
