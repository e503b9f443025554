"""Terms that keep work between calls change no later answer, and keep no problem alive."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pytest
from structure_models import block, joined, model, nodal, pressed

from termwise_basic import isotropic_stiffness

BARRIER = "dw_contact_ipc.2.Middle(m.m, m.k, m.d, m.p, v, u)"


def blocks(call, materials):
    mesh = joined(block([-0.2, -1], [1.2, 0], [3, 2]), block([0.1, 0.1], [1, 1.1], [4, 2]))
    return pressed(mesh, call, materials, 0.2)


def penalty():
    return blocks("dw_contact.2.Middle(m.eps, v, u)", {".eps": 100.0})


def barrier():
    pytest.importorskip("ipctk")
    return blocks(BARRIER, {".m": 1.0, ".k": 0.0, ".d": 0.01, ".p": "NONE"})


def fluxes():
    return model(
        joined(block([0, 0], [1, 1], [3, 3])),
        "dw_laplace.i.Omega(m.c, v, u) + dw_dg_interior_penalty.i.Omega(m.c, m.Cw, v, u) = 0",
        {"c": 1.0, "D": isotropic_stiffness(2, 1.0, 0.0), ".Cw": 10.0},
        {"Skin": ("vertices of surface", "facet")},
        field=(1, 1, "DG", "legendre"),
        dgebcs={"given": ("Skin", {"u.all": lambda x: x[:, 0]})},
    )


@pytest.mark.parametrize("build", [penalty, barrier, fluxes])
def test_a_copy_of_a_solved_problem_gives_what_a_new_one_does(build):
    problem, fresh = build(), build()
    problem.get_materials()["m"].set_values(D=isotropic_stiffness(2, 1e12, 0.0))
    first = pickle.loads(pickle.dumps(problem.solve(save_results=False)))["u"]()
    other = copy.deepcopy(problem)
    other.get_materials()["m"].set_values(D=isotropic_stiffness(2, 1.0, 0.0))
    np.testing.assert_allclose(nodal(other), nodal(fresh), atol=1e-9)
    np.testing.assert_allclose(nodal(problem).ravel(), first, atol=1e-9)


def test_a_copy_finds_the_adapted_stiffness_of_its_barrier():
    problem = barrier()
    nodal(problem)
    other = copy.deepcopy(problem)
    assert other.equations.terms[1].barrier_state() == problem.equations.terms[1].barrier_state()


@pytest.mark.parametrize("build", [penalty, barrier, fluxes])
def test_a_dropped_problem_is_freed_at_once(build):
    gc.disable()
    try:
        problem = build()
        nodal(problem)
        parts = problem, problem.domain.mesh, *problem.equations.terms
        alive = [weakref.ref(part) for part in parts]
        del problem, parts
        assert not [part() for part in alive if part()]
    finally:
        gc.enable()
