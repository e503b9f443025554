"""What must not pass for a result, and how its cause is named."""

import numpy as np
import pytest
from problem_cases import box, describe

import termwise as tw
from termwise.cli.main import main
from termwise.errors import ProblemError, SingularSystemError, SolverError
from termwise.forms import grad, log, minimum
from termwise.solvers import LinearSolver, make_solver

LOAD = "dw_laplace.2.Omega(v, u) = dw_volume_lvf.2.Omega(m.f, v)"
BALANCED = {"materials": {"m": {"f": lambda x: x[:, 0] - 0.5}}, "equations": {"eq": LOAD}}
SOLID = "dw_tl_he_neohook.2.Omega(m.c, v, u) + dw_tl_bulk_penalty.2.Omega(m.c, v, u)"
PULLED = {
    "shape": 2,
    "materials": {"m": {"c": 1.0, "t": [0.1, 0.0]}},
    "ebcs": {"slides": ("Left", {"u.0": 0.0})},
    "equations": {"eq": f"{SOLID} = dw_surface_ltr.2.Right(m.t, v)"},
}
STEPS = {"solvers": {"ts": ("ts.simple", {"t0": 0, "t1": 1, "n_step": 2})}}


def solve(**keywords):
    return tw.Problem.from_conf(describe(box("2_4", 4), **keywords)).solve()


@pytest.mark.parametrize("keywords", [{}, BALANCED, BALANCED | STEPS, PULLED])
def test_a_missing_condition_is_refused_whatever_the_load(keywords):
    with pytest.raises(SingularSystemError, match=r"determine 'u'.*condition may be missing"):
        solve(**keywords)


def test_one_of_many_solutions_can_be_asked_for():
    u = solve(**BALANCED, solvers={"ls": ("ls.auto", {"allow_singular": True})})["u"]
    assert np.ptp(u()) == pytest.approx(1 / 12)


def test_the_term_that_gives_nan_is_named():
    class LogarithmTerm(tw.Term):
        name, arg_types = "dw_logarithm", ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, q, p):
            return q * log(p - 1)

    with pytest.raises(SolverError, match=r"come from dw_logarithm\.2\.Omega\(v, u\)\.$"):
        solve(equations={"eq": "dw_laplace.2.Omega(v, u) + dw_logarithm.2.Omega(v, u) = 0"})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ebsc": {"a": ("Left", {"u": 0.0})}}, "Did you mean 'ebcs'"),
        ({"options": {"block_solve": "no"}}, "True or False"),
        ({"ics": {"a": ("Omega", {"u": lambda ts, coors: 1})}}, r"\(ts, coors\) is called with 1"),
        ({"equations": {"lhs": "dw_dot.2.Omega(v, u)"}, "options": {"n_eigs": 2}}, "option evps"),
    ],
)
def test_slips_in_a_description_are_named(keywords, message):
    with pytest.raises(ProblemError, match=message):
        solve(**keywords)


def test_a_misspelt_keyword_is_found_beside_comments_and_overrides(tmp_path, capsys):
    (tmp_path / "slip.py").write_text("# One option.\noption = {'block_solve': True}\n")
    assert main(["run", str(tmp_path / "slip.py"), "-o", str(tmp_path)]) == 1
    assert "Did you mean 'options'" in capsys.readouterr().err


def test_solvers_take_options_as_keywords_and_show_them():
    assert repr(tw.Newton({"eps_a": 0.5}, i_max=3)) == "<Newton 'nls.newton', i_max=3, eps_a=0.5>"
    with pytest.raises(ProblemError, match="Did you mean 'i_max'"):
        tw.Newton(imax=3)


class Dense(LinearSolver):
    """A user's solver, which checks nothing."""

    def prepare(self, matrix):
        self.inverse = np.linalg.pinv(matrix.toarray(), 1e-12)

    def solve(self, matrix, rhs, x0, goal):
        return self.inverse @ rhs


def linear_solver(kind):
    options = {"method": "gmres", "restart": 400} if kind == "ls.scipy_iterative" else {}
    return Dense() if kind is Dense else make_solver(kind, options)


def two_boxes(desc):
    mesh = box(desc, 2)
    conn = mesh.get_conn(desc)
    coors, conn = np.vstack([mesh.coors, mesh.coors - [0, 2]]), np.vstack([conn, conn + mesh.n_nod])
    return tw.Mesh.from_data("two", coors, None, [conn], None, [desc])


