"""Linear solvers on matrices whose solutions and null spaces are known."""

import copy
import gc
import logging
import weakref

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from termwise.errors import (
    ConvergenceError,
    InputError,
    ProblemError,
    SingularSystemError,
    SolverError,
)
from termwise.solvers import AutoSolver, LinearSolver, ScipyDirect, Unknown, make_solver
from termwise.solvers.ordering import nested_dissection


def laplacian(n, dim, fixed=True, seed=0):
    """A grid of random conductances, with its first side grounded or floating."""
    rng = np.random.default_rng(seed)
    step = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    eyes = [sparse.eye_array(n**k) for k in range(dim)]
    edges = sparse.vstack(
        [sparse.kron(sparse.kron(eyes[k], step), eyes[dim - 1 - k]) for k in range(dim)]
    )
    matrix = sparse.csr_array(edges.T @ sparse.diags_array(1 + rng.random(edges.shape[0])) @ edges)
    first = n ** (dim - 1) if fixed else 0
    return matrix[first:, first:]


def truss(n, seed=0):
    """A free plane truss of jittered triangles, and its nodes."""
    grid = np.arange(n * n).reshape(n, n)
    x = np.column_stack(np.divmod(grid.ravel(), n)) + 0.3 * np.random.default_rng(seed).random(
        (n * n, 2)
    )
    pairs = [(grid[1:], grid[:-1]), (grid[:, 1:], grid[:, :-1]), (grid[1:, 1:], grid[:-1, :-1])]
    i, j = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
    columns = np.column_stack([2 * i, 2 * i + 1, 2 * j, 2 * j + 1]).ravel()
    entries = np.hstack([x[i] - x[j], x[j] - x[i]]).ravel()
    strain = sparse.csr_array((entries, (np.repeat(np.arange(len(i)), 4), columns)))
    return sparse.csr_array(2e11 * strain.T @ strain), x


def solution_for(matrix):
    return np.sin(np.arange(matrix.shape[0]))


def build(kind, options=None):
    packages = {
        "pyamg": "pyamg",
        "pardiso": "pypardiso",
        "cholesky": "sksparse",
        "auto_it": "pyamg",
    }
    for word, package in packages.items():
        if word in kind:
            pytest.importorskip(package)
    return make_solver(kind, options)


DIRECT = ["ls.scipy_direct", "ls.auto_direct", "ls.auto", "ls.pypardiso", "ls.cholesky"]
KRYLOV = ["cg", "bicg", "bicgstab", "cgs", "gmres", "lgmres", "minres", "qmr", "gcrotmk", "tfqmr"]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in [*DIRECT, "ls.auto_iterative", "ls.pyamg"]),
        *(("ls.scipy_iterative", {"method": method}) for method in KRYLOV),
        *(("ls.pyamg_krylov", {"method": method}) for method in ("cg", "gmres", "bicgstab")),
        ("ls.pyamg", {"method": "ruge_stuben_solver", "accel": "bicgstab", "solve:cycle": "W"}),
        ("ls.pyamg", {"method": "rootnode_solver", "method:max_levels": 2}),
    ],
)
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_each_solver_finds_the_solution_in_any_units(kind, options, unit):
    matrix = laplacian(14, 2)
    exact = solution_for(matrix)
    found = build(kind, options)(unit * (matrix @ exact), mtx=matrix)
    assert np.allclose(found / unit, exact, atol=2e-5)


@pytest.mark.parametrize("kind", [*DIRECT, "ls.pyamg"])
def test_complex_and_several_right_hand_sides(kind):
    real = laplacian(12, 2)
    exact = np.outer(solution_for(real), [1, 2 + 1j, 0])
    for matrix in (real, real + 0.1j * sparse.eye_array(real.shape[0])):
        assert np.allclose(build(kind)(matrix @ exact, mtx=matrix), exact, atol=1e-5)


def test_factors_are_kept_until_an_entry_changes():
    matrix, solver = laplacian(8, 2), ScipyDirect({})
    exact = solution_for(matrix)
    for same in (matrix, matrix, matrix.copy()):
        solver(matrix @ exact, mtx=same)
    assert solver.n_setups == 1
    matrix.data[-1] *= 2
    assert np.allclose(solver(matrix @ exact, mtx=matrix), exact)
    assert solver.n_setups == 2


