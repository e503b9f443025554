"""Builds a term for one call, with its variables and materials, and evaluates it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from termwise.errors import suggest
from termwise.fem.quadrature import Integral
from termwise.forms import WeakSystem, commit_states
from termwise.problem.materials import Material
from termwise.problem.variables import FieldVariable
from termwise.registry import term_metadata
from termwise.registry.shapes import KINDS, VARIABLE_ROLES, role_of
from termwise.solvers import TimeStepper
from termwise.testing.cases import Call
from termwise.testing.meshes import Grid, sample_mesh, shared_grid
from termwise.testing.values import dof_values, material_value, missing_sample, sizes_of

_SIZE = 0.1
_HISTORY = 16
_EARLIER_STEPS = 2


class Setting:
    """A term that is ready to be evaluated. Each variable is named after its argument type.

    The values depend on the position of an argument only, so that two call modes can be compared.
    """

    def __init__(self, call: Call, renumbered: bool = False) -> None:
        self.call, samples = call, call.samples
        self.moves_mesh = bool(getattr(call.cls, "moves_mesh", False))
        self.is_plain = call.geometry.count("_") == 1 and not self._takes_only_bars()
        # Only a rule with the symmetry of the cell gives the same sum on a turned cell.
        numbering = "turned" if self.is_plain and "integral" not in samples else "shuffled"
        self.grid = (Grid if self.moves_mesh else shared_grid)(
            samples.get("mesh", sample_mesh), call.geometry, numbering if renumbered else "original"
        )
        self.ts = TimeStepper(0.0, 2.0, n_step=9)
        self.variables: dict[str, FieldVariable] = {}
        self.unknowns: list[FieldVariable] = []
        self.test: FieldVariable | None = None
        self._make_variables()
        self.term = self._make_term()
        self._results: dict[tuple[str, Any], np.ndarray] = {}
        self._march()

    def _takes_only_bars(self) -> bool:
        return all(name.endswith("1_2") for name in term_metadata(self.call.cls).geometries)

    def _make_variables(self) -> None:
        call = self.call
        shapes = {
            name: shape
            for name, shape in zip(call.signature.arg_types, call.shapes, strict=True)
            if role_of(name) in VARIABLE_ROLES
        }
        sizes = {name: sizes_of(call, shape)[0] for name, shape in shapes.items()}
        for name, size in sizes.items():
            is_quadratic = self.is_plain and not self.moves_mesh and call.geometry != "3_5"
            order = 2 if is_quadratic and size == next(iter(sizes.values())) else 1
            options = {"approx_order": call.samples.get("order", order)}
            field = self.grid.field(size, options | call.samples.get("field", {}))
            if role_of(name) != "virtual":
                kind = "unknown" if role_of(name) == "state" else "parameter"
                self.variables[name] = FieldVariable(name, kind, field, history=_HISTORY)
                continue
            partner = shapes[name].partner or ""
            if role_of(partner) != "state" or sizes.get(partner) != size:
                partner = "tested"
                self.unknowns.append(FieldVariable(partner, "unknown", field))
            self.test = FieldVariable(name, "test", field, primary_var_name=partner)
        self.states = [item for item in self.variables.values() if item.kind == "unknown"]
        self.unknowns += self.states

    def _make_term(self) -> Any:
        call = self.call
        objects: dict[str, Any] = {**self.variables, "ts": self.ts}
        words = []
        for position, name in enumerate(call.signature.arg_types):
            shape, role = call.shapes[position], role_of(name)
            if shape.kind == "omitted":
                continue
            words.append(f"{name}.value_{position}" if role == "material" else name)
            if role == "material":
                key = f"{'' if shape.kind == 'material' else '.'}value_{position}"
                objects[name] = Material(name, values={key: material_value(call, position)})
            elif role == "virtual":
                objects[name] = self.test
            elif role == "user":
                if name not in call.samples and shape.sample is None:
                    raise missing_sample(name, "an object of the user's", suggest(name, KINDS))
                objects[name] = call.samples.get(name, shape.sample)
        rule = call.samples.get("integral", 0 if self._takes_only_bars() else 5)
        integral = Integral("i", **(rule if isinstance(rule, dict) else {"order": rule}))
        cls: Any = call.cls
        return cls.new(f"{cls.name}({', '.join(words)})", integral, self._region(), **objects)

    def _region(self) -> Any:
        call = self.call
        if call.integration in ("facet", "facet_extra", "point"):
            kind = "vertex" if call.integration == "point" else "facet"
            return self.grid.region("vertices of group 1", kind)
        is_part = call.integration == "cell" and not call.samples.keys() & {"mesh", "field"}
        return self.grid.region("cells of group 1" if is_part else "all", "cell")

    def sample(self, variable: FieldVariable, step: int | str) -> np.ndarray:
        """Return the DOFs of an argument at a time step; any other key gives other values."""
        position = self.call.signature.arg_types.index(variable.name)
        sample = self.call.samples.get(variable.name, _SIZE)
        dofs = dof_values(variable.field, self.grid.cell_labels, sample, position, step)
        return dofs * (1 - 0.2 * step) if callable(sample) and isinstance(step, int) else dofs

    def set_values(self, values: dict[str, np.ndarray]) -> None:
        """Give variables new values, and move the mesh if the term asks for that."""
        for name, dofs in values.items():
            self.variables[name].set_data(dofs)
        if self.moves_mesh:
            vectors = [v for v in self.variables.values() if v.n_components == self.call.dim]
            # In 1D every variable is a vector, and only its declared shape tells it.
            shapes = dict(zip(self.call.signature.arg_types, self.call.shapes, strict=True))
            mover = min(vectors, key=lambda variable: shapes[variable.name].sizes != ("D",))
            domain = self.grid.domain
            shift = mover.field.at_vertices(mover.values(), 0.0)
            domain.set_coors(domain.get_mesh_coors() + shift, actual=True)

    def _march(self) -> None:
        """Set the present values; a term with memory first goes through earlier steps."""
        variables = list(self.variables.values())
        self.set_values({item.name: self.sample(item, 0) for item in variables})
        if "ts" not in self.call.signature.arg_types:
            if self.test is not None:
                self.residual()
            if not any(item.point_states for item in [*variables, *self.unknowns]):
                return
        modes = term_metadata(self.call.cls).modes_of(self.call.signature)
        for steps_back in range(_EARLIER_STEPS, 0, -1):
            self.set_values({item.name: self.sample(item, steps_back) for item in variables})
            if self.test is not None:
                self.residual()
            else:
                self.term.evaluate(mode=modes[0])
            commit_states(variables)
            for variable in variables:
                variable.advance(self.ts)
            self.ts.advance()
        self.set_values({item.name: self.sample(item, 0) for item in variables})

    @cached_property
    def system(self) -> Any:
        """The term as a global system of its unknowns."""
        return WeakSystem([self.term], self.unknowns)

    def residual(self, term_mode: Any = None) -> np.ndarray:
        """Assemble the residual vector."""
        return np.array(self.system.residual(term_mode=term_mode))

    def embed(self, name: str | None, dofs: np.ndarray) -> np.ndarray:
        """Return the global vector that has ``dofs`` for one unknown, and zeros for the others."""
        parts = [dofs if item.name == name else np.zeros(item.n_dof) for item in self.unknowns]
        return np.concatenate(parts)

    def probe(self, key: int | str) -> np.ndarray:
        """Return a test function as a global vector."""
        assert self.test is not None
        return self.embed(self.test.primary_var_name, self.sample(self.test, key))

    def evaluate(self, mode: str, term_mode: Any) -> np.ndarray:
        """Return the result in a mode other than weak, which is computed once."""
        if (mode, term_mode) not in self._results:
            result = self.term.evaluate(mode=mode, term_mode=term_mode)
            self._results[mode, term_mode] = np.array(result)
        return self._results[mode, term_mode]
