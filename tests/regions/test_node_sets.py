"""Every node of a node set counts, and a condition on it holds just what it stands for."""

import logging

import numpy as np
import pytest
from region_meshes import unit_box

import termwise as tw
from termwise.errors import FieldError, RegionError
from termwise.fem import FEDomain, Field, Group, Mesh, extract_regions, gen_block_mesh
from termwise_basic import isotropic_stiffness


def at(x, axis, *values):
    return np.isclose(x[:, axis, None], values).any(axis=1)


SHAPES = {
    "side": lambda x: at(x, 0, 0),
    "two sides": lambda x: at(x, 0, 0) | at(x, 1, 1),
    "skin": lambda x: np.isclose(np.abs(x - 0.5).max(axis=1), 0.5),
    "rim": lambda x: at(x, 0, 0) & (at(x, 1, 0, 1) | at(x, -1, 0, 1)),
    "section": lambda x: at(x, 0, 0.5),
    "layer": lambda x: x[:, 0] < 0.26,
    "half": lambda x: x[:, 0] < 0.51,
    "all": lambda x: x[:, 0] < 2,
    "side and pin": lambda x: at(x, 0, 0) | np.isclose(x, 1).all(axis=1),
    "line": lambda x: at(x, 0, 0.5) & at(x, 1, 0),
}


def with_sets(mesh, free=(), **sets):
    """Return a mesh with further nodes in no cell, and with sets given by tests of the nodes."""
    coors = np.vstack([mesh.coors, *free])
    sets = {name: np.flatnonzero(test(coors)) for name, test in sets.items()}
    conns, kinds = zip(*((block.nodes, block.kind) for block in mesh.blocks), strict=True)
    return Mesh.from_data(
        "m", coors, None, conns, [mesh.cell_groups[b.ids] for b in mesh.blocks], kinds, sets
    )


def box(*shape, simplex=False, curved=False):
    mesh = gen_block_mesh([1] * len(shape), shape, [0.5] * len(shape), simplex=simplex)
    return mesh.mapped(lambda x: x) if curved else mesh


def held(domain, region, order):
    """Return the nodes of a field, and which of them a condition on a region holds."""
    field = Field("f", "real", 1, domain.create_region("Omega", "all"), order)
    marks = np.zeros(field.n_nod, bool)
    marks[field.get_dofs_in_region(domain.regions[region])] = True
    return field.get_coor(), marks


def assert_holds(domain, region, order, test):
    coors, marks = held(domain, region, order)
    np.testing.assert_array_equal(marks, test(coors))


@pytest.mark.parametrize("desc", ["2_3", "2_4", "3_4", "3_8", "mixed"])
@pytest.mark.parametrize("curved", [False, True])
def test_a_set_holds_what_it_stands_for(desc, curved):
    mesh = unit_box(desc, 5, distortion=0).mesh
    mesh = with_sets(mesh.mapped(lambda x: x) if curved else mesh, **SHAPES)
    domain, fine = FEDomain("d", mesh), mesh.refine()
    for name, test in SHAPES.items():
        exact = (lambda x: x[:, 0] < 0.2501) if name == "layer" else test
        exact = (lambda x: x[:, 0] < 0.5001) if name == "half" else exact
        for order in (1, 2, 4):
            assert_holds(domain, name, order, exact)
        members = np.sort(fine.groups[name].entities[0].ravel())
        np.testing.assert_array_equal(members, np.flatnonzero(exact(fine.coors)), name)


def test_the_border_between_two_groups_of_cells_cuts_no_corner():
    mesh = box(7, 7, simplex=True)
    centres = mesh.coors[mesh.blocks[0].nodes].mean(axis=1)
    mesh.cell_groups[:] = np.abs(centres - 0.5).max(axis=1) < 1 / 3

    def border(x):
        return np.isclose(np.abs(x - 0.5).max(axis=1), 1 / 3)

    assert_holds(FEDomain("d", with_sets(mesh, Border=border)), "Border", 2, border)
    mesh.cell_groups[:] = 0
    domain = FEDomain("d", with_sets(mesh, Border=border))
    assert_holds(domain, "Border", 1, border)
    with pytest.raises(RegionError, match=r"'Border' does not tell.* kink"):
        held(domain, "Border", 2)


