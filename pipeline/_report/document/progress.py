"""Where the runs got to: their final residuals and errors, and when it is best to stop."""

from dataclasses import dataclass
from math import isfinite, nan

from pipeline._report.document.goal import missed_goal
from pipeline._report.document.tables import Cell, Table, as_text
from pipeline._report.document.words import counted, joined
from pipeline._report.statistics.comparison import Comparison
from pipeline._report.statistics.early_stopping import ROUNDING_LEVEL, Least, least_error
from pipeline._report.statistics.quantities import of_progress
from pipeline._report.statistics.question import Candidate, Question, Standing, closest
from pipeline._report.statistics.results import Results, Runs

_MOST_SENTENCES = 6


def progress_table(results: Results) -> Table:
    quantities, has_error = of_progress(results), results.has("euclidean_error")
    rows: list[list[Cell]] = []
    for runs in results.all_runs():
        rows.append([runs.dataset, results.label(runs.setting), runs.mean_outcome("iterations")])
        rows[-1] += [quantity.for_table(runs) for quantity in quantities]
        if has_error:
            rows[-1] += least[:2] if (least := least_error(runs)) else [nan, nan]
    columns = ["data set", "setting", "steps", *(quantity.label for quantity in quantities)]
    columns += ["least relative error", "at step"] * has_error
    note = (
        "Means over the seeds. ∞ or a dash stands for a setting with a run that diverged or "
        "raised, or a value that is not known."
    )
    return Table("reached", columns, rows, note)


@dataclass(frozen=True)
class EarlyStop:
    """The setting whose error falls lowest, if it rises again from there."""

    candidate: Candidate
    runs: Runs
    least: Least


def early_stop(ends: Standing) -> EarlyStop | None:
    if ends.quantity.word != "error":
        return None
    found = [
        EarlyStop(key, runs, least)
        for key, runs in ends.comparison.entrants.items()
        if (least := least_error(runs))
    ]
    lowest = min(found, key=lambda one: one.least.error, default=None)
    return lowest if lowest and lowest.least.rises_again else None


def progress_opening(question: Question) -> list[str]:
    """The answer on the first data set, for a sweep in which no run has a cost."""
    results, found = question.results, _answers(question)
    sentences = [f"{missed_goal(results)}, so there are no costs."] * results.has_tolerance
    if not found:
        return [*sentences, "No run has a result."]
    if len(results.settings) > 1 and all(len(one.entrants) < 2 for one in results.comparisons):
        why = "the settings ask for different answers, or met different systems"
        return [*sentences, f"Nothing here can be ranked fairly: {why}.", *found[0][:1]]
    sentences += found[0]
    return sentences[:3]


def progress_sentences(question: Question) -> list[str]:
    """The same answer on the next few data sets."""
    if not question.results.by_progress:
        return []
    _, *others = _answers(question) or [[]]
    sentences = [" ".join(answer) for answer in others[:_MOST_SENTENCES]]
    if rest := len(others[_MOST_SENTENCES:]):
        sentences.append(f"The table of where the runs got to has {counted(rest)} more.")
    return sentences


def _answers(question: Question) -> list[list[str]]:
    comparisons = sorted(question.results.comparisons, key=lambda one: len(one.entrants) < 2)
    return [text for one in comparisons if (text := _sentences(question, one))]


def _sentences(question: Question, comparison: Comparison) -> list[str]:
    ends, name = closest(comparison), Question(question.results).name
    stop, sentences = early_stop(ends), []
    if stop:
        when = _duration(stop.runs, stop.least.step)
        sentences.append(
            f"With {name(stop.candidate)}, the error on {comparison.name} is least, "
            f"{stop.least.error:.2g}, after {when}."
        )
        final = ends.quantity.mean(stop.runs)
        after = f"it rises to {final:.2g} by the end" if isfinite(final) else "it diverges"
        sentences.append(f"Stop there, as {after}{_runner_up(ends, stop, question)}.")
        return sentences
    if ends.best is None:
        return []
    what = ends.quantity.label.removeprefix("final ")

    def amount(candidate: Candidate) -> str:
        value = ends.quantity.mean(ends.field[candidate][0])
        is_floor = ends.quantity.word == "error" and value < ROUNDING_LEVEL
        return f"below {ROUNDING_LEVEL:g}" if is_floor else as_text(float(f"{value:.2g}"))

    subject = joined(list(map(name, ends.leaders)))
    span = " to ".join(dict.fromkeys(map(amount, (ends.best, ends.leaders[-1]))))
    if len(ends.field) == 1:
        return [f"{subject} ends with a mean {what} of {span} on {comparison.name}."]
    verb = "tie for" if ends.tied else "ends with"
    text = f"{subject} {verb} the least mean {what} on {comparison.name}: {span}"
    if (rival := next((c for c in ends.order if c not in ends.leaders), None)) is not None:
        text += f", against {amount(rival)} for the next best ({name(rival)})"
    sentences.append(text + ".")
    if why := comparison.obstacle_to_ends():
        sentences.append(f"That is no fair ranking: {why}.")
    return sentences


def _runner_up(ends: Standing, stop: EarlyStop, question: Question) -> str:
    others = {
        key: least.error
        for key, runs in ends.comparison.entrants.items()
        if key != stop.candidate and (least := least_error(runs))
    }
    if not others:
        return ""
    key = min(others, key=lambda key: others[key])
    name = Question(question.results).name(key)
    return f"; the next best, {name}, gets down to {others[key]:.2g}"


def _duration(runs: Runs, steps: float) -> str:
    """Steps as sweeps over the system, if a sweep takes several."""
    is_swept = runs.steps_per_epoch > 1
    count = steps / runs.steps_per_epoch if is_swept else steps
    text = f"{count:,.0f}" if count >= 10 or not is_swept else f"{count:.2g}"
    return f"{text} {'sweep' if is_swept else 'step'}{'s' * (text != '1')}"
