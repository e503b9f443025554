"""Discontinuous Galerkin schemes against exact solutions."""

import numpy as np
import pytest
from field_meshes import box_mesh, whole

from termwise import (
    Equation,
    EssentialBC,
    Field,
    FieldVariable,
    InitialCondition,
    Integral,
    Material,
    Problem,
    Term,
)
from termwise.errors import ConditionError, ProblemError, SolverError, TermError
from termwise.fem import get_measure
from termwise_basic.dg import (
    DGEssentialBC,
    DGPeriodicBC,
    EulerStepSolver,
    RK4StepSolver,
    TVDRK3StepSolver,
)

DIFFUSION = [
    "dw_laplace(m.D, v, p)",
    "-dw_dg_diffusion_flux(m.D, p, v)",
    "-dw_dg_diffusion_flux(m.D, v, p)",
    "dw_dg_interior_penalty(m.D, Cw, v, p)",
]
ADVECTION = ["-dw_s_dot_mgrad_s(m.a, p, v)", "dw_dg_advect_laxfrie_flux(m.a, v, p)"]
BURGERS = ["-dw_ns_dot_grad_s(f, df, p, v)", "dw_dg_nonlinear_laxfrie_flux(f, df, v, p)"]
MASS, SOURCE = "dw_dot(v, dp/dt)", "-dw_volume_lvf(m.f, v)"


class Model:
    """A scalar unknown on the unit box."""

    def __init__(self, desc, n, order, distortion=0.15, dtype="real", space="DG"):
        self.omega = whole(box_mesh(desc, n, distortion, turned=desc[0] != "3"))
        self.dim, self.integral = self.omega.tdim, Integral("i", 2 * order + 2)
        basis = "legendre" if space == "DG" else "lagrange"
        field = Field.from_args("field", dtype, 1, self.omega, order, space, basis)
        self.p = FieldVariable("p", "unknown", field, history=1)
        self.v = FieldVariable("v", "test", field, primary_var_name="p")

    def facets(self, select="vertices of surface"):
        return self.omega.domain.create_region(select, select, "facet", add_to_regions=False)

    def periodic(self):
        return [
            DGPeriodicBC(
                x,
                [self.facets(f"vertices in {x} {c}") for c in ("< 1e-9", "> 0.9999")],
                {"p.all": "p.all"},
            )
            for x in "xyz"[: self.dim]
        ]

    def problem(self, calls, conditions=(), start=None, solver=None, values=None, **objects):
        objects |= {"p": self.p, "v": self.v, "m": Material("m", values=values or {"D": 1.0})}
        terms = [Term.new(call, self.integral, self.omega, **objects) for call in calls]
        problem = Problem("dg", equations=Equation("balance", terms))
        problem.set_bcs(ebcs=list(conditions))
        if start is not None:
            problem.set_ics([InitialCondition("start", self.omega, {"p.0": start})])
        if solver is not None:
            problem.set_solver(solver)
        return problem

    def error(self, exact):
        measure = get_measure(self.omega, Integral("i", 10), "cell")
        gaps = exact(measure.coordinates().reshape(-1, self.dim)).reshape(measure.n_el, -1) + 0j
        for patch in measure.patches:
            tabulation = self.p.field.tabulate(patch.sides[0])
            gaps[patch.index] -= self.p()[tabulation.nodes] @ tabulation.table[:, 0].T
        return np.sqrt((measure.geometry()[0] * np.abs(gaps) ** 2).sum())


def wave(x):
    return np.sin(1 + x @ np.array([2.0, 1.5, 1.0])[: x.shape[1]])


def rate(solve, sizes):
    coarse, fine = (solve(n) for n in sizes)
    return np.log(coarse / fine) / np.log(sizes[1] / sizes[0])


CASES = [
    *((desc, order, (8, 16)) for desc in ("1_2", "2_3", "2_4") for order in (1, 2, 3)),
    ("mixed2", 2, (4, 8)),
    ("3_4", 1, (3, 6)),
    ("3_8", 2, (2, 4)),
]