def flow(mesh, velocity=2, pressure=1, basis="lagrange", **keywords):
    """Water at rest under gravity, whose pressure is 3 y and a constant."""
    momentum = "dw_div_grad.4.Omega(v, u) - dw_stokes.4.Omega(v, p) = dw_volume_lvf.4.Omega(m.f, v)"
    space = "L2" if basis == "legendre" or not pressure else "H1"
    keywords = {
        "fields": {"g": ("real", 1, "Omega", pressure, space, basis)},
        "variables": {"p": ("unknown field", "g", 1), "q": ("test field", "g", "p")},
        "materials": {"m": {"f": [0.0, 3.0]}},
        "ebcs": {"wall": ("Gamma", {"u": 0.0})},
        "equations": {"eq": momentum, "c": "dw_stokes.4.Omega(u, q) = 0"},
    } | keywords
    return tw.Problem.from_conf(describe(mesh, 2, velocity, **keywords))


@pytest.mark.parametrize("kind", ["ls.auto", "ls.scipy_iterative", Dense])
@pytest.mark.parametrize(("order", "basis"), [(2, "lagrange"), (3, "legendre")])
def test_each_cavity_may_keep_its_constant(kind, order, basis):
    problem = flow(two_boxes("2_4"), order, basis=basis)
    problem.set_solver(linear_solver(kind))
    p = problem.solve()["p"].evaluate_at([[0.1, 0.1], [0.6, 0.9], [0.1, -1.9], [0.6, -1.1]])
    assert np.diff(p.reshape(2, 2)) == pytest.approx(2.4)


@pytest.mark.parametrize("kind", ["ls.auto", "ls.scipy_iterative", Dense])
@pytest.mark.parametrize(("desc", "pressure"), [("2_3", 1), ("2_4", 1), ("2_4", 0)])
def test_spurious_pressure_modes_are_refused(kind, desc, pressure):
    problem = flow(box(desc, 6), 1, pressure)
    problem.set_solver(linear_solver(kind))
    with pytest.raises(SingularSystemError, match=r"determine 'p'.*no stable pair"):
        problem.solve()


def test_a_net_flow_into_a_cavity_is_named():
    with pytest.raises(SingularSystemError, match="net flow into a closed cavity"):
        flow(box("2_3", 3), ebcs={"wall": ("Gamma", {"u": lambda x: x})}).solve()


def coupled(inertia="", **keywords):
    """A held field u, and a potential p that is fixed nowhere."""
    body = "dw_laplace.2.Omega(v, u) + dw_laplace.2.Omega(v, p) = dw_integrate.2.Omega(v)"
    keywords = {
        "variables": {
            "u": ("unknown field", "f", 0, 1),
            "p": ("unknown field", "f", 1),
            "q": ("test field", "f", "p"),
        },
        "ebcs": {"held": ("Left", {"u": 0.0})},
        "equations": {
            "eq": inertia + body,
            "p": "2 * dw_laplace.2.Omega(q, p) = dw_laplace.2.Omega(q, u)",
        },
    } | keywords
    return tw.Problem.from_conf(describe(box("2_4", 4), **keywords))


@pytest.mark.parametrize("ls", ["ls.auto", "ls.pyamg", "ls.scipy_iterative"])
@pytest.mark.parametrize("ts", ["stationary", "simple", "newmark", "bathe", "central_difference"])
def test_a_floating_potential_is_refused_in_any_run(ts, ls):
    inertia = {"stationary": "", "simple": "dw_dot.2.Omega(v, du/dt) + "}
    options = {"method": "gmres"} if ls == "ls.scipy_iterative" else {}
    problem = coupled(
        inertia.get(ts, "dw_dot.2.Omega(v, ddu) + "),
        solvers={"ts": (f"ts.{ts}", {"t1": 0.02, "n_step": 3}), "ls": (ls, options)},
        options={"auto_transform_equations": ts not in inertia},
    )
    with pytest.raises(SingularSystemError, match=r"determine 'p'.*fixed nowhere"):
        problem.solve()


@pytest.mark.parametrize("load", ["0", "dw_laplace.2.Omega(q, u)"])
def test_each_block_is_judged(load):
    equations = {
        "p": f"dw_laplace.2.Omega(q, p) = {load}",
        "eq": "dw_laplace.2.Omega(v, u) = dw_integrate.2.Omega(v)",
    }
    with pytest.raises(SingularSystemError, match="determine 'p'"):
        coupled(equations=equations, options={"block_solve": True}).solve()


@pytest.mark.parametrize("kind", ["ls.auto", "ls.pyamg", "ls.scipy_iterative", Dense])
@pytest.mark.parametrize(
    "held", [("r.Left *v vertices in y > -0.5", "facet"), ("vertex 0, 9", "vertex")]
)
def test_a_loose_or_hinged_part_is_refused_by_any_solver(kind, held):
    problem = tw.Problem.from_conf(
        describe(two_boxes("2_4"), 2, regions={"Held": held}, ebcs={"held": ("Held", {"u": 0.1})})
    )
    problem.set_solver(linear_solver(kind))
    with pytest.raises(SingularSystemError, match="determine 'u'"):
        problem.solve()


