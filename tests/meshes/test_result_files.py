"""VTU and PVD files, read back by meshio and by an XML parser."""

import base64
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from termwise.errors import InputError
from termwise.fem import Mesh, gen_block_mesh
from termwise.fem.files import _base64, atomic_path, write_pvd, write_vtk, write_vtu


def test_mixed_cells_and_their_data_keep_the_order(tmp_path):
    coors = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [-1, 0]])
    conns = [[[1, 4, 2]], [[0, 1, 2, 3]], [[5, 0, 3]]]
    mesh = Mesh.from_data("m", coors, None, conns, [4, 5, 6], ["2_3", "2_4", "2_3"])
    name = """a<b & "c" 'é'>"""
    tensors = np.arange(12.0).reshape(3, 1, 2, 2)
    write_vtu(tmp_path / "a.vtu", mesh, {name: coors, "p": coors[:, 0] * 2j}, {"t": tensors})
    assert ElementTree.parse(tmp_path / "a.vtu").find(".//PointData/DataArray").get("Name") == name
    found = meshio.read(tmp_path / "a.vtu")
    assert [block.data.tolist() for block in found.cells] == conns
    assert np.array_equal(found.point_data[name], np.c_[coors, np.zeros(6)])
    assert np.array_equal(found.point_data["imag.p"], 2 * coors[:, 0])
    assert found.cell_data["t"][1].tolist() == [[4, 5, 0, 6, 7, 0, 0, 0, 0]]
    assert np.concatenate(found.cell_data["mat_id"]).tolist() == [4, 5, 6]


def test_the_legacy_format(tmp_path):
    mesh = gen_block_mesh([1, 1], [3, 2])
    write_vtk(tmp_path / "a.vtk", mesh, {"u": mesh.coors / 3}, {"flag": [True, False]})
    found = meshio.read(tmp_path / "a.vtk")
    assert np.array_equal(found.cells[0].data, mesh.get_conn("2_4"))
    assert np.array_equal(found.point_data["u"], found.points / 3)
    assert found.cell_data["flag"][0].ravel().tolist() == [1, 0]


def test_arrays_longer_than_a_chunk(tmp_path):
    mesh = gen_block_mesh([1, 1], [400, 400])
    write_vtu(tmp_path / "a.vtu", mesh)
    assert np.array_equal(meshio.read(tmp_path / "a.vtu").points[:, :2], mesh.coors)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.vtu"
    path.write_text("old")
    with pytest.raises(InputError, match="'u' needs numbers, with a row for each of the 3 nodes"):
        write_vtu(path, gen_block_mesh([1], [3]), {"u": [1, 2]})
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.vtu", "old")]
    with pytest.raises(InputError, match="Cannot write"):
        write_vtu(path / "b.vtu", gen_block_mesh([1], [3]))


def test_the_index_of_a_series(tmp_path):
    write_pvd(tmp_path / "a.pvd", [(0, "a&b.vtu"), (np.float64(0.1), tmp_path / "steps" / "1.vtu")])
    steps = [each.attrib for each in ElementTree.parse(tmp_path / "a.pvd").iter("DataSet")]
    assert steps == [
        {"timestep": "0.0", "file": "a&b.vtu"},
        {"timestep": "0.1", "file": "steps/1.vtu"},
    ]


def test_base64_is_that_of_the_standard_library():
    data = np.random.default_rng(0).bytes(50_000)
    for size in [*range(90), len(data)]:
        assert _base64.encode(data[:size]) == base64.b64encode(data[:size])
