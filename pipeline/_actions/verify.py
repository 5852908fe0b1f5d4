"""action=verify: compute stored runs again, and say how they compare. The folder is only read."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Set
from dataclasses import replace
from pathlib import Path

from pipeline._actions.replay import Replay, print_unplanned, replays
from pipeline._actions.summary import runs_in_words
from pipeline._config.schema import Config
from pipeline._errors import UsageError
from pipeline._execution import Cluster, open_cluster
from pipeline._experiment import sample
from pipeline._experiment.differences import in_words, is_of_data
from pipeline._experiment.shares import Stored, results_folder, shares_of
from pipeline._work.rounding import Agreement, Check, Comparer, Finding, inconsistency
from storage._store import RunKey, RunRecord, find_root, place_of
from storage._store.likeness import Difference, Likeness, differences, figures_agree, joined

_EXAMPLES = 3


class _Findings(dict[str, RunRecord]):
    """Takes the finished runs in place of a store's writer."""

    def add(self, run: RunKey, record: RunRecord) -> None:
        self[run.run_id] = record

    def declare(self, runs: Iterable[RunKey]) -> None:
        """Do nothing, as a dictionary takes any run."""

    def check(self) -> None:
        """Do nothing, as nothing is written that could fail."""

    flush = check


class _Tally:
    """The runs that have been computed again, by how they agree and by what was different."""

    def __init__(self) -> None:
        self.runs = {agreement: defaultdict[str, list[str]](list) for agreement in Agreement}
        self.faults: list[str] = []
        """Disagreements that need no run to show."""

    def count(self, agreement: Agreement) -> int:
        return sum(map(len, self.runs[agreement].values()))

    def print(self, stored: int) -> None:
        print(f"Computed {sum(map(self.count, Agreement)):,} of {stored:,} runs again:")
        for agreement, by_cause in self.runs.items():
            if by_cause or agreement is not Agreement.UNKNOWN:
                print(f"  {agreement.value:<24}{self.count(agreement):>9,}")
        for agreement, by_cause in self.runs.items():
            for cause, details in by_cause.items() if agreement is not Agreement.UNKNOWN else ():
                if cause:
                    print(f"{agreement.value.capitalize()}: {runs_in_words(len(details))}. {cause}")
                if agreement is Agreement.NONE:
                    more = [f"and {len(details) - _EXAMPLES:,} more."] * (len(details) > _EXAMPLES)
                    print("\n".join(f"  {line}" for line in details[:_EXAMPLES] + more))
        for fault in dict.fromkeys(self.faults):
            print(fault)


def verify(config: Config, output: Path) -> int:
    folder, tally = results_folder(output), _Tally()
    shares = list(shares_of(folder))
    stored = [one for share in shares for one in share.runs]
    chosen, likeness = _chosen(stored, config.sample), find_root(folder).attrs.get("likeness", {})
    with open_cluster(config.cluster) as cluster:
        for replay in replays(shares):
            likeness = joined(likeness, replay.sweep.plan.likeness if replay.sweep else {})
            _check_files(replay, tally, likeness)
            _compute(replay, chosen, cluster, tally, likeness)
    for why, count in Counter(filter(None, map(_why_not_repeatable, stored))).items():
        print(f"{runs_in_words(count)} {why}, and cannot be compared.")
    if not (tally.faults or any(tally.runs.values())):
        raise UsageError(f"no run in {output} can be verified.")
    tally.print(len(stored))
    if tally.faults or tally.runs[Agreement.NONE]:
        print(f"error: {output} does not hold what its sweep computes.", file=sys.stderr)
        return 1
    return 0


def _why_not_repeatable(stored: Stored) -> str:
    run, record = stored
    limits = run.versions.get("solver", "")
    had_limit = "time_limit=None" not in limits or "cutoff=" in limits
    if record.status == "time_limit" and had_limit:
        return "ended at a time limit"
    return "failed" * (record.status == "error")


def _chosen(stored: list[Stored], asked: str | None) -> set[str]:
    runs = [one for one in stored if not _why_not_repeatable(one)]
    if asked == "all":
        return {run.run_id for run, _ in runs}
    suspect = {run.run_id for run, record in runs if inconsistency(record)}
    count, seconds = (int(asked), math.inf) if asked else (sample.RUNS, sample.SECONDS)
    return sample.spread(runs, count, seconds, suspect)