@pytest.mark.parametrize(("desc", "order", "sizes"), CASES)
def test_interior_penalty_diffusion_converges_optimally(desc, order, sizes):
    def solve(n):
        model = Model(desc, n, order, distortion=0.05)
        values = {"D": 2.0, "f": lambda x: 2 * sum([4, 2.25, 1][: model.dim]) * wave(x)}
        wall = DGEssentialBC("wall", model.facets(), {"p.all": wave})
        Cw = 10.0 * (n if model.dim == 1 else 1)
        model.problem([*DIFFUSION, SOURCE], [wall], values=values, Cw=Cw).solve()
        return model.error(wave)

    assert rate(solve, sizes) > order + 0.75


@pytest.mark.parametrize(("desc", "order", "sizes"), CASES)
def test_upwind_advection_converges_optimally(desc, order, sizes):
    def solve(n):
        model = Model(desc, n, order, distortion=0.05)
        a, k = np.array([[1.0, -0.6, 0.4], [2.0, 1.5, 1.0]])[:, : model.dim]
        values = {"a": a, "f": lambda x: a @ k * np.cos(1 + x @ k)}
        wall = DGEssentialBC("wall", model.facets(), {"p.all": wave})
        model.problem([*ADVECTION, SOURCE], [wall], values=values).solve()
        return model.error(wave)

    assert rate(solve, sizes) > order + 0.75


@pytest.mark.parametrize("dtype", ["real", "complex"])
def test_layers_with_dirichlet_and_neumann_data_are_exact(dtype):
    model = Model("2_3", 2, 1, distortion=0, dtype=dtype)
    for name, select in (("Soft", "x < 0.51"), ("Hard", "x > 0.49")):
        model.omega.domain.create_region(name, f"vertices in {select}")
    scale = 1 + 2j if dtype == "complex" else 1.0
    conditions = [
        DGEssentialBC("left", model.facets("vertices in x < 0.01"), {"p.all": scale}),
        DGEssentialBC("right", model.facets("vertices in x > 0.99"), {"grad.p.all": [scale, 0]}),
        DGEssentialBC("low", model.facets("vertices in y < 0.01"), {"grad.p.all": 0.0}),
        DGEssentialBC("high", model.facets("vertices in y > 0.99"), {"grad.p.all": 0.0}),
    ]
    problem = model.problem(DIFFUSION, conditions, values={"D": {"Soft": 1.0, "Hard": 5.0}}, Cw=10)
    problem.solve()
    assert model.error(lambda x: scale * (1 + np.minimum(5 * x[:, 0], 2 + x[:, 0]))) < 1e-11
    matrix = problem.equations.matrix().toarray()
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-11)


def test_value_and_gradient_from_one_function_of_the_condition():
    def data(ts, coors, bc, problem):
        x, y = coors[..., 0], coors[..., 1]
        return np.stack([2 * x + y, x - 2 * y], axis=-2) if bc.diff else x * x - y * y + x * y

    model = Model("2_4", 3, 2)
    wall = DGEssentialBC("wall", model.facets(), {"p.all": data, "grad.p.all": data})
    model.problem(DIFFUSION, [wall], Cw=10).solve()
    assert model.error(lambda x: x[:, 0] ** 2 - x[:, 1] ** 2 + x[:, 0] * x[:, 1]) < 1e-11


@pytest.mark.parametrize(
    ("solver", "order"), [(EulerStepSolver, 1), (TVDRK3StepSolver, 3), (RK4StepSolver, 4)]
)
@pytest.mark.parametrize("space", ["DG", "H1"])
def test_order_in_time_with_data_that_change(solver, order, space):
    """The solution is linear in space, so all error comes from the steps."""

    def exact(x, t):
        return (1 + x[:, 0]) * np.cos(2 * t)

    def source(x, t):
        return 0.1 * np.cos(2 * t) - 2 * (1 + x[:, 0]) * np.sin(2 * t)

    def solve(n):
        model = Model("1_2", 2, 1, space=space)
        inflow = model.facets("vertices in x < 0.01")
        condition = (DGEssentialBC if space == "DG" else EssentialBC)("in", inflow, {"p.0": exact})
        calls = ADVECTION if space == "DG" else ["dw_s_dot_mgrad_s(m.a, v, p)"]
        stepper, values = solver({"t1": 1.0, "n_step": n + 1}), {"a": [0.1], "f": source}
        start = lambda x: exact(x, 0)  # noqa: E731
        model.problem([MASS, *calls, SOURCE], [condition], start, stepper, values).solve()
        return model.error(lambda x: exact(x, 1.0))

    assert rate(solve, (10, 20)) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("desc", ["2_3", "2_4"])
