"""What explore.html knows of a sweep. The page selects among these numbers, and computes none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline._axes import symbol_of
from pipeline._config.report import BANDS
from pipeline._report.explorer.opening import opening_view
from pipeline._report.figures.curves import Axis, every_y_axis, has_log_steps, time_axis
from pipeline._report.statistics.axes import GridTable
from pipeline._report.statistics.curves import POINTS, median_over_seeds, stored_as, traces
from pipeline._report.statistics.quantities import Quantity, average_and_band, every_quantity
from pipeline._report.statistics.question import COSTS, Question
from pipeline._report.statistics.results import Results, Runs
from pipeline._report.statistics.settings import spelled

_MOST_VALUES = 2_600_000
"""The most values in all curves together. Packed, each takes about three characters of the page."""
_FAIR_POINTS, _FEWEST_POINTS = 32, 16


@dataclass(frozen=True)
class Detail:
    """How much of the curves the page holds."""

    alongs: Sequence[Axis]
    bands: Sequence[str] = ("range", "quartiles")
    points: int = POINTS
    stride: int = 1
    """Only one setting in this many has curves."""


class _Arrays:
    """A collection of arrays of numbers, each kept once and known by its index."""

    def __init__(self) -> None:
        self._places: dict[bytes, int] = {}

    def add(self, values: Any) -> int:
        return self._places.setdefault(np.asarray(values, "<f4").tobytes(), len(self._places))

    def packed(self) -> dict[str, bytes]:
        """Pack the arrays as bytes, to five digits.

        The upper three bytes of each number are kept, in planes that compress better.
        """
        bits = np.frombuffer(b"".join(self._places), "<u4")
        rounded = np.where(np.isfinite(bits.view("<f4")), bits + 0x80, bits).astype("<u4")
        lengths = np.array([len(array) // 4 for array in self._places], "<u4")
        planes = rounded.view(np.uint8).reshape(-1, 4).T[1:]
        return {"lengths": lengths.tobytes(), "values": planes.tobytes()}


def content_of(results: Results) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A description for JSON, and the arrays of numbers that it refers to."""
    table, quantities, ys = GridTable(results), every_quantity(results), every_y_axis(results)
    detail, notes = _detail(results, table, ys)
    kept, arrays = set(results.settings[:: detail.stride]), _Arrays()
    in_python = set(results.handicapped(results.settings))
    is_geometric = has_log_steps(results)
    codes = {c.name: {v: i for i, v in enumerate(c.values)} for c in table.columns.values()}
    rows = [
        {
            "at": {name: codes[name].get(c.cells[i]) for name, c in table.columns.items()},  # type: ignore[arg-type]
            "seeds": len(runs),
            "failures": runs.failures,
            "inPython": runs.setting in in_python,
            "epoch": None if math.isnan(epoch := runs.steps_per_epoch) else epoch,
            "curves": _curves(runs, ys, detail, is_geometric, arrays)
            if runs.setting in kept
            else {},
        }
        for i, runs in enumerate(table.rows)
    ]
    numbers = [
        average_and_band(values, band)
        for runs in table.rows
        for values in (_values_of(quantity, runs) for quantity in quantities)
        for band in ("range", "quartiles")
    ]
    description = {
        "folder": results.config.get("output") or f"results/{results.config.get('name')}",
        "axes": [
            {
                "name": column.name,
                "title": column.title,
                "covers": list(column.covers),
                "values": (values := column.values),
                "texts": list(map(spelled, values)),
                "phrases": list(map(column.phrase, values)),
            }
            for column in table.columns.values()
        ],
        "rows": rows,
        "quantities": [
            {
                "word": q.word,
                "label": q.label_with_unit,
                "log": q.is_logarithmic,
                "leastIsBest": q.least_is_best,
            }
            for q in quantities
        ],
        "curves": [{"word": y.word, "label": y.label, "log": y.is_logarithmic} for y in ys],
        "alongs": [{"word": x.word, "label": x.label} for x in detail.alongs],
        "bands": list(detail.bands),
        "notes": notes,
        "cautions": _cautions(results),
        "opening": opening_view(results, table, is_geometric),
    }
    with np.errstate(over="ignore"):
        packed = {"numbers": np.array(numbers, "<f4").tobytes(), **arrays.packed()}
    return description, packed


