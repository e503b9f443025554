"""The variables of a system of equations, and the global vector of their DOFs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from termwise.errors import FieldError
from termwise.problem.constraints import Constraints
from termwise.problem.containers import NamedList, Record, unknown_name
from termwise.problem.output import create_output
from termwise.problem.variables import FieldVariable


class Variables(NamedList[FieldVariable]):
    """Variables by name. The DOFs of the unknowns, one after another, make up the state.

    A *full* vector has all of these DOFs, a *reduced* one only those that conditions leave free.
    """

    item_word = "variable"
    error = FieldError

    def __init__(self, variables: Iterable[FieldVariable] | None = None) -> None:
        self._arrange([])
        self._pending: Callable[[Variables], Any] | None = None
        super().__init__(variables)

    def append(self, item: FieldVariable) -> None:
        """Add a variable, unless it is there already."""
        if item in self:
            return
        if item.name in self:
            raise FieldError(f"Two different variables have the name {item.name!r}.")
        super().append(item)
        if item.kind == "unknown":
            self._arrange([*self.unknowns, item])

    def _arrange(self, unknowns: list[FieldVariable]) -> None:
        self.unknowns = sorted(unknowns, key=lambda u: np.inf if u.order is None else u.order)
        #: The layout of full vectors: ``indx`` and ``n_dof`` by name, and ``n_dof_total``.
        self.di = self._layout(np.cumsum([0, *(u.n_dof for u in self.unknowns)]))
        self.dtype = np.result_type(np.float64, *(u.dtype for u in unknowns))
        self._constraints = Constraints(self.di.n_dof_total)
        self._vec: np.ndarray | None = None
        self._views: list[np.ndarray] = []

    def _layout(self, bounds: np.ndarray) -> Record:
        names, ends = [u.name for u in self.unknowns], bounds.tolist()
        return Record(
            var_names=names,
            indx={name: slice(ends[k], ends[k + 1]) for k, name in enumerate(names)},
            n_dof={name: ends[k + 1] - ends[k] for k, name in enumerate(names)},
            n_dof_total=ends[-1],
        )

    @property
    def adi(self) -> Record:
        """The layout of reduced vectors, in the form of ``di``."""
        if self.constraints.is_trivial:
            return self.di
        bounds = [0, *(part.stop for part in self.di.indx.values())]
        return self._layout(np.searchsorted(self.constraints.free, bounds))

    @property
    def constraints(self) -> Constraints:
        """The map between reduced and full vectors under the present conditions."""
        update, self._pending = self._pending, None
        if update is not None:
            try:
                update(self)
            except BaseException:
                self._pending = update
                raise
        return self._constraints

    @constraints.setter
    def constraints(self, constraints: Constraints) -> None:
        constraints.inherit(self._constraints)
        self._constraints, self._pending = constraints, None

    def defer(self, update: Callable[[Variables], Any] | None) -> None:
        """Have ``update(variables)`` called when the constraints are next needed."""
        self._pending = update

    @property
    def vec(self) -> np.ndarray:
        """The full state; the values of the unknowns are views of it."""
        pairs = zip(self.unknowns, self._views, strict=False)
        if self._vec is None or any(u.data[0] is not view for u, view in pairs):
            self.adopt(np.concatenate([np.empty(0), *(u.values() for u in self.unknowns)]))
        assert self._vec is not None
        return self._vec

    def __call__(self) -> np.ndarray:
        return self.vec

    def adopt(self, vec: np.ndarray) -> None:
        """Make this very array the full state, with no copy."""
        self._vec = vec = np.ascontiguousarray(self._checked(vec, False), self.dtype)
        self._views = [vec[part] for part in self.di.indx.values()]
        for unknown, view in zip(self.unknowns, self._views, strict=True):
            unknown.data[0] = view

    def _checked(self, vec: Any, reduced: bool) -> np.ndarray:
        vec = np.asarray(vec)
        size = self.constraints.n_free if reduced else self.di.n_dof_total
        if vec.shape != (size,):
            raise FieldError(
                f"A {'reduced' if reduced else 'full'} vector of {', '.join(self.di.var_names)} "
                f"has shape ({size},), not {vec.shape}."
            )
        if vec.dtype.kind == "c" and self.dtype.kind != "c":
            raise FieldError("A complex vector does not fit real unknowns.")
        return vec

    def create_vec(self) -> np.ndarray:
        """Return a full vector of zeros."""
        return np.zeros(self.di.n_dof_total, self.dtype)

    def create_reduced_vec(self) -> np.ndarray:
        """Return a reduced vector of zeros."""
        return np.zeros(self.constraints.n_free, self.dtype)

    def make_full_vec(self, svec: np.ndarray, force_value: Any = None) -> np.ndarray:
        """Return the full vector of a reduced one; ``force_value`` replaces prescribed values."""
        constraints = self.constraints
        full = constraints.expand(self._checked(svec, True), homogeneous=force_value is not None)
        if force_value:
            full = np.where(np.diff(constraints.operator.indptr) == 0, force_value, full)
        return full.copy() if full is svec else full

    def reduce_vec(self, vec: np.ndarray, follow_epbc: bool = False) -> np.ndarray:
        """Return the free entries of a vector; ``follow_epbc`` adds in the dependent ones."""
        reduce = self.constraints.reduce_residual if follow_epbc else self.constraints.restrict
        reduced = reduce(full := self._checked(vec, False))
        return np.array(full) if reduced is full else reduced

    def get_indx(self, var_name: str, reduced: bool = False) -> slice:
        """Return the part of a global vector that belongs to an unknown."""
        if var_name not in self.di.indx:
            raise FieldError(unknown_name("unknown", var_name, self.di.indx))
        return (self.adi if reduced else self.di).indx[var_name]

    def get_vec_part(self, vec: np.ndarray, var_name: str, reduced: bool = False) -> np.ndarray:
        """Return a view of one unknown's part of a global vector."""
        return self._checked(vec, reduced)[self.get_indx(var_name, reduced)]

    def set_vec_part(
        self, vec: np.ndarray, var_name: str, part: Any, reduced: bool = False
    ) -> None:
        """Overwrite one unknown's part of a global vector."""
        target = self.get_vec_part(vec, var_name, reduced)
        if np.size(part) not in (1, len(target)):
            raise FieldError(f"{var_name!r} has {len(target)} DOFs, but {np.size(part)} are given.")
        target[:] = np.ravel(part)

    def init_state(self, vec: np.ndarray | None = None) -> None:
        """Start from a full vector, by default from zero."""
        self.adopt(self.create_vec() if vec is None else np.array(vec))

    def set_state(self, vec: np.ndarray, reduced: bool = False, apply_ebc: bool = False) -> None:
        """Copy in a full or reduced state; ``apply_ebc`` makes a full one meet the conditions."""
        self.adopt(self.make_full_vec(vec) if reduced else np.array(vec))
        if apply_ebc:
            self.apply_ebc()

    def get_state(self, reduced: bool = False) -> np.ndarray:
        """Return the full state, or a new array of its free entries."""
        return self.reduce_vec(self.vec) if reduced else self.vec

    def get_state_parts(self, vec: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Split a full vector, by default the state, by unknown."""
        vec = self.vec if vec is None else self._checked(vec, False)
        return {name: vec[part] for name, part in self.di.indx.items()}

    def set_state_parts(self, parts: Mapping[str, Any], vec: np.ndarray | None = None) -> None:
        """Overwrite some unknowns in a full vector, by default in the state."""
        target = self.vec.copy() if vec is None else vec
        for name, part in parts.items():
            self.set_vec_part(target, name, part)
        if vec is None:
            self.adopt(target)

    def set_data(
        self, data: Mapping[str, Any], step: int = 0, ignore_unknown: bool = False
    ) -> None:
        """Set variables of any kind from DOF vectors by name."""
        for name, values in data.items():
            if name in self or not ignore_unknown:
                self[name].set_data(values, step=step)

    def apply_ebc(self, vec: np.ndarray | None = None) -> None:
        """Make a full vector, by default the state, satisfy the conditions."""
        full = self.make_full_vec(self.reduce_vec(self.vec if vec is None else vec))
        if vec is None:
            self.adopt(full)
        else:
            vec[:] = full

    def end_moment(self) -> None:
        """Begin the next step: what is computed from now on follows the accepted one."""
        for variable in self:
            variable.moment.end()

    def __getstate__(self) -> dict[str, Any]:
        """A copy joins the values of its unknowns again, of which these were views."""
        return vars(self) | {"_vec": None, "_views": []}

    def advance(self, ts: Any = None) -> None:
        """Shift the history of all variables by one step."""
        for variable in self:
            variable.advance(ts)

    def create_output(
        self, vec: np.ndarray | None = None, fill_value: Any = None
    ) -> dict[str, Record]:
        """Return the output items of a full vector, by default of the state."""
        parts = self.get_state_parts(vec)
        out: dict[str, Record] = {}
        for unknown in self.unknowns:
            out.update(create_output(unknown, parts[unknown.name], fill_value))
        return out

    def describe_dof(self, dof: int) -> str:
        """Name a DOF of the full vector, for a message."""
        unknown = next(u for u in self.unknowns if dof < self.di.indx[u.name].stop)
        node, component = divmod(dof - self.di.indx[unknown.name].start, unknown.n_components)
        return f"{unknown.name}.{component} of node {node}"
