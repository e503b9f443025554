"""Each kind of condition, against solutions that are known exactly."""

import numpy as np
import pytest
from problem_cases import box, build, rough_box, solve
from scipy.linalg import null_space

from termwise.errors import ConditionError
from termwise.fem import Mesh
from termwise.problem import EssentialBC, Record, match_x_plane, match_y_line
from termwise.problem.constraints import ConstraintBuilder
from termwise.solvers import TimeStepper

close = lambda a, b, atol=1e-10: np.testing.assert_allclose(a, b, atol=atol)  # noqa: E731
CLAMP = {"clamp": ("Left", {"u.all": 0.0})}


def loaded(force, region="Right"):
    return {
        "materials": {"m": {"t": force}},
        "equations": {
            "eq": f"dw_lin_elastic.i.Omega(solid.D, v, u) = dw_surface_ltr.i.{region}(m.t, v)"
        },
    }


def modes(problem):
    """Return three random fields that satisfy a problem's conditions, and the nodes."""
    variables = problem.get_variables()
    free = np.random.default_rng(0).normal(size=(3, variables.constraints.n_free))
    states = [variables.get_state_parts(variables.make_full_vec(x)) for x in free]
    rows = [{n: part.reshape(variables[n].n_nod, -1) for n, part in s.items()} for s in states]
    return rows, variables["u"].field.get_coor()


@pytest.mark.parametrize(
    "value",
    [
        [1.0, 2.0],
        lambda x: np.tile([1.0, 2.0], (len(x), 1)),
        lambda x, t: np.tile([1.0, 2.0 + t], (len(x), 1)),
        lambda ts, coors, bc=None, problem=None: np.tile([1.0, 2.0], len(coors)),
        "by_name",
    ],
)
def test_forms_of_a_prescribed_value(value):
    ebcs, functions = {"a": ("Left", {"u": value})}, {"by_name": lambda x: [1.0, 2.0]}
    close(solve(box("2_4", 2), 2, ebcs=ebcs, functions=functions)[2] - [1, 2], 0)


def test_components_and_overlaps():
    ebcs = {"b": ("Bottom", {"u.[2, 0]": [3.0, 1.0]}), "a": ("Left", {"u.0": 7.0, "u.1": 2.0})}
    problem = build(box("3_8", 1), 3, ebcs=ebcs)
    u, x = problem.get_initial_state().vec.reshape(-1, 3), problem.get_mesh_coors()
    close(u[(x[:, 0] == 0) & (x[:, 1] == 0)] - [1, 2, 3], 0)
    close(u[(x[:, 0] == 0) & (x[:, 1] == 1)] - [7, 2, 0], 0)


@pytest.mark.parametrize("times", [[(0.2, 0.5)], lambda ts: ts.step == 1])
def test_condition_holds_only_at_its_times(times):
    problem, ts = (
        build(box("2_4", 2), ebcs={"a": ("Left", times, {"u": 1})}),
        TimeStepper(0, 1, 0.25),
    )
    sizes = []
    for _ in ts:
        problem.time_update(ts)
        sizes.append(problem.mtx_a.shape[0])
    assert sizes == [9, 6, 9, 9, 9]


def test_initial_conditions_give_way_to_boundary_conditions():
    ics = {"start": ("Omega", {"u.0": lambda coors, ic=None: 1 + coors[:, 1]})}
    problem = build(box("2_3", 2), ics=ics, ebcs=CLAMP)
    x = problem.get_mesh_coors()
    close(problem.get_initial_state().vec, (1 + x[:, 1]) * (x[:, 0] > 0))


@pytest.mark.parametrize("match", [None, match_x_plane, match_y_line, "match_y_line"])
def test_periodic_solution(match):
    wave = lambda x: np.sin(2 * np.pi * x[:, 0] + 1) * np.sin(np.pi * x[:, 1])  # noqa: E731
    _, x, u = solve(
        box("2_4", 6),
        order=3,
        materials={"m": {"f": lambda x: 5 * np.pi**2 * wave(x)}},
        ebcs={"a": ("Bottom", {"u": 0}), "b": ("Top", {"u": 0})},
        epbcs={"x": (["Left", "Right"], {"u.0": "u.0"}, match)},
        equations={"eq": "dw_laplace.i.Omega(v, u) = dw_volume_lvf.i.Omega(m.f, v)"},
    )
    close(u[:, 0], wave(x), 1e-3)


