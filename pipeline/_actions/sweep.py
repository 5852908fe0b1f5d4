"""The actions that need the grid: run, plan and fetch."""

import sys
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from time import monotonic

from pipeline._actions.plan import Plan
from pipeline._actions.prepared import prepare
from pipeline._actions.shards import share_of
from pipeline._actions.summary import print_lost, print_missing, print_report, print_statuses
from pipeline._config.library import Library
from pipeline._config.schema import Config
from pipeline._execution import job_script, open_cluster
from pipeline._grid.design import Design
from pipeline._grid.matrices import data_functions, families
from pipeline._grid.parts import narrow
from pipeline._report import Report, check_report, gaps, prepare_report, write_report
from storage._datasets import Unavailable
from storage._store import Snapshot, Writer, note_plan, peek, shard_folder, shards_in


@dataclass(frozen=True)
class SweepOutcome:
    run_ids: Set[str] | None
    """The ids of the runs of this grid, or of its shard. None if nothing could run."""
    folder: Path
    errors: Sequence[str] = ()
    missing: Mapping[str, str] = field(default_factory=dict)

    @property
    def exit_status(self) -> int:
        return 1 if self.errors or self.run_ids is None else 0


def run(
    config: Config, library: Library, output: Path, *, with_report: bool = True
) -> SweepOutcome:
    """Compute the runs that the sweep's folder `output` lacks, and write the report.

    A shard writes to its own folder inside `output`, and has no report.
    """
    start = monotonic()
    sweep = prepare(config, library, _folders(config, output))
    config, asked, plan, output = sweep.config, sweep.design, sweep.plan, library.anchored(output)
    _print_notes(plan)
    if not plan.tasks:
        print_missing(plan.missing)
        print("error: nothing can run without the missing data sets.", file=sys.stderr)
        return SweepOutcome(None, output, missing=plan.missing)
    if with_report:
        _check_report(config, asked, plan, output)
    whole, planned_in_all = output, sum(plan.counts.values())
    all_ids = [task.run.run_id for task in plan.tasks]
    plan, output = _own_share(plan, asked, config, output), _folders(config, output)[-1]
    with_report &= config.shard is None
    ids = {task.run.run_id for task in plan.tasks}
    with Writer(output) as writer, open_cluster(config.cluster) as cluster:
        print_lost(writer.lost)
        if config.shard:
            note_plan(output, all_ids)
        replace(sweep, plan=plan).record(writer, spared=library.homes)
        seen = writer.peek()
        writer.describe({"planned_in_all": planned_in_all, "other_runs": len(seen.current - ids)})
        tasks = [task for task in plan.tasks if not seen.is_done(task.run.run_id)]
        print(_tally(config, plan, seen))
        if tasks and shards_in(output):
            print("Runs in its shards do not count as done until action=merge has joined them.")
        if with_report:
            prepare_report()
        sweep.compute(tasks, cluster, writer)
        seen, seconds = writer.peek(), monotonic() - start
        errors = [seen.errors[run] for run in ids & seen.errors.keys()]
        print(f"Computed {len(tasks):,} runs in {seconds:.1f} s. All {len(ids):,} ended as:")
        print_statuses((seen.statuses[run] for run in ids), errors)
        output = library.anchored(output)
        written = write_report(output, cluster.map) if with_report else Report([], "")
    print_missing(plan.missing)
    for sentence in gaps(seen.attrs):
        print(sentence)
    print_report(written, output)
    if config.shard:
        print(f"When all shards are done, join them with: action=merge output={whole}")
    return SweepOutcome(ids, output.absolute(), errors, plan.missing)


def _check_report(config: Config, asked: Design, plan: Plan, output: Path) -> None:
    attributes = {"config": asdict(config), "matrices": plan.matrices, "layout": asked.layout()}
    if plan.tasks:
        check_report(config.report, [task.run for task in plan.tasks], attributes, output)


def _own_share(plan: Plan, asked: Design, config: Config, output: Path) -> Plan:
    return share_of(plan, asked, config, peek(output)) if config.shard else plan


def _folders(config: Config, output: Path) -> list[Path]:
    """The sweep's folder and then, if this is a shard, the shard's own."""
    return [output, shard_folder(output, *config.shard_of)] if config.shard_of else [output]


def show_plan(config: Config, library: Library, output: Path) -> int:
    sweep = prepare(config, library, _folders(config, output))
    config, asked, plan, whole = sweep.config, sweep.design, sweep.plan, library.anchored(output)
    seen = peek(output := _folders(config, whole)[-1])
    print_lost(seen.lost)
    _check_report(config, asked, plan, whole)
    plan = _own_share(plan, asked, config, whole)
    _print_notes(plan)
    done = Counter(t.run.parameters["dataset"] for t in plan.tasks if seen.is_done(t.run.run_id))
    width = max(map(len, ["data set", *plan.counts]))
    print(f"{'data set':<{width}} {'runs':>9} {'done':>9} {'to do':>9}")
    for name, count in plan.counts.items():
        rest = f"{done[name]:>9,} {count - done[name]:>9,}"
        print(f"{name:<{width}} {count:>9,} {'  missing' if name in plan.missing else rest}")
    print(f"{_tally(config, plan, seen)} The output goes to {output}.")
    print_missing(plan.missing)
    if config.cluster.kind == "slurm":
        print(f"Each job would be submitted as:\n\n{job_script(config.cluster)}")
    return 0


def fetch(config: Config, library: Library) -> int:
    parts = narrow(config.grid, config.parts).values()
    found = families(parts, data_functions(config, library), config, library)
    members = {m.spec.name: m for own in found for family in own for m in family.members()}
    missing = {}
    for name, member in members.items():
        try:
            rows, columns = member.obtain().matrix.shape
            print(f"{name}: {rows:,} × {columns:,}")
        except Unavailable as error:
            missing[name] = str(error)
    print_missing(missing)
    return 1 if missing else 0


def _print_notes(plan: Plan) -> None:
    for note in plan.notes:
        print(note)


def _tally(config: Config, plan: Plan, seen: Snapshot) -> str:
    total, done = sum(plan.counts.values()), sum(seen.is_done(t.run.run_id) for t in plan.tasks)
    waiting = total - len(plan.tasks)
    rest = f", {waiting:,} waiting for data" * bool(waiting)
    name = config.name + f", shard {config.shard}" * bool(config.shard)
    return f"{name}: {total:,} runs, {done:,} done, {len(plan.tasks) - done:,} to do{rest}."
