"""The finite-strain laws against closed forms, rotations and each other."""

import numpy as np
import pytest
from scipy.linalg import expm

import termwise as tw
from termwise.errors import InadmissibleStateError
from termwise.forms import WeakSystem

X = [1.0, 0.0, 0.0]
HOOKE = np.diag([2.0] * 3 + [1.0] * 3) + np.pad(np.full((3, 3), 1.5), (0, 3))
YEOH = [1.0, -0.2, 0.3, 0.9, 2.0, 3.0]


def first(s):
    return s**2 + 2 / s


def fibre(s):
    return (s**2 - 1) / 2


#: Each law's parameters, and the difference of the Cauchy stresses along and across x under the
#: stretches (s, 1/sqrt(s), 1/sqrt(s)).
LAWS = {
    "he_neohook": ([1.3], lambda s: 1.3 * (s**2 - 1 / s)),
    "he_neohook_ad": ([1.3], lambda s: 1.3 * (s**2 - 1 / s)),
    "he_mooney_rivlin": ([0.7], lambda s: 0.7 * (s - s**-2)),
    "he_ogden": ([[0.6, -2.5]], lambda s: 0.6 * (s**-2.5 - s**1.25)),
    "he_ogden_ad": ([0.6, 3.3], lambda s: 0.6 * (s**3.3 - s**-1.65)),
    "he_genyeoh": (
        [YEOH],
        lambda s: (
            2
            * (s**2 - 1 / s)
            * sum(
                K * m * (first(s) - 3) ** (m - 1) for K, m in zip(YEOH[:3], YEOH[3:], strict=True)
            )
        ),
    ),
    "he_svk": (
        [HOOKE],
        lambda s: 0.75 * (first(s) - 3) * (s**2 - 1 / s) + s**2 * (s**2 - 1) - (1 / s - 1) / s,
    ),
    "fib_a": (
        [2.0, 0.1, 0.5, X, 0.8],
        lambda s: 1.6 * s**2 * np.exp(-(((fibre(s) - 0.1) / 0.5) ** 2)),
    ),
    "fib_e": ([2.0, 3.0, 0.1, X], lambda s: s**2 * max(2 * np.expm1(3 * (fibre(s) - 0.1)), 0)),
    "fib_spe": (
        [2.0, 3.0, 0.1, X],
        lambda s: s**2 * np.logaddexp(0, 100 * np.expm1(3 * (fibre(s) - 0.1))) / 50,
    ),
    "bulk_penalty": ([4.0], lambda s: 0.0),
    "bulk_active": ([4.0], lambda s: 0.0),
}


def deformed(name, parameters, F):
    dim = len(F)
    mesh = tw.gen_block_mesh([1.0] * dim, [3, 2, 2][:dim], [0.5] * dim)
    region = tw.FEDomain("d", mesh).create_region("Omega", "all")
    field = tw.Field.from_args("f", float, dim, region)
    u = tw.FieldVariable("u", "unknown", field)
    v = tw.FieldVariable("v", "test", field, primary_var_name="u")
    u.set_from_function(lambda x: x @ (F - np.eye(dim)).T)
    values = {f"m{k}": value for k, value in enumerate(parameters)}
    return tw.Term.new(f"{name}({', '.join(values)}, v, u)", 2, region, u=u, v=v, **values), u


def cauchy_stress(name, parameters, F):
    term, u = deformed(name, parameters, F)
    P = WeakSystem([term], [u]).residual().reshape(-1, len(F)).T @ u.field.get_coor()
    return P @ F.T / np.linalg.det(F)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("s", [0.7, 1.6])
def test_uniaxial_response(law, s):
    parameters, expected = LAWS[law]
    stress = cauchy_stress(f"dw_tl_{law}", parameters, np.diag([s, s**-0.5, s**-0.5]))
    assert stress[0, 0] - stress[1, 1] == pytest.approx(expected(s), abs=1e-11)


@pytest.mark.parametrize(("law", "expected"), [("bulk_penalty", 4 * 0.3), ("bulk_active", 4.0)])
def test_bulk_laws_give_a_hydrostatic_stress(law, expected):
    stress = cauchy_stress(f"dw_tl_{law}", [4.0], np.diag([1.3, 1.0, 1.0]))
    np.testing.assert_allclose(stress, expected * np.eye(3), atol=1e-13)


GENERAL = np.array([[1.3, 0.2, -0.1], [0.1, 0.9, 0.3], [0.0, -0.2, 1.1]])
TURN = expm(np.array([[0, 1.1, -0.4], [-1.1, 0, 0.8], [0.4, -0.8, 0]]))


@pytest.mark.parametrize("law", LAWS)
def test_objectivity(law):
    before, after = (
        cauchy_stress(f"dw_tl_{law}", LAWS[law][0], F) for F in (GENERAL, TURN @ GENERAL)
    )
    assert np.abs(before).max() > 0.01
    np.testing.assert_allclose(after, TURN @ before @ TURN.T, atol=1e-11)
    np.testing.assert_allclose(before, before.T, atol=1e-11)


@pytest.mark.parametrize("law", LAWS)
def test_2d_is_plane_strain(law):
    def in_plane(value):
        return (
            HOOKE[np.ix_([0, 1, 3], [0, 1, 3])]
            if value is HOOKE
            else X[:2]
            if value is X
            else value
        )

    name, parameters, F = f"dw_tl_{law}", LAWS[law][0], np.eye(3)
    F[:2, :2] = GENERAL[:2, :2]
    plane = cauchy_stress(name, list(map(in_plane, parameters)), F[:2, :2])
    np.testing.assert_allclose(plane, cauchy_stress(name, parameters, F)[:2, :2], atol=1e-11)


