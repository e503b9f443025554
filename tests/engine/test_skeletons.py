"""Residuals whose linear parts are computed at a few points, against those that use all."""

import numpy as np
import pytest
from engine_cases import distorted_mesh, variables, weak_term, whole
from reference_evaluator import assemble_densely

import termwise as tw
from termwise.assembly import program, skeleton
from termwise.errors import InadmissibleStateError
from termwise.fem.bases import geometry_basis
from termwise.forms import WeakSystem, div, dot, exp, grad, inner, sin, sqrt, where

SIMPLICES = ["1_2", "2_3", "3_4"]


@pytest.fixture
def thinned(monkeypatch):
    """Start with no programs, and list for each new residual whether it has skeletons."""
    monkeypatch.setattr(program, "_PROGRAMS", type(program._PROGRAMS)())
    monkeypatch.setattr(program, "with_fewer_points", lambda layout, *_: layout)
    rewrite, found = skeleton.Thinning.rewrite, []

    def record(*args):
        result = rewrite(*args)
        found.append(result is not None)
        return result

    monkeypatch.setattr(skeleton.Thinning, "rewrite", record)
    return found


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


def assert_same_without(monkeypatch, terms, unknowns):
    found = WeakSystem(terms, unknowns).residual()
    monkeypatch.setattr(program, "_PROGRAMS", type(program._PROGRAMS)())
    monkeypatch.setattr(program, "may_have_skeletons", lambda layout: False)
    assert_close(found, WeakSystem(terms, unknowns).residual())


@pytest.mark.parametrize(("degree", "size"), [(0, 1), (1, 4), (2, 10), (3, None)])
def test_a_skeleton_has_as_many_points_as_the_polynomials_have_coefficients(degree, size):
    points = tw.Integral("i", 5).get_qp("3_4")[0]
    powers = [p for p in np.ndindex(4, 4, 4) if sum(p) <= degree]
    monomials = np.array([(points**p).prod(axis=1) for p in powers]).T
    mixed = monomials @ np.random.default_rng(0).normal(size=(len(powers), 30))
    found = skeleton.skeleton_of_points(mixed)
    assert (found and len(found)) == size
    if found:
        np.testing.assert_allclose(found.weights @ found.read(monomials), monomials, atol=1e-14)


def test_a_function_that_is_only_nearly_spanned_is_not_dropped():
    x = np.linspace(0, 1, 12)
    assert len(skeleton.skeleton_of_points(np.c_[x, 1 - x, 2 * x + 3])) == 2
    found = skeleton.skeleton_of_points(np.c_[x, 1 - x, x + 1e-11 * x**2])
    assert found is None or len(found) == 3


@pytest.mark.parametrize("degree", [2, 5])
def test_slopes_of_quadratic_gradients_are_whole_numbers_of_few_nodes(degree):
    points = tw.Integral("i", degree).get_qp("3_4")[0]
    table = geometry_basis("tetra10").tabulate(points)
    gradients = table[:, 1:].reshape(len(points), -1)
    numbers = skeleton.skeleton_of_slopes(gradients, points).read(gradients).reshape(12, 10)
    assert set(numbers.ravel()) == {-8, -4, -3, -1, 0, 4}
    assert np.count_nonzero(numbers, axis=1).max() == 4
    assert len(np.unique(numbers + 0.0, axis=0)) == 9  # The second derivatives are symmetric.
    assert degree == 2 or skeleton.skeleton_of_slopes(table[:, 0], points) is None


@pytest.mark.parametrize("geometry", ["2_3", "3_4"])
def test_a_rule_with_no_points_to_spare_gains_from_slopes(thinned, geometry):
    region = whole(distorted_mesh(geometry))
    u, v = variables(region, int(geometry[0]), 2)
    term = weak_term(lambda self, v, u: inner(grad(v), grad(u) + grad(u).T), region, u, v, 2)
    assert_close(WeakSystem([term], [u]).residual(), assemble_densely(term, u)[0])
    assert thinned == [True]


def linear(self, v, u):
    return inner(grad(v), grad(u) + grad(u).T) - 3 * div(v) * div(u) + dot(v, u - self.x) + div(v)


def convective(self, v, u):
    return 0.01 * inner(grad(v), grad(u)) + dot(v, grad(u) @ u)