def test_pins_across_a_thin_body_stay_pins():
    domain = FEDomain("d", with_sets(box(5, 2), Pins=lambda x: at(x, 0, 0.5)))
    assert held(domain, "Pins", 2)[1].sum() == 2
    domain = FEDomain("d", with_sets(box(5), Pins=lambda x: at(x, 0, 0.25, 0.5), All=SHAPES["all"]))
    assert held(domain, "Pins", 2)[1].sum() == 2
    assert held(domain, "All", 2)[1].all()


def test_opposite_sides_of_a_thin_body():
    sets = {"Low": lambda x: at(x, 2, 0), "High": lambda x: at(x, 2, 1), "Both": SHAPES["all"]}
    domain = FEDomain("d", with_sets(box(3, 3, 2), **sets))
    domain.create_region("Union", "r.Low +v r.High", "vertex")
    domain.create_region("Found", "vertices in (z < 0.01) | (z > 0.99)", "vertex")
    domain.create_region("Points", "r.Both", "vertex_only")
    domain.set_coors(domain.mesh.coors + 5)
    for name in ("Union", "Found"):
        assert_holds(domain, name, 2, lambda x: at(x, 2, 5, 6))
    assert held(domain, "Points", 2)[1].sum() == 18
    with pytest.raises(RegionError, match=r"'Both' does not tell.* one cell thick"):
        held(domain, "Both", 2)


@pytest.mark.parametrize("curved", [False, True])
def test_regions_of_vertices_from_selectors(curved):
    mesh = with_sets(box(3, 3, 3, simplex=True, curved=curved), Side=SHAPES["side"])
    domain = FEDomain("d", mesh)
    domain.create_region("Low", "vertices in (z < 0.01)", "facet")
    cases = {
        "vertices in (x == 0) | (y > 0.99)": SHAPES["two sides"],
        "vertices by sides": SHAPES["two sides"],
        "vertices of surface": SHAPES["skin"],
        "r.Side *v r.Low": lambda x: at(x, 0, 0) & at(x, 2, 0),
        "r.Side -v vertices in (y < 0.49)": lambda x: at(x, 0, 0) & (x[:, 1] > 0.49),
        "vertex 0, 1": lambda x: at(x, 0, 0) & at(x, 1, 0) & at(x, 2, 0, 0.5),
    }
    for select, test in cases.items():
        domain.create_region("R", select, "vertex", functions={"sides": SHAPES["two sides"]})
        assert_holds(domain, "R", 2, test)


def test_facets_of_a_set_cut_no_corner():
    domain = FEDomain("d", with_sets(box(4, 4, simplex=True), Skin=SHAPES["skin"]))
    assert len(domain.create_region("Sides", "Skin", "facet").facets) == 12


def describe(mesh, order, load="Hook", home="all", **more):
    dim = mesh.dim
    return {
        "filename_mesh": mesh,
        "regions": {"Body": home},
        "fields": {"f": ("real", "vector", "Body", order)},
        "variables": {"u": ("unknown field", "f", 0), "v": ("test field", "f", "u")},
        "materials": {"m": {"D": isotropic_stiffness(dim, 1e3, 0.0), ".force": np.eye(dim)[0]}},
        "ebcs": {"clamp": ("Foot", {"u": 0.0})},
        "equations": {
            "e": f"dw_lin_elastic.i.Body(m.D, v, u) = dw_point_load.i.{load}(m.force, v)"
        },
    } | more


def solve(*args, **more):
    problem = tw.Problem.from_conf(describe(*args, **more))
    return problem, problem.solve()["u"]


def hooked():
    sets = {"Hook": lambda x: at(x, 0, 1) & at(x, 1, 0.5), "End": lambda x: at(x, 0, 1)}
    return with_sets(box(2, 2, curved=True), Foot=SHAPES["side"], **sets)


