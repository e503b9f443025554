"""Hubs pass on forces and moments, and a wide one costs no dense matrix."""

import numpy as np
import pytest
from problem_cases import stiffness
from scipy import linalg

import termwise as tw
from termwise.errors import SingularSystemError
from termwise.forms import dot
from termwise.solvers import LinearSolver
from termwise.solvers.low_rank import LowRankSum

BODY = "dw_lin_elastic.i.Body(m.D, v, u)"
LOAD = "dw_point_load.0.Hub(m.load, z)"


@pytest.fixture(autouse=True)
def product_term():
    class ProductTerm(tw.Term):
        name, arg_types = "dw_test_product", ("virtual", "state")
        arg_shapes = {"virtual": ("N", "state"), "state": "N"}

        def integrand(self, v, u):
            return dot(v, u)

    return ProductTerm


def spider(kind, width, place, n=3, rim=None, unit=1.0, weights=None, **keywords):
    """A unit cube, clamped at x = 0, with a hub at the end of a bar of length 1 along x."""
    cube = tw.gen_block_mesh([1, 1, 1], [2, n, n], [0.5, 0.5, 0.5])
    hub, points = cube.n_nod, np.vstack([cube.coors, place, np.add(place, [1, 0, 0])])
    cells = [cube.get_conn("3_8"), [[hub, hub + 1]]]
    face = f"r.Body *v vertices in (x > {0.999 * unit})"
    return tw.Problem.from_conf({
        "filename_mesh": tw.Mesh.from_data("m", unit * points, None, cells, [1, 2], ["3_8", "1_2"]),
        "regions": {
            "Body": "cells of group 1",
            "Bar": ("cells of group 2", "cell", None, {"cell_tdim": 1}),
            "Root": (f"vertices in (x < {0.001 * unit})", "facet"),
            "Rim": (f"{face} *v {rim}", "vertex") if rim else (face, "facet"),
            "Hub": (f"vertex {hub}", "vertex"),
            "End": (f"vertex {hub + 1}", "vertex"),
        },
        "fields": {"f": ("real", 3, "Body", 1), "g": ("real", width, "Bar", 1)},
        "variables": {
            "u": ("unknown field", "f", 0, 1), "v": ("test field", "f", "u"),
            "w": ("unknown field", "g", 1, 1), "z": ("test field", "g", "w"),
        },
        "materials": {"m": {"D": stiffness(3), ".load": keywords.pop("load", [0.1] * width)}},
        "ebcs": {"clamp": ("Root", {"u": 0.0}), "end": ("End", {"w": 0.0})},
        "lcbcs": {"spider": (["Rim", "Hub"], {"u.all": "w.all"}, weights, kind)},
        "equations": {"body": f"{BODY} = 0", "hub": f"dw_zero.0.Bar(z, w) = {LOAD}"},
        **keywords,
    })  # fmt: skip


def resultant(problem, about):
    """Return the force and the moment that the clamp takes."""
    x = problem.get_variables()["u"].field.get_coor()
    forces = problem.evaluate(BODY, mode="weak", ebcs={}, lcbcs={}).reshape(-1, 3)[x[:, 0] == 0]
    return -np.r_[forces.sum(axis=0), np.cross(x[x[:, 0] == 0] - about, forces).sum(axis=0)]


def uneven(hub, rim):
    return 1 + np.arange(rim.size).reshape(-1, 3) % 5


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize(
    ("kind", "weights", "width"),
    [
        ("rigid2", None, 6),
        *(("average_force", weights, width) for weights in (None, uneven) for width in (3, 6)),
    ],
)
def test_forces_and_moments_reach_the_support(kind, weights, width, unit):
    place, scales = np.array([2.5, -0.3, 0.8]), np.repeat([1, unit], 3)
    load = np.array([1.0, -2, 3, 4, 5, -6]) * (np.arange(6) < width)
    problem = spider(kind, width, place, unit=unit, weights=weights, load=(scales * load)[:width])
    problem.solve()
    assert resultant(problem, unit * place) / scales == pytest.approx(load, abs=1e-9)


