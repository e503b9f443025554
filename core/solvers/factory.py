"""Solvers by kind, with a stand-in for each one whose package is not installed."""

from __future__ import annotations

from typing import Any

from termwise.errors import MissingDependencyError, TermwiseError
from termwise.solvers.base import as_dict, logger

_DIRECT = ("scipy_umfpack", "mumps", "mumps_par", "schur_mumps", "pypardiso", "cholesky")
#: What takes the place of a solver that is not installed.
STAND_INS = {
    **{f"ls.{name}": "ls.auto_direct" for name in _DIRECT},
    **{f"ls.{name}": "ls.auto" for name in ("petsc", "pyamg", "pyamg_krylov")},
    **{f"eig.{name}": "eig.scipy" for name in ("matlab", "octave", "primme", "slepc")},
    "nls.petsc": "nls.newton",
}

_WORDS = {"largest": "L", "smallest": "S", "magnitude": "M", "real": "R", "imaginary": "I"}


def _stand_in_options(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that say what is wanted, and drop those that tune the missing solver."""
    if kind.startswith("eig."):
        which = options.get("which", "LM")
        if not isinstance(which, str):  # MATLAB takes the shift in this place.
            return {"sigma": which}
        if options.get("sigma") is not None:
            return {"sigma": options["sigma"]}
        return {"which": "".join(_WORDS.get(word, word) for word in which.split("_"))}
    kept = ("i_max", "eps_a", "eps_r") if kind.startswith("nls.") else ("allow_singular",)
    return {key: options[key] for key in kept if key in options}


def make_solver(kind: str, options: Any = None, **wiring: Any) -> Any:
    """Build the solver of a kind such as ``"ls.scipy_direct"``.

    Args:
        kind: the name of a solver of the core or of a plugin.
        options: a dict, or an object whose attributes are the options.
        wiring: further arguments of the class: ``context``, ``status``, ``lin_solver``, ``nls``...
    """
    from termwise.registry import find_solver

    try:
        solver = find_solver(kind)
    except TermwiseError:
        if kind not in STAND_INS:
            raise
    else:
        try:
            return solver(options, **wiring)
        except MissingDependencyError:
            if kind not in STAND_INS:
                raise
    logger.warning("The solver %s is not installed: %s takes its place.", kind, STAND_INS[kind])
    return make_solver(STAND_INS[kind], _stand_in_options(kind, as_dict(options)), **wiring)
