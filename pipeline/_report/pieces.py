"""One table or one panel of a report, for a paper."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pipeline._config.report import BANDS, NAMED_FIGURES, PAPER_FIGURES, ReportConfig
from pipeline._errors import UsageError, unknown
from pipeline._report.document.findings import time_warning
from pipeline._report.document.latex import misfit
from pipeline._report.document.methods import methods_table
from pipeline._report.document.spellings import SPELLINGS
from pipeline._report.figures.general import group_figure
from pipeline._report.figures.pages import Figure, HeatMap, Panel, PanelRow, Plot
from pipeline._report.figures.selection import named_figures
from pipeline._report.figures.single import draw_alone
from pipeline._report.figures.view import view_panel
from pipeline._report.statistics.axes import GridTable
from pipeline._report.statistics.results import Results, Runs, View, stored_config
from pipeline._report.writer import write_file


def table(
    runs: xr.Dataset,
    path: str | PathLike[str] | None = None,
    *,
    baseline: str | None = None,
    tex: bool = False,
    best: str | Sequence[str] | None = None,
    costs: str | Sequence[str] | None = None,
    speed_up: str | None = None,
    side_by_side: bool | None = None,
    sd: bool | None = None,
    final_error: bool | None = None,
    bold: bool | None = None,
    dataset_labels: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Tabulate matrices × methods: mean steps, work and CPU seconds, and the speed-up in each.

    The options from `best` on default to the sweep's `report` keys of the same names.

    Args:
        runs: What `run` or `storage.load` returned, or a selection of it.
        path: A `.tex`, `.html` or `.csv` file to write the table to.
        baseline: The label of the method that speed-ups are over. The default is the sweep's
            `report.baseline`, or else the first.
        tex: In a `.tex` file, leave what stands between dollar signs in a label as TeX.
        best: An axis such as "omega", or several. Each method gets one column, at its best value on
            each matrix. That is chosen on the first half of the seeds, and the rest are reported.
        costs: The costs to show, from "steps", "work" and "time".
        speed_up: The cost of the speed-up in the file, or "none".
        side_by_side: Give each matrix one line, with a method's numbers beside each other.
        sd: Add the standard deviation of each cost over the seeds.
        final_error: Add the mean final relative error.
        bold: Set the best costs in bold, and those that tie with them.
        dataset_labels: What to call the data sets, by their names.

    Returns:
        A row for each data set. A cost is infinite if some run did not finish. Each metric adds its
        mean final value. With a fixed budget, the final residual and error replace the speed-ups.

    Warns:
        UserWarning: If the LaTeX cannot fit one column of a two-column page, or if the times were
            not all measured alike.
    """
    results = _results(runs)
    options: dict[str, Any] = {
        "baseline": baseline or None,
        "best": [best] if isinstance(best, str) else best,
        "costs": [costs] if isinstance(costs, str) else costs,
        "speed_up": speed_up,
        "side_by_side": side_by_side,
        "sd": sd,
        "final_error": final_error,
        "bold": bold,
        "dataset_labels": dataset_labels,
    }
    if not isinstance(dataset_labels or {}, Mapping):
        raise TypeError("dataset_labels must map the names of data sets to their labels")
    for key in ("side_by_side", "sd", "final_error", "bold"):
        if options[key] not in (None, True, False):
            raise TypeError(f"{key} is {options[key]!r}: pass True or False")
    config = replace(results.report, **{key: v for key, v in options.items() if v is not None})
    made = replace(methods_table(results, config), has_tex=tex)
    notices = [time_warning(results)] if "time" in (*config.costs, config.speed_up) else []
    if path is not None:
        suffix = Path(path).suffix.lower()[1:]
        if (spell := SPELLINGS.get(suffix)) is None:
            raise UsageError(f"{path} must end in one of .{', .'.join(SPELLINGS)}.")
        write_file(Path(path).expanduser(), spell(made))
        notices += [misfit(made)] if suffix == "tex" else []
    for notice in filter(None, notices):
        warnings.warn(notice, stacklevel=2)
    assert made.data
    return pd.DataFrame(made.data.rows, columns=made.data.columns).set_index("data set")


