"""The metadata model, and the matching of calls against it."""

import json
import re
from dataclasses import asdict
from pathlib import Path

import pytest

from termwise.errors import MaterialError, TermError
from termwise.registry import term_metadata
from termwise.registry.calls import ArgumentInfo, check_geometry, match_call
from termwise.registry.families import family_of
from termwise.registry.metadata import TermMetadata
from termwise.registry.validation import term_model

CATALOGUE = json.loads((Path(__file__).parents[1] / "data/catalogue.json").read_text())
ENTRIES = {entry["name"]: entry for entry in CATALOGUE["terms"]}


def declared(name):
    """Return a bare class with the catalogue's metadata of a term."""
    attributes = {key: ENTRIES[name].get(key) for key in TermMetadata.model_fields}
    if isinstance(attributes["arg_shapes"], dict):
        attributes["arg_shapes_dict"] = attributes.pop("arg_shapes")
    return type(ENTRIES[name]["class"], (), attributes)


def sample(**changes):
    shapes = {"material": "1, 1", "virtual": (1, "state"), "state": 1}
    attributes = {"name": "dw_x", "arg_types": tuple(shapes), "arg_shapes": shapes}
    return type("SampleTerm", (), attributes | changes)


def test_the_whole_catalogue_validates_and_survives_json():
    for name in ENTRIES:
        metadata = term_model(declared(name))
        assert dict(metadata) == asdict(term_metadata(declared(name)))
        again = TermMetadata.model_validate_json(metadata.model_dump_json())
        assert again.model_dump(mode="json") == metadata.model_dump(mode="json")


def test_the_core_knows_the_family_of_each_name():
    for name, entry in ENTRIES.items():
        assert family_of(name) == entry["family"].replace(" ", "_").replace("-", "")
    assert {family_of(name) for name in CATALOGUE["aliases"]} == {"sfepy_compat"}


def test_the_schema_admits_each_shape_of_the_catalogue():
    schema = TermMetadata.model_json_schema()
    assert schema["required"] == ["name", "arg_types"]
    assert "3_1_2" in schema["properties"]["geometries"]["items"]["enum"]
    choices = schema["properties"]["arg_shapes"]["items"]["additionalProperties"]["anyOf"]
    pattern = "|".join(choice["pattern"] for choice in choices if "pattern" in choice)
    for name in ENTRIES:
        for entry in term_metadata(declared(name)).arg_shapes:
            assert all(re.match(pattern, s) for s in entry.values() if isinstance(s, str)), entry
    assert not re.match(pattern, "D, Q")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("volume", ("cell",)),
        ("surface", ("facet",)),
        ("surface_extra", ("facet_extra",)),
        ("by_region", ("cell", "facet")),
        (("cell", "surface_extra"), ("cell", "facet_extra")),
    ],
)
def test_old_words_for_integration(old, new):
    assert term_metadata(sample(integration=old)).integration == new


SHAPES = sample().arg_shapes
OPTIONAL = {
    "arg_types": ("opt_material", "virtual"),
    "arg_shapes": {"opt_material": "1, 1", "virtual": 1},
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arg_types": ("virtual", "virtual_2")}, "arg_types: .*two virtual.*make the other"),
        ({"arg_types": ("virtual", "opt_material")}, "arg_types: .*optional.*Put it first"),
        ({"arg_types": ("state", "state")}, "arg_types: .*twice. Number them"),
        ({"arg_types": ("material",)}, "arg_types: .*no variable"),
        ({"arg_types": "virtual"}, "arg_types: .*with the comma"),
        ({"arg_types": None}, "arg_types: it is missing"),
        ({"arg_shapes": SHAPES | {"stat": 1}}, "arg_shapes: .*unknown argument 'stat'.*'state'"),
        ({"arg_shapes": SHAPES | {"state/weak": 1}}, "arg_shapes: .*unknown argument"),
        ({"arg_shapes": {"virtual": 1, "state": 1}}, "arg_shapes: .*'material' is missing. Add"),
        ({"arg_shapes": None}, "arg_shapes: .*is missing"),
        ({"arg_shapes": SHAPES | {"material": "D, Q"}}, "arg_shapes: .*'Q' is no size. Use"),
        ({"arg_shapes": SHAPES | {"material": "D"}}, "arg_shapes: .*rows and columns"),
        ({"arg_shapes": SHAPES | {"material": None}}, "arg_shapes: .*only an 'opt_material'"),
        ({"arg_shapes": SHAPES | {"state": 0}}, "arg_shapes: .*0 is no size"),
        ({"arg_shapes": SHAPES | {"virtual": (1, "u")}}, "arg_shapes: .*unknown argument 'u'"),
        ({"arg_shapes": 3}, "arg_shapes: 3 has the wrong type. Give a dict"),
        ({"arg_shapes_dict": {"facet": SHAPES}}, "arg_shapes_dict: .*'cell'.*missing"),
        ({"modes": ("weak", "eval")}, "modes: it names 2 .* 1 tuple.*Give one name"),
        ({"arg_types": (("virtual",), ("state",))}, "modes: it names 0 .* 2 tuple"),
        ({"geometries": ["2_3", "3_9"]}, "geometries: '3_9' is an unknown geometry.*Use 1_2"),
        ({"integration": "facets"}, "integration: .*Did you mean 'facet'"),
        ({"evaluation_modes": ("avg",)}, "evaluation_modes: .*Did you mean 'el_avg'"),
        ({"name": "my term"}, "name: .*Use letters"),
        (
            {"arg_types": ("virtual", "stat"), "arg_shapes": {"virtual": 1, "stat": 1}},
            "arg_shapes: .*'stat' takes an object of the user's.*Did you mean 'state'",
        ),
        ({"defaults": {"material": 2.0}}, "defaults: 'material' is no optional material"),
        ({"defaults": 2.0}, "defaults: it is a dict"),
        (OPTIONAL | {"defaults": {"c": 2.0}}, "defaults: 'c' is no .*Use 'opt_material'"),
        (OPTIONAL | {"default": {"opt_material": 2.0}}, "default: .*Did you mean 'defaults'"),
        ({"sample": {"material": 2.0}}, "sample: .*Did you mean 'samples'"),
        ({"evaluation_mode": ("eval",)}, "evaluation_mode: .*Did you mean 'evaluation_modes'"),
        ({"term_modes": {"flux": "avg"}}, "term_modes: 'avg' is an unknown evaluation mode"),
        ({"per_cell": "average"}, "per_cell: it is 'integral' or 'mean'"),
    ],
)
def test_a_refusal_names_class_field_and_fix(changes, message):
    with pytest.raises(TermError, match=f"SampleTerm .*{message}"):
        term_metadata(sample(**changes))


