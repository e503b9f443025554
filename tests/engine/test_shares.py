"""How entities are shared among threads."""

import weakref

import numpy as np
import pytest

import termwise as tw
from termwise.assembly.shares import split_by_rows


def visited(part):
    return np.r_[part.before, part.start : part.stop, part.after].astype(int)


@pytest.mark.parametrize("seed", range(40))
def test_each_row_gets_all_its_entities_from_one_thread_in_order(seed):
    rng = np.random.default_rng(seed)
    n, width, n_threads = int(10 ** rng.uniform(0, 3.5)), rng.integers(1, 6), rng.integers(2, 12)
    spread = int(10 ** rng.uniform(0, 3.5))
    nodes = (np.arange(n)[:, None] // 3 + rng.integers(spread, size=(n, width))).astype(np.int32)
    added = []
    for part in split_by_rows(nodes, nodes.max() + 5, n_threads):
        entities = visited(part)
        assert (np.diff(entities) > 0).all()
        is_own = part.owners[nodes[entities]] == part.thread
        assert is_own.any(axis=1).all()
        assert is_own[(entities >= part.start) & (entities < part.stop)].all()
        added += (entities[:, None] * width + np.arange(width))[is_own].tolist()
    assert sorted(added) == list(range(nodes.size))


@pytest.mark.parametrize("n_threads", [2, 3, 4])
def test_shares_with_their_borders_are_of_one_size(n_threads):
    mesh = tw.gen_block_mesh([1, 1, 1], [17, 17, 17], simplex=True)
    parts = split_by_rows(mesh.blocks[0].nodes, mesh.n_nod, n_threads)
    sizes = [len(visited(part)) for part in parts]
    assert max(sizes) < 1.03 * min(sizes)


def test_shares_are_kept_no_longer_than_their_nodes():
    nodes = np.arange(600, dtype=np.int32).reshape(-1, 3)
    owners = weakref.ref(split_by_rows(nodes, 600, 2)[0].owners)
    assert split_by_rows(nodes, 600, 2)[1].owners is owners()
    del nodes
    assert owners() is None
