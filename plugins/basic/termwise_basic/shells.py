"""A four-node Reissner-Mindlin shell: its term, field, quadrature rule and material."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import FieldError, MaterialError, TermError
from termwise.fem import Basis, Field, Integral, ReferenceCell
from termwise_basic.linear_arrays import LinearArrays
from termwise_basic.shell_element import node_kinks, shell_matrices

Array = NDArray[Any]


def shell_integral(thickness: float, name: str = "i") -> Integral:
    """Return the 2 x 2 x 2 Gauss rule through a shell, which is what gives it its thickness."""
    if not 0 < thickness < np.inf:
        raise FieldError(f"The thickness of a shell must be positive, not {thickness}.")
    points, weights = Integral(name, order=3).get_qp("3_8")
    coors = (points - [0, 0, 0.5]) * [1, 1, thickness]
    return Integral(name, "custom", coors, weights * thickness)


def shell_stiffness(young: float, poisson: float, shear_factor: float = 5 / 6) -> Array:
    """Return the 6 x 6 material of an isotropic shell, which has no stress along its normal."""
    if not (young > 0 and -1 < poisson <= 0.5 and shear_factor > 0):
        raise MaterialError(
            "A shell needs young > 0, -1 < poisson <= 0.5 and shear_factor > 0, not "
            f"{young}, {poisson} and {shear_factor}."
        )
    stiffness = np.diag([0, 0, 0, 1.0, shear_factor, shear_factor]) * young / (2 + 2 * poisson)
    stiffness[:2, :2] = young / (1 - poisson**2) * np.array([[1, poisson], [poisson, 1]])
    return stiffness


class Shell10XField(Field):
    """Three displacements and three rotations at each vertex of quadrilaterals in space."""

    space = "shell10x"
    output_parts = {"disp": slice(0, 3), "rot": slice(3, 6)}

    def make_basis(self, cell: ReferenceCell) -> Basis:
        if cell.name != "2_4" or self.domain.mesh.dim != 3:
            raise FieldError(
                f"A shell needs quadrilaterals in 3D, not {cell.kind} cells in "
                f"{self.domain.mesh.dim}D."
            )
        basis = super().make_basis(cell)
        if self.n_components != 6 or basis.n_basis != 4 or not self.is_continuous:
            raise FieldError("A shell's field has 6 components, is of order 1, and is continuous.")
        return basis


class Shell10XTerm(LinearArrays):
    r"""A linear elastic Reissner-Mindlin shell of four-node cells.

    Discrete shear gaps keep it from locking when it is thin, and seven enhanced strains when it
    bends in its plane. The thickness :math:`h` is that of the integral, a custom rule on
    :math:`[0, 1]^2 \times [-h/2, h/2]` such as ``termwise_basic.shell_integral(h)``.

    .. math:: \int_\Omega \int_{-h/2}^{h/2} e(v) \cdot D\, e(u)

    Args:
        D: the 6 x 6 stiffness in the axes of a cell, of which the first follows its first edge
            and the third is its normal; see ``termwise_basic.shell_stiffness``.
        drill: a special material, such as 1e-7. Times a cell's volume and shear modulus, it ties a
            node's rotation about the normal to that of the membrane. Results hardly depend on it.
        v: the test function.
        u: three displacements and three rotations, in global axes.
    """

    name = "dw_shell10x"
    arg_types = ("material_d", "material_drill", "virtual", "state")
    arg_shapes = {
        "material_d": "6, 6",
        "material_drill": ".: 1",
        "virtual": (6, "state"),
        "state": 6,
    }
    integration = "custom"
    geometries = ("3_2_4",)

    @staticmethod
    def samples(dim: int) -> dict[str, Any]:
        coors, weights = shell_integral(0.1).get_qp("2_4")
        return {
            "material_d": shell_stiffness(10.0, 0.3),
            "material_drill": 0.01,
            "field": {"poly_space_basis": "shell10x"},
            "integral": {"order": "custom", "coors": coors, "weights": weights},
        }

    def get_fargs(self, *args: Any, **options: Any) -> tuple[Any, ...]:
        *materials, v, u = args
        cells = np.vstack([piece.nodes for piece in u.field.pieces])
        kinks = node_kinks(u.field.get_coor(actual=True), cells)[self.get_mapping(u)[0].nodes]
        return super().get_fargs(
            *materials, kinks.mean(axis=1).reshape(-1, 1, 1, 1), v, u, **options
        )

    def element_matrices(self, corners: Array, *materials: Any) -> Array:
        points, weights = self.integral.get_qp("2_4")
        if points.shape[1] != 3 or not np.ptp(points, axis=0).all():
            raise TermError(
                f"{self!r} takes the thickness from its integral, which needs two points or more "
                "in each of three directions. Use termwise_basic.shell_integral(thickness)."
            )
        stiffness, drill = materials[0], np.asarray(materials[1]).item()
        if np.real(drill) < 0:
            raise MaterialError(f"{self!r}: the drilling factor is negative, {drill}.")
        try:
            return shell_matrices(corners, points, weights, stiffness, drill, materials[2].ravel())
        except np.linalg.LinAlgError as error:
            raise MaterialError(
                f"{self!r}: in some cell the material has no stiffness in the shell's plane."
            ) from error