def test_an_incompressible_body_may_start_to_vibrate():
    inertia = "dw_dot.4.Omega(v, ddu) + dw_div_grad.4.Omega(v, u) - dw_stokes.4.Omega(v, p) = 0"
    problem = flow(
        box("2_3", 3),
        ics={"kick": ("Omega", {"du": lambda x: x[:, ::-1] * [0, 1]})},
        ebcs={"wall": ("Left", {"u": 0.0})},
        equations={"eq": inertia, "c": "dw_stokes.4.Omega(u, q) = 0"},
        solvers={"ts": ("ts.generalized_alpha", {"t1": 0.1, "n_step": 4})},
        options={"auto_transform_equations": True},
    )
    assert np.abs(problem.solve()["u"]()).max() > 0.05
    assert problem.evaluate("ev_div.4.Omega(u)") == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("stepper", ["ts.simple", "ts.adaptive"])
def test_collapse_is_blamed_on_the_load(stepper):
    class YieldingTerm(tw.Term):
        name, arg_types = "dw_yielding", ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, v, u):
            return grad(v)[0] * minimum(100 * grad(u)[0], 1.0)

    description = describe(
        box("1_2", 4),
        materials={"m": {"pull": lambda x, t: 1.3 * t}},
        ebcs={"held": ("Left", {"u": 0.0})},
        equations={"eq": "dw_yielding.1.Omega(v, u) = dw_integrate.1.Right(m.pull, v)"},
        solvers={"ts": (stepper, {"n_step": 6})},
    )
    with pytest.raises(SingularSystemError, match="lost its stiffness: the load") as caught:
        tw.Problem.from_conf(description).solve()
    assert "boundary condition" not in str(caught.value)


@pytest.mark.parametrize("n", [10, 70])
def test_a_multiplier_fixes_the_mean(n):
    u = tw.Problem.from_conf(describe(
        box("2_4", n),
        fields={"one": ("real", 1, "Omega", 0, "L2", "constant")},
        variables={"c": ("unknown field", "one", 1), "d": ("test field", "one", "c")},
        materials={"m": {"f": lambda x: 1 + np.pi**2 * np.cos(np.pi * x[:, 0])}},
        equations={
            "eq": f"dw_dot.2.Omega(v, c) + {LOAD}",
            "mean": "dw_dot.2.Omega(d, u) = 0",
        },
    )).solve()["u"]  # fmt: skip
    assert u() == pytest.approx(np.cos(np.pi * u.field.get_coor()[:, 0]), abs=1e-4)


def test_a_slender_beam_bends_as_theory_says():
    length, ends = 3000.0, {"Right": ("vertices in x > 2999.9", "facet")}
    problem = tw.Problem.from_conf(describe(
        tw.gen_block_mesh([length, 1], [601, 2], [length / 2, 0.5]), 2, 2,
        regions=ends,
        materials={"m": {"D": np.diag([1, 1, 0.5]), "t": [0, 1.0]}},
        ebcs={"clamp": ("Left", {"u": 0.0})},
        equations={"eq": "dw_lin_elastic.i.Omega(m.D, v, u) = dw_surface_ltr.i.Right(m.t, v)"},
    ))  # fmt: skip
    assert problem.solve()["u"]().max() == pytest.approx(4 * length**3, rel=1e-5)


ITERATIVE = ["ls.auto_iterative", "ls.pyamg", "ls.scipy_iterative", "ls.pyamg_krylov"]


def profile(ls, **keywords):
    description = describe(box("2_4", 20), solvers={"ls": (ls, {})}, **keywords)
    u = tw.Problem.from_conf(description).solve()["u"]
    return u.field.get_coor()[:, 0], u()


@pytest.mark.parametrize("ls", ITERATIVE)
@pytest.mark.parametrize("film", [1e10, 1e20, 1e30])
def test_a_penalty_fools_no_iteration(ls, film):
    x, u = profile(
        ls,
        materials={"m": {"h": film, "outer": 300.0, "f": 100.0}},
        equations={"eq": f"dw_bc_newton.2.Left(m.h, m.outer, v, u) + {LOAD}"},
    )
    assert u == pytest.approx(300 + 100 * x - 50 * x**2, rel=1e-6)


@pytest.mark.parametrize("ls", ["ls.auto", *ITERATIVE[:3]])
@pytest.mark.parametrize("contrast", [1e4, 1e8, 1e11])
def test_a_contrast_fools_no_solver(ls, contrast):
    layers = "vertices in (x < 0.21) | ((x > 0.39) & (x < 0.61))"
    x, u = profile(
        ls,
        regions={"Stiff": layers},
        materials={"m": {"c": {"Omega": 1.0, "Stiff": 1.1 * contrast}}},
        ebcs={"hot": ("Left", {"u": 1.0}), "cold": ("Right", {"u": 0.0})},
        equations={"eq": "dw_laplace.2.Omega(m.c, v, u) = 0"},
    )
    resistances = np.cumsum([0, 0.2 / 1.1 / contrast, 0.2, 0.2 / 1.1 / contrast, 0.4])
    exact = 1 - np.interp(x, [0, 0.2, 0.4, 0.6, 1], resistances) / resistances[-1]
    assert u == pytest.approx(exact, abs=2e-6)


