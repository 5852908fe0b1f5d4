"""Which runs of a sweep belong to one shard. Every shard finds the same answer on its own."""

from collections import Counter
from dataclasses import replace
from math import ceil

from pipeline._actions.plan import Plan
from pipeline._config.schema import Config
from pipeline._grid.design import Design
from storage._store import Snapshot


def share_of(plan: Plan, design: Design, config: Config, merged: Snapshot) -> Plan:
    """The part of the plan that `config.shard` asks for.

    The runs of one data set and seed are compared with each other, so they stay together, unless
    there are more shards than such groups. Only the configuration decides, never what a node finds
    on its disks. Runs that are in the `merged` store already are left out.
    """
    index, count = config.shard_of or (0, 1)
    seeds = {seed: i for i, seed in enumerate(config.grid.seed_values)}
    places = {name: i for i, name in enumerate(design.datasets)}
    groups = len(places) * len(seeds)
    positions = {
        name: {setting: i for i, setting in enumerate(settings)}
        for name, settings in design.settings.items()
    }
    tasks = []
    for task in plan.tasks:
        name = str(task.run.parameters["dataset"])
        group = places[name] * len(seeds) + seeds[task.spec.seed]
        own = ceil((count - group) / groups) if count > groups else 1  # The shards that share it.
        if (group + groups * (positions[name][task.spec.setting] % own)) % count == index:
            tasks.append(task)
    tasks = [task for task in tasks if not merged.is_done(task.run.run_id)]
    counts = Counter(str(task.run.parameters["dataset"]) for task in tasks)
    return replace(plan, tasks=tasks, counts={name: counts[name] for name in plan.counts})
