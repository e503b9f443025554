"""Conditions that overlap are all met, and those that contradict each other are named."""

import numpy as np
import pytest
from problem_cases import box, build, rough_box, solve, stiffness

from termwise.errors import ConditionError
from termwise.problem import EssentialBC

ALL = {"u.all": None}
SIDES = ["Left", "Right"]
REGIONS = {
    "First": ("vertex 0", "vertex"),
    "Last": ("vertex 24", "vertex"),
    "Low": ("r.Left *v vertices in (y < 0.8)", "facet"),
    "High": ("r.Left *v vertices in (y > 0.2)", "facet"),
}


def values(**given):
    return {name: (region, {"u": value}) for name, (region, value) in given.items()}


def contradictions(unit):
    apart = values(a=("Left", 0.0), b=("Right", unit))
    pins = values(a=("First", 0.0), b=("Last", unit))
    return {
        "one face": {"ebcs": values(a=("Left", 300 * unit), b=("Left", 300.01 * unit))},
        "hidden by a name": {"ebcs": values(a=("Top", unit), b=("Gamma", 0.0))},
        "hidden pin": {"ebcs": values(a=("First", unit), b=("Left", 0.0))},
        "part of a face": {"ebcs": values(a=("Low", unit), b=("High", 0.0))},
        "periodic": {"ebcs": apart, "epbcs": {"c": (SIDES, {"u": "u"})}},
        "periodic on a part": {
            "ebcs": values(a=("Low", 0.0), b=("Right", unit)),
            "epbcs": {"c": (SIDES, {"u": "u"})},
        },
        "periodic pins": {
            "ebcs": pins,
            "epbcs": {"c": (SIDES, {"u": "u"}), "d": (["Top", "Bottom"], {"u": "u"})},
        },
        "shift": {
            "ebcs": apart,
            "lcbcs": {"c": (SIDES, {"u": "u"}, None, "shifted_periodic", 5 * unit)},
        },
        "electrode": {"ebcs": apart, "lcbcs": {"c": ("Top", ALL, None, "integral_mean_value")}},
        "two shifts": {
            "lcbcs": {
                name: (SIDES, {"u": "u"}, None, "shifted_periodic", shift * unit)
                for name, shift in (("a", 1), ("b", 2))
            }
        },
    }


@pytest.mark.parametrize("unit", [1e-14, 1.0, 1e14])
@pytest.mark.parametrize("case", contradictions(1))
def test_a_contradiction_is_named_beside_a_field_in_other_units(case, unit):
    keywords = contradictions(unit)[case]
    keywords["ebcs"] = keywords.get("ebcs", {}) | {"other": ("Left", {"p": 1e9})}
    problem = build(
        box("2_4", 4),
        regions=REGIONS,
        variables={"p": ("unknown field", "f", 1), "q": ("test field", "f", "p")},
        equations={"p": "dw_laplace.i.Omega(q, p) = 0"},
        **keywords,
    )
    names = "'a'(, | and )'b'" + ".*'c'" * ("'c'" in repr(keywords))
    with pytest.raises(ConditionError, match=f"{names}.* contradict each other"):
        problem.solve()


@pytest.mark.parametrize(
    "lcbc",
    [
        ("Left", ALL, None, "no_penetration"),
        ("Gamma", ALL, None, "no_penetration"),
        ("Left", ALL, None, "nodal_combination", ([1, 1], 0.0)),
        ("Left", ALL, None, "rigid"),
    ],
)
def test_a_relation_that_a_face_contradicts_is_named(lcbc):
    ebcs = {"push": ("Left", {"u": lambda x: x[:, [1, 1]] ** 2})}
    with pytest.raises(ConditionError, match="'push' and 'wall' contradict"):
        build(box("2_3", 4), 2, ebcs=ebcs, lcbcs={"wall": lcbc}).solve()


