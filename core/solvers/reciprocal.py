"""The reciprocal mass matrix: a sparse inverse of the mass, for explicit dynamics."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from termwise.errors import ProblemError
from termwise.solvers.linear import LinearSolver, Tolerance
from termwise.solvers.rules import TEXT


class RMMSolver(LinearSolver):
    """Multiplies by ``inv(A) C inv(A)`` in place of solving with the mass matrix.

    The diagonal ``A`` and the sparse ``C`` are the term modes "DPM" and "RMM" of ``rmm_term``,
    which the context, a Problem, evaluates. The product defines the mass, so there is no
    residual to check, and the matrix of the equations is not used.
    """

    name = "ls.rmm"
    options = {"rmm_term": (None, TEXT)}
    unused = ("debug",)
    replaces_mass = True

    def _assemble(self, term_mode: str | None, free: sparse.csr_array) -> sparse.csr_array:
        """Return a matrix of the term; ``free`` maps the free DOFs of one variable to all."""
        unbound: dict[str, dict[str, None]] = {"ebcs": {}, "epbcs": {}, "lcbcs": {}}
        entries = self.context.evaluate(
            self.conf.rmm_term, mode="weak", dw_mode="matrix", term_mode=term_mode, **unbound
        ).tocoo()
        size = free.shape[0]  # There may be columns for the displacement too, which tests the term.
        whole = sparse.csr_array((entries.data, (entries.row, entries.col % size)), (size, size))
        return sparse.csr_array(free.T.conj() @ whole @ free)

    def prepare(self, matrix: sparse.csr_array) -> None:
        """Assemble the inverse."""
        if self.conf.rmm_term is None or self.unknowns is None or len(self.unknowns()) > 1:
            raise ProblemError(
                f"{self.name} needs the option rmm_term, and a Problem whose only unknowns are a "
                "displacement and its rates."
            )
        variables, name = self.context.get_variables(), self.unknowns()[0].name
        free = variables.constraints.operator[variables.di.indx[name], variables.adi.indx[name]]
        lumped = self._assemble("DPM", free).diagonal()
        blended = np.abs(self._assemble(None, free).diagonal())
        if not blended.all():
            raise ProblemError(
                f"{self.name} needs a mass at each DOF, and rmm_term leaves some out."
            )
        if (lumped.real <= 1e-10 * blended).any():
            raise ProblemError(
                f"{self.name} divides by the lumped mass of rmm_term, and 'row_sum' makes that "
                "negative or zero at the vertices of quadratic simplices and serendipity cells. "
                "Use the lumping 'hrz'."
            )
        scale = sparse.diags_array(1 / lumped)
        self._inverse = sparse.csr_array(scale @ self._assemble("RMM", free) @ scale)

    def solve(
        self, matrix: sparse.csr_array, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        """Multiply."""
        return self._inverse @ rhs
