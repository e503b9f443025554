"""The hash table that numbers edges and faces, against a dict."""

import numpy as np
import pytest

from termwise.fem import _topology
from termwise.fem.topology import identify, locate


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("n_vertices", [3, 30, 2**31 - 1])
def test_random_entities(width, n_vertices):
    rng, numbers = np.random.default_rng([width, n_vertices]), {}
    corners = rng.integers(-1, n_vertices, (2000, width), dtype=np.int32)
    corners[::3, 0] = n_vertices - 1  # A hub.
    corners = rng.permuted(corners[rng.integers(2000, size=4000)], axis=1)
    expected = [numbers.setdefault(tuple(sorted(row)), len(numbers)) for row in corners.tolist()]
    assert identify(corners).tolist() == expected
    half = np.array(list(numbers)[: len(numbers) // 2], np.int32)
    assert locate(corners, half).tolist() == [k if k < len(half) else -1 for k in expected]


def test_a_full_table_is_an_error():
    edges, both = np.arange(8, dtype=np.int32).reshape(4, 2), np.array([[0, 1]], np.int32)
    with pytest.raises(OverflowError, match="more than 3"):
        _topology.Numbering(2, 3).number(edges, both, True)