@pytest.mark.parametrize(
    "F", [np.eye(3), np.eye(2), TURN, np.diag([1.2, 0.9, 0.9]), 1.1 * np.eye(3)]
)
@pytest.mark.parametrize(
    ("name", "parameters"),
    [("ogden", [[1.3, 2.0]]), ("ogden_ad", [1.3, 2.0]), ("genyeoh", [[0.65, 1.0]])],
)
def test_laws_that_reduce_to_neo_hooke_do_so_at_repeated_stretches(name, parameters, F):
    pairs = deformed(f"dw_tl_he_{name}", parameters, F), deformed("dw_tl_he_neohook", [1.3], F)
    ours, theirs = (WeakSystem([term], [u]).matrix().toarray() for term, u in pairs)
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.parametrize("exponent", [0.6, 1.5, 2.0])
def test_yeoh_is_finite_and_free_of_stress_when_unstrained(exponent):
    term, u = deformed("dw_tl_he_genyeoh", [[1.0, exponent]], TURN)
    system = WeakSystem([term], [u])
    assert np.abs(system.residual()).max() < 1e-12
    assert np.abs(system.matrix().data).max() < 10


@pytest.mark.parametrize("law", ["he_neohook", "he_mooney_rivlin", "bulk_penalty"])
def test_the_two_lagrangian_forms_agree_on_the_moved_mesh(law):
    (total, u), (updated, w) = (deformed(f"dw_{x}_{law}", [1.3], GENERAL) for x in ("tl", "ul"))
    domain = updated.region.domain
    domain.set_coors(domain.mesh.coors @ GENERAL.T, actual=True)
    one, other = WeakSystem([total], [u]), WeakSystem([updated], [w])
    np.testing.assert_allclose(other.residual(), one.residual(), atol=1e-13)
    np.testing.assert_allclose(other.matrix().data, one.matrix().data, atol=1e-13)


def test_the_membrane_under_equal_stretches():
    s, (a1, a2, h0) = 1.4, (0.8, 0.3, 0.01)
    solid, u = deformed("dw_tl_he_neohook", [1.0], TURN @ np.diag([s, s, 1.0]))
    top = solid.region.domain.create_region("Top", "vertices in z > 0.99", "facet")
    objects = {"a1": a1, "a2": a2, "h0": h0, "u": u, "v": solid.virtual}
    term = tw.Term.new("dw_tl_membrane(a1, a2, h0, v, u)", 2, top, **objects)
    P = WeakSystem([term], [u]).residual().reshape(-1, 3).T @ u.field.get_coor()
    nominal = 2 * h0 * (s - s**-5) * (a1 + a2 * s**2)
    np.testing.assert_allclose(P, nominal * TURN @ np.diag([1.0, 1.0, 0.0]), atol=1e-14)


def test_the_membrane_in_2d_is_in_plane_strain():
    s, (a1, a2, h0) = 1.4, (0.8, 0.3, 0.01)
    solid, u = deformed("dw_tl_he_neohook", [1.0], np.diag([s, 1.0]))
    top = solid.region.domain.create_region("Top", "vertices in y > 0.99", "facet")
    objects = {"a1": a1, "a2": a2, "h0": h0, "u": u, "v": solid.virtual}
    term = tw.Term.new("dw_tl_membrane(a1, a2, h0, v, u)", 2, top, **objects)
    P = WeakSystem([term], [u]).residual().reshape(-1, 2).T @ u.field.get_coor()
    np.testing.assert_allclose(P, np.diag([2 * h0 * (a1 + a2) * (s - s**-3), 0]), atol=1e-14)
    strain = term.evaluate("el_avg", term_mode="strain")[0].ravel()
    np.testing.assert_allclose(strain, [(s**2 - 1) / 2, (s**-2 - 1) / 2, 0], atol=1e-14)


def test_a_cell_turned_inside_out_is_named():
    term, u = deformed("dw_tl_bulk_penalty", [1.0], np.eye(3))
    u.set_from_function(lambda x: np.outer(x[:, 0] > 0.9, [-0.8, 0, 0]))
    with pytest.raises(
        InadmissibleStateError, match="Cell 1 of region 'Omega' is turned inside out"
    ):
        WeakSystem([term], [u]).residual()


def test_the_line_search_backs_off_from_cells_turned_inside_out():
    solid, u = deformed("dw_tl_he_neohook", [1.0], np.eye(3))
    domain, v = solid.region.domain, solid.virtual
    end = domain.create_region("End", "vertices in x > 0.99", "facet")
    start = domain.create_region("Start", "vertices in x < 0.01", "facet")
    bulk = tw.Term.new("dw_tl_bulk_penalty(K, v, u)", 2, solid.region, K=1.0, u=u, v=v)
    load = tw.Term.new("dw_surface_ltr(t, v)", 2, end, t=[-6.0, 0.0, 0.0], v=v)
    problem = tw.Problem("p", equations=tw.Equations([tw.Equation("e", solid + bulk - load)]))
    sides = tw.EssentialBC("sides", solid.region, {"u.[1,2]": 0.0})
    problem.set_bcs(ebcs=tw.Conditions([tw.EssentialBC("start", start, {"u.0": 0.0}), sides]))
    problem.solve()
    s = 1 + u.values().min()
    # The linearised problem asks for a stretch of 1 - 6 / (4 / 3 + 1), which is negative.
    assert 2 / 3 * (s ** (1 / 3) - s ** (-5 / 3)) + s - 1 == pytest.approx(-6.0)
