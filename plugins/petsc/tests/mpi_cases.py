"""Problems that must give the same results on any number of ranks.

Run as a script, it solves the named ones: ``mpi_cases.py serial|parallel FOLDER NAME...``.
"""

import json
import sys
from pathlib import Path

import numpy as np

from termwise import Term
from termwise.fem import Group, Mesh, gen_block_mesh
from termwise.forms import dot, jump

CYLINDER = Path(__file__).parents[3] / "examples/plugins/plasticity/examples/thick_cylinder.py"
STIFFNESS = np.diag([2.0, 2, 2, 1, 1, 1]) + np.pad(1.5 * np.ones((3, 3)), (0, 3))


def bar(shape, simplex=True):
    """The box from the origin to (2, 1, 1), distorted inside and numbered at random."""
    size, rng = np.array([2.0, 1.0, 1.0][: len(shape)]), np.random.default_rng(0)
    mesh = gen_block_mesh(size, shape, size / 2, simplex=simplex)
    inner = ((mesh.coors > 1e-9) & (mesh.coors < size - 1e-9)).all(axis=1, keepdims=True)
    coors = mesh.coors + inner * rng.uniform(-0.15, 0.15, mesh.coors.shape) * size / shape
    order = rng.permutation(mesh.n_nod)
    conn = rng.permutation(np.argsort(order)[mesh.blocks[0].conn])
    return Mesh.from_data("bar", coors[order], None, [conn], None, mesh.descs)


def common(mesh, **unknowns):
    """The keywords for unknowns given as ``name=(test variable, shape, region, order)``."""
    variables = {}
    for place, (name, (test, *_)) in enumerate(unknowns.items()):
        variables[name] = ("unknown field", name, place)
        variables[test] = ("test field", name, name)
    return {
        "filename_mesh": mesh,
        "regions": {
            "Omega": "all",
            "Left": ("vertices in x < 1e-9", "facet"),
            "Right": ("vertices in x > 1.999", "facet"),
            "Walls": ("(vertices of surface -s r.Left) -s r.Right", "facet"),
            "Corner": "vertices in (x < 0.6) & (y < 0.6)",
        },
        "fields": {name: ("real", *spec[1:]) for name, spec in unknowns.items()},
        "variables": variables,
    }


def poisson(order=3):
    return common(bar([7, 4, 4]), u=("v", 1, "Omega", order)) | {
        "materials": {"m": {"c": lambda x: 1 + x[:, 0], "f": {"Corner": 30.0}}},
        "ebcs": {
            "a": ("Left", {"u": lambda x: np.sin(3 * x[:, 1])}),
            "b": ("Walls", {"u": lambda x: x[:, 0] * x[:, 2]}),
        },
        "equations": {
            "e": """dw_laplace.i.Omega(m.c, v, u) + dw_dot.i.Right(v, u)
                  = dw_volume_lvf.i.Omega(m.f, v) + dw_integrate.i.Right(v)"""
        },
        "measured": lambda problem: [
            problem.evaluate("dw_laplace.i.Omega(m.c, u, u)"),
            problem.evaluate("ev_integrate.i.Right(u)"),
            problem.evaluate("ev_volume.i.Corner(u)"),
        ],
    }


def inner_source():
    """A source on all facets near a corner, inner ones too, beside a material by regions."""
    keywords = common(bar([7, 4, 4]), u=("v", 1, "Omega", 2))
    keywords["regions"] |= {"Foam": ("vertices in x < 1.5", "facet"), "Rest": "all -c r.Corner"}
    return keywords | {
        "materials": {"m": {"c": {"Corner": 3.0, "Rest": lambda x: 1 + x[:, 0]}}},
        "ebcs": {"a": ("Right", {"u": 0.0})},
        "equations": {"e": "dw_laplace.i.Omega(m.c, v, u) = dw_integrate.i.Foam(v)"},
        "measured": lambda problem: [
            problem.evaluate("ev_volume.i.Foam(u)"),
            problem.reaction("Right")[0],
        ],
    }


def elasticity():
    def add_stress(out, problem, state):
        out["stress"] = problem.at_nodes("ev_cauchy_stress.i.Omega(m.D, u)")
        strain = problem.evaluate("ev_cauchy_strain.i.Corner(u)", mode="el_avg")
        out["strain"] = {"mode": "cell", "data": strain, "region_name": "Corner"}
        return out

    return common(bar([9, 4, 4]), u=("v", "vector", "Omega", 2)) | {
        "materials": {"m": {"D": 1e9 * STIFFNESS, "t": [0, 1e6, -2e6]}},
        "ebcs": {"a": ("Left", {"u": 0.0}), "b": ("Right", {"u.0": 0.01})},
        "equations": {"e": "dw_lin_elastic.i.Omega(m.D, v, u) = dw_surface_ltr.i.Right(m.t, v)"},
        "options": {"post_process_hook": add_stress},
        "measured": lambda problem: [
            problem.reaction("Left"),
            problem.get_variables()["u"].along_line([0, 0.5, 0.5], [2, 0.5, 0.5], 21)[1],
        ],
    }


