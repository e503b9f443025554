"""Eigenvalue solvers on pencils whose eigenvalues are known in closed form."""

import numpy as np
import pytest
from scipy import sparse

from termwise.errors import ConvergenceError, InputError, ProblemError, SingularSystemError
from termwise.solvers import EigenvalueSolver, make_solver


def string(n, free=False):
    """Stiffness, mass and eigenvalues of n linear elements of unit length."""
    k, m = (
        sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(n + 1, n + 1), format="lil")
        for bands in ([-1.0, 2.0, -1.0], [1 / 6, 4 / 6, 1 / 6])
    )
    k[0, 0] = k[n, n] = 1
    m[0, 0] = m[n, n] = 1 / 3
    cosines = np.cos(np.pi * np.arange(n + 1) / n)
    part = slice(None) if free else slice(1, -1)
    return k.tocsr()[part, part], m.tocsr()[part, part], (6 * (1 - cosines) / (2 + cosines))[part]


@pytest.mark.parametrize("n", [20, 400])
@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("kind", ["eig.scipy", "eig.sgscipy"])
def test_lowest_pairs_of_a_generalised_problem(kind, free, n, caplog):
    k, m, exact = string(n, free)
    values, vectors = make_solver(kind)(1e11 * k, 1e-3 * m, 5)
    assert values / 1e14 == pytest.approx(exact[:5], rel=1e-8, abs=1e-13)
    assert np.allclose(1e-3 * vectors.T @ m @ vectors, np.eye(5))
    assert not caplog.records


@pytest.mark.parametrize("n", [40, 400])
@pytest.mark.parametrize("method", [None, "eigs", "eigsh"])
def test_shifts_and_ends_of_the_spectrum(method, n):
    k, m, exact = string(n)
    near = np.sort(exact[np.argsort(np.abs(exact - 3.1))[:3]])
    for options, wanted in (({"sigma": 3.1}, near), ({"which": "LM", "ncv": 38}, exact[-3:])):
        solver = make_solver("eig.scipy", {"method": method, **options})
        assert solver(k, m, 3, eigenvectors=False) == pytest.approx(wanted)


@pytest.mark.parametrize("n", [30, 400])
def test_complex_and_standard_problems(n):
    k, m, exact = string(n)
    solver = make_solver("eig.scipy")
    assert solver(k * (1 + 0.2j), m, 4)[0] == pytest.approx(exact[:4] * (1 + 0.2j))
    phases = sparse.diags_array(np.exp(1j * np.arange(n - 1)))
    values, vectors = solver(phases @ k @ phases.conj(), None, 4)
    assert values.dtype == float
    assert values == pytest.approx(4 * np.sin(np.pi * np.arange(1, 5) / (2 * n)) ** 2)
    assert np.allclose(vectors.conj().T @ vectors, np.eye(4))


@pytest.mark.parametrize("n", [10, 200])
def test_conjugate_pairs_of_a_real_matrix(n):
    blocks = sparse.block_diag([sparse.coo_array([[k, 1.0], [-1.0, k]]) for k in range(1, n + 1)])
    values = make_solver("eig.scipy")(blocks, None, 4)[0]
    assert sorted(values, key=lambda z: (round(z.real), z.imag)) == pytest.approx(
        [1 - 1j, 1 + 1j, 2 - 1j, 2 + 1j]
    )


def test_an_indefinite_right_hand_matrix_as_in_buckling():
    values = np.arange(1.0, 401) * (-1) ** np.arange(400)
    found = make_solver("eig.scipy")(sparse.eye_array(400), sparse.diags_array(1 / values), 3)[0]
    assert found == pytest.approx([-2, 1, 3])


def test_lobpcg():
    k, m, exact = string(60)
    solver = make_solver("eig.scipy_lobpcg", {"largest": False})
    assert solver(1e9 * k, m, 3)[0] == pytest.approx(1e9 * exact[:3])
    with pytest.raises(ConvergenceError):
        make_solver("eig.scipy_lobpcg", {"largest": False, "i_max": 2})(k, m, 3)


def test_refusals():
    k, m, _ = string(400)
    with pytest.raises(InputError, match="n_eigs must be from 1 to 399"):
        make_solver("eig.scipy")(k, m, 400)
    with pytest.raises(ProblemError, match="needs symmetric"):
        make_solver("eig.scipy", {"method": "eigsh"})(sparse.triu(k), m, 3)
    with pytest.raises(SingularSystemError, match="share a null vector"):
        make_solver("eig.scipy")([[1, 1], [2, 2]], [[3, 3], [1, 1]], 1)
    with pytest.raises(ProblemError, match="needs Hermitian"):
        make_solver("eig.scipy_lobpcg")(sparse.triu(k), m, 3)
    with pytest.raises(ConvergenceError, match="Raise maxiter"):
        make_solver("eig.scipy", {"which": "SA", "maxiter": 1})(k, m, 3)


