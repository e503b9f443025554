"""The compiled engine against the NumPy evaluator of the same graph."""

import multiprocessing
import os
from decimal import Decimal

import numpy as np
import pytest
from engine_cases import (
    GEOMETRIES,
    boundary,
    distorted_mesh,
    term_class,
    value_term,
    variables,
    weak_term,
    whole,
)
from reference_evaluator import assemble_densely, assert_matches_reference

import termwise as tw
from termwise.assembly import (
    _run_baseline,
    contraction,
    kernel,
    machine,
    program,
    sinks,
    sparsity,
)
from termwise.errors import FieldError, InputError, TermError
from termwise.forms import (
    WeakSystem,
    cos,
    dot,
    exp,
    grad,
    inner,
    log1p,
    maximum,
    sin,
    sqrt,
    tanh,
    where,
)


def stiff(self, v, u):
    return (1 + dot(self.x, self.x)) * (
        inner(grad(v), grad(u)) + inner(grad(v), grad(u).T) + dot(v, u)
    )


def lopsided(self, v, u):
    return dot(v, grad(u) @ (u + self.x)) + exp(u[0]) * inner(grad(v), grad(u))


def screened(self, v, u):
    return dot(grad(v), grad(u)) + (1 + dot(self.x, self.x)) * v * u


def drifting(self, v, u):
    return screened(self, v, u) + v * dot(self.x, grad(u))


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("integrand", [stiff, lopsided])
def test_cell_integrals(geometry, order, integrand):
    region = whole(distorted_mesh(geometry, 2 if order > 1 and geometry[0] == "3" else 4))
    u, v = variables(region, int(geometry[0]), order)
    assert_matches_reference(weak_term(integrand, region, u, v, 2 * order), u)


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("integrand", [screened, drifting])
@pytest.mark.usefixtures("each_build")
def test_scalar_matrices_with_and_without_symmetry(monkeypatch, geometry, order, integrand):
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    region = whole(distorted_mesh(geometry, 2 if order > 1 and geometry[0] == "3" else 4))
    u, v = variables(region, 1, order)
    term = weak_term(integrand, region, u, v, 2 * order, size=1)
    assert_matches_reference(term, u, threads=2)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_facet_integrals(geometry):
    region = whole(distorted_mesh(geometry))
    u, v = variables(region, int(geometry[0]), 2)

    def flux(self, v, u):
        return dot(v, grad(u) @ self.normal) * (1 + u[0]) + dot(v, self.normal)

    assert_matches_reference(weak_term(flux, boundary(region), u, v, 4), u)


@pytest.mark.parametrize("geometry", ["2_4", "3_8"])
@pytest.mark.parametrize("integrand", [stiff, lopsided])
@pytest.mark.parametrize("way", range(3))
def test_every_way_to_contract_gives_the_same(monkeypatch, geometry, integrand, way):
    choices = contraction.Planner._choices
    monkeypatch.setattr(contraction.Planner, "_choices", lambda *args: [choices(*args)[way]])
    monkeypatch.setattr(program, "_PROGRAMS", type(program._PROGRAMS)())
    region = whole(distorted_mesh(geometry, 2))
    u, v = variables(region, int(geometry[0]), 2)
    assert_matches_reference(weak_term(integrand, region, u, v, 6), u)


@pytest.mark.parametrize("geometry", ["1_2", "2_3", "3_4"])
@pytest.mark.parametrize("on_facets", [False, True])
@pytest.mark.parametrize("order", [0, 1])
def test_constant_functions_meet_only_the_means_of_their_factors(
    monkeypatch, geometry, on_facets, order
):
    monkeypatch.setattr(program, "_PROGRAMS", type(program._PROGRAMS)())
    region = whole(distorted_mesh(geometry, 7 if geometry == "2_3" else 3))
    u, v = variables(region, 2, order)

    def integrand(self, v, u):
        factor = exp(self.x[0] + 9 * u[1])
        mixed = dot(grad(v)[0], grad(u)[1]) * -factor + grad(v)[1, 0] * u[0] * sin(self.x[-1])
        return (
            factor * (inner(grad(v), grad(u)) + dot(v, u)) + mixed + 3 * dot(grad(v)[1], grad(u)[0])
        )

    term = weak_term(integrand, boundary(region) if on_facets else region, u, v, 5, size=2)
    assert_matches_reference(term, u)
    have_means = [len(x.tape.code[3]) > 0 for x in program._PROGRAMS.values()]
    assert set(have_means) == {not (on_facets and geometry == "1_2")}


