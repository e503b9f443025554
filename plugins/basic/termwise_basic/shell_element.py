"""The stiffness matrix of the four-node shell.

Strains are stored as 11, 22, 33, 12, 13, 23 with doubled shear. Axes of arrays are named ``e`` for
cells, ``q`` for points and ``a`` for vertices. A vertex has the DOFs u, v, w, alpha, beta, gamma.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import TermError
from termwise.fem import CELLS, lagrange_basis

Array = NDArray[Any]

_QUAD = CELLS["2_4"]
_I, _J = np.array([[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])


def shell_matrices(
    corners: Array, points: Array, weights: Array, material: Array, drill: complex, kinks: Array
) -> Array:
    """Return the matrices (e, 24, 24) in global axes, with all vertices of a component together.

    Args:
        corners: (e, 4, 3).
        points: (q, 3), two reference coordinates and the distance from the middle surface.
        weights: theirs.
        material: (e, q, 6, 6).
        drill: the factor of the stiffness against rotation about the normal.
        kinks: the mean of `node_kinks` over each cell's vertices.
    """
    frames = _frames(corners)
    x = (corners - corners.mean(axis=1, keepdims=True)) @ frames.swapaxes(1, 2)
    tangents = _table(_QUAD.vertices)[:, 1:] @ x[:, None]
    directors = _unit(np.cross(tangents[:, :, 0], tangents[:, :, 1]))
    table = _table(points[:, :2])
    # The reference gradients of N and of z N, (q, 3, a).
    flat = np.concatenate([table[:, 1:], np.zeros_like(table[:, :1])], axis=1)
    deep = np.concatenate([table[:, 1:] * points[:, 2, None, None], table[:, :1]], axis=1)
    jacobians = flat @ x[:, None] + deep @ directors[:, None]
    det, inverse = np.linalg.det(jacobians), np.linalg.inv(jacobians)
    if (det <= 0).any():
        raise TermError("A cell of the shell is too warped for its thickness. Refine the mesh.")

    strains = _strains(inverse @ flat, inverse @ deep, directors)
    strains[:, :, 4:] = _turn(inverse)[..., 4:, 4:] @ _shear_gaps(x, points)
    strains = np.concatenate([strains, _enhanced_strains(x, points, det)], axis=3)

    first = _unit(np.cross([0.0, 1.0, 0.0], directors))
    triads = np.stack([first, np.cross(directors, first), directors], axis=2)
    turn = _turn(np.einsum("qa,eaij->eqij", table[:, 0], triads))
    material = turn.swapaxes(2, 3) @ material @ turn
    volumes = det * weights
    stresses = (material * volumes[..., None, None]) @ strains
    shape = len(x), -1, strains.shape[3]
    whole = strains.reshape(shape).swapaxes(1, 2) @ stresses.reshape(shape)
    condensed = np.linalg.solve(whole[:, 24:, 24:], whole[:, 24:, :24])
    matrices = whole[:, :24, :24] - whole[:, :24, 24:] @ condensed
    drilling = _drilling(x, volumes.sum(axis=1), weights.sum(), drill, kinks)
    matrices = matrices + material[..., 3, 3].mean(axis=1)[:, None, None] * drilling
    to_local = np.kron(np.kron(np.eye(2), frames), np.eye(4))
    return to_local.swapaxes(1, 2) @ matrices @ to_local


def _table(points: Any) -> Array:
    return lagrange_basis(_QUAD, 1).tabulate(points)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _frames(corners: Array) -> Array:
    """Return the axes of each cell as rows: along its first direction, across it, and normal."""
    along, across = (_table([[0.5, 0.5]])[0, 1:] @ corners).swapaxes(0, 1)
    first, normal = _unit(along), _unit(np.cross(along, across))
    return np.stack([first, np.cross(normal, first), normal], axis=1)


def _turn(a: Array) -> Array:
    """Return the 6 x 6 matrices that take a strain E to A E A^T."""
    i, j = _I[:, None], _J[:, None]
    both = a[..., i, _I] * a[..., j, _J] + a[..., i, _J] * a[..., j, _I]
    return both * np.where(i == j, 0.5, 1.0)


def _strains(flat: Array, deep: Array, directors: Array) -> Array:
    """Return the strains (e, q, 6, 24) of the DOFs, from the gradients of N and z N."""
    # The displacement [i] for a unit rotation [k] of vertex a, per unit of z: (e, i, k, a).
    swings = np.cross(np.eye(3), directors[:, :, None]).transpose(0, 3, 2, 1)
    gradients = np.concatenate(
        [
            np.eye(3)[:, None, :, None] * flat[:, :, None, :, None],
            swings[:, None, :, None] * deep[:, :, None, :, None],
        ],
        axis=4,
    ).reshape(*flat.shape[:2], 3, 3, 24)
    return (gradients[:, :, _I, _J] + gradients[:, :, _J, _I]) * np.where(_I == _J, 0.5, 1)[:, None]


def _shear_gaps(x: Array, points: Array) -> Array:
    """Return the transverse shear (e, q, 2, 24) along the two reference directions."""

    def gap(start: int, end: int) -> Array:
        out, edge = np.zeros((len(x), 1, 6, 4)), x[:, end] - x[:, start]
        out[:, 0, 2, [start, end]] = -1, 1
        out[:, 0, 3, [start, end]] = -edge[:, 1:2] / 2
        out[:, 0, 4, [start, end]] = edge[:, 0:1] / 2
        return out.reshape(-1, 1, 24)

    xi, eta = points[:, 0:1], points[:, 1:2]
    along, across = (1 - eta) * gap(0, 1) + eta * gap(3, 2), (1 - xi) * gap(0, 3) + xi * gap(1, 2)
    return np.stack([along, across], axis=2)


def _enhanced_strains(x: Array, points: Array, det: Array) -> Array:
    """Return seven membrane strains (e, q, 6, 7), each of which has no mean."""
    r, s = (points[:, :2] - 0.5).T
    modes = np.zeros((len(points), 6, 7))
    modes[:, [0, 1, 3, 3, 0, 1, 3], range(7)] = np.transpose([r, s, r, s, r * s, r * s, r * s])
    centre = np.tile(np.eye(3), (len(x), 1, 1))
    centre[:, :2] = _table([[0.5, 0.5]])[0, 1:] @ x
    scale = np.linalg.det(centre)[:, None] / det
    return scale[..., None, None] * (_turn(np.linalg.inv(centre))[:, None] @ modes)


def _drilling(x: Array, volumes: Array, thickness: float, drill: complex, kinks: Array) -> Array:
    """Return the matrices that tie the rotations about the normal to the membrane's, for G = 1.

    Where cells meet at an angle, one's drilling is the other's bending, and a weak tie would be a
    hinge. So the mean is tied firmly there, whatever ``drill`` is, unless the cell is over 16
    times as wide as thick: its transverse shear then holds the hinge. Each vertex is tied far less
    than the cell resists bending, or a thin, curved shell would lock.
    """
    slips, bending = _drilling_slips(x), thickness**3
    firm = np.minimum(30 * kinks * np.maximum(bending - volumes / 250, 0), volumes)
    weak = drill * volumes / np.maximum(abs(drill) * volumes / (0.1 * bending), 1) + firm / 100
    ties = firm[:, None, None] / 16 + weak[:, None, None] * np.eye(4)
    return slips.swapaxes(1, 2) @ ties @ slips


def _drilling_slips(x: Array) -> Array:
    """Return each vertex's rotation about the normal, less that of the membrane, (e, 4, 24).

    These vanish in a rigid motion, in a uniform strain, and when a rectangle bends in its plane.
    """
    flat, slopes = x[..., :2], _table([[0.5, 0.5]])[0, 1:]
    axes = slopes @ flat
    gradients = np.linalg.solve(axes, np.broadcast_to(slopes, (len(x), 2, 4)))
    # The part of the displacement that is not linear turns the edges against each other.
    places = _QUAD.vertices - 0.5
    twists = 4 * places.prod(axis=1)
    twists = twists - (twists @ flat)[:, None] @ gradients
    levers = places[:, ::-1] @ (axes / (axes**2).sum(axis=2, keepdims=True))
    # The membrane's rotation at vertex a is the sum over b of arms[a, :, b] x u[b].
    arms = gradients[:, None] / 2 + levers[..., None] * twists[:, None]
    slips = np.zeros((len(x), 4, 6, 4))
    slips[:, :, 0], slips[:, :, 1], slips[:, :, 5] = arms[:, :, 1], -arms[:, :, 0], np.eye(4)
    # Rigid links join the vertices of a warped cell to its middle plane.
    heights = x[:, None, :, 2]
    slips[:, :, 3], slips[:, :, 4] = heights * slips[:, :, 1], -heights * slips[:, :, 0]
    return slips.reshape(-1, 4, 24)


def node_kinks(coors: Array, cells: Array) -> Array:
    """Return for each node the spread of the angles between the normals of the cells around it."""
    normals = _frames(coors[cells])[:, 2]
    squares = np.zeros((len(coors), 3, 3))
    np.add.at(squares, cells, (normals[:, :, None] * normals[:, None])[:, None])
    values = np.linalg.eigvalsh(squares)
    return np.sqrt(np.maximum(values[:, :2].sum(axis=1) / values.sum(axis=1) - 1e-14, 0))