@pytest.mark.parametrize("ls", ["ls.auto", "ls.scipy_iterative"])
@pytest.mark.parametrize(
    ("kind", "place", "load"),
    [
        ("average_force", [1, 2, 2], [1, 2, 3]),
        ("average_force", [2, 0, 0], [1, 2, 2]),
        *((kind, [1, 2, 2], [1, 2, 3, 4, 5, -5]) for kind in ("rigid2", "average_force")),
    ],
)
def test_nodes_on_a_line_take_all_but_a_moment_about_it(kind, place, load, ls):
    diagonal = {"rim": "vertex 9, 13, 17", "solvers": {"ls": (ls, {})}}
    problem = spider(kind, len(load), place, load=load, **diagonal)
    problem.solve()
    assert resultant(problem, place) == pytest.approx([*load, 0, 0, 0][:6], abs=1e-6)


@pytest.mark.parametrize("kind", ["rigid2", "average_force"])
def test_a_moment_about_that_line_is_refused_by_name(kind):
    with pytest.raises(SingularSystemError, match="'spider' lie on a line"):
        spider(kind, 6, [1, 0, 0], rim="vertex 9, 13, 17", load=[0, 0, 0, 0, 1, 1]).solve()


SPRING = "dw_test_product.i.Bar(z, w)"
END = {"end": ("End", {"w": 0.0})}
WIDE = {
    "spring": {},
    "only support": {"ebcs": END},
    "prescribed": {"ebcs": END | {"clamp": ("Root", {"u": 0.0}), "hub": ("Hub", {"w": 0.02})}},
}


def wide(case, equations=None, **keywords):
    equations = equations or {"eq": f"{BODY} + {SPRING} = {LOAD}"}
    return spider(
        "average_force", 6, [2, 0.2, 0.4], 7, equations=equations, **WIDE[case], **keywords
    )


class Dense(LinearSolver):
    def prepare(self, matrix):
        self.inverse = np.linalg.inv(matrix.toarray())

    def solve(self, matrix, rhs, x0, goal):
        return self.inverse @ rhs


@pytest.mark.parametrize("ls", ["ls.auto", "ls.pyamg", "ls.scipy_iterative", Dense, "blocks"])
@pytest.mark.parametrize("case", WIDE)
def test_a_wide_hub_gives_the_solution_of_the_documented_system(case, ls):
    problem = wide(case, options={"block_solve": ls == "blocks"})
    problem.set_solver(
        Dense() if ls is Dense else tw.solvers.make_solver(ls.replace("blocks", "ls.auto"))
    )
    state, equations = problem.get_initial_state(), problem.equations
    start = state.get_state(reduced=True)
    matrix = equations.eval_tangent_matrices(start, problem.mtx_a).toarray()
    expected = state.make_full_vec(start - np.linalg.solve(matrix, equations.eval_residuals(start)))
    basis = state.constraints.operator.toarray()
    assert np.allclose(matrix, basis.T @ (equations.system.matrix() @ basis), atol=1e-12)
    assert np.allclose(
        problem.evaluate(f"{BODY} + {SPRING}", "weak", dw_mode="matrix").toarray(), matrix
    )
    stored = equations.matrix()
    assert isinstance(stored, LowRankSum)
    assert stored.base.nnz <= equations.system.matrix().nnz and stored.right.shape[0] <= 12
    assert np.abs(problem.solve().vec - expected).max() < 1e-6 * np.abs(expected).max()


