"""Meshes, regions, quadrature, bases and fields."""

from termwise.fem.bases import (
    Basis,
    geometry_basis,
    lagrange_basis,
    legendre_basis,
    legendre_degrees,
)
from termwise.fem.cells import CELLS, ReferenceCell
from termwise.fem.domain import FEDomain, Regions
from termwise.fem.field import Field, Tabulation
from termwise.fem.files import atomic_path, write_vtu
from termwise.fem.files.formats import read_result
from termwise.fem.generators import gen_block_mesh, gen_cylinder_mesh
from termwise.fem.location import Location, locate_points
from termwise.fem.measure import Measure, Patch, Side, get_measure
from termwise.fem.mesh import CellBlock, Group, Mesh
from termwise.fem.part import MeshPart, extract_regions
from termwise.fem.quadrature import Integral
from termwise.fem.region import Region
from termwise.fem.tensors import stored

__all__ = [
    "CELLS",
    "Basis",
    "CellBlock",
    "FEDomain",
    "Field",
    "Group",
    "Integral",
    "Location",
    "Measure",
    "Mesh",
    "MeshPart",
    "Patch",
    "ReferenceCell",
    "Region",
    "Regions",
    "Side",
    "Tabulation",
    "atomic_path",
    "extract_regions",
    "gen_block_mesh",
    "gen_cylinder_mesh",
    "geometry_basis",
    "get_measure",
    "lagrange_basis",
    "legendre_basis",
    "legendre_degrees",
    "locate_points",
    "read_result",
    "stored",
    "write_vtu",
]
