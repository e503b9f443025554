"""Digests of what a problem's description says outright; `samples` has what its functions give.

Restart files hold these digests, so what goes into one, and how, is part of their format.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from termwise.fem.region import Region
from termwise.problem.combinations import LinearCombinationBC
from termwise.problem.conditions import Condition, EssentialBC, PeriodicBC

_CONDITION_ITEMS = {
    EssentialBC: ("region", "key"),
    PeriodicBC: ("regions", "match", "key"),
    LinearCombinationBC: ("regions", "dof_map_fun", "kind", "key", "arguments"),
}
_TUNING = ("name", "verbose", "report_status")
_SPAN = ("t1", "dt", "n_step")


class Digest(NamedTuple):
    """A hash of plain data. It is ``whole`` if no function or other object had to be left out."""

    text: str
    is_whole: bool


def _pieces(value: Any) -> Iterator[Any]:
    """Yield the bytes of a value, and None for each part that is no plain data."""
    parts: Any = ()
    if isinstance(value, Mapping):
        parts = list(value.items())
    elif isinstance(value, list | tuple | range):
        parts = value
    elif isinstance(value, Region):
        parts = value.kind, value.vertices
    elif isinstance(value, Condition):
        own = (items for kind, items in _CONDITION_ITEMS.items() if isinstance(value, kind))
        names = "name", "times", "dofs", *next(own, ("region", "unknown items"))
        parts = [getattr(value, name, object()) for name in names]
    elif not isinstance(value, str | bytes | Number | np.generic | np.ndarray | None):
        yield None
        return
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield str(value.shape).encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8)
    elif isinstance(value, str | bytes | Number | np.generic | None):
        yield ascii(value).encode()
    for part in parts:
        yield from _pieces(part)


def _digest(value: Any) -> Digest:
    digest, is_whole = hashlib.sha256(), True
    for piece in _pieces(value):
        digest.update(b"?" if piece is None else piece)
        is_whole = is_whole and piece is not None
    return Digest(digest.hexdigest(), is_whole)


def given_conditions(problem: Any) -> list[Condition]:
    """Return the user's boundary and initial conditions."""
    return [*problem.ebcs, *problem.epbcs, *problem.lcbcs, *problem.ics]


def _named_functions(condition: Condition, functions: Any) -> list[Any]:
    names = [x for x in (*condition.dofs.values(), condition.times) if isinstance(x, str)]
    return [functions[name] for name in names if name in functions]


def digests(problem: Any, solver: Any, version: int) -> dict[str, Digest]:
    """Return a digest for each part that the solution depends on, as a format version has them."""
    mesh, ts = problem.domain.mesh, solver.ts
    options = {key: value for key, value in solver.conf.items() if key not in _TUNING}
    t0, t1, count = solver.conf.t0, solver.conf.t1, ts.n_step0 - 1
    stepping: Any = (t0, t1, (t1 - t0) / count if count else t1 - t0 or 1.0), options
    if version > 1:  # The end may move. Options count by what differs from their defaults.
        defaults = {key: repr(default) for key, (default, _) in solver.option_table().items()}
        chosen = sorted(x for x in options.keys() - _SPAN if repr(options[x]) != defaults.get(x))
        stepping = (
            f"{ts.t0:.12g} {solver.first_length():.10g}",
            [(key, options[key]) for key in chosen if key != "t0"],
        )
    parts = {
        "mesh": (mesh.coors, [block.nodes for block in mesh.blocks]),
        "variables": [
            (v.name, v.kind, v.n_dof, v.history, np.dtype(v.dtype).char, v.special)
            for v in problem.get_variables()
        ],
        "equations": [(repr(term), term.sign, term.region) for term in problem.equations.terms],
        "materials": [
            (m.name, m.kind, m.function, m.extra_args, m.values, m.specials)
            for m in problem.get_materials()
        ],
        "conditions": [
            (condition, _named_functions(condition, problem.functions))
            for condition in given_conditions(problem)
        ],
        "time steps": stepping,
    }
    return {name: _digest(part) for name, part in parts.items()}
