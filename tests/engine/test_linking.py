"""Joined sums, and contractions that the tape's machine runs, against the NumPy evaluator."""

import numpy as np
import pytest
from engine_cases import GEOMETRIES, boundary, distorted_mesh, variables, weak_term, whole
from reference_evaluator import assert_matches_reference

from termwise.assembly import contraction, machine, program
from termwise.forms import WeakSystem, dot, grad, inner, sin

pytestmark = pytest.mark.usefixtures("each_build")


@pytest.fixture(params=[True, False], ids=["by blocks", "in groups"])
def is_short(request, monkeypatch):
    monkeypatch.setattr(contraction.Contraction, "is_short", request.param)
    monkeypatch.setattr(program, "_PROGRAMS", type(program._PROGRAMS)())
    return request.param


def cubic(self, v, u):
    return inner(grad(v), grad(u)) + (1 + dot(u, u)) * dot(v, u) * (2 + self.x[0])


def space(geometry, n_components, order):
    """Return a region, most with more than a block of cells, and variables on it."""
    divisions = {"1_2": 60, "2_3": 7, "2_4": 9, "3_4": 4, "3_8": 5 if order == 1 else 3}
    region = whole(distorted_mesh(geometry, divisions[geometry]))
    return region, *variables(region, n_components, order)


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(("width", "order"), [(2, 1), (2, 2), (3, 1), (3, 2), (4, 1)])
def test_vector_fields_of_each_size(is_short, geometry, width, order):
    region, u, v = space(geometry, width, order)
    assert_matches_reference(weak_term(cubic, region, u, v, 2, width), u, threads=1)


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("order", [0, 1, 2])
def test_scalar_fields_of_each_size(is_short, geometry, order):
    region, u, v = space(geometry, 1, order)

    def integrand(self, v, u):
        return dot(grad(v), grad(u)) + v * sin(u + self.x[0])

    assert_matches_reference(weak_term(integrand, region, u, v, 3, 1), u, threads=1)


@pytest.mark.parametrize("geometry", ["2_3", "2_4", "3_4", "3_8"])
@pytest.mark.parametrize("order", [1, 2])
def test_rows_and_columns_of_zeros(is_short, geometry, order):
    """A component that the form leaves out, and functions that vanish on a facet."""
    region, u, v = space(geometry, 3, order)

    def integrand(self, v, u):
        return v[2] * u[0] * (1 + u[0]) + grad(v)[0, 0] * u[2]

    for where in (region, boundary(region)):
        assert_matches_reference(weak_term(integrand, where, u, v, 2, 3), u)


@pytest.mark.parametrize("geometry", ["2_3", "3_4", "3_8"])
@pytest.mark.parametrize("order", [1, 2])
def test_threads_change_no_bit(monkeypatch, is_short, geometry, order):
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    region, u, v = space(geometry, int(geometry[0]), order)
    systems = [WeakSystem([weak_term(cubic, region, u, v)], [u], threads=n) for n in (1, 2, 3)]
    assert len({(x.matrix().data.tobytes(), x.residual().tobytes()) for x in systems}) == 1


@pytest.mark.parametrize("seed", range(20))
def test_sums_of_all_kinds_of_parts_in_any_order(seed):
    region, u, v = space(GEOMETRIES[seed % 3], 1, 1)

    def integrand(self, v, u):
        rng = np.random.default_rng(seed)
        pool = [1 + u, sin(u), grad(u)[0], self.x[0], sin(self.x[-1]), 0.75, -1.5]

        def random_sum():
            total = pool[rng.integers(5)]
            for _ in range(rng.integers(1, 7)):
                a, b = (pool[k] for k in rng.integers(len(pool), size=2))
                total = [total + a, total - a, total + a * b, total - a * b][rng.integers(4)]
            return total

        for _ in range(4):
            pool.append(random_sum())
        return v * (pool[-1] + u) - grad(v)[0] * pool[-2] * pool[-3]

    assert_matches_reference(weak_term(integrand, region, u, v, 3, 1), u)
