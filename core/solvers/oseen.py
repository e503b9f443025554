"""The Oseen iteration: a fixed-point method in which a parameter follows an unknown."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from termwise.errors import ProblemError
from termwise.links import WeakLink
from termwise.solvers.base import Status
from termwise.solvers.linear import Operator
from termwise.solvers.newton import Newton
from termwise.solvers.rules import TEXT


class Oseen(Newton):
    """Solves the linear equations again and again, with the parameter ``b`` set to the last ``u``.

    The context is the Problem. ``stabil_mat`` may name a material whose function depends on the
    flow: its ``name_map`` gives the names of ``u`` and ``b``, and its ``b_norm`` is set to the
    largest velocity component before each iteration.
    """

    name = "nls.oseen"
    options = {"stabil_mat": (None, TEXT)}
    unused = ("adimensionalize", "check_navier_stokes_residual")

    @property
    def context(self) -> Any:
        """The Problem. Setting it gives ``b`` values, without which no term can be looked at."""
        return self._problem()

    @context.setter
    def context(self, problem: Any) -> None:
        self._problem = WeakLink(problem)
        if getattr(problem, "equations", None) is not None:
            _, u, b = self._parts()
            b.set_data(u.values())

    def _parts(self) -> tuple[Any, Any, Any]:
        """Return the function of the stabilisation, if there is one, and ``u`` and ``b``."""
        problem, function = self.context, None
        if problem is None:
            raise ProblemError(f"{self.name} works only as the solver of a Problem.")
        if self.conf.stabil_mat is not None:
            function = problem.get_materials()[self.conf.stabil_mat].function
            function = getattr(function, "function", function)
        names, variables = getattr(function, "name_map", {}), problem.get_variables()
        return function, variables[names.get("u", "u")], variables[names.get("b", "b")]

    def find_root(
        self, x0: np.ndarray, fun: Operator, fun_grad: Callable[..., Any], report: Status
    ) -> np.ndarray:
        """Make full steps, as the matrix is not the derivative that a line search counts on."""
        problem, (stabilisation, u, b) = self.context, self._parts()

        def residual(x: np.ndarray) -> np.ndarray:
            problem.equations.place(x)
            b.set_data(u.values())
            if hasattr(stabilisation, "b_norm"):
                stabilisation.b_norm = float(np.abs(u.values()).max())
            problem.update_materials()
            return fun(x)

        self.is_linear = False
        self.conf.ls_on = self.conf.ls_on or np.inf
        return super().find_root(x0, residual, fun_grad, report)
