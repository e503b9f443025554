"""No output replaces an input, series never mix, and a failing hook costs no solution."""

import subprocess
import sys
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
import pytest
from memory_models import conductor

import termwise as tw
from termwise.cli.main import main
from termwise.errors import InputError, ProblemError
from termwise.fem import atomic_path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def stepped(n_step=4, q=8.0, **options):
    solvers = {"ts": ("ts.simple", {"n_step": n_step, "quasistatic": True})}
    materials = {"m": {"c": 1.0, "q": q}}
    return tw.Problem.from_conf(
        conductor(materials=materials, solvers=solvers, options={"output_dir": ".", **options})
    )


def peak(path):
    return meshio.read(path).point_data["u"].max()


@pytest.mark.parametrize(
    "source",
    [
        "tw.Mesh.from_file('rod.vtu').refine()",
        "tw.Mesh.from_data('r', meshio.read('rod.vtu').points[:, :1], None, *cells)",
        "lambda: tw.Mesh.from_file('rod.vtu')",
    ],
)
def test_a_result_does_not_replace_what_the_file_has_read(source, folder):
    conductor()["filename_mesh"].write("rod.vtu")
    before = (folder / "rod.vtu").read_bytes()
    (folder / "rod.py").write_text(
        "import meshio\nimport termwise as tw\nfrom memory_models import conductor\n"
        "cells = [[[k, k + 1] for k in range(4)]], None, ['1_2']\n"
        f"def define():\n    return conductor(filename_mesh={source})\n"
    )
    assert main(["run", "rod.py", "-q"]) == 0
    tw.Problem.from_conf_file("rod.py").solve()
    assert (folder / "rod.vtu").read_bytes() == before
    assert peak("rod_result.vtu") == pytest.approx(1)


def test_the_mesh_of_a_dict_is_protected_from_a_named_file_too(folder):
    conductor()["filename_mesh"].write("problem.0.vtu")
    before = (folder / "problem.0.vtu").read_bytes()
    mesh = tw.Mesh.from_file("problem.0.vtu").refine()
    problem = tw.Problem.from_conf(conductor(filename_mesh=mesh, solvers={"ts": ("ts.simple", {})}))
    problem.setup_output()
    problem.solve()
    with pytest.raises(InputError, match="which this run has read"):
        problem.save_state("problem.0.vtu")
    assert (folder / "problem.0.vtu").read_bytes() == before


def test_converting_replaces_neither_its_input_nor_a_strangers_data(folder, capsys):
    mesh = tw.gen_block_mesh([1, 1], [3, 3])
    mesh.write("part.vtu")
    assert main(["mesh", "convert", "part.vtu", "part.vtu", "--refine", "1"]) == 1
    assert tw.Mesh.from_file("part.vtu").n_el == 4
    with h5py.File("other.h5", "w") as file:
        file["measured"] = [1.0]
    with pytest.raises(InputError, match=r"other\.h5"):
        mesh.write("other.xdmf")
    for written in (mesh, mesh.refine()):
        written.write("own.xdmf")
    tw.Mesh.from_file("own.xdmf").refine().write("own.xdmf")
    assert tw.Mesh.from_file("own.xdmf").n_el == 64


def fail(*args):
    raise ValueError("a typo")


@pytest.mark.parametrize(
    "options",
    [
        {"post_process_hook": fail},
        {"step_hook": fail},
        {"post_process_hook_final": fail},
        {"post_process_hook": lambda out, *_: {"bad": np.ones(77)}},
    ],
)
def test_the_solution_is_saved_although_a_hook_fails(options, folder):
    with pytest.raises(ValueError, match=r"a typo|77 rows"):
        tw.Problem.from_conf(conductor(options={"output_dir": ".", **options})).solve()
    with pytest.raises(ValueError, match=r"a typo|77 rows"):
        stepped(**options).solve()
    assert [peak("problem.vtu"), peak("problem.0.vtu")] == pytest.approx([1, 1])
    assert "problem.0.vtu" in (folder / "problem.pvd").read_text()


def test_a_second_run_cannot_write_into_a_series(folder):
    def intrude(problem, ts, variables):
        with pytest.raises(ProblemError, match="Another run is writing"):
            stepped(q=16.0).solve()

    stepped().solve(step_hook=intrude)
    assert [peak(path) for path in folder.glob("*.vtu")] == pytest.approx([1] * 4)


def test_a_new_run_leaves_no_steps_of_the_last(folder):
    stepped(12).solve()
    stepped(3, q=16.0).solve()
    listed = [item.get("file") for item in ElementTree.parse("problem.pvd").iter("DataSet")]
    assert sorted(path.name for path in folder.glob("*.vtu")) == listed
    assert len(listed) == 3


def test_the_scratch_of_a_killed_run_goes_and_that_of_a_living_one_stays(folder):
    script = (
        "import os\nfrom termwise.fem import atomic_path\n"
        "with atomic_path('big.vtu') as path:\n    path.write_text('half')\n    os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert list(folder.glob(".termwise-*"))
    with atomic_path("notes.txt") as path:
        path.write_text("whole")
        stepped().solve()
    assert (folder / "notes.txt").read_text() == "whole"
    assert not list(folder.glob(".*"))