def random_scalar(rng, leaves, size):
    pool = [*leaves, 0.5, -1.25]
    moves = [
        lambda a, b, c: a + b,
        lambda a, b, c: a - b,
        lambda a, b, c: -a * b,
        lambda a, b, c: a * b - c * a,
        lambda a, b, c: -a - b - c,
        lambda a, b, c: a / (2 + b * b),
        lambda a, b, c: sin(a) + cos(-b),
        lambda a, b, c: tanh(a) * exp(-b * b),
        lambda a, b, c: sqrt(1 + a * a) - log1p(b * b),
        lambda a, b, c: (1 + a * a) ** tanh(b) * (1 + c * c) ** -0.3,
        lambda a, b, c: where(tanh(a) + 0.123 < b, -c, b),
        lambda a, b, c: maximum(a, b + 0.321) + abs(c + 0.0123),
    ]
    for _ in range(size):
        pool.append(
            moves[rng.integers(len(moves))](*(pool[k] for k in rng.integers(len(pool), size=3)))
        )
    return sum(pool[-8:])


@pytest.mark.parametrize("seed", range(25))
def test_random_integrands(seed):
    region = whole(distorted_mesh(GEOMETRIES[seed % 5], 3 + seed % 3, seed))
    u, v = variables(region, 1, 1 + seed % 2 * (seed % 5 < 3))

    def integrand(self, v, u):
        rng, leaves = np.random.default_rng(seed), [u, *grad(u), *self.x]
        return v * (u + random_scalar(rng, leaves, 30)) + grad(v)[0] * random_scalar(
            rng, leaves, 20
        )

    assert_matches_reference(weak_term(integrand, region, u, v, 3, size=1), u)


@pytest.mark.parametrize("geometry", ["2_3", "3_4", "3_8"])
@pytest.mark.usefixtures("each_build")
def test_all_builds_agree(geometry):
    region = whole(distorted_mesh(geometry, 4))
    u, v = variables(region, int(geometry[0]))
    assert_matches_reference(weak_term(lopsided, region, u, v), u)


@pytest.mark.parametrize("thirds", [-11, -5, -4, -2, -1, 1, 2, 4, 5, 11])
@pytest.mark.usefixtures("each_build")
def test_powers_of_thirds_are_right_to_a_few_roundings(thirds):
    rng = np.random.default_rng(0)
    bases = np.r_[rng.uniform(0.5, 8, 400), 10 ** rng.uniform(-60, 60, 400), 1, 1e-30, 1e30]
    region = whole(distorted_mesh("1_2", len(bases) + 1))
    u, _ = variables(region, 1, 0)
    u.set_data(bases)
    term = value_term(lambda self, u: u ** (thirds / 3), region, u, 0, 1)
    seen = value_term(lambda self, u: u, region, u, 0, 1).evaluate(mode="qp").ravel()
    found, in_range = term.evaluate(mode="qp").ravel(), (seen > 1e-30) & (seen < 1e30)
    exact = [float(Decimal(x) ** (Decimal(thirds) / 3)) for x in seen[in_range]]
    np.testing.assert_allclose(found[in_range], exact, rtol=8e-16)
    np.testing.assert_allclose(found[~in_range], seen[~in_range] ** (thirds / 3), rtol=4e-16)
    u.set_data(np.resize([0.0, -1.0], len(bases)))
    found = term.evaluate(mode="qp").ravel()
    assert np.isnan(found).sum() == len(bases) // 2
    assert set(found[~np.isnan(found)]) == {0 if thirds > 0 else np.inf}


def test_a_build_that_cannot_run_is_refused(monkeypatch):
    monkeypatch.setattr(_run_baseline, "instruction_sets", lambda: ["avx2", "baseline"])
    monkeypatch.setenv("TERMWISE_SIMD", "avx512")
    with pytest.raises(InputError, match="must be 'auto' or 'avx2' or 'baseline'"):
        machine._choose_kernels()


@pytest.mark.parametrize("geometry", ["2_3", "3_4", "3_8"])
def test_results_do_not_depend_on_the_number_of_threads(monkeypatch, geometry):
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    region = whole(distorted_mesh(geometry, 6))
    u, v = variables(region, int(geometry[0]))
    terms = [weak_term(lopsided, where, u, v) for where in (region, boundary(region))]
    systems = [WeakSystem(terms, [u], threads=n) for n in (1, 2, 3, 7)]
    assert len({system.matrix().data.tobytes() for system in systems}) == 1
    assert len({system.residual().tobytes() for system in systems}) == 1