SINGULAR = {
    "chain of whole numbers": lambda: sparse.csr_array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]),
    "plane": lambda: laplacian(40, 2, fixed=False),
    "solid": lambda: laplacian(10, 3, fixed=False),
    "free body": lambda: truss(25)[0],
    "pinned at one node": lambda: truss(25)[0][2:, 2:],
    "one loose part": lambda: sparse.block_diag([laplacian(9, 2), laplacian(5, 2, fixed=False)]),
    "empty row": lambda: sparse.block_diag([laplacian(9, 2), sparse.csr_array((1, 1))]),
}


@pytest.mark.parametrize("kind", DIRECT)
@pytest.mark.parametrize("case", SINGULAR)
def test_a_singular_system_is_refused_unless_it_is_consistent(kind, case, caplog):
    matrix, solver = SINGULAR[case](), build(kind)
    with pytest.raises(SingularSystemError, match="boundary condition may be missing"):
        solver(np.ones(matrix.shape[0]) + np.arange(matrix.shape[0]) % 2, mtx=matrix)
    rhs = matrix @ solution_for(matrix)
    found = solver(rhs, mtx=matrix)
    assert np.allclose(matrix @ found, rhs, atol=1e-10 * np.abs(rhs).max())
    assert np.abs(found).max() < 3
    assert "singular" in caplog.text


def test_multigrid_sees_a_free_body(caplog):
    matrix, x = truss(40)
    solver = build("ls.pyamg")
    solver.unknowns = lambda: [Unknown("u", 2, np.arange(x.size), x)]
    with pytest.raises(SingularSystemError, match="do not determine 'u'"):
        solver(np.ones(x.size), mtx=matrix)
    rhs = matrix @ solution_for(matrix)
    assert np.linalg.norm(matrix @ solver(rhs, mtx=matrix) - rhs) < 2e-8 * np.linalg.norm(rhs)
    assert "many solutions" in caplog.text


@pytest.mark.parametrize("described", [False, True])
@pytest.mark.parametrize("drift", [0.0, 0.3])
@pytest.mark.parametrize("n", [3, 20])
@pytest.mark.parametrize(
    "options", [{}, {"method": "ruge_stuben_solver"}, {"method:diagonal_dominance": True}]
)
def test_multigrid_leaves_the_matrix_as_it_is(options, n, drift, described):
    matrix = laplacian(n, 2)
    size = matrix.shape[0]
    matrix = matrix + drift * (sparse.eye_array(size) - sparse.eye_array(size, k=1))
    matrix = sparse.csr_array(matrix + 1e3 * sparse.eye_array(size, k=4))
    matrix.data[matrix.data == 1e3] = 0  # Stored zeros, which PyAMG likes to take out.
    before, solver = matrix.copy(), build("ls.pyamg", options)
    if described:
        solver.unknowns = lambda: [Unknown("u", 1, np.arange(size), None)]
    exact = solution_for(matrix)
    for _ in range(2):
        assert np.allclose(solver(matrix @ exact, mtx=matrix), exact, atol=1e-5)
    assert solver.n_setups == 1  # So the solver's own copy is whole too.
    assert np.array_equal(matrix.data, before.data)
    assert np.array_equal(matrix.indices, before.indices)


def test_rigid_body_modes_speed_multigrid_up_with_sliding_supports():
    matrix, x = truss(50)
    free = np.setdiff1d(np.arange(x.size), np.r_[0:100:2, 1])
    matrix, counts = matrix[free][:, free], []
    for unknowns in (None, lambda: [Unknown("u", 2, free, x)]):
        solver = build("ls.pyamg")
        solver.unknowns = unknowns
        assert np.allclose(matrix @ solver(np.ones(len(free)), mtx=matrix), 1, atol=1e-5)
        counts.append(solver.status.n_iter)
    assert counts[1] < 30 < counts[0] / 3


@pytest.mark.parametrize("kind", DIRECT)
@pytest.mark.parametrize("case", ["piezoelectric", "saddle point", "rows", "penalty", "contrast"])
def test_badly_scaled_systems_are_sound(kind, case, caplog):
    a = laplacian(12, 2)
    n = a.shape[0]
    b = sparse.eye_array(n, format="csr") - 0.5 * sparse.eye_array(n, k=1)
    units = np.r_[np.full(n, 1e-9), np.full(n, 10.0)]
    matrix, units = {
        "piezoelectric": (sparse.block_array([[1e11 * a, 10 * b.T], [10 * b, -1e-9 * a]]), units),
        "saddle point": (sparse.block_array([[1e10 * a, b[::3].T], [b[::3], None]]), units),
        "rows": (sparse.block_array([[1e12 * a, 1e12 * b], [-1e-9 * b, 1e-9 * a]]), 1 + 0 * units),
        "penalty": (a + sparse.diags_array(1e30 * (np.arange(n) < 12)), 1 + 0 * units),
        "contrast": (sparse.block_diag([1e20 * a, 1e-20 * a]), 1 + 0 * units),
    }[case]
    exact, units = solution_for(matrix), units[: matrix.shape[0]]
    found = build(kind)(matrix @ (units * exact), mtx=matrix)
    assert np.allclose(found / units, exact, atol=1e-9)
    assert not caplog.records or "singular" not in caplog.text


