"""The fastest setting on each data set, and the call that runs it."""

import dataclasses
from collections.abc import Iterator

from pipeline._report.ratios import paired_ratio
from pipeline._report.results import Results, Runs
from pipeline._report.settings import Setting
from pipeline._report.tables import Cell, Table, as_text

_G_EXPRESSIONS = {"identity": "numpy.ones(A.shape[1])"}


def ranked(results: Results, dataset: str) -> list[Runs]:
    """By mean set-up plus solve time. Settings with failed runs come last, the worst at the end."""
    return sorted(
        results.on(dataset).values(),
        key=lambda runs: (runs.mean("total_time"), -runs.finished.mean()),
    )


def _finishers(results: Results, dataset: str) -> list[Runs]:
    return [runs for runs in ranked(results, dataset) if not runs.failures]


def best_table(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for dataset in results.datasets:
        finishers = _finishers(results, dataset)
        if not finishers:
            rows.append([dataset, "none finished every run", None, None, None, None])
            continue
        fastest, shortest = finishers[0], min(finishers, key=lambda runs: runs.mean("iterations"))
        rows.append(
            [
                dataset,
                *(fastest.setting.label(), fastest.mean("total_time"), len(fastest)),
                *(shortest.setting.label(), shortest.mean("iterations")),
            ]
        )
    columns = [
        "data set",
        "fastest",
        "set-up + solve (s)",
        "seeds",
        "fewest iterations",
        "iterations",
    ]
    return Table("best_settings", columns, rows)


@dataclasses.dataclass(frozen=True)
class Advice:
    """A finding, and the code to paste if there is any."""

    text: str
    code: str = ""


def recommend(results: Results) -> Iterator[Advice]:
    for dataset in results.datasets:
        finishers = _finishers(results, dataset)
        if not finishers:
            yield Advice(f"{dataset}: no setting finished on every seed; summary.csv says why.")
            continue
        best = finishers[0]
        rival = next(
            (r for r in finishers if r.setting.is_baseline != best.setting.is_baseline), None
        )
        text = f"{dataset}: {'SciPy wins. The' if best.setting.is_baseline else 'the'} fastest is "
        text += f"{_timed(best)}."
        if best.setting.is_baseline:
            yield Advice(
                text + ("" if rival else " No other method finished."), call(results, best)
            )
            if rival:
                text = f"The fastest outside SciPy is {_timed(rival)}: {_versus(rival, best)}."
                yield Advice(text, call(results, rival))
            continue
        if rival:
            text += f" SciPy's best is {_timed(rival)}: {_versus(rival, best)}."
        elif any(setting.is_baseline for setting in results.on(dataset)):
            text += " None of SciPy's solvers finished."
        yield Advice(text, call(results, best))


def _timed(runs: Runs) -> str:
    endings = sorted(set(runs["status"]) - {"converged"})
    ending = f" (status {' or '.join(endings)})" if endings else ""
    return f"{runs.setting.label()}, in {as_text(runs.mean('total_time'))} s with set-up{ending}"


def _versus(slower: Runs, faster: Runs) -> str:
    ratio = paired_ratio(slower.costs("total_time"), faster.costs("total_time"))
    doubt = ", which is within the noise" if ratio.low <= 1 else ""
    return f"{ratio} times as long{doubt}"


def call(results: Results, runs: Runs) -> str:
    """Python that repeats the setting on `A` and `b`; empty for a user's own rule or solver."""
    solver = results.config.get("solver") or {}
    if runs.setting.is_baseline:
        return _scipy_call(runs.setting.method.removeprefix("scipy_"), solver.get("rtol"))
    arguments = _arguments(runs.setting)
    if arguments is None:
        return ""
    arguments |= {name: repr(solver[name]) for name in ("rtol", "atol") if name in solver}
    if arguments.get("atol") in ("0", "0.0"):
        del arguments["atol"]
    rule = f", {arguments['rule'].partition('(')[0]}" if "rule" in arguments else ""
    listed = ", ".join(f"{name}={value}" for name, value in arguments.items())
    return f"from solvers import solve{rule}\nresult = solve(A, b, {listed})"


def _scipy_call(name: str, rtol: float | None) -> str:
    tolerance = f", rtol={rtol!r}" if name == "cg" else f", atol=0, btol={rtol!r}"
    return f"from scipy.sparse.linalg import {name}\nx = {name}(A, b{tolerance if rtol else ''})[0]"


def _arguments(setting: Setting) -> dict[str, str] | None:
    from solvers.registry import METHODS, RULES  # Late: only a recommendation needs Numba.

    def literal(value: float | str) -> str:
        return repr(int(value) if isinstance(value, float) and value.is_integer() else value)

    values = dict(setting.items)
    if values.pop("method") not in METHODS:
        return None
    arguments = {"method": repr(setting.method)}
    if (rule := values.pop("rule", None)) is not None:
        if rule not in RULES or "weights" in values:
            return None
        names = [field.name for field in dataclasses.fields(RULES[str(rule)])]
        given = ", ".join(f"{name}={literal(values.pop(name))}" for name in names if name in values)
        arguments["rule"] = (
            "Uniform()"
            if given == "tau=1" and rule == "greedy"
            else (f"{RULES[str(rule)].__name__}({given})")
        )
    for name in ("gamma", "omega", "block_size"):
        if name in values:
            arguments[name] = literal(values.pop(name))
    return None if values else arguments
