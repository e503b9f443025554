"""What a solve returns: values that nothing done to the problem afterwards can change."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from termwise.problem.containers import Record
from termwise.problem.state import Variables
from termwise.problem.steps import Moment, Step
from termwise.problem.variables import FieldVariable


class SolvedVariable(FieldVariable):
    """A variable as a step has left it, with its history and the state of its terms.

    It shares the field with the problem, and remembers where the nodes of the mesh were.
    """

    def __init__(self, live: FieldVariable, step: Step, coors: np.ndarray) -> None:
        super().__init__(
            live.name, live.kind, live.field, live.order, live.primary_var_name, None, live.history
        )
        self.inverse_dt, self._coors = live.inverse_dt, coors
        self.boundary_data = list(live.boundary_data)
        self.point_states = {label: x.detached() for label, x in live.point_states.items()}
        self.data[0] = None if step.values is None else step.values.copy()
        self.accept(step, Moment())
        self._field_in_place = self.field
        self._version = self.field.domain.initial_version

    def field_in_place(self) -> Any:
        """Return the field, or a copy of it on the mesh as it was if that has been reshaped."""
        if self._field_in_place.domain.initial_version != self._version:
            self._field_in_place = field = copy.deepcopy(self.field)
            field.domain.set_coors(self._coors)
            self._version = field.domain.initial_version
        return self._field_in_place

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the conditions of discontinuous fields, which may hold any function."""
        field = self.field_in_place()
        return vars(self) | {"field": field, "boundary_data": []}


def solution_of(variables: Variables, steps: Mapping[str, Step]) -> Variables:
    """Return variables of their own that hold a solved step."""
    domains = {id(item.field.domain): item.field.domain for item in variables}
    coors = {key: domain.get_mesh_coors().copy() for key, domain in domains.items()}
    solution = Variables(
        SolvedVariable(item, steps[item.name], coors[id(item.field.domain)]) for item in variables
    )
    solution.constraints = variables.constraints.detached()
    return solution


class Modes(Record):
    """The result of an eigenproblem.

    Attributes:
        eigs: the eigenvalues, ascending.
        vecs: full vectors as columns; None with the option ``eigs_only``.
        pb: the problem, which a pickle or a copy leaves out.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Modes, (), vars(self) | {"pb": None}
