"""A term computes what its Python code says, wherever and however that is written."""

import numpy as np
import pytest

import termwise as tw
from termwise import forms as f
from termwise.errors import TermError
from termwise.testing import check_term

SCALARS = {"virtual": (1, "state"), "state": 1}


def call(text, width=1, order=1, kind="cell", simplex=False, **objects):
    domain = tw.FEDomain("cube", tw.gen_block_mesh([1, 1, 1], [2, 2, 2], simplex=simplex))
    omega = domain.create_region("Omega", "all")
    region = omega if kind == "cell" else domain.create_region("Skin", "vertices of surface", kind)
    field = tw.Field.from_args("f", "real", width, omega, order)
    u = tw.FieldVariable("u", "unknown", field)
    v = tw.FieldVariable("v", "test", field, primary_var_name="u")
    strain = np.array([[0.2, 0.05, 0.0], [0.0, -0.1, 0.03], [0.02, 0.0, 0.1]])
    u.set_from_function(lambda x: x @ strain if width == 3 else np.ones(len(x)))
    return tw.Term.new(text, 2 * order, region, u=u, v=v, **objects)


def failures(term):
    return [result.failure for result in check_term(term) if result.failure]


def test_an_integrand_that_reads_the_clock_or_a_hooks_value_is_followed_in_a_run():
    stepper, power = tw.SimpleTimeSteppingSolver({"n_step": 3}), [1]

    class Level(tw.Term):
        name, arg_types, arg_shapes = "dw_level", ("virtual", "state"), SCALARS

        def integrand(self, v, u):
            return v * (u ** power[0] - 8 * stepper.ts.time)

    problem = tw.Problem("level", equations=tw.Equation("e", call("dw_level(v, u)")))
    problem.set_solver(stepper)
    levels = []

    def hook(problem, ts, variables):
        levels.append(variables.vec[0])
        power[0] = 1 + 2 * ts.step

    problem.solve(step_hook=hook)
    assert levels == pytest.approx([0, 4, 2])


def or_five(value):
    return 5.0 if value is None else value


@pytest.mark.parametrize(
    ("formula", "value"),
    [(or_five, 5), (np.exp, np.e), (lambda c: f.dot(c, 2), 2), (lambda c: c, 1), (abs, 1)],
)
def test_an_optional_material_is_none_for_code_that_asks_and_else_one(formula, value):
    class Optional(tw.Term):
        name, arg_types = "ev_optional", ("opt_material", "parameter")
        arg_shapes = [{"opt_material": "1, 1", "parameter": 1}, {"opt_material": None}]

        def integrand(self, c, u):
            return formula(c) * u

    assert call("ev_optional(u)").evaluate() == pytest.approx(value)


def test_a_slip_in_the_branch_for_none_is_not_hidden():
    class Slip(tw.Term):
        name, arg_types = "ev_slip", ("opt_material", "parameter")
        arg_shapes = [{"opt_material": "1, 1", "parameter": 1}, {"opt_material": None}]

        def integrand(self, c, u):
            return self.misspelt if c is None else c * u

    with pytest.raises(TermError, match="misspelt"):
        call("ev_slip(u)").evaluate()


def law(name, *bases, **methods):
    metadata = {
        "arg_types": ("virtual", "state"),
        "arg_shapes": {"virtual": ("D", "state"), "state": "D"},
    }
    return type(
        "Law", bases or (tw.Term,), {"name": name, "geometries": ("3_4",), **metadata, **methods}
    )


def test_functions_of_eigenvalues_may_depend_on_fields():
    def inside(self, F):
        size = f.spectral_sum(F.T @ F, f.sqrt)
        return f.spectral_sum(F.T @ F, lambda x: (x / size / f.det(F)) ** 1.5)

    def outside(self, F):
        return (
            f.spectral_sum(F.T @ F, lambda x: x**1.5)
            / (f.spectral_sum(F.T @ F, f.sqrt) * f.det(F)) ** 1.5
        )

    def mapped(self, F):
        return f.spectral_map(F.T @ F, lambda x: f.log(x * f.det(F)) * f.tr(F))

    assert not failures(law("dw_inside", energy=inside))
    assert not failures(law("dw_mapped", second_piola_stress=mapped))
    law("dw_outside", energy=outside)
    for unknown in (None, "u"):
        one, other = (
            call(f"dw_{x}(v, u)", 3, simplex=True).evaluate("weak", unknown)[0]
            for x in ("inside", "outside")
        )
        np.testing.assert_allclose(one, other, atol=1e-10)


def test_two_marks_of_one_value_are_two_variables():
    class Partial(tw.Term):
        name, arg_types, arg_shapes = "ev_partial", ("parameter",), {"parameter": 1}

        def integrand(self, u):
            a, b = f.variable(u), f.variable(u)
            return f.diff(a * b**2, a)

    assert call("ev_partial(u)").evaluate() == pytest.approx(1)


def test_the_law_of_a_subclass_is_used_or_refused():
    def energy(self, F):
        return 50 * f.inner(F, F)

    by_stress = law("dw_by_stress", second_piola_stress=lambda self, F: F.T @ F)
    law("dw_by_energy", by_stress, energy=energy)
    stress = call("dw_by_energy(v, u)", 3, simplex=True).evaluate("el_avg", term_mode="stress")
    assert stress[0].ravel() == pytest.approx([100, 100, 100, 0, 0, 0])
    law("dw_ignored", law("dw_plain", integrand=lambda self, v, u: f.dot(v, u)), energy=energy)
    with pytest.raises(TermError, match="defines energy, which its inherited integrand ignores"):
        call("dw_ignored(v, u)", 3, simplex=True).evaluate("weak")
    law("dw_hidden", law("dw_arrays", get_fargs=lambda *args, **options: ()), energy=energy)
    with pytest.raises(TermError, match="inherits get_fargs"):
        call("dw_hidden(v, u)", 3, simplex=True)


def test_a_callback_in_an_energy_lacks_a_second_derivative():
    outside = law(
        "dw_callback", energy=lambda self, F: f.callback(np.exp, f.tr(F), derivative=np.exp)
    )
    assert "second derivative of exp" in failures(outside)[0]


@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_all_facets_share_one_table_of_the_basis(order, simplex):
    class Moment(tw.Term):
        name, arg_types, arg_shapes = "dw_moment", ("virtual",), {"virtual": (1, None)}
        integration = "facet"

        def get_fargs(self, v, **options):
            return (self.get_mapping(v)[0], self.get_physical_qps().values[:, 0])

        @staticmethod
        def function(out, geo, x):
            values = np.repeat(geo.bf.swapaxes(2, 3), len(out), axis=0)
            return geo.integrate(out, values * x.reshape(len(out), -1, 1, 1))

    term = call("dw_moment(v)", order=order, kind="facet", simplex=simplex)
    u = tw.FieldVariable("u", "unknown", term.virtual.field)
    weighted = f.WeakSystem([term], [u]).residual() @ u.field.get_coor()[:, 0]
    assert weighted == pytest.approx(2 / 4 + 4 / 12)
