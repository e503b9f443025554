"""Weighted sums of the nodes of cells, which give the coordinates of quadrature points."""

import numpy as np
import pytest

from termwise.fem import _topology


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("n_node", [1, 3, 4, 8, 27, 64])
@pytest.mark.parametrize("n_point", [0, 1, 5])
@pytest.mark.parametrize("count", [0, 20])
def test_the_sums_and_nothing_else_are_written(dim, n_node, n_point, count):
    rng = np.random.default_rng([dim, n_node, n_point])
    coors = rng.integers(-99, 99, (7, dim)).astype(float)
    table = rng.integers(-9, 9, (n_point, n_node)).astype(float)
    nodes = rng.integers(7, size=(30, n_node + 2), dtype=np.int32)
    rows, index = (rng.permutation(30)[:count].astype(np.int32) for _ in range(2))
    out, expected = np.full((2, 30, n_point, dim), 0.5)
    _topology.combine_nodes(coors, nodes, rows, table, index, out)
    expected[index] = table @ coors[nodes[rows, :n_node]]
    np.testing.assert_array_equal(out, expected)
