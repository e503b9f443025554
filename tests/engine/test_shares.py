"""How entities are shared among threads."""

import weakref

import numpy as np
import pytest

import termwise as tw
from termwise.assembly import machine
from termwise.assembly.shares import split, split_by_rows


def play(shares, speeds, batch=48):
    """Let threads of some speeds work through shares; return what they took, and their times."""
    schedule, taken = machine.kernels.Schedule(shares, batch), []
    clocks, busy = [0.0] * len(speeds), set(range(len(speeds)))
    while busy:
        thread = min(busy, key=clocks.__getitem__)
        if (found := schedule.take(thread)) is None:
            busy.remove(thread)
        else:
            taken.append((thread, *found))
            clocks[thread] += len(found[0]) / speeds[thread]
    return taken, clocks


def cube(divisions):
    mesh = tw.gen_block_mesh([1, 1, 1], [divisions + 1] * 3, simplex=True)
    return mesh.blocks[0].nodes, mesh.n_nod


@pytest.mark.parametrize("seed", range(60))
def test_each_row_gets_all_its_entities_from_one_thread_in_order(seed):
    rng = np.random.default_rng(seed)
    n, width, n_threads = int(10 ** rng.uniform(0, 4.3)), rng.integers(1, 6), rng.integers(2, 12)
    spread = int(10 ** rng.uniform(0, 3.5))
    nodes = (np.arange(n)[:, None] // 3 + rng.integers(spread, size=(n, width))).astype(np.int32)
    shares = split_by_rows(nodes, nodes.max() + 5, n_threads, lead=seed % 3 * spread)
    added, by, owners = [], [], {}
    for thread, entities, grains, mixed in play(shares, 10 ** rng.uniform(0, 2, n_threads))[0]:
        # The grains are the thread's for good, so that it may zero their rows early.
        assert all(owners.setdefault(grain, thread) == thread for grain in grains)
        places = (np.array(entities)[:, None] * width + np.arange(width)).ravel()
        firsts = shares.survey.firsts[nodes.flat[places]]
        is_own = (grains.start <= firsts) & (firsts < grains.stop)
        assert mixed or is_own.all()
        places = places[is_own]
        added += places.tolist()
        by += [thread] * len(places)
    order = np.argsort(nodes.flat[added], kind="stable")
    assert np.array_equal(np.take(added, order), np.argsort(nodes.ravel(), kind="stable"))
    same_row = np.diff(nodes.flat[added][order]) == 0
    assert not np.diff(np.take(by, order))[same_row].any()


@pytest.mark.parametrize("n", [0, 1, 31, 32, 33, 5000])
def test_entities_whose_results_do_not_meet_are_taken_once(n):
    taken, _ = play(split(n, 3), [1, 9, 2])
    assert sorted(k for _, entities, *_ in taken for k in entities) == list(range(n))


@pytest.mark.parametrize("n_threads", [2, 3, 4])
def test_equal_threads_finish_together_and_take_over_nothing(n_threads):
    shares = split_by_rows(*cube(16), n_threads)
    taken, clocks = play(shares, [1] * n_threads, batch=480)
    assert max(clocks) < 1.03 * min(clocks)
    planned = shares.n_entities + sum(map(len, shares.survey.beyond))
    assert sum(len(entities) for _, entities, *_ in taken) == planned


@pytest.mark.parametrize("n_threads", [2, 3, 5])
def test_the_first_thread_is_given_its_lead(n_threads):
    chain = (np.arange(100_000)[:, None] + [0, 1, 500]).astype(np.int32)
    for lead in (0, 3200):
        shares = split_by_rows(chain, 100_500, n_threads, lead)
        work = np.diff(shares.cuts) * shares.grain + list(map(len, shares.survey.beyond))
        np.testing.assert_allclose(work[0] - work[1:], lead, atol=2 * shares.grain)


@pytest.mark.parametrize("speeds", [(1, 2), (2, 1), (3, 1, 3), (1, 1, 4, 4)])
def test_quick_threads_take_over_from_slow_ones(speeds):
    n, border = 200_000, 500
    chain = (np.arange(n)[:, None] + [0, 1, border]).astype(np.int32)
    taken, clocks = play(split_by_rows(chain, n + border, len(speeds)), speeds)
    work = sum(len(entities) for _, entities, *_ in taken)
    assert work < n + 5 * len(speeds) * border
    # A border cannot be handed on, and a cut for less than another border would not pay.
    assert max(clocks) < work / sum(speeds) + 2 * border / min(speeds)


@pytest.mark.parametrize("speeds", [(1, 1.4), (1.4, 1), (1, 1.9), (1.9, 1)])
def test_one_cut_evens_out_two_threads_of_steady_speeds(speeds):
    n, border = 200_000, 2000
    chain = (np.arange(n)[:, None] + [0, 1, border]).astype(np.int32)
    taken, clocks = play(split_by_rows(chain, n + border, 2), speeds, batch=256)
    assert sum(len(entities) for _, entities, *_ in taken) == n + 2 * border
    assert max(clocks) - min(clocks) < 2 * 256


def test_only_blocks_that_reach_before_a_range_are_mixed():
    n = 40_000
    nodes = (np.arange(n)[:, None] + [0, 1]).astype(np.int32)
    strays = np.arange(21_000, n, 1000)
    nodes[strays, 0] = 0
    taken, _ = play(split_by_rows(nodes, n + 1, 2), [1, 1], batch=480)
    mixed = {k for thread, entities, _, is_mixed in taken if thread and is_mixed for k in entities}
    assert mixed >= set(strays)
    assert len(mixed) <= 96 * (len(strays) + 1)


def test_a_thread_that_stalls_holds_a_small_part_of_its_range():
    n = 64_000
    schedule = machine.kernels.Schedule(split(n, 2), 96)
    _, held, _ = schedule.take(1)
    taken = [k for found in iter(lambda: schedule.take(0), None) for k in found[0]]
    assert n / 20 < len(held) * 32 < n / 10
    assert sorted(taken) == [k for k in range(n) if k // 32 not in held]


def test_an_unknown_thread_is_refused():
    with pytest.raises(IndexError, match="no thread 2"):
        machine.kernels.Schedule(split(100, 2), 1).take(2)


def test_shares_are_kept_no_longer_than_their_nodes():
    nodes = np.arange(600, dtype=np.int32).reshape(-1, 3)
    firsts = weakref.ref(split_by_rows(nodes, 600, 2).survey.firsts)
    assert split_by_rows(nodes, 600, 2).survey.firsts is firsts()
    del nodes
    assert firsts() is None