@pytest.mark.parametrize("geometry", SIMPLICES)
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("integrand", [linear, convective])
def test_linear_parts_give_the_same_from_a_skeleton(thinned, geometry, order, integrand):
    region = whole(distorted_mesh(geometry))
    u, v = variables(region, int(geometry[0]), order)
    term = weak_term(integrand, region, u, v, 16 if geometry == "1_2" else 8)
    assert_close(WeakSystem([term], [u]).residual(), assemble_densely(term, u)[0])
    assert thinned == [True] or (geometry, integrand) == ("1_2", convective)


@pytest.mark.parametrize("seed", range(30))
def test_random_mixtures_of_linear_and_nonlinear_parts(thinned, monkeypatch, seed):
    gains = iter([0, 1])
    monkeypatch.setattr(skeleton.Thinning, "_work", lambda *args: next(gains))
    geometry = SIMPLICES[seed % 3]
    region = whole(distorted_mesh(geometry, 3, seed))
    u, v = variables(region, 1, 1 + seed // 3 % 3)
    u.set_data(30 * u.values())
    moves = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: 0.75 - a,
        lambda a, b: -0.3 * a,
        lambda a, b: 2 * a + b / 3,
        lambda a, b: (a + b) * b - b * b,
        lambda a, b: sin(a) * b,
        lambda a, b: where(a > 0.0123, sqrt(a), b),
    ]

    def integrand(self, v, u):
        rng, pool = np.random.default_rng(seed), [u, *grad(u), *self.x, self.x[0] * 0 + 1.5]
        for _ in range(25):
            a, b = (pool[k] for k in rng.integers(len(pool), size=2))
            pool.append(moves[rng.integers(len(moves))](a, b))
        return v * (u + sum(pool[-4:])) + grad(v)[-1] * (grad(u)[0] + sum(pool[-8:-4]))

    term = weak_term(integrand, region, u, v, 8, size=1)
    assert_close(WeakSystem([term], [u]).residual(), assemble_densely(term, u)[0])
    assert thinned == [True]


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_flow_with_two_fields_and_materials_of_every_kind(thinned, monkeypatch, dtype):
    region = whole(distorted_mesh("3_4"))
    (u, v), (p, q) = variables(region, 3, 2, dtype), variables(region, 1, 1, dtype, "pq")
    region.domain.create_region("Some", "cell 3, 5, 11")
    m = tw.Material("m", nu={"Omega": 1.0, "Some": 7.0}, c=lambda x: 1 + x[:, 0] ** 3)
    calls = "div_grad(m.nu, v, u) convect(v, u) stokes(v, p) stokes(u, q) dot(m.c, q, p)"
    terms = [
        tw.Term.new(f"dw_{call}", 5, region, m=m, u=u, v=v, p=p, q=q)
        for call in calls.replace(", ", ",").split()
    ]
    assert_same_without(monkeypatch, terms, [u, p])
    assert thinned == [True, True]


def test_eigenvalues_of_a_spread_gradient(thinned, monkeypatch):
    region = whole(distorted_mesh("3_4"))
    u, v = variables(region, 3, 2)
    term = tw.Term.new("dw_tl_he_ogden(m, v, u)", 5, region, m=[[1.0, 2.5]], u=u, v=v)
    assert_same_without(monkeypatch, [term], [u])
    assert thinned == [True]


def test_a_cell_that_is_turned_inside_out_is_still_named(thinned):
    region = whole(distorted_mesh("3_4"))
    u, v = variables(region, 3, 2)
    u.set_data(-2 * u.field.get_coor().ravel())
    term = tw.Term.new("dw_tl_he_neohook(mu, v, u)", 5, region, mu=1.0, u=u, v=v)
    with pytest.raises(InadmissibleStateError, match="Cell 0 of region"):
        WeakSystem([term], [u]).residual()
    assert thinned == [True]


@pytest.mark.parametrize(("geometry", "order", "degree"), [("3_4", 1, 2), ("2_4", 2, 8)])
def test_short_rules_and_cells_that_are_not_affine_have_no_skeletons(
    thinned, geometry, order, degree
):
    region = whole(distorted_mesh(geometry))
    u, v = variables(region, 1, order)
    term = weak_term(lambda self, v, u: dot(grad(v), grad(u)) + v * exp(u), region, u, v, degree, 1)
    assert_close(WeakSystem([term], [u]).residual(), assemble_densely(term, u)[0])
    assert thinned == []
