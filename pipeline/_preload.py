"""Imported by the fork server alone: all that a local worker would otherwise load for itself."""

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
    # Or users' code that draws from NumPy's global generator would repeat itself on each worker.
    os.register_at_fork(after_in_child=numpy.random.seed)
gc.freeze()
gc.set_threshold(OBJECTS_PER_COLLECTION)
gc.enable()
