"""The pages of the manual that are made from the code. To write them again:

python -m tests.generated_pages
"""

import ast
import dataclasses
import inspect
import json
from itertools import pairwise
from pathlib import Path

from pipeline._axes import AXES, MOMENTUM_AXES
from pipeline._config.schema import Axes, Config
from solvers import Conjugate, Greedy, Quantile
from solvers._methods.catalogue.combination import OWN_G, Combination
from solvers._methods.catalogue.support import obstacle
from solvers.registry import METHODS
from tests.reference_page import reference_page

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Made from the code by: python -m tests.generated_pages -->\n"
OPTIONS = {
    "An A that is not definite": {"definite_fault": lambda: "it is not"},
    "A complex system": {"is_complex": True},
    "An operator": {"is_operator": True},
    "A `Kernel`": {"is_operator": True, "is_kernel": True},
    "`rule`": {"rule": Greedy(2)},
    "The rule `Quantile`": {"rule": Quantile()},
    "Momentum γ": {"gamma": 0.3},
    "Adaptive γ": {"gamma": "adaptive"},
    "Conjugate momentum": {"gamma": Conjugate()},
    "Relaxation ω": {"omega": 1.5},
    "`G`": {"G": OWN_G},
    "`M`": {"G": "M"},
    "`block_size`": {"block_size": 4},
    "`damp`": {"damp": True},
    "`bounds`": {"bounds": True},
    "`inequalities`": {"inequalities": True},
    "`l1`": {"l1": True},
    "`sweeps`": {"sweeps": True},
}


def table(head, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))


def options_page():
    def takers(option):
        return [
            f"`{name}`"
            for name, method in METHODS.items()
            if not obstacle(Combination(method, **option))
            and (method.takes_rule or name == "auto" or "rule" not in option)
        ]

    rows = [[title, ", ".join(takers(option))] for title, option in OPTIONS.items()]
    return (
        f"{NOTICE}# What each method takes\n\n"
        "Each row holds for that option alone. A combination that cannot run raises an error, "
        "which lists the changes that would make it run.\n\n" + table(["With", "You can use"], rows)
    )


def meanings(section):
    """By the name of each field, the docstring under it."""
    is_grid = issubclass(section, Axes)
    found = {axis.name: axis.meaning for axis in AXES.values() if is_grid}
    for kind in section.__mro__[: -2 if is_grid else -1]:
        for field, text in pairwise(ast.parse(inspect.getsource(kind)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = " ".join(text.value.value.split())
    return found


def keys_of(section, prefix):
    described, rows = meanings(type(section)), []
    values = vars(section) | dict.fromkeys(MOMENTUM_AXES if isinstance(section, Axes) else ())
    for name, value in values.items():
        if not dataclasses.is_dataclass(value):
            default = "" if value in (None, [], {}) else f"`{json.dumps(value).strip(chr(34))}`"
            rows.append([f"`{prefix}{name}`", default, described[name]])
    return table(["Key", "Default", "Meaning"], rows)


def keys_page():
    sections = {n: v for n, v in vars(Config()).items() if dataclasses.is_dataclass(v)}
    return (
        f"{NOTICE}# Configuration keys\n\n"
        "Each key can stand in a sweep's YAML file, on the command line as `key=value`, or in "
        "`pipeline.run`. An axis under `grid` takes a list of values.\n\n"
        + keys_of(Config(), "")
        + "".join(f"\n## `{name}`\n\n{keys_of(one, f'{name}.')}" for name, one in sections.items())
    )


PAGES = {
    "api.md": lambda: NOTICE + reference_page(),
    "options.md": options_page,
    "keys.md": keys_page,
}

if __name__ == "__main__":
    for name, content in PAGES.items():
        (DOCS / name).write_text(content(), encoding="utf-8")
