"""A surface inside the body counts once, and no cell is lost between the regions of a material."""

import tracemalloc

import numpy as np
import pytest

import termwise as tw
from termwise.errors import MaterialError, RegionError
from termwise.forms import dot, grad
from termwise_basic import isotropic_stiffness

LAPLACE = "dw_laplace.i.Omega(m.c, v, u)"


def plate(dim=2, simplex=False, parent=None, **keywords):
    """A bar of length 2 and section 1, with a foil across its middle."""
    sizes = [2, 1, 1][:dim], [5, 3, 3][:dim], [1, 0.5, 0.5][:dim]
    description = {
        "filename_mesh": tw.gen_block_mesh(*sizes, simplex=simplex),
        "regions": {
            "Omega": "all",
            "A": "vertices in x < 1.01",
            "B": "vertices in x > 0.99",
            "Cold": ("vertices in x < 0.01", "facet"),
            "Foil": ("vertices in 0.99 < x < 1.01", "facet", parent),
        },
        "fields": {"f": ("real", 1, "Omega", 2), "jumpy": ("real", 1, "Omega", "1d")},
        "variables": {
            "u": ("unknown field", "f", 0),
            "v": ("test field", "f", "u"),
            "w": ("parameter field", "jumpy", {"setter": lambda x: x[:, 0]}),
        },
        "materials": {
            "m": {"c": 1.0, "K": np.eye(dim), "k": {"A": 1.0, "B": 2.0}, "one": {"A": 1, "B": 1}}
        },
        "ebcs": {"cold": ("Cold", {"u": 0.0})},
        "equations": {"e": f"{LAPLACE} = dw_integrate.i.Foil(m.one, v)"},
    }
    return tw.Problem.from_conf(description | keywords)


@pytest.mark.parametrize("parent", [None, "Omega", "A"])
@pytest.mark.parametrize(
    ("dim", "simplex"), [(1, False), (2, False), (2, True), (3, False), (3, True)]
)
def test_a_source_on_an_inner_surface_counts_once(dim, simplex, parent):
    problem = plate(dim, simplex, parent)
    assert problem.solve().vec.max() == pytest.approx(1)
    assert problem.reaction("Cold") == pytest.approx([-1])
    assert problem.evaluate("ev_volume.i.Foil(u)") == pytest.approx(1)


def test_a_field_on_one_side_names_that_side():
    fields = {"f": ("real", 1, "B", 1), "jumpy": ("real", 1, "B", 0)}
    ebcs = {"hot": ("Foil", {"u": 1.0})}
    problem = plate(
        fields=fields, ebcs=ebcs, equations={"e": "dw_laplace.i.B(v, u) = dw_integrate.i.B(v)"}
    )
    problem.solve()
    assert problem.evaluate("ev_surface_flux.i.Foil(m.K, u)") == pytest.approx(-0.75)


@pytest.mark.parametrize(
    "call",
    [
        "ev_surface_flux.i.Foil(m.K, u)",
        "ev_grad.i.Foil(u)",
        "ev_integrate.i.Foil(w)",
        "ev_integrate.i.Foil(m.k, u)",
        "dw_dot.i.Foil(u, tr(u))",
    ],
)
def test_what_depends_on_the_side_needs_a_parent(call):
    with pytest.raises(RegionError, match=r"'Foil'.*names no side.*parent"):
        plate().evaluate(call)
    assert np.isfinite(plate(parent="A").evaluate(call)).all()


def test_a_pressure_on_an_inner_surface_needs_a_parent():
    keywords = {
        "fields": {"f": ("real", 2, "Omega", 1), "jumpy": ("real", 1, "Omega", 0)},
        "materials": {"m": {"D": isotropic_stiffness(2, 1.0, 0.0), "p": 1.0}},
        "equations": {"e": "dw_lin_elastic.i.Omega(m.D, v, u) = dw_surface_ltr.i.Foil(m.p, v)"},
    }
    with pytest.raises(RegionError, match="Foil"):
        plate(**keywords).solve()
    problem = plate(parent="B", **keywords)
    problem.solve()
    assert problem.reaction("Cold") == pytest.approx([1, 0])


def test_conduction_along_an_inner_surface_needs_no_side():
    class Sheet(tw.Term):
        name, integration = "ev_test_sheet", "facet_extra"
        arg_types, arg_shapes = ("parameter",), {"parameter": 1}

        def integrand(self, u):
            along = grad(u) - self.normal * dot(self.normal, grad(u))
            return dot(along, along)

    problem = plate(3)
    problem.get_variables()["u"].set_from_function(lambda x: abs(x[:, 0] - 1) + 3 * x[:, 2])
    assert problem.evaluate("ev_test_sheet.i.Foil(u)") == pytest.approx(9)


def total(values, regions, simplex=False, n=7):
    domain = tw.FEDomain("square", tw.gen_block_mesh([1, 1], [n, n], [0.5, 0.5], simplex=simplex))
    domain.create_regions(
        {"Omega": "all", **regions}, {"disk": lambda x: np.hypot(*(x - 0.5).T) < 0.33}
    )
    u = tw.FieldVariable(
        "u", "parameter", tw.Field.from_args("f", "real", 1, domain.regions["Omega"])
    )
    return tw.Term.new(
        "ev_integrate_mat(m.c, u)", 2, u.field.region, m=tw.Material("m", c=values), u=u
    ).evaluate()


HALVES = {"A": "vertices in x < 0.45", "B": "vertices in x > 0.45", "Both": "r.A +c r.B"}


@pytest.mark.parametrize(
    "values", [{"A": 1.0, "B": 2.0}, {"A": lambda x: x[:, 0], "B": 2.0}, {"Both": 1.0}]
)
@pytest.mark.parametrize("simplex", [False, True])
def test_a_gap_between_regions_is_named(values, simplex):
    with pytest.raises(MaterialError, match=r"m\.c .* do not cover cell \d+ near \(0\.[34]"):
        total(values, HALVES, simplex)


def test_a_material_on_a_part_is_zero_elsewhere():
    assert total({"A": 1.0}, HALVES) == pytest.approx(1 / 3)
    assert total({"Omega": 0.0, "A": 1.0, "B": 2.0}, HALVES) == pytest.approx(4 / 3)
    assert total({"Holed": 1.0}, {"Holed": "all -c cell 14"}) == pytest.approx(35 / 36)
    assert total({"Disk": 1.0}, {"Disk": "cells by disk"}, True, 21) == pytest.approx(
        np.pi * 0.33**2, rel=0.05
    )


def test_each_function_by_region_is_called_once_with_its_own_points():
    calls, regions = (
        [],
        {f"R{k}": f"vertices in {k / 100 - 1e-6} < x < {(k + 1) / 100 + 1e-6}" for k in range(100)},
    )

    def function(k):
        return lambda x: calls.append((k, len(x), int(100 * x[:, 0].mean()))) or np.full(len(x), k)

    tracemalloc.start()
    found = total({f"R{k}": function(k) for k in range(100)}, regions, n=101)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx(49.5)
    assert calls == [(k, 900, k) for k in range(100)]
    assert peak < 20 * 8 * 90_000
