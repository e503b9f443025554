"""Exact values for what the stored cases leave out."""

import numpy as np
import pytest
from term_bench import GEOMETRIES, Bench, assert_close, shared_bench

import termwise as tw
from termwise.errors import TermError
from termwise.forms import WeakSystem


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_divergence_theorem_holds(geometry):
    bench = shared_bench(geometry)

    def value(text, **options):
        return bench.term(text, x_0=np.full(bench.dim, 0.3)).evaluate(**options)

    volume = value("ev_volume(a)")
    assert_close(value("ev_volume_surface.Gamma(a)"), volume)
    assert_close(value("ev_surface_moment.Gamma(x_0, a)"), volume * np.eye(bench.dim))
    assert_close(value("ev_integrate.Gamma(V)", term_mode="flux"), value("ev_div(V)"))
    assert_close(value("dw_surface_ltr.Gamma(V)"), value("ev_div(V)"))


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_greens_formula_holds_for_a_parabola(geometry):
    bench = Bench(geometry, distortion=0.0)
    bench.set("p", lambda x: x[:, 0] ** 2)
    inside = bench.system("dw_laplace(q, p)", "dw_integrate(c, q)", c=2.0)
    assert_close(inside.residual(), bench.system("dw_surface_flux.Gamma(q, p)").residual())
    assert_close(bench.term("ev_surface_flux.Gamma(K, p)", K=3.0).evaluate(), 3 * 2 * 2.0)


def test_normals_in_1d_point_outwards_wherever_vertex_0_is():
    mesh = tw.Mesh.from_data("bar", [[1.0], [0.5], [0.0]], None, [[[2, 1], [1, 0]]], None, ["1_2"])
    domain = tw.FEDomain("bar", mesh)
    field = tw.Field.from_args("f", float, 1, domain.create_region("Omega", "all"))
    ends = domain.create_region("Ends", "vertices of surface", "facet")
    u, v = tw.FieldVariable("u", "unknown", field), tw.FieldVariable("v", "test", field, 0, "u")
    for name in "dw_surface_ltr", "de_surface_ltr", "dw_surface_ndot":
        term = tw.Term.new(f"{name}(c, v)", 1, ends, c=3.0, v=v)
        assert_close(WeakSystem([term], [u]).residual(), np.array([3.0, 0.0, -3.0]))


def test_a_flux_needs_a_vector_and_a_normal():
    for text, cause in ("ev_integrate.Gamma(a)", "dot product"), ("ev_integrate(w)", "no normal"):
        with pytest.raises(TermError, match=cause):
            shared_bench("2_3").term(text).evaluate(term_mode="flux")


def test_the_volume_of_each_cell_is_given_in_el_avg_mode_too():
    term = Bench("3_6", distortion=0.0).term("ev_volume(a)")
    assert_close(term.evaluate("el_avg"), np.full((4, 1, 1, 1), 0.5))
    assert_close(term.evaluate("el_eval"), term.evaluate("el_avg"))


def test_the_deformation_gradient_refers_to_the_initial_mesh():
    bench, H = Bench("2_4"), np.array([[0.2, 0.5], [-0.1, 0.3]])
    bench.set("w", lambda x: x @ H.T)
    bench.domain.set_coors(bench.domain.mesh.coors @ (np.eye(2) + H).T, actual=True)
    term, F = bench.term("ev_def_grad(w)"), np.eye(2) + H
    wanted = {None: F, "jacobian": np.linalg.det(F), "act_conf": np.eye(2) + H @ np.linalg.inv(F)}
    for term_mode, value in wanted.items():
        assert_close(term.evaluate("el_avg", term_mode=term_mode)[1], value)


@pytest.mark.parametrize("name", ["dw_laplace", "de_laplace", "dw_dot", "de_dot"])
def test_earlier_values_and_rates_may_stand_for_the_unknown(name):
    bench = Bench("2_3")
    p, before = bench["p"], bench["p"].values().copy()
    p.advance()
    p.set_data(bench.random(before.shape))
    p.inverse_dt = 4.0
    matrix = bench.results(f"{name}(c, q, p)")[1]
    columns = matrix[:, -p.n_dof :]
    assert_close(bench.results(f"{name}(c, q, p[-1])"), [columns @ before, 0 * matrix])
    rate = 4 * (p.values() - before)
    assert_close(bench.results(f"{name}(c, q, dp/dt)"), [columns @ rate, 4 * matrix])