def test_a_prescribed_hub_pulls_a_rubber_block_evenly():
    rubber = "dw_tl_he_neohook.i.Body(one.c, v, u) + dw_tl_bulk_penalty.i.Body(one.c, v, u)"
    ebcs = END | {"clamp": ("Root", {"u": 0.0}), "hub": ("Hub", {"w": [0.3, 0, 0]})}
    problem = spider(
        "average_force",
        3,
        [1, 0.5, 0.5],
        7,
        ebcs=ebcs,
        materials={"one": {"c": 1.0}},
        equations={"eq": f"{rubber} + dw_zero.0.Bar(z, w) = 0"},
    )
    u = problem.solve()["u"]
    on = u.field.get_coor()[:, 0] == 1
    forces = problem.evaluate(rubber, mode="weak", ebcs={}, lcbcs={}).reshape(-1, 3)[on]
    assert u().reshape(-1, 3)[on].mean(axis=0) == pytest.approx([0.3, 0, 0])
    assert forces == pytest.approx(np.tile([forces[0, 0], 0, 0], (49, 1)), abs=1e-10)


@pytest.mark.parametrize("case", WIDE)
def test_the_modes_of_a_wide_hub_with_mass(case):
    equations = {"lhs": f"{BODY} + {SPRING}", "rhs": f"dw_dot.i.Body(v, u) + 9 * {SPRING}"}
    sizes = {"options": {"evps": "eig.scipy", "n_eigs": 4}}
    ebcs = {
        name: (entry[0], dict.fromkeys(entry[1], 0.0))
        for name, entry in WIDE[case].get("ebcs", {}).items()
    }
    problem = spider(
        "average_force",
        6,
        [2, 0.2, 0.4],
        11,
        equations=equations,
        **sizes,
        **({"ebcs": ebcs} if ebcs else {}),
    )
    found = problem.solve().eigs
    pair = [problem.equations.evaluate(name, "weak", "matrix").toarray() for name in equations]
    assert found == pytest.approx(linalg.eigh(*pair, eigvals_only=True)[:4])


@pytest.mark.parametrize("kind", ["ts.newmark", "ts.central_difference"])
def test_a_pushed_hub_with_mass_gives_a_free_body_its_momentum(kind):
    inertia = "dw_dot.i.Body(v, ddu) + dw_test_product.i.Bar(z, ddw)"
    problem = wide(
        "only support",
        {"eq": f"{inertia} + {BODY} = {LOAD}"},
        solvers={"ts": (kind, {"t1": 0.1, "dt": 0.02})},
        options={"auto_transform_equations": True},
    )
    state = problem.solve()
    momentum = problem.evaluate("ev_integrate.i.Body(du)") + state["dw"]()[:3] / 3
    assert momentum == pytest.approx([0.01] * 3)


def test_a_hub_that_starts_to_move_takes_all_its_nodes_along():
    speeds = []
    problem = spider(
        "average_force",
        3,
        [1, 0.5, 0.5],
        7,
        ebcs=END | {"hub": ("Hub", {"w": lambda x, t: [t, 0, 0]})},
        equations={"eq": f"dw_dot.i.Body(v, ddu) + {BODY} + dw_zero.0.Bar(z, ddw) = 0"},
        solvers={"ts": ("ts.generalized_alpha", {"t1": 0.1, "dt": 0.02})},
        options={"auto_transform_equations": True},
    )
    state = problem.solve(step_hook=lambda pb, ts, now: speeds.append(np.abs(now["du"]()).max()))
    on = state["u"].field.get_coor()[:, 0] == 1
    assert state["u"]().reshape(-1, 3)[on, 0].mean() == pytest.approx(0.1)
    assert max(speeds) < 3


def test_a_rigid_part_on_a_wide_hub_keeps_the_map_sparse():
    lcbcs = {
        "a": (["Rim", "Hub"], {"u": "w"}, None, "average_force"),
        "b": (["Root", "Hub"], {"u": "w"}, None, "rigid2"),
    }
    problem = wide("only support", lcbcs=lcbcs)
    assert problem.solve()["w"]()[:6] == pytest.approx(0.3)
    assert sum(part.nnz for part in problem.get_variables().constraints._factors) < 3000
