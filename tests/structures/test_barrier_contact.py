"""Under incremental potential contact nothing passes through anything, whatever the load."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.interpolate import griddata
from structure_models import block, joined, model, nodal, pressed

import termwise as tw
from termwise.errors import ConvergenceError, MaterialError, MissingDependencyError, ProblemError
from termwise_basic import isotropic_stiffness
from termwise_basic.contact import toolkit

needs_toolkit = pytest.mark.skipif(find_spec("ipctk") is None, reason="needs ipctk")

CALL = "dw_contact_ipc.2.Middle(m.m, m.k, m.d, m.p, v, u)"
BARRIER = {".m": 1.0, ".k": 0.0, ".d": 0.01, ".p": "NONE"}


def stack(dim, desc=None, gap=0.1):
    return joined(
        block([-0.2, -0.2, -1][-dim:], [1.2, 1.2, 0][-dim:], [2] * dim, desc),
        block([0.1, 0, gap][-dim:], [1, 0.9, 1.1][-dim:], [2, 3, 2][-dim:], desc),
    )


def clearances(problem):
    """Solve, and return the least height of the upper body's nodes over the lower, as it went."""
    found = []

    def look(*_):
        u = problem.get_variables()["u"]
        rest = u.field.get_coor()
        x = rest + u().reshape(rest.shape)
        top, upper = x[rest[:, -1] == 0], x[np.abs(rest[:, -1] - 0.1) < 1e-9]
        # Seen askew, the top of a block is cut along the diagonal that its tetrahedra have.
        askew = np.eye(rest.shape[1])[:, :-1] - 0.3
        askew[-1] = 0
        heights = griddata(top @ askew, top[:, -1], upper @ askew).ravel()
        found.append((upper[:, -1] - heights).min())

    problem.get_nls().iter_hook = look
    problem.solve(save_results=False)
    return np.array(found)


@needs_toolkit
@pytest.mark.parametrize(
    ("dim", "desc", "order", "change"),
    [
        (2, "2_4", 1, {}),
        (2, "2_3", 2, {".k": 1e3}),
        (2, "2_4", 1, {"D": isotropic_stiffness(2, 2e11, 0.0)}),
        (3, "3_4", 1, {".p": "CLAMP"}),
        (3, "3_8", 1, {}),
    ],
)
def test_a_prescribed_jump_does_not_cross_the_other_body(dim, desc, order, change):
    problem = pressed(stack(dim, desc), CALL, BARRIER | change, 0.4, order)
    found = clearances(problem)
    assert found.min() > 0
    assert found[-1] < 0.01
    # The force that a new term evaluates is the one that was in balance.
    elastic, barrier = (
        problem.evaluate(call, mode="weak", dw_mode="vector")
        for call in ("dw_lin_elastic.4.Omega(m.D, v, u)", CALL)
    )
    np.testing.assert_allclose(barrier, -elastic, atol=1e-6 * np.abs(elastic).max())


@needs_toolkit
def test_the_first_of_several_steps_is_guarded_too():
    steps = {"ts": ("ts.simple", {"n_step": 2, "quasistatic": True})}
    found = clearances(pressed(stack(2), CALL, BARRIER, 0.4, solvers=steps))
    assert 0 < found.min() <= found[-1] < 0.01


@needs_toolkit
def test_a_fast_body_bounces_off_a_wall_that_one_step_would_jump_over():
    mesh = joined(block([-1, -0.1], [2, 0], [2, 2]), block([0, 0.1], [1, 0.2], [2, 2]))
    problem = model(
        mesh,
        f"dw_dot.2.Omega(v, ddu) + dw_lin_elastic.2.Omega(m.D, v, u) + {CALL} = 0",
        BARRIER | {"D": isotropic_stiffness(2, 1e4, 0.0)},
        {
            "Wall": "cells of group 0",
            "Body": "cells of group 1",
            "Middle": ("vertices of surface", "facet"),
        },
        {"Wall": {"u.all": 0.0}},
        ics={"thrown": ("Body", {"du.1": -10.0})},
        solvers={"ts": ("ts.newmark", {"t1": 0.3, "n_step": 4})},
        options={"auto_transform_equations": True},
    )
    assert clearances(problem).min() > 0
    assert problem.get_variables()["u"]()[-1] > 0


@needs_toolkit
@pytest.mark.parametrize("projection", ["NONE", "CLAMP", "ABS"])
def test_a_projection_leaves_no_negative_eigenvalue(projection):
    problem = pressed(stack(3, gap=0.005), CALL, BARRIER | {".p": projection}, 0.0)
    state = problem.get_initial_state().vec
    matrix = problem.equations.matrix(state, lambda term: term.name == "dw_contact_ipc")
    values = np.linalg.eigvalsh(matrix.toarray())
    assert (values[0] > -1e-12 * values[-1]) == (projection != "NONE")


@needs_toolkit
@pytest.mark.parametrize(
    ("gap", "change", "more", "error", "words"),
    [
        (0.0, {}, {}, ConvergenceError, "needs a gap"),
        (0.1, {".d": 0.0}, {}, MaterialError, "dhat > 0"),
        (0.1, {".p": "clamp"}, {}, MaterialError, "CLAMP"),
        (0.1, {}, {"solvers": {"nls": ("nls.scipy_root", {})}}, ProblemError, "nls.newton"),
    ],
)
def test_what_cannot_work_is_refused(gap, change, more, error, words):
    with pytest.raises(error, match=words):
        nodal(pressed(stack(2, gap=gap), CALL, BARRIER | change, 0.2, **more))


@needs_toolkit
def test_prescribed_values_that_force_a_crossing_are_refused():
    regions = {"Wall": "cells of group 0", "Body": "cells of group 1"}
    regions["Middle"] = ("vertices of surface", "facet")
    ebcs = {"Wall": {"u.all": 0.0}, "Body": {"u.0": 0.0, "u.1": -5.0}}
    with pytest.raises(ConvergenceError, match="cannot be reached"):
        nodal(model(stack(2), f"{CALL} = 0", BARRIER, regions, ebcs))


def test_the_missing_toolkit_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipctk", None)
    with pytest.raises(MissingDependencyError, match="pip install ipctk"):
        nodal(pressed(stack(2), CALL, BARRIER, 0.2))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_toolkit_for_another_processor_is_refused(monkeypatch, tmp_path):
    (tmp_path / "ipctk.py").write_text(
        "import resource, signal\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "def CollisionMesh(*parts): signal.raise_signal(signal.SIGILL)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(toolkit, "_suits_the_processor", toolkit._suits_the_processor.__wrapped__)
    with pytest.raises(MissingDependencyError, match=r"this processor lacks.*pip install ipctk=="):
        nodal(pressed(stack(2), CALL, BARRIER, 0.2))


@pytest.mark.parametrize("options", [{}, {"block_solve": True}])
def test_any_term_can_limit_the_steps(options):
    class Cautious(tw.Term):
        name = "dw_cautious"
        arg_types = ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, v, u):
            return (u - 1) * v

        def largest_step(self, v, u, change):
            visited.append(u()[0])
            return 0.3 / np.abs(change[u.name]).max()

    visited, mesh = [], tw.gen_block_mesh([1], [2])
    nodal(model(mesh, "dw_cautious.2.Omega(v, u) = 0", {"c": 1}, field=(1, 1), options=options))
    assert visited == pytest.approx([0, 0.3, 0.6, 0.9])
