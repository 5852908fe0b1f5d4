"""Another name for `storage.problems`."""

import sys
from typing import TYPE_CHECKING

from sketchsolve._loading import public

if TYPE_CHECKING:
    from storage.problems import *  # noqa: F403

sys.modules[__name__] = public("storage", "problems")
