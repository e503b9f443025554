"""Finite-strain kinematics: from a law's energy or stress to its weak form and outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from termwise.errors import TermError
from termwise.forms.algebra import det, identity, inner, inv, pad, square, to_voigt
from termwise.forms.calculus import diff, grad, variable
from termwise.forms.elsewhere import initial
from termwise.forms.external import require
from termwise.forms.motion import follow_mesh
from termwise.forms.tensor import Tensor, as_tensor, describe

if TYPE_CHECKING:
    from termwise.forms.term import Term


def deformation_gradient(u: Any, moved: bool = False) -> Tensor:
    """``I + grad(u)``; a cell in which its determinant is not positive is an error.

    If the mesh has been ``moved`` by ``u``, the gradient is taken on the initial one.
    """
    H = square(grad(u), "deformation_gradient")
    F = identity(len(H)) + (initial(H) if moved else H)
    require(det(F) > 0, "is turned inside out: det F is not positive")
    return F


class Law:
    """A term's ``energy`` or ``second_piola_stress``, applied to the integrand's arguments."""

    def __init__(self, term: Term, args: tuple[Any, ...]) -> None:
        roles = [slot.role for slot in term.binding.match.slots][: len(args)]
        moving = next(k for k, role in enumerate(roles) if role in ("state", "parameter"))
        self.term: Any = term
        self.u = args[moving]
        self.v = args[roles.index("virtual")] if "virtual" in roles else None
        self.others = [x for k, x in enumerate(args) if k != moving and roles[k] != "virtual"]
        self.F = deformation_gradient(self.u, term.moves_mesh)

    def _call(self, name: str, F: Tensor) -> Tensor:
        """In 2D the law sees plane strain: a 3 x 3 matrix whose last entry is 1."""
        return as_tensor(
            getattr(self.term, name)(pad(F, 3, 1.0) if len(F) == 2 else F, *self.others)
        )

    def first_piola_stress(self) -> Tensor:
        """Return the derivative of the energy by F."""
        dim = len(self.F)
        if "second_piola_stress" in self.term.laws:
            return self.F @ self._call("second_piola_stress", self.F)[:dim, :dim]
        F = variable(self.F)
        energy = self._call("energy", F)
        if energy.size != 1:
            raise TermError(f"An energy is a scalar, but the result is {describe(energy)}.")
        return diff(energy.reshape(()), F)

    def integrand(self) -> Tensor:
        """Return the weak form or, with no test function, the energy density."""
        F, moved = self.F, self.term.moves_mesh
        if self.v is None:
            if "energy" not in self.term.laws:
                raise TermError("The law is given by its stress, so it has no energy to evaluate.")
            return self._call("energy", F) / (det(F) if moved else 1.0)
        if not moved:
            return inner(self.first_piola_stress(), grad(self.v))
        return follow_mesh(inner(self.first_piola_stress() @ F.T, grad(self.v)) / det(F), self.u)


def stress_output(term: Term, *args: Any) -> Tensor:
    """The second Piola-Kirchhoff stress or, on a moving mesh, the Kirchhoff stress."""
    law = Law(term, args)
    P = law.first_piola_stress()
    return to_voigt(P @ law.F.T if term.moves_mesh else inv(law.F) @ P)


def strain_output(term: Term, *args: Any) -> Tensor:
    """The Green strain, with single shear entries."""
    F = Law(term, args).F
    return to_voigt((F.T @ F - identity(len(F))) / 2)