def plot(
    runs: xr.Dataset,
    figure: str | int = "profile",
    panel: str | int = 0,
    *,
    dataset: str | None = None,
    over: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    band: str | None = None,
    tex: bool = False,
    where: Mapping[str, Any] | None = None,
    scale: tuple[str, str] | None = None,
) -> Any:
    """Draw one panel of a report's figure in the current Matplotlib style.

    Args:
        runs: What `run` or `storage.load` returned, or a selection of it.
        figure: A name such as "curves", "against", "heatmap" or "profile", the number of a figure
            of the paper, or the stem of a file in `figures/`.
        panel: "steps", "work", "time" or a metric; with a fixed budget, "residual", "error" or a
            metric. For curves, any stored curve joined to "steps", "epochs", "work" or "time", as
            in "error-steps". Or its place in the row, from 0.
        dataset: The data set, if the figure has a row for each of several.
        over: The axis of "against", or the two of "heatmap".
        ax: The axes to draw on. The default is those of a new pyplot figure.
        band: What to shade around each line: the "range" of the seeds, their "quartiles", or
            "none". The default is the sweep's `report.band`.
        tex: Render what stands between dollar signs in a label as TeX. Without it, labels are text.
        where: For "curves", "against" and "heatmap", the values to keep on some axes, as in
            `{"dataset": "nos4", "gamma": [0, 0.4]}`. All runs that pass then share the panel, be
            they of several data sets. explore.html writes such calls.
        scale: "linear" or "log", for the horizontal axis and for the values.

    Returns:
        The Matplotlib figure.
    """
    results = _results(runs, str(panel), band)
    if where is None:
        _check_epochs(results.all_runs())
        whole, block = _row(_figures(results, str(figure), over), dataset, panel)
        chosen, keys = _panel(block, panel), whole.keys
        slow = block.in_python if chosen.name.endswith("time") else ()
    else:
        grid = GridTable(results)
        places = grid.matching({**({} if dataset is None else {"dataset": dataset}), **where})
        _check_epochs([grid.rows[place] for place in places])
        axes = [over] if isinstance(over, str) else list(over or ())
        (chosen, keys), slow = view_panel(results, grid, places, str(figure), str(panel), axes), ()
    chosen = _scaled(chosen, scale) if scale else chosen
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    draw_alone(ax, chosen, keys, {key: f"{key} (Python)" for key in slow}, tex=tex)
    return ax.figure


def _check_epochs(shown: Sequence[Runs]) -> None:
    for runs in shown:
        if runs.results.view.by_epochs and math.isnan(runs.steps_per_epoch):
            raise UsageError(
                f"{runs.setting.method} has no fixed number of steps in an epoch. Leave it out "
                "with runs.sel or, if it is yours, give its entry a line such as `_epoch_: rows`."
            )


def _scaled(panel: Panel, scale: Sequence[str]) -> Panel:
    if isinstance(scale, str) or len(scale) != 2 or not set(scale) <= {"linear", "log"}:
        raise UsageError(f"scale is {scale!r}. Give two of 'linear' and 'log'.")
    log_x, log_y = (word == "log" for word in scale)
    if isinstance(panel, HeatMap):
        return replace(panel, is_logarithmic=log_y)
    if not isinstance(panel, Plot):
        raise UsageError("scale is for figures of lines, and for heat maps.")
    # A place in a list of names has no logarithm.
    has_names = any(place == 0 and text != "0" for place, text in panel.ticks)
    log_x &= not has_names
    ticks = [(place, text) for place, text in panel.ticks if place > 0 or not log_x]
    return replace(panel, log_x=log_x, log_y=log_y, ticks=ticks)


