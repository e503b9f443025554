"""The values that an integrand computes with."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.graph import Node, apply
from termwise.errors import TermError
from termwise.forms import scalars
from termwise.forms.scalars import Complex

#: NumPy functions that work on tensors, filled in by the modules that define them.
NUMPY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}


def _binary(function: Callable[[Any, Any], Any], word: str, swap: bool = False) -> Any:
    def method(self: Tensor, other: Any) -> Tensor:
        return entrywise(function, word, *((other, self) if swap else (self, other)))

    return method


def _divide(a: Any, b: Any) -> Any:
    return a * scalars.reciprocal(b)


def _compare(name: str, a: Any, b: Any) -> Any:
    return apply(name, scalars.real_only(a, "Order"), scalars.real_only(b, "Order"))


def _less(a: Any, b: Any) -> Any:
    return _compare("less", a, b)


def _less_equal(a: Any, b: Any) -> Any:
    return _compare("less_equal", a, b)


def _equal(a: Any, b: Any) -> Any:
    return _less_equal(a, b) * _less_equal(b, a)


class Tensor:
    """A scalar, vector or matrix at a quadrature point, whose value is not known yet.

    It has NumPy's arithmetic, ``@``, indexing and comparisons. Only a scalar broadcasts.
    """

    __slots__ = ("entries",)

    def __init__(self, entries: Any) -> None:
        self.entries: NDArray[np.object_] = np.asarray(entries, dtype=object)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self.entries.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self.entries.ndim

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.entries.size

    @property
    def T(self) -> Tensor:
        """The transpose."""
        return Tensor(self.entries.T)

    def transpose(self, *axes: Any) -> Tensor:
        """Permute the axes."""
        return Tensor(self.entries.transpose(*axes))

    def reshape(self, *shape: Any) -> Tensor:
        """Give the entries another shape, row by row."""
        return type(self)(self.entries.reshape(*shape))

    def ravel(self) -> Tensor:
        """List the entries row by row."""
        return Tensor(self.entries.ravel())

    def sum(self, axis: int | None = None) -> Tensor:
        """Sum all entries, or along an axis."""
        return Tensor(self.entries.sum(axis=axis))

    def __getitem__(self, index: Any) -> Tensor:
        try:
            return Tensor(self.entries[index])
        except IndexError:
            raise TermError(f"The index {index!r} does not fit {describe(self)}.") from None

    def __len__(self) -> int:
        if not self.ndim:
            raise TermError("A scalar has no length and no entries to go through.")
        return len(self.entries)

    def __iter__(self) -> Iterator[Tensor]:
        return (self[index] for index in range(len(self)))

    __add__ = __radd__ = _binary(operator.add, "add")
    __mul__ = __rmul__ = __and__ = __rand__ = _binary(operator.mul, "multiply")
    __sub__, __rsub__ = _binary(operator.sub, "subtract"), _binary(operator.sub, "subtract", True)
    __truediv__, __rtruediv__ = _binary(_divide, "divide"), _binary(_divide, "divide", True)
    __pow__ = _binary(scalars.power, "take the power of")
    __rpow__ = _binary(scalars.power, "take the power of", True)
    __lt__, __gt__ = _binary(_less, "compare"), _binary(_less, "compare", True)
    __le__, __ge__ = _binary(_less_equal, "compare"), _binary(_less_equal, "compare", True)
    __eq__ = _binary(_equal, "compare")
    __ne__ = _binary(lambda a, b: 1.0 - _equal(a, b), "compare")
    __or__ = __ror__ = _binary(lambda a, b: a + b - a * b, "combine")

    def __invert__(self) -> Tensor:
        return 1.0 - self

    def __neg__(self) -> Tensor:
        return Tensor(-self.entries)

    def __pos__(self) -> Tensor:
        return self

    def __abs__(self) -> Tensor:
        return NUMPY_FUNCTIONS[np.absolute](self)

    def __matmul__(self, other: Any) -> Tensor:
        return NUMPY_FUNCTIONS[np.matmul](self, other)

    def __rmatmul__(self, other: Any) -> Tensor:
        return NUMPY_FUNCTIONS[np.matmul](other, self)

    def __bool__(self) -> NoReturn:
        raise TermError(
            "Python's if, and, or, min and max need a value, but a field or material has one at "
            "each point. Use where(condition, a, b), maximum(a, b), minimum(a, b), & and |."
        )

    def __float__(self) -> NoReturn:
        raise TermError(
            "A field or material is no single Python number. Use the functions of termwise.forms, "
            "such as exp and sqrt, in place of those of math."
        )

    __int__ = __index__ = __complex__ = __float__

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TermError(
            "A field or material cannot be put in a NumPy array. Build a tensor with "
            "as_tensor([...]), or call NumPy code through callback()."
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Tensor:
        return self.__array_function__(ufunc if method == "__call__" else None, (), args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in NUMPY_FUNCTIONS or kwargs:
            raise TermError(
                f"numpy.{getattr(function, '__name__', 'ufunc.reduce')} cannot be used in this "
                "way in an integrand. Use the functions of termwise.forms, or callback()."
            )
        return NUMPY_FUNCTIONS[function](*args)

    def __repr__(self) -> str:
        return f"<Tensor: {describe(self)}>"


class Strain(Tensor):
    """A tensor in symmetric storage with doubled shear, which result files halve."""

    __slots__ = ()


def as_tensor(value: Any) -> Tensor:
    """Make a tensor of a number, an array, or nested lists of numbers and tensors."""
    if isinstance(value, Tensor):
        return value
    if isinstance(value, Node | Complex):
        return Tensor(value)
    if isinstance(value, list | tuple) and value:
        items = [as_tensor(item) for item in value]
        if len({item.shape for item in items}) > 1:
            raise TermError(f"Cannot stack {' and '.join(dict.fromkeys(map(describe, items)))}.")
        return Tensor(np.stack([item.entries for item in items]))
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return Tensor(np.frompyfunc(scalars.pair, 2, 1)(array.real, array.imag))
    if array.dtype.kind not in "biuf":
        raise TermError(f"{value!r:.60} is neither a number, an array nor a tensor.")
    return Tensor(array.astype(np.float64).astype(object))


def describe(tensor: Tensor) -> str:
    """Word a tensor's shape."""
    if tensor.ndim < 2:
        return f"a vector of {tensor.size}" if tensor.ndim else "a scalar"
    return f"a {' x '.join(map(str, tensor.shape))} {'matrix' if tensor.ndim == 2 else 'tensor'}"


