"""Projection from one mesh to another, and the edge of a body."""

import numpy as np
import pytest

import termwise as tw
from termwise.errors import FieldError
from termwise.fem import location


def region(mesh):
    return tw.FEDomain("d", mesh).create_region("Omega", "all")


def block(dim, n, simplex=False, bend=0.0, size=1.0):
    """The unit box; ``bend`` moves the inner nodes."""
    mesh = tw.gen_block_mesh([size] * dim, [n] * dim, [size / 2] * dim, simplex=simplex)
    x = mesh.coors
    x += bend * np.sin(np.pi * x).prod(axis=1)[:, None] * [1, -0.7, 0.4][:dim]
    return mesh


def variable(mesh, order, function=None):
    u = tw.FieldVariable("u", "parameter", tw.Field("f", "real", 1, region(mesh), order))
    if function is None:
        u.set_data(np.random.default_rng(0).uniform(0, 1, u.n_dof))
    else:
        u.set_from_function(function)
    return u


def total(u):
    return tw.Term.new("ev_integrate(u)", 8, u.field.region, u=u).evaluate()


def product(u, w):
    return tw.Term.new("dw_dot(u, w)", 8, u.field.region, u=u, w=w).evaluate()


def moments(u):
    """Return the integrals of u times 1 and times x, which lie in every space of order 1."""
    x = tw.FieldVariable("x", "parameter", tw.Field("x", "real", 1, u.field.region, 2))
    x.set_from_function(lambda p: p[:, 0])
    return total(u), product(u, x)


PAIRS = {
    "lines": (block(1, 12, bend=0.1), block(1, 5)),
    "squares": (block(2, 12), block(2, 5)),
    "triangles": (block(2, 9, True, 0.1), block(2, 6, True)),
    "triangles on quadrilaterals": (block(2, 5, True), block(2, 8, bend=0.1)),
    "cubes": (block(3, 6), block(3, 4)),
    "tetrahedra": (block(3, 4, True, 0.1), block(3, 3, True)),
    "cubes on tetrahedra": (block(3, 4), block(3, 3, True, 0.1)),
}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("orders", [(1, 1), (0, 2), (2, "1d")])
def test_projections_are_adjoint(name, orders):
    """(P u, w) = (u, Q w) for all u and w holds for the L2 projections P and Q."""
    u, w = map(variable, PAIRS[name], orders)
    there, back = tw.project(u, w.field), tw.project(w, u.field)
    # On a simplex, the functions of a bent or quadratic box are beyond the degree of the rule.
    error = 1e-5 if " on " in name else 1e-8
    assert product(there, w) == pytest.approx(product(u, back), rel=error)
    assert moments(there) == pytest.approx(moments(u), rel=error)
    assert total(there) == pytest.approx(total(u), rel=1e-12)


def test_cell_means_are_shared_by_length():
    u = variable(block(1, 4), 0)
    u.set_data([3.0, 6, 12])
    assert tw.project(u, variable(block(1, 3), 0).field)() == pytest.approx([4, 10])


def peak(x):
    return np.exp(-((x - 0.4) ** 2).sum(axis=1) / 0.07**2)


def curved(x):
    return x + 0.05 * np.sin(np.pi * x).prod(axis=1)[:, None]


@pytest.mark.parametrize(
    ("fine", "coarse"),
    [
        (block(2, 30).mapped(curved), block(2, 4, True)),
        (block(2, 30), block(2, 4).mapped(curved)),
        (block(3, 11, bend=0.05), block(3, 3)),
    ],
)
def test_curved_and_warped_cells(fine, coarse):
    u, field = variable(fine, 1, peak), variable(coarse, 2).field
    (integral, moment), exact = moments(tw.project(u, field)), moments(u)
    assert integral == pytest.approx(exact[0], rel=1e-9)
    assert moment == pytest.approx(exact[1], rel=2e-3)
    plane = tw.project(variable(fine, 2, lambda x: x[:, 0]), field)
    assert plane() == pytest.approx(field.get_coor()[:, 0], abs=1e-8)


def test_a_part_of_the_source_and_its_boundary():
    u = variable(block(2, 41, size=2), 1, peak)
    assert total(tw.project(u, variable(block(2, 3), 1).field)) == pytest.approx(total(u), rel=1e-9)
    u.set_from_function(lambda x: peak(x[:, :1]))
    side = region(block(2, 3)).domain.create_region("Side", "vertices in y > 0.9", "facet")
    trace = tw.project(u, tw.Field("f", "real", 1, side, 1))
    assert total(trace) == pytest.approx(total(u) / 2, rel=1e-3)


def ring(n_radial, n_round):
    mesh = tw.gen_block_mesh([1, np.pi], [n_radial, n_round], [1.5, np.pi / 2])
    return mesh.mapped(lambda x: x[:, :1] * np.c_[np.cos(x[:, 1]), np.sin(x[:, 1])], curved=False)


def test_two_meshes_of_a_curved_body_cover_each_other():
    for old, new in ((ring(3, 7), ring(9, 41)), (ring(9, 41), ring(3, 7))):
        u = variable(old, 1, lambda x: 1 + 0 * x[:, 0])
        assert tw.project(u, variable(new, 2).field)() == pytest.approx(1)


def test_a_flat_side_has_no_allowance():
    with pytest.raises(FieldError, match="outside its region 'Omega'"):
        tw.project(variable(block(2, 3), 1), variable(block(2, 3, size=1.01), 1).field)
    u = variable(ring(3, 9), 1, lambda x: x[:, 0])
    points = [[2 * np.cos(1), 2 * np.sin(1)], [2.1 * np.cos(1), 2.1 * np.sin(1)]]
    assert np.isnan(u.evaluate_at(points, fill=np.nan, tolerance="curved")).tolist() == [[0], [1]]


def test_the_search_is_prepared_once_for_each_shape_of_the_mesh(monkeypatch):
    built, tree = [], location.BoxTree
    monkeypatch.setattr(location, "BoxTree", lambda *bounds: built.append(1) or tree(*bounds))
    u = variable(block(2, 9), 1, lambda x: x[:, 0])
    domain = u.field.domain

    def at(x, **options):
        return u.field.evaluate_at([x, 0.2], u(), fill=-1, **options).item()

    assert [at(0.3), at(0.9), at(1.5), len(built)] == pytest.approx([0.3, 0.9, -1, 1])
    domain.mesh.coors[:, 0] *= 2
    assert [at(0.3), at(1.5), len(built)] == pytest.approx([0.15, 0.75, 2])
    domain.set_coors(domain.mesh.coors / 4)
    assert [at(0.9), at(0.3)] == pytest.approx([-1, 0.6])
    for shift in (0.1, 0.2):
        domain.set_coors(domain.mesh.coors + np.array([shift, 0]), actual=True)
        assert [at(0.3), at(0.3, actual=True)] == pytest.approx([0.6, 0.6 - 2 * shift])
    domain.mesh.coors[:, 0] *= 2
    assert at(0.3, actual=True) == pytest.approx(0.3)
