"""``termwise run``: solve a problem file."""

from __future__ import annotations

import argparse
import gc
import importlib
import time
from pathlib import Path
from typing import Any

from termwise.errors import ProblemError


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "run",
        help="solve a problem file",
        description="Solve a problem file and write its results as VTU. The file is Python, and "
        "runs as such. A script with no problem keywords is run as the main program.",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="the problem file")
    parser.add_argument(
        "-o", "--output-dir", metavar="DIR", help="where results go, whatever the file says"
    )
    parser.add_argument(
        "-d", "--define", metavar='"KEY=VALUE, ..."', help="arguments for the file's define()"
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on from the restart file of an interrupted run"
    )
    parser.add_argument(
        "--args", nargs=argparse.REMAINDER, default=[], help="the command line of a script"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace, problem_class: Any = None) -> int:
    """Solve the file and print the time of each stage; a plugin may give a class of problem."""
    start = time.perf_counter()
    if getattr(args, "owns_process", False):
        _import_for_good("termwise.problem")
    from termwise.fem.files.inputs import Inputs, watch_open
    from termwise.problem import Problem, ProblemConf, parse_definitions, run_problem
    from termwise.problem.loading import execute, file_context, is_script

    definitions = parse_definitions(args.define)
    watch_open()
    with file_context(args.file), Inputs().active():
        if is_script(args.file):
            _run_script(args, is_allowed=problem_class is None)
            return 0
        if args.args:
            raise ProblemError(f"{args.file} is no script. Give arguments for define() with -d.")
        override = {"options": {"output_dir": args.output_dir}} if args.output_dir else None
        conf = ProblemConf.from_module(execute(args.file), definitions, override)
        times = {"start-up and problem file": time.perf_counter() - start}
        problem = (problem_class or Problem).from_conf(conf)
        problem.setup_output()
        solved = run_problem(problem, resume=args.resume)
    if not getattr(args, "quiet", False):
        for timings in {id(case.timings): case.timings for case in [problem, *solved]}.values():
            times.update({stage: times.get(stage, 0.0) + timings[stage] for stage in timings})
        _report(solved, {**times, "total": time.perf_counter() - start})
    return 0


def _import_for_good(module: str) -> None:
    """Import, and spare the garbage collector the result, which tells in a small run."""
    gc.disable()
    try:
        importlib.import_module(module)
        gc.freeze()
    finally:
        gc.enable()


def _run_script(args: argparse.Namespace, is_allowed: bool) -> None:
    from termwise.problem.loading import execute

    if not is_allowed:
        raise ProblemError(f"{args.file} is a script; only a problem file runs on several ranks.")
    if args.output_dir or args.define or args.resume:
        raise ProblemError(
            f"{args.file} is a script, for which -o, -d and --resume have no meaning. "
            "Give it its own arguments after --args."
        )
    execute(args.file, as_script=True, arguments=args.args)


def _report(solved: list[Any], times: dict[str, float]) -> None:
    for problem in solved:
        cells, dofs, free = problem.sizes()
        print(f"{problem.name}: {cells:,} cells, {dofs:,} DOFs, {free:,} of them free")
    for stage, seconds in times.items():
        print(f"  {stage:<26}{seconds:9.3f} s")
    files = list(dict.fromkeys(path for problem in solved for path in problem.written))
    if files:
        print(f"Wrote {files[-1]}" + (f" and {len(files) - 1} more" if len(files) > 1 else ""))
