"""What a problem is made of: its equations and conditions, brought to a time."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, Self
from weakref import WeakSet

import numpy as np
from scipy import sparse

from termwise.errors import ConditionError, ProblemError
from termwise.fem.domain import FEDomain
from termwise.fem.files.inputs import Inputs
from termwise.fem.threads import on_own_threads, using
from termwise.links import WeakLink
from termwise.problem import building, copying
from termwise.problem.building import Integrals
from termwise.problem.conditions import Condition, Conditions, build_constraints, impose
from termwise.problem.conf import DefineArgs, ProblemConf
from termwise.problem.constraints import ConstraintBuilder
from termwise.problem.containers import NamedList, Record, unknown_name
from termwise.problem.dynamics import in_motion
from termwise.problem.equations import Equation, Equations
from termwise.problem.functions import Functions
from termwise.problem.history import History
from termwise.problem.keywords import plugin_conditions
from termwise.problem.materials import Materials
from termwise.problem.motion import MeshMotion
from termwise.problem.references import add_reference_nodes
from termwise.problem.state import Variables
from termwise.problem.steps import has_steps
from termwise.problem.timing import Timings
from termwise.problem.variables import FieldVariable
from termwise.solvers import TimeStepper


class _Clock:
    """Stands for a problem's time stepper in terms, whichever stepper that is at the moment."""

    def __init__(self) -> None:
        self._stepper: Any = TimeStepper(0.0, 1.0, n_step=1)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._stepper, name)


class _Update:
    """Brings a problem to its time when the constraints are needed, even if it is gone by then."""

    def __init__(self, problem: Model) -> None:
        self._problem, self._equations = WeakLink(problem), WeakLink(problem.equations)
        self._conditions = problem.ebcs, problem.epbcs, problem.lcbcs
        self._ts, self._functions = problem.ts, problem.functions

    def __call__(self, variables: Variables) -> None:
        conditions = [condition for kind in self._conditions for condition in kind]
        if (problem := self._problem()) is not None:
            problem.time_update()
        elif (equations := self._equations()) is not None:
            equations.time_update(self._ts, conditions, self._functions)
        else:
            context = variables, self._ts, self._functions, None
            variables.constraints = build_constraints(conditions, *context)


