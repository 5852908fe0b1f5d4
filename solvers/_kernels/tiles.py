"""The entries k(u, v) of a kernel matrix, made from the points and used while in the cache.

Distances come from the differences themselves. Unlike ‖u‖² − 2u·v + ‖v‖², those do not cancel for
points that are close together or far from the origin.

The points u of the rows are a plain matrix. Those of the columns come in *panels*, an array of
shape (count / 8, features, 8), so that one load fetches a feature of eight points.
"""

from typing import Any, NamedTuple

from solvers._kernels.compilation import case, generic, inline, kernel
from solvers._kernels.lanes import (
    absolute,
    larger,
    load8,
    load16,
    power_of_two,
    root,
    rounded,
    store,
    total,
    zeros8,
)
from solvers._kernels.rows import at
from solvers._types import Floats

PANEL, WIDTH = 8, 256
"""The points in a panel, and the columns of a tile. Four rows of a tile are made at a time."""
LOG2_E = 1.4426950408889634
_UNDERFLOW = -1023.0
_POLYNOMIAL = (
    4.4558180309131894e-10,
    7.0725862145606216e-09,
    1.0178057086967843e-07,
    1.3215442586429446e-06,
    1.5252733841558449e-05,
    0.00015403530441738847,
    0.0013333558146406469,
    0.009618129107606887,
    0.055504108664821625,
    0.24022650695910097,
    0.6931471805599453,
)
"""(2ᶠ − 1)/f for |f| ≤ ½, from the highest power down: its Chebyshev series, cut at degree 10."""


class Gaussian(NamedTuple):
    """2^(rate · ‖u − v‖²), for a negative rate."""

    rate: float


class Laplace(NamedTuple):
    """2^(rate · ‖u − v‖₁)."""

    rate: float


class Matern(NamedTuple):
    """(1 + linear · t + quadratic · t²) · 2ᵗ, where t = rate · ‖u − v‖."""

    rate: float
    linear: float
    quadratic: float


Profile = Gaussian | Laplace | Matern


@inline
def _two_to(t: Any) -> Any:
    """2ᵗ within two units of the last place, for −1023 ≤ t ≤ 0. The least t gives 0."""
    whole = rounded(t)
    f = t - whole
    p = f * _POLYNOMIAL[0] + _POLYNOMIAL[1]
    for coefficient in _POLYNOMIAL[2:]:
        p = p * f + coefficient
    return (p * f + 1.0) * power_of_two(whole)


@generic
def _add_feature(profile: Profile, sums: Any, differences: Any) -> Any:
    """The sums that make up the distances, with one more feature."""


@case(_add_feature, Laplace)
def _(profile: Laplace, sums: Any, differences: Any) -> Any:
    return sums + absolute(differences)


@case(_add_feature, object)
def _(profile: Profile, sums: Any, differences: Any) -> Any:
    return sums + differences * differences


@generic
def _finish(profile: Profile, sums: Any) -> Any:
    """The entries, from the sums over all features."""


@case(_finish, Matern)
def _(profile: Matern, sums: Any) -> Any:
    t = larger(root(sums) * profile.rate, _UNDERFLOW)
    return ((t * profile.quadratic + profile.linear) * t + 1.0) * _two_to(t)


@case(_finish, object)
def _(profile: Profile, sums: Any) -> Any:
    return _two_to(larger(sums * profile.rate, _UNDERFLOW))


