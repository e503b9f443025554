"""Meshes, regions, fields and measures can be copied, and are freed as soon as they are dropped."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pytest

from termwise.errors import RegionError
from termwise.fem import FEDomain, Field, Integral, gen_block_mesh, get_measure
from termwise.problem import Problem

REGIONS = {
    "Omega": "all",
    "A": "vertices in (x < 0.51)",
    "B": "all -c r.A",
    "FromA": ("r.A *s r.B", "facet", "A"),
    "FromB": ("r.A *s r.B", "facet", "B"),
    "Joint": "r.A *s r.B",
    "Left": ("vertices in (x < 0.01)", "facet"),
    "Right": ("vertices in (x > 0.99)", "facet"),
    "Plate": ("r.Left", "cell", None, {"mesh_dim": 2}),
    "Alias": ("r.B", "cell", None, {"vertices_from": "A"}),
}


@pytest.fixture
def no_collector():
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def used_model():
    """Return fields and measures whose caches are full."""
    domain = FEDomain("cube", gen_block_mesh([1, 1, 1], [3, 3, 3], [0.5] * 3, simplex=True))
    regions, rule = domain.create_regions(REGIONS), Integral("i", 4, positive=True)
    places = ("Omega", 3), ("Omega", "1B"), ("Left", 2), ("Plate", 1)
    fields = [Field("f", "real", 1, regions[name], order) for name, order in places]
    measures = [field.keep(get_measure(field.region, rule, field.region.kind)) for field in fields]
    for name in ("FromA", "FromB", "Joint"):
        measures.append(get_measure(regions[name], rule, "facet", regions[name].mirror()))
    joined = [(regions["Left"], regions["Right"])]
    measures.append(get_measure(regions["Omega"], rule, "cell_facets", joined=joined))
    integrals(fields, measures)
    return fields, measures


def integrals(fields, measures):
    """Return the means of x + y, its values at a node, and the sizes of the measures."""
    found = []
    for field, measure in zip(fields, measures, strict=False):
        dofs, weights = field.get_coor()[:, :2].sum(axis=1), measure.geometry()[0]
        tables = [(field.tabulate(patch.sides[0]), patch.index) for patch in measure.patches]
        found.append(sum((dofs[t.nodes] @ t.table[:, 0].T * weights[i]).sum() for t, i in tables))
        found.append(field.evaluate_at(field.get_coor()[1:2], dofs).item() - dofs[1])
    return found + [measure.geometry()[0].sum() for measure in measures[:-1]]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_works_and_is_independent(duplicate):
    model = used_model()
    fields, measures = duplicate(model)
    model[0][0].domain.mesh.coors *= 2
    assert np.allclose(integrals(fields, measures), [1, 0, 1, 0, 0.5, 0, 1, 0] + [1] * 6 + [2])
    regions = fields[0].domain.regions
    assert fields[0].region is regions["Omega"] is measures[0].region
    assert fields[3].domain is regions["Plate"].domain
    assert fields[3].domain.host is fields[0].domain
    assert regions["FromA"].mirror() is regions["FromB"]
    assert regions["Alias"].vertices_from is regions["FromA"].parent_region is regions["A"]
    assert get_measure(regions["Omega"], Integral("j", 4, positive=True), "cell") is measures[0]


def test_a_changed_copy_of_a_measure_stays_apart():
    measure = used_model()[1][0]
    other = copy.copy(measure)
    other.cells = measure.cells[::-1]
    first, second = pickle.loads(pickle.dumps([measure, other]))
    assert (first.cells[0], second.cells[0]) == (0, 47)


def test_a_dropped_model_is_freed_at_once(no_collector):
    used_model()
    gc.collect()  # What the first use of a library leaves behind.
    fields, measures = used_model()
    domain = fields[0].domain
    parts = [*fields, *measures, domain, domain.mesh, domain.topology, fields[3].domain.mesh]
    watched = list(map(weakref.ref, parts))
    del fields, measures, domain, parts
    assert [item() for item in watched] == [None] * len(watched)


def test_a_problem_with_a_point_load_frees_its_mesh(no_collector):
    problem = Problem.from_conf(
        {
            "filename_mesh": gen_block_mesh([1, 1], [3, 3]),
            "regions": {"All": "all", "Pin": ("vertex 0", "vertex"), "Tip": ("vertex 8", "vertex")},
            "fields": {"f": ("real", 1, "All", 2)},
            "variables": {"u": ("unknown field", "f", 0), "v": ("test field", "f", "u")},
            "materials": {"m": {".f": [1.0]}},
            "ebcs": {"held": ("Pin", {"u": 0.0})},
            "equations": {"e": "dw_laplace.i.All(v, u) = dw_point_load.i.Tip(m.f, v)"},
        }
    )
    problem.solve()
    problem.at_nodes("ev_grad.i.All(u)").evaluate_at([0, 0])
    watched = weakref.ref(problem.domain.mesh)
    del problem
    assert watched() is None


def test_a_region_keeps_its_domain_and_the_other_regions(no_collector):
    plate = used_model()[0][3].region
    plate.domain.regions["Left"].note = "kept"
    assert plate.domain.host.regions["Plate"] is plate
    assert plate.domain.regions["Left"].note == "kept"
    assert Field("f", "real", 1, plate.domain.regions["B"]).n_nod == 18


def test_a_field_keeps_its_measures(no_collector):
    field = used_model()[0][0]
    watched = weakref.ref(get_measure(field.region, Integral("i", 4, positive=True), "cell"))
    assert watched().n_el == 48


def test_a_region_of_another_domain_cannot_be_declared():
    first, second = (used_model()[0][0] for _ in range(2))
    with pytest.raises(RegionError, match="'Omega' belongs to another domain"):
        first.domain.regions.append(second.region)
