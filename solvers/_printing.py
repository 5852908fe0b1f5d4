"""How a result is shown: as a few lines of text, or as a table in a notebook."""

from html import escape
from typing import Any

import numpy as np

_SHOWN, _NAME_LENGTH = 6, 24
"""The most entries of x to show, and the most characters of a name."""


def _facts(result: Any) -> dict[str, str]:
    method = result.method + (f" ({result.preconditioner})" if result.preconditioner else "")
    count, sides = sum(one.status is result.status for one in result.columns), len(result.columns)
    share = f" in {count} of {sides} columns" * (count < sides)
    facts = {
        "solved": f"{result.solved} ({result.status}{share})",
        "x": _entries(result.x, result.names),
        "residual": f"{result.residual:.3g}",
    }
    if result.error_estimate is not None:
        facts["error_estimate"] = f"{result.error_estimate:.0e}"
    if hasattr(result, "damp"):
        facts["damp"] = _entries(np.atleast_1d(result.damp), ()).strip("[]")
    steps = f"{result.iterations:,} step{'s' * (result.iterations != 1)}"
    return facts | {"method": f"{method}, {steps}, {result.setup_time + result.solve_time:.2g} s"}


def _entries(values: np.ndarray, names: tuple[Any, ...]) -> str:
    if values.ndim == 2:
        return "{:,} × {:,} numbers".format(*values.shape)
    texts = [f"{value:.6g}" for value in values[:_SHOWN]]
    for place, name in enumerate(names[:_SHOWN]):
        texts[place] = (
            f"{''.join(filter(str.isprintable, str(name)))[:_NAME_LENGTH]}: {texts[place]}"
        )
    return f"[{', '.join(texts)}{f', … {values.size:,} in all' * (values.size > _SHOWN)}]"


def as_text(result: Any) -> str:
    lines = (f"  {key + ':':<16}{text}" for key, text in _facts(result).items())
    return "\n".join([type(result).__name__, *lines])


def as_html(result: Any) -> str:
    cell = ' style="text-align: left"'
    rows = "".join(
        f"<tr><th{cell}>{key}</th><td{cell}>{escape(text)}</td></tr>"
        for key, text in _facts(result).items()
    )
    return f"<table><caption{cell}>{type(result).__name__}</caption>{rows}</table>"
