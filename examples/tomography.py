"""Reconstruct an image from X-ray views: a phantom from a few, or a real scan from its sinogram.

python examples/tomography.py [picture.png [scan.h5]]

The scan is a Data Exchange file, such as TomoPy's tooth.h5, and needs h5py.
"""

import sys

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from solvers import fit, solve
from storage.problems import projector, tomography

SIDE, ANGLES, SWEEPS = 64, 16, 300
BINNING, EARLY_SWEEPS = 4, 2


def phantom_images() -> dict[str, np.ndarray]:
    A = projector(SIDE, 3 * SIDE // 2, np.linspace(0, np.pi, ANGLES, endpoint=False))
    images = {"Original": (truth := tomography(SIDE, views=1)["x_true"])}
    for name, bounds in [("Kaczmarz", None), ("With 0 ≤ x ≤ 1", (0, 1))]:
        x = solve(A, A @ truth, bounds=bounds, sweeps=SWEEPS, seed=0).x
        images[f"{name}: error {np.linalg.norm(x - truth) / np.linalg.norm(truth):.1%}"] = x
    return images


def read_scan(path: str) -> tuple[sp.csr_array, np.ndarray]:
    """The system of the first slice, on the part of the detector that is centred on the axis."""
    import h5py

    with h5py.File(path) as file:
        scan = {name: array[()] for name, array in file["exchange"].items()}
    white, dark = (scan[name][:, 0].mean(axis=0) for name in ("data_white", "data_dark"))
    sinogram = -np.log((scan["data"][:, 0] - dark) / (white - dark)).astype(float)
    angles, (_, width) = np.radians(scan["theta"]), sinogram.shape
    # Each view's centre of mass circles the axis.
    centres = sinogram @ np.arange(width) / sinogram.sum(axis=1)
    waves = np.column_stack([np.ones(angles.size), np.cos(angles), np.sin(angles)])
    axis = round(np.linalg.lstsq(waves, centres)[0][0])
    side = 2 * min(axis, width - axis) // BINNING
    first = axis - side * BINNING // 2
    binned = sinogram[:, first : first + side * BINNING].reshape(-1, BINNING).mean(axis=1)
    return projector(side, side, angles), binned


def scan_images(path: str) -> dict[str, np.ndarray]:
    A, b = read_scan(path)
    results = {f"{EARLY_SWEEPS} sweeps": solve(A, b, sweeps=EARLY_SWEEPS, omega=0.3, seed=0)}
    for name, bounds in [("", None), (", x ≥ 0", (0, None))]:
        fitted = fit(A, b, bounds=bounds, rtol=1e-7, seed=0)
        results[f"damp = {fitted.damp:.1f}{name}"] = fitted
    size = np.linalg.norm(b)
    return {f"{name}: misfit {one.residual / size:.1%}": one.x for name, one in results.items()}


def main(picture: str = "tomography.png", scan: str | None = None) -> None:
    images = scan_images(scan) if scan else phantom_images()
    brightest = np.quantile(list(images.values())[-1], 0.999)
    figure = Figure(figsize=(8, 3), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        print(title)
        axes.imshow(image.reshape(round(image.size**0.5), -1), cmap="gray", vmin=0, vmax=brightest)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:3])