def grid(n, dim, free=False):
    """The same for a square or a cube, whose symmetry repeats most eigenvalues."""
    k, m, values = stiffness, mass, sums = string(n, free)
    for _ in range(dim - 1):
        stiffness, mass = sparse.kron(stiffness, m) + sparse.kron(mass, k), sparse.kron(mass, m)
        sums = np.add.outer(sums, values).ravel()
    return stiffness, mass, np.sort(sums)


def strings(count, n, free=False):
    k, m, values = string(n, free)
    return sparse.block_diag([k] * count), sparse.block_diag([m] * count), values.repeat(count)


REPEATED = {"cube": grid(9, 3), "free cube": grid(7, 3, True), "parts": strings(25, 20, True)}


@pytest.mark.parametrize("model", REPEATED)
@pytest.mark.parametrize("count", [9, 30])
def test_each_part_of_the_spectrum_has_all_copies(model, count):
    k, m, exact = REPEATED[model]
    inner = 1.013 * exact[60]

    def nearest(sigma):
        return np.sort(exact[np.argsort(np.abs(exact - sigma))[:count]])

    for options, wanted in [
        ({}, exact[:count]),
        ({"tol": 1e-3, "v0": np.ones(len(exact))}, exact[:count]),
        ({"which": "SA"}, exact[:count]),
        ({"which": "LM"}, exact[-count:]),
        ({"which": "BE"}, np.r_[exact[: count // 2], exact[count // 2 - count :]]),
        ({"sigma": inner}, nearest(inner)),
        ({"sigma": exact[40]}, nearest(exact[40])),
        ({"sigma": inner, "which": "LA"}, exact[exact > inner][:count]),
    ]:
        values, vectors = make_solver("eig.scipy", options)(k, m, count)
        assert values == pytest.approx(wanted, rel=1e-7, abs=1e-10), options
        assert np.allclose(vectors.T @ m @ vectors, np.eye(count), atol=1e-7)


LOWEST = [("eig.scipy", {}), ("eig.sgscipy", {}), ("eig.scipy_lobpcg", {"largest": False})]


@pytest.mark.parametrize(("kind", "options"), LOWEST)
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_copies_of_a_complex_problem_in_any_units(kind, options, unit):
    k, m, exact = REPEATED["free cube"]
    rows = np.arange(len(exact))
    change = sparse.diags_array(np.exp(1j * rows**1.5) * 1e5 ** (rows % 3))
    k, m = (change @ matrix @ change.conj() for matrix in (k, m))
    values, vectors = make_solver(kind, options)(unit * k, m, 17)
    assert values / unit == pytest.approx(exact[:17], rel=1e-7, abs=1e-10)
    assert np.allclose(vectors.conj().T @ m @ vectors, np.eye(17), atol=1e-7)


def test_copies_of_a_problem_without_symmetry():
    k, m, exact = REPEATED["parts"]
    rows = sparse.diags_array(1.0 + np.arange(len(exact)) % 3)
    values, vectors = make_solver("eig.scipy")(rows @ k, rows @ m, 45)
    assert values == pytest.approx(exact[:45], abs=1e-10)
    assert np.linalg.cond(vectors) < 10


def held_by_a_penalty(n):
    k, m, _ = grid(n, 2, free=True)
    ends = 1e25 * (np.arange(n + 1) % n == 0)
    return k + sparse.diags_array(np.maximum.outer(ends, ends).ravel()), m, grid(n, 2)[2]


@pytest.mark.parametrize(("kind", "options"), LOWEST)
@pytest.mark.parametrize("n", [10, 20])
def test_a_penalty_does_not_drown_the_lowest_eigenvalues(kind, options, n):
    k, m, exact = held_by_a_penalty(n)
    assert make_solver(kind, options)(k, m, 6)[0] == pytest.approx(exact[:6], rel=1e-7)


def test_a_penalty_excuses_no_wrong_pair():
    k, m, _ = held_by_a_penalty(10)
    values, vectors = make_solver("eig.scipy")(k, m, 3)

    class Careless(EigenvalueSolver):
        def find_pairs(self, a, b, count):
            return 1.001 * values, vectors

    with pytest.raises(ConvergenceError, match="relative residual"):
        Careless()(k, m, 3)


@pytest.mark.parametrize("n", [8, 20])
def test_unknowns_without_mass_have_no_eigenvalues(n):
    k, m, exact = grid(n, 2)
    coupled, mass = sparse.kron([[1, 1e-6], [1e-6, -1e-12]], k), sparse.block_diag([m, 0 * m])
    values, vectors = make_solver("eig.scipy")(coupled, mass, 6)
    assert values == pytest.approx(2 * exact[:6])
    assert np.allclose(vectors.T @ mass @ vectors, np.eye(6))
    with pytest.raises(ProblemError, match=f"only {len(exact)} finite eigenvalues"):
        make_solver("eig.scipy")(coupled, mass, len(exact) + 1)