@pytest.mark.parametrize("geometry", ["1_2", "2_3", "3_6"])
def test_a_jump_takes_a_trace_from_across_the_interface(geometry):
    domain, objects = Bench(geometry, distortion=0.0).domain, {}
    for name, half in ("p", "x < 1.01"), ("r", "x > 0.99"):
        region = domain.create_region(f"{name}_half", f"vertices in {half}")
        domain.create_region(
            f"{name}_side", "vertices in (x > 0.99) & (x < 1.01)", "facet", region.name
        )
        objects[name] = tw.FieldVariable(
            name, "unknown", tw.Field.from_args(name, float, 1, region)
        )
    p, r = objects.values()
    p.set_data(5 * p.field.get_coor()[:, 0])
    r.set_data(1 + r.field.get_coor()[:, 0])
    q = tw.FieldVariable("q", "test", p.field, primary_var_name="p")
    term = tw.Term.new(
        "dw_jump(c, q, p, tr(r))", 2, domain.regions["p_side"], c=2.0, q=q, **objects
    )
    system = WeakSystem([term], [p, r])
    assert_close(system.residual().sum(), 2 * (5 - 2.0))
    assert_close(system.matrix() @ np.concatenate([p.values(), r.values()]), system.residual())


@pytest.fixture
def nodes():
    bench = Bench("2_4")
    bench.domain.create_region("Two", "vertex 4, 1", "vertex")
    return bench


def test_a_point_load_has_one_row_or_one_for_each_node_in_the_order_given(nodes):
    def loads(f):
        return nodes.system("dw_point_load.Two(f, v)", f=f).residual()[: nodes["u"].n_dof]

    wanted = np.zeros((nodes["u"].n_nod, 2))
    wanted[[4, 1]] = [[1.0, 2.0], [3.0, 4.0]]
    assert_close(loads([[1, 2], [3, 4]]), wanted)
    wanted[1] = wanted[4]
    assert_close(loads([1, 2]), wanted)
    assert_close(loads([[1, 2]]), wanted)
    for wrong in [1, 2, 3], [[1], [2]], np.ones((3, 2)):
        with pytest.raises(TermError, match=r"\(2, 2\) with a row for each node of 'Two'"):
            loads(wrong)


def test_point_springs_and_sums_count_each_node_once(nodes):
    u = nodes["u"].values().reshape(-1, 2)
    assert_close(nodes.term("ev_sum_vals(u)").evaluate(), u.sum(axis=0))
    assert_close(nodes.term("ev_sum_vals.Two(u)").evaluate(), u[1] + u[4])
    residual, matrix = nodes.results("dw_point_lspring.Two(k, v, u)", k=3.0)
    assert_close(residual[[2, 3, 8, 9]], -3 * u[[1, 4]])
    assert_close(np.sort(matrix[matrix != 0]), np.full(4, -3.0))


@pytest.mark.parametrize("axis", [2, -1, 0.5])
def test_an_axis_that_is_not_there_is_refused(axis):
    with pytest.raises(TermError, match="from 0 to 1"):
        shared_bench("2_3").results("dw_s_dot_grad_i_s(i, q, p)", i=[[axis]])


@pytest.mark.parametrize("dtype", [float, complex])
def test_users_functions_give_the_residual_and_its_tangent(dtype):
    bench, laws = Bench("3_6", dtype=dtype), {"f": np.sin, "df": np.cos}
    system = bench.system("dw_nl_diffusion(f, df, q, p)", "dw_volume_nvf(f, df, q, p)", **laws)
    p, direction = bench["p"].values().copy(), bench.random((bench["p"].n_dof,))
    tangent, residuals = system.matrix()[:, -len(p) :] @ direction, []
    for step in 1e-6, -1e-6:
        bench["p"].set_data(p + step * direction)
        residuals.append(system.residual())
    assert_close(tangent, (residuals[0] - residuals[1]) / 2e-6, 1e-7)


