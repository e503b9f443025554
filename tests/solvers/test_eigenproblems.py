"""Eigenproblems of a string, a membrane and a free solid, against their exact eigenvalues."""

import meshio
import numpy as np
import pytest
from solver_problems import line

from termwise import Problem, gen_block_mesh
from termwise.errors import EquationError

VIBRATION = {"lhs": "dw_laplace.i.Omega(v, u)", "rhs": "dw_dot.i.Omega(v, u)"}


def solve(options=None, **keywords):
    keywords = {"equations": VIBRATION, "ebcs": {"held": ("Ends", {"u.all": 0.0})}, **keywords}
    options = {"evps": "eig.scipy", "n_eigs": 4, **(options or {})}
    return Problem.from_conf(line(order=6, options=options, **keywords)).solve()


def test_a_string_and_its_files(tmp_path):
    result = solve({"output_dir": str(tmp_path)}, ebcs={"held": ("Ends", {"u.0": 5.0})})
    exact = (np.pi * np.arange(1, 5)) ** 2
    assert result.eigs == pytest.approx(exact, rel=1e-9)
    assert np.loadtxt(tmp_path / "problem_eigs.txt") == pytest.approx(exact, rel=1e-9)
    saved = meshio.read(tmp_path / "problem.vtu")
    mode = np.sqrt(2) * np.sin(np.pi * saved.points[:, 0])
    assert saved.point_data["u000"].ravel() == pytest.approx(mode, abs=1e-9)


def test_a_membrane_has_its_double_eigenvalues():
    result = solve({"n_eigs": 6}, filename_mesh=gen_block_mesh([1, 1], [5, 5], [0.5, 0.5]))
    assert result.eigs / np.pi**2 == pytest.approx([2, 5, 5, 8, 10, 10], rel=1e-7)


def test_a_ring():
    result = solve({"n_eigs": 3}, ebcs={}, epbcs={"ring": (["Left", "Right"], {"u.0": "u.0"})})
    assert result.eigs / np.pi**2 == pytest.approx([0, 4, 4], abs=1e-8)


def test_a_free_solid_has_six_rigid_modes_and_the_exact_rod_mode():
    result = solve(
        {"n_eigs": 14},
        filename_mesh=gen_block_mesh([1, 0.2, 0.3], [4, 2, 2], [0.5, 0, 0]),
        fields={"f": ("real", 3, "Omega", 3)},
        materials={"m": ({"D": np.diag([1, 1, 1, 0.5, 0.5, 0.5])},)},
        equations={**VIBRATION, "lhs": "dw_lin_elastic.i.Omega(m.D, v, u)"},
        ebcs={},
    )
    assert result.eigs[:6] == pytest.approx(np.zeros(6), abs=1e-8)
    assert result.eigs[6] > 0.5
    assert np.abs(result.eigs - np.pi**2).min() < 2e-4


def test_a_cube_has_every_copy_of_its_eigenvalues():
    cube = gen_block_mesh([1, 1, 1], [6, 6, 6], [0.5, 0.5, 0.5])
    quadratic = {"f": ("real", 1, "Omega", 2)}
    edge = solve(
        {"n_eigs": 5}, filename_mesh=gen_block_mesh([1], [6], [0.5]), fields=quadratic
    ).eigs
    exact = np.sort(np.add.outer(np.add.outer(edge, edge), edge).ravel())
    for count in (17, 20, 23):
        found = solve({"n_eigs": count}, filename_mesh=cube, fields=quadratic).eigs
        assert found == pytest.approx(exact[:count])


def test_a_complex_problem_with_eigenvalues_only(tmp_path):
    lossy = {**VIBRATION, "lhs": "(1+0.1j) * dw_laplace.i.Omega(v, u)"}
    options = {"output_dir": str(tmp_path), "eigs_only": True, "n_eigs": 2}
    assert solve(options, equations=lossy, fields={"f": ("complex", 1, "Omega", 6)}).vecs is None
    assert [path.name for path in tmp_path.iterdir()] == ["problem_eigs.txt"]
    found = np.loadtxt(tmp_path / "problem_eigs.txt") / np.pi**2
    assert found == pytest.approx(np.array([[1, 0.1], [4, 0.4]]))


def test_a_standard_problem():
    result = solve(equations={"lhs": VIBRATION["lhs"]}, fields={"f": ("real", 1, "Omega", 1)})
    assert result.eigs == pytest.approx(32 * np.sin(np.pi * np.arange(1, 5) / 16) ** 2)


def test_equations_need_their_names():
    with pytest.raises(EquationError, match="equation 'lhs'"):
        solve(equations={"stiffness": VIBRATION["lhs"]})
