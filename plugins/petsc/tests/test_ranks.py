"""Runs under a real MPI, against serial runs with the core's own solvers."""

import json
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from mpi_runs import CASES, TERMWISE, launch, pieces

NAMES = [
    "poisson",
    "elasticity",
    "neohook",
    "crushed",
    "discontinuous",
    "stokes",
    "navier_stokes",
    "heat",
    "plasticity",
    "patchwork",
    "inner_source",
    "penalty",
    "straight_sets",
    "curved_sets",
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Solve all cases on a number of ranks, once; 0 stands for the serial run."""
    made = {}

    def solved(n_ranks):
        if n_ranks not in made:
            folder = tmp_path_factory.mktemp(f"ranks{n_ranks}")
            way = "parallel" if n_ranks else "serial"
            made[n_ranks] = folder, launch(n_ranks, CASES, way, folder, *NAMES)
        folder, run = made[n_ranks]
        assert run.returncode == 0, run.stderr
        assert "factorised" not in run.stderr
        return folder

    return solved


def close(found, expected, scale=None):
    error = 1e-7 * np.nanmax(np.abs(expected if scale is None else scale))
    return np.shape(found) == np.shape(expected) and np.allclose(found, expected, 0, error, True)


@pytest.mark.parametrize("case", NAMES)
@pytest.mark.parametrize("n_ranks", [1, 2, 4])
def test_results_equal_the_serial_ones(folders, n_ranks, case):
    serial, parallel = (json.loads((folders(n) / f"{case}.json").read_text()) for n in (0, n_ranks))
    for found, expected in zip(parallel["values"], serial["values"], strict=True):
        assert np.abs(expected).max() > 0
        assert close(np.array(found), np.array(expected))
    whole = meshio.read(folders(0) / serial["last"])
    parts = pieces(folders(n_ranks) / parallel["last"])
    cells = [np.concatenate(part.cell_data["cell_id"]) for part in parts]
    assert sorted(np.concatenate(cells)) == list(range(sum(map(len, whole.cells))))
    assert len(parts) == n_ranks
    assert max(map(len, cells)) <= 1.1 * min(map(len, cells)) + 2
    for part, own in zip(parts, cells, strict=True):
        nodes = part.point_data["node_id"]
        assert np.array_equal(part.points, whole.points[nodes])
        for name, values in whole.point_data.items():
            assert close(part.point_data[name], values[nodes], values), name
        for name, blocks in whole.cell_data.items():
            values = np.concatenate(blocks)
            assert close(np.concatenate(part.cell_data[name]), values[own], values), name


def test_a_series_lists_its_parallel_files(folders):
    steps = ElementTree.parse(folders(2) / "heat.pvd").getroot().iter("DataSet")
    files = [folders(2) / step.get("file") for step in steps]
    assert [len(pieces(file)) for file in files] == [2] * 6


def run_file(tmp_path, n_ranks, source, *arguments, **environment):
    """Run a problem file that changes the keywords ``k`` of a case."""
    path = tmp_path / "problem.py"
    head = f"import sys\nsys.path.append({str(CASES.parent)!r})\nimport mpi_cases\n"
    path.write_text(f"{head}{source}\ndef define():\n    return k\n")
    return launch(n_ranks, *TERMWISE, "run", path, "-o", tmp_path, *arguments, **environment)


def test_the_command_reports_once_and_takes_petsc_options(tmp_path):
    options = "-ksp_type bcgs -ksp_converged_reason"
    run = run_file(tmp_path, 2, "k = mpi_cases.poisson(2)", "-v", PETSC_OPTIONS=options)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("324 cells, 637 DOFs, 300 of them free") == 1
    assert "CONVERGED_RTOL" in run.stdout
    assert run.stderr.count("bcgs with gamg") == 1
    assert len(pieces(tmp_path / "problem.pvtu")) == 2


def test_an_enclosed_flow_keeps_its_constant(tmp_path):
    run = run_file(tmp_path, 3, "k = mpi_cases.cavity()")
    assert run.returncode == 0, run.stderr
    assert "factorised" not in run.stderr


@pytest.mark.parametrize("excess", [0.97, 1.03])
def test_an_explicit_formula_has_the_limit_of_a_serial_run(tmp_path, excess):
    source = f"""
k = mpi_cases.heat()
k["filename_mesh"] = mpi_cases.gen_block_mesh([2, 1], [13, 7], [1, 0.5])
k["fields"]["u"], k["ebcs"] = ("real", 1, "Omega", 1), {{}}
k["equations"]["e"] = "dw_dot.i.Omega(v, du/dt) + dw_laplace.i.Omega(v, u[-1]) = 0"
k["solvers"]["ts"] = ("ts.simple", {{"t1": 5 * {excess} * 2 / (24 * 6**2), "n_step": 6}})
"""
    run = run_file(tmp_path, 3, source)
    assert (run.returncode, "about 0.0023" in run.stderr) == (excess > 1, excess > 1), run.stderr


FAILS_ON_ONE_RANK = """
from mpi4py import MPI
def conductivity(x):
    return 1 + x[:, 0] + 1 / (MPI.COMM_WORLD.rank - 2)
k = mpi_cases.poisson(1)
k["materials"]["m"]["c"] = conductivity
"""
NON_LOCAL = """
import termwise
class Far(termwise.Term):
    name = "dw_far"
    arg_types = ("virtual", "state")
    arg_shapes = {"virtual": (1, "state"), "state": 1}
    def get_contributions(self, *args, **kwargs):
        return []
k = mpi_cases.define("heat", equations={"e": "dw_far.i.Omega(v, u) = 0"})
"""
POISSON = "k = mpi_cases.poisson(1)\n"
CHANGED = "k = mpi_cases.define('poisson', {})".format


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FAILS_ON_ONE_RANK, "line 7: ZeroDivisionError"),
        (CHANGED("filename_mesh='absent.msh'"), "absent.msh"),
        ("k = mpi_cases.define('elasticity', ebcs={})", "do not determine 'u'. A boundary"),
        (NON_LOCAL, "The term dw_far, which joins nodes of different cells, is not distributed"),
        (CHANGED("epbcs={'p': (['Left', 'Right'], {'u': 'u'})}"), "periodic condition 'p'"),
        (CHANGED("equations={'e': 'dw_dot.i.Left(v, tr(Right, u))'}"), "tr() on the region 'Left'"),
        (
            POISSON + "k['materials']['m']['c'] = lambda x: 1 + x[:, 0] - x[:, 0].min()",
            "m.c differ",
        ),
        (POISSON + "k['ebcs']['b'][1]['u'] = lambda x: x[:, 0] / x.max()", "values of 'u' differ"),
        (CHANGED("options={'evps': 'eig.scipy'}"), "The option evps is not distributed"),
        ("k = mpi_cases.loose_part()", "do not determine 'u'. A boundary"),
        ("k = mpi_cases.define('heat', ebcs={}, solvers={})", "do not determine 'u'. A boundary"),
        (
            "k = mpi_cases.cavity(1)\nk['ebcs']['lid'][1]['u'] = 0.0",
            "do not determine 'p'. It has spurious modes",
        ),
        ("k = mpi_cases.cavity()\nk['ebcs']['walls'] = k['ebcs'].pop('all')", "'lid' and 'walls'"),
    ],
    ids=[
        "one rank",
        "first rank",
        "singular",
        "contact",
        "periodic",
        "trace",
        "material",
        "values",
        "evps",
        "loose part",
        "floating",
        "unstable pair",
        "contradiction",
    ],
)
def test_an_error_ends_all_ranks_with_one_message(tmp_path, source, message):
    run = run_file(tmp_path, 3, source)
    assert run.returncode == 1
    assert run.stderr.count("termwise: error:") == 1
    assert message in run.stderr
    assert not list(tmp_path.glob("*vtu"))


def test_without_the_plugin_nothing_is_written(tmp_path):
    run = run_file(tmp_path, 2, "k = mpi_cases.poisson(1)", TERMWISE_PLUGINS="basic")
    assert run.returncode != 0
    assert "needs the petsc plugin" in run.stderr
    assert not list(tmp_path.glob("*vtu"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("k['ebcs']['b'] = ('Spare', {'u': 1.0})", "no DOFs in region 'Spare'"),
        ("k['equations']['e'] = k['equations']['e'].replace('Hook', 'Spare')", "in no cell"),
    ],
)
def test_a_reference_node_is_not_dropped(tmp_path, change, words):
    run = run_file(tmp_path, 2, f"k = mpi_cases.straight_sets()\ndel k['measured']\n{change}")
    assert run.returncode != 0
    assert words in run.stderr
