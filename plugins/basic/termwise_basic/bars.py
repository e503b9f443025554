"""Trusses and springs: terms on cells with two vertices."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise import Term
from termwise.errors import MaterialError, TermError
from termwise.forms import Tensor, div, output, require
from termwise_basic.linear_arrays import LinearArrays
from termwise_basic.signatures import VECTORS

Array = NDArray[Any]

BARS = ("1_2", "2_1_2", "3_1_2")


def _axial_force(term: Term, rigidity: Tensor, u: Tensor) -> Tensor:
    require(term.entity_measure > 0, "has no length, so it can be a spring but no truss.")
    return rigidity * div(u)  # On a line, the divergence is the strain along it.


class LinearTrussTerm(Term):
    r"""Pin-jointed bars, which carry a force along their axes only.

    With linear elements, a bar of length :math:`l` has the stiffness :math:`EA / l`, and the rule
    of order 0 is exact.

    .. math:: \int_\Omega EA\, (t \cdot \partial_s v)\, (t \cdot \partial_s u)

    Args:
        EA: Young's modulus times the area of the cross-section.
        v: the test function.
        u: the displacement; :math:`t` is the unit tangent and :math:`s` the arc length.
    """

    name = "dw_lin_truss"
    arg_types = ("material", "virtual", "state")
    arg_shapes = {"material": "1, 1", **VECTORS}
    geometries = BARS

    def integrand(self, rigidity: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return _axial_force(self, rigidity, u) * div(v)


class LinearTrussInternalForceTerm(Term):
    r"""The force in each bar of a truss, positive in tension.

    ``el_avg`` and ``el_eval`` both give the force, and ``eval`` the sum of the forces.

    .. math:: EA\, t \cdot \partial_s u

    Args:
        EA: Young's modulus times the area of the cross-section.
        u: the displacement; :math:`t` is the unit tangent and :math:`s` the arc length.
    """

    name = "ev_lin_truss_force"
    arg_types = ("material", "parameter")
    arg_shapes = {"material": "1, 1", "parameter": "D"}
    geometries = BARS

    @output(per_cell="mean")
    def integrand(self, rigidity: Tensor, u: Tensor) -> Tensor:
        return _axial_force(self, rigidity, u)


class _Spring(LinearArrays):
    """A spring in each cell. Nothing is integrated, so a cell may have no length."""

    geometries = BARS

    def spring_stiffness(self, ends: Array, *materials: Any) -> Array:
        """Return the matrices that turn the springs' extensions into forces, in global axes."""
        raise NotImplementedError

    def element_matrices(self, corners: Array, *materials: Any) -> Array:
        weights = self.integral.get_qp("1_2")[1]
        means = [x if x is None else np.einsum("q,eqij->eij", weights, x) for x in materials]
        stiffness = self.spring_stiffness(corners, *means)
        extensions = _extensions(corners[:, 1] - corners[:, 0], stiffness.shape[1])
        return extensions.swapaxes(1, 2) @ stiffness @ extensions


class LinearSpringTerm(_Spring):
    r"""Springs that resist a relative displacement of their ends equally in all directions.

    The term is the force of the springs, so it belongs on the right-hand side with the loads.

    .. math:: -\sum_\text{cells} k\, (v_1 - v_0) \cdot (u_1 - u_0)

    Args:
        k: the stiffness of a spring.
        v: the test function.
        u: the displacement.
    """

    name = "dw_lin_spring"
    arg_types = ("material", "virtual", "state")
    arg_shapes = {"material": "1, 1", **VECTORS}

    def spring_stiffness(self, ends: Array, *materials: Any) -> Array:
        return -materials[0] * np.eye(self.dim)


