"""Restart files that a release has written go on to the results that it reached."""

from pathlib import Path

import numpy as np
import pytest
from restart_models import MODELS, constants, define_terms, functions, memory

from termwise import Problem
from termwise.errors import ProblemError

STORED = Path(__file__).with_name("restarts")


def resume(name, description, folder):
    define_terms()
    options = {"output_dir": str(folder), "load_restart": str(STORED / f"format1-{name}.npz")}
    problem = Problem.from_conf(description | {"options": description.get("options", {}) | options})
    steps = []
    return problem.solve(step_hook=lambda pb, ts, state: steps.append(ts.step)), steps


@pytest.mark.parametrize("model", MODELS)
def test_a_file_of_format_1_is_resumed(model, tmp_path):
    state, steps = resume(model.__name__, model(), tmp_path)
    assert steps[0] == 4
    with np.load(STORED / "format1-ends.npz") as ends:
        np.testing.assert_allclose(state.vec, ends[model.__name__], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "description", "part"),
    [
        ("constants", constants(c=3.0), "materials"),
        ("constants", constants(held=3.0), "conditions"),
        ("functions", functions(speed=3.0), "conditions"),
    ],
)
def test_a_file_of_format_1_is_refused_for_another_problem(name, description, part, tmp_path):
    with pytest.raises(ProblemError, match=f"differs in its {part}"):
        resume(name, description, tmp_path)


def test_a_run_from_format_1_can_be_resumed_in_turn(tmp_path):
    state, _ = resume("memory", memory(), tmp_path)
    again = Problem.from_conf(memory() | {"options": {"output_dir": str(tmp_path)}})
    assert np.array_equal(again.solve(resume=True).vec, state.vec)
