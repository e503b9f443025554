"""Derivatives that an integrand can take: in space, by a tensor, and by a field."""

from __future__ import annotations

from typing import Any

import numpy as np

from termwise.assembly.derivatives import directional, forward, gradient
from termwise.assembly.graph import Node, fingerprint_of, freeze, in_order, inputs_of, is_zero
from termwise.assembly.inputs import PER_POINT, VALUE, ArrayInput, FieldInput, GeometryInput
from termwise.errors import TermError
from termwise.forms import scalars
from termwise.forms.algebra import identity, inv, to_voigt, tr
from termwise.forms.tensor import Tensor, as_tensor, describe, from_parts, map_parts, real_parts
from termwise.forms.trace import Trace, current_trace


def tangent_projector(trace: Trace) -> Tensor:
    """Return the projector onto the cells: the identity, unless they are lines or surfaces."""
    tdim = trace.measure.region.tdim
    if tdim == trace.dim:
        return identity(tdim)
    jacobian = trace.geometry("jacobian", (trace.dim, tdim))
    return jacobian @ inv(jacobian.T @ jacobian) @ jacobian.T


def grad(f: Any) -> Tensor:
    """The gradient, along a new last axis: ``grad(u)[i, j]`` is the derivative of u_i by x_j.

    ``f`` is a variable, or any expression of variables, the position and constants.
    """
    f, trace = as_tensor(f), current_trace()
    values, is_complex = real_parts(f)
    seeds: dict[Node, dict[Any, Any]] = {}
    for node in in_order(values):
        key = node.data if node.op == "input" else None
        if isinstance(key, FieldInput) and key.axis == VALUE:
            seeds[node] = {j: trace.graph.input(key._replace(axis=j)) for j in range(trace.dim)}
        elif isinstance(key, GeometryInput) and key.quantity == "position" and not key.initial:
            seeds[node] = dict(enumerate(tangent_projector(trace).entries[key.entry]))
        elif isinstance(key, FieldInput):
            raise TermError("Second derivatives of a field are not available.")
        elif node.op == "frozen":
            raise TermError("grad(frozen(f)) is not available. Write frozen(grad(f)).")
        elif isinstance(key, GeometryInput) or (
            isinstance(key, ArrayInput) and key.level == PER_POINT
        ):
            name = key.quantity if isinstance(key, GeometryInput) else trace.sources[key.slot].name
            raise TermError(f"The gradient of {name} is not known. Keep it outside of grad().")
    tangents = forward(values, seeds)
    columns = [
        from_parts([tangent.get(j, 0.0) for tangent in tangents], is_complex, f.shape).entries
        for j in range(trace.dim)
    ]
    return Tensor(np.stack(columns, axis=-1))


def div(f: Any) -> Tensor:
    """The divergence of a vector, or of each row of a matrix."""
    f = as_tensor(f)
    if f.shape[-1:] != (current_trace().dim,):
        raise TermError(f"In {current_trace().dim}D, {describe(f)} has no divergence.")
    return tr(grad(f)) if f.ndim == 1 else as_tensor([div(row) for row in f])


def curl(f: Any) -> Tensor:
    """The curl of a vector; in 2D it is a scalar."""
    g = grad(f)
    if g.shape not in ((2, 2), (3, 3)):
        raise TermError(f"In {current_trace().dim}D, {describe(as_tensor(f))} has no curl.")
    pairs = [g[j, i] - g[i, j] for i, j in ((0, 1), (1, 2), (2, 0))[: 2 * len(g) - 3]]
    return pairs[0] if len(g) == 2 else as_tensor([*pairs[1:], pairs[0]])


def strain(u: Any) -> Tensor:
    """The symmetric gradient, stored as 11, 22, 33, 12, 13, 23 with doubled shear."""
    return to_voigt(grad(u), shear=2.0)


def frozen(f: Any) -> Tensor:
    """The same value, which derivatives and tangents treat as a constant."""
    return map_parts(as_tensor(f), lambda values: [freeze(value) for value in values])


def variable(f: Any) -> Tensor:
    """The same value, marked so that ``diff`` can differentiate by each of its entries."""
    trace = current_trace()
    graph = trace.graph

    def mark(values: list[Any]) -> list[Any]:
        # A term that marks one value twice gets two variables. Other terms share its marks.
        key = tuple(map(fingerprint_of, values))
        trace.times_marked[key] += 1
        tags = [(k, trace.times_marked[key]) for k in range(len(values))]
        marks = [graph.atom("mark", (x,), tags[k], own_bit=True) for k, x in enumerate(values)]
        for tag, node in zip(tags, marks, strict=True):
            node.data = tag
        return marks

    return map_parts(as_tensor(f), mark)


def diff(f: Any, x: Any) -> Tensor:
    """The derivative of ``f`` by ``x``, with shape ``f.shape + x.shape``.

    ``x`` comes from ``variable()``, or is a field or its gradient.
    """
    f, x = as_tensor(f), as_tensor(x)
    targets = [scalars.parts(entry)[0] for entry in x.entries.flat]
    if len(set(targets)) < x.size or not all(_is_independent(node) for node in targets):
        raise TermError("diff(f, x) needs an x that was made with x = variable(...).")
    values, is_complex = real_parts(f)
    rows = np.array([gradient(value, targets) for value in values], dtype=object)
    columns = [from_parts(list(column), is_complex, f.shape).entries for column in rows.T]
    return Tensor(np.stack(columns, axis=-1).reshape(f.shape + x.shape))


def _is_independent(node: Any) -> bool:
    return isinstance(node, Node) and node.op in ("input", "mark")


def variation(f: Any, u: Any, v: Any) -> Tensor:
    """The derivative of ``f`` when the field ``u`` changes in the direction of the field ``v``."""
    f, u, v, graph = as_tensor(f), as_tensor(u), as_tensor(v), current_trace().graph
    keys = [
        [getattr(scalars.parts(entry)[0], "data", None) for entry in x.entries.flat] for x in (u, v)
    ]
    if u.shape != v.shape or not all(isinstance(key, FieldInput) for key in keys[0] + keys[1]):
        raise TermError("variation(f, u, v) needs two variables of one shape, as they were given.")
    if real_parts(v)[1]:
        raise TermError("variation(f, u, v) needs a real direction, such as a test function.")
    partners = {(a.slot, a.column): b for a, b in zip(*keys, strict=True)}

    def vary(values: list[Any]) -> list[Any]:
        direction = {}
        for node in inputs_of(values):
            if isinstance(key := node.data, FieldInput) and (key.slot, key.column) in partners:
                partner = partners[key.slot, key.column]
                direction[node] = graph.input(
                    key._replace(slot=partner.slot, column=partner.column)
                )
        if len(values) > 2:
            return directional(values, direction)
        sums = [zip(gradient(x, list(direction)), direction.values(), strict=True) for x in values]
        return [sum((a * b for a, b in pairs if not is_zero(a)), 0.0) for pairs in sums]

    return map_parts(f, vary)