def straight_sets(curved=False):
    """A clamp by a node set with a stray node, and a load on the nodes along an edge."""
    mesh = bar([7, 4, 4]).mapped(lambda x: x, curved)
    x = np.vstack([mesh.coors, [0, 5, 5]])
    sets = {
        "Foot": np.flatnonzero((x[:, 0] < 1e-9) | ((x[:, 1] < 1e-9) & (x[:, 0] < 1.01))),
        "Hook": np.flatnonzero(np.isclose(x[:, 1:], 1).all(axis=1) & (x[:, 0] > 0.1)),
        "Spare": [mesh.n_nod],
    }
    mesh = Mesh.from_data("bar", x, None, [mesh.blocks[0].nodes], None, [mesh.blocks[0].kind], sets)
    return common(mesh, u=("v", 1, "Omega", 2)) | {
        "materials": {"m": {".f": [1.0]}},
        "ebcs": {"a": ("Foot", {"u": 0.0})},
        "equations": {"e": "dw_laplace.i.Omega(v, u) = dw_point_load.i.Hook(m.f, v)"},
        "measured": lambda problem: [problem.reaction("Foot")],
    }


def curved_sets():
    return straight_sets(curved=True)


def neohook():
    return common(bar([7, 4, 4], simplex=False), u=("v", "vector", "Omega", 1)) | {
        "materials": {"m": {"mu": 1.0, "K": 5.0, "t": [0.3, 0.05, 0.0]}},
        "ebcs": {"a": ("Left", {"u": 0.0})},
        "equations": {
            "e": """dw_tl_he_neohook.i.Omega(m.mu, v, u) + dw_tl_bulk_penalty.i.Omega(m.K, v, u)
                  = dw_surface_ltr.i.Right(m.t, v)"""
        },
        "measured": lambda problem: [problem.reaction("Left")],
    }


def crushed():
    """Newton's first full step turns the soft end inside out, which only some ranks hold."""
    keywords = neohook()
    keywords["regions"]["End"] = "vertices in x > 1.5"
    keywords["materials"] = {"m": {"mu": 1.0, "K": {"Omega": 100.0, "End": 1.0}, "t": [-4, 0, 0]}}
    keywords["ebcs"]["b"] = ("Omega", {"u.[1, 2]": 0.0})
    return keywords


def stokes(viscosity=1e-3):
    return common(bar([13, 7]), u=("v", "vector", "Omega", 2), p=("q", 1, "Omega", 1)) | {
        "materials": {"m": {"nu": viscosity}},
        "ebcs": {
            "a": ("Left", {"u.0": lambda x: np.sin(np.pi * x[:, 1]), "u.1": 0.0}),
            "b": ("Walls", {"u": 0.0}),
        },
        "equations": {
            "momentum": "dw_div_grad.i.Omega(m.nu, v, u) - dw_stokes.i.Omega(v, p) = 0",
            "mass": "dw_stokes.i.Omega(u, q) = 0",
        },
        "measured": lambda problem: [problem.evaluate("ev_integrate.i.Right(u)")],
    }


def navier_stokes():
    keywords = stokes(viscosity=0.05)
    keywords["equations"]["momentum"] = (
        "dw_convect.i.Omega(v, u) + " + keywords["equations"]["momentum"]
    )
    keywords["solvers"] = {"ls": ("ls.scipy_direct", {})}
    return keywords


def cavity(order=2):
    """The lid is an exception to a rule for all walls, and the pressure keeps its constant."""
    keywords = stokes(1.0)
    keywords["fields"]["u"] = ("real", "vector", "Omega", order)
    keywords["regions"]["All"] = ("vertices of surface", "facet")
    keywords["ebcs"] = {"all": ("All", {"u": 0.0}), "lid": ("Left", {"u": [0.0, 1.0]})}
    return keywords


def penalty():
    """A film of 1e20 holds one face, and a stiff layer floats between soft ones."""
    keywords = common(gen_block_mesh([2, 1], [41, 21], [1, 0.5]), u=("v", 1, "Omega", 1))
    keywords["regions"]["Layer"] = "vertices in (x > 0.79) & (x < 1.21)"
    return keywords | {
        "materials": {"m": {"h": 1e20, "outer": 3.0, "c": {"Omega": 1.0, "Layer": 1e8}}},
        "equations": {
            "e": """dw_laplace.i.Omega(m.c, v, u) + dw_bc_newton.i.Left(m.h, m.outer, v, u)
                  = dw_integrate.i.Right(v)"""
        },
        "measured": lambda problem: [problem.evaluate("ev_integrate.i.Right(u)")],
    }


