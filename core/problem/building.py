"""The objects that the entries of a problem description stand for."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from termwise import forms
from termwise.errors import EquationError, FieldError, ProblemError, TermwiseError
from termwise.fem.domain import FEDomain
from termwise.fem.field import Field
from termwise.fem.mesh import Mesh
from termwise.fem.quadrature import Integral
from termwise.forms.syntax import parse_equation
from termwise.problem.combinations import LinearCombinationBC
from termwise.problem.conditions import Conditions, EssentialBC, InitialCondition, PeriodicBC
from termwise.problem.conf import ProblemConf
from termwise.problem.containers import NamedList, Record, unknown_name
from termwise.problem.equations import Equation
from termwise.problem.functions import Function, Functions, resolve
from termwise.problem.keywords import normalize, plugin_conditions
from termwise.problem.materials import Material, Materials
from termwise.problem.variables import FieldVariable


class Integrals(NamedList[Integral]):
    """Quadrature rules by name."""

    item_word = "integral"
    error = EquationError


def build_mesh(conf: ProblemConf) -> Mesh:
    """Read or make the mesh. A file is sought beside the problem file, then from the folder."""
    source = conf.get("filename_mesh")
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if conf.path is not None and not conf.options.get("absolute_mesh_path"):
            beside = conf.path.parent / path
            path = beside if beside.exists() or not path.exists() else path
        mesh = Mesh.from_file(path)
    else:
        mesh = source() if callable(source) else source
    if not isinstance(mesh, Mesh):
        raise ProblemError(
            "The keyword filename_mesh is missing."
            if source is None
            else f"filename_mesh must be a path or a Mesh, not {source!r:.80}."
        )
    if level := conf.options.get("refinement_level"):
        return mesh.refine(level)
    # Other problems may be given the same mesh, and must not move with this one.
    return copy.copy(mesh) if mesh is source else mesh


def build_functions(conf: ProblemConf) -> Functions:
    """Return all functions that the description can name."""
    return Functions(
        function if isinstance(function, Function) and function.name == name
        else Function(name, function)
        for name, function in conf.function_table().items()
    )  # fmt: skip


def build_regions(domain: FEDomain, entries: Any, functions: Any, allow_empty: bool) -> None:
    """Declare regions on a domain."""
    definitions = {name: entry.to_dict() for name, entry in normalize("regions", entries).items()}
    domain.create_regions(definitions, dict(functions.items()), allow_empty)


def build_fields(domain: FEDomain, entries: Any) -> dict[str, Field]:
    """Make fields. One on a region with the option ``vertices_from`` covers that other region."""
    fields = {}
    for name, entry in normalize("fields", entries).items():
        region = find_region(domain, entry.region, f"Field {name!r}")
        region = getattr(region, "vertices_from", None) or region
        basis = entry.poly_space_basis or "lagrange"
        arguments = entry.dtype, entry.shape, region, entry.approx_order, entry.space or "H1", basis
        fields[name] = Field.from_args(name, *arguments)
    return fields


def find_region(domain: FEDomain, region: Any, owner: str) -> Any:
    """Return a region that is given as itself or by name; ``all`` needs no declaration."""
    if not isinstance(region, str):
        return region
    if region == "all" and region not in domain.regions:
        return domain.create_region("all", "all")
    try:
        return domain.regions[region]
    except TermwiseError as error:
        raise type(error)(f"{owner}: {error}") from None


def build_variables(
    entries: Any, fields: Mapping[str, Field], functions: Any
) -> dict[str, FieldVariable]:
    """Make variables."""
    variables = {}
    for name, entry in normalize("variables", entries).items():
        owner = f"Variable {name!r}"
        if entry.field not in fields:
            raise FieldError(f"{owner}: {unknown_name('field', entry.field, fields)}")
        special = {
            key: resolve(value, functions, owner) for key, value in (entry.special or {}).items()
        }
        kind, primary = str(entry.kind).removesuffix(" field"), entry.dual or entry.like
        variables[name] = FieldVariable(
            name, kind, fields[entry.field], entry.order, primary, special, entry.history
        )
    unknowns = [name for name, variable in variables.items() if variable.kind == "unknown"]
    for name, variable in variables.items():
        if variable.kind == "test" and variable.primary_var_name not in variables:
            text = unknown_name("variable", variable.primary_var_name, unknowns)
            raise FieldError(f"Test variable {name!r} belongs to no unknown. {text}")
    return variables


def build_materials(entries: Any, functions: Any) -> Materials:
    """Make materials."""
    materials = Materials()
    for name, entry in normalize("materials", entries).items():
        function = entry.function and resolve(entry.function, functions, f"Material {name!r}")
        kind = entry.kind or "time-dependent"
        materials.append(Material(name, kind, function, entry.values, entry.flags))
    return materials


def build_integrals(entries: Any) -> Integrals:
    """Make quadrature rules."""
    integrals = Integrals()
    for name, entry in normalize("integrals", entries).items():
        if isinstance(entry.order, Integral):
            integral = copy.copy(entry.order)
            integral.name = name
        elif entry.vals is None:
            integral = Integral(name, entry.order, None, entry.weights, full_order=entry.full_order)
        else:
            integral = Integral(name, "custom", entry.vals, entry.weights)
        integrals.append(integral)
    return integrals


def build_conditions(keyword: str, entries: Any, domain: FEDomain, functions: Any) -> Conditions:
    """Make the conditions under a keyword; where they overlap, the last name in order wins."""
    if keyword not in _CONDITIONS:
        build = plugin_conditions()[keyword]
        items = (entries or {}).items()
        return Conditions(build(name, entry, domain.regions, functions) for name, entry in items)
    conditions = Conditions()
    for name, entry in normalize(keyword, entries).items():
        owner = f"Condition {name!r}"
        if isinstance(entry.region, list | tuple):
            region: Any = [find_region(domain, item, owner) for item in entry.region]
        else:
            region = find_region(domain, entry.region, owner)
        conditions.append(_CONDITIONS[keyword](entry, region, f"{name}__"))
    return conditions


_CONDITIONS: dict[str, Callable[[Record, Any, str], Any]] = {
    "ebcs": lambda e, region, key: EssentialBC(e.name, region, e.dofs, key, e.times),
    "ics": lambda e, region, key: InitialCondition(e.name, region, e.dofs, key),
    "epbcs": lambda e, region, key: PeriodicBC(e.name, region, e.dofs, e.match, key, e.times),
    "lcbcs": lambda e, region, key: LinearCombinationBC(
        e.name, region, e.dofs, e.dof_map_fun, e.kind, key, e.times, e.arguments
    ),
}


def shared_dofs(unknowns: Iterable[FieldVariable], domain: FEDomain) -> list[PeriodicBC]:
    """Tie the unknowns that take one place in the order and one region's ``vertices_from``."""
    hosts = [getattr(region, "vertices_from", None) for region in domain.regions.declared.values()]
    first: dict[Any, FieldVariable] = {}
    ties = []
    for unknown in unknowns:
        region = unknown.field.region
        if unknown.order is not None and any(region is host for host in hosts):
            leader = first.setdefault((unknown.order, region.name), unknown)
            if leader is not unknown:
                same = np.arange(unknown.n_nod), np.arange(leader.n_nod)
                dofs = {unknown.name: leader.name}
                ties.append(PeriodicBC(f"shared {unknown.name}", [region] * 2, dofs, same))
    return ties


