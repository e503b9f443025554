"""Equations: named sums of terms, and their assembly under conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from termwise import forms
from termwise.errors import EquationError
from termwise.fem.threads import on_own_threads
from termwise.links import WeakLink
from termwise.problem.conditions import Condition, build_constraints
from termwise.problem.containers import NamedList, unknown_name
from termwise.problem.materials import Material, Materials
from termwise.problem.motion import MeshMotion
from termwise.problem.state import Variables
from termwise.problem.steps import has_steps
from termwise.problem.variables import FieldVariable
from termwise.solvers.low_rank import LowRankSum

Select = Callable[[Any], bool] | None
DW_MODES = ("vector", "matrix", "sensitivity")


class Equation:
    """A sum of terms, which is zero at the solution."""

    def __init__(self, name: str, terms: Any) -> None:
        self.name = name
        self.terms = list(terms) if isinstance(terms, Iterable) else [terms]
        if not self.terms or not all(isinstance(term, forms.Term) for term in self.terms):
            raise EquationError(
                f"Equation {name!r} needs terms made by Term.new(), not {terms!r:.80}."
            )
        self.owner = WeakLink(None)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.terms)

    def __contains__(self, term: object) -> bool:
        return any(term is own for own in self.terms)

    def evaluate(
        self, mode: str = "eval", dw_mode: str = "vector", term_mode: Any = None, **options: Any
    ) -> Any:
        """Evaluate this equation alone; see :meth:`Equations.evaluate`."""
        owner = self.owner() or Equations([self])
        return owner.evaluate(self.name, mode, dw_mode, term_mode, **options)

    def __repr__(self) -> str:
        return f"<Equation {self.name!r}: {', '.join(term.name for term in self.terms)}>"


class Equations(NamedList[Equation]):
    """A system of equations, with the variables and materials of its terms.

    Args:
        equations: the equations.
        variables: more variables, which take part although no term uses them.
    """

    item_word = "equation"
    error = EquationError

    def __init__(
        self, equations: Iterable[Equation] | Equation, variables: Iterable[FieldVariable] = ()
    ) -> None:
        self.terms: list[Any] = []
        self.materials = Materials()
        #: Whether vectors and matrices are handed out reduced, or full with zeros where bound.
        self.active_only = True
        self.threads: int | None = None
        self._given = list(variables)
        self._system: Any = None
        super().__init__([equations] if isinstance(equations, Equation) else equations)
        if not self.terms:
            raise EquationError("There are no equations.")
        self._collect()

    def append(self, item: Equation) -> None:
        """Add an equation."""
        if not isinstance(item, Equation):
            raise EquationError(f"{item!r:.80} is not an Equation.")
        if item.name in self:
            raise EquationError(f"Two equations have the name {item.name!r}.")
        super().append(item)
        item.owner = WeakLink(self)
        self.terms.extend(item.terms)
        if hasattr(self, "variables"):
            self._collect()

    def _collect(self) -> None:
        used = [variable for term in self.terms for variable in term.variables]
        self.variables = variables = Variables([*used, *self._given])
        for test in [variable for variable in variables if variable.kind == "test"]:
            name = str(test.primary_var_name)
            if name not in variables:
                variables.append(FieldVariable(name, "unknown", test.field))
            elif variables[name].kind != "unknown" or variables[name].n_dof != test.n_dof:
                raise EquationError(
                    f"Test variable {test.name!r} belongs to {name!r}, which must be an unknown "
                    f"with the same number of DOFs, but is {variables[name]!r}."
                )
        for term in self.terms:
            for material in term.materials:
                if isinstance(material, Material) and material not in self.materials:
                    self.materials.append(material)
        self.domain = self.terms[0].region.domain.host
        self.motion = MeshMotion.of_terms(self.terms)
        #: Whether a residual has been asked for since the last step was accepted.
        self.is_attempted = False
        self._drop_system()

    def _drop_system(self) -> None:
        self._system = None
        self._full: sparse.csr_array | None = None
        self._is_fresh = True
        self._kept: tuple[Any, Any, Any] = (None, None, None)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the traces and matrices, which refer to the terms of the original."""
        other = object.__new__(Equations)
        other._drop_system()
        return vars(self) | vars(other)

    @property
    def reads_history(self) -> bool:
        """Whether a term can read the values of an earlier step."""
        return any(variable.history for variable in self.variables) and self.system.reads_history()

    @property
    def system(self) -> Any:
        """The terms as one weak form over all DOFs, with no conditions."""
        if self._system is None:
            self._system = forms.WeakSystem(self.terms, self.variables.unknowns, self.threads)
        return self._system

    def time_update(
        self,
        ts: Any,
        conditions: Iterable[Condition] = (),
        functions: Any = None,
        problem: Any = None,
    ) -> None:
        """Bring time derivatives, parameters with setters and conditions to the stepper's time."""
        inverse_dt = None
        if ts is not None and ts.step == 0 and ts.is_quasistatic:
            inverse_dt = 0.0
        elif ts is not None and (ts.step > 0 or ts.n_step0 > 1):
            inverse_dt = 1.0 / ts.dt
        self.variables.defer(None)
        for material in self.materials:
            material.bind(ts, self, problem)
        for variable in self.variables:
            variable.inverse_dt = inverse_dt
            variable.time_update(ts, functions)
        self.variables.constraints = build_constraints(
            conditions, self.variables, ts, functions, problem
        )

    def time_update_materials(self, ts: Any, mode: str = "normal", problem: Any = None) -> None:
        """Call the functions of the materials anew, as their kinds and ``mode`` ask."""
        for material in self.materials:
            material.time_update(ts, self, mode, problem)
        for term in self.terms:
            for material in term.materials:
                if isinstance(material, Material):
                    material.refresh(term)

    def advance(self, ts: Any = None) -> None:
        """Move history and state on by a step, in equations that belong to no problem."""
        forms.commit_states(self.variables)
        self.variables.advance(ts)

    def init_state(self, vec: np.ndarray | None = None) -> None:
        """Start from a full vector, by default from zero."""
        self.variables.init_state(vec)

    def create_vec(self) -> np.ndarray:
        """Return a full vector of zeros."""
        return self.variables.create_vec()

    def make_full_vec(self, svec: np.ndarray, force_value: Any = None) -> np.ndarray:
        """Return the full vector of a reduced one; ``force_value`` replaces prescribed values."""
        return self.variables.make_full_vec(svec, force_value)

    def place(self, vec: np.ndarray | None = None) -> None:
        """Make a full or reduced vector the state, with no copy, and move the mesh if it is due."""
        variables, constraints = self.variables, self.variables.constraints
        if vec is not None:
            is_full = np.shape(vec) == (constraints.n_full,)
            variables.adopt(vec if is_full else variables.make_full_vec(vec))
        self.motion.follow()

    def residual(self, vec: np.ndarray | None = None, select: Select = None) -> np.ndarray:
        """Return the reduced residual at a state, of the terms that ``select`` accepts."""
        self.place(vec)
        self.is_attempted = True
        return self.variables.constraints.reduce_residual(self.system.residual(select=select))

    @on_own_threads
    def matrix(self, vec: np.ndarray | None = None, select: Select = None) -> sparse.csr_array:
        """Return the reduced tangent, assembling it only if it can have changed.

        The next call may overwrite the entries of the result, which may be a `LowRankSum`.
        """
        self.place(vec)
        constraints = self.variables.constraints
        token = self.system.matrix_token() if select is None else None
        if token is None or self._kept[1] is not constraints.token or self._kept[0] != token:
            # Most tangents that are known to be constant are assembled only once.
            if token is not None and self._is_fresh and not constraints.is_trivial:
                reduced, self._is_fresh = constraints.reduce_once(self.system.matrix()), False
            else:
                reduced = self._reduced_matrix(None, select)
            if not isinstance(reduced, LowRankSum):
                parts = reduced.data, reduced.indices, reduced.indptr
                reduced = sparse.csr_array(parts, reduced.shape)
            self._kept = (token, constraints.token, reduced)
        return self._kept[2]

    @on_own_threads
    def _reduced_matrix(self, term_mode: Any, select: Select) -> sparse.csr_array:
        self._kept, self._is_fresh = (None, None, None), False
        if self._full is None:
            self._full = self.system.new_matrix()
        full = self.system.matrix(out=self._full, term_mode=term_mode, select=select)
        return self.variables.constraints.reduce_matrix(full, consume=True)

    def _own_matrix(self, term_mode: Any, select: Select) -> sparse.csr_array:
        """Return a new tangent, of the size that ``active_only`` asks for."""
        if self.variables.constraints.is_trivial:
            return self.system.matrix(term_mode=term_mode, select=select)
        return self._sized(self._reduced_matrix(term_mode, select)).copy()

    def _sized(self, reduced: Any) -> Any:
        reduced = reduced.tocsr() if isinstance(reduced, LowRankSum) else reduced
        return reduced if self.active_only else self.variables.constraints.embed(reduced)

    @on_own_threads
    def create_matrix_graph(self) -> sparse.csr_array:
        """Return a matrix of zeros with the size and pattern of the tangent."""
        constraints, matrix = self.variables.constraints, self.system.new_matrix()
        if not constraints.is_trivial:
            matrix.data[:] = 1.0
            matrix = self._sized(constraints.reduce_matrix(matrix, consume=True)).copy()
            matrix.data[:] = 0.0
        return matrix

    def eval_residuals(
        self, state: np.ndarray, names: Sequence[str] | None = None, select_term: Select = None
    ) -> np.ndarray:
        """Return the residual at a full or reduced state, of all equations or the named ones."""
        self._begin_unclocked_step()
        return self._sized(self.residual(state, self._selector(names, select_term)))

    def eval_tangent_matrices(
        self,
        state: np.ndarray,
        tangent_matrix: sparse.csr_array | None = None,
        names: Sequence[str] | None = None,
        select_term: Select = None,
    ) -> sparse.csr_array:
        """Assemble the tangent at a state, into ``tangent_matrix`` (``Problem.mtx_a``) if given."""
        self._begin_unclocked_step()
        self.place(state)
        select = self._selector(names, select_term)
        if tangent_matrix is None:
            return self._own_matrix(None, select)
        if self.variables.constraints.is_trivial:
            return self.system.matrix(out=tangent_matrix, select=select)
        return _store(tangent_matrix, self._sized(self._reduced_matrix(None, select)), add=False)

    def _begin_unclocked_step(self) -> None:
        """With no clock to say so, a user's own iteration begins the step after an accepted one."""
        for moment in (variable.moment for variable in self.variables):
            if moment.clock is not None and not has_steps(moment.clock):
                moment.end()

    def _selector(self, names: Sequence[str] | str | None, select: Select) -> Select:
        if names is None:
            return select
        chosen = [self[name] for name in ([names] if isinstance(names, str) else names)]
        return lambda term: any(term in eq for eq in chosen) and (select is None or select(term))

    def evaluate(
        self,
        names: Sequence[str] | str | None = None,
        mode: str = "eval",
        dw_mode: str = "vector",
        term_mode: Any = None,
        diff_vars: Sequence[str] | None = None,
        asm_obj: Any = None,
        select_term: Select = None,
    ) -> Any:
        """Evaluate equations at the present state.

        In mode ``"weak"``, assemble the vector, the matrix, or (``dw_mode="sensitivity"``) the
        residual's derivatives by the material parameters ``diff_vars``, and add the result to
        ``asm_obj`` if that is given. In other modes, sum the terms of each equation; the result
        is a dict by equation name, unless ``names`` is one name or there is one equation.
        """
        self.place()
        if mode != "weak":
            chosen = self.names if names is None else [names] if isinstance(names, str) else names
            out = {name: sum_terms(self[name], mode, term_mode, select_term) for name in chosen}
            single = isinstance(names, str) or (names is None and len(out) == 1)
            return out[chosen[0]] if single else out
        if dw_mode not in DW_MODES:
            raise EquationError(unknown_name("dw_mode", dw_mode, DW_MODES))
        if isinstance(asm_obj, Mapping):
            options = mode, dw_mode, term_mode, diff_vars
            return {
                name: self.evaluate(name, *options, asm_obj[name], select_term)
                for name in names or asm_obj
            }
        select = self._selector(names, select_term)
        if dw_mode == "matrix":
            matrix = self._own_matrix(term_mode, select)
            return matrix if asm_obj is None else _store(asm_obj, matrix, add=True)
        if dw_mode == "vector":
            full = self.system.residual(term_mode=term_mode, select=select)
        elif diff_vars and select is None:
            full = np.hstack([self.system.sensitivity(key) for key in diff_vars])
        else:
            raise EquationError(
                "A sensitivity is that of all equations, by the material parameters in diff_vars."
            )
        result = self._sized(self.variables.constraints.reduce_residual(full))
        if asm_obj is None:
            return result
        _check_shape(asm_obj, result)
        asm_obj += result
        return asm_obj


