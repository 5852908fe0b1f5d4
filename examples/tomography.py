"""Reconstruct a small image from few X-ray angles, with and without the bounds 0 ≤ x ≤ 1.

python examples/tomography.py [picture.png]
"""

import sys

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from solvers import Shuffled, solve

SIDE, ANGLES, SWEEPS = 64, 16, 300


def pixel_centres() -> np.ndarray:
    return np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j].reshape(2, -1)


def phantom() -> np.ndarray:
    """A dense shell around soft tissue, with two cavities and a lump."""
    y, x = pixel_centres()
    image = np.zeros(SIDE * SIDE)
    for centre_x, centre_y, width, height, density in [
        (0, 0, 0.72, 0.9, 1.0),
        (0, 0, 0.62, 0.8, 0.3),
        (-0.25, -0.1, 0.14, 0.38, 0.0),
        (0.25, -0.1, 0.12, 0.28, 0.0),
        (0, 0.48, 0.2, 0.16, 1.0),
    ]:
        image[np.hypot((x - centre_x) / width, (y - centre_y) / height) <= 1] = density
    return image


def projector() -> sp.csr_array:
    """A row for each parallel ray. A pixel shares its density between the two nearest rays."""
    y, x = pixel_centres()
    rays, pixels, views = int(1.5 * SIDE), np.tile(np.arange(x.size), 2), []
    for angle in np.linspace(0, np.pi, ANGLES, endpoint=False):
        ray, share = np.divmod((x * np.cos(angle) + y * np.sin(angle)) * SIDE / 2 + rays / 2, 1)
        rows = np.concatenate([ray, ray + 1]).astype(int)
        weights = np.concatenate([1 - share, share])
        views.append(sp.coo_array((weights, (rows, pixels)), shape=(rays, x.size)))
    return sp.vstack(views, format="csr")


def main(picture: str = "tomography.png") -> None:
    A, truth = projector(), phantom()
    images = {"Original": truth}
    for name, bounds in [("Kaczmarz", None), ("With 0 ≤ x ≤ 1", (0, 1))]:
        options = {"rule": Shuffled(), "maxiter": SWEEPS * A.shape[0], "seed": 0}
        x = solve(A, A @ truth, method="kaczmarz", bounds=bounds, **options).x
        title = f"{name}: error {np.linalg.norm(x - truth) / np.linalg.norm(truth):.1%}"
        images[title] = x
        print(title)
    figure = Figure(figsize=(8, 3), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(image.reshape(SIDE, SIDE), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:2])
