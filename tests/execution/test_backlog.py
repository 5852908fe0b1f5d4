import heapq
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline._execution.backlog import BATCH_RUNS, Backlog, Item


def items(costs, seeds=1, matrices="A"):
    runs = [(m, c, g, seed) for m in matrices for g, c in enumerate(costs) for seed in range(seeds)]
    return [Item(i, None, *run) for i, run in enumerate(runs)]


def test_long_runs_go_alone_and_short_ones_in_bounded_batches():
    backlog = Backlog(items([1e-6] * 5000 + [3, 20, 1]))
    batches = list(iter(lambda: backlog.take(2), []))
    assert sorted(b[0].cost for b in batches if b[0].cost >= 1 and len(b) == 1) == [1, 3, 20]
    assert max(map(len, batches)) == BATCH_RUNS


def test_the_settings_of_a_seed_and_a_matrix_run_together_in_a_new_order_each_time():
    backlog = Backlog(items([1] * 20, seeds=4, matrices="AB"))
    order = [item for batch in iter(lambda: backlog.take(1), []) for item in batch]
    assert {item.round for item in order[:40]} == {0}
    blocks = [order[start : start + 20] for start in range(40, 160, 20)]
    assert all(len({(item.matrix, item.round) for item in block}) == 1 for block in blocks)
    assert len({tuple(item.group for item in block) for block in blocks}) == len(blocks)


def test_a_repeat_waits_behind_other_runs_until_it_is_due(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: now)
    now, backlog = 0.0, Backlog(items([1] * 5))
    [first] = backlog.take(1)
    again = backlog.repeat(first, 0.25, 5)
    assert (again.task, backlog.unsettled) == (first.index, 5) and backlog.take(1) != [again]
    now = 60.0
    assert backlog.take(1) == [again]
    backlog.settle(again, 0.25)
    assert backlog.seconds_left() == 4 * 0.5


def test_measured_times_overrule_guesses():
    backlog = Backlog(items([100, 50], seeds=2000))
    assert backlog.seconds_left() is None
    [first] = backlog.take(1)
    backlog.settle(first, 1 / 64)
    assert len(backlog.take(1)) == 48
    assert backlog.seconds_left() == pytest.approx(3999 / 64)


def test_the_time_left_is_about_right_after_a_fiftieth_of_the_runs():
    """A few settings on a few matrices take most of the time, and the guesses know nothing."""
    rng, everything = random.Random(0), items([1] * 70, seeds=10, matrices=range(20))
    truth = {
        (m, g): (1 if m < 3 else 0.02) * (3 if g < 25 else 0.3) * rng.uniform(0.5, 1.5)
        for m in range(20)
        for g in range(70)
    }
    backlog = Backlog(everything)
    for _ in range(len(everything) // 50):
        [item] = backlog.take(1, limit=1)
        backlog.settle(item, truth[item.matrix, item.group])
    left = sum(truth[item.matrix, item.group] for item in everything if not item.settled)
    assert backlog.seconds_left() == pytest.approx(left, rel=0.3)


def test_workers_stay_busy_on_a_sweep_with_rough_guesses():
    """Simulated: 9,500 runs of 0.2 ms to 20 s, guessed to a factor of ten in unknown units."""
    rng = random.Random(0)
    truth = [2e-4 * 1e5 ** (rng.random() ** 2) for _ in range(950)]
    backlog = Backlog(items([t * 1e3 * 10 ** rng.uniform(-1, 1) for t in truth], seeds=10))
    workers, overhead = 16, 0.01
    free = [(0.0, worker, []) for worker in range(workers)]
    while free:
        now, worker, batch = heapq.heappop(free)
        for item in batch:
            backlog.settle(item, truth[item.group])
        if batch := backlog.take(workers):
            end = now + overhead + sum(truth[item.group] for item in batch)
            heapq.heappush(free, (end, worker, batch))
    assert backlog.unsettled == 0
    assert now <= 1.1 * 10 * sum(truth) / workers


@given(st.lists(st.floats(), max_size=30), st.integers(1, 20), st.integers(0, 2**32))
def test_every_item_is_settled_once_whatever_happens_to_its_batches(costs, seeds, seed):
    rng, everything, settled = random.Random(seed), items(costs, seeds), []
    backlog = Backlog(everything)
    while backlog.unsettled:
        batch = backlog.take(rng.randint(1, 4))
        assert batch
        for item in batch[: rng.randint(0, len(batch))]:
            backlog.settle(item, rng.choice([None, 0.0, 1e-4, 30.0]))
            settled.append(item.index)
        if rng.random() < 0.8:
            backlog.put_back(batch)
        elif culprit := backlog.blame(batch, None):
            backlog.settle(culprit, None)
            settled.append(culprit.index)
    assert sorted(settled) == list(range(len(everything)))
    assert backlog.take(1) == []