def test_periodic_advection_in_both_spellings(desc):
    def hump(x, t=0.0):
        return 1 + np.sin(2 * np.pi * (x[:, 0] - t)) * np.cos(2 * np.pi * (x[:, 1] + t))

    results = []
    for calls in (
        [MASS, *ADVECTION],
        ["dw_dot(v, p)", *(call.replace(", p", ", p[-1]") for call in ADVECTION)],
    ):
        model = Model(desc, 5, 3, distortion=0)
        stepper = TVDRK3StepSolver({"t1": 0.1, "dt": 0.005})
        model.problem(calls, model.periodic(), hump, stepper, {"a": [1.0, -1.0]}).solve()
        assert model.error(lambda x: hump(x, 0.1)) < 5e-3
        assert model.p.field.cell_means(model.p()).mean() == pytest.approx(1, abs=1e-12)
        results.append(model.p())
    np.testing.assert_allclose(*results, atol=1e-12)


def burgers(dim):
    axis = np.eye(dim)[0]
    return {"f": lambda p: p[..., None] ** 2 / 2 * axis, "df": lambda p: p[..., None] * axis}


@pytest.mark.parametrize(
    ("desc", "n", "limiter"), [("1_2", 20, "moment"), ("2_4", 10, "moment"), ("2_3", 10, "vertex")]
)
def test_a_burgers_shock_has_the_rankine_hugoniot_speed(desc, n, limiter):
    model = Model(desc, n, 2, distortion=0)
    ends = [
        DGEssentialBC("in", model.facets("vertices in x < 0.001"), {"p.all": 1.5}),
        DGEssentialBC("out", model.facets("vertices in x > 0.999"), {"grad.p.all": 0.0}),
    ]
    stepper = TVDRK3StepSolver({"t1": 0.3, "dt": 0.1 / n, "limiters": {"field": limiter}})
    start = lambda x: np.where(x[:, 0] < 0.2, 1.5, 0.5)  # noqa: E731
    conditions = ends + model.periodic()[1:]
    model.problem([MASS, *BURGERS], conditions, start, stepper, **burgers(model.dim)).solve()
    mesh = model.omega.domain.mesh
    x, means = mesh.coors[mesh.blocks[0].nodes, 0].mean(axis=1), model.p.field.cell_means(model.p())
    far = np.abs(x - 0.5) > 1.5 / n
    np.testing.assert_allclose(means[far, 0], np.where(x[far] < 0.5, 1.5, 0.5), atol=0.03)
    assert means.mean() - 0.5 == pytest.approx(0.5, abs=1e-3)
    assert means.min() > 0.49 and means.max() < 1.51


def test_newton_solves_a_steady_nonlinear_law_in_2d():
    def exact(x):
        return 2 + wave(x) / 2

    def solve(n):
        model = Model("2_4", n, 2)
        values = {"f": lambda x: exact(x) * np.cos(1 + x @ [2.0, 1.5])}
        wall = DGEssentialBC("wall", model.facets(), {"p.all": exact})
        problem = model.problem([*BURGERS, SOURCE], [wall], 2.0, values=values, **burgers(2))
        problem.solve()
        assert problem.get_nls().status.n_iter <= 7
        return model.error(exact)

    assert rate(solve, (4, 8)) > 2.7


@pytest.mark.parametrize(("desc", "order"), [("2_3", 2), ("2_4", 1), ("3_8", 1)])
def test_the_nonlinear_flux_has_its_tangent_at_every_kind_of_boundary(desc, order):
    model, rng = Model(desc, 2, order, distortion=0.0), np.random.default_rng(0)
    direction = np.array([1.0, 0.5, -0.7])[: model.dim]
    conditions = [
        model.periodic()[0],
        DGEssentialBC("inflow", model.facets("vertices in y < 1e-9"), {"p.all": 1.2}),
        DGEssentialBC("outflow", model.facets("vertices in y > 0.9999"), {"grad.p.all": 0.0}),
    ]
    problem = model.problem(
        ["dw_dg_nonlinear_laxfrie_flux(alpha, f, df, v, p)"],
        conditions,
        alpha=0.3,
        f=lambda p: p[..., None] ** 3 / 3 * direction,
        df=lambda p: p[..., None] ** 2 * direction,
    )
    problem.time_update()
    state, change = rng.normal(size=(2, model.p.n_dof)) * [[1], [1e-6]]
    residual = problem.equations.residual
    slope = (residual(state + change) - residual(state - change)) / 2
    product = problem.equations.matrix(state) @ change
    np.testing.assert_allclose(product, slope, atol=1e-7 * np.abs(slope).max())


