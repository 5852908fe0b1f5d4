"""The names of all methods, rules and preconditioners G. The pipeline builds its grid from them."""

from solvers._methods.catalogue.table import METHODS, Method
from solvers._methods.preconditioners.named import PRECONDITIONERS as _PRECONDITIONERS
from solvers._rules import RULES
from solvers._run.watching.trace import CHECKPOINTS

__all__ = ["CHECKPOINTS", "METHODS", "PRECONDITIONERS", "RULES", "Method"]

PRECONDITIONERS: tuple[str, ...] = tuple(_PRECONDITIONERS)
"""The names that `solve` accepts as its argument `G`."""
