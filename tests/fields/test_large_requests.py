"""What cannot fit in memory is refused before it is tried."""

import tracemalloc

import pytest

import termwise as tw
from termwise.errors import FieldError, TermwiseError
from termwise.fem import limits


def model(n, order, rule="i", simplex=False, c=1.0):
    return tw.Problem.from_conf(
        {
            "filename_mesh": tw.gen_block_mesh([1, 1, 1], [n + 1] * 3, simplex=simplex),
            "regions": {"Omega": "all"},
            "fields": {"f": ("real", 1, "Omega", order)},
            "variables": {"u": ("unknown field", "f", 0), "v": ("test field", "f", "u")},
            "materials": {"m": {"c": c}},
            "equations": {"e": f"dw_dot.{rule}.Omega(m.c, v, u) = dw_integrate.{rule}.Omega(v)"},
        }
    )


REQUESTS = {
    "order 20 on a hexahedron": lambda: model(1, 20).solve(),
    "order 20 on tetrahedra": lambda: model(1, 20, simplex=True).solve(),
    "order 8 on many cells": lambda: model(12, 8).solve(),
    "a field": lambda: model(30, 20),
    "a rule": lambda: model(1, 1, 200).solve(),
    "a material": lambda: model(20, 1, 60, c=lambda x: x[:, 0] + 2).solve(),
    "a table": lambda: model(1, 20).evaluate("ev_integrate.40.Omega(u)"),
    "values": lambda: model(30, 1).evaluate("ev_grad.30.Omega(u)", "qp"),
    "at_nodes": lambda: model(30, 1).at_nodes("ev_grad.2.Omega(u)", order=20),
    "project": lambda: tw.project(1.0, model(8, 8).fields["f"]),
    "project by a rule": lambda: tw.project(1.0, model(8, 1).fields["f"], tw.Integral("i", 200)),
    "subdivide": lambda: model(15, 1).fields["f"].subdivide([0.0] * 16**3, 20),
    "refine": lambda: tw.gen_block_mesh([1, 1, 1], [2, 2, 2]).refine(9),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_large_request_is_refused_at_once(name, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: (2 * 10**9, "that this test allows"))
    tracemalloc.start()
    try:
        with pytest.raises(TermwiseError, match="past the limit of"):
            REQUESTS[name]()
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**8
    finally:
        tracemalloc.stop()


def test_what_fits_works():
    assert model(1, 7).solve()["u"].values() == pytest.approx(1, rel=1e-6)
    assert model(1, 1, 60).solve()["u"].values() == pytest.approx(1)
    field = model(1, 20).fields["f"]
    assert field.evaluate_at([0.1, 0, 0], field.get_coor()[:, 0]) == pytest.approx(0.1)


def test_a_wrong_estimate_still_names_the_limit():
    words = r"It ran out of memory, at the limit of [\d.,]+ GB"
    with pytest.raises(FieldError, match=words), limits.within_memory("It", FieldError):
        raise MemoryError