def default_integral(fields: Iterable[Any]) -> Integral:
    """Return the rule that integrates the product of any two of the fields on straight cells."""
    orders = [1]
    for field in fields:
        orders += [field.approx_order, *(piece.basis.degree for piece in field.pieces)]
    return Integral("i", order=2 * max(orders), positive=True)


def build_equation(
    name: str,
    text: Any,
    domain: FEDomain,
    integrals: Any,
    objects: Mapping[str, Any],
    fields: Iterable[Any],
    is_strict: bool,
) -> Equation:
    """Make an equation from its text.

    A term gets the default rule of ``fields`` if it names no integral or, unless ``is_strict``,
    an unknown one.
    """
    if not isinstance(text, str):
        raise EquationError(f"Equation {name!r} must be a string, not {text!r:.80}.")
    terms = []
    try:
        for call in parse_equation(text):
            if call.integral is not None and call.integral.isdigit():
                integral = Integral(f"i{call.integral}", order=int(call.integral))
            elif call.integral in integrals:
                integral = integrals[call.integral]
            elif call.integral in (None, "a") or not is_strict:
                integral = default_integral(fields)
            else:
                raise EquationError(unknown_name("integral", call.integral, integrals.keys()))
            region = find_region(domain, call.region, call.name)
            terms.append(forms.Term.from_call(call, integral, region, objects))
    except TermwiseError as error:
        error.args = (f"In {name!r}: {error}" if name else str(error),)
        raise
    return Equation(name, terms)