def test_periodic_chains_join_all_corners_and_pass_values_on():
    pairs = [("Left", "Right"), ("Top", "Bottom"), ("Near", "Far")]
    problem = build(
        box("3_8", 3),
        order=2,
        regions={"Corner": ("vertex 0", "vertex")},
        ebcs={"pin": ("Corner", {"u": 5.0})},
        epbcs={a: ([a, b], {"u": "u"}) for a, b in pairs},
    )
    assert problem.mtx_a.shape == (6**3 - 1, 6**3 - 1)
    (state, *_), x = modes(problem)
    close(state["u"][((x == 0) | (x == 1)).all(axis=1)], 5.0)
    close(problem.solve().vec, 5.0)


@pytest.mark.parametrize("dim", [2, 3])
def test_rigid_part_moves_rigidly_and_passes_the_load_on(dim):
    force = np.arange(1.0, dim + 1)
    problem, x, u = solve(
        rough_box({2: "2_3", 3: "3_4"}[dim], 2),
        dim,
        2,
        ebcs=CLAMP,
        lcbcs={"plate": ("Right", {"u.all": None}, None, "rigid")},
        **loaded(force),
    )
    on = x[:, 0] > 0.999
    close(((u[on] - u[on][:, None]) * (x[on] - x[on][:, None])).sum(axis=2), 0)
    close(problem.reaction("Left"), -force)
    inner = dim * ((x[:, 0] > 1e-9) & ~on).sum()
    assert problem.mtx_a.shape[0] == inner + dim * (dim + 1) // 2


@pytest.mark.parametrize("order", [1, 2])
def test_no_penetration_on_slanted_walls(order):
    """A block between rollers, turned by 30 degrees, is in uniaxial strain."""
    turn = np.array([[np.sqrt(3), -1], [1, np.sqrt(3)]]) / 2
    walls = {w: (w, {"u.all": None}, None, "no_penetration") for w in ("Left", "Top", "Bottom")}
    problem = build(rough_box("2_4", 3), 2, order, lcbcs=walls, **loaded(3 * turn[:, 0]))
    problem.set_mesh_coors(problem.get_mesh_coors() @ turn.T)
    u = problem.solve()["u"]
    close(u().reshape(-1, 2), np.outer(u.field.get_coor() @ turn[:, 0], turn[:, 0]))


def test_normal_and_edge_directions(tmp_path):
    lcbcs = {
        "n": ("Right", {"u.all": None}, None, "normal_direction", tmp_path / "normals.vtu"),
        "e": ("Rim", {"u.all": None}, None, "edge_direction"),
    }
    regions = {"Rim": ("r.Left *v r.Top", "edge")}
    problem = build(box("3_8", 2), 3, 2, regions=regions, lcbcs=lcbcs)
    (state, *_), x = modes(problem)
    face, rim = x[:, 0] == 1, (x[:, 0] == 0) & (x[:, 1] == 1)
    close(state["u"][face, 1:], 0)
    close(state["u"][rim, :2], 0)
    assert problem.mtx_a.shape[0] == 3 * 125 - 2 * 25 - 2 * 5
    assert (tmp_path / "normals.vtu").exists()


def test_one_unknown_value_on_a_region():
    _, x, u = solve(
        rough_box("2_3", 3),
        ebcs=CLAMP,
        lcbcs={"electrode": ("Right", {"u.all": None}, None, "integral_mean_value")},
        materials={"m": {"flux": lambda x: 4 * x[:, 1]}},
        equations={"eq": "dw_laplace.i.Omega(v, u) = dw_integrate.i.Right(m.flux, v)"},
    )
    close(u[:, 0], 2 * x[:, 0])


def varying(ts, coors, region):
    return np.c_[np.ones(len(coors)), coors[:, 1]][:, None], coors[:, 1:]


@pytest.mark.parametrize("constraints", [([[1.0, -2.0]], [0.3]), varying])
def test_nodal_combination(constraints):
    lcbcs = {"c": ("Right", {"u.all": None}, None, "nodal_combination", constraints)}
    _, x, u = solve(box("2_4", 3), 2, ebcs=CLAMP, lcbcs=lcbcs)
    on = x[:, 0] == 1
    matrix, values = constraints(None, x[on], None) if callable(constraints) else constraints
    close((np.array(matrix) @ u[on, :, None])[..., 0] - values, 0)


