"""action=reproduce: compute the current runs of a folder afresh, into another folder."""

import sys
from dataclasses import replace
from pathlib import Path

from pipeline._actions.replay import print_unplanned, replays
from pipeline._actions.stored import errors_in, print_status
from pipeline._actions.summary import print_report
from pipeline._config.schema import Config
from pipeline._errors import UsageError
from pipeline._execution import open_cluster
from pipeline._experiment.names import for_publishing
from pipeline._experiment.shares import results_folder, shares_of
from pipeline._report import write_report
from storage._store import Writer, check_ours, find_root


def reproduce(config: Config, output: Path) -> int:
    source = results_folder(Path((config.sources or [""])[0]).expanduser())
    original = find_root(source).attrs
    if source == output.resolve():
        raise UsageError("action=reproduce needs another output than its source.")
    check_ours(output)
    planned = lacking = 0
    output = output.absolute()  # A saved module may change the working folder.
    with Writer(output) as writer, open_cluster(config.cluster) as cluster:
        for replay in replays(shares_of(source)):
            print_unplanned(replay, "reproduced")
            lacking, planned = lacking + replay.unplanned, planned + len(replay.share.runs)
            for file in replay.share.edited_code:
                print(f"warning: {file} has changed since its runs were made.", file=sys.stderr)
            if not (replay.sweep and replay.pairs):
                continue
            tasks = [task for _, task in replay.pairs]
            # The sweep's other runs may rest on versions that a later sweep has replaced.
            versions = {key: value for task in tasks for key, value in task.run.versions.items()}
            plan = replace(replay.sweep.plan, tasks=tasks, versions=versions)
            plan.adopt(output)
            replace(replay.sweep, plan=plan).record(writer)
            seen = writer.peek()
            tasks = [task for task in plan.tasks if not seen.is_done(task.run.run_id)]
            print(f"{len(plan.tasks):,} runs of {replay.sweep.config.name}, {len(tasks):,} to do.")
            replay.sweep.compute(tasks, cluster, writer)
        if lacking == planned:
            print(f"error: no run of {source} can be computed.", file=sys.stderr)
            return 1
        # The report is laid out as the source's, whichever of its sweeps came last here.
        told = {"config": {**original.get("config", {}), "output": config.output}}
        others = max(len(writer.peek().current) + lacking - planned, 0)
        counts = {"planned": planned, "planned_in_all": planned, "other_runs": others}
        writer.describe(for_publishing(told) | counts | {"layout": original.get("layout", {})})
        written = write_report(output, cluster.map)
    seen = print_status(output)
    print_report(written, output)
    return int(bool(lacking or errors_in(seen)))
