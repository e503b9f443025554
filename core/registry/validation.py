"""Reads the metadata of a term class, once, and words what is wrong with them."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import SequenceMatcher
from types import UnionType
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from termwise.errors import TermError
from termwise.registry.declaration import RULES, Declaration
from termwise.registry.shapes import is_optional

if TYPE_CHECKING:
    from termwise.registry.metadata import TermMetadata

_validated: WeakKeyDictionary[type, Declaration] = WeakKeyDictionary()
#: The fields whose defaults would hide a slip in their names.
_HIDDEN_SLIPS = ("integration", "geometries", "evaluation_modes")


def term_metadata(cls: type) -> Declaration:
    """Return the validated metadata of a term class. A TermError names class, field and fix."""
    if cls not in _validated:
        try:
            values = {field: RULES[field](value) for field, value in _attributes(cls).items()}
            declaration = Declaration(**values)
        except (ValueError, TypeError):
            # The model finds all of the faults, each with its field.
            declaration = Declaration(**dict(term_model(cls)))
        _check_other_attributes(cls, declaration)
        _validated[cls] = declaration
    return _validated[cls]


def term_model(cls: type) -> TermMetadata:
    """Return the metadata of a term class as a pydantic model."""
    from pydantic import ValidationError

    from termwise.registry.metadata import TermMetadata

    try:
        return TermMetadata(**_attributes(cls))
    except ValidationError as error:
        faults = dict.fromkeys(_word(fault) for fault in error.errors())
        raise _invalid(cls, " ".join(faults)) from None


def _attributes(cls: type) -> dict[str, Any]:
    declared = {field: getattr(cls, field, None) for field in RULES}
    for field in _HIDDEN_SLIPS:
        if declared[field] is None:
            _refuse_misspelt(cls, field, str | tuple | list)
    keys = ("arg_shapes_dict", "arg_shapes")
    nearest = next((key for base in cls.__mro__ for key in keys if vars(base).get(key)), None)
    if nearest == "arg_shapes":
        declared["arg_shapes_dict"] = None  # A subclass's own shapes replace inherited ones.
    return {"term_modes": ()} | {key: item for key, item in declared.items() if item is not None}


def _invalid(cls: type, fault: str) -> TermError:
    return TermError(
        f"The term class {cls.__qualname__} (module {cls.__module__}) has invalid metadata: {fault}"
    )


def _refuse_misspelt(cls: type, field: str, kind: type | UnionType) -> None:
    for name, value in vars(cls).items():
        near = name.startswith(field[:4]) and SequenceMatcher(None, name, field).ratio() > 0.77
        if near and name != field and isinstance(value, kind):
            raise _invalid(cls, f"{name}: there is no such field. Did you mean {field!r}?")


def _check_other_attributes(cls: type, declaration: Declaration) -> None:
    """Check what the class says beside the fields of the model."""
    for field in ("defaults", "samples", "term_modes"):
        if not getattr(cls, field, None):
            _refuse_misspelt(cls, field, dict)
    if (per_cell := getattr(cls, "per_cell", None)) not in (None, "integral", "mean"):
        raise _invalid(cls, f"per_cell: it is 'integral' or 'mean', not {per_cell!r}.")
    defaults = getattr(cls, "defaults", {})
    optional = sorted({x for types in declaration.arg_types for x in types if is_optional(x)})
    if not optional and "defaults" not in vars(cls):
        return  # A subclass may do without the optional material of its base.
    if not isinstance(defaults, Mapping):
        raise _invalid(cls, f"defaults: it is a dict by optional material, not {defaults!r}.")
    for key in defaults:
        if key not in optional:
            fix = f"Use {' or '.join(map(repr, optional))}" if optional else "This term has none"
            raise _invalid(cls, f"defaults: {key!r} is no optional material of arg_types. {fix}.")


def _word(fault: Any) -> str:
    field = f"{fault['loc'][0]}: " if fault["loc"] else ""
    if fault["type"] == "value_error":
        return f"{field}{fault['ctx']['error']}."
    if fault["type"] == "missing":
        return f"{field}it is missing. Set it as a class attribute."
    return f"{field}{fault['msg'].lower()}, not {fault['input']!r}."