class Model:
    """The part of :class:`Problem` that holds its definition.

    Args:
        name: the problem's name.
        conf: a description, which gives the options and solvers; see :meth:`from_conf`.
        functions: the functions that conditions refer to by name.
        domain: the domain; by default, that of the equations.
        fields: the fields by name; by default, those of the equations.
        equations: an ``Equations``, or one ``Equation`` or several.
        active_only: whether vectors and matrices are handed out without the constrained DOFs,
            or in full size with zeros there. Solvers always get them without.
        threads: the most threads to work on; by default as ``TERMWISE_NUM_THREADS`` says.
    """

    def __init__(
        self,
        name: str,
        conf: ProblemConf | None = None,
        functions: Any = None,
        domain: FEDomain | None = None,
        fields: Mapping[str, Any] | None = None,
        equations: Any = None,
        active_only: bool = True,
        threads: int | None = None,
    ) -> None:
        self.name, self.active_only = name, active_only
        self.conf = ProblemConf.from_dict({}) if conf is None else conf
        self.threads = self.options.get("threads") if threads is None else threads
        self.functions = _as_functions(functions)
        self.domain: Any = domain
        self.fields = dict(fields or {})
        self.timings = Timings()
        self.inputs = Inputs(self.conf.files_read)
        self.history = History()
        self._clock = _Clock()
        self.equations: Any = None
        self.ebcs, self.epbcs, self.lcbcs, self.ics = (Conditions() for _ in range(4))
        self.integrals = Integrals()
        self._declared: dict[str, FieldVariable] = {}
        self._materials = Materials()
        self._matrix: tuple[Any, Any] = (None, None)
        self._mesh_sharers: WeakSet[Model] = WeakSet([self])
        self._owns_mesh = True
        if equations is not None:
            self.set_equations(equations)

    @classmethod
    def from_conf_file(
        cls, filename: str | os.PathLike[str], define_args: DefineArgs = None, **options: Any
    ) -> Self:
        """Build the problem of a problem file; ``options`` are those of :meth:`from_conf`."""
        return cls.from_conf(ProblemConf.from_file(filename, define_args), **options)

    @classmethod
    def from_conf(
        cls,
        conf: ProblemConf | Mapping[str, Any],
        init_fields: bool = True,
        init_equations: bool = True,
        mesh: Any = None,
    ) -> Self:
        """Build a problem from a description, or from a dict with a problem file's keywords.

        Args:
            conf: the description.
            init_fields: if false, stop after the regions.
            init_equations: if false, stop before the equations and conditions.
            mesh: a mesh to use in place of the description's.
        """
        if not isinstance(conf, ProblemConf):
            if not isinstance(conf, Mapping):
                raise ProblemError(f"A problem is described by a dict, not by {conf!r:.80}.")
            conf = ProblemConf.from_dict(conf)
        options, name = conf.options, conf.path.stem if conf.path else "problem"
        functions, active_only = building.build_functions(conf), options.get("active_only", True)
        problem = cls(name, conf, functions, active_only=active_only)
        with conf.plugin_context(), using(problem.threads), problem.inputs.active():
            with problem.timings.stage("mesh"):
                problem.domain = FEDomain(name, building.build_mesh(conf) if mesh is None else mesh)
            with problem.timings.stage("regions"):
                allow_empty = options.get("allow_empty_regions", False)
                building.build_regions(problem.domain, conf.regions, functions, allow_empty)
            if init_fields:
                with problem.timings.stage("fields"):
                    problem.set_fields()
            if init_fields and init_equations:
                with problem.timings.stage("equations"):
                    problem.set_equations()
        return problem

    def copy(self, name: str | None = None) -> Self:
        """Return a problem with a state, materials, conditions and solvers of its own.

        The two share the mesh, regions and fields until :meth:`set_mesh_coors` reshapes one of
        them; ``copy.deepcopy`` copies these too.
        """
        other = copying.on_same_mesh(self)
        other.name = name or f"{self.name}_copy"
        other._mesh_sharers, other._owns_mesh = self._mesh_sharers, False
        self._mesh_sharers.add(other)
        return other

    def __copy__(self) -> Self:
        return self.copy(self.name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_matrix": (None, None), "_mesh_sharers": None, "_owns_mesh": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _mesh_sharers=WeakSet([self]))

    @property
    def ts(self) -> Any:
        """The time stepper."""
        return self._clock._stepper

    @ts.setter
    def ts(self, ts: Any) -> None:
        self._clock._stepper = ts

    @property
    def options(self) -> Record:
        """The options of the description."""
        if not isinstance(self.conf.options, Record):
            self.conf.edit("options", self.conf.options)
        return self.conf.options

    def set_fields(self, conf_fields: Any = None) -> None:
        """Build the fields, by default the description's, and its variables and materials."""
        self.fields = building.build_fields(self.domain, conf_fields or self.conf.fields)
        add_reference_nodes(self.domain, self.conf, self.fields)
        self.integrals = building.build_integrals(self.conf.integrals)
        self._declared = building.build_variables(self.conf.variables, self.fields, self.functions)
        self._materials = self.create_materials()

    def create_variables(self, var_names: Iterable[str] | None = None) -> Variables:
        """Return new variables as the description declares them: all, or the named ones."""
        new = building.build_variables(self.conf.variables, self.fields, self.functions)
        everything = Variables(new.values())
        return everything if var_names is None else Variables(everything[n] for n in var_names)

    def create_materials(self, mat_names: Iterable[str] | None = None) -> Materials:
        """Return new materials as the description declares them: all, or the named ones."""
        new = building.build_materials(self.conf.materials, self.functions)
        for material in new:
            material.bind(self.ts, self.equations, self)
        return new if mat_names is None else Materials(new[name] for name in mat_names)

    def set_equations(self, equations: Any = None, user: Mapping[str, Any] | None = None) -> None:
        """Set the equations: objects, a dict of texts by name, or by default the description's.

        Args:
            equations: the equations.
            user: further objects that the texts refer to by name.
        """
        if equations is None or isinstance(equations, Mapping):
            equations = self._parse_equations(equations or self.conf.get("equations"), user)
        elif not isinstance(equations, Equations):
            equations = Equations(equations)
        is_first, self.equations = self.equations is None, equations
        variables = equations.variables
        self.domain = self.domain or equations.domain
        for variable in variables:
            self.fields.setdefault(variable.field.name, variable.field)
        for term in equations.terms:
            if term.integral is not None and term.integral.name not in self.integrals:
                self.integrals.append(term.integral)
        movers = self.options.get("mesh_update_variables")
        if movers and self.options.get("ulf", True):
            names = [movers] if isinstance(movers, str) else movers
            equations.motion = MeshMotion(variables[name] for name in names)
        elif self.options.get("ulf"):
            if not equations.motion.variables:
                raise ProblemError("The option ulf needs mesh_update_variables, as in ['u'].")
            equations.motion.is_on = True
        equations.threads = self.threads
        if is_first:
            self.set_bcs()
            self.set_ics()
        self._defer_update()

    def _parse_equations(self, texts: Any, user: Mapping[str, Any] | None) -> Equations:
        if not isinstance(texts, Mapping) or not texts:
            raise ProblemError("The keyword equations must be a dict of texts by name.")
        if self.equations is not None:
            self._materials = self.create_materials()
        objects = self.named_objects() | dict(self._materials.items()) | dict(user or {})
        parsed = [self._parse(name, text, objects, self.integrals) for name, text in texts.items()]
        more = unknowns_tested(parsed, objects)
        if self.options.get("auto_transform_equations") or self.options.get("tsc"):
            more += [item for item in self._declared.values() if item.kind == "unknown"]
        return Equations(parsed, more)

    def _parse(self, name: str, text: str, objects: Mapping[str, Any], integrals: Any) -> Equation:
        fields, strict = list(self.fields.values()), bool(self.conf.integrals)
        return building.build_equation(name, text, self.domain, integrals, objects, fields, strict)

    def named_objects(self) -> dict[str, Any]:
        """Return all that the text of a term can name: variables, materials, functions and ts."""
        objects = {**dict(self.functions.items()), "ts": self._clock}
        objects |= dict(self._materials.items()) | self._declared
        if self.equations is not None:
            objects |= dict(self.equations.materials.items())
            objects |= dict(self.equations.variables.items())
        return objects

    def get_variables(self) -> Variables:
        """Return the variables of the equations, which hold the state."""
        if self.equations is None:
            raise ProblemError(f"Problem {self.name!r} has no equations.")
        return self.equations.variables

    def get_materials(self) -> Materials:
        """Return the materials of the equations."""
        return self._materials if self.equations is None else self.equations.materials

    def set_bcs(self, ebcs: Any = None, epbcs: Any = None, lcbcs: Any = None) -> None:
        """Replace all boundary conditions, each kind by objects or by a problem file's entries.

        A kind that is left out returns to the conditions of the description, if there is one.
        """
        self.ebcs = self.make_conditions("ebcs", ebcs)
        self.epbcs = self.make_conditions("epbcs", epbcs)
        self.lcbcs = self.make_conditions("lcbcs", lcbcs)
        if ebcs is None and self.conf.get("filename_mesh") is not None:
            for keyword in plugin_conditions():
                self.ebcs.extend(self.make_conditions(keyword, None))
        self._defer_update()

    def set_ics(self, ics: Any = None) -> None:
        """Replace the initial conditions, by default by those of the description."""
        self.ics = self.make_conditions("ics", ics)

    def make_conditions(self, keyword: str, given: Any) -> Conditions:
        """Return checked conditions from objects or entries; None means the description's."""
        if given is None or isinstance(given, Mapping):
            entries = self.conf.get(keyword) if given is None else given
            given = building.build_conditions(keyword, entries, self.domain, self.functions)
        conditions = given if isinstance(given, Conditions) else Conditions(given)
        if self.equations is not None:
            known = {**self._declared, **dict(self.equations.variables.items())}
            unknowns = [name for name, variable in known.items() if variable.kind == "unknown"]
            for condition in conditions:
                for name in condition.variable_names:
                    if name not in known:
                        raise condition.error(unknown_name("variable", name, unknowns))
                    if name not in unknowns:
                        raise ConditionError(
                            f"Condition {condition.name!r} acts on {name!r}, which is a "
                            f"{known[name].kind} variable and no unknown."
                        )
        return conditions

    @property
    def conditions(self) -> list[Condition]:
        """All boundary conditions."""
        shared = building.shared_dofs(self.get_variables().unknowns, self.domain)
        return [*self.ebcs, *shared, *self.epbcs, *self.lcbcs]

    def _defer_update(self) -> None:
        if self.equations is not None:
            self.equations.active_only = self.active_only
            self.equations.variables.defer(_Update(self))
            for material in (*self._materials, *self.equations.materials):
                material.bind(self.ts, self.equations, self)

    @on_own_threads
    def time_update(
        self,
        ts: Any = None,
        ebcs: Any = None,
        epbcs: Any = None,
        lcbcs: Any = None,
        functions: Any = None,
    ) -> None:
        """Bring conditions, materials and parameters to the time of ``ts``, or of the problem's.

        Conditions and functions that are given replace those of their kind.
        """
        variables = self.get_variables()
        self.ts = self.ts if ts is None else ts
        self.functions = self.functions if functions is None else _as_functions(functions)
        for keyword, given in {"ebcs": ebcs, "epbcs": epbcs, "lcbcs": lcbcs}.items():
            if given is not None:
                setattr(self, keyword, self.make_conditions(keyword, given))
        with self.timings.stage("conditions"):
            self.equations.active_only = self.active_only
            for material in (*self._materials, *self.equations.materials):
                material.time_update(self.ts, self.equations, problem=self)
            for variable in self._declared.values():
                if variable not in variables:
                    variable.time_update(self.ts, self.functions)
            conditions = in_motion(self.conditions, getattr(self, "solver", None))
            self.equations.time_update(self.ts, conditions, self.functions, self)

    def update_materials(self, ts: Any = None, mode: str = "normal") -> None:
        """Call the functions of time-dependent materials anew; with ``"force"``, of all."""
        self.get_variables()
        with self.timings.stage("materials"):
            self.equations.time_update_materials(self.ts if ts is None else ts, mode, self)

    def advance(self, ts: Any = None) -> None:
        """Accept the present state: the next step follows it. A second call changes nothing.

        Until that step begins, stresses, reactions and ``du/dt`` are still those of this one.
        """
        self.get_variables()
        clock = self.ts if ts is None else ts
        is_initial = has_steps(clock) and clock.step == 0 and not self.equations.is_attempted
        self.equations.place()
        self.history.accept(self.equations, clock, is_initial)

    def get_initial_state(self, vec: np.ndarray | None = None) -> Variables:
        """Set the state from a full vector, and apply the conditions.

        With no vector, start afresh from the initial conditions, and forget all accepted steps.
        """
        variables = self.get_variables()
        if vec is None:
            self.history.forget(variables)
            self.equations.is_attempted = False
        variables.set_state(self.initial_values() if vec is None else vec)
        variables.adopt(variables.constraints.nearest(variables.vec))
        return variables

    def initial_values(self, base: np.ndarray | None = None) -> np.ndarray:
        """Return the full vector of the initial conditions; elsewhere it is ``base``, or zero."""
        variables = self.get_variables()
        base = variables.create_vec() if base is None else base
        if not len(self.ics):
            return base
        builder = ConstraintBuilder(variables, self.ts, self.functions, self)
        values = impose(self.ics, builder).offset
        return np.where(builder.prescribed, values, base)

    @property
    def mtx_a(self) -> sparse.csr_array:
        """A matrix with the pattern of the tangent under the present conditions."""
        token = self.get_variables().constraints.token
        if self._matrix[0] is not token:
            self._matrix = token, self.equations.create_matrix_graph()
        return self._matrix[1]

    @mtx_a.setter
    def mtx_a(self, matrix: sparse.csr_array | None) -> None:
        self._matrix = None if matrix is None else self.get_variables().constraints.token, matrix

    def get_mesh_coors(self, actual: bool = False) -> np.ndarray:
        """Return the initial coordinates of the mesh, or the ``actual`` ones of a moved mesh."""
        return self.domain.get_mesh_coors(actual=actual)

    def set_mesh_coors(
        self,
        coors: np.ndarray,
        update_fields: bool = True,
        actual: bool = False,
        clear_all: bool = True,
    ) -> None:
        """Move the mesh; unless ``actual``, its new place becomes the initial one too.

        Fields and their geometry always follow, whatever ``update_fields`` and ``clear_all`` say.
        """
        others = [other for other in self._mesh_sharers if other is not self]
        for other in others if self._owns_mesh else [self]:
            other._mesh_sharers.discard(other)
            copying.give_own_mesh(other)
        self.domain.set_coors(coors, actual=actual)
        if not actual:
            self._defer_update()

    def sizes(self) -> tuple[int, int, int]:
        """Count the cells, the DOFs and the free DOFs."""
        constraints = self.get_variables().constraints
        return self.domain.mesh.n_el, constraints.n_full, constraints.n_free

    def __repr__(self) -> str:
        if self.equations is None:
            return f"<Problem {self.name!r}: no equations>"
        layout = self.equations.variables.di
        return (
            f"<Problem {self.name!r}: {len(self.equations.terms)} terms for "
            f"{', '.join(layout.var_names)}, {layout.n_dof_total} DOFs, "
            f"{len(self.conditions)} conditions>"
        )


def _as_functions(functions: Any) -> Any:
    return functions if isinstance(functions, NamedList | Mapping) else Functions(functions)


def unknowns_tested(equations: Iterable[Equation], objects: Mapping[str, Any]) -> list[Any]:
    """Return the unknowns among ``objects`` that the test variables of equations belong to."""
    tests = [term.virtual for equation in equations for term in equation if term.virtual]
    return [objects[name] for test in tests if (name := test.primary_var_name) in objects]