@pytest.mark.parametrize(
    ("ebcs", "top", "corner"),
    [
        (values(lid=("Top", 1.0), wall=("Left", 0.0)), 1, 0),
        (values(lid=("Top", 1.0), a_wall=("Left", 0.0)), 1, 1),
        (values(all=("Gamma", 0.0), lid=("Top", 1.0)), 1, 1),
        (values(a=("Top", 0.3), b=("Gamma", 0.1 + 0.2)), 0.3, 0.3),
        ({"a": ("Top", {"u": 0.0}), "pulse": ("Top", [(0, 1)], {"u": 1.0})}, 1, 1),
        ({"a": ("Top", {"u": 0.0}), "b": ("Top", {"u.0": 1.0})}, 1, 1),
        ([EssentialBC("z", "Top", {"u": 0.0}), EssentialBC("a", "Top", {"u": 1.0})], 1, 1),
    ],
)
def test_values_may_differ_at_a_corner_or_as_an_exception(ebcs, top, corner):
    problem = build(box("2_4", 4), 2, 2)
    problem.set_bcs(ebcs)
    found = problem.solve()["u"].evaluate_at([[0.5, 1], [0, 1]])[:, 0]
    assert found == pytest.approx([top, corner])


def test_a_tie_gives_way_where_it_only_meets_a_face():
    _, x, u = solve(
        box("3_4", 3),
        ebcs={"ramp": ("Bottom", {"u": lambda x: x[:, 0]})},
        epbcs={"tie": (SIDES, {"u": "u"})},
    )
    assert u[x[:, 1] == 0, 0] == pytest.approx(x[x[:, 1] == 0, 0])
    assert u[(x[:, 0] == 0) & (x[:, 1] > 0)] == pytest.approx(u[(x[:, 0] == 1) & (x[:, 1] > 0)])


def test_one_node_drives_a_whole_electrode():
    _, x, u = solve(
        box("2_3", 4),
        order=2,
        regions=REGIONS,
        ebcs=values(ground=("Left", 0.0), wire=("Last", 3.0)),
        lcbcs={"electrode": ("Right", ALL, None, "integral_mean_value")},
    )
    assert u[:, 0] == pytest.approx(3 * x[:, 0])


@pytest.mark.parametrize("size", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("kind", ["rigid", "rigid2"])
def test_a_platen_follows_the_nodes_that_drive_it(kind, size):
    keywords = {"lcbcs": {"platen": ("Top", ALL, None, kind)}}
    if kind == "rigid2":
        keywords = {
            "lcbcs": {"platen": (["Top", "Hub"], {"u": "w"}, None, kind)},
            "fields": {"g": ("real", 6, "Omega", 1)},
            "variables": {"w": ("unknown field", "g", 1), "z": ("test field", "g", "w")},
            "equations": {"hub": "dw_zero.i.Omega(z, w) = 0"},
        }
    problem = build(
        rough_box("3_4", 3),
        3,
        regions={
            "Ram": ("r.Top *v (r.Right +v r.Far)", "vertex"),
            "Hub": ("r.Top *v r.Left *v r.Near", "vertex"),
            "Idle": ("all -v r.Hub", "vertex"),
        },
        materials={"solid": {"D": stiffness(3, 0.0, 0.5)}},
        ebcs={
            "base": ("Bottom", {"u.1": 0.0}),
            "left": ("Left", {"u.0": 0.0}),
            "near": ("Near", {"u.2": 0.0}),
            "ram": ("Ram", {"u.1": -0.01 * size}),
        }
        | ({"idle": ("Idle", {"w": 0.0})} if kind == "rigid2" else {}),
        **keywords,
    )
    problem.set_mesh_coors(size * problem.get_mesh_coors())
    u = problem.solve()["u"]
    assert u().reshape(-1, 3) / size == pytest.approx(u.field.get_coor() / size * [0, -0.01, 0])
    assert problem.reaction("Bottom", "u")[1] == pytest.approx(0.01 * size**2)


def test_an_initial_condition_that_a_name_hides_is_refused():
    with pytest.raises(ConditionError, match="'hot' and 'rest' contradict"):
        build(box("2_4", 2), ics=values(hot=("Left", 1.0), rest=("Omega", 0.0))).solve()


def test_a_driven_part_starts_as_a_whole():
    regions = {"Ram": ("vertex 14", "vertex")}
    ebcs, lcbcs = {"ram": ("Ram", {"u.1": -0.1})}, {"platen": ("Top", ALL, None, "rigid")}
    problem = build(box("2_4", 4), 2, regions=regions, ebcs=ebcs, lcbcs=lcbcs)
    top = problem.get_initial_state().vec.reshape(-1, 2)[problem.get_mesh_coors()[:, 1] == 1]
    assert top == pytest.approx(np.tile([0, -0.1], (5, 1)))