def test_shifted_periodic_conditions_impose_a_mean_gradient():
    shift = lambda ts, coors, region: np.full((len(coors), 1), 2.0)  # noqa: E731
    _, x, u = solve(
        box("2_3", 3),
        order=2,
        regions={"Corner": ("vertex 0", "vertex")},
        ebcs={"pin": ("Corner", {"u": 0.0})},
        lcbcs={
            "x": (["Right", "Left"], {"u.0": "u.0"}, "match_y_line", "shifted_periodic", shift),
            "y": (["Top", "Bottom"], {"u.0": "u.0"}, None, "shifted_periodic", -1.0),
        },
    )
    close(u[:, 0], x @ [2, -1])


def test_match_dofs_joins_two_fields():
    _, x, u = solve(
        box("2_4", 4),
        regions={
            "A": "vertices in (x < 0.51)",
            "B": "vertices in (x > 0.49)",
            "Seam": ("r.A *v r.B", "facet"),
        },
        fields={"f": ("real", 1, "A", 2), "g": ("real", 1, "B", 2)},
        variables={"p": ("unknown field", "g", 1), "q": ("test field", "g", "p")},
        ebcs={"a": ("Left", {"u": 0}), "b": ("Right", {"p": 1})},
        lcbcs={"glue": (["Seam", "Seam"], {"u.0": "p.0"}, "match_coors", "match_dofs")},
        equations={"eq": "dw_laplace.i.A(v, u) + dw_laplace.i.B(q, p) = 0"},
        options={"block_solve": True},
    )
    close(u[:, 0], x[:, 0])


@pytest.mark.parametrize("weights", [None, [0.5, 0.5]])
def test_hanging_node_passes_the_patch_test(weights):
    coors = [[0, 0], [0.5, 0], [0.5, 1], [0, 1], [1, 0], [1, 0.5], [1, 1], [0.5, 0.5]]
    conn = [[0, 1, 2, 3], [1, 4, 5, 7], [7, 5, 6, 2]]
    found = ([0], [[0, 1]]) + (() if weights else ([[0.5, 0.5]],))
    regions = ["Middle", "Ends"]
    _, x, u = solve(
        Mesh.from_data("m", coors, None, [conn], None, ["2_4"]),
        regions={"Middle": ("vertex 7", "vertex"), "Ends": ("vertex 1, 2", "vertex")},
        ebcs={"a": ("Left", {"u": 0}), "b": ("Right", {"u": 1})},
        lcbcs={"c": (regions, {"u": "u"}, lambda a, b: found, "multi_node_combination", weights)},
    )
    close(u[:, 0], x[:, 0])


def with_hub(kind, components, weights=None):
    """A square whose right side is bound to the node (0, 0) of a second field."""
    return build(
        box("2_4", 2),
        2,
        regions={"Hub": ("vertex 0", "vertex")},
        fields={"g": ("real", components, "Omega", 1)},
        variables={"w": ("unknown field", "g", 1), "z": ("test field", "g", "w")},
        lcbcs={"c": (["Right", "Hub"], {"u.all": "w.all"}, weights, kind)},
        equations={"hub": "dw_zero.i.Omega(z, w) = 0"},
    )


@pytest.mark.parametrize("components", [2, 3])
def test_rigid2_follows_its_hub(components):
    states, x = modes(with_hub("rigid2", components))
    for state in states:
        hub, on = np.r_[state["w"][0], 0], x[:, 0] == 1
        close(state["u"][on], hub[:2] + hub[2] * np.c_[-x[on, 1], x[on, 0]])


@pytest.mark.parametrize("components", [2, 3])
@pytest.mark.parametrize("shares", [None, [1.0, 2.0, 5.0], [[1, 2, 7], [3, 1, 7], [1, 0, 7]]])
def test_average_force_takes_the_best_rigid_fit(components, shares):
    states, x = modes(with_hub("average_force", components, shares and (lambda hub, rim: shares)))
    on, roots = (
        x[:, 0] == 1,
        np.sqrt(np.reshape(shares or [1] * 3, (3, -1))[:, :2] * [1, 1]).ravel(),
    )
    motions = np.array([[[1, 0, -b], [0, 1, a]] for a, b in x[on]]).reshape(-1, 3)
    for state in states:
        fit = np.linalg.lstsq(roots[:, None] * motions, roots * state["u"][on].ravel(), rcond=None)
        close(state["w"][0], fit[0][:components])


