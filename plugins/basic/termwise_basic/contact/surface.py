"""The facets of a contact region, as polynomial patches through the nodes of a field."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, sparray

from termwise import Term
from termwise.errors import TermError
from termwise.fem import Field, Mesh, ReferenceCell, Side, gen_block_mesh, lagrange_basis
from termwise.forms import Contribution

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

Array = NDArray[Any]

#: The tiles that fill a square of the lattice of nodes, by the shape of the facet.
_TILES: dict[str, list[list[tuple[int, ...]]]] = {
    "0_1": [[()]],
    "1_2": [[(0,), (1,)]],
    "2_3": [[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]],
    "2_4": [[(0, 0), (1, 0), (1, 1), (0, 1)]],
}


class Facets:
    """The facets of one shape, but for those between two cells, which nothing can touch.

    Attributes:
        lattice: the reference coordinates of a facet's nodes times the order; corners come first.
        basis: the coefficients of the monomials in the basis and in its derivatives by the
            reference coordinates, (1 + tdim, monomials, nodes).
        derivatives: for each coordinate, the matrix that differentiates such coefficients.
        cuts: the corners of the tiles into which its nodes cut a facet, as numbers of these nodes.
        nodes: the field's nodes on each facet.
        index: where the facets are in the term's measure.
        offsets: the vector from the middle of each facet's cell to its own.
        distortion: how far a node lies, at most, from its place in an even lattice in the plane of
            its facet, in reference coordinates.
    """

    def __init__(self, shape: ReferenceCell, field: Field, patches: list[Any]) -> None:
        self.shape, self.order = shape, field.approx_order
        points = lagrange_basis(shape, self.order).nodes if shape.tdim else np.zeros((1, 0))
        assert points is not None
        self.lattice = lattice = np.rint(points * self.order).astype(int)
        sides, x = [patch.sides[0] for patch in patches], field.get_coor()
        nodes = np.concatenate([self._nodes_of(field, side, points) for side in sides])
        is_outer = _count_cells(nodes, _solid_cells(field), len(x)) < 2
        self.index = np.concatenate([patch.index for patch in patches])[is_outer]
        self.nodes = nodes[is_outer]
        cells = np.concatenate([x[field.tabulate(side).nodes].mean(axis=1) for side in sides])
        self.offsets = x[self.nodes].mean(axis=1) - cells[is_outer]

        plane = np.c_[np.ones(len(points)), points]
        fits = np.linalg.pinv(plane) @ x[self.nodes]
        misses = (plane @ fits - x[self.nodes]) @ np.linalg.pinv(fits[:, 1:])
        self.distortion = abs(misses).max(initial=0)

        lowered = lattice - np.eye(shape.tdim, dtype=int)[:, None]
        self.derivatives = (lattice[:, None] == lowered[:, None]).all(axis=3) * lattice.T[:, None]
        values = np.linalg.inv(self.monomials(points.T).T)
        self.basis = np.concatenate([values[None], self.derivatives @ values])
        number = {tuple(place): k for k, place in enumerate(lattice.tolist())}
        cuts = [
            [number.get(tuple(place + corner), -1) for corner in tile]
            for tile in _TILES[shape.name]
            for place in lattice
        ]
        self.cuts = np.array([cut for cut in cuts if min(cut) >= 0])

    def _nodes_of(self, field: Field, side: Side, points: Array) -> Array:
        assert side.facet is not None
        corners = side.cell.vertices[list(side.cell.facets[side.facet])]
        axes = (corners[[1, -1][: self.shape.tdim]] - corners[0]).reshape(-1, side.cell.tdim)
        found = field.tabulate(side)
        if not found.tangential and found.basis.nodes is not None:
            misses = np.abs((corners[0] + points @ axes)[:, None] - found.basis.nodes).max(axis=2)
            if misses.min(axis=1).max() < 1e-10:
                return found.nodes[:, misses.argmin(axis=1)]
        raise TermError(f"Contact needs a Lagrange field on cells, which {field.name!r} is not.")

    def monomials(self, places: Array) -> Array:
        """Return the monomials, along the first axis, at reference coordinates (tdim, ...)."""
        powers = [np.ones(places.shape)]
        for _ in range(self.order):
            powers.append(powers[-1] * places)
        return np.array(powers)[self.lattice, np.arange(len(places))].prod(axis=1)


class Surface:
    """A term's region of facets, grouped by shape. ``rest`` is where the field's nodes start."""

    def __init__(self, term: Term, field: Field) -> None:
        self.field, self.measure, self.rest = field, term.measure, field.get_coor()
        self.version = field.domain.initial_version
        shapes: dict[ReferenceCell, list[Any]] = {}
        for patch in self.measure.patches:
            side = patch.sides[0]
            shapes.setdefault(side.cell.facet_cell(side.facet), []).append(patch)
        groups = (Facets(shape, field, patches) for shape, patches in shapes.items())
        self.groups, self._cells = [x for x in groups if len(x.nodes)], _solid_cells(field)
        if not self.groups:
            raise TermError(
                f"{term!r}: every facet of the region lies between two cells. Bodies in contact "
                "need nodes of their own where they meet."
            )

    @cached_property
    def bodies(self) -> Array:
        """For each node, the number of the connected part of the field's region that it is in."""
        firsts = np.concatenate([np.repeat(nodes[:, 0], nodes.shape[1]) for nodes in self._cells])
        others = np.concatenate([nodes.ravel() for nodes in self._cells])
        return connected_parts(firsts, others, len(self.rest))

    def is_within(self, points: Array, bodies: Array) -> Array:
        """Tell for each point whether it lies in the sphere round a cell of a body at rest."""
        # A further coordinate keeps the bodies apart.
        apart = 10 * np.linalg.norm(np.ptp(self.rest, axis=0))
        found = np.zeros(len(points), bool)
        for nodes in self._cells:
            centres = self.rest[nodes].mean(axis=1)
            cells = tree(np.c_[centres, apart * self.bodies[nodes[:, 0]]])
            distances, nearest = cells.query(np.c_[points, apart * bodies])
            spokes = self.rest[nodes[nearest]] - centres[nearest, None]
            found |= distances < np.linalg.norm(spokes, axis=2).max(axis=1)
        return found