def variable(kind, size):
    return ArgumentInfo(kind[0], kind, (size,))


def material(*shape):
    return ArgumentInfo("m.c", "material", shape)


VECTORS = [variable("test", 3), variable("unknown", 3)]


def test_the_place_of_the_test_variable_picks_the_mode():
    def mode(first, second):
        arguments = [variable(first, 2), variable(second, 1)]
        return match_call(declared("dw_stokes"), arguments, 2, "cell").mode

    assert mode("test", "unknown") == "grad"
    assert mode("parameter", "test") == "div"
    assert mode("unknown", "parameter") == "eval"


@pytest.mark.parametrize(
    ("name", "given", "shape", "tensor_shape", "fill"),
    [
        ("dw_dot", (), (1, 1), (), "reshape"),
        ("dw_dot", (3, 3), (3, 3), (3, 3), "reshape"),
        ("dw_lin_convect2", (3,), (3, 1), (3,), "reshape"),
        ("dw_lin_convect2", (1, 3), (3, 1), (3,), "reshape"),
        ("dw_lin_elastic", (), (6, 6), (6, 6), "identity"),
        ("dw_tl_he_genyeoh", (2,), (1, 2), (2,), "reshape"),
        ("dw_stokes_wave", (1, 3), (3,), (3,), "reshape"),
        ("dw_stokes_wave", (3,), (3,), (3,), "reshape"),
    ],
)
def test_how_a_material_fits(name, given, shape, tensor_shape, fill):
    slot = match_call(declared(name), [material(*given), *VECTORS], 3, "cell").slots[0]
    assert (slot.shape, slot.tensor_shape, slot.fill) == (shape, tensor_shape, fill)


def test_an_omitted_material_keeps_its_slot():
    slots = match_call(declared("dw_dot"), VECTORS, 3, "cell").slots
    assert [slot.position for slot in slots] == [None, 0, 1]


def test_facets_have_shapes_of_their_own():
    arguments = [variable("test", 1), variable("unknown", 3)]
    assert match_call(declared("dw_dot"), arguments, 3, "facet").integration == "facet"
    with pytest.raises(TermError, match="component"):
        match_call(declared("dw_dot"), arguments, 3, "cell")


def test_the_shapes_of_a_subclass_replace_inherited_ones():
    shapes = {"opt_material": "1, 1", "virtual": 2, "state": 2, "parameter_1": 2, "parameter_2": 2}
    cls = type("Pairs", (declared("dw_dot"),), {"arg_shapes": shapes})
    assert match_call(cls, [variable("test", 2), variable("unknown", 2)], 3, "cell").mode == "weak"


def test_a_special_is_checked_on_its_trailing_axes():
    loads = ArgumentInfo("m.f", "special", value=[[1, 2], [3, 4], [5, 6]])
    match = match_call(declared("dw_point_load"), [loads, variable("test", 2)], 2, "vertex")
    assert (match.slots[0].role, match.slots[0].shape) == ("special", (3, 2))


def test_a_wrong_shape_is_given_with_those_allowed():
    with pytest.raises(MaterialError) as caught:
        match_call(declared("dw_dot"), [material(2, 2), *VECTORS], 3, "cell")
    assert str(caught.value) == (
        "dw_dot(m.c, t, u): 'm.c' has shape (2, 2), but in 3D the argument 'opt_material' "
        "allows (1, 1) or (D, D) = (3, 3), or it may be left out."
    )


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        (VECTORS, "cell", r"has 2 argument.*dw_lin_elastic\(material, virtual, state\)"),
        ([material(6, 6), *VECTORS[::-1]], "cell", "'t' is a test variable, but the argument"),
        ([material(6, 6), VECTORS[0], variable("unknown", 1)], "cell", "1 component.*D = 3"),
        ([material(6, 6), *VECTORS], "facet", "of kind 'facet', but .* 'cell'"),
    ],
)
def test_wrong_calls(arguments, kind, message):
    with pytest.raises(TermError, match=message):
        match_call(declared("dw_lin_elastic"), arguments, 3, kind)


def test_geometries():
    check_geometry(declared("dw_laplace"), ["3_6", "2_3"], 3)
    check_geometry(declared("dw_lin_truss"), ["1_2"], 3)
    with pytest.raises(TermError, match="geometry 2_3; it takes 3_4, 3_8"):
        check_geometry(declared("dw_tl_he_ogden"), ["2_3"], 2)
