"""What selectors pick, and what they say when they are wrong."""

import operator
import random
import re

import numpy as np
import pytest
from region_meshes import strip, unit_box

from termwise.errors import MeshError, RegionError
from termwise.fem import FEDomain, Group, Mesh, Region

FUNCTIONS = {
    "right": lambda coors, domain=None: np.where(coors[:, 0] > 2.9)[0],
    "mask": lambda x: x[:, 0] < 1.1,
    "floats": lambda x: x[:, 0],
    "nothing": lambda x: None,
}


@pytest.fixture
def domain():
    domain = strip()
    domain.mesh.groups.update(
        {
            "both ends": Group(1, entities=[np.int32([[1, 0], [8, 9]])], number=5),
            "rails": Group(1, entities=[np.int32([[0, 2], [1, 3]])], number=6),
            "Mid-part": Group(2, cells=np.int32([1, 2]), number=5),
            "pins": Group(0, entities=[np.int32([[4], [5]])]),
        }
    )
    domain.create_regions({"A": "cells of group 1", "B": "cells of group 2"})
    return domain


def pairs(region):
    return sorted(map(sorted, region.domain.topology.entities(1).vertices[region.edges].tolist()))


@pytest.mark.parametrize(
    ("select", "cells"),
    [
        ("all", [0, 1, 2, 3]),
        ("vertices in x < 2.5", [0, 1]),
        ("vertices in (x > .5) & (x <= +3e0)", [1, 2]),
        ("vertices in (x < 1.5) | (x > 2.5) & (y > 2)", [0]),
        ("vertices in ((x < 1.5) | (2.5 < x)) & (y > -1)", [0, 3]),
        ("vertices in 0.5 < x < 2.5", [1]),
        ("vertices in ~(x == 0) & (x != 4)", [1, 2]),
        ("vertices in [0, 1, 2, 3]", [0]),
        ("vertices by right", [3]),
        ("cells by mask", [0]),
        ("cell 3, 0, 3", [3, 0]),
        ("copy r.B", [2, 3]),
        ("all -c r.A +c cell 3", [2]),
        ("(all -c r.A) +c cell 0", [0, 2, 3]),
        ("all -v r.A", [3]),
        ("r.A-c cell 0", [1]),
        ("Mid-part", [1, 2]),
        ("cells of set Mid-part *c r.A", [1]),
        ("cells of group 5", [1, 2]),
    ],
)
def test_cells(domain, select, cells):
    region = domain.create_region("R", select, functions=FUNCTIONS)
    assert (region.kind, region.cells.tolist()) == ("cell", cells)
    assert region.vertices.tolist() == sorted({2 * i + j for i in cells for j in range(4)})


@pytest.mark.parametrize(
    ("select", "kind", "edges"),
    [
        ("vertices of group 7", "facet", [[0, 1]]),
        ("r.A *v r.B", "edge", [[4, 5]]),
        ("r.A *s r.B", None, [[4, 5]]),
        ("both ends", None, [[0, 1], [8, 9]]),
        ("r.'both ends' -e r.A", None, [[8, 9]]),
        ('facets of set "both ends"', None, [[0, 1], [8, 9]]),
        ("facets of group 5", None, [[0, 1], [8, 9]]),
        ("vertices of group 6", "facet", [[0, 2], [1, 3]]),
        ("rails +v rails", "facet", [[0, 1], [0, 2], [1, 3], [2, 3]]),
        ("vertices of surface *s cell 1", "facet", [[2, 4], [3, 5]]),
        ("pins", "facet", [[4, 5]]),
    ],
)
def test_facets(domain, select, kind, edges):
    region = domain.create_region("R", select, kind)
    assert (region.kind, pairs(region), len(region.cells)) == ("facet", edges, 0)


def test_vertices_keep_a_given_order(domain):
    assert domain.create_region("R", "vertex 3, 1", "vertex").vertices.tolist() == [3, 1]
    assert domain.create_region("S", "vertex in r.B", "vertex").vertices.tolist() == [4]
    assert domain.regions["pins"].kind == "vertex"


def test_only_kinds_drop_lower_entities(domain):
    cells = domain.create_region("R", "r.A", "cell_only")
    assert (len(cells.cells), len(cells.edges), len(cells.vertices)) == (2, 0, 0)
    facets = domain.create_region("S", "r.A", "facet_only")
    assert (len(facets.facets), len(facets.vertices)) == (7, 0)