def test_an_ill_conditioned_beam_is_no_singular_system(caplog):
    n = 1000
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    exact = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    eigenvalue = (2 * np.sin(np.pi / (2 * n + 2))) ** 4
    assert np.allclose(ScipyDirect()(eigenvalue * exact, mtx=second @ second), exact, atol=1e-4)
    assert not caplog.records


@pytest.mark.parametrize("seed", range(20))
def test_matrices_that_need_pivoting(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 60)
    dense = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.1) + 5 * np.eye(n)
    dense = dense[rng.permutation(n)] + np.diag(10.0 ** rng.integers(-16, -4, n))
    rhs = rng.standard_normal(n)
    assert np.allclose(ScipyDirect()(rhs, mtx=dense), np.linalg.solve(dense, rhs), atol=1e-11)


def test_the_choice_follows_the_matrix_and_is_reported(caplog):
    pytest.importorskip("pyamg")
    caplog.set_level(logging.INFO, "termwise")
    solid = laplacian(40, 3)
    cases = {
        "direct.": laplacian(90, 2),
        "CG with algebraic multigrid": solid,
        "GMRES with algebraic multigrid": solid + 0.1 * sparse.triu(solid),
    }
    for words, matrix in cases.items():
        exact = solution_for(matrix)
        assert np.allclose(AutoSolver()(matrix @ exact, mtx=matrix), exact, atol=1e-4)
        assert words in caplog.messages[-1]


def test_a_direct_solver_takes_over_from_multigrid(caplog):
    caplog.set_level(logging.INFO, "termwise")
    helmholtz = laplacian(30, 2) - 1.7 * sparse.eye_array(870)
    exact = solution_for(helmholtz)
    solver = build("ls.auto_iterative", {"i_max": 20})
    assert np.allclose(solver(helmholtz @ exact, mtx=helmholtz), exact)
    assert "multigrid did not converge" in caplog.text


def test_an_unfinished_iteration_is_no_result():
    matrix = laplacian(20, 2)
    with pytest.raises(ConvergenceError, match="after 3 iterations"):
        make_solver("ls.scipy_iterative", {"i_max": 3})(solution_for(matrix), mtx=matrix)


@pytest.mark.parametrize("method", KRYLOV)
def test_an_iteration_that_runs_away_is_no_result(method):
    matrix = laplacian(8, 2, fixed=False)
    with pytest.raises(ConvergenceError):
        build("ls.scipy_iterative", {"method": method, "i_max": 300})(
            matrix @ solution_for(matrix) + 1e-3, mtx=matrix
        )


def test_a_preconditioner_of_the_user_is_used():
    matrix = laplacian(8, 2)
    options = {"setup_precond": lambda mtx, context: np.linalg.inv(mtx.toarray())}
    solver = make_solver("ls.scipy_iterative", options)
    solver(solution_for(matrix), mtx=matrix)
    assert solver.status.n_iter == 1


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("ls.scipy_direct", {"use_presolv": True}, "Did you mean 'use_presolve'"),
        ("ls.scipy_iterative", {"method": "gmres", "restrat": 5}, "Did you mean 'restart'"),
        ("ls.scipy_iterative", {"method": "cgg"}, "must be one of 'cg'"),
        ("nls.newton", {"imax": 3}, "Did you mean 'i_max'"),
        ("nls.newton", {"i_max": -1}, "whole number"),
        ("nls.newton", {"ls_red": 1.0}, "between 0 and 1"),
        ("nls.newton", {"eps_a": "small"}, "must be a number"),
        ("ts.simple", {"t0": 2.0}, "must run forwards"),
        ("ts.simple", {"n_step": 0}, "number of time steps"),
        ("tsc.ed_basic", {}, "needs the options"),
        ("ls.scipy_drect", {}, "ls.scipy_direct"),
    ],
)
def test_wrong_options_are_named(kind, options, message):
    with pytest.raises(ProblemError, match=message):
        make_solver(kind, options)


