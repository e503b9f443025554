"""Field variables: unknowns, their test functions, and known fields."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from termwise.errors import FieldError
from termwise.fem.tensors import storage_of_variable
from termwise.forms.state import set_states
from termwise.problem.containers import unknown_name
from termwise.problem.functions import as_numbers, call_at, resolve
from termwise.problem.output import save_subdivided
from termwise.problem.steps import Moment, Step

KINDS = ("unknown", "test", "parameter")
NO_PRIMARY = "(set-to-None)"


class FieldVariable:
    """A function in the space of a field.

    Args:
        name: the name that equations use.
        kind: ``"unknown"``, ``"test"`` or ``"parameter"`` (known values).
        field: the space.
        order: an unknown's place in the global vector; by default, that of its first use.
        primary_var_name: the unknown that a test variable belongs to.
        special: ``{"setter": f}`` gives a parameter its values at each time step, and
            ``{"ic": f}`` at the first one. ``f`` takes ``x``, ``(x, t)`` or ``(ts, coors)``.
        history: how many earlier time steps are kept, for ``u[-1]`` and ``du/dt``.
    """

    #: For result files: "tensor", "strain" (a tensor with doubled shear) or "components".
    storage: str | None = None

    def __init__(
        self,
        name: str,
        kind: str,
        field: Any,
        order: int | None = None,
        primary_var_name: str | None = None,
        special: Mapping[str, Any] | None = None,
        history: int | str | None = None,
    ) -> None:
        self.name, self.kind, self.field, self.order = name, kind, field, order
        self.primary_var_name = None if primary_var_name == NO_PRIMARY else primary_var_name
        self.special = dict(special or {})
        history = 1 if history == "previous" else history or 0
        if kind not in KINDS:
            raise self._error(unknown_name("kind", kind, KINDS))
        if not hasattr(field, "n_components"):
            raise self._error(f"{field!r:.80} is not a Field.")
        if kind == "test" and not self.primary_var_name:
            raise self._error("a test variable needs primary_var_name, the name of its unknown.")
        if not isinstance(history, int | np.integer) or history < 0:
            raise self._error(f"history is a number of time steps, not {history!r}.")
        if order is not None and not isinstance(order, int | np.integer):
            raise self._error(f"order is a place in the global vector, not {order!r}.")
        for key in self.special.keys() - {"setter", "ic"}:
            raise self._error(unknown_name("key of special", key, ("setter", "ic")))
        self.history = int(history)
        self.data: list[np.ndarray | None] = [None] * (self.history + 1)
        self.inverse_dt: float | None = None
        self.point_states: dict[str, Any] = {}
        self.boundary_data: list[Any] = []
        #: The last step that was accepted, and when.
        self.accepted: Step | None = None
        self.moment = Moment()
        #: Whether values other than zero have been accepted.
        self.has_past = False

    def _error(self, text: str) -> FieldError:
        return FieldError(f"Variable {self.name!r}: {text}")

    @property
    def n_components(self) -> int:
        """The number of values at a node."""
        return self.field.n_components

    @property
    def n_nod(self) -> int:
        """The number of nodes of the field."""
        return self.field.n_nod

    @property
    def n_dof(self) -> int:
        """The length of the DOF vector, in which a node's components are adjacent."""
        return self.field.n_nod * self.field.n_components

    @property
    def dtype(self) -> Any:
        """The type of the field's numbers."""
        return self.field.dtype

    def values(self, step: int = 0) -> np.ndarray:
        """Return the DOF vector now, or ``-step`` steps back (at the first step, the same)."""
        self._check_step(step)
        shown = self.accepted if step and self.shows_accepted_step else None
        earlier = self.data[1:] if shown is None else shown.earlier
        for data in [self.data[0], *earlier][-step::-1]:
            if data is not None:
                return data
        if self.kind == "unknown":
            self.data[0] = np.zeros(self.n_dof, self.dtype)
        elif self.special and all(map(callable, self.special.values())):
            self.time_update(None)
        if self.data[0] is None:
            raise self._error(
                "a test variable has no values."
                if self.kind == "test"
                else "this parameter has no values yet. Give them with set_data(), "
                "set_from_function() or a setter."
            )
        return self.data[0]

    def __call__(self, step: int = 0) -> np.ndarray:
        return self.values(step)

    def _check_step(self, step: int) -> None:
        if step > 0:
            raise self._error(f"{self.name}[{step}] lies in the future; -1 is one step back.")
        if -step > self.history:
            raise self._error(
                f"its value {-step} step(s) back is needed, but it keeps {self.history}. "
                f"Declare it with history={-step}."
            )

    def set_data(self, data: Any, indx: slice | None = None, step: int = 0) -> None:
        """Copy in the DOFs, flat or a row for each node; ``indx`` picks a part of ``data``."""
        step = -abs(step)
        self._check_step(step)
        array = as_numbers(data, f"The data of variable {self.name!r}", FieldError)
        array = array if indx is None else array.ravel()[indx]
        transposed = array.ndim == 2 and array.shape[0] not in (1, self.n_nod, self.n_dof)
        if array.size != self.n_dof or transposed:
            raise self._error(
                f"data of shape {array.shape} do not fit {self.n_nod} nodes with "
                f"{self.n_components} component(s) each."
            )
        if array.dtype.kind == "c" and np.dtype(self.dtype).kind != "c":
            raise self._error("complex data do not fit a real field.")
        self.data[-step] = array.astype(self.dtype, order="C").ravel()
        self.accepted = None if step else self.accepted

    def set_constant(self, val: Any = 0.0, step: int = 0) -> None:
        """Give the variable one value everywhere: a number, or one for each component."""
        self.set_from_function(lambda x: np.tile(val, (len(x), 1)), step)

    def set_from_function(self, fun: Callable[[np.ndarray], Any], step: int = 0) -> None:
        """Interpolate ``fun``, which gets points as rows and returns a row for each."""
        what = f"The function for variable {self.name!r}"
        nodes, values = self.field.interpolate(
            lambda x: point_rows(fun(x), len(x), self.n_components, what, FieldError)
        )
        data = np.zeros((self.n_nod, self.n_components), np.result_type(values, self.dtype))
        data[nodes] = np.reshape(values, (-1, self.n_components))
        self.set_data(data, step=step)

    def get_state_in_region(self, region: Any, reshape: bool = True, step: int = 0) -> np.ndarray:
        """Return the DOFs of the nodes in a region, by default with a row for each node."""
        nodes = self.field.get_dofs_in_region(region)
        rows = self.values(step).reshape(-1, self.n_components)[nodes]
        return rows if reshape else rows.ravel()

    def evaluate_at(
        self, coors: Any, mode: str = "val", fill: float | None = None, tolerance: Any = 1e-8
    ) -> np.ndarray:
        """Return the values ``(n, n_components)`` at points ``(n, dim)`` of the initial mesh.

        Args:
            coors: the points, or one point.
            mode: ``"val"``, or ``"grad"`` for gradients of shape ``(n, n_components, dim)``.
            fill: the result at points outside the field's region, which are an error without it.
            tolerance: how far outside its nearest cell a point may lie, in sizes of that cell;
                or ``"curved"``, for as far as a smooth boundary through the nodes may.
        """
        if mode not in ("val", "grad"):
            raise self._error(unknown_name("mode", mode, ("val", "grad")))
        return self.field_in_place().evaluate_at(
            coors, self.values(), mode == "grad", fill, tolerance
        )

    def field_in_place(self) -> Any:
        """Return the field, on the mesh that the values belong to."""
        return self.field

    def along_line(
        self, start: Any, end: Any, n_point: int = 101, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances from ``start`` of evenly spaced points, and the values there.

        The ``options`` are those of :meth:`evaluate_at`.
        """
        dim = self.field.domain.mesh.dim
        ends = [
            as_numbers(point, "The end of a line", FieldError).ravel() for point in (start, end)
        ]
        if any(len(point) != dim for point in ends) or n_point < 2:
            raise self._error(f"a line needs two ends of {dim} coordinates, and 2 points or more.")
        points = np.linspace(ends[0], ends[1], n_point)
        return np.linalg.norm(points - ends[0], axis=1), self.evaluate_at(points, **options)

    def save(self, filename: str | os.PathLike[str]) -> None:
        """Write the variable to a VTU file, on a mesh that is fine enough for its order."""
        storage = storage_of_variable(self, self.name)
        save_subdivided(filename, self.name, self.field_in_place(), self.values(), storage)

    def time_update(self, ts: Any, functions: Any = None) -> None:
        """Call the setter, if there is one."""
        if not self.special:
            return
        first = self.data[0] is None or ts is None or ts.step == 0
        key = "ic" if first and "ic" in self.special else "setter"
        if key in self.special:
            setter = resolve(self.special[key], functions, f"Variable {self.name!r}")
            self.set_from_function(
                lambda x: call_at(setter, ts, x, region=self.field.region, variable=self)
            )

    @property
    def shows_accepted_step(self) -> bool:
        """Whether nothing has moved on since a step was accepted, so that results are of that step.

        They are then computed from the history and state with which the step was solved.
        """
        step = self.accepted
        return step is not None and self.moment.lasts and step.has_values(self.data[0])

    def as_step(self, updated: Mapping[str, Any] | None = None) -> Step:
        """Return the present values, with what they follow and the new state at points."""
        has_values = self.kind == "unknown" or self.data[0] is not None
        points = {label: dict(state.values) for label, state in self.point_states.items()}
        values = self.values().copy() if has_values else None
        return Step(values, tuple(self.data[1:]), points, points if updated is None else updated)

    def accept(self, step: Step, moment: Moment) -> None:
        """Make a step the one that the next step follows."""
        earlier = step.earlier if step.values is None else (step.values, *step.earlier)
        self.data[1:] = [*earlier, *[None] * self.history][: self.history]
        set_states(self, step.updated)
        self.accepted, self.moment = step, moment
        self.has_past = self.has_past or (step.values is not None and bool(step.values.any()))

    def advance(self, ts: Any = None) -> None:
        """Make the present values the previous ones."""
        self.accepted = None
        if self.history and (self.kind == "unknown" or self.data[0] is not None):
            self.data[1:] = [self.values().copy(), *self.data[1:-1]]

    def init_history(self) -> None:
        """Forget the earlier time steps, and what terms have stored at quadrature points."""
        self.data[1:], self.has_past = [None] * self.history, False
        set_states(self, {})

    def __repr__(self) -> str:
        role = f"test of {self.primary_var_name!r}" if self.kind == "test" else self.kind
        return f"<FieldVariable {self.name!r}: {role} in {self.field.name!r}, {self.n_dof} DOFs>"


def point_rows(value: Any, n_point: int, width: int, what: str, error: Any) -> np.ndarray:
    """Shape what a user gave for some points as ``(n_point, width)``, or raise ``error``."""
    array = as_numbers(value, what, error)
    flat = array.size == max(array.shape, default=1)
    if array.size == n_point * width and (flat or array.shape[0] == n_point):
        return array.reshape(n_point, width)
    if array.size == 1 or (flat and array.size == width):
        return np.tile(array.ravel(), (n_point, width // array.size))
    if flat and array.size == n_point:
        return np.repeat(array.reshape(-1, 1), width, axis=1)
    raise error(
        f"{what} has shape {array.shape}, where {n_point} points need {width} value(s) each: "
        f"shape ({n_point}, {width})."
    )