def test_a_parent_chooses_the_side(domain):
    assert domain.create_region("I", "pins", "facet").facet_sides().tolist() == [[1, 1], [2, 3]]
    left = domain.create_region("IA", "copy r.I", "facet", "A")
    right = domain.create_region("IB", "copy r.I", "facet", "B")
    assert (left.facet_sides().tolist(), right.facet_sides().tolist()) == ([[1, 1]], [[2, 3]])
    assert (left.mirror(), right.mirror(), left.mirror("I")) == (right, left, domain.regions["I"])
    with pytest.raises(RegionError, match="none of its facets bounds its parent 'B'"):
        domain.create_region("R", "rails", "facet", "B")
    with pytest.raises(RegionError, match="'rails' has no mirror"):
        domain.regions["rails"].mirror()


def test_regions_from_indices(domain):
    assert Region.from_vertices([0, 1, 2, 3, 4], domain).cells.tolist() == [0]
    assert pairs(Region.from_facets(domain.regions["rails"].facets, domain)) == [[0, 2], [1, 3]]
    assert Region.from_cells([1], domain, kind="vertex").vertices.tolist() == [2, 3, 4, 5]


def test_definitions_in_any_order(domain):
    regions = domain.create_regions(
        {
            "Side": ("r.Part *s r.Rest", "facet", "Rest"),
            "Rest": {"select": "all -c r.Part"},
            "Part": "cell 0",
            "pins": ("r.pins", "facet"),
        }
    )
    assert regions["Side"].facet_sides().tolist() == [[1, 3]]
    assert regions["pins"].kind == "facet"
    with pytest.raises(RegionError, match="defined by each other: 'P' -> 'Q' -> 'P'"):
        domain.create_regions({"P": "r.Q", "Q": "r.P"})


def test_mixed_dimensions():
    coors = [*np.vstack([np.zeros(3), np.eye(3)]), (2, 2, 2), (9, 9, 9)]
    conns = [[[1, 0], [3, 4]], [[0, 1, 2, 3]]]
    domain = FEDomain("d", Mesh.from_data("m", coors, None, conns, [2, 1], ["1_2", "3_4"]))
    regions = domain.create_regions(
        {
            "Solid": "all",
            "Bars": ("all", "cell", None, {"cell_tdim": 1}),
            "Both": ("r.Solid +v cells of group 2", "cell", None, {"finalize": False}),
            "Tip": ("vertices in x > 1.5", "vertex"),
            "Base": ("vertices in z < 0.1", "facet"),
            "Wide": ("r.Solid", "cell", None, {"vertices_from": "Both"}),
        }
    )
    assert [regions[name].cells.tolist() for name in ("Solid", "Bars", "Both")] == [
        [2],
        [0, 1],
        [0, 1, 2],
    ]
    assert (regions["Bars"].tdim, regions["Tip"].vertices.tolist()) == (1, [4])
    assert regions["Base"].facet_sides().tolist() == [[2, 0]]
    assert regions["Wide"].vertices.tolist() == [0, 1, 2, 3, 4]


def test_vertices_of_curved_cells_are_corners_unless_listed():
    coors = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.6, 0.6), (0, 0.5)]
    sets = {"base": [0, 3, 1]}
    domain = FEDomain(
        "d", Mesh.from_data("m", coors, None, [[range(6)]], None, ["triangle6"], sets)
    )
    assert domain.create_region("R", "vertices in y < 0.1", "vertex").vertices.tolist() == [0, 1]
    assert pairs(domain.regions["base"]) == [[0, 1]]
    assert domain.create_region("R", "vertex 3", "vertex").vertices.tolist() == [3]


