"""Another name for `solvers.theory`."""

import sys
from typing import TYPE_CHECKING

from sketchsolve._loading import public

if TYPE_CHECKING:
    from solvers.theory import *  # noqa: F403

sys.modules[__name__] = public("solvers", "theory")
