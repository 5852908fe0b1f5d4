"""The goal of a sweep's runs, in words: the rules at which they did stop."""

from collections.abc import Iterable

from pipeline._report.statistics.results import Results, Runs


def stop_in_words(results: Results, shown: Iterable[Runs] | None = None) -> str:
    """What ended each of these runs, or of all, as the rest of a sentence about one run."""
    solver = results.solver
    if not results.has_tolerance:
        epochs = solver.get("epochs")
        if epochs:
            return f"takes {epochs:g} epochs"
        is_one = solver.get("maxiter") and not solver.get("maxiter_for")
        return f"takes {solver['maxiter']:,} steps" if is_one else "takes a fixed number of steps"
    everyone = list(results.all_runs() if shown is None else shown)
    ends = []
    if solver.get("error_tol") is not None:
        ends.append(f"‖x − x*‖ ≤ {solver['error_tol']:g} ‖x₀ − x*‖")
    for key, sign in (("stop_below", "≤"), ("stop_above", "≥")):
        ends += [f"{name} {sign} {limit or 0:g}" for name, limit in (solver.get(key) or {}).items()]
    met = [(runs, status) for runs in everyone for status in sorted(set(runs["status"]))]
    used = [end for runs, status in met if (end := _rule(runs, status))]
    if not (ends or used):  # No run got there, so say what was asked for.
        ends = [_rule(r, "least_squares" if "damp" in r.system else "converged") for r in everyone]
        return f"is to stop at {', or at '.join(filter(None, dict.fromkeys(ends)))}"
    return f"stops at {', or at '.join(dict.fromkeys([*ends, *used]))}"


def missed_goal(results: Results) -> str:
    """The start of a sentence for a sweep in which no run has finished."""
    on_error = results.stops_on_error
    return (
        "No run reached the goal on its error or metric" if on_error else "No run met the tolerance"
    )


def _rule(runs: Runs, status: str) -> str:
    """The rule by which these runs ended with this status, if it is an answer on the residual."""
    rtol, atol = (runs.results.solver.get(name) or 0 for name in ("rtol", "atol"))
    is_damped, is_one_sided = "damp" in runs.system, "inequalities" in runs.matrix.gives
    scale = "times that of x = 0" if is_one_sided else "‖b‖"
    targets = [f"{rtol:g} {scale}"] * bool(rtol and not is_damped) + [f"{atol:g}"] * bool(atol)
    target = " or ".join(targets) or "0"
    if status == "converged":
        return f"{'a violation ‖(Ax − b)⁺‖' if is_one_sided else '‖Ax − b‖'} ≤ {target}"
    if status == "outliers_rejected":
        return f"‖Ax − b‖ ≤ {target} on the equations without outliers"
    if status == "least_squares" and (gtol := runs.results.solver.get("gtol")):
        return f"a gradient of at most {gtol:g} ‖A‖ times the residual"
    if status == "least_squares" and is_damped:
        return f"the damped least-squares solution, its gradient down to {rtol:g} of the first"
    return {
        "least_squares": "the least-squares solution, as far as rounding allows",
        "precision_floor": "the least residual that rounding allows",
    }.get(status, "")
