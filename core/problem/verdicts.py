"""What is said of a solve that has failed: which term or condition has spoilt it."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from termwise.errors import SingularSystemError, SolverError, TermwiseError


@contextmanager
def naming_faulty_terms(problem: Any) -> Iterator[None]:
    """Add to a solver's error the terms whose values are not finite, or a hinge that gives way."""
    try:
        yield
    except SingularSystemError as error:
        variables = problem.get_variables()
        for hinge in variables.constraints.hinges:
            names = [repr(u.name) for u in variables.unknowns if u.field.name == hinge.field]
            if any(name in str(error) for name in names):
                error.args = (
                    f"{error} The nodes of the condition {hinge.condition!r} lie on a line, and "
                    "take no moment about it.",
                )
        raise
    except SolverError as error:
        if "NaN" in str(error) and problem.domain.part is None:
            with suppress(TermwiseError), np.errstate(all="ignore"):
                system = problem.equations.system
                faulty = [repr(term) for term in system.terms if not _is_finite(system, term)]
                if faulty:
                    error.args = (f"{error} They come from {' and '.join(faulty)}.",)
        raise


def _is_finite(system: Any, term: Any) -> bool:
    select = partial(operator.is_, term)
    arrays = system.residual(select=select), system.matrix(select=select).data
    return all(np.isfinite(array).all() for array in arrays)
