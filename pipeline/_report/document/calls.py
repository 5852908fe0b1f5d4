"""The Python code that repeats a setting on a user's `A` and `b`."""

import dataclasses

from pipeline._axes import MOMENTUM_AXES
from pipeline._report.statistics.results import Runs
from pipeline._report.statistics.settings import Value

_SYMMETRIC_MODE = ', "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}'
_DIRECT_CALLS = {
    "splu": "from scipy.sparse import csc_array\nfrom scipy.sparse.linalg import splu\n"
    "x = splu(csc_array(A)MODE).solve(b)",
    "lu": "from scipy.linalg import lu_factor, lu_solve\nx = lu_solve(lu_factor(DENSE), b)",
    "cholesky": "from scipy.linalg import cho_factor, cho_solve\n"
    "x = cho_solve(cho_factor(DENSE), b)",
    "lstsq": "from scipy.linalg import lstsq\nx = lstsq(DENSE, b, 1e-13, lapack_driver='gelsy')[0]",
}


def call(runs: Runs) -> str:
    """The code that repeats the setting of these runs.

    It is empty for what one line cannot say: a user's own rule or solver, a NumPy baseline, or
    weights from a file.
    """
    solver = runs.results.solver
    tolerances = {"rtol": solver.get("rtol", 1e-10), "atol": solver.get("atol", 0.0)}
    if runs.setting.method in (runs.results.config.get("solvers") or {}):
        return ""
    return (_scipy_call if runs.setting.is_baseline else _solve_call)(runs, **tolerances)


def _scipy_call(runs: Runs, rtol: float, atol: float) -> str:
    name = runs.setting.method.removeprefix("scipy_")
    if name in _DIRECT_CALLS:
        definite = runs.results.matrices[runs.dataset].positive_definite
        code = _DIRECT_CALLS[name].replace("MODE", _SYMMETRIC_MODE if definite else "")
        return code.replace(
            "DENSE", "A.toarray()" if runs.results.matrices[runs.dataset].sparse else "A"
        )
    # SciPy's default limits on the steps and on the condition number can stop it short.
    steps = 2 * max(1, int(runs["iterations"].max()))
    if name == "pcg":
        return (
            "from scipy.sparse import diags_array\nfrom scipy.sparse.linalg import cg\n"
            f"x = cg(A, b, M=diags_array(1 / A.diagonal()), rtol={rtol!r}, atol={atol!r}, "
            f"maxiter={steps})[0]"
        )
    if name in ("cg", "bicgstab"):
        arguments = f"rtol={rtol!r}, atol={atol!r}, maxiter={steps}"
    else:
        btol = f"max({rtol!r}, {atol!r} / (abs(b) ** 2).sum() ** 0.5)" if atol else repr(rtol)
        least_squares = rtol if "least_squares" in runs["status"] else 0
        limit = "iter_lim" if name == "lsqr" else "maxiter"
        arguments = f"atol={least_squares!r}, btol={btol}, conlim=0, {limit}={steps}"
        if "damp" in runs.system:
            arguments = f"damp={float(runs.system['damp'])!r}, {arguments}"
    return f"from scipy.sparse.linalg import {name}\nx = {name}(A, b, {arguments})[0]"


def _solve_call(runs: Runs, rtol: float, atol: float) -> str:
    from solvers.registry import METHODS, PRECONDITIONERS, RULES  # Late: they need Numba.

    values = dict(runs.setting.items)
    method, rule = values.pop("method"), str(values.pop("rule", "auto"))
    if (
        method not in METHODS
        or rule not in (*RULES, "auto")
        or {"weights", "implementation"} & values.keys()
    ):
        return ""
    imports, arguments, remark = ["solve"], [f"method={method!r}"], ""
    if rule == "greedy" and values["tau"] == 1:
        rule = "uniform"
        del values["tau"]
    if rule != "auto":
        names = [field.name for field in dataclasses.fields(RULES[rule]) if field.name in values]
        imports.append(RULES[rule].__name__)
        given = ", ".join(f"{name}={_literal(values.pop(name))}" for name in names)
        arguments.append(f"rule={imports[-1]}({given})")
    if own := [f"{name}={_literal(values.pop(name))}" for name in MOMENTUM_AXES if name in values]:
        del values["gamma"]
        imports.append("Conjugate")
        arguments.append(f"gamma=Conjugate({', '.join(own)})")
    if "lower" in values or "upper" in values:
        lower, upper = values.pop("lower", "-inf"), values.pop("upper", "inf")
        ends = (f"float({end!r})" if isinstance(end, str) else repr(end) for end in (lower, upper))
        arguments.append(f"bounds=({', '.join(ends)})")
    if "G" in values and values["G"] not in PRECONDITIONERS:
        arguments.append("G=G")
        remark = f"  # G as for the sweep's {values.pop('G')!r}"
    arguments += [f"{name}={_literal(value)}" for name, value in values.items()]
    arguments += [f"damp={float(runs.system['damp'])!r}"] if "damp" in runs.system else []
    if "inequalities" in runs.results.matrices[runs.dataset].gives:
        arguments.append("inequalities=inequalities")
        remark += "  # inequalities is True, or the data set's mask"
    arguments += [f"rtol={rtol!r}", *([f"atol={atol!r}"] if atol else [])]
    return (
        f"from solvers import {', '.join(sorted(imports))}\n"
        f"result = solve(A, b, {', '.join(arguments)}){remark}"
    )


def _literal(value: Value) -> str:
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)
