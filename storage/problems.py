"""Standard test problems with more than a matrix, as data sets for sweeps.

Name one as the `_target_` of an entry under `datasets`.
"""

from typing import Any

import numpy as np
from scipy import sparse

__all__ = ["projector", "separable_points", "sparse_recovery", "tomography"]

_STREAM = 25
"""A second seed, which keeps these random numbers apart from a solver's with the same `seed`."""
_ELLIPSES = [
    (0, 0, 0.72, 0.9, 1.0),
    (0, 0, 0.62, 0.8, 0.3),
    (-0.25, -0.1, 0.14, 0.38, 0.0),
    (0.25, -0.1, 0.12, 0.28, 0.0),
    (0, 0.48, 0.2, 0.16, 1.0),
]
"""The phantom's shell, tissue, two cavities and lump: each a centre, two radii and a density."""


def sparse_recovery(
    rows: int = 200, columns: int = 500, nonzeros: int = 10, seed: int = 0
) -> dict[str, Any]:
    """Make a sparse recovery problem: a Gaussian matrix, and a true x with few non-zero entries.

    The defaults are the setting of Lorenz and Winkler's experiments on sparse Kaczmarz.

    Args:
        rows: The number of equations.
        columns: The number of unknowns.
        nonzeros: The number of non-zero entries of x, which are Gaussian and at random places.
        seed: The seed of the random numbers.

    Returns:
        A dict with the matrix `A` and the solution `x_true`.
    """
    if not 1 <= nonzeros <= columns:
        raise ValueError(f"nonzeros is {nonzeros}, and must be from 1 to {columns}")
    random, x = np.random.default_rng([seed, _STREAM]), np.zeros(columns)
    x[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    return {"A": random.standard_normal((rows, columns)), "x_true": x}


def separable_points(
    rows: int = 2000, columns: int = 50, margin: float = 0.1, seed: int = 0
) -> dict[str, Any]:
    """Make the problem of separating two classes of points: the inequalities −yᵢaᵢᵀx ≤ −1.

    The points aᵢ are Gaussian, and a random plane through the origin gives their labels yᵢ = ±1.

    Args:
        rows: The number of points.
        columns: The dimension of the points.
        margin: How far each point is then moved away from the plane. The smaller the margin, the
            harder the problem.
        seed: The seed of the random numbers.

    Returns:
        A dict with the matrix `A`, the right-hand side `b`, and `inequalities` set to True.
    """
    random = np.random.default_rng([seed, _STREAM])
    points, normal = random.standard_normal((rows, columns)), random.standard_normal(columns)
    normal /= np.linalg.norm(normal)
    labels = np.where(points @ normal < 0, -1.0, 1.0)[:, None]
    return {"A": -(labels * points + margin * normal), "b": -np.ones(rows), "inequalities": True}


def tomography(side: int = 64, views: int = 60) -> dict[str, Any]:
    """Make a tomography problem: recover a test image (a phantom) from parallel X-ray views.

    Args:
        side: The width and height of the image in pixels, and the number of rays in each view.
        views: The number of views, which are spread evenly over half a turn.

    Returns:
        A dict with the sparse matrix `A` from `projector`, and the flattened image as `x_true`.
    """
    angles = np.linspace(0, np.pi, views, endpoint=False)
    return {"A": projector(side, side, angles), "x_true": _phantom(side)}


def _pixel_centres(side: int) -> np.ndarray:
    """The y and x of each pixel, in pixels from the middle."""
    return np.indices((side, side)).reshape(2, -1) - (side - 1) / 2


def projector(side: int, rays: int, angles: np.ndarray) -> sparse.csr_array:
    """Build the matrix that maps a square image to its parallel X-ray views.

    A pixel shares its density between the two nearest rays of a view.

    Args:
        side: The width and height of the image in pixels.
        rays: The number of rays in each view. They are one pixel apart, and centred on the image.
        angles: The angle of each view in radians.

    Returns:
        A CSR array with a row for each ray of each view, and a column for each pixel.
    """
    y, x = _pixel_centres(side)
    pixels, views = np.tile(np.arange(x.size, dtype=np.int32), 2), []
    for angle in angles:
        ray, share = np.divmod(x * np.cos(angle) + y * np.sin(angle) + (rays - 1) / 2, 1)
        rows, weights = np.append(ray, ray + 1).astype(np.int32), np.append(1 - share, share)
        hit = (rows >= 0) & (rows < rays)
        entries = weights[hit], (rows[hit], pixels[hit])
        views.append(sparse.csr_array(entries, shape=(rays, x.size)))
    return sparse.vstack(views, format="csr")


def _phantom(side: int) -> np.ndarray:
    y, x = _pixel_centres(side) * 2 / side
    image = np.zeros(side * side)
    for centre_x, centre_y, width, height, density in _ELLIPSES:
        image[np.hypot((x - centre_x) / width, (y - centre_y) / height) <= 1] = density
    return image
