"""Plan the stored runs of a folder again, for `action=verify` and `action=reproduce`."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from pipeline._actions.prepared import Prepared, prepare
from pipeline._actions.summary import runs_in_words
from pipeline._execution import Task
from pipeline._experiment.shares import Share, Stored
from storage._store import place_of


@dataclass(frozen=True)
class Replay:
    """The runs that one saved sweep has made, each with the task that computes it again."""

    share: Share
    sweep: Prepared | None = None
    pairs: list[tuple[Stored, Task]] = field(default_factory=list)
    lacking: Sequence[str] = ()
    """Sentences on what the folder or this machine lacks, if it lacks anything."""

    @property
    def unplanned(self) -> int:
        """The number of stored runs for which there is no task."""
        return len(self.share.runs) - len(self.pairs)


def replays(shares: Iterable[Share]) -> Iterator[Replay]:
    """Plan one saved sweep after the other, so that only one's matrices need be in memory."""
    for share in shares:
        try:
            config, library, lacking = share.compose()
            sweep = prepare(config, library, [share.folder], is_replay=True)
        except (ValueError, FileNotFoundError) as error:
            yield Replay(share, lacking=[*share.remarks, str(error)])
            continue
        tasks = {place_of(task.run.parameters): task for task in sweep.plan.tasks}
        found = ((stored, tasks.get(place_of(stored[0].parameters))) for stored in share.runs)
        pairs = [(stored, task) for stored, task in found if task]
        yield Replay(share, sweep, pairs, [*share.remarks, *lacking, *sweep.plan.missing.values()])


def print_unplanned(replay: Replay, verb: str) -> None:
    if count := replay.unplanned:
        reasons = replay.lacking or ["The sweep that is saved for them does not have them."]
        print(f"{runs_in_words(count)} cannot be {verb}. {' '.join(reasons)}", file=sys.stderr)
