"""Parametric studies: solving each case that a ``parametric_hook`` yields."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from termwise.errors import ProblemError
from termwise.problem.hooks import Hook, is_running, running
from termwise.problem.model import Model

if TYPE_CHECKING:
    from termwise.problem.problem import Problem


def sweep_of(problem: Problem) -> Hook:
    """Return a problem's ``parametric_hook``, unless this solve is one of its cases."""
    hook = problem.conf.get_function(problem.options.get("parametric_hook"))
    return None if hook is None or is_running(hook) else hook


def run_sweep(problem: Problem, resume: bool, **options: Any) -> tuple[list[Problem], Any]:
    """Solve the cases with the options of ``solve``; return their problems, and the last result.

    The hook may yield a pair of a problem and a list. The list then receives a copy of the solved
    problem and its result, and the hook must yield once more before its next problem.
    """
    hook, result = sweep_of(problem), None
    assert hook is not None
    solved: list[Any] = []
    names: Counter[str] = Counter()
    with running(hook), problem.conf.plugin_context(), problem.inputs.active():
        cases = iter(hook(problem))
        for case in cases:
            current, outbox = case if isinstance(case, tuple) else (case, None)
            if not isinstance(current, Model):
                raise ProblemError(f"A parametric_hook yields problems, not {current!r:.80}.")
            result = _solve_case(current, names, resume=resume, **options)
            solved += [] if current in solved else [current]
            if outbox is not None:
                outbox.append((current.copy(current.name), result))
                next(cases, None)
    if not solved:
        raise ProblemError("The parametric_hook has yielded no problem to solve.")
    return solved, result


def _solve_case(problem: Any, names: Counter[str], **options: Any) -> Any:
    """Solve a case. If its results have the name of an earlier one's, they get a number."""
    trunk, name = problem.ofn_trunk, problem.get_output_name()
    names[name] += 1
    if names[name] > 1:
        problem.ofn_trunk = f"{trunk}_{names[name]:03d}"
    try:
        return problem.solve(**options)
    finally:
        problem.ofn_trunk = trunk


def run_problem(problem: Problem, resume: bool = False) -> list[Problem]:
    """Solve and save a problem, or each one that its ``parametric_hook`` yields; return them."""
    if sweep_of(problem) is not None:
        return run_sweep(problem, resume, save_results=True)[0]
    problem.solve(save_results=True, resume=resume)
    return [problem]