def _check_files(replay: Replay, tally: _Tally, likeness: Likeness) -> None:
    """Note where the folder's code, data or sweep is not that of its runs, sampled or not."""
    share = replay.share
    tally.faults += [f"{file} is not the code that made the runs." for file in share.edited_code]
    if replay.lacking:
        print_unplanned(replay, "verified")
    elif replay.unplanned:
        count = runs_in_words(replay.unplanned)
        tally.faults.append(f"The store has {count} that the saved sweep does not ask for.")
    found = {one for run, task in replay.pairs for one in _differences(run, task.run, likeness)}
    for difference in sorted(one for one in found if _is_other_data(one, likeness)):
        tally.faults.append(f"In the stored runs, {in_words(difference, likeness, 'now')}.")


def _is_other_data(difference: Difference, likeness: Likeness) -> bool:
    """Whether data is known to differ by more than rounding.

    That is not known of generated data for which an earlier release has stored no figures.
    """
    then, now = likeness.get(difference.first or ""), likeness.get(difference.second or "")
    return is_of_data(difference) and (not now or bool(then and not figures_agree(then, now)))


def _differences(stored: Stored, now: RunKey, likeness: Likeness) -> list[Difference]:
    """What a run rested on and is different now. What an earlier release did not record is not."""
    found = differences(stored[0].versions, now.versions, likeness)
    return [one for one in found if one.first and one.second]


def _compute(
    replay: Replay, chosen: Set[str], cluster: Cluster, tally: _Tally, likeness: Likeness
) -> None:
    if not (sweep := replay.sweep):
        return
    pairs = [(stored, task) for stored, task in replay.pairs if stored[0].run_id in chosen]
    findings = _Findings()
    tasks = [
        replace(task, spec=Check(task.spec, record, _has_other_bits(run, task.run)))
        for (run, record), task in pairs
    ]
    cluster.execute(tasks, Comparer(sweep.work), sweep.plan.problems, findings)
    for (run, record), task in pairs:
        new = findings[task.run.run_id]
        found = new if isinstance(new, Finding) else None
        agreement = found.agreement if found else Agreement.NONE
        changes = _differences((run, record), task.run, likeness)
        is_other = replay.share.edited_code or any(_is_other_data(c, likeness) for c in changes)
        if is_other and agreement is Agreement.ROUNDING:
            agreement = Agreement.NONE
        causes = [in_words(change, likeness, "now") for change in changes]
        causes += [f"{file} was not as it is now" for file in replay.share.edited_code]
        if found and agreement is not Agreement.IDENTICAL:
            causes += _other_machine(record, found)
            if _has_other_bits(run, task.run) and not any(map(is_of_data, changes)):
                causes.append("the data has other last bits than now")
        detail = found.detail if found else f"it now fails with {new.error}"
        tally.runs[agreement][_sentence(causes, agreement)].append(f"{_name(run)}: {detail}.")


def _has_other_bits(stored: RunKey, now: RunKey) -> bool:
    found = differences(stored.versions, now.versions, {})
    return any(is_of_data(one) and one.first and one.second for one in found)


def _other_machine(old: RunRecord, new: RunRecord) -> list[str]:
    pairs = {"CPU": (old.cpu, new.cpu), "software": (old.software, new.software)}
    return [
        f"the {name} is {then or 'not recorded'}, and {now} now"
        for name, (then, now) in pairs.items()
        if then != now
    ]


def _sentence(causes: list[str], agreement: Agreement) -> str:
    if causes:
        return f"In the store, {'; '.join(causes)}."
    is_plain = agreement is Agreement.NONE
    return is_plain * (
        "Their data, code, CPU and software are as they were. So the stored values have been "
        "changed, or the runs depend on something that is not recorded."
    )


def _name(run: RunKey) -> str:
    """A run by its parameters, without those that it lacks."""
    given = filter(place_of(run.parameters).__contains__, run.parameters.items())
    return ", ".join(f"{k}={f'{v:g}' if isinstance(v, float) else v}" for k, v in given)
