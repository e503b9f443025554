"""Dropping rows and columns, against SciPy's indexing."""

import numpy as np
import pytest
from engine_cases import boundary, distorted_mesh, variables, weak_term, whole
from scipy import sparse

import termwise as tw
from termwise.assembly.reduction import KeptPart, shrink
from termwise.errors import EquationError
from termwise.forms import dot, grad


def random_matrix(rng, size=60, dtype=float, integer=np.int32):
    dense = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.08)
    matrix = sparse.csr_array(dense * (1 + 2j if dtype is complex else 1))
    matrix.indices, matrix.indptr = matrix.indices.astype(integer), matrix.indptr.astype(integer)
    return matrix


@pytest.mark.parametrize("share", [0, 0.1, 0.6, 0.95, 1])
@pytest.mark.parametrize("consume", [False, True])
@pytest.mark.parametrize(("dtype", "integer"), [(float, np.int32), (complex, np.int64)])
def test_the_kept_part(share, consume, dtype, integer):
    rng = np.random.default_rng(0)
    matrix, kept = random_matrix(rng, 60, dtype, integer), np.flatnonzero(rng.random(60) < share)
    part, dense, values = KeptPart(matrix, kept, 60), matrix.toarray(), matrix.data.copy()
    first = part.of(matrix, consume)
    matrix.data[:] = 2 * values
    second = part.of(matrix, consume)
    np.testing.assert_array_equal(first.toarray(), dense[np.ix_(kept, kept)])
    np.testing.assert_array_equal(second.toarray(), 2 * first.toarray())


@pytest.mark.parametrize("share", [0, 0.1, 0.6, 0.95, 1])
@pytest.mark.parametrize(("dtype", "integer"), [(float, np.int32), (complex, np.int64)])
def test_a_matrix_shrinks_in_place(share, dtype, integer):
    rng = np.random.default_rng(0)
    matrix, kept = random_matrix(rng, 60, dtype, integer), np.flatnonzero(rng.random(60) < share)
    dense, part = matrix.toarray(), shrink(matrix, kept, 60)
    np.testing.assert_array_equal(part.toarray(), dense[np.ix_(kept, kept)], strict=True)
    assert share < 0.9 or np.shares_memory(part.data, matrix.data)


def test_matrices_that_do_not_fit_are_refused():
    rng = np.random.default_rng(1)
    matrix, kept = random_matrix(rng), np.arange(0, 60, 2)
    with pytest.raises(EquationError, match="does not fit 61 DOFs"):
        KeptPart(matrix, kept, 61)
    for other in (random_matrix(rng), random_matrix(rng, 20)):
        with pytest.raises(EquationError, match="pattern of a matrix was changed"):
            KeptPart(matrix, kept, 60).of(other)
    matrix.indices[:] = 10**6
    for reduce in (KeptPart, shrink):
        with pytest.raises(EquationError, match="out of range"):
            reduce(matrix, kept, 60)


def test_a_reduced_tangent_outlives_the_next_one():
    region = whole(distorted_mesh("2_3", 12))
    u, v = variables(region)
    term = weak_term(lambda self, v, u: (1 + u * u) * dot(grad(v), grad(u)), region, u, v, size=1)
    problem = tw.Problem("p", equations=tw.Equations([tw.Equation("e", term)]))
    problem.set_bcs(ebcs=[tw.EssentialBC("fixed", boundary(region), {"u.0": 0.0})])
    problem.time_update()
    first = problem.equations.matrix(np.zeros(u.n_dof))
    values = first.toarray()
    second = problem.equations.matrix(np.ones(u.n_dof))
    np.testing.assert_array_equal(first.toarray(), values)
    np.testing.assert_allclose(second.toarray(), 2 * values, atol=1e-13)


def test_a_constant_tangent_follows_its_coefficient_and_conditions():
    region = whole(distorted_mesh("2_3", 12))
    (u, v), m = variables(region), tw.Material("m", c=1.0)
    term = tw.Term.new("dw_laplace(m.c, v, u)", tw.Integral("i", order=2), region, m=m, v=v, u=u)
    problem = tw.Problem("p", equations=tw.Equations([tw.Equation("e", term)]))
    problem.time_update(ebcs=[tw.EssentialBC("fixed", boundary(region), {"u.0": 0.0})])
    equations = problem.equations
    full, free = equations.system.matrix().toarray(), equations.variables.constraints.free
    for m.values["c"] in (1.0, 2.0, 4.0):
        expected = m.values["c"] * full[np.ix_(free, free)]
        np.testing.assert_array_equal(equations.matrix().toarray(), expected)
    problem.time_update(ebcs=[])
    np.testing.assert_array_equal(equations.matrix().toarray(), 4 * full)
