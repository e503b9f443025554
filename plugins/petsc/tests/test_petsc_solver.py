"""``ls.petsc`` with no mpiexec."""

import copy
import logging

import mpi_cases
import numpy as np
import pytest
from scipy import sparse

from termwise.errors import ConvergenceError, ProblemError, SingularSystemError, SolverError
from termwise.problem import Problem
from termwise.solvers import make_solver


def second_difference(n, shift=0.0):
    return sparse.csr_array(sparse.diags([-1.0, 2.0 - shift, -1.0], [-1, 0, 1], (n, n)))


def solve(case, solver, **changes):
    problem = Problem.from_conf(mpi_cases.define(case, solvers={"ls": solver}, **changes))
    return problem.solve().get_state_parts(), problem.get_ls()


@pytest.mark.parametrize(
    ("case", "options", "used"),
    [
        ("elasticity", {}, ("cg", "gamg")),
        ("stokes", {}, ("fgmres", "fieldsplit")),
        ("poisson", {"method": "cg", "precond": "icc"}, ("cg", "icc")),
        ("poisson", {"ksp_type": "preonly", "pc_type": "lu"}, ("preonly", "lu")),
        ("stokes", {"fieldsplit_u_pc_type": "lu"}, ("fgmres", "fieldsplit")),
    ],
)
def test_it_equals_a_direct_solver(case, options, used):
    found, solver = solve(case, ("ls.petsc", options))
    assert (solver.ksp.getType(), solver.ksp.getPC().getType()) == used
    for name, expected in solve(case, ("ls.scipy_direct", {}))[0].items():
        assert np.abs(found[name] - expected).max() < 1e-7 * np.abs(expected).max()


def test_a_pressure_that_is_fixed_nowhere(caplog):
    lid = {"a": ("Left", {"u": [0.0, 1.0]}), "b": ("Walls", {"u": 0.0}), "c": ("Right", {"u": 0.0})}
    with caplog.at_level(logging.WARNING):
        found, solver = solve("stokes", ("ls.petsc", {}), ebcs=lid)
    assert "do not determine 'p'" in caplog.text
    assert solver.ksp.getPC().getType() == "fieldsplit"
    expected = solve("stokes", ("ls.scipy_direct", {}), ebcs=lid)[0]
    assert np.abs(found["u"] - expected["u"]).max() < 1e-7


def test_it_is_set_up_only_for_a_new_matrix():
    solver, matrix, x = make_solver("ls.petsc"), second_difference(500), np.arange(500.0)
    for factor, n_setups in ((1, 1), (1, 1), (2, 2)):
        matrix.data *= factor
        assert solver(matrix @ x, mtx=matrix) == pytest.approx(x, abs=1e-4)
        assert solver.n_setups == n_setups


def test_an_indefinite_matrix_is_factorised():
    solver, matrix, x = make_solver("ls.petsc"), second_difference(900, 0.7), np.arange(900.0)
    assert solver(matrix @ x, mtx=matrix) == pytest.approx(x, abs=1e-6)
    assert solver.ksp.getPC().getType() == "lu"


def test_a_preconditioner_in_python():
    class Exact:
        def __init__(self, matrix, context):
            self.inverse = np.linalg.inv(matrix.toarray())

        def apply(self, pc, x, y):
            y.array[:] = self.inverse @ x.array_r

    solver = make_solver("ls.petsc", {"setup_precond": Exact})
    assert solver(np.ones(3), mtx=second_difference(3)) == pytest.approx([1.5, 2, 1.5])
    assert solver.n_iter == 1


@pytest.mark.parametrize(
    ("options", "matrix", "error", "message"),
    [
        ({"precon": "lu"}, None, ProblemError, "Did you mean 'precond'"),
        ({"method": "cgg"}, second_difference(9), SolverError, "KSP type cgg"),
        ({"precond": "none", "i_max": 2}, second_difference(9), ConvergenceError, "after 2 iter"),
        ({}, 1j * second_difference(9), SolverError, "real systems"),
        ({}, sparse.diags([1.0] * 8 + [0.0]), SingularSystemError, "boundary condition"),
    ],
)
def test_errors(options, matrix, error, message):
    with pytest.raises(error, match=message):
        make_solver("ls.petsc", options)(np.ones(9), mtx=matrix)


def test_a_penalty_and_a_contrast_do_not_end_the_iteration():
    found, solver = solve("penalty", ("ls.petsc", {}))
    assert found["u"].max() == pytest.approx(4.6, rel=1e-7)
    assert solver.ksp.getType() == "cg"


def test_a_used_solver_can_be_copied():
    solver, matrix = make_solver("ls.petsc"), second_difference(3)
    solver(np.ones(3), mtx=matrix)
    assert copy.deepcopy(solver)(np.ones(3), mtx=matrix) == pytest.approx([1.5, 2, 1.5])