@pytest.mark.parametrize("suffix", ["inp", "msh", "vtu", "vtk", "xdmf", "exo"])
def test_sets_survive_each_format(suffix, tmp_path):
    hooked().write(tmp_path / f"curved.{suffix}")
    mesh = Mesh.from_file(tmp_path / f"curved.{suffix}")
    for own in (mesh, mesh.refine()):
        assert np.allclose(solve(own, 2)[0].reaction("Foot"), [-1, 0])
    piloted().write(tmp_path / f"straight.{suffix}")
    problem, u = solve(
        Mesh.from_file(tmp_path / f"straight.{suffix}").refine(), 2, "Pilot", **RIGID
    )
    assert np.allclose(u.evaluate_at([1, 0.3]), [1e-3, 0])
    assert np.allclose(problem.reaction("Foot"), [-1, 0])


def test_a_load_acts_on_just_the_listed_nodes():
    assert np.allclose(solve(hooked(), 4, "End")[0].reaction("Foot"), [-3, 0])
    problem, _ = solve(piloted(), 3, "End")
    assert np.allclose(problem.reaction("Foot"), [-3, 0])
    problem.get_variables()["u"].set_constant(1.0)
    assert np.allclose(problem.evaluate("ev_sum_vals.i.Foot(u)"), 7)


def test_a_condition_on_a_middle_node_holds_it_alone():
    assert_holds(FEDomain("d", hooked()), "Hook", 2, lambda x: at(x, 0, 1) & at(x, 1, 0.5))


@pytest.mark.parametrize("order", [1, 3])
def test_a_middle_node_that_the_field_lacks_is_named(order):
    with pytest.raises(FieldError, match=r"'End' has a node at \[1.0, 0.5\].* no node there"):
        solve(hooked(), order, "End")
    with pytest.raises(FieldError, match=r"'Hook'.* no node there"):
        held(FEDomain("d", hooked()), "Hook", order)
    assert_holds(FEDomain("d", hooked()), "End", order, lambda x: at(x, 0, 1))


def test_nodes_outside_the_field_are_not_dropped_in_silence(caplog):
    mesh, lower = piloted(), "vertices in (y < 0.51)"
    with pytest.raises(FieldError, match=r"'End' has a node at \[1.0, 1.0\].* outside"):
        solve(mesh, 1, "End", lower)
    mesh.groups["Hook"] = Group(0, entities=[np.int32([[6]])])
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        assert np.allclose(solve(mesh, 2, "Hook", lower)[0].reaction("Foot"), [-1, 0])
    assert caplog.text.count("'Foot' has 1 of its 3 nodes outside") == 1


def test_a_load_on_a_jump_is_refused():
    domain = FEDomain("d", piloted())
    field = Field("f", "real", 1, domain.create_region("Omega", "all"), "1d")
    with pytest.raises(FieldError, match=r"'End'.* discontinuous"):
        field.get_loaded_nodes(domain.regions["End"])


RIGID = {"lcbcs": {"spider": (["End", "Pilot"], {"u.all": "u.all"}, None, "rigid2")}}


def piloted():
    sets = {
        "End": lambda x: at(x, 0, 1),
        "Pilot": lambda x: at(x, 0, 2),
        "Spare": lambda x: at(x, 0, 3),
    }
    return with_sets(box(3, 3), [[2, 0.5], [3, 0]], Foot=SHAPES["side"], **sets)


def test_a_reference_node_takes_a_value_and_appears_in_results():
    ebcs = {"clamp": ("Foot", {"u": 0.0}), "pull": ("Pilot", {"u": [0.01, 0]})}
    equations = {"e": "dw_lin_elastic.i.Body(m.D, v, u) = 0"}
    problem, u = solve(piloted(), 2, ebcs=ebcs, equations=equations, **RIGID)
    assert u.n_nod == 26
    assert np.allclose(problem.reaction("Foot"), [-10, 0])
    assert np.allclose(u.field.at_vertices(u.values(), -1)[-2:], [[0.01, 0], [-1, -1]])


