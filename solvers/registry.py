"""Every method and rule by name, with what each accepts. The pipeline builds its grid from this."""

from solvers._methods.table import METHODS, Method
from solvers._rules import RULES
from solvers._run.trace import CHECKPOINTS

__all__ = ["CHECKPOINTS", "METHODS", "RULES", "Method"]
