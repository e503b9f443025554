"""SfePy's spellings for equations, terms, materials, solvers and lists of named things."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from termwise.errors import MaterialError
from termwise.fem import FEDomain, Regions
from termwise.forms import Term
from termwise.problem import (
    Conditions,
    Equation,
    Equations,
    EssentialBC,
    Function,
    Functions,
    Integrals,
    Material,
    Materials,
    Record,
    Variables,
)
from termwise.solvers import LinearSolver, NonlinearSolver, TimeStepper
from termwise_sfepy_compat.spellings.lending import (
    accepts_hints,
    adds_to,
    computed,
    widens,
)


@adds_to(Conditions, Equations, Functions, Integrals, Materials, Variables)
class _NamedList:
    def get_names(self: Any) -> list[str]:
        return self.names

    def has_key(self: Any, name: str) -> bool:
        return name in self

    def as_dict(self: Any) -> dict[str, Any]:
        return dict(self.items())

    def iteritems(self: Any) -> Iterator[Any]:
        return iter(self.items())

    def itervalues(self: Any) -> Iterator[Any]:
        return iter(self)

    def print_names(self: Any) -> None:
        print(self.names)


@adds_to(Record)
class _Record:
    def update(self: Any, other: Any = None, **more: Any) -> None:
        vars(self).update(other.to_dict() if hasattr(other, "to_dict") else other or {}, **more)

    def set_default(self: Any, key: str, default: Any = None) -> Any:
        return vars(self).setdefault(key, default)


@adds_to(Regions)
class _Regions:
    def get_names(self: Any) -> list[str]:
        return list(self)

    def find(self: Any, name: str) -> Any:
        return self.get(name)


@widens(Regions)
class _RegionsMethods:
    def __iter__(self: Any, method: Any) -> Iterator[Any]:
        return iter([self[name] for name in method()])

    def __getitem__(self: Any, method: Any, name: Any) -> Any:
        return method(list(self)[name] if isinstance(name, int) else name)


def _names_of(kind: str) -> computed:
    return computed(lambda self: {variable.name for variable in self if variable.kind == kind})


@adds_to(Variables)
class _Variables:
    state, virtual, parameter = map(_names_of, ("unknown", "test", "parameter"))
    ordered_state = computed(lambda self: self.di.var_names)

    def copy(self: Any, deep: bool = False) -> Variables:
        """Return variables with the same fields and conditions, and values of their own."""
        twins = [copy.copy(variable) for variable in self]
        for twin in twins:
            twin.data = copy.deepcopy(twin.data)
        other = Variables(twins)
        other.constraints = copy.copy(self.constraints)
        return other

    def iter_state(self: Any, ordered: bool = True) -> Iterator[Any]:
        return iter(self.unknowns)

    def get_dual_names(self: Any) -> dict[str, str]:
        return {item.name: item.primary_var_name for item in self if item.kind == "test"}

    def get_matrix_shape(self: Any) -> tuple[int, int]:
        return (self.constraints.n_free,) * 2

    def set_full_state(self: Any, vec: Any, force: bool = False) -> None:
        self.set_state(vec)

    def set_reduced_state(self: Any, r_vec: Any) -> None:
        self.set_state(r_vec, reduced=True)

    def get_reduced_state(self: Any, follow_epbc: bool = False, force: bool = False) -> Any:
        return self.reduce_vec(self.vec, follow_epbc)

    def fill_state(self: Any, value: Any) -> None:
        self.set_state(self.create_vec() + value)

    def has_ebc(self: Any, vec: Any = None, verbose: bool = False) -> bool:
        """Tell whether a full vector, by default the state, satisfies the conditions."""
        vec = self.vec if vec is None else vec
        error = np.abs(self.make_full_vec(self.reduce_vec(vec)) - vec).max()
        return bool(error <= 1e-12 * np.abs(vec).max())

    def invalidate_evaluate_caches(self: Any, step: int = 0) -> None:
        """Do nothing: no values are cached."""


@widens(Variables)
class _VariablesMethods:
    def __call__(self: Any, method: Any, var_name: str | None = None) -> Any:
        return method() if var_name is None else self[var_name].values()

    def get_state(
        self: Any,
        method: Any,
        reduced: bool = False,
        follow_epbc: bool = False,
        force: bool = False,
    ) -> Any:
        return self.reduce_vec(self.vec, follow_epbc) if reduced else method()

    def create_output(
        self: Any,
        method: Any,
        vec: Any = None,
        fill_value: Any = None,
        var_info: Any = None,
        extend: bool = True,
        linearization: Any = None,
    ) -> dict[str, Any]:
        """``var_info`` gives, by output name, the pair ``(is_part, variable's name)``."""
        if var_info is None:
            return method(vec, fill_value)
        vec = self.vec if vec is None else vec
        out: dict[str, Any] = {}
        for key, (is_part, name) in var_info.items():
            part = vec if is_part else self.get_vec_part(vec, name)
            out |= self[name].create_output(part, key, fill_value=fill_value)
        return out


accepts_hints(
    Variables,
    set_state="force preserve_caches",
    set_state_parts="force",
    set_data="preserve_caches",
    get_indx="allow_dual",
)


def _of_variables(name: str) -> Any:
    return computed(lambda self: getattr(self.variables, name))


@adds_to(Equations)
class _Equations:
    create_reduced_vec, reduce_vec, set_data, apply_ebc, set_state = map(
        _of_variables, ("create_reduced_vec", "reduce_vec", "set_data", "apply_ebc", "set_state")
    )

    def add_equation(self: Any, equation: Equation) -> None:
        self.append(equation)

    def get_domain(self: Any) -> FEDomain:
        return self.domain

    def get_variable(self: Any, name: str) -> Any:
        return self.variables[name]

    def get_variable_names(self: Any) -> list[str]:
        return self.variables.names

    def collect_variables(self: Any) -> list[Any]:
        return list(self.variables)

    def collect_materials(self: Any) -> list[Any]:
        return list(self.materials)

    def reset_materials(self: Any) -> None:
        self.materials.reset()

    def invalidate_term_caches(self: Any) -> None:
        """Do nothing: terms notice what has changed."""

    def print_terms(self: Any) -> None:
        for equation in self:
            print(f"{equation.name}:", *equation, sep="\n    ")


accepts_hints(
    Equations, time_update_materials="verbose", create_matrix_graph="verbose any_dof_conn"
)
accepts_hints(Equation, __init__="setup")


@adds_to(Term)
class _Term:
    arg_names = computed(lambda self: [argument.ref.text for argument in self.arguments])
    arg_str = computed(lambda self: ", ".join(self.arg_names))
    integral_name = computed(lambda self: self.integral.name)

    def get_str(self: Any) -> str:
        return repr(self)

    def get_qp_key(self: Any) -> Any:
        """Return what ``Material.get_data`` needs to find the term's points."""
        return self

    def get_variables(self: Any, as_list: bool = True) -> Any:
        return self.variables if as_list else Variables(self.variables)

    def get_virtual_variable(self: Any) -> Any:
        return self.virtual

    def get_state_variables(self: Any, unknown_only: bool = False) -> list[Any]:
        return [argument.variable for argument in self.unknowns]

    def get_materials(self: Any, join: bool = False) -> list[Any]:
        return self.materials


@widens(Term)
class _TermMethods:
    def evaluate(
        self: Any,
        method: Any,
        mode: str = "eval",
        diff_var: Any = None,
        standalone: bool = True,
        ret_status: bool = False,
        term_mode: Any = None,
    ) -> Any:
        result = method(mode, diff_var, term_mode)
        return (*(result if mode == "weak" else [result]), 0) if ret_status else result


@adds_to(Material)
class _Material:
    def get_data(self: Any, key: Any, name: str) -> Any:
        """Return a special value, or values at points ``(n_el or 1, n_qp, rows, columns)``.

        The key is ``"special"``, a term's ``get_qp_key()``, or ``(region's name, order)``.
        """
        if key in (None, "special", "special_constant"):
            if self.get_special(name) is None:
                raise MaterialError(f"Material {self.name!r} has no special parameter {name!r}.")
            return self.get_special(name)
        term = key if isinstance(key, Term) else _terms_of(self).get(tuple(key))
        if term is None:
            raise MaterialError(f"Material {self.name!r} has no data for {key}: {self.get_keys()}.")
        values = self.at_points(name, term.measure, term)
        shape = len(values), term.measure.n_qp, *(1, 1, *values.shape[2:])[-2:]
        return np.broadcast_to(values.reshape(*values.shape[:2], *shape[2:]), shape).copy()

    def get_constant_data(self: Any, name: str) -> Any:
        return self.values[name] if name in self.values else self.get_data("special", name)

    def get_keys(self: Any, region_name: str | None = None) -> list[tuple[str, Any]]:
        return [key for key in _terms_of(self) if region_name in (None, key[0])]


def _terms_of(material: Any) -> dict[tuple[str, Any], Term]:
    terms = getattr(material.context["equations"], "terms", ())
    return {(t.region.name, t.integral.order): t for t in terms if material in t.materials}


@adds_to(Materials)
class _Materials:
    def time_update(
        self: Any,
        ts: Any,
        equations: Any,
        mode: str = "normal",
        problem: Any = None,
        verbose: bool = True,
    ) -> None:
        for material in self:
            material.time_update(ts, equations, mode, problem)


@adds_to(Function)
class _Function:
    def set_function(self: Any, function: Any, is_constant: bool = False) -> None:
        self.function, self.is_constant = function, is_constant


@adds_to(EssentialBC)
class _EssentialBC:
    def zero_dofs(self: Any) -> None:
        self.dofs = dict.fromkeys(self.dofs, 0.0)


@adds_to(Conditions)
class _Conditions:
    def zero_dofs(self: Any) -> None:
        for condition in self:
            condition.zero_dofs()


@adds_to(TimeStepper)
class _TimeStepper:
    def set_from_ts(self: Any, ts: Any, step: int | None = None) -> None:
        self.set_from_data(ts.t0, ts.t1, ts.dt, ts.n_step0, ts.step if step is None else step)

    def iter_from_current(self: Any) -> Iterator[Any]:
        return self.iter_from(self.step)

    def normalize_time(self: Any) -> None:
        """Do nothing: ``nt`` always follows the time."""


accepts_hints(LinearSolver, __call__="context")
accepts_hints(NonlinearSolver, __call__="context")