@inline
def _strip(
    profile: Profile, left: Floats, i: int, panels: Floats, first: int, width: int, strip: Floats
) -> int:
    """Make the entries of four rows from row i on, or of one near the end. Return how many.

    They go into the rows of `strip`, for `width` columns from the column `first` on.
    """
    features, count = left.shape[1], 4 if i + 4 <= left.shape[0] else 1
    for j in range(0, width, PANEL):
        start, a, b, c, d = (first + j) * features, zeros8(), zeros8(), zeros8(), zeros8()
        if count == 1:
            for f in range(features):
                a = _add_feature(profile, a, load8(panels, start + PANEL * f) - left[at(i), at(f)])
            store(strip, j, a)
            continue
        for f in range(features):
            lanes = load8(panels, start + PANEL * f)
            a = _add_feature(profile, a, lanes - left[at(i), at(f)])
            b = _add_feature(profile, b, lanes - left[at(i + 1), at(f)])
            c = _add_feature(profile, c, lanes - left[at(i + 2), at(f)])
            d = _add_feature(profile, d, lanes - left[at(i + 3), at(f)])
        for row, sums in enumerate((a, b, c, d)):
            store(strip, row * WIDTH + j, sums)
    # A loop of its own keeps four chains of multiply-adds going. Fused, they run out of registers.
    for row in range(count):
        for j in range(row * WIDTH, row * WIDTH + width, 16):
            store(strip, j, _finish(profile, load16(strip, j)))
    return count


@kernel
def entries(profile: Profile, left: Floats, panels: Floats, strip: Floats, out: Floats) -> None:
    """out[i, j] = k(uᵢ, vⱼ). `strip` is room for 4 × `WIDTH` numbers."""
    for first in range(0, out.shape[1], WIDTH):
        width, i = min(WIDTH, out.shape[1] - first), 0
        while i < left.shape[0]:
            count = _strip(profile, left, i, panels, first, width, strip)
            for row in range(count):
                for j in range(width):
                    out[at(i + row), at(first + j)] = strip[at(row * WIDTH + j)]
            i += count


@kernel
def products(
    profile: Profile,
    left: Floats,
    panels: Floats,
    is_diagonal: bool,
    at_columns: Floats,
    forward: Floats,
    at_rows: Floats,
    backward: Floats,
    strip: Floats,
) -> None:
    """Add K times each row of `at_columns` to `forward`, and Kᵀ times `at_rows` to `backward`.

    Either pair may have no rows. The arrays along the columns are padded with zeros to whole
    panels. If `is_diagonal`, the two sets of points are the same, and the tiles above the diagonal
    are left to the transposes of those below it.
    """
    columns = PANEL * panels.shape[0]
    for first in range(0, columns, WIDTH):
        width, i = min(WIDTH, columns - first), first * is_diagonal
        while i < left.shape[0]:
            count = _strip(profile, left, i, panels, first, width, strip)
            for c in range(forward.shape[0]):
                _add_forward(strip, count, width, at_columns[c, first:], forward[c, i:])
            if not (is_diagonal and i < first + WIDTH):
                for c in range(backward.shape[0]):
                    _add_backward(strip, count, width, at_rows[c, i:], backward[c, first:])
            i += count


@inline
def _add_forward(strip: Floats, count: int, width: int, vector: Floats, out: Floats) -> None:
    a = b = c = d = zeros8()
    for j in range(0, width, PANEL):  # With a single row, the other three sums are dropped.
        lanes = load8(vector, j)
        a, b = a + load8(strip, j) * lanes, b + load8(strip, WIDTH + j) * lanes
        c, d = c + load8(strip, 2 * WIDTH + j) * lanes, d + load8(strip, 3 * WIDTH + j) * lanes
    for row, sums in enumerate((a, b, c, d)):
        if row < count:
            out[row] += total(sums)


@inline
def _add_backward(strip: Floats, count: int, width: int, vector: Floats, out: Floats) -> None:
    if count == 1:
        for j in range(0, width, PANEL):
            store(out, j, load8(out, j) + load8(strip, j) * vector[0])
        return
    a, b, c, d = vector[0], vector[1], vector[2], vector[3]
    for j in range(0, width, PANEL):
        sums = load8(out, j) + load8(strip, j) * a + load8(strip, WIDTH + j) * b
        store(out, j, sums + load8(strip, 2 * WIDTH + j) * c + load8(strip, 3 * WIDTH + j) * d)
