"""The picture of a fit's choice: the score against the damping, and the L-curve."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from solvers._fit.result import Candidates, Fit

_REACH = 1e3
"""Only the candidates within this factor of the choice are drawn, as the rest would dwarf them."""


def draw(fit: Fit, axes: Any) -> Figure:
    frames: Any = fit.columns or [fit]
    if frames[0].candidates is None:
        raise ValueError("There is nothing to draw, as damp was given. Plot a fit that chose it")
    if axes is None:
        axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")[1]
    if np.shape(axes) != (2,):
        raise ValueError("plot draws two panels: pass two axes, as from pyplot.subplots(1, 2)")
    left, right = axes
    for frame in frames:
        _draw_frame(frame, frame.candidates, left, right, is_alone=len(frames) == 1)
    by_noise = fit.noise is not None
    left.set(xlabel="damp", ylabel="residual" if by_noise else "score", xscale="log", yscale="log")
    left.set_title("Discrepancy principle" if by_noise else "Robust cross-validation")
    right.set(xlabel="residual", ylabel="size of L(x − x0)", xscale="log", yscale="log")
    right.set_title("L-curve")
    if len(frames) == 1:
        left.legend()
    return left.figure


def _draw_frame(frame: Any, found: Candidates, left: Any, right: Any, *, is_alone: bool) -> None:
    heights = found.score if frame.noise is None else found.residual
    near = np.abs(np.log(found.damp / frame.damp)) <= np.log(_REACH)
    sure = near & found.settled
    colour = left.plot(found.damp[sure], heights[sure], ".-")[0].get_color()
    right.plot(found.residual[sure], found.size[sure], ".-", color=colour)
    if (near & ~sure).any():
        left.plot(found.damp[near], heights[near], ":", color=colour, label="rough")
        right.plot(found.residual[near], found.size[near], ":", color=colour)
    if frame.noise is None and (out := sure & found.ruled_out).any():
        left.plot(found.damp[out], heights[out], "x", color=colour, label="ruled out")
    chosen = [
        np.interp(frame.damp, found.damp, values)
        for values in (heights, found.residual, found.size)
    ]
    mark = {"marker": "o", "linestyle": "", "color": "black" if is_alone else colour}
    left.plot(frame.damp, chosen[0], label=f"damp = {frame.damp:.3g}", **mark)
    right.plot(*chosen[1:], **mark)
    if frame.noise is not None:
        left.axhline(frame.noise, color=mark["color"], linestyle="--", label="noise")