def test_screw_advances_along_its_axis_as_it_turns():
    twist = ("Left", {"u.all": None}, None, "rigid_twist", "Right", [0, 0.5, 0.5], [2, 0, 0], 0.1)
    problem = build(box("3_8", 2), 3, lcbcs={"screw": twist})
    states, x = modes(problem)
    assert problem.mtx_a.shape[0] == 3 * 9 + 7
    for state in states:
        fits = []
        for on in (x[:, 0] == 0, x[:, 0] == 1):
            turns = np.cross(np.eye(3), (x[on] - [0, 0.5, 0.5])[:, None]).swapaxes(1, 2)
            motions = np.c_[np.tile(np.eye(3), (9, 1)), turns.reshape(-1, 3)]
            fits.append(np.linalg.lstsq(motions, state["u"][on].ravel(), rcond=None)[0])
            close(motions @ fits[-1], state["u"][on].ravel())
        relative = fits[1] - fits[0]
        close(relative, relative[3] * np.array([0.1, 0, 0, 1, 0, 0]))


@pytest.mark.parametrize("seed", range(20))
def test_elimination_gives_the_solution_set_of_random_relations(seed):
    rng, size = np.random.default_rng(seed), 30
    variables = Record(
        di=Record(n_dof_total=size, indx={"u": slice(0, size)}), dtype=np.dtype(float)
    )
    builder, truth = ConstraintBuilder(variables, None, None, None), rng.normal(size=size)
    fixed = rng.choice(size, 4, replace=False)
    builder.fix(fixed, truth[fixed])
    rows = [np.eye(size)[fixed]]
    for width in (2, 3, 2):
        dofs = np.array([rng.choice(size, width, replace=False) for _ in range(7)])
        weights = rng.choice([-2.0, -1.0, 1.0, 0.5], dofs.shape)
        dofs, weights = dofs[rng.integers(0, 7, 9)], weights[rng.integers(0, 7, 9)]
        builder.relate("c", dofs, weights, (weights * truth[dofs]).sum(axis=1))
        rows.append((weights[..., None] * np.eye(size)[dofs]).sum(axis=1))
    constraints, matrix = builder.finish(), np.concatenate(rows)
    assert constraints.n_free == null_space(matrix).shape[1]
    free = rng.normal(size=constraints.n_free)
    close(matrix @ (constraints.expand(free) - truth), 0, 1e-8)
    close(constraints.restrict(constraints.expand(free)), free)


@pytest.mark.parametrize("periodic", [{}, {"y": (["Bottom", "Top"], {"u": "u"})}])
@pytest.mark.parametrize("active_only", [True, False])
def test_reduced_system_is_the_projection_of_the_full_one(periodic, active_only):
    mesh, options = box("2_3", 3), {"active_only": active_only}
    full = build(mesh, 2).evaluate(
        "dw_lin_elastic.i.Omega(solid.D, v, u)", "weak", dw_mode="matrix"
    )
    problem = build(mesh, 2, ebcs={"a": ("Left", {"u.1": 0.5})}, epbcs=periodic, options=options)
    state = problem.get_initial_state()
    basis = state.constraints.operator.toarray()
    if not active_only:
        basis = basis @ np.eye(32)[state.constraints.free]
    vec = state.get_state(reduced=active_only)
    for _ in range(2):
        assert problem.equations.eval_tangent_matrices(vec, problem.mtx_a) is problem.mtx_a
        close(problem.mtx_a.toarray(), basis.T @ full.toarray() @ basis)
    close(problem.equations.eval_residuals(vec), basis.T @ (full @ state.vec))


ALL = {"u.all": None}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ebcs": {"a": ("Left", {"u.2": 0})}}, "'a'.*components are 0 to 1"),
        ({"ebcs": {"a": ("Left", {"u.x": 0})}}, "'u.x' names no DOFs"),
        ({"ebcs": {"a": ("Left", {"uu.0": 0})}}, "Unknown variable 'uu'. Did you mean 'u'"),
        ({"ebcs": {"a": ("Left", {"v.0": 0})}}, "'v', which is a test variable"),
        ({"ebcs": {"a": ("Left", {"u": np.nan})}}, "'a'.*not finite"),
        ({"ebcs": {"a": ("Left", {"u": 1j})}}, "complex, but 'u' is real"),
        ({"ebcs": {"a": ("Left", {"u": lambda x: x.T})}}, r"shape \(2, 3\).*shape \(3, 2\)"),
        ({"ebcs": {"a": ("Left", 0.5, {"u": 0})}}, "times must be a list"),
        ({"epbcs": {"a": (["Left", "Top"], {"u": "u"})}}, "'Left' and 'Top' do not match"),
        ({"epbcs": {"a": (["Left", "Gamma"], {"u": "u"})}}, "have 3 and 8 nodes"),
        ({"epbcs": {"a": ("Left", {"u": "u"})}}, "two regions"),
        ({"lcbcs": {"a": ("Left", ALL, None, "rigit")}}, "Did you mean 'rigid'"),
        ({"lcbcs": {"a": ("Left", ALL, None, "rigid", 1)}}, r"takes the arguments \(\)"),
        ({"lcbcs": {"a": ("Omega", ALL, None, "no_penetration")}}, "region of facets"),
        ({"lcbcs": {"a": (["Left", "Top"], {"u": "u"}, None, "rigid2")}}, "must be one node"),
        (
            {"lcbcs": {"a": ("Top", ALL, None, "nodal_combination", ([[1, 1], [2, 2]], [0, 1]))}},
            "'a' contradicts itself at u.0 of node",
        ),
    ],
)
def test_wrong_conditions_are_named(keywords, message):
    with pytest.raises(ConditionError, match=message):
        build(box("2_4", 2), 2, **keywords).time_update()


