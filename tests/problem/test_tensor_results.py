"""Tensors in result files and in the von Mises value, and places that have no value."""

import pickle
import tracemalloc

import meshio
import numpy as np
import pytest

import termwise as tw
from termwise.errors import FieldError, InputError
from termwise.fem import read_result
from termwise.plotting.sources import Data
from termwise_basic import isotropic_stiffness

STRAIN = np.array([[1.0, 4, 5], [4, 2, 6], [5, 6, 3]]) / 100
OF_STRAIN, OF_STRESS = "ev_cauchy_strain.i.Omega(u)", "ev_cauchy_stress.i.Omega(m.D, u)"


def strained(dim, n=3, home="Omega", dtype="real"):
    """A body with a uniform strain, and a stress that is twice as large."""
    problem = tw.Problem.from_conf(
        {
            "filename_mesh": tw.gen_block_mesh([1] * dim, [n] * dim),
            "regions": {"Omega": "all", "Half": "vertices in x < 0.01"},
            "fields": {"f": (dtype, "vector", home, 1)},
            "variables": {"u": ("unknown field", "f", 0), "v": ("test field", "f", "u")},
            "materials": {"m": {"D": isotropic_stiffness(dim, 2.0, 0.0)}},
            "equations": {"e": f"dw_lin_elastic.i.{home}(m.D, v, u) = 0"},
        }
    )
    problem.get_variables()["u"].set_from_function(lambda x: x @ STRAIN[:dim, :dim])
    return problem


def arrays(path):
    mesh = meshio.read(path)
    return mesh.point_data | {name: parts[0] for name, parts in mesh.cell_data.items()}


def as_vtk_reads(rows):
    return rows[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]


def padded(dim):
    return np.pad(STRAIN[:dim, :dim], (0, 3 - dim))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_files_hold_the_tensors_themselves(dim, suffix, tmp_path):
    problem, path, size = strained(dim), tmp_path / f"out.{suffix}", 3 * dim - 3
    e, s = (problem.evaluate(text, "el_avg") for text in (OF_STRAIN, OF_STRESS))
    linear = tw.Field("g", "real", size, problem.domain.regions["Omega"], 0)
    halved = e.copy()
    halved[:, :, dim:] /= 2
    out = {
        "nodal": problem.at_nodes(f"2 * {OF_STRAIN} - {OF_STRAIN}"),
        "nodal s": problem.at_nodes(f"0.5 * {OF_STRESS}"),
        "projected": problem.project(OF_STRAIN, linear),
        "again": tw.project(problem.at_nodes(OF_STRAIN), linear),
        "cells": pickle.loads(pickle.dumps(e)),
        "flat": (3 * e - e - np.zeros(e.shape)).reshape(-1, size) / 2,
        "means": problem.evaluate(OF_STRAIN, "qp").mean(axis=1),
        "by hand": halved,
        "weighted": e * np.where(np.arange(size) < dim, 1, 0.5)[:, None],
        "plain": np.array(s) / 2,
        "stated": {"mode": "cell", "data": np.array(e).reshape(-1, size), "storage": "strain"},
        "some stress": np.array(s).reshape(-1, size) / 2,
    }
    problem.save_state(path, out=out)
    found = {name.replace("%20", " "): rows for name, rows in arrays(path).items()}
    for name in out:
        assert np.allclose(as_vtk_reads(found[name]), padded(dim)), name
    back = read_result(path)
    assert np.allclose(back.cell_data["cells"], e.reshape(-1, size))
    assert np.allclose(back.point_data["nodal s"], s[0].ravel() / 2)
    assert np.allclose(
        Data(path).known["nodal"].rows, Data(out["nodal"]).known["cauchy_strain"].rows
    )
    with pytest.raises(InputError, match="needs vectors"):
        Data(path).displacement(True)
    out["nodal"].save(path)
    assert np.allclose(as_vtk_reads(arrays(path)["cauchy_strain"]), padded(dim))