def test_diffusion_at_order_0_is_refused():
    with pytest.raises(TermError, match="order 1 or more"):
        Model("2_4", 2, 0).problem(DIFFUSION, Cw=10.0).solve()


def test_problem_file_keywords():
    problem = Problem.from_conf(
        {
            "regions": {
                "Omega": "all",
                "Left": ("vertices in x < 0.01", "facet"),
                "Low": ("vertices in y < 0.01", "facet"),
                "High": ("vertices in y > 0.99", "facet"),
            },
            "fields": {"f": ("real", 1, "Omega", "1d", "DG", "legendre")},
            "variables": {"p": ("unknown field", "f", 0), "v": ("test field", "f", "p")},
            "materials": {"m": ({"a": [1.0, 3.0]},)},
            "dgebcs": {"inflow": ("Left", {"p.all": 4.0})},
            "dgepbcs": {"sides": (["Low", "High"], {"p.all": "p.all"}, "match_x_line")},
            "equations": {
                "transport": "dw_dg_advect_laxfrie_flux.2.Omega(m.a, v, p)"
                " = dw_s_dot_mgrad_s.2.Omega(m.a, p, v)"
            },
            "filename_mesh": box_mesh("2_3", 3, distortion=0),
        }
    )
    p = problem.solve()["p"]
    np.testing.assert_allclose(p.field.at_vertices(p()), 4)


@pytest.mark.parametrize(
    ("calls", "options", "error", "message"),
    [
        (ADVECTION, {}, ProblemError, "needs a linear mass term"),
        ([MASS, *ADVECTION], {"limiters": {"g": "moment"}}, ProblemError, "no unknown has the"),
        ([MASS, *ADVECTION], {"limiters": {"field": "x"}}, ProblemError, "'moment', 'vertex' or"),
        ([MASS, *ADVECTION], {"t1": 1e9, "n_step": 100}, SolverError, "grown without bound"),
    ],
)
def test_bad_explicit_runs_are_named(calls, options, error, message):
    with pytest.raises(error, match=message):
        Model("1_2", 3, 1).problem(calls, (), 1.0, EulerStepSolver(options), {"a": [1.0]}).solve()


@pytest.mark.parametrize(
    ("space", "select", "dofs", "message"),
    [
        ("H1", "vertices of surface", {"p.all": 1.0}, "no scalar in a discontinuous field"),
        ("DG", None, {"p.all": 1.0}, "no region of facets"),
        ("DG", "vertices of surface", {"div.p.all": 1.0}, "neither a value"),
        ("DG", "vertices of surface", {"grad.p.all": [1.0, 2, 3]}, "gradient has shape"),
        ("DG", "vertices of surface", {"p.all": 1j}, "is complex"),
    ],
)
def test_bad_conditions_are_named(space, select, dofs, message):
    model = Model("2_4", 2, 1, space=space)
    condition = DGEssentialBC("wall", model.facets(select) if select else model.omega, dofs)
    with pytest.raises(ConditionError, match=message):
        model.problem(DIFFUSION, [condition], Cw=10).solve()


def test_third_order_with_a_mass_that_changes():
    def solve(n):
        model = Model("1_2", 1, 0)
        calls = ["dw_dot(m.rho, v, dp/dt)", "dw_dot(v, p)"]
        values = {"rho": lambda x, t: np.full(len(x), 2 + t**2)}
        model.problem(calls, (), 1.0, TVDRK3StepSolver({"n_step": n + 1}), values).solve()
        return abs(model.p()[0] - np.exp(-np.arctan(0.5**0.5) * 0.5**0.5))

    assert rate(solve, (8, 16)) > 2.8
