"""Which figures a store gets."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from pipeline._config.report import PAPER_FIGURES, ReportConfig
from pipeline._report.figures.adaptive import adaptive_figures
from pipeline._report.figures.bounds import bounds_figure, has_bounds
from pipeline._report.figures.costs import (
    MOST_LINES,
    against_figure,
    heatmap_figure,
    profile_figure,
)
from pipeline._report.figures.general import (
    by_data_sets,
    group_figure,
    groups,
    methods_figure,
    ranking_figure,
)
from pipeline._report.figures.images import images_figure
from pipeline._report.figures.pages import Figure
from pipeline._report.figures.paper import DEFINITIONS, is_control, paper_figure, relaxation_figure
from pipeline._report.statistics.costs import matrix_axes
from pipeline._report.statistics.results import Results
from pipeline._report.statistics.settings import StoredSetting, varying_axes

# Limits for one family of figures, which keep the report of a huge grid small enough to send.
MOST_ROWS = 120
MOST_FIGURES = 30
_CURVES_PER_FIGURE = 8
_BOUNDS_PER_FIGURE = 4


def select_figures(results: Results, config: ReportConfig) -> tuple[list[Figure], list[str]]:
    """The figures that have data, and notes on what is not drawn."""
    figures: list[Figure] = []
    notes: list[str] = []
    empty = []
    for name in config.figures or _suitable(results):
        found = [figure for figure in named_figures(results, name, config, notes) if figure.blocks]
        figures += found
        if not found and name in config.figures and name != "images":
            empty.append(name)
    if empty:
        notes.append(f"The store has no runs for these figures: {', '.join(empty)}.")
    if config.claims and "relaxation" not in config.figures:
        figures += [figure for figure in [relaxation_figure(results)] if figure.blocks]
    # A sweep's own list is completed, so that what a user adds to its grid is seen. A list that
    # replaces it is taken as it is.
    if config.figures and config == results.report:
        rest = _beyond_figures(results, config) if figures else results.settings
        figures += _family(results, rest, _CURVES_PER_FIGURE, group_figure, notes)
    return _with_own_titles(figures), notes


def _with_own_titles(figures: list[Figure]) -> list[Figure]:
    """The figures, with those that would share a title numbered as its parts."""
    counts, seen, renamed = Counter(figure.title for figure in figures), Counter[str](), []
    for figure in figures:
        seen[title := figure.title] += 1
        part = f" (part {seen[title]} of {counts[title]})" * (counts[title] > 1)
        renamed.append(replace(figure, title=title + part))
    return renamed


def _suitable(results: Results) -> list[str]:
    several_methods = len({setting.method for setting in results.settings}) > 1
    names = ["ranking"] * (len(results.settings) > 1) + ["methods"] * several_methods
    if results.by_progress:
        return ["against", "heatmap", "bounds", "curves"]
    is_legible = len(results.datasets) > 1 and len(results.settings) <= MOST_LINES
    return [
        *names,
        *["profile"] * is_legible,
        "against",
        "heatmap",
        "adaptive",
        "relaxation",
        "bounds",
        "curves",
    ]


def named_figures(
    results: Results, name: str, config: ReportConfig, notes: list[str]
) -> list[Figure]:
    if name in PAPER_FIGURES:
        return [paper_figure(results, int(name))]
    if name == "curves":
        return _family(results, results.settings, _CURVES_PER_FIGURE, group_figure, notes)
    if name == "bounds":
        settings = results.settings if has_bounds(results) else []
        return _family(results, settings, _BOUNDS_PER_FIGURE, bounds_figure, notes)
    if name == "adaptive":
        return adaptive_figures(results)
    if name == "against":
        axes = dict.fromkeys(config.against or _default_axes(results))
        return [_shortened(against_figure(results, axis), notes) for axis in axes]
    if name == "images":
        return [_shortened(images_figure(results, config.image, notes), notes)]
    if name == "heatmap":
        return [_shortened(heatmap_figure(results, config.heatmap), notes)]
    single = {
        "profile": profile_figure,
        "methods": methods_figure,
        "ranking": ranking_figure,
        "relaxation": relaxation_figure,
    }
    return [single[name](results)]


def _default_axes(results: Results) -> list[str]:
    """The default axes of the figure `against`: those on which the matrices differ.

    With a fixed budget, the first numeric axis on which the settings differ is added.
    """
    numbers = [
        axis
        for axis in varying_axes(results.settings) * results.by_progress
        if len({s[axis] for s in results.settings if isinstance(s[axis], float)}) > 1
    ]
    return [*matrix_axes(results), *numbers[:1]]


def _shortened(figure: Figure, notes: list[str]) -> Figure:
    if len(figure.blocks) > MOST_ROWS:
        notes.append(f"{figure.title}: only {MOST_ROWS} of {len(figure.blocks):,} rows are drawn.")
    return replace(figure, blocks=figure.blocks[:MOST_ROWS])


def _beyond_figures(results: Results, config: ReportConfig) -> list[StoredSetting]:
    """Settings that none of the paper's figures can show, each with its other values of γ."""
    if not set(config.figures) <= set(PAPER_FIGURES):
        return []
    definitions = [
        definition
        for number, definition in DEFINITIONS.items()
        if definition.subject not in ("rules", "tau_theta") or str(number) in config.figures
    ]
    unseen = {
        setting.replace(gamma=None)
        for setting in results.settings
        if not any(definition.shows(setting) for definition in definitions)
        and not (config.claims and is_control(setting))
    }
    return [setting for setting in results.settings if setting.replace(gamma=None) in unseen]


def _family(
    results: Results,
    settings: Sequence[StoredSetting],
    size: int,
    make: Callable[[Results, int, Sequence[StoredSetting]], Figure],
    notes: list[str],
) -> list[Figure]:
    figures: list[Figure] = []
    apart = [settings] if len(settings) <= size else by_data_sets(results, settings)
    rows, planned = 0, [group for part in apart for group in groups(part, size)]
    for number, group in enumerate(planned, 1):
        if rows >= MOST_ROWS or number > MOST_FIGURES:
            left = sum(map(len, planned[number - 1 :]))
            notes.append(
                f"{left:,} of {len(settings):,} settings have no curves, because drawing stops "
                f"after {MOST_FIGURES} figures or {MOST_ROWS} rows of panels. summary.csv has them."
            )
            break
        figures.append(make(results, number, group))
        rows += len(figures[-1].blocks)
    return figures
