"""Preload in the fork server all that each local worker would otherwise load for itself.

Only the fork server imports this module.
"""

import gc
import os
from contextlib import suppress

from pipeline._garbage import OBJECTS_PER_COLLECTION

gc.disable()  # Importing makes many objects and little garbage.
with suppress(Exception):  # A worker that needs the module meets the error again, and reports it.
    import distributed  # noqa: F401
    import numpy.random

    import pipeline._execution.on_worker
    import pipeline._report.figures.drawing
    import pipeline._work.job  # noqa: F401
    from solvers._inspection import prepare_numba

    prepare_numba()
    # Reseed on fork, or users' draws from NumPy's global generator would repeat on each worker.
    os.register_at_fork(after_in_child=numpy.random.seed)
gc.freeze()
gc.set_threshold(OBJECTS_PER_COLLECTION)
gc.enable()