def _solid_cells(field: Field) -> list[Array]:
    return [x.nodes for x in field.pieces if x.basis.cell.tdim == field.domain.mesh.dim]


def _count_cells(facets: Array, cells: list[Array], n_nodes: int) -> Array:
    """Return for each facet the number of cells that have all of its nodes."""

    def incidence(nodes: Array) -> csr_array:
        starts = np.arange(len(nodes) + 1) * nodes.shape[1]
        return csr_array((np.ones(nodes.size), nodes.ravel(), starts), (len(nodes), n_nodes))

    shared = (incidence(facets) @ incidence(nodes).T for nodes in cells)
    return sum(((x == facets.shape[1]).sum(axis=1) for x in shared), np.zeros(len(facets)))


def tree(points: Array) -> cKDTree:
    """Return a k-d tree of the rows of an array."""
    from scipy.spatial import cKDTree

    return cKDTree(points, balanced_tree=False)


def connected_parts(firsts: Array, seconds: Array, count: int) -> Array:
    """Return, for each of so many items, the number of the part that links join it to."""
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(firsts), bool), (firsts, seconds)), (count, count))
    return connected_components(links, directed=False)[1]


def node_blocks(matrix: sparray, nodes: Array, dim: int) -> Contribution:
    """Return as a contribution a sparse matrix on the DOFs of some nodes, node by node."""
    blocks = matrix.tobsr((dim, dim))
    rows = np.repeat(nodes, np.diff(blocks.indptr))
    return Contribution(blocks.data, rows[:, None], nodes[blocks.indices, None])


class SurfaceTerm(Term):
    """The base of terms ``(..., v, u)`` that join the facets of a region where they meet."""

    integration = "facet"
    evaluation_modes = ("weak",)
    _surface: Surface | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy works out its own surface."""
        return super().__getstate__() | {"_surface": None}

    def surface(self, v: Any, u: Any) -> Surface:
        """Return the region as the displacement's field has it."""
        field, domain, kept = u.field, self.region.domain, self._surface
        if not kept or kept.version != domain.initial_version or kept.measure is not self.measure:
            if domain.part is not None:
                domain.part.refuse(f"The term {self.name}, which joins nodes of different cells,")
            if v.field is not field or not field.is_continuous or field.dtype.kind == "c":
                raise TermError(f"{self!r} needs both variables in one real, continuous field.")
            if u.ref.derivative or u.ref.trace or v.ref.trace:
                raise TermError(f"{self!r} takes the displacement itself, with no d/dt or tr().")
            self._surface = kept = Surface(self, field)
        return kept


def facing_blocks(geometry: str, gap: float) -> Mesh:
    """Return two blocks for the test kit, with the sides that face each other in vertex group 1."""
    dim, cell_type = int(geometry[0]), geometry[-3:]
    lower = gen_block_mesh([1.0] * dim, [2] * dim, [0.0] * (dim - 1) + [-0.5])
    conn = lower.get_conn(lower.descs[0])
    if cell_type != lower.descs[0]:
        tetrahedra = [
            [0, a, b, 6] for a, b in zip((1, 2, 3, 7, 4, 5), (2, 3, 7, 4, 5, 1), strict=True)
        ]
        cuts = [[0, 1, 2], [0, 2, 3]] if dim == 2 else tetrahedra
        conn = conn[0, cuts]
    upper = lower.coors * [0.9, 0.7, 1.0][-dim:] + [0.23, 0.08, 1.0 + gap][-dim:]
    facing = np.r_[lower.coors[:, -1] > -0.5, lower.coors[:, -1] < -0.5].astype(int)
    conn = np.vstack([conn, conn + lower.n_nod])
    return Mesh.from_data(
        "blocks", np.vstack([lower.coors, upper]), facing, [conn], None, [cell_type]
    )
