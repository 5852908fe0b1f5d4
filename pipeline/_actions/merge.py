"""action=merge: join the runs of several folders, or of one folder's shards."""

import sys
from collections.abc import Sequence, Set
from dataclasses import asdict
from pathlib import Path

from pipeline._actions.stored import errors_in, print_status, report
from pipeline._actions.summary import runs_in_words
from pipeline._config.schema import Config
from pipeline._errors import UsageError
from pipeline._experiment.differences import in_words
from pipeline._experiment.names import for_publishing
from storage._store import Writer, find_root, join_shards, merge, peek, shards_in, why_set_aside
from storage._store.experiment import tidy

_MOST_REASONS = 10


def merge_stores(config: Config, output: Path, arguments: Sequence[str]) -> int:
    """Merge the stores in `sources` into the output, and write the report.

    Without sources, join the output's own shards. The merge fails if it sets runs aside, or if the
    shards do not hold the whole sweep.
    """
    named = [Path(source).expanduser() for source in config.sources or []]
    sources = [one for source in named for one in _stores_in(source)] or shards_in(output)
    if not sources:
        raise UsageError(
            f"there are no shards in {output}. For other folders, action=merge and "
            "'sources=[FOLDER,FOLDER]' go together."
        )
    for source in sources:
        find_root(source)
    is_known, has_sweep = True, any(grid.dataset for grid in config.grids)
    with Writer(output) as writer:
        before = writer.peek()
        if named:
            added = merge(sources, writer)
        else:
            added, is_known = join_shards(sources, writer, asdict(config) if has_sweep else None)
        writer.describe(for_publishing(writer.root().attrs))
        tidy(writer)
    for source, one in zip(sources, added, strict=True):
        print(f"{source}: {len(one.new):,} new runs.")
    seen = print_status(output, with_missing=False)
    report(config, output, {}, arguments)
    lacking = seen.attrs.get("planned", 0) + seen.attrs.get("other_runs", 0) - len(seen.current)
    # Shards stay in the folder, so those of an earlier sweep matter only while runs are lacking.
    expected = [(output, before.current)] * bool(named) + [
        (source, one.seen.current if named or lacking else one.seen.current & one.new)
        for source, one in zip(sources, added, strict=True)
    ]
    aside = [(source, ids - seen.current) for source, ids in expected if ids - seen.current]
    for source, ids in aside:
        _print_set_aside(source, ids, output)
    if not is_known:
        fault = "no shard of this sweep has begun. The report is of the one before it."
    elif lacking and not named:
        unexplained = " A shard has not ended, or lacked a data set." * (not aside)
        fault = f"{lacking:,} runs are lacking.{unexplained}"
    else:
        return int(bool(aside or (not named and errors_in(seen))))
    remedy = "Run the shards again, which keeps what is done, or run the sweep without shard=."
    print(f"error: {fault} {remedy}", file=sys.stderr)
    return 1


def _print_set_aside(source: Path, ids: Set[str], output: Path) -> None:
    root = find_root(output)
    reasons = why_set_aside(root, ids).most_common()
    lines = [f"error: the report leaves out {runs_in_words(len(ids))} of {source}, now set aside:"]
    for difference, count in reasons[:_MOST_REASONS]:
        words = in_words(difference, root.attrs.get("likeness", {}), "in the runs that count")
        lines.append(f"  {count:,} × {words}.")
    if len(reasons) > _MOST_REASONS:
        lines.append(f"  and {len(reasons) - _MOST_REASONS:,} more differences.")
    print("\n".join(lines), file=sys.stderr)


def _stores_in(source: Path) -> list[Path]:
    """The stores in a folder: its shards, the latest first, and its own store if it has one."""
    shards = shards_in(source)[::-1]
    return shards if shards and not peek(source).attrs else [source, *shards]