def _results(runs: xr.Dataset, panel: str = "", band: str | None = None) -> Results:
    if not isinstance(runs, xr.Dataset) or "status" not in runs or runs["status"].ndim > 1:
        raise TypeError("runs must be what pipeline.run or storage.load returns, or a selection")
    if not runs["status"].size:
        raise UsageError("there are no runs in this selection.")
    if band is not None and band not in BANDS:
        raise unknown("band", band, BANDS)
    curve, _, along = panel.rpartition("-")
    is_other = curve in runs and curve != "residual" and "checkpoint" in runs[curve].dims
    view = View(
        cost="work" if along == "work" else "time",
        band=band or stored_config(runs).band,
        by_epochs={"epochs": True, "steps": False}.get(along),
        curves=[curve] * is_other,
    )
    return Results(runs, view)


def _figures(results: Results, name: str, over: str | Sequence[str] | None) -> list[Figure]:
    config: ReportConfig = results.report
    if over is not None:
        if name not in ("against", "heatmap"):
            raise UsageError(f"over is for the figures 'against' and 'heatmap', not for {name!r}.")
        axes: Any = {name: [over] if isinstance(over, str) else list(over)}
        config = replace(config, **axes)
    if name == "curves":  # A report would split so many lines among several figures.
        found = [group_figure(results, 1, results.settings)]
    elif name in (*PAPER_FIGURES, *NAMED_FIGURES):
        found = named_figures(results, name, config, [])
    else:
        families = [family for family in NAMED_FIGURES if name.startswith(family)]
        families += [str(int(name[3:5]))] if name[:3] == "fig" and name[3:5].isdigit() else []
        known = [f for family in families for f in named_figures(results, family, config, [])]
        if not (found := [figure for figure in known if figure.name == name]):
            raise unknown("figure", name, [*NAMED_FIGURES, *(figure.name for figure in known)])
    if not (found := [figure for figure in found if figure.blocks]):
        hint = " Name a swept axis with over=." * (name in ("against", "heatmap"))
        if over is not None:
            hint = f" No setting was run with several values of {' and of '.join(axes[name])}."
        raise UsageError(f"these runs have nothing for the figure {name!r}.{hint}")
    return found


def _row(figures: list[Figure], dataset: str | None, panel: str | int) -> tuple[Figure, PanelRow]:
    rows = [(figure, block) for figure in figures for block in figure.blocks]
    headings = list(dict.fromkeys(block.heading for _, block in rows))
    if dataset is not None:
        dataset = _heading_of(dataset, headings)
    if dataset is None and len(headings) > 1:
        raise UsageError(f"name a row with dataset=, from: {'; '.join(headings)}.")
    rows = [(figure, block) for figure, block in rows if dataset in (None, block.heading)]
    rows = [row for row in rows if any(one.name == panel for one in row[1].panels)] or rows
    if rows[-1][0].name == "images":  # Unless a panel's name says otherwise, the end of the runs.
        return rows[-1]
    if len(names := dict.fromkeys(figure.name for figure, _ in rows)) > 1:
        raise UsageError(f"that is several figures. Name one of: {', '.join(names)}.")
    if len(rows) > 1:
        details = "; ".join(block.detail for _, block in rows)
        raise UsageError(f"that is several rows ({details}). Select one with runs.sel first.")
    return rows[0]


def _heading_of(dataset: str, headings: list[str]) -> str:
    """The heading that a name stands for: "cheb(n=20)" is also "cheb, n = 20", and "cheb" alone."""
    if dataset in headings:
        return dataset
    words = {heading: re.split(r"[(),=\s]+", heading.rstrip(")")) for heading in headings}
    wanted = re.split(r"[(),=\s]+", str(dataset).rstrip(")"))
    fitting = [heading for heading in headings if wanted in (words[heading], words[heading][:1])]
    if len(fitting) != 1:
        raise unknown("data set", dataset, fitting or headings)
    return fitting[0]


def _panel(block: PanelRow, wanted: str | int) -> Panel:
    for place, panel in enumerate(block.panels):
        if wanted in (place, panel.name or None):
            return panel
    known = [panel.name or str(place) for place, panel in enumerate(block.panels)]
    raise UsageError(f"this figure has no panel {wanted!r}. It has: {', '.join(known)}.")
