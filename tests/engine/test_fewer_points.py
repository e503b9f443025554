"""Polynomials are integrated at fewer points, and all else at the points that were asked for."""

import math

import numpy as np
import pytest
from engine_cases import boundary, distorted_mesh, value_term, variables, weak_term, whole
from reference_evaluator import assemble_densely

import termwise as tw
from termwise.assembly import program
from termwise.errors import InadmissibleStateError
from termwise.fem.quadrature import shortest_simplex_rule
from termwise.forms import WeakSystem, div, dot, exp, frozen, grad, inner, require


@pytest.fixture
def n_points(monkeypatch):
    """Start with no programs, and tell at how many points the new ones run."""
    monkeypatch.setattr(program, "_PROGRAMS", type(program._PROGRAMS)())
    return lambda: {len(x.tape.table) for x in program._PROGRAMS.values()}


def assert_matches_reference(term, u):
    system = WeakSystem([term], [u])
    found = system.residual(), system.matrix().toarray()
    for own, expected in zip(found, assemble_densely(term, u), strict=True):
        np.testing.assert_allclose(own, expected, rtol=0, atol=1e-13 * np.abs(expected).max())


def convective(self, v, u):
    return 0.01 * inner(grad(v), grad(u)) + dot(v, grad(u) @ u)


@pytest.mark.parametrize("tdim", [1, 2, 3])
@pytest.mark.parametrize("degree", range(8))
def test_the_shortest_rules_are_exact(tdim, degree):
    points, weights = shortest_simplex_rule(tdim, degree)
    for powers in np.ndindex((degree + 1,) * tdim):
        if sum(powers) <= degree:
            exact = math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + tdim)
            assert weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("geometry", "order", "degree", "expected"),
    [
        ("1_2", 2, 12, 3),
        ("2_3", 1, 4, 3),
        ("2_3", 2, 8, 7),
        ("2_3", 3, 12, 16),
        ("3_4", 1, 4, 4),
        ("3_4", 2, 5, 14),
        ("3_4", 2, 8, 14),
        # These rules are too short to be exact, and the cells are not affine.
        ("2_3", 2, 4, 6),
        ("3_4", 2, 4, 11),
        ("3_4", 3, 6, 24),
        ("2_4", 1, 8, 25),
    ],
)
def test_convection_takes_the_shortest_exact_rule(n_points, geometry, order, degree, expected):
    region = whole(distorted_mesh(geometry, 2))
    u, v = variables(region, int(geometry[0]), order)
    u.set_data(50 * u.values())
    assert_matches_reference(weak_term(convective, region, u, v, degree), u)
    assert n_points() == {expected}


@pytest.mark.parametrize(
    ("integrand", "expected"),
    [
        (lambda self, v, u: exp(div(u)) * div(v), 1),
        (lambda self, v, u: exp(div(u)) * dot(v, u), 3),
        (lambda self, v, u: self.x[0] ** 2 * dot(v, u), 6),
        (lambda self, v, u: frozen(u[0]) ** 3 * dot(v, u), 7),
        (lambda self, v, u: exp(u[0]) * div(v), 16),
        (lambda self, v, u: div(v) * u[0] / (2 + self.x[1]), 16),
        (lambda self, v, u: self.x[0] ** 7 * dot(v, u), 16),
    ],
)
def test_the_degree_follows_the_integrand(n_points, integrand, expected):
    region = whole(distorted_mesh("2_3"))
    u, v = variables(region, 2, 1)
    assert_matches_reference(weak_term(integrand, region, u, v, 8), u)
    assert n_points() == {expected}


def test_a_material_at_the_points_keeps_them(n_points):
    region = whole(distorted_mesh("2_3"))
    u, v = variables(region)
    m = tw.Material("m", c=lambda x: x[:, 0] ** 6)
    term = tw.Term.new("dw_integrate(m.c, v)", 6, region, m=m, v=v)
    total = WeakSystem([term], [u]).residual().sum()
    exact = value_term(lambda self, u: self.x[0] ** 6, region, u, 6, 1).evaluate()
    assert total == pytest.approx(exact, rel=1e-13)
    assert n_points() == {12}


def test_a_condition_is_checked_at_the_points_that_were_asked_for(n_points):
    region = whole(distorted_mesh("1_2", 2))
    u, v = variables(region)
    u.set_data(np.array([-0.1, 1.0]))

    def integrand(self, v, u):
        require(u > 0, "is negative")
        return v * u

    assert WeakSystem([weak_term(integrand, region, u, v, 2, 1)], [u]).residual().all()
    with pytest.raises(InadmissibleStateError, match="is negative"):
        WeakSystem([weak_term(integrand, region, u, v, 12, 1)], [u]).residual()


def test_a_custom_rule_that_lumps_the_mass_is_kept(n_points):
    region = whole(distorted_mesh("2_3"))
    u, v = variables(region)
    corners = [[0, 0], [1, 0], [0, 1]] * 2
    rule = tw.Integral("i", "custom", coors=corners, weights=[1 / 12] * 6)
    mass = WeakSystem([tw.Term.new("dw_dot(v, u)", rule, region, u=u, v=v)], [u]).matrix().toarray()
    np.testing.assert_array_equal(mass, np.diag(mass.diagonal()))
    assert n_points() == {6}


def test_facets_keep_their_rule(n_points):
    region = whole(distorted_mesh("3_4"))
    u, v = variables(region, 3, 1)
    assert_matches_reference(weak_term(convective, boundary(region), u, v, 6), u)
    assert n_points() == {12}


@pytest.mark.parametrize("order", [1, 2, 3, "1B"])
@pytest.mark.parametrize("seed", range(9))
def test_random_polynomials_give_the_sum_of_the_long_rule(order, seed):
    region = whole(distorted_mesh(["1_2", "2_3", "3_4"][seed % 3], 2, seed))
    u = tw.FieldVariable("u", "unknown", tw.Field.from_args("f", float, 1, region, order))
    v = tw.FieldVariable("v", "test", u.field, primary_var_name="u")
    u.set_data(np.random.default_rng(seed).normal(size=u.n_dof))

    def integrand(self, v, u):
        rng, pool = np.random.default_rng(seed), [u, *grad(u), *self.x]
        a, b, c, d = (pool[k] for k in rng.integers(len(pool), size=4))
        return v * (u + a * b) + grad(v)[0] * (c - 2 * d)

    assert_matches_reference(weak_term(integrand, region, u, v, 6 + seed, 1), u)
