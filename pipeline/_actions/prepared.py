"""A sweep that is ready to be recorded in a folder and computed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from time import time
from typing import Any

from pipeline._actions.plan import Plan, make_plan
from pipeline._config.library import Library
from pipeline._config.schema import Config
from pipeline._execution import Cluster, Task
from pipeline._experiment.names import for_publishing, with_short_names
from pipeline._experiment.saving import gather
from pipeline._grid.design import Design, design
from pipeline._provenance import provenance
from pipeline._work.job import Work
from pipeline._work.timing import conclude
from storage._datasets import Unavailable
from storage._store import Writer, root_in, stored_texts
from storage._store.experiment import tidy


@dataclass(frozen=True)
class Prepared:
    """A sweep whose matrices have been read, and whose runs are named as its folder has them."""

    config: Config
    design: Design
    plan: Plan
    library: Library
    file_names: Mapping[str, Any]

    @property
    def work(self) -> Work:
        config, catalogue = self.config, self.design.catalogue
        return Work(
            config.solver, config.trace, config.problem.x0, catalogue, config.times_whole_calls
        )

    def record(self, writer: Writer, spared: Collection[Path] = ()) -> None:
        """Describe the sweep in the store, and save it beside the store."""
        plan, files = self.plan, gather(self.config, self.library, self.design)
        writer.declare((), self.design.catalogue.metrics)
        earlier = writer.root().attrs
        told = {
            "config": asdict(self.config),
            "matrices": {**earlier.get("matrices", {}), **plan.matrices},
            "missing": plan.missing,
        }
        attributes = {
            **for_publishing(told),
            "began": time(),
            "provenance": provenance(),
            "layout": self.design.layout(),
            "planned": sum(plan.counts.values()),
            "likeness": plan.likeness,
            "assumed": plan.assumed,
            "file_names": {**earlier.get("file_names", {}), **self.file_names},
        }
        writer.describe(attributes, plan.versions)
        files.save(writer, {task.run.run_id for task in plan.tasks})
        tidy(writer, spared)

    def compute(self, tasks: Sequence[Task], cluster: Cluster, writer: Writer) -> None:
        timing = partial(conclude, self.config.timing)
        cluster.execute(tasks, self.work, self.plan.problems, writer, timing)


def prepare(
    config: Config, library: Library, folders: Sequence[Path], *, is_replay: bool = False
) -> Prepared:
    """Plan the sweep for the stores in these output folders. A foreign folder is refused first.

    The replay of a saved sweep goes on without any data set that cannot be made here.
    """
    roots = list(filter(None, map(root_in, folders)))
    texts = {text for root in roots for text in stored_texts(root)}
    earlier = {n: entry for root in roots for n, entry in root.attrs.get("file_names", {}).items()}
    config, file_names = with_short_names(config, library, texts, earlier)
    asked = design(config, library, checks_keys=not is_replay)
    excused = (Unavailable, ValueError, OSError) if is_replay else (Unavailable,)
    plan = make_plan(config, asked, excused)
    for folder in folders:
        plan.adopt(library.anchored(folder))
    return Prepared(config, asked, plan, library, file_names)
