"""Whatever a user changes between two evaluations reaches the second one."""

from types import SimpleNamespace

import numpy as np
import pytest
from problem_cases import box

import termwise as tw
from termwise.errors import MaterialError, MeshError, TermError
from termwise.forms import dot, grad


class Square:
    """The unit square, held on the left: -k u'' = 1 has the largest value 1 / (2 k)."""

    def __init__(self):
        self.domain = tw.FEDomain("square", box("2_4", 3))
        self.omega = self.domain.create_region("Omega", "all")
        self.left = self.domain.create_region("Left", "vertices in x < 1e-9", "facet")
        self.field = tw.Field.from_args("f", np.float64, 1, self.omega)
        self.u = tw.FieldVariable("u", "unknown", self.field, history=1)
        self.v = tw.FieldVariable("v", "test", self.field, primary_var_name="u")
        self.u.set_from_function(lambda x: x[:, 0] + x[:, 1])

    def term(self, text, **objects):
        return tw.Term.new(text, 2, self.omega, u=self.u, v=self.v, **objects)

    def peak(self, term):
        terms = term - self.term("dw_volume_lvf(f, v)", f=1.0)
        problem = tw.Problem("rod", equations=tw.Equation("e", terms))
        problem.set_bcs([tw.EssentialBC("held", self.left, {"u": 0.0})])
        return lambda: problem.solve()().max()


@pytest.fixture
def square():
    return Square()


FACTOR = 1.0


def factor():
    return FACTOR


def test_an_integrand_follows_the_values_that_it_reads(square, monkeypatch):
    table = {"k": np.ones(1)}

    class ReadingTerm(tw.Term):
        name, arg_types, k = "dw_reading", ("law", "virtual", "state"), 1.0
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, law, q, p):
            return factor() * table["k"][0] * self.k * law.k * dot(grad(q), grad(p))

    law = SimpleNamespace(k=1.0)
    term = square.term("dw_reading(law, v, u)", law=law)
    peak = square.peak(term)
    assert peak() == pytest.approx(0.5)
    changes = [
        lambda: monkeypatch.setitem(globals(), "FACTOR", 2.0),
        lambda: table["k"].fill(2.0),
        lambda: setattr(ReadingTerm, "k", 2.0),
        lambda: setattr(term, "k", 4.0),
        lambda: setattr(law, "k", 2.0),
    ]
    for count, change in enumerate(changes, 1):
        change()
        assert peak() == pytest.approx(0.5 / 2**count)


@pytest.mark.parametrize("text", ["c", "m.c", "n.c"])
def test_a_function_of_position_follows_the_values_that_it_reads(square, text):
    k = 1.0

    def c(x):
        return np.full(len(x), k)

    named = {"m": tw.Material("m", c=c), "n": tw.Material("n", function=lambda x: {"c": c(x)})}
    energy = square.term(f"dw_laplace({text}, u, u)", c=c, **named)
    assert energy.evaluate() == pytest.approx(2)
    k = 3.0
    assert energy.evaluate() == pytest.approx(6)
    peak = square.peak(square.term(f"dw_laplace({text}, v, u)", c=c, **named))
    assert peak() == pytest.approx(1 / 6)
    k = 1.0
    assert peak() == pytest.approx(0.5)


def test_the_values_of_a_material_can_be_edited_in_place(square):
    m = tw.Material("m", K=np.eye(2), c={"Omega": 1.0})
    full, simple = (
        square.term(x, m=m) for x in ["dw_diffusion(m.K, u, u)", "dw_laplace(m.c, u, u)"]
    )
    assert [full.evaluate(), simple.evaluate()] == pytest.approx([2, 2])
    matrix = m.values["K"]
    for value in (1.0, 5.0):
        matrix[0, 1], m.values["c"]["Omega"] = value, value
        assert [full.evaluate(), simple.evaluate()] == pytest.approx([2 + value, 2 * value])
    matrix[1, 1] = np.nan
    with pytest.raises(MaterialError, match=r"m\.K is not finite"):
        full.evaluate()


