"""What a term's ``samples`` attribute tells the test kit.

Most terms need none. The kit gives each material positive values that vary in space (a square
one is near the identity, and not symmetric), each special value numbers near 1, and each variable
a smooth field of size 0.1, on a few distorted cells between the origin and about (2, 1, 1).

``samples`` is a dict; or a list of dicts, each of which is tried; or a static method that takes
the space dimension and returns either. A key that is one of ``arg_types`` sets that argument:

- a material: its constant value, or ``function(shape, rng)`` that returns the value. For a
  special material the value sets any size ``N``. A ``'.: str'`` material needs a sample.
- a variable: the size of its values, or ``function(x)`` that returns (points, components).
- a user argument: the object itself, such as a function. A callable in ``arg_shapes`` does too.

The other keys are:

- ``"N"``: what the size ``N`` stands for, a number or a symbol such as ``"D"``. Default: D + 1.
- ``"order"``: the order of all fields. Default: 2, and 1 for variables of another size than the
  first; 1 throughout on bars and shells, and if the class has ``moves_mesh = True``.
- ``"field"``: further arguments of ``Field.from_args``, such as ``{"space": "DG"}``.
- ``"integral"``: the order of the rule, or a dict of arguments of ``Integral``. Default: 5, and 0
  for terms that take only bars.
- ``"mesh"``: ``function(geometry)`` that returns a ``Mesh`` to use instead of the kit's. The term
  then acts on all of its cells, or on the facets or vertices of vertex group 1.
- ``"term_modes"``, ``"integration"``: tuples that limit this set of samples to some term modes
  (None among them for the plain output) or kinds of integration, for an output that only some
  calls have. Each term mode must be in at least one set.
- ``"skip"``: ``{check: reason}``, for checks that the term cannot meet by its very definition.
  The checks are ``tangent``, ``weak`` (weak against eval mode), ``consistency`` (el_eval, el_avg
  and qp against eval) and ``renumbering``; ``"consistency:volume"`` means one term mode only.
  Every skipped check is reported with its reason.

Other class attributes that the kit reads:

- ``evaluation_modes``: the modes that work with no term mode, if not all do.
- ``term_modes``: a tuple of names, each tried in eval, el_eval, el_avg and qp mode; or a dict that
  gives each name its modes, as in ``{"gap": ("el_avg", "qp"), "DPM": ("weak",)}``.
- ``moves_mesh = True``: the mesh is moved by the first vector variable before each evaluation.

A term that takes ``ts`` or keeps state is taken through two time steps before it is checked.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from termwise.errors import TermError, suggest
from termwise.registry import term_metadata
from termwise.registry.declaration import INTEGRATIONS

OPTIONS = ("N", "order", "field", "integral", "mesh", "term_modes", "integration", "skip")
CHECKS = ("tangent", "weak", "consistency", "renumbering")


def sample_sets(cls: type, dim: int) -> list[dict[str, Any]]:
    """Return the term's sets of samples for a space dimension, with their keys checked."""
    declared = getattr(cls, "samples", None) or {}
    declared = declared(dim) if callable(declared) else declared
    sets = [declared] if isinstance(declared, dict) else declared
    if not isinstance(sets, list | tuple) or not all(isinstance(item, dict) for item in sets):
        raise TermError(f"{cls.__qualname__}.samples must be a dict or a list of dicts.")
    metadata = term_metadata(cls)
    arguments = [arg_type for types in metadata.arg_types for arg_type in types]
    modes = (None, *metadata.term_modes)
    checks = (*CHECKS, *(f"{check}:{mode}" for check in CHECKS for mode in modes))
    inner = {"skip": checks, "term_modes": modes, "integration": INTEGRATIONS}
    for samples in sets:
        _refuse_unknown(f"{cls.__qualname__}.samples", samples, (*arguments, *OPTIONS))
        for key, known in inner.items():
            _refuse_unknown(f"{cls.__qualname__}.samples[{key!r}]", samples.get(key, ()), known)
    return list(sets) or [{}]


def _refuse_unknown(where: str, keys: Iterable[object], known: tuple[object, ...]) -> None:
    for key in [keys] if isinstance(keys, str) else keys:
        if key not in known:
            hint = suggest(str(key), map(str, known))
            raise TermError(f"{where} has the unknown key {key!r}.{hint}")
