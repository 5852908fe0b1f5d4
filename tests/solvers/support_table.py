"""The manual's table of what each method takes, as `obstacle` decides it.

python -m tests.solvers.support_table   # writes it into docs/methods.md
"""

import re
from pathlib import Path

from solvers import Greedy, Quantile
from solvers._methods.combination import OWN_G, Combination
from solvers._methods.support import obstacle
from solvers.registry import METHODS

PAGE = Path(__file__).parents[2] / "docs/methods.md"
COLUMNS = {
    "A not definite": {"definite_fault": lambda: "it is not"},
    "Complex": {"is_complex": True},
    "Operator": {"is_operator": True},
    "`rule`": {"rule": Greedy(2)},
    "`Quantile`": {"rule": Quantile()},
    "γ": {"gamma": 0.3},
    "Adaptive γ": {"gamma": "adaptive"},
    "ω": {"omega": 1.5},
    "`G`": {"G": OWN_G},
    "`block_size`": {"block_size": 4},
    "`damp`": {"damp": True},
    "`bounds`": {"bounds": True},
    "`inequalities`": {"inequalities": True},
    "`l1`": {"l1": True},
    "`sweeps`": {"sweeps": True},
}


def table():
    lines = [["Method", *COLUMNS], ["---"] * (1 + len(COLUMNS))]
    for name, method in METHODS.items():
        marks = ["" if obstacle(Combination(method, **own)) else "✓" for own in COLUMNS.values()]
        lines.append([f"`{name}`", *marks])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(r"\| Method \| A not definite.*\n(\|.*\n)*", table(), page), "utf-8")