def test_coordinates_can_be_edited_in_place(square):
    peak = square.peak(square.term("dw_laplace(v, u)"))
    moment = square.term("ev_integrate_mat(c, u)", c=lambda x: x[:, 0])
    assert [peak(), moment.evaluate(), square.field.get_coor().max()] == pytest.approx(
        [0.5, 0.5, 1]
    )
    square.domain.mesh.coors *= 2
    assert [peak(), moment.evaluate(), square.field.get_coor().max()] == pytest.approx([2, 4, 2])
    square.domain.mesh.coors[5] = np.nan
    with pytest.raises(MeshError, match="node 5"):
        peak()


def test_a_term_follows_its_rule_and_region(square):
    term = square.term("ev_integrate_mat(c, u)", c=lambda x: x[:, 0] ** 8)
    assert term.evaluate() != pytest.approx(1 / 9, rel=1e-9)
    term.integral = tw.Integral("i", order=8)
    assert term.evaluate() == pytest.approx(1 / 9, rel=1e-12)
    term.region = square.domain.create_region("Part", "vertices in x < 0.7")
    assert term.evaluate() == pytest.approx((2 / 3) ** 9 / 9)


@pytest.mark.parametrize("text", ["dw_laplace.7.Omega(v, u)", "dw_laplace.2.Left(v, u)"])
def test_a_call_that_contradicts_its_arguments_is_refused(square, text):
    with pytest.raises(TermError, match="is given another"):
        square.term(text)


def test_a_function_may_give_one_matrix_for_all_points(square):
    def constant(x):
        return [[1.0, 2.0], [0.0, 3.0]]

    named = {"m": tw.Material("m", K=constant), "K": constant}
    named["n"] = tw.Material(
        "n", function=lambda ts, coors, mode: (mode == "qp" and {"K": constant(0)}) or {}
    )
    for text in ("K", "m.K", "n.K"):
        assert square.term(f"dw_diffusion({text}, u, u)", **named).evaluate() == pytest.approx(6)
    for text in ("f", "m.f"):
        named = {"m": tw.Material("m", f=lambda x: x[0]), "f": lambda x: x[0]}
        with pytest.raises(MaterialError, match="rows of its argument"):
            square.term(f"ev_integrate_mat({text}, u)", **named).evaluate()
    with pytest.raises(MaterialError, match="points alone"):
        square.term("ev_integrate_mat(f, u)", f=lambda x, t: t).evaluate()


def array_term(square, **members):
    shapes = {"virtual": (1, "state"), "state": 1}
    base = {"name": "dw_filled", "arg_types": ("virtual", "state"), "arg_shapes": shapes}
    type("FilledTerm", (tw.Term,), base | {"get_fargs": lambda *args, **kwargs: ()} | members)
    return square.term("dw_filled(v, u)")


def test_element_arrays_can_read_the_step_before(square):
    square.u.advance()
    square.u.set_constant(0.0)

    def get_fargs(self, q, p, **options):
        geo, _ = self.get_mapping(p)
        return geo, geo.bf.swapaxes(2, 3) * self.get(p, "val", step=-1)

    function = staticmethod(lambda out, geo, values: geo.integrate(out, values))
    term = array_term(square, get_fargs=get_fargs, function=function)
    assert term.evaluate(mode="weak")[0].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "no function"),
        ({"function": staticmethod(lambda out: out + 1)}, "must fill out"),
        ({"function": staticmethod(lambda out: out.missing)}, r"dw_filled \(test_later.*line"),
        ({"integraton": "facet"}, "Did you mean 'integration'"),
        ({"geometry": ["3_8"]}, "Did you mean 'geometries'"),
    ],
)
def test_slips_in_a_term_are_named(square, members, message):
    with pytest.raises(TermError, match=message):
        array_term(square, **members).evaluate(mode="weak")


@pytest.mark.parametrize("arguments", ["u, u", "c, u, u"])
def test_an_optional_material_that_is_tested_for_none_is_none(square, arguments):
    class OptionalTerm(tw.Term):
        name, arg_types = "ev_optional", ("opt_material", "parameter_1", "parameter_2")
        arg_shapes = [
            {"opt_material": "1, 1", "parameter_1": 1, "parameter_2": 1},
            {"opt_material": None},
        ]

        def integrand(self, c, q, p):
            return (3.0 if c is None else c) * dot(grad(q), grad(p))

    assert square.term(f"ev_optional({arguments})", c=3.0).evaluate() == pytest.approx(6)
