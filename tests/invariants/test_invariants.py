"""What must hold for every model, checked on drawn ones that mix the features.

TERMWISE_DRAWS=500 draws more of them.
"""

import copy
import os
import pickle
from functools import cache

import numpy as np
import pytest
from drawn_models import CONSTRAINTS, Frame, Model

import termwise as tw

MODELS = [Model(seed) for seed in range(int(os.environ.get("TERMWISE_DRAWS", 48)))]
FRAMES = {
    "small units": Frame(length=1e-6, force=1e-9, time=1e-7),
    "large units": Frame(length=1e3, force=1e12, time=3e7),
    "turned": Frame(turn=0.7),
    "renumbered and split": Frame(shuffled=True, split=True),
}


def drawn(suits=lambda model: True):
    return pytest.mark.parametrize("model", list(filter(suits, MODELS)), ids=repr)


@cache
def solved(model):
    problem = tw.Problem.from_conf(model.describe())
    return problem, problem.solve()


def assert_same(model, state, frame=Frame(), tolerance=1e-7):  # noqa: B008
    expected = model.answer(solved(model)[1])
    assert np.abs(expected).max() > 1e-9
    assert np.abs(model.answer(state, frame) - expected).max() <= tolerance * np.abs(expected).max()


def test_the_draws_cover_each_feature():
    assert {model.constraint for model in MODELS} == set(CONSTRAINTS)
    for feature, count in {"law": 5, "stepper": 6, "cells": 3, "order": 3, "dim": 2}.items():
        assert len({getattr(model, feature) for model in MODELS}) == count


@drawn(lambda model: not CONSTRAINTS[model.constraint][3])
def test_forces_moments_and_heat_balance(model):
    """Loads, reactions and inertia do no work together in any rigid motion, or uniform change."""
    problem, state = solved(model)
    dim, u = model.dim, state["u"]
    x, w = u.field.get_coor(), tw.FieldVariable("w", "parameter", u.field)
    reactions = problem.equations.system.residual()[state.get_indx("u")].reshape(len(x), -1)
    held = np.isclose(x[:, 0], 0)
    assert problem.reaction("Held", "u") == pytest.approx(reactions[held].sum(axis=0))
    middles = {"body": [0.5] * 3, "end": [1, 0.5, 0.5], "seam": [0.5] * 3, "point": [1] * 3}
    motions = [lambda x, e=e: np.tile(e, (len(x), 1)) for e in np.eye(model.width)]
    if model.is_vector and model.law != "rubber":  # Its moments are those of the moved body.
        for i, j in zip(*np.triu_indices(dim, 1), strict=True):
            spin = np.outer(np.eye(dim)[i], np.eye(dim)[j])
            motions.append(lambda x, spin=spin: x @ (spin - spin.T))
    for motion in motions:
        w.set_from_function(motion)
        work = sum(
            motion(np.array([middles[name][:dim]]))[0] @ load for name, load in model.loads.items()
        )
        work += (motion(x) * reactions)[held].sum()
        if model.rate:
            work -= problem.evaluate(f"dw_dot.i.Omega(m.rho, w, {model.rate})", w=w)
        assert abs(work) < 1e-9


@drawn()
@pytest.mark.parametrize("name", FRAMES)
def test_the_answer_is_the_same_in_another_frame(model, name):
    frame = FRAMES[name]
    assert_same(model, tw.Problem.from_conf(model.describe(frame)).solve(), frame)


@drawn()
@pytest.mark.parametrize("kind", ["ls.scipy_direct", "ls.auto_iterative"])
def test_the_default_solver_equals_others(model, kind):
    state = tw.Problem.from_conf(model.describe(solvers={"ls": (kind, {})})).solve()
    assert_same(model, state, tolerance=1e-6)


@drawn()
def test_a_copy_and_a_second_solve_give_the_same(model):
    problem = copy.deepcopy(solved(model)[0])
    assert_same(model, pickle.loads(pickle.dumps(problem.solve())), tolerance=1e-12)
    assert_same(model, problem.copy().solve(), tolerance=1e-12)


@drawn(lambda model: model.stepper)
def test_a_resumed_run_equals_a_plain_one(model, tmp_path):
    def interrupt(problem, ts, variables):
        if ts.step == 1 + model.seed % 4:
            raise KeyboardInterrupt

    options = {"output_dir": str(tmp_path), "restart_interval": 0, "save_times": 1}
    with pytest.raises(KeyboardInterrupt):
        tw.Problem.from_conf(model.describe(options=options)).solve(step_hook=interrupt)
    for _ in ("goes on", "has ended"):
        problem = tw.Problem.from_conf(model.describe(options=options))
        assert_same(model, problem.solve(resume=True), tolerance=1e-12)
        assert problem.reaction("Held", "u") == pytest.approx(
            solved(model)[0].reaction("Held", "u")
        )


@drawn(lambda model: model.rate == "du/dt")
def test_a_run_that_is_stepped_by_hand_equals_a_plain_one(model):
    problem, ts = (
        tw.Problem.from_conf(model.describe() | {"solvers": {}}),
        tw.TimeStepper(0, 1, 0.25),
    )
    problem.get_initial_state()
    for step, _ in ts:
        problem.time_update(ts)
        if step > 0:
            state = problem.solve()
        problem.advance(ts)
    assert_same(model, state)
    assert problem.reaction("Held") == pytest.approx(solved(model)[0].reaction("Held"))
