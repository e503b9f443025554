"""Copies of a problem that share its mesh, and what ends that sharing."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, TypeVar

from termwise.forms.arguments import ObjectArgument

P = TypeVar("P")


def _terms(problem: Any) -> list[Any]:
    return [] if problem.equations is None else problem.equations.terms


def _geometry(problem: Any) -> Iterator[Any]:
    """Yield the mesh and all that is built on it alone."""
    variables = [x for x in problem.named_objects().values() if hasattr(x, "field")]
    fields = [*problem.fields.values(), *(variable.field for variable in variables)]
    regions = [*(field.region for field in fields), *(term.region for term in _terms(problem))]
    for condition in (*problem.ebcs, *problem.epbcs, *problem.lcbcs, *problem.ics):
        regions += [getattr(condition, "region", None), *getattr(condition, "regions", ())]
    for domain in {problem.domain, *(field.domain for field in fields)} - {None}:
        yield from (domain, domain.mesh, *domain.regions.declared.values())
    yield from (*fields, *regions, *(term.measure for term in _terms(problem)))


def _users_objects(problem: Any) -> Iterator[Any]:
    """Yield the functions and other objects of the user's, which need not allow copying."""
    yield from (getattr(function, "function", function) for function in problem.functions.values())
    for material in (*problem._materials, *problem.get_materials()):
        yield material.function
        yield from filter(callable, material.values.values())
    for condition in (*problem.ebcs, *problem.ics):
        yield from filter(callable, condition.dofs.values())
    for term in _terms(problem):
        objects = (x for x in term.arguments if isinstance(x, ObjectArgument))
        yield from (x.value for x in objects if term.role_of(x) != "ts")


def on_same_mesh(problem: P) -> P:
    """Return a copy of all that a solve or a change of the model can alter."""
    shared = [*_geometry(problem), *_users_objects(problem)]
    return copy.deepcopy(problem, {id(item): item for item in shared})


def give_own_mesh(problem: Any) -> None:
    """Put a problem on a copy of its mesh. Its materials remain the same objects."""
    kept = [problem, *problem._materials, *problem.get_materials(), *_users_objects(problem)]
    problem.__setstate__(copy.deepcopy(problem.__getstate__(), {id(item): item for item in kept}))
    problem._defer_update()