class LinearDSpringTerm(_Spring):
    r"""Springs with a stiffness for each of their own axes.

    The columns of :math:`T` are those axes. The first runs along the spring. In 2D the second is a
    quarter turn to the left of it. In 3D the second is the part of the y axis that is normal to
    the first, or of the z axis for a spring along y.

    .. math:: \sum_\text{cells} (v_1 - v_0) \cdot T K T^T (u_1 - u_0)

    Args:
        t: the first axis, of any length. If left out, it points from one end to the other; a
            spring of no length needs it.
        K: the stiffness in the spring's axes: a matrix, or its diagonal.
        v: the test function.
        u: the displacement.
    """

    name = "dw_lin_dspring"
    arg_types = ("opt_material", "material", "virtual", "state")
    arg_shapes = [
        {"opt_material": "D, 1", "material": "D, 1", **VECTORS},
        {"material": "D, D"},
        {"opt_material": None},
        {"material": "D, 1"},
    ]

    def spring_stiffness(self, ends: Array, *materials: Any) -> Array:
        direction, local = materials
        size = local.shape[1]
        turn = np.tile(np.eye(size), (len(ends), 1, 1))
        turn[:, : self.dim, : self.dim] = _axes(self._direction(ends, direction))
        local = local * np.eye(size) if local.shape[2] == 1 else local
        return turn @ local @ turn.swapaxes(1, 2)

    def _direction(self, ends: Array, given: Array | None) -> Array:
        along = ends[:, 1] - ends[:, 0] if given is None else given[..., 0]
        length = np.linalg.norm(along, axis=1)
        if given is not None and (np.iscomplexobj(given) or not length.all()):
            raise MaterialError(f"{self!r}: a direction must be real, and not zero.")
        if given is None and (length <= 1e-14 * np.abs(ends).max(axis=(1, 2))).any():
            raise TermError(
                f"{self!r}: a spring has no length, and so no axes of its own. Give its direction "
                "as the first argument."
            )
        return along / length[:, None]


class LinearDRotSpringTerm(LinearDSpringTerm):
    r"""Springs that resist both the displacement and the rotation of one end against the other.

    A node has its displacements and then its rotations: 3 components in 2D, and 6 in 3D.
    :math:`T` turns the displacements as in ``dw_lin_dspring``; rotations stay in global axes.
    The spring acts halfway between its ends, on rigid arms, so no rigid rotation stretches it.

    .. math:: \sum_\text{cells} \delta(v) \cdot T K T^T \delta(u), \quad \delta = \left(u_1 - u_0
        - \frac{\theta_0 + \theta_1}{2} \times (x_1 - x_0),\ \theta_1 - \theta_0\right)

    Args:
        t: the first axis, of any length. If left out, it points from one end to the other; a
            spring of no length needs it.
        K: the stiffness: a matrix, or its diagonal.
        v: the test function.
        u: the displacements and rotations.
    """

    name = "dw_lin_dspring_rot"
    arg_shapes = [
        {"opt_material": "D, 1", "material": "S, 1", "virtual": ("S", "state"), "state": "S"},
        {"material": "S, S"},
        {"opt_material": None},
        {"material": "S, 1"},
    ]


def _extensions(spans: Array, size: int) -> Array:
    """Return the matrices that give springs' extensions from so many components at each end."""
    count, dim = spans.shape
    arms = np.zeros((count, size, size))
    if size > dim:
        crossed = np.cross(np.pad(spans, ((0, 0), (0, 3 - dim)))[:, None], np.eye(3)[dim - size :])
        arms[:, :dim, dim:] = crossed.swapaxes(1, 2)[:, :dim] / 2
    return (arms[..., None] + np.eye(size)[..., None] * [-1, 1]).reshape(count, size, 2 * size)


def _axes(along: Array) -> Array:
    """Complete unit vectors to right-handed frames, with the axes as columns."""
    if along.shape[1] == 1:
        return along[:, None]
    if along.shape[1] == 2:
        return np.stack([along, along[:, ::-1] * [-1, 1]], axis=2)
    is_along_y = np.hypot(along[:, 0], along[:, 2]) < 1e-10
    third = np.cross(along, np.eye(3)[1 + is_along_y])
    third /= np.linalg.norm(third, axis=1, keepdims=True)
    return np.stack([along, np.cross(third, along), third], axis=2)
