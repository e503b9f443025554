"""Terms in the enriched einsum notation, such as ``make_function("i0,0,0.i", y, q, p)``."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from termwise.errors import TermError
from termwise.forms.algebra import contract, sym
from termwise.forms.arguments import Coefficient, VariableArgument
from termwise.forms.arrays import numpy_arguments
from termwise.forms.calculus import grad, strain
from termwise.forms.external import given
from termwise.forms.tensor import Tensor, as_tensor, describe
from termwise.forms.term import Term
from termwise.forms.trace import current_trace, mark_volatile

_VARIABLE = re.compile(r"(?P<i>[a-zA-Z0-9])(?:(?P<op>[.:])(?P<j>[a-zA-Z0-9]))?")
_STORED = re.compile(
    r"(?P<kind>s(?=\(.:)|v(?=\(.\.))\((?P<i>[a-zA-Z])[.:][a-zA-Z]\)->(?P<index>[a-zA-Z])"
)
_ARRAY = re.compile(r"[a-zA-Z0-9]*")


class ETermBase(Term):
    """A term whose ``get_function`` returns ``self.make_function(indices, *operands)``.

    ``get_function(self, *args, mode=None, term_mode=None, diff_var=None, **kwargs)`` gets materials
    as arrays of shape (n_el, n_qp, rows, columns), or None if they are left out. The results of
    ``make_function`` are tensors, so they can be added, scaled, and used as operands.
    """

    keeps_axes = told_of_unknown = True

    def get_function(self, *args: Any, **kwargs: Any) -> Any:
        """Return the integrand; subclasses define this."""
        raise TermError("The class defines no get_function.")

    def integrand(self, *tensors: Any, **kwargs: Any) -> Any:
        """Call ``get_function``, knowing which tensor each of its arguments stands for."""
        args, call = numpy_arguments(self)[: len(tensors)], self.call
        assert call is not None
        self._operands: dict[int, Tensor] = {}
        for arg, tensor, value in zip(args, tensors, self.binding.values, strict=False):
            if isinstance(value, Coefficient):
                self._operands[id(arg)] = tensor.reshape(arg.shape[2:])
            elif isinstance(value, VariableArgument):
                self._operands[id(arg)] = self._operands[id(value.variable)] = tensor
        try:
            return self.get_function(
                *args, mode=call.mode, term_mode=call.term_mode, diff_var=call.only
            )
        finally:
            self._operands = {}

    def get_normals(self, variable: Any = None) -> Tensor:
        """Return the outward unit normal, an operand with one index."""
        return self.normal

    def make_function(self, indices: str, *operands: Any, diff_var: Any = None) -> Tensor:
        """Multiply the operands, summing over each letter that occurs more than once.

        Letters that occur once are the axes of the result, sorted with capitals first. ``diff_var``
        is accepted and not needed, since the result is differentiated afterwards.
        """
        items = [item.strip() for item in indices.split(",")]
        if len(items) != len(operands):
            raise TermError(f"{indices!r} has {len(items)} item(s) for {len(operands)} operand(s).")
        labelled = [self._labelled(item, x) for item, x in zip(items, operands, strict=True)]
        letters = "".join(labels for _, labels in labelled)
        return contract(labelled, sorted(x for x in letters if letters.count(x) == 1))

    def _labelled(self, item: str, operand: Any) -> tuple[Tensor, str]:
        if isinstance(operand, tuple):
            operand = operand[0]
        if operand is None:
            raise TermError(f"The operand of {item!r} is None: an optional material was left out.")
        if id(operand) in self._operands and not isinstance(operand, np.ndarray):
            return _variable_item(item, self._operands[id(operand)])
        tensor = self._operands.get(id(operand))
        if tensor is None and isinstance(operand, np.ndarray) and operand.ndim:
            if self.call and self.call.by_inputs:
                raise TermError(
                    "An array that is computed in NumPy has no derivative by a material."
                )
            mark_volatile()
            tensor = given(operand)
        tensor = as_tensor(operand) if tensor is None else tensor
        if not _ARRAY.fullmatch(item):
            return _variable_item(item, tensor)
        if tensor.size == 1 and not item.strip("0"):
            return tensor.reshape(()), ""
        while tensor.ndim > len(item) and tensor.shape[-1] == 1:
            tensor = tensor[..., 0]
        return _fixed(tensor, item, item)


def _variable_item(item: str, tensor: Tensor) -> tuple[Tensor, str]:
    """Apply an item to a variable. One of a single component is a scalar, and takes no letter."""
    tensor = tensor.reshape(()) if tensor.size == 1 else tensor
    if stored := _STORED.fullmatch(item):
        vector = tensor.ravel()
        flat = strain(vector) if stored["kind"] == "s" else grad(vector).ravel()
        return (
            (flat, stored["index"]) if tensor.ndim else (flat[None], stored["i"] + stored["index"])
        )
    found = _VARIABLE.fullmatch(item)
    if found is None:
        raise TermError(
            f"{item!r} is no item for a variable. Use 0, i, 0.j, i.j, i:j, s(i:j)->I or v(i.j)->I."
        )
    first, second = found["i"], found["j"] or ""
    if found["op"] == ":":
        return _fixed(sym(grad(tensor.ravel())), first + second, item)
    if tensor.ndim == 0 and first == second and current_trace().dim > 1:
        tensor = tensor.ravel()
    if first == "0" and tensor.size > 1:
        raise TermError(
            f"{item!r} is an item for a scalar, but the variable is {describe(tensor)}."
        )
    return _fixed(grad(tensor) if second else tensor, first * tensor.ndim + second, item)


def _fixed(tensor: Tensor, symbols: str, item: str) -> tuple[Tensor, str]:
    """Pick the entries that digits stand for, and keep the letters."""
    if len(symbols) != tensor.ndim:
        raise TermError(f"The item {item!r} does not fit {describe(tensor)}.")
    index = tuple(int(symbol) if symbol.isdigit() else slice(None) for symbol in symbols)
    return tensor[index], "".join(filter(str.isalpha, symbols))