@pytest.mark.parametrize(("geometry", "divisions"), [("2_3", 60), ("3_4", 12)])
@pytest.mark.parametrize("turns", [(0, 1, 2), (2, 0, 1), None])
@pytest.mark.usefixtures("each_build")
def test_taking_over_changes_no_bit(monkeypatch, geometry, divisions, turns):
    """Threads that run one after another take over all they can; else they race for it."""
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(machine, "WORK_PER_BATCH", 1)
    region = whole(distorted_mesh(geometry, divisions))
    u, v = variables(region, int(geometry[0]))
    one, three = (WeakSystem([weak_term(lopsided, region, u, v)], [u], n) for n in (1, 3))
    expected = one.matrix().data.tobytes(), one.residual().tobytes()
    if turns:
        monkeypatch.setattr(
            machine, "side_by_side", lambda run, count: [run(k) for k in turns if k < count]
        )
    out = three.new_matrix()
    for _ in range(1 if turns else 5):
        out.data[:] = np.nan
        assert three.matrix(out) is out
        assert (out.data.tobytes(), three.residual().tobytes()) == expected


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_threads_work_in_a_forked_process():
    def share():
        assert machine.side_by_side(str, 3) == ["0", "1", "2"]

    share()
    child = multiprocessing.get_context("fork").Process(target=share, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize("geometry", ["2_3", "3_4", "3_8"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("integrand", [lopsided, screened])
@pytest.mark.usefixtures("each_build")
def test_looking_ahead_changes_no_bit(monkeypatch, geometry, order, integrand):
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    region = whole(distorted_mesh(geometry, 12 if geometry == "2_3" else 6))
    size = {"size": 1} if integrand is screened else {}
    u, v = variables(region, size.get("size", int(geometry[0])), order)
    results = set()
    for scattered, threads in [(False, 1), (True, 1), (True, 3)]:
        for module in (kernel, sparsity):
            monkeypatch.setattr(module, "is_scattered", lambda nodes, answer=scattered: answer)
        terms = [weak_term(integrand, where, u, v, **size) for where in (region, boundary(region))]
        system = WeakSystem(terms, [u], threads=threads)
        matrix = system.matrix()
        results.add(tuple(x.tobytes() for x in (matrix.data, matrix.indices, system.residual())))
    assert len(results) == 1


@pytest.mark.parametrize(("geometry", "order"), [("2_3", 1), ("3_4", 2), ("3_8", 2)])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.usefixtures("each_build")
def test_long_rows_that_are_asked_for_early(monkeypatch, geometry, order, threads):
    """Eight quadratic hexahedra have more cache lines than are listed."""
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    region = whole(distorted_mesh(geometry, 3 if geometry == "3_4" else 4))
    u, v = variables(region, int(geometry[0]), order)
    system = WeakSystem([weak_term(stiff, region, u, v)], [u], threads=threads)
    monkeypatch.setattr(sinks.Rows, "are_long", lambda self: False)
    expected = system.matrix()
    monkeypatch.setattr(sinks.Rows, "are_long", lambda self: True)
    used = expected.copy()
    used.data[:] = np.nan
    assert system.matrix(used).data.tobytes() == expected.data.tobytes()


@pytest.mark.parametrize(("n_nodes", "width", "expected"), [(8, 3, 0), (20, 1, 0), (20, 3, 1)])
def test_rows_are_long_only_in_large_matrices_of_vector_fields(n_nodes, width, expected):
    mesh = tw.gen_block_mesh([1, 1, 1], [n_nodes] * 3)
    coupling = sparsity.Coupling(0, 0, mesh.blocks[0].nodes, mesh.blocks[0].nodes)
    pattern = sparsity.Sparsity([(mesh.n_nod, width)], [coupling], float)
    assert pattern.rows(coupling).are_long() == expected


def test_shuffled_nodes_are_told_from_ordered_ones():
    mesh = tw.gen_block_mesh([1, 1, 1], [21, 21, 21], simplex=True)
    nodes = mesh.blocks[0].nodes
    assert not sinks.is_scattered(nodes)
    assert sinks.is_scattered(np.random.default_rng(0).permutation(mesh.n_nod)[nodes])


@pytest.mark.parametrize("n_components", range(1, 7))
@pytest.mark.usefixtures("each_build")
def test_fields_of_any_width_are_gathered(n_components):
    region = whole(distorted_mesh("3_4"))
    u, v = variables(region, n_components)
    term = weak_term(lambda self, v, u: dot(v, u) * dot(u, u), region, u, v, size=n_components)
    assert_matches_reference(term, u)


@pytest.mark.parametrize("value", ["0", "two", "-1", "1.5", "1000"])
def test_a_bad_thread_count_is_refused(monkeypatch, value):
    monkeypatch.setenv("TERMWISE_NUM_THREADS", value)
    with pytest.raises(InputError, match="TERMWISE_NUM_THREADS"):
        machine.thread_count()


def test_rows_too_long_for_one_byte():
    region = whole(distorted_mesh("3_8", 3))
    u, v = variables(region, 1, 3)
    term = weak_term(lambda self, v, u: dot(grad(v), grad(u)) + v * u, region, u, v, 2, size=1)
    assert np.diff(WeakSystem([term], [u]).new_matrix().indptr).max() > 256
    assert_matches_reference(term, u)


def test_rows_too_long_for_two_bytes():
    n = 70_000
    rows, columns = np.zeros((n, 1), np.int32), np.arange(n, dtype=np.int32)[::-1, None].copy()
    coupling = sparsity.Coupling(0, 1, rows, columns)
    pattern = sparsity.Sparsity([(1, 1), (n, 1)], [coupling], float)
    assert pattern.rows(coupling).offsets.ravel().tolist() == columns.ravel().tolist()
    assert pattern.new_matrix().indices.tolist() == list(range(1, n + 1))


def test_places_past_two_to_the_31_do_not_overflow():
    nodes = np.arange(6, dtype=np.int32).reshape(2, 3)
    coupling = sparsity.Coupling(0, 0, nodes, nodes)
    pattern = sparsity.Sparsity([(6, 20_000)], [coupling], float)
    assert pattern.nnz == 18 * 20_000**2 > 2**32
    assert pattern.index_type is np.int64
    rows = pattern.rows(coupling)
    assert (rows.places[-1], rows.starts[-1]) == (15 * 20_000**2, 18 * 20_000**2)


def test_wide_indices(monkeypatch):
    monkeypatch.setattr(sparsity.Sparsity, "index_type", np.int64)
    region = whole(distorted_mesh("2_4"))
    u, v = variables(region, 2)
    assert_matches_reference(weak_term(lopsided, region, u, v), u)


def test_reassembly_overwrites_all_rows_and_keeps_the_matrix():
    region = whole(distorted_mesh("2_3"))
    u, v = variables(region, 2)
    inside, outside = (weak_term(stiff, where, u, v) for where in (region, boundary(region)))
    system = WeakSystem([inside, outside], [u])
    matrix = system.matrix()
    assert system.matrix(matrix, select=lambda term: term is outside) is matrix
    np.testing.assert_allclose(matrix.toarray(), assemble_densely(outside, u)[1], atol=1e-12)
    matrix.eliminate_zeros()
    np.testing.assert_array_equal(system.matrix(matrix).toarray(), system.matrix().toarray())


def test_a_new_material_value_needs_no_new_tape_and_a_new_structure_is_noticed():
    region = whole(distorted_mesh("2_4"))
    u, v = variables(region)
    cls = term_class(
        ("material", "virtual", "state"),
        {"material": "D, D", "virtual": (1, "state"), "state": 1},
        integrand=lambda self, K, q, p: grad(q) @ K @ grad(p),
    )
    m = tw.Material("m", K=np.eye(2))
    term = cls.new("dw_x(m.K, v, u)", 2, region, m=m, u=u, v=v)
    system = WeakSystem([term], [u])
    first, token = system.matrix(), system.matrix_token()
    kernels = [form.kernels for form in system._forms.values()]
    assert token == system.matrix_token()
    m.set_values(K=3 * np.eye(2))
    np.testing.assert_allclose(system.matrix().data, 3 * first.data)
    assert [form.kernels for form in system._forms.values()] == kernels
    assert token != system.matrix_token()
    m.set_values(K=[[1.0, 0.5], [0.0, 2.0]])
    np.testing.assert_allclose(system.matrix().toarray(), assemble_densely(term, u)[1], atol=1e-13)
    assert abs(system.matrix() - system.matrix().T).max() > 0.01


def test_a_symmetric_tangent_is_found_to_be_so():
    region = whole(distorted_mesh("3_8"))
    u, v = variables(region, 3)
    term = tw.Term.new("dw_tl_he_neohook(mu, v, u)", 2, region, mu=1.0, u=u, v=v)
    matrix = WeakSystem([term], [u]).matrix()
    assert (matrix != matrix.T).nnz == 0


def test_nodes_out_of_range_never_reach_the_compiled_code():
    region = whole(distorted_mesh("2_3"))
    u, v = variables(region, 2, 2)
    term = weak_term(stiff, region, u, v)
    nodes = u.field.tabulate(term.measure.patches[0].sides[0]).nodes
    nodes.flags.writeable = True
    nodes[3, 1] = 10**6
    for method in ("residual", "matrix"):
        with pytest.raises(FieldError, match="refers to a node"):
            getattr(WeakSystem([term], [u]), method)()


def test_an_element_matrix_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(program, "MAX_ELEMENT_ENTRIES", 100)
    region = whole(distorted_mesh("2_4"))
    u, v = variables(region, 2, 2)
    with pytest.raises(TermError, match="past the limit"):
        WeakSystem([weak_term(lambda self, v, u: 1.0625 * dot(v, u), region, u, v)], [u]).matrix()