def test_arguments_of_the_wrong_kind_are_named():
    with pytest.raises(TermError, match=r"A function is needed, not 0\.5"):
        shared_bench("1_2").results("dw_nl_diffusion(f, df, q, p)", f=np.sin, df=0.5)
    with pytest.raises(TermError, match="must be the time stepper, not None"):
        shared_bench("1_2").results("dw_volume_dot_w_scalar_th(ts, G, q, p)", ts=None, G=[1.0])


@pytest.mark.parametrize(
    "text",
    ["dw_elastic_wave(D, k, v, u)", "dw_stokes_wave(k, v, u)", "ev_surface_moment.Gamma(k, a)"],
)
def test_a_special_vector_may_be_flat_or_a_row_or_a_column(text):
    bench = shared_bench("2_3")
    for k in [[1.0, 2.0]], [[1.0], [2.0]]:
        assert_close(bench.results(text, k=k), bench.results(text, k=[1.0, 2.0]))


def mass(bench, lumping, beta=1.0, term_mode=None, rho=3.0):
    system = bench.system("de_mass(rho, how, beta, v, u)", rho=rho, how=lumping, beta=beta)
    size = bench["u"].n_dof
    matrix = system.matrix(term_mode=term_mode).toarray()[:size, :size]
    assert_close(system.residual(term_mode)[:size], matrix @ bench["u"].values())
    return matrix


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_lumping_keeps_the_mass(geometry):
    bench = Bench(geometry, distortion=0.0)
    size = bench["u"].n_dof
    consistent = bench.results("dw_dot(c, v, u)", c=3.0)[1][:size, :size]
    assert_close(mass(bench, "none"), consistent)
    assert_close(mass(bench, "row_sum"), np.diag(consistent.sum(axis=1)))
    assert_close(mass(bench, "none", term_mode="DPM"), mass(bench, "row_sum"))
    hrz = mass(bench, "hrz")
    assert_close(hrz, np.diag(hrz.diagonal()))
    assert hrz.diagonal().min() > 0
    assert_close(hrz.sum(), 3 * 2.0 * bench.dim)
    assert_close(mass(bench, "hrz", 0.25), 0.75 * consistent + 0.25 * hrz)
    assert_close(mass(bench, "hrz", term_mode="RMM"), hrz)


def test_the_hrz_masses_of_a_quadratic_triangle_are_the_published_ones():
    bench = Bench("2_3", distortion=0.0)
    masses = mass(bench, "hrz", rho=2.0).diagonal()
    # Each cell has mass 1. Some corners, and the nodes on the boundary's edges, are in one only.
    assert masses.min() == pytest.approx(3 / 57)
    assert masses[2 * bench.domain.mesh.n_nod :].min() == pytest.approx(16 / 57)


def test_cells_without_mass_stay_without_it():
    bench = Bench("1_2", distortion=0.0)
    reciprocal = mass(bench, "row_sum", 0.5, "RMM", rho=lambda x: 3.0 * (x[:, 0] < 1))
    beyond = bench["u"].field.get_coor()[:, 0] > 1.01
    assert_close(reciprocal.sum(), 3.0)
    assert not reciprocal[beyond].any()


def test_what_cannot_be_lumped_is_refused():
    bench = shared_bench("2_3", distortion=0.0)
    with pytest.raises(TermError, match="none, row_sum, hrz, not 'rows'"):
        mass(bench, "rows")
    with pytest.raises(TermError, match="cannot invert"):
        mass(bench, "row_sum", term_mode="RMM")
    with pytest.raises(TermError, match="the same basis"):
        bench.results("de_mass(c, how, beta, v, V)", how="hrz", beta=1.0)


@pytest.mark.parametrize("geometry", ["2_4", "3_4"])
def test_an_oblique_fibre_strain_is_that_of_a_stretch_along_the_fibre(geometry):
    bench = Bench(geometry)
    d = np.array([0.6, -0.5, 0.3])[: bench.dim]
    bench.set("u", lambda x: np.outer(x @ d, d))
    fibres = bench.system("dw_lin_strain_fib(D, d, v)", d=d)
    assert_close(fibres.residual(), bench.system("dw_lin_elastic(D, v, u)").residual())