def test_notices_for_missing_solvers_and_idle_options(caplog):
    caplog.set_level(logging.INFO, "termwise")
    assert make_solver("ls.schur_mumps", {"schur_variables": ["p"]}).name == "ls.auto_direct"
    assert "ls.schur_mumps is not installed" in caplog.text
    assert make_solver("eig.slepc", {"which": "smallest_real"}).conf.which == "SR"
    make_solver("nls.newton", {"lin_red": 1e-2})
    assert "no effect here: lin_red" in caplog.text


def test_bad_systems_are_named():
    solver = ScipyDirect()
    with pytest.raises(InputError, match="square"):
        solver(np.ones(2), mtx=np.ones((2, 3)))
    with pytest.raises(InputError, match="does not fit"):
        solver(np.ones(3), mtx=np.eye(2))
    with pytest.raises(SolverError, match="matrix has entries that are NaN"):
        solver(np.ones(2), mtx=np.diag([1, np.nan]))
    with pytest.raises(SolverError, match="side has entries that are NaN"):
        solver([1, np.inf], mtx=np.eye(2))
    assert solver(np.zeros(0), mtx=sparse.csr_array((0, 0))).shape == (0,)


def test_nested_dissection_puts_the_cut_of_a_cube_last():
    matrix, x = laplacian(20, 3, fixed=False), np.indices((20, 20, 20)).reshape(3, -1).T / 19
    matrix = sparse.csr_array(matrix @ matrix + sparse.eye_array(8000))
    order = nested_dissection(matrix, x)
    assert np.array_equal(np.sort(order), np.arange(8000))
    rest = matrix[order[:-800]][:, order[:-800]]  # Two planes cut the cube in two.
    assert sorted(np.bincount(connected_components(rest)[1])) in ([3600, 3600], [3200, 4000])


def test_coordinates_change_the_order_and_not_the_solution():
    matrix = sparse.csr_array(sparse.kron(laplacian(11, 3), np.eye(6) + 0.1))
    x = np.indices((10, 11, 11)).reshape(3, -1).T
    dofs = np.where(np.arange(7260) % 101, np.arange(7260), -1)
    solver, exact = ScipyDirect(), solution_for(matrix)
    solver.unknowns = lambda: [Unknown("u", 6, dofs, 1.0 * x)]
    assert np.allclose(solver(matrix @ exact, mtx=matrix), exact)
    assert solver._order is not None


class Factorising(LinearSolver):
    """A user's solver, whose factors cannot be copied."""

    def prepare(self, matrix):
        self.factors = splu(matrix.tocsc())

    def solve(self, matrix, rhs, x0, goal):
        return self.factors.solve(rhs)


KINDS = ["ls.auto", "ls.scipy_direct", "ls.auto_iterative", "ls.pyamg", "ls.scipy_iterative"]


@pytest.mark.parametrize("kind", [*KINDS, Factorising])
def test_a_copy_of_a_used_solver_prepares_anew(kind):
    matrix, solver = laplacian(12, 2), Factorising() if kind is Factorising else build(kind)
    exact = solution_for(matrix)
    for factor in (3, 1):
        solver(exact, mtx=factor * matrix)
    other = copy.deepcopy(solver)
    assert np.allclose(other(matrix @ exact, mtx=matrix), exact, atol=1e-6)
    assert np.allclose(solver(matrix @ exact, mtx=matrix), exact, atol=1e-6)
    assert (solver.n_setups, other.n_setups) == (2, 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_dropped_solver_is_freed_at_once(kind):
    matrix, solver = laplacian(12, 2), build(kind)
    gc.disable()
    try:
        solver(solution_for(matrix), mtx=matrix)
        links = [weakref.ref(item) for item in (solver, solver._prepared)]
        del solver
        assert [link() is None for link in links] == [True, True]
    finally:
        gc.enable()


def test_multigrid_leaves_the_global_generator_alone(monkeypatch):
    pytest.importorskip("pyamg")
    for name in ("seed", "set_state", "rand"):
        monkeypatch.delattr(np.random, name)
    matrix = laplacian(60, 2)
    first, second = (build("ls.pyamg")(solution_for(matrix), mtx=matrix) for _ in range(2))
    assert np.array_equal(first, second)