def sum_terms(equation: Equation, mode: str, term_mode: Any, select: Select = None) -> Any:
    """Add up the values of an equation's terms, in a mode other than ``"weak"``."""
    terms = [term for term in equation if select is None or select(term)]
    values = [term.evaluate(mode=mode, term_mode=term_mode) for term in terms]
    shapes = [np.shape(value) for value in values]
    if len(set(shapes)) > 1:
        listing = ", ".join(f"{t.name} {s}" for t, s in zip(terms, shapes, strict=True))
        raise EquationError(f"These values differ in shape and cannot be added: {listing}.")
    return sum(values[1:], values[0]) if values else 0.0


def _check_shape(target: Any, result: Any) -> None:
    if target.shape != result.shape:
        raise EquationError(
            f"The object to assemble into has shape {target.shape}, but under the present "
            f"conditions the result has shape {result.shape}."
        )


def _store(target: Any, matrix: sparse.csr_array, add: bool) -> Any:
    """Write or add a matrix into a user's CSR matrix, whose pattern changes only if it must."""
    _check_shape(target, matrix)
    if not all(
        np.array_equal(getattr(target, key), getattr(matrix, key)) for key in ("indptr", "indices")
    ):
        matrix = sparse.csr_array(target + matrix) if add else matrix.copy()
        target.data, target.indices, target.indptr = matrix.data, matrix.indices, matrix.indptr
        target.sort_indices()
    elif add:
        target.data += matrix.data
    else:
        target.data[:] = matrix.data
    return target
