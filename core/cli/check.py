"""``termwise check``: put terms through the test kit."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

from termwise.cli.text import printable
from termwise.errors import InputError

if TYPE_CHECKING:
    from termwise.testing import Result

_SHOWN_FAILURES = 5


def add_parser(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = subparsers.add_parser("check", help="test terms in all of their call modes")
    parser.add_argument(
        "terms",
        nargs="*",
        metavar="TERM",
        help="a name, a pattern such as 'dw_lin_*', or a Python file that defines terms "
        "(default: all installed terms)",
    )
    parser.add_argument("--plugin", action="append", default=[], help="check this plugin's terms")
    parser.add_argument("-k", default="", metavar="TEXT", help="only cases with this in the name")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Report each term, and return 1 if a case fails, a term cannot run or a plugin is broken."""
    from termwise.registry import current_registry
    from termwise.testing import term_cases
    from termwise.testing.suite import select_terms

    terms = [term for word in args.terms for term in _expand(word)]
    totals: Counter[str] = Counter()
    for cls in select_terms(terms, args.plugin):
        if results := [case.run() for case in term_cases(cls) if args.k in str(case)]:
            lines = _report(results, getattr(args, "verbose", False))
            print(printable("\n".join(lines)), flush=True)
            totals.update(["terms", *map(_outcome, results)])
            totals["unchecked"] += not any(result.has_run for result in results)
    everything = not (args.terms or args.plugin)
    broken = [plugin for plugin in current_registry().plugins if plugin.error and everything]
    for plugin in broken:
        print(printable(f"FAIL  plugin {plugin}: {plugin.error}"))
    if not totals and not broken:
        raise InputError("There is no case to check. `termwise terms` lists the installed terms.")
    print(
        f"{totals['terms']} term(s): {totals['passed']} cases passed, {totals['failed']} failed, "
        f"{totals['skipped']} skipped in whole or part"
    )
    return 1 if totals["failed"] or totals["unchecked"] or broken else 0


def _expand(word: str) -> list[type | str]:
    import runpy

    from termwise.registry import current_registry, problem_context
    from termwise.registry.listing import family_classes

    if word.endswith(".py"):
        before = current_registry().local_terms().values()
        with problem_context(Path(word)):
            runpy.run_path(word)
        found = [cls for cls in current_registry().local_terms().values() if cls not in before]
    elif set(word) & set("*?["):
        families = family_classes().values()
        found = [
            cls for terms in families for name, cls in terms.items() if fnmatchcase(name, word)
        ]
    else:
        return [word]
    if not found:
        raise InputError(f"{word} gives no term to check.")
    return list(found)


def _outcome(result: Result) -> str:
    return "failed" if result.failure else "skipped" if result.skipped else "passed"


def _report(results: list[Result], verbose: bool) -> Iterator[str]:
    failed = [result for result in results if result.failure]
    name, n_run = results[0].case.name, sum(result.has_run for result in results)
    if failed:
        yield f"FAIL  {name}: {len(failed)} of {len(results)} cases"
    elif not n_run:
        yield f"FAIL  {name}: none of its {len(results)} cases could run"
    else:
        yield f"ok    {name}: {f'{n_run} of ' * (n_run < len(results))}{len(results)} cases"
    for result in failed[: None if verbose else _SHOWN_FAILURES]:
        yield f"      {result.case}\n        {result.failure}"
    if len(failed) > _SHOWN_FAILURES and not verbose:
        yield f"      ... and {len(failed) - _SHOWN_FAILURES} more; -v shows all"
    for reason, count in Counter(why for result in results for why in result.skipped).items():
        yield f"      skipped in {count} case(s), {reason}"
    if n_run and all(result.is_zero for result in results if result.has_run):
        yield "      note: every result is zero; `samples` can give values at which the term acts"