def _cautions(results: Results) -> dict[str, str]:
    """For each cost, and under "" for all, why the page's numbers may not rank the settings."""
    question, everyone = Question(results), results.all_runs()
    cautions = {
        cost: f"{cost.capitalize()} cannot rank all of these settings, as {why}."
        for cost in COSTS
        if (why := question.obstacle(cost))
    }
    general = []
    if apart := sorted({symbol_of(axis) for runs in everyone for axis in runs.apart}):
        general.append(f"Settings that differ in {' or '.join(apart)} seek different answers.")
    if any(one.left_out for one in results.comparisons):
        general.append("Some settings are not ranked, and report.html says why.")
    return {**cautions, "": " ".join(general)}


def _values_of(quantity: Quantity, runs: Runs) -> list[float]:
    return [] if quantity.is_void(runs) else list(quantity.by_seed(runs).values())


def _detail(results: Results, table: GridTable, ys: Sequence[Axis]) -> tuple[Detail, list[str]]:
    """The most detail that fits the page, with notes on what is left out.

    Points are dropped first, then quartiles, then work and time, then settings.
    """
    time = time_axis(results)
    alongs = [Axis("iteration", "steps", "steps"), Axis("work", "work", "work")]
    alongs.append(time._replace(label=f"{time.label} (s)"))
    curves = sum(len({stored_as(runs, y.name) for y in ys}) for runs in table.rows)

    def fitting(detail: Detail) -> int:
        arrays = len(detail.alongs) * (len(table.rows) + curves * (1 + 2 * len(detail.bands)))
        return min(_MOST_VALUES // max(arrays, 1), POINTS)

    detail, notes = Detail([x for x in alongs if x.word != "work" or results.has("work")]), []
    if fitting(detail) < _FAIR_POINTS:
        detail = replace(detail, bands=["range"])
        notes.append("curves have no quartiles")
    if fitting(detail) < _FEWEST_POINTS:
        detail = replace(detail, alongs=detail.alongs[:1])
        notes.append("curves are against steps and epochs only")
    if (points := fitting(detail)) < _FEWEST_POINTS:
        detail = replace(detail, stride=math.ceil(_FEWEST_POINTS / max(points, 0.5)))
        notes.append(f"only one setting in {detail.stride} has curves")
    detail = replace(detail, points=max(points, _FEWEST_POINTS))
    if detail.points < POINTS:
        notes.append(f"a curve has about {detail.points} points, where a figure has {POINTS}")
    text = f"To keep this page small, {'; '.join(notes)}. pipeline.plot leaves nothing out."
    return detail, [text] * bool(notes)


def _curves(
    runs: Runs, ys: Sequence[Axis], detail: Detail, is_geometric: bool, arrays: _Arrays
) -> dict[str, list[int]]:
    """For each panel, the indices in `arrays` of a curve's x, failures, line and quantiles."""
    quantiles = [quantile for band in detail.bands for quantile in BANDS[band] or ()]
    found, largest = {}, np.finfo(np.float32).max / 2
    has_work = not np.isnan(runs["total_work"]).all()
    for x in (x for x in detail.alongs if has_work or x.word != "work"):
        known: dict[str, list[int]] = {}
        for y in ys:
            name, log_y = stored_as(runs, y.name), y.is_logarithmic
            if name not in known and (own := traces(runs, x.name, name, log_y)):
                curve = median_over_seeds(runs, own, is_geometric, log_y, quantiles, detail.points)
                lines = np.clip([curve.line, *curve.quantiles], -largest, largest).astype("<f4")
                parts = curve.x, np.clip(np.ravel(curve.failures), -largest, largest), *lines
                known[name] = list(map(arrays.add, parts))
            if name in known:
                found[f"{y.word}-{x.word}"] = known[name]
    return found
