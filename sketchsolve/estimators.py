"""Another name for `solvers.estimators`."""

import sys
from typing import TYPE_CHECKING

from sketchsolve._loading import public

if TYPE_CHECKING:
    from solvers.estimators import *  # noqa: F403

sys.modules[__name__] = public("solvers", "estimators")
