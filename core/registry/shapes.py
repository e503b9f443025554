"""The grammar of ``arg_types`` and ``arg_shapes``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from termwise.errors import suggest

Size = int | str

SYMBOLS = ("D", "S", "D2", "D3", "SD", "N")
VARIABLE_ROLES = ("virtual", "state", "parameter")
KINDS = (*VARIABLE_ROLES, "material", "opt_material")


def role_of(arg_type: str) -> str:
    """Return virtual, state, parameter, material, ts or user."""
    if arg_type.startswith("opt_material"):
        return "material"
    for role in ("virtual", "state", "parameter", "material"):
        if arg_type.startswith(role):
            return role
    return "ts" if arg_type == "ts" else "user"


def is_optional(arg_type: str) -> bool:
    """Tell whether a call may leave this argument out."""
    return arg_type.startswith("opt_material")


def resolve(size: Size, dim: int) -> int | None:
    """Return the number that ``size`` stands for in ``dim`` dimensions; None for any size."""
    if isinstance(size, int):
        return size
    sym = dim * (dim + 1) // 2
    return {"D": dim, "S": sym, "D2": dim**2, "D3": dim**3, "SD": sym * dim, "N": None}[size]


@dataclass(frozen=True)
class Shape:
    """What one entry of ``arg_shapes`` says."""

    kind: Literal["variable", "material", "special", "number", "string", "omitted", "free"]
    sizes: tuple[Size, ...] = ()
    partner: str | None = None
    """For a test variable, the argument whose field it shares."""
    sample: Any = None
    """For a user argument, the sample value that the entry gives."""

    def __str__(self) -> str:
        sizes = ", ".join(map(str, self.sizes))
        fixed = {"number": ".: 1", "string": ".: str", "omitted": "None", "free": "any"}
        return fixed.get(self.kind) or (f".: {sizes}" if self.kind == "special" else sizes)


def _size(value: Any) -> Size:
    if isinstance(value, str):
        value = value.strip()
        if value in SYMBOLS:
            return value
        if value.isascii() and value.isdigit():
            value = int(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0:
        return int(value)
    raise ValueError(f"{value!r} is no size. Use a positive integer or {', '.join(SYMBOLS)}")


def parse_shape(arg_type: str, entry: Any) -> Shape:
    """Read the entry of one argument; a ValueError says what to write instead."""
    role = role_of(arg_type)
    if role in ("user", "ts"):
        if isinstance(entry, Integral | str | tuple | list) and entry != "callable":
            raise ValueError(
                f"{arg_type!r} takes an object of the user's, which has no shape."
                f"{suggest(arg_type, KINDS)} The name of a variable or a material starts with one "
                f"of {', '.join(KINDS)}"
            )
        return Shape("free", sample=entry if callable(entry) else None)
    if entry is None:
        if not is_optional(arg_type):
            raise ValueError("only an 'opt_material' may be left out. Give a shape, not None")
        return Shape("omitted")
    if role == "material":
        return _material_shape(entry)
    if role == "virtual" and isinstance(entry, tuple | list):
        if len(entry) != 2 or not isinstance(entry[1], str | None):
            raise ValueError("write (size, 'state') or (size, None) for a test variable")
        return Shape("variable", (_size(entry[0]),), partner=entry[1])
    return Shape("variable", (_size(entry),))


def _material_shape(entry: Any) -> Shape:
    if not isinstance(entry, str):
        if entry != 1:
            raise ValueError("write a material's shape as a string: '1, 1', 'D, 1' or '.: D'")
        return Shape("number")
    prefix, colon, rest = (part.strip() for part in entry.rpartition(":"))
    if colon and prefix != ".":
        raise ValueError("the shape of a special material starts with '.:'")
    if colon and rest == "str":
        return Shape("string")
    sizes = tuple(_size(part) for part in rest.split(","))
    if sizes == (1,):
        return Shape("number")
    if not colon and len(sizes) < 2:
        raise ValueError(f"give rows and columns, as in '{rest}, 1', or '.: {rest}' for a special")
    return Shape("special" if colon else "material", sizes)


@dataclass(frozen=True)
class Signature:
    """One call mode: its name (None if the term names no modes) and its arguments."""

    mode: str | None
    arg_types: tuple[str, ...]

    @property
    def n_optional(self) -> int:
        """How many arguments may be left out."""
        return sum(map(is_optional, self.arg_types))

    @property
    def n_variables(self) -> int:
        """How many arguments are field variables."""
        return sum(role_of(arg_type) in VARIABLE_ROLES for arg_type in self.arg_types)

    @property
    def is_weak(self) -> bool:
        """Whether one argument is a test variable."""
        return "virtual" in map(role_of, self.arg_types)

    def takes(self, n_arguments: int) -> bool:
        """Tell whether a call may have so many arguments."""
        return len(self.arg_types) - self.n_optional <= n_arguments <= len(self.arg_types)

    def __str__(self) -> str:
        return f"({', '.join(f'[{a}]' if is_optional(a) else a for a in self.arg_types)})"

    def alternatives(self, entries: Sequence[Mapping[str, Any]]) -> list[tuple[Shape, ...]]:
        """Return the distinct shapes of the arguments; each dict updates those before it."""
        found: list[tuple[Shape, ...]] = []
        known: dict[str, Any] = {}
        for entry in entries:
            known |= entry
            shapes = tuple(self._shape(arg_type, known) for arg_type in self.arg_types)
            if shapes not in found:
                found.append(shapes)
        return found

    def _shape(self, arg_type: str, known: Mapping[str, Any]) -> Shape:
        key = arg_type if arg_type in known else f"{arg_type}/{self.mode}"
        if key not in known and role_of(arg_type) not in ("user", "ts"):
            where = f" in mode {self.mode!r}" if self.mode else ""
            example = {"material": "'1, 1'", "virtual": "(1, None)"}.get(role_of(arg_type), "1")
            raise ValueError(
                f"the shape of {arg_type!r} is missing{where}. "
                f"Add it to the first dict, as in {arg_type!r}: {example}"
            )
        try:
            return parse_shape(arg_type, known.get(key))
        except ValueError as error:
            given = f"{key!r}: {known[key]!r}"
            raise ValueError(f"in {given}, {error}") from None
