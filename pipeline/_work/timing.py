"""Choose which timing of a run counts: the least, as a disturbance only ever adds time."""

from pipeline._config.schema import TimingConfig
from storage._store import RunRecord


def total_time(record: RunRecord) -> float:
    return record.setup_time + record.solve_time


def quickest(records: list[RunRecord]) -> RunRecord:
    """The fastest of the repeats that reproduced the first run."""
    first = records[0]
    outcome = first.iterations, first.final_residual
    same = (record for record in records if (record.iterations, record.final_residual) == outcome)
    return min(same, key=total_time, default=first)


def conclude(timing: TimingConfig, records: list[RunRecord]) -> RunRecord | None:
    """The record to store, or None while another timing is wanted.

    A failure has no time, and is not repeated.
    """
    is_short = sum(map(total_time, records)) < timing.seconds
    return None if is_short and len(records) < timing.repeats else quickest(records)
