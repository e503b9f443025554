"""Evaluating expressions of terms on a problem, and the results that follow from that."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from termwise.errors import EquationError, FieldError, suggest
from termwise.problem import projection, results
from termwise.problem.building import Integrals, find_region
from termwise.problem.conditions import build_constraints
from termwise.problem.containers import unknown_name
from termwise.problem.dynamics import in_motion
from termwise.problem.equations import Equation, Equations, sum_terms
from termwise.problem.materials import Material
from termwise.problem.model import unknowns_tested
from termwise.problem.solving import Solving
from termwise.problem.variables import FieldVariable

#: Keywords of SfePy's ``evaluate`` that tune how it works and never change a result.
_HINTS = ("verbose", "preserve_caches", "strip_variables", "any_dof_conn", "eterm_options")


class Evaluation(Solving):
    """The part of :class:`Problem` that evaluates expressions."""

    def evaluate(
        self,
        expression: str,
        mode: str = "eval",
        *,
        term_mode: Any = None,
        dw_mode: str = "vector",
        ebcs: Any = None,
        epbcs: Any = None,
        lcbcs: Any = None,
        active_only: bool = True,
        ret_variables: bool = False,
        **objects: Any,
    ) -> Any:
        """Evaluate a sum of terms, such as ``"ev_integrate.2.Omega(u)"``, at the present state.

        Args:
            expression: the terms, written as in an equation.
            mode: ``"eval"`` (the integral), ``"el_eval"`` (by cell or facet), ``"el_avg"`` (means
                by cell or facet), ``"qp"`` (at quadrature points) or ``"weak"`` (assembled).
            term_mode: another output of the terms, such as ``"stress"``.
            dw_mode: in mode ``"weak"``, ``"vector"`` or ``"matrix"``. Rows belong to the test
                variables, and columns to their unknowns and to those of the expression.
            ebcs: in mode ``"weak"``, conditions in place of the problem's; so ``epbcs``, ``lcbcs``.
            active_only: in mode ``"weak"``, whether constrained DOFs are left out or hold zeros.
            ret_variables: also return the variables of the expression.
            objects: variables, materials, values or ``ts`` by name, which come before the
                problem's own; also in the dicts ``var_dict`` and ``extra_args``. Further keywords:
                ``integrals`` and ``functions`` add to the problem's; ``auto_init=True`` takes all
                variables as zero; ``try_equations=False`` takes new ones from the description;
                ``copy_materials=False`` uses the values that material functions gave for the
                solve, and does not call them anew.
        """
        equation, named = self._parse_expression(expression, **objects)
        if mode != "weak":
            out = sum_terms(equation, mode, term_mode)
            return (out, Equations(equation).variables) if ret_variables else out
        equations = Equations(equation, unknowns_tested([equation], named))
        variables = equations.variables
        conditions = [
            condition
            for keyword, given in {"ebcs": ebcs, "epbcs": epbcs, "lcbcs": lcbcs}.items()
            for condition in (
                getattr(self, keyword) if given is None else self.make_conditions(keyword, given)
            )
        ]
        ts, functions = objects.get("ts") or self.ts, objects.get("functions") or self.functions
        implied = in_motion(conditions, self.solver)
        variables.constraints = build_constraints(implied, variables, ts, functions, self)
        equations.active_only = active_only
        out = equations.evaluate(None, mode, dw_mode, term_mode)
        tested = {term.virtual.primary_var_name for term in equation}
        layout = variables.adi if active_only else variables.di
        if tested != set(layout.indx):
            out = out[np.r_[tuple(part for name, part in layout.indx.items() if name in tested)]]
        return (out, variables) if ret_variables else out

    def _parse_expression(
        self,
        expression: str,
        var_dict: Mapping[str, Any] | None = None,
        extra_args: Mapping[str, Any] | None = None,
        integrals: Any = None,
        functions: Any = None,
        try_equations: bool = True,
        auto_init: bool = False,
        copy_materials: bool = True,
        **given: Any,
    ) -> tuple[Equation, dict[str, Any]]:
        """Return the terms of an expression, and all that they could name."""
        if self.equations is not None:
            self.equations.place()
        objects = self.named_objects()
        if not try_equations:
            objects |= dict(self.create_variables().items())
        objects |= dict(functions.items()) if functions else {}
        given = {key: value for key, value in given.items() if key not in _HINTS}
        given = {**(extra_args or {}), **(var_dict or {}), **given}
        given = {key: value for key, value in given.items() if value is not None}
        ts = given.get("ts", self.ts)
        for name, item in objects.items():
            if isinstance(item, Material) and not item.is_constant and copy_materials:
                objects[name] = copy.copy(item)
                objects[name].reset()
                objects[name].bind(ts, self.equations, self)
            elif isinstance(item, FieldVariable) and auto_init and item.kind != "test":
                objects[name] = copy.copy(item)
                objects[name].data = [np.zeros(item.n_dof, item.dtype) for _ in item.data]
        for name, item in given.items():
            if isinstance(item, Material):
                item.time_update(ts, self.equations, problem=self)
            elif not (name == "ts" or name in expression or isinstance(item, FieldVariable)):
                known = ("mode", "term_mode", "dw_mode", "var_dict", "integrals", *_HINTS)
                raise EquationError(
                    f"{name!r} is no keyword of evaluate(), and no name in its expression."
                    + suggest(name, known)
                )
        objects |= given
        if integrals is not None and not hasattr(integrals, "keys"):
            integrals = Integrals(integrals)
        known_rules = {**dict(self.integrals.items()), **dict((integrals or {}).items())}
        return self._parse("", expression, objects, known_rules), objects

    def _on_one_measure(self, expression: str, objects: Any) -> Equation:
        """Return the terms of an expression, whose values at quadrature points can be added."""
        equation = self._parse_expression(expression, **objects)[0]
        if any(term.measure is not equation.terms[0].measure for term in equation):
            raise EquationError(f"All terms must share one region and one rule: {expression}")
        return equation

    def at_nodes(
        self, expression: str, term_mode: Any = None, order: int | None = None, **objects: Any
    ) -> FieldVariable:
        """Return a quantity such as ``"ev_cauchy_stress.i.Omega(m.D, u)"`` as a continuous field.

        It is extrapolated from each cell's quadrature points and averaged at the nodes. The
        result can be saved, or evaluated at points and along lines.

        Args:
            expression: terms that share a region and a rule.
            term_mode: another output of the terms, such as ``"stress"``.
            order: the order of the result; by default the highest of the terms' variables.
            objects: as for :meth:`evaluate`.
        """
        terms = self._on_one_measure(expression, objects).terms
        term, pieces = terms[0], results.sum_in_pieces(terms, term_mode)
        order = order or max([1, *(variable.field.approx_order for variable in term.variables)])
        name = str(term_mode or term.name.partition("_")[2])
        return results.recover(name, pieces, term.measure, order)

    def project(
        self, expression: str, field: Any, term_mode: Any = None, **objects: Any
    ) -> FieldVariable:
        """Return the L2 projection of an expression onto a field, or the field of that name."""
        if isinstance(field, str):
            if field not in self.fields:
                raise FieldError(unknown_name("field", field, self.fields))
            field = self.fields[field]
        equation = self._on_one_measure(expression, objects)
        values, term = sum_terms(equation, "qp", term_mode), equation.terms[0]
        if term.region is not field.region and not (
            term.region.kind == field.region.kind == "cell"
            and np.array_equal(term.region.cells, field.region.cells)
        ):
            raise EquationError(
                f"Field {field.name!r} lives on region {field.region.name!r}, but the expression "
                f"is evaluated on {term.region.name!r}."
            )
        return projection.project(values, field, term.integral, term.name.partition("_")[2])

    def reaction(self, region: Any, variable: str | None = None) -> np.ndarray:
        """Return the force that the conditions exert on the body at a region's nodes.

        This is the sum of the residual there, one number for each component; for a temperature it
        is the heat that flows in. Nodes that two supports share count for both.

        Args:
            region: the region, or its name.
            variable: the name of the unknown, if there are several.
        """
        variables = self.get_variables()
        names = variables.di.var_names
        if variable is None and len(names) > 1:
            raise FieldError(f"Name the unknown whose reaction is wanted: {', '.join(names)}.")
        part = variables.get_indx(variable or names[0])
        field = variables[variable or names[0]].field
        self.equations.place()
        forces = self.equations.system.residual()[part].reshape(-1, field.n_components)
        nodes = field.get_dofs_in_region(find_region(self.domain, region, "Reaction"))
        # The weights are the DOFs of the function 1, which differ from ones in a modal basis.
        ones = field.interpolate(lambda x: np.ones((len(x), 1)))[1]
        share = self.domain.part
        nodes = nodes if share is None else nodes[share.owned_nodes(field)[nodes]]
        total = (ones[nodes] * forces[nodes]).sum(axis=0)
        return total if share is None else share.add_up(total)