@pytest.mark.parametrize("ls", ITERATIVE)
@pytest.mark.parametrize(("stiffness", "size"), [(1e-15, 1.0), (1.0, 1e-15), (1e15, 1e-15), (1, 0)])
def test_a_field_in_small_units_is_solved_as_well(ls, stiffness, size):
    state = coupled(
        materials={"m": {"c": stiffness, "f": 2 * stiffness * size}},
        ebcs={"held": ("Left", {"u": 0.0, "p": 0.0})},
        equations={
            "eq": "dw_laplace.2.Omega(v, u) = dw_integrate.2.Right(v)",
            "p": "dw_laplace.2.Omega(m.c, q, p) = dw_volume_lvf.2.Omega(m.f, q)",
        },
        solvers={"ls": (ls, {})},
    ).solve()
    x = state["p"].field.get_coor()[:, 0]
    assert state["p"]() == pytest.approx(size * x * (2 - x), rel=1e-6, abs=0)
    assert state["u"]() == pytest.approx(x)


@pytest.mark.parametrize("options", [{}, {"eps_a": 1e-10}, {"eps_r": 1e-9}])
@pytest.mark.parametrize(("film", "unit"), [(1e25, 1.0), (1e25, 1e-20), (0.0, 1e-20), (0.0, 1e20)])
def test_newton_is_fooled_by_no_penalty_or_unit(film, unit, options):
    class CubicTerm(tw.Term):
        name, arg_types = "dw_cubic", ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, q, p):
            return 3 * (p / unit) ** 2 * grad(q)[0] * grad(p)[0]

    state = coupled(
        materials={"m": {"h": film, "outer": unit, "flux": 7 * unit}},
        ics={"start": ("Omega", {"p": unit / 2})},
        ebcs={"held": ("Left", {"u": 0.0} | ({} if film else {"p": unit}))},
        equations={
            "eq": "dw_laplace.2.Omega(v, u) = dw_integrate.2.Right(v)",
            "p": """dw_cubic.2.Omega(q, p) + dw_bc_newton.2.Left(m.h, m.outer, q, p)
                    = dw_integrate.2.Right(m.flux, q)""",
        },
        solvers={"nls": ("nls.newton", options)},
    ).solve()
    exact = (1 + 7 * state["p"].field.get_coor()[:, 0]) ** (1 / 3)
    assert state["p"]() / unit == pytest.approx(exact, rel=1e-3 if "eps_a" in options else 1e-8)


def test_a_contrast_between_directions_fools_no_iteration():
    description = describe(
        box("2_4", 30),
        regions={"Half": ("r.Left *v vertices in y > 0.49", "facet")},
        materials={"m": {"K": np.diag([1e10, 1.0])}},
        ebcs={"hot": ("Half", {"u": 1.0})},
        equations={"eq": "dw_diffusion.2.Omega(m.K, v, u) = 0"},
        solvers={"ls": ("ls.auto_iterative", {})},
    )
    assert tw.Problem.from_conf(description).solve()["u"]() == pytest.approx(1, abs=1e-5)


def test_a_penalty_hides_no_error_of_the_pressure():
    momentum = "dw_div_grad.4.Omega(v, u) - dw_stokes.4.Omega(v, p) + dw_dot.4.Walls(m.h, v, u)"
    loads = "dw_volume_lvf.4.Omega(m.f, v) + dw_surface_ltr.4.Walls(m.t, v)"
    p = flow(
        tw.gen_block_mesh([100, 1], [101, 4], [50, 0.5]),
        regions={"Walls": ("r.Gamma -s vertices in x > 99.9", "facet")},
        materials={"m": {"f": [1.0, 0], "h": 1e20, "t": [1e20, 0]}},
        ebcs={},
        equations={"eq": f"{momentum} = {loads}", "c": "dw_stokes.4.Omega(u, q) = 0"},
    ).solve()["p"]
    assert p() == pytest.approx(p.field.get_coor()[:, 0] - 100, abs=1e-8)


def test_a_checkerboard_is_refused_beside_a_fixed_constant():
    ebcs = {"wall": ("Gamma", {"u": 0.0}), "gauge": ("First", {"p": 0.0})}
    with pytest.raises(SingularSystemError, match="no stable pair"):
        flow(box("2_4", 8), 1, 0, regions={"First": "cell 0"}, ebcs=ebcs).solve()