def test_a_reference_node_spreads_a_force():
    lcbcs = {"spider": (["End", "Pilot"], {"u.all": "u.all"}, None, "average_force")}
    assert np.allclose(solve(piloted(), 2, "Pilot", lcbcs=lcbcs)[0].reaction("Foot"), [-1, 0])


def test_a_rigid_face_turns_under_the_force_on_its_reference_node():
    description = describe(piloted(), 2, "Pilot", **RIGID)
    description["materials"]["m"][".force"] = [0.0, 1.0]
    problem = tw.Problem.from_conf(description)
    x = problem.solve()["u"].field.get_coor()
    forces = problem.evaluate("dw_lin_elastic.i.Body(m.D, v, u)", "weak", ebcs={}, lcbcs={})
    foot = x[:, 0] == 0
    assert np.isclose(x[foot, 1] @ forces[::2][foot], 2)


def test_a_field_on_a_reference_node_carries_a_moment():
    description = describe(piloted(), 2)
    description["fields"]["hub"] = ("real", 3, "Pilot", 1)
    description["variables"] |= {"r": ("unknown field", "hub", 1), "s": ("test field", "hub", "r")}
    description["materials"]["m"][".force"] = [0, 0, 1.0]
    description["lcbcs"] = {"spider": (["End", "Pilot"], {"u.all": "r.all"}, None, "rigid2")}
    description["equations"] = {
        "body": "dw_lin_elastic.i.Body(m.D, v, u) = 0",
        "hub": "dw_point_load.i.Pilot(m.force, s) = 0",
    }
    state = tw.Problem.from_conf(description).solve()
    turn = -12 / 1e3  # Pure bending: M L / (E I).
    assert np.allclose(state["r"].values(), [0, 1.5 * turn, turn])


def test_reference_nodes_that_nothing_ties_have_no_unknowns():
    mesh = piloted()
    assert solve(mesh, 1, "End")[1].n_nod == 9
    assert (
        solve(
            mesh, 1, "Right", regions={"Body": "all", "Right": ("vertices in x > 0.9", "vertex")}
        )[1].n_nod
        == 9
    )
    with pytest.raises(FieldError, match=r"'Spare'.* in no cell"):
        solve(mesh, 1, "Spare", **RIGID)
    with pytest.raises(FieldError, match=r"'Spare'.* in no cell"):
        solve(mesh, 1, "End", ebcs={"clamp": ("Spare", {"u": 0.0})})


@pytest.mark.parametrize("select", ["vertex 9", "vertices in (1.5 < x < 2.5)"])
def test_selectors_find_a_reference_node(select):
    regions = {"Body": "all", "Pilot": (select, "vertex")}
    problem, _ = solve(piloted(), 1, "Pilot", regions=regions, **RIGID)
    assert np.allclose(problem.reaction("Foot"), [-1, 0])


@pytest.mark.parametrize("curved", [False, True])
def test_a_part_of_a_mesh_holds_what_the_whole_does(curved):
    sets = {name: SHAPES[name] for name in ("skin", "rim", "section", "all")}
    mesh = with_sets(
        box(5, 5, 5, simplex=True, curved=curved), [[2, 2, 2]], Far=lambda x: at(x, 0, 2), **sets
    )
    cells = np.flatnonzero(mesh.coors[mesh.blocks[0].conn, 1].mean(axis=1) < 0.25).astype(np.int32)
    part = FEDomain("part", extract_regions(FEDomain("whole", mesh), cells)[0])
    for name, test in sets.items():
        assert_holds(part, name, 4, test)
    assert part.mesh.coors[part.regions["Far"].vertices].tolist() == [[2, 2, 2]]


def test_an_empty_set_is_no_region():
    with pytest.raises(RegionError, match="no region or mesh group 'Hook'"):
        solve(with_sets(box(2, 2), Foot=SHAPES["side"], Hook=lambda x: at(x, 0, 5)), 1)
