"""Each shape derivative is the rate of change of another family's term as the mesh moves."""

import pytest
from reference_cases import FAMILIES, cases_of
from term_bench import Bench, assert_close

#: A shape derivative without its last argument, and the call that it is the derivative of.
PARENTS = {
    "ev_sd_dot(a, b": "dw_dot(a, b)",
    "ev_sd_dot(w, z": "dw_dot(w, z)",
    "ev_sd_diffusion(K, a, b": "dw_diffusion(K, a, b)",
    "ev_sd_div_grad(c, w, z": "dw_div_grad(c, w, z)",
    "ev_sd_div(w, a": "dw_stokes(w, a)",
    "ev_sd_convect(w, z": "de_convect(z, w)",
    "ev_sd_lin_elastic(D, w, z": "dw_lin_elastic(D, w, z)",
    "ev_sd_piezo_coupling(g, w, a": "dw_piezo_coupling(g, w, a)",
    **{f"ev_sd_surface_ltr.Gamma({x}, w": f"dw_surface_ltr.Gamma({x}, w)" for x in "cysK"},
    "de_sd_dot(K, v, u": "dw_dot(K, v, u)",
    "ev_sd_surface_integrate.Gamma(a": "ev_integrate.Gamma(a)",
    "de_sd_diffusion(K, q, p": "dw_diffusion(K, q, p)",
    "de_sd_div_grad(v, u": "dw_div_grad(v, u)",
    "de_sd_lin_elastic(D, v, u": "dw_lin_elastic(D, v, u)",
    "de_sd_lin_elastic(A, v, u": "dw_nonsym_elastic(A, v, u)",
    "de_sd_piezo_coupling(g, u, q": "dw_piezo_coupling(g, u, q)",
    "de_sd_stokes(c, v, p": "dw_stokes(c, v, p)",
    "de_sd_v_dot_grad_s(c, u, q": "dw_v_dot_grad_s(c, u, q)",
    "de_sd_surface_ltr.Gamma(K, v": "dw_surface_ltr.Gamma(K, v)",
}
#: These parents have weak modes only, so their residual is multiplied with the known field last.
WEAK_PARENTS = {
    "ev_sd_st_grad_div(c, u, w": ("dw_st_grad_div(c, v, u)", "w"),
    "ev_sd_st_supg_c(c, z, u, w": ("dw_st_supg_c(c, v, z, u)", "w"),
    "ev_sd_st_pspg_c(c, z, u, a": ("dw_st_pspg_c(c, q, z, u)", "a"),
    "ev_sd_st_pspg_p(c, a, p": ("dw_st_pspg_p(c, q, p)", "a"),
}


@pytest.fixture(scope="module", params=["2_3", "3_6"])
def bench(request):
    return Bench(request.param)


def rate(bench, compute):
    """Return the central difference of a list of arrays as the mesh moves with V."""
    coors, results = bench.domain.mesh.coors, []
    for step in 1e-6, -1e-6, 0.0:
        bench.domain.set_coors(coors + step * bench["V"].values().reshape(coors.shape), actual=True)
        results.append(compute() if step else None)
    return [(ahead - behind) / 2e-6 for ahead, behind in zip(*results[:2], strict=True)]


def test_every_shape_derivative_is_listed():
    names = {name for family in FAMILIES for name in cases_of(family) if "_sd_" in name}
    listed = {text.partition("(")[0].partition(".")[0] for text in [*PARENTS, *WEAK_PARENTS]}
    assert names == listed


@pytest.mark.parametrize("text", PARENTS)
def test_a_shape_derivative_is_a_finite_difference(bench, text):
    wanted = rate(bench, lambda: bench.results(PARENTS[text]))
    assert_close(bench.results(f"{text}, V)"), wanted, 1e-7)


@pytest.mark.parametrize("text", PARENTS)
def test_term_mode_0_is_the_parent_and_1_the_derivative(bench, text):
    term, parent = bench.term(f"{text}, V)"), bench.term(PARENTS[text])
    if term.virtual:
        system = bench.system(f"{text}, V)")
        assert_close(system.residual(0), bench.system(PARENTS[text]).residual())
        assert_close(system.residual(1), system.residual())
    else:
        assert_close(term.evaluate(term_mode=0), parent.evaluate())
        assert_close(term.evaluate(term_mode=1), term.evaluate())


@pytest.mark.parametrize("text", WEAK_PARENTS)
def test_a_stabilising_term_has_its_shape_derivative(bench, text):
    parent, name = WEAK_PARENTS[text]
    known = bench[name].values()
    part = slice(len(known)) if name == "w" else slice(-len(known), None)

    def value():
        return [bench.system(parent).residual()[part] @ known]

    term = bench.term(f"{text}, V)")
    assert_close(term.evaluate(term_mode=1), rate(bench, value), 1e-7)
    assert_close(term.evaluate(term_mode=0), value())
    assert_close(term.evaluate("el_avg"), term.evaluate("el_eval"))


def test_the_adjoint_terms_transpose_the_tangent_of_convection(bench):
    tangent = bench.system("dw_convect(v, u)").matrix().toarray()
    bench["w"].set_data(bench["u"].values())
    adjoint = bench.system("dw_adj_convect1(v, u, w)", "dw_adj_convect2(v, u, w)")
    assert_close(adjoint.matrix().toarray(), tangent.T)


@pytest.mark.parametrize(
    ("primal", "adjoint"),
    [
        ("dw_st_supg_c(c, v, u, u)", ("dw_st_adj_supg_c(c, v, u, w)", "dw_st_supg_c(c, v, u, w)")),
        ("dw_st_supg_p(c, v, u, b)", ("dw_st_adj1_supg_p(c, v, w, b)",)),
    ],
)
def test_adjoint_stabilisation_is_the_derivative_by_the_velocity(bench, primal, adjoint):
    system, u, w = bench.system(primal), bench["u"].values().copy(), bench["w"].values()
    direction, values = bench.random(u.shape), []
    for step in 1e-6, -1e-6, 0.0:
        bench["u"].set_data(u + step * direction)
        values.append(system.residual()[: len(u)] @ w)
    found = bench.system(*adjoint).residual()[: len(u)] @ direction
    assert_close(found, (values[0] - values[1]) / 2e-6, 1e-7)
