"""The kept solutions as images, for problems whose unknowns are pixels."""

from collections.abc import Sequence
from math import isqrt, prod

import numpy as np

from pipeline._report.figures.pages import Figure, PanelRow, Picture
from pipeline._report.statistics.results import Results, Runs

_MOST_SETTINGS = 11
_STAGES = {"closest_x": "closest", "final_x": "final"}
_DETAILS = {"closest_x": "the checkpoint nearest to the true x", "final_x": "the end of the run"}


def images_figure(results: Results, shape: Sequence[int], notes: list[str]) -> Figure:
    """The figure of the solutions as images, which are square unless `shape` is given."""
    blocks = []
    for dataset in results.datasets if results.has("final_x") else ():
        n = results.matrices[dataset].shape[1]
        sides = list(shape) or [isqrt(n)] * 2
        if prod(sides) == n:
            blocks += _blocks(results, dataset, sides)
        else:
            notes.append(
                f"The x of {dataset} has {n:,} entries, which is no image of {sides[0]} × "
                f"{sides[1]}. Set report.image to its height and width."
            )
    if not results.has("final_x"):
        notes.append("The figure images needs the solutions, which trace.x=true keeps.")
    caption = (
        "The x of each setting's first seed, row by row, with its relative error. Where the true x "
        "is known, black and white are its least and greatest values."
    )
    return Figure("images", "The solutions as images", caption, [], blocks)


def _blocks(results: Results, dataset: str, sides: list[int]) -> list[PanelRow]:
    found = results.on(dataset)
    labels = results.labels.distinct(list(found)[:_MOST_SETTINGS])
    note = f"The first {len(labels)} of {len(found)} settings." * (len(labels) < len(found))
    truth = _image(next(iter(found.values())), "x_true", sides)
    blocks = []
    for name, stage in _STAGES.items():
        pictures = [] if truth is None else [_picture("true x", "", truth, truth, "true")]
        for setting, label in labels.items():
            if (image := _image(found[setting], name, sides)) is not None:
                errors = found[setting]["euclidean_error"][0]
                errors = errors[~np.isnan(errors)]
                error = errors.size and (errors.min() if stage == "closest" else errors[-1])
                text = f"error {error:.3g}" if errors.size else ""
                scale = image if truth is None else truth
                pictures.append(_picture(label, text, image, scale, f"{stage}-{label}"))
        if len(pictures) > (truth is not None):
            blocks.append(PanelRow(dataset, _DETAILS[name], pictures, note=note))
    return blocks


def _image(runs: Runs, name: str, sides: list[int]) -> np.ndarray | None:
    if not runs.results.has(name):
        return None
    values = runs.results.variable(name)[runs.rows[0], : prod(sides)].reshape(sides)
    if not np.isfinite(values).all():
        return None
    return abs(values) if values.imag.any() else values.real


def _picture(label: str, remark: str, image: np.ndarray, scale: np.ndarray, name: str) -> Picture:
    return Picture(label, remark, image, float(scale.min()), float(scale.max()), name)
