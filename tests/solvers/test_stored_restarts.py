"""Restart files that a release has written go on to the results that it reached."""

from pathlib import Path

import numpy as np
import pytest
from restart_models import MODELS, define_terms

from termwise import Problem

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