def entrywise(function: Callable[..., Any], word: str, *operands: Any) -> Tensor:
    """Apply a function of scalars to tensors of one shape, and to scalars beside them."""
    tensors = [as_tensor(operand) for operand in operands]
    shapes = {tensor.shape for tensor in tensors} - {()}
    if len(shapes) > 1:
        hint = " For a product of tensors use dot, inner or outer." if word == "multiply" else ""
        raise TermError(f"Cannot {word} {' and '.join(map(describe, tensors))}.{hint}")
    with np.errstate(all="ignore"):
        return Tensor(np.frompyfunc(function, len(tensors), 1)(*(x.entries for x in tensors)))


def real_parts(tensor: Tensor, is_complex: bool = False) -> tuple[list[Any], bool]:
    """List the entries as real scalars, in pairs if asked to or if any is complex; say which."""
    entries = list(tensor.entries.flat)
    if is_complex or any(entry.__class__ is Complex for entry in entries):
        return [part for entry in entries for part in scalars.parts(entry)], True
    return entries, False


def from_parts(values: list[Any], is_complex: bool, shape: tuple[int, ...]) -> Tensor:
    """Undo ``real_parts``."""
    entries = list(map(scalars.pair, values[::2], values[1::2])) if is_complex else values
    return Tensor(np.array(entries, dtype=object).reshape(shape))


def map_parts(tensor: Tensor, function: Callable[[list[Any]], list[Any]]) -> Tensor:
    """Apply a function to the list of a tensor's real scalars."""
    values, is_complex = real_parts(tensor)
    return from_parts(function(values), is_complex, tensor.shape)


def _operator(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Tensor]:
    return lambda a, b: function(as_tensor(a), as_tensor(b))


NUMPY_FUNCTIONS.update(
    {
        np.add: _operator(operator.add),
        np.subtract: _operator(operator.sub),
        np.multiply: _operator(operator.mul),
        np.divide: _operator(operator.truediv),
        np.power: _operator(operator.pow),
        np.less: _operator(operator.lt),
        np.less_equal: _operator(operator.le),
        np.greater: _operator(operator.gt),
        np.greater_equal: _operator(operator.ge),
        np.negative: operator.neg,
        np.square: lambda x: x * x,
        np.sum: Tensor.sum,
        np.transpose: Tensor.transpose,
    }
)
