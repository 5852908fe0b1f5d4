"""Which stored runs `action=verify` computes again, when it is not asked for all."""

import math
from collections.abc import Hashable, Sequence, Set

from pipeline._experiment.shares import Stored

RUNS, SECONDS = 200, 20.0
"""By default, the most runs, and the most that their stored times may add up to."""


def spread(runs: Sequence[Stored], count: int, seconds: float, first: Set[str]) -> set[str]:
    """The ids of up to `count` runs within the time, and of one run at least.

    The runs in `first` come first. Then come those that show something new, such as a data set, a
    value of a parameter or a CPU. Within each kind the ids, which are hashes, give the order.
    """
    ordered = sorted(runs, key=lambda stored: stored[0].run_id)
    chosen: set[str] = set()
    shown: set[Hashable] = set()
    # No run takes more than a tenth of the time, until all cheaper ones have had their turn.
    for only_new, longest in ((True, seconds / 10), (False, seconds / 10), (False, seconds)):
        for run, record in sorted(ordered, key=lambda stored: stored[0].run_id not in first):
            cost, traits = _cost((run, record)), _traits((run, record))
            is_wanted = run.run_id in first or not (only_new and traits <= shown)
            if (
                len(chosen) < count
                and run.run_id not in chosen
                and is_wanted
                and cost <= min(longest, seconds)
            ):
                chosen.add(run.run_id)
                shown |= traits
                seconds -= cost
    return chosen or {run.run_id for run, _ in sorted(runs, key=_cost)[:1]}


def _cost(stored: Stored) -> float:
    seconds = stored[1].setup_time + stored[1].solve_time
    return seconds if math.isfinite(seconds) else 0.0


def _traits(stored: Stored) -> set[Hashable]:
    run, record = stored
    values = {(name, str(value)) for name, value in run.parameters.items()}
    pair = run.parameters["dataset"], run.parameters["method"]
    return {*values, pair, record.status, record.cpu, record.software}