@pytest.mark.parametrize(
    ("select", "message", "marked"),
    [
        ("vertices in (x < 1", "Expected ')'", ""),
        ("vertices in (x + 1 < 2)", "For arithmetic use", "+ 1"),
        ("vertices in (z < 1)", "2D and has no z", "z < 1"),
        ("vertices in __import__('os')", "Expected x, y, z or a number", "__import__"),
        ("vertics in x < 1", "Did you mean 'vertices'", "vertics"),
        ("vertices of surfce", "Did you mean 'surface'", "surfce"),
        ("r.A + r.B", "an operator such as +v", "+ r.B"),
        ("r.A +c r.rail", "Did you mean 'rails'", "r.rail"),
        ("cells of set Mid", "no group 'Mid'", "Mid"),
        ("cells of set rails", "has no cells", "rails"),
        ("cells of group 9", "Its groups: 0, 1, 2, 5, 6, 7", "9"),
        ("cell 1, 4", "no cell 4", "1, 4"),
        ("vertex -1", "no vertex -1", "-1"),
        ("vertices by rigt", "Did you mean 'right'", "rigt"),
        ("vertices by floats", "list of vertex indices or a mask of length 10", "floats"),
        ("cells by nothing", "not None", "nothing"),
        ("", "Expected a selector", ""),
        ("(" * 10**5, "at most 64 nested", "((("),
        ("vertices in " + "~(" * 10**5, "at most 64 nested", "~(~("),
    ],
    ids=lambda value: value[:30],
)
def test_errors_mark_their_place(domain, select, message, marked):
    with pytest.raises(RegionError, match="Region 'R': .*" + re.escape(message)) as caught:
        domain.create_region("R", select, functions=FUNCTIONS)
    text, caret = str(caught.value).split("\n")[-2:]
    assert text[caret.index("^") :].startswith(marked)


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ("vertices in x > 9", "empty: .* picks nothing. The mesh reaches from"),
        ("vertices in x < 0.1", "empty: .* picks 2 vertices, but no whole cell"),
        (("all", "facets"), "Did you mean 'facet'"),
        (("all", "facet", "Z"), "no region or mesh group 'Z'"),
        (("all", "facet", "rails"), "not a cell region"),
        (("all", "cell", None, {"cell_dim": 1}), "Did you mean 'cell_tdim'"),
        (("all", "cell", None, {"cell_tdim": 1}), r"cell_tdim is one of \[2\]"),
        ({"selct": "all"}, "Did you mean 'select'"),
        (3, "Expected a selector"),
        ("r.R", "defined by each other"),
    ],
)
def test_wrong_definitions(domain, definition, message):
    with pytest.raises(RegionError, match=message):
        domain.create_regions({"R": definition})


def test_empty_if_allowed_and_long_chains(domain):
    assert domain.create_region("R", "vertices in x > 9", "facet", allow_empty=True).is_empty
    assert domain.create_region("S", " +c ".join(["cell 1"] * 1500)).cells.tolist() == [1]


@pytest.mark.parametrize("letter", "vefsc")
def test_operators_are_those_of_sets(letter):
    domain, rng = unit_box("mixed"), random.Random(1)
    attribute = {"v": "vertices", "e": "edges", "f": "faces", "s": "facets", "c": "cells"}[letter]
    kind = {"v": "vertex", "c": "cell"}.get(letter, attribute[:-1])
    signs = {"+": operator.or_, "-": operator.sub, "*": operator.and_}
    sets = {}
    for name in "ABCD":
        region = domain.create_region(name, f"cell {str(rng.sample(range(40), 15))[1:-1]}")
        sets[name] = set(getattr(region, attribute).tolist())

    def expression(depth):
        if depth == 0:
            name = rng.choice("ABCD")
            return f"r.{name}", sets[name]
        (left, first), (right, second) = (expression(rng.randrange(depth)) for _ in range(2))
        sign = rng.choice("+-*")
        return f"({left}) {sign}{letter} {right}", signs[sign](first, second)

    for _ in range(25):
        text, expected = expression(4)
        region = domain.create_region("R", text, kind, allow_empty=True)
        assert getattr(region, attribute).tolist() == sorted(expected), text


def test_mutated_selectors_give_a_region_or_our_error(domain):
    rng, outcomes = random.Random(2), set()
    seeds = [
        "(all -c r.A) +v vertices in (x < 1e0) & ((y >= -.5) | ~(x == 2))",
        "vertices of surface *s facets of set 'both ends' -e edges of group 6",
        "cell 0, 3 +c cells by mask *v vertex in r.pins +f copy r.B -v vertices in [1, 2]",
    ]
    pieces = [*"()[]'\"~&|<>=.,-+*vefcsxyz09 \n\0é²٣", "r.", " all ", "9" * 5000, "1e999"]
    for _ in range(2500):
        text = rng.choice(seeds)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(["", rng.choice(pieces)]) + text[at + rng.randrange(3) :]
        kind = rng.choice([None, "cell", "facet", "vertex", "edge_only"])
        try:
            region = domain.create_region("R", text, kind, functions=FUNCTIONS)
            outcomes.add(region.kind)
            assert set(region.vertices.tolist()) <= set(range(10))
        except RegionError:
            outcomes.add("error")
    assert outcomes == {"cell", "facet", "vertex", "error"}


def test_new_coordinates_are_checked(domain):
    with pytest.raises(MeshError, match=r"shape \(10, 2\)"):
        domain.set_coors(np.zeros((10, 3)))
    with pytest.raises(MeshError, match="node 0 are not finite"):
        domain.set_coors(np.full((10, 2), np.nan), actual=True)
