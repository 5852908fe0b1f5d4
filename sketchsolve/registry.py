"""Another name for `solvers.registry`."""

import sys
from typing import TYPE_CHECKING

from sketchsolve._loading import public

if TYPE_CHECKING:
    from solvers.registry import *  # noqa: F403

sys.modules[__name__] = public("solvers", "registry")
