"""What a report opens with: one plain sentence, and one picture of the main result."""

from collections import Counter
from dataclasses import dataclass, replace
from math import floor, isfinite

from pipeline._report.document.momentum import clear_gains, momentum_in_words, ratios_by_gamma
from pipeline._report.document.progress import closest, progress_sentences
from pipeline._report.document.tables import as_text
from pipeline._report.figures.costs import point_series, profile_figure
from pipeline._report.figures.curves import curve_figure
from pipeline._report.figures.general import ranking_figure
from pipeline._report.figures.pages import Figure, PanelRow, Plot
from pipeline._report.statistics.results import Measure, Results

_MOST_CURVES, _MOST_DOTS = 8, 10
_NUMBERS = "no one two three four five six seven eight nine ten".split()  # noqa: SIM905


@dataclass(frozen=True)
class Lead:
    sentence: str
    figure: Figure | None = None


def lead_of(results: Results) -> Lead:
    if not results.datasets:
        return Lead("The store holds no runs yet.")
    report = results.report
    if results.by_progress and not report.recommend:
        lead = _on_progress(results)
    elif not (report.recommend or report.table) and (gains := clear_gains(results)):
        lead = Lead(_on_momentum(results, gains), _momentum_figure(results))
    else:
        lead = _on_the_cheapest(results, "total_time" if report.recommend else "iterations")
    has_picture = lead.figure is not None and lead.figure.blocks
    return replace(
        lead, figure=lead.figure and replace(lead.figure, name="lead") if has_picture else None
    )


def _share_of(part: int, whole: int) -> str:
    """A share of the data sets in words, such as "all six data sets"."""
    some, total = (_NUMBERS[n] if n < len(_NUMBERS) else str(n) for n in (part, whole))
    if part < whole:
        return f"{some} of the {total} data sets"
    return {1: "this data set", 2: "both data sets"}.get(whole, f"all {total} data sets")


def _on_momentum(results: Results, gains: dict[str, float | None]) -> str:
    subject, whole = momentum_in_words(results).capitalize(), len(results.datasets)
    ratios, rescues = list(filter(None, gains.values())), list(gains.values()).count(0)
    rescued = f"let more runs finish on {_share_of(rescues, whole)}"
    if not ratios:
        where = "this data set" if whole == 1 else "any data set"
        return f"{subject} {rescued if rescues else f'did not clearly cut the steps on {where}'}."
    least, most = (floor(100 * (1 - ratio)) for ratio in (max(ratios), min(ratios)))
    amount = " by half or more" if least >= 50 else f" by {least}% or more"
    amount = amount if least else f" by up to {max(most, 1)}%"
    sentence = f"{subject} cut the steps{amount} on {_share_of(len(ratios), whole)}"
    return sentence + f", and {rescued}" * bool(rescues) + "."


def _momentum_figure(results: Results) -> Figure:
    cost: Measure = "total_work" if results.by_work else "solve_time"
    measures: dict[Measure, str] = {
        "iterations": "steps",
        cost: "work" if results.by_work else "time",
    }
    panels, keys = [], []
    for measure, word in measures.items():
        lines = ratios_by_gamma(results, measure)
        series = [
            point_series(name, [(g, r.value, r.value, r.value) for g, r in own.items()])
            for name, own in lines.items()
        ]
        ticks = [(g, f"{g:g}") for g in sorted({g for own in lines.values() for g in own})]
        panels.append(Plot("momentum γ", f"{word} ÷ γ = 0", series, ticks=ticks, reference=1.0))
        keys = list(lines)
    caption = (
        "Geometric means over the seeds and the sampling rules. Below 1 is a gain. A cross at the "
        "top edge stands for a γ with which more runs failed than without momentum. Where fewer "
        "failed, there is no ratio to show."
    )
    title = "Cost with momentum, relative to none"
    return Figure("", title, caption, keys, [PanelRow("All data sets", "", panels)])


def _on_progress(results: Results) -> Lead:
    dataset = results.datasets[0]
    found = list(results.on(dataset))
    shown = found[:: -(-len(found) // _MOST_CURVES)]
    if (best := closest(results, dataset)) and best[0].setting not in shown:
        shown[-1] = best[0].setting  # The sentence names it.
    title = "Convergence" + f" of {len(shown)} of the {len(found)} settings" * (shown != found)
    figure = curve_figure(results, "", title, [dataset], results.labels.distinct(shown))
    blocks = [block.wrapped()[0] for block in figure.blocks]
    sentence = next(iter(progress_sentences(results)), "No run has a result.")
    return Lead(
        "No run met the tolerance. " * results.has_tolerance + sentence,
        replace(figure, blocks=blocks),
    )


def _on_the_cheapest(results: Results, measure: Measure) -> Lead:
    best = [min(results.on(d).values(), key=lambda r: r.mean(measure)) for d in results.datasets]
    wins = Counter(runs.setting for runs in best if isfinite(runs.mean(measure)))
    if len(results.datasets) > 1 and len(results.settings) > 1:
        figure = profile_figure(results)
    else:
        figure = ranking_figure(results, _MOST_DOTS, by_steps=measure == "iterations")
        figure = replace(figure, blocks=figure.blocks[:1])
    if not wins:
        return Lead("No setting finished on every seed.", figure)
    ((winner, count),) = wins.most_common(1)
    feat = "took the fewest steps" if measure == "iterations" else "was the fastest"
    if len(results.settings) == 1:
        feat = "finished"
    sentence = f"{results.label(winner)} {feat} on {_share_of(count, len(best))}"
    if len(best) == 1:
        unit = "steps" if measure == "iterations" else "s"
        sentence += f", with {as_text(best[0].mean(measure))} {unit}"
    return Lead(f"{sentence}.", figure)
