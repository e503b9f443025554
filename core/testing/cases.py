"""Lists the cases of a term: call mode x shapes x geometry x region kind x evaluation mode."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from termwise.errors import TermError
from termwise.registry import term_metadata
from termwise.registry.shapes import Shape, Signature
from termwise.registry.validation import term_model
from termwise.testing.samples import sample_sets


@dataclass(frozen=True, eq=False)
class Call:
    """One way to call a term. The cases that differ only in evaluation mode share it."""

    cls: type
    signature: Signature
    shapes: tuple[Shape, ...]
    geometry: str
    integration: str
    samples: dict[str, Any]
    label: str

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self.geometry[0])


@dataclass(frozen=True)
class Result:
    """How a case went. ``skipped`` gives a reason for each check that was left out."""

    case: Case
    failure: str | None = None
    skipped: tuple[str, ...] = ()
    is_zero: bool = False
    """Whether the term gave only zeros, which shows little."""
    has_run: bool = True
    """Whether the term was evaluated at all."""


@dataclass(frozen=True)
class Case:
    """A call of a term in one evaluation mode; or, with ``fault``, why no call can be made."""

    name: str
    call: Call | None
    mode: str = "metadata"
    term_mode: str | int | None = None
    fault: str | None = None

    def __str__(self) -> str:
        mode = self.mode if self.term_mode is None else f"{self.mode}:{self.term_mode}"
        return "-".join([self.name, self.call.label, mode] if self.call else [self.name, mode])

    def run(self) -> Result:
        """Do all checks of this case."""
        from termwise.testing.checks import run_case

        return run_case(self)


def term_cases(cls: type) -> list[Case]:
    """List all cases of a term class. Invalid metadata give one case, which fails."""
    name = str(getattr(cls, "name", cls.__name__))
    try:
        term_model(cls)
        metadata = term_metadata(cls)
        is_only_weak = all(signature.is_weak for signature in metadata.signatures)
        cases = [
            Case(name, call, mode, term_mode)
            for call in _calls(cls)
            for term_mode in (None, *metadata.term_modes)
            if term_mode in call.samples.get("term_modes", (term_mode,))
            for mode in metadata.modes_of(call.signature, term_mode)
            # A test variable has no values, so outputs are taken from the call modes without one.
            if mode == "weak" or not call.signature.is_weak or is_only_weak
        ]
    except Exception as error:  # `samples` may be the author's function, and raise anything.
        kind = "" if isinstance(error, TermError) else f"{type(error).__name__}: "
        return [Case(name, None, fault=f"{kind}{error}")]
    for term_mode in (None, *metadata.term_modes):
        if not any(case.call and case.term_mode == term_mode for case in cases):
            fault = f"The metadata and samples leave no case for the term mode {term_mode!r}."
            cases.append(Case(name, None, term_mode=term_mode, fault=fault))
    return cases


def _calls(cls: type) -> Iterator[Call]:
    metadata = term_metadata(cls)
    for signature, integration in product(metadata.signatures, metadata.integration):
        alternatives = metadata.alternatives(signature, integration)
        for shapes, geometry in product(alternatives, metadata.geometries):
            sets = sample_sets(cls, int(geometry[0]))
            for number, samples in enumerate(sets):
                if integration not in samples.get("integration", (integration,)):
                    continue
                sizes = ";".join(str(shape).replace(" ", "").replace(",", "x") for shape in shapes)
                parts = [signature.mode, f"({sizes})", geometry, integration]
                parts += [f"samples{number}"] if len(sets) > 1 else []
                label = "-".join(filter(None, parts))
                yield Call(cls, signature, shapes, geometry, integration, samples, label)