def test_shift_holds_on_the_edges_that_are_also_periodic():
    states, x = modes(
        build(
            box("3_8", 2),
            epbcs={"z": (["Near", "Far"], {"u": "u"})},
            lcbcs={"y": (["Bottom", "Top"], {"u": "u"}, None, "shifted_periodic", 0.25)},
        )
    )
    for state in states:
        close(state["u"][x[:, 1] == 0] - state["u"][x[:, 1] == 1], 0.25)
        close(state["u"][x[:, 2] == 0], state["u"][x[:, 2] == 1])


def test_constant_conditions_are_rebuilt_only_when_they_change():
    value, epbcs = np.array([1.0, 2.0]), {"y": (["Top", "Bottom"], {"u": "u"}, "match_x_line")}
    problem = build(box("2_4", 2), 2, ebcs={"a": ("Left", {"u": value})}, epbcs=epbcs)
    first = problem.get_variables().constraints
    problem.time_update()
    assert problem.get_variables().constraints is first
    value[0] = 5.0
    close(problem.solve().vec.reshape(-1, 2) - [5, 2], 0)
    assert problem.get_variables().constraints.token is first.token


@pytest.mark.parametrize("keyword", ["epbcs", "lcbcs"])
def test_a_matching_function_may_change_its_mind(keyword):
    order = [0, 1, 2]
    entry = (["Left", "Right"], {"u": "u"}, lambda a, b: (np.arange(3), np.array(order)))
    entry += ("match_dofs",) * (keyword == "lcbcs")
    problem = build(box("2_4", 2), **{keyword: {"tie": entry}})
    first = problem.get_variables().constraints
    problem.time_update()
    assert problem.get_variables().constraints is first
    order.reverse()
    problem.time_update()
    (state, *_), x = modes(problem)
    close(state["u"][x[:, 0] == 0], state["u"][x[:, 0] == 1][::-1])


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e9])
def test_a_time_within_rounding_of_an_end_is_that_end(unit):
    condition = EssentialBC("a", "Left", {"u": 0.0}, times=[(0.4 * unit, 0.8 * unit)])
    ts, found = TimeStepper(0, 1.2 * unit, 0.1 * unit), []
    for time in (0.4 - 1e-7, 0.4 - 1e-15, 0.8 - 1e-7, 0.8 - 1e-15):
        ts.time = time * unit
        found.append(condition.is_active(ts))
    assert found == [False, True, True, False]


def bloch(wave, **keywords):
    """A unit interval on which u(1) = exp(i wave) u(0)."""
    tie = (["Right", "Left"], {"u": "u"}, lambda a, b: ([0], [[0]]), "multi_node_combination")
    lcbcs = {"phase": (*tie, [np.exp(1j * wave)])}
    return build(box("1_2", 8), 1, 4, "complex", lcbcs=lcbcs, **keywords)


def test_bloch_waves_have_their_eigenvalues():
    problem = bloch(1.0, options={"evps": "eig.scipy", "n_eigs": 3})
    problem.set_equations({"lhs": "dw_laplace.i.Omega(v, u)", "rhs": "dw_dot.i.Omega(v, u)"})
    close(problem.solve().eigs, (1 + 2 * np.pi * np.array([0, -1, 1])) ** 2, 1e-5)


def test_a_bloch_wave_answers_its_source():
    u = bloch(
        1.5,
        materials={"m": {"f": lambda x: 2.25 * np.exp(1.5j * x[:, 0])}},
        equations={"eq": "dw_laplace.i.Omega(v, u) = dw_volume_lvf.i.Omega(m.f, v)"},
    ).solve()["u"]
    close(u(), np.exp(1.5j * u.field.get_coor()[:, 0]), 1e-7)