@pytest.mark.parametrize("dim", [2, 3])
def test_components_that_are_no_tensor_stay(dim, tmp_path):
    problem, row = strained(dim), np.arange(3.0 * dim - 3)
    field = tw.Field("beam", "real", len(row), problem.domain.regions["Omega"], 1)
    w = tw.FieldVariable("w", "parameter", field)
    w.set_constant(row)
    out = {
        "variable": w,
        "rows": w().reshape(-1, len(row)),
        "means": problem.evaluate("ev_integrate.i.Omega(w)", "el_avg", w=w),
        "nodal": problem.at_nodes("ev_integrate.i.Omega(w)", w=w),
    }
    problem.save_state(tmp_path / "out.vtu", out=out)
    assert all(np.allclose(rows, row) for rows in arrays(tmp_path / "out.vtu").values())


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_a_file_has_no_value_outside_the_region(suffix, tmp_path):
    problem, path = strained(2, home="Half", dtype="complex"), tmp_path / f"out.{suffix}"
    strain = problem.evaluate("ev_cauchy_strain.i.Half(u)", "el_avg")
    out = {"e": {"mode": "cell", "data": strain, "region_name": "Half"}}
    problem.save_state(path, problem.get_variables(), out)
    found, outside = arrays(path), problem.domain.mesh.coors[:, 0] > 0.01
    for part in ("real", "imag"):
        assert np.array_equal(np.isnan(found[f"{part}.u"][:, 0]), outside)
        assert np.isnan(found[f"{part}.e"]).sum(axis=1).tolist() == [0, 0, 6, 6]
    figure = tw.plot(path, "real.u", deform="real.u")
    assert np.isfinite(figure.axes[0].images[0].get_array()).all()
    problem.save_state(path, fill_value=-1.0)
    assert (arrays(path)["real.u"][outside, :2] == -1).all()


def textbook(a, b, c, shear):
    return np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2 + 3 * shear**2)


def test_von_mises_matches_out_of_plane_with_the_cells():
    stress = np.random.default_rng(0).normal(size=(4, 4, 3, 1))
    a, b, shear = np.moveaxis(stress[..., 0], 2, 0)
    by_point, by_cell = 0.3 * (a + b), np.arange(4.0)
    for third in (by_point, by_point.ravel(), by_point[..., None, None]):
        assert np.allclose(tw.von_mises(stress, third)[..., 0, 0], textbook(a, b, by_point, shear))
    for third in (by_cell, by_cell[:, None], by_cell.reshape(4, 1, 1, 1)):
        exact = textbook(a, b, by_cell[:, None], shear)
        assert np.allclose(tw.von_mises(stress, third)[..., 0, 0], exact)
    for wrong in ((stress, np.ones(3)), (stress, stress), (stress, "x"), (np.ones((4, 6)), 1.0)):
        with pytest.raises(FieldError, match="out_of_plane"):
            tw.von_mises(*wrong)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_von_mises_takes_a_variable_out_of_plane(order):
    problem = strained(2)
    stress, regions = problem.at_nodes(OF_STRESS), problem.domain.regions
    x = stress.field.get_coor()[:, 0] * bool(order)
    exact = textbook(0.02, 0.04, 1 + x, 0.08)
    for region in (regions["Omega"], strained(2, 4).domain.regions["Omega"]):
        third = tw.project(
            lambda x: 1 + x[:, 0] * bool(order), tw.Field("z", "real", 1, region, order)
        )
        assert np.allclose(tw.von_mises(stress, third)(), exact)
    assert np.allclose(tw.von_mises(stress, 1 + x)(), exact)
    for wrong in (stress, tw.project(1.0, tw.Field("z", "real", 1, regions["Half"], order))):
        with pytest.raises(FieldError, match="out_of_plane"):
            tw.von_mises(stress, wrong)


def test_von_mises_of_a_strain_has_single_shear():
    problem, exact = strained(2), textbook(0.01, 0.02, 0, 0.04)
    assert np.allclose(tw.von_mises(problem.evaluate(OF_STRAIN, "el_avg")), exact)
    assert np.allclose(tw.von_mises(problem.at_nodes(OF_STRAIN))(), exact)


def test_at_nodes_never_holds_all_points():
    problem = strained(3, 31)
    tracemalloc.start()
    stress = problem.at_nodes("ev_cauchy_stress.6.Omega(m.D, u)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(stress().reshape(-1, 6), [0.02, 0.04, 0.06, 0.08, 0.1, 0.12])
    assert peak < 30**3 * 64 * 6 * 8 / 2