def loose_part():
    """Of two bars, one is held."""
    one = bar([9, 5])
    conn = np.vstack([one.blocks[0].conn + k * one.n_nod for k in (0, 1)])
    mesh = Mesh.from_data(
        "two", np.vstack([one.coors, one.coors + 3]), None, [conn], None, one.descs
    )
    return common(mesh, u=("v", 1, "Omega", 1)) | {
        "ebcs": {"a": ("Left", {"u": 1.0})},
        "equations": {"e": "dw_laplace.i.Omega(v, u) = 0"},
    }


def heat():
    keywords = common(bar([13, 7], simplex=False), u=("v", 1, "Omega", 2))
    keywords["variables"]["u"] += (1,)
    return keywords | {
        "ics": {"hot": ("Corner", {"u": lambda x: 1 + x[:, 1]})},
        "ebcs": {
            "a": ("Right", {"u": lambda x, t: t * x[:, 1]}),
            "b": ("Walls", [(0.25, 1.0)], {"u": 0.0}),
        },
        "equations": {"e": "dw_dot.i.Omega(v, du/dt) + dw_laplace.i.Omega(v, u) = 0"},
        "solvers": {"ts": ("ts.simple", {"t1": 0.5, "n_step": 6})},
        "measured": lambda problem: [
            problem.evaluate("ev_integrate.i.Omega(u)"),
            problem.get_ls().n_setups,
        ],
    }


def patchwork():
    """Quadrilaterals and triangles, named groups, and fields that some ranks have no part of."""
    grid = gen_block_mesh([2, 1], [17, 9], [1, 0.5])
    conn = grid.blocks[0].conn
    split = grid.coors[conn, 0].mean(axis=1) > 1.5
    conns = [conn[~split], conn[split][:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)]
    mesh = Mesh.from_data("patchwork", grid.coors, None, conns, [0, 2], ["2_4", "2_3"])
    mesh.groups["pin"] = Group(0, entities=[np.int32([[mesh.n_nod - 1]])])
    fields = {"u": ("v", 1, "Omega", 3), "a": ("b", 1, "Corner", 2), "r": ("s", 1, "Right", 1)}
    keywords = common(mesh, **fields)
    keywords["regions"]["Joint"] = ("cells of group 0 *s cells of group 2", "facet", "Triangles")
    keywords["regions"]["Triangles"] = "cells of group 2"
    return keywords | {
        "ebcs": {"x": ("Left", {"u": 1.0}), "y": ("Walls", {"a": 0.5}), "z": ("pin", {"u": 0.0})},
        "equations": {
            "u": """dw_laplace.6.Omega(v, u) + dw_dot.6.Corner(v, a) + dw_dot.6.Right(v, r)
                  = dw_integrate.6.Joint(v)""",
            "a": "dw_laplace.6.Corner(b, a) = dw_dot.6.Corner(b, u)",
            "r": "dw_dot.6.Right(s, r) = dw_dot.6.Right(s, u)",
        },
        "measured": lambda problem: [problem.evaluate("ev_integrate.6.Joint(u)")],
    }


def discontinuous():
    class JumpTerm(Term):
        name = "dw_test_jump"
        arg_types = (("virtual", "state"), ("parameter_1", "parameter_2"))
        arg_shapes = {"virtual": (1, "state"), "state": 1, "parameter_1": 1, "parameter_2": 1}
        modes = ("weak", "eval")
        integration = "interior_facet"

        def integrand(self, q, p):
            return dot(jump(q), jump(p))

    return common(bar([9, 5]), u=("v", 1, "Omega", "2d")) | {
        "equations": {
            "e": """dw_laplace.i.Omega(v, u) + 50 * dw_test_jump.i.Omega(v, u)
                  + dw_dot.i.Left(v, u) = dw_integrate.i.Omega(v)"""
        },
        "measured": lambda problem: [problem.evaluate("dw_test_jump.i.Omega(u, u)")],
    }


def define(case, **changes):
    return {"options": {}} | globals()[case]() | changes


def solve(problem_class, folder, case):
    if case == "plasticity":
        problem = problem_class.from_conf_file(CYLINDER)
        problem.conf.measured = lambda problem: [problem.reaction("Bottom")]
    else:
        problem = problem_class.from_conf_file(__file__, {"case": case})
    problem.setup_output(case, folder)
    problem.solve(post_process_hook_final=lambda problem, state: None)
    values = [np.asarray(value).tolist() for value in problem.conf.measured(problem)]
    if problem.domain.part is None or problem.comm.rank == 0:
        report = {
            "values": values,
            "last": [path.name for path in problem.written if path.suffix != ".pvd"][-1],
        }
        Path(folder, f"{case}.json").write_text(json.dumps(report))


if __name__ == "__main__":
    from contextlib import nullcontext

    from termwise.problem import Problem
    from termwise_petsc import ParallelProblem, ending_together

    way, output, *names = sys.argv[1:]
    with nullcontext() if way == "serial" else ending_together():
        for name in names:
            solve(Problem if way == "serial" else ParallelProblem, output, name)
