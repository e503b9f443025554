"""Checkpoints of a run: when they are written, and whether one belongs to the problem."""

from __future__ import annotations

import json
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from termwise.errors import ProblemError
from termwise.fem.quadrature import Integral
from termwise.forms.state import holder_of, state_text
from termwise.problem.building import Integrals
from termwise.problem.digests import digests, given_conditions
from termwise.problem.restart_files import (
    FORMAT,
    VERSION,
    read_restart,
    restore_state,
    section,
    state_arrays,
    write_restart,
)
from termwise.problem.samples import Samples, differ, residual_near_state
from termwise.problem.variables import FieldVariable
from termwise.solvers.clock import TIME_TOLERANCE
from termwise.solvers.rules import number

logger = logging.getLogger(__name__)

#: Seconds between two checkpoints, unless the options say otherwise.
INTERVAL = 10.0

_OPTIONS = {
    "restart_interval": number("of seconds, 0 or more", lambda value: value >= 0),
    "save_restart": number("of steps, or -1", lambda n: n == -1 or (n >= 1 and n % 1 == 0)),
}


class Checkpoints:
    """Writes and reads the restart files of one run. It must be made before the first step.

    Attributes:
        is_reported: whether the run had ended before, and its final hook had been run too.
    """

    def __init__(self, problem: Any, solver: Any, save_results: bool) -> None:
        self.problem, self.solver = problem, solver
        options = {key: problem.options.get(key) for key in _OPTIONS}
        for key, value in options.items():
            if value is not None and not _OPTIONS[key].test(value):
                raise ProblemError(f"The option {key} is {_OPTIONS[key].words}, not {value!r}.")
        self.every, self.interval = options["save_restart"], options["restart_interval"]
        self.is_on = (save_results or self.are_asked(problem)) and problem.domain.part is None
        self.path = Path(problem.output_dir, f"{problem.ofn_trunk}.restart.npz")
        self.is_reported = False
        self._version = problem.domain.version
        self._samples: Samples | None = None
        self._schedule(0.0)

    @staticmethod
    def are_asked(problem: Any) -> bool:
        """Tell whether the options ask for restart files, with or without results."""
        return any(problem.options.get(key) is not None for key in _OPTIONS)

    def _schedule(self, cost: float) -> None:
        interval = max(INTERVAL, 20 * cost) if self.interval is None else self.interval
        self._due = time.monotonic() + (0 if self.every == -1 else interval)

    def find(self, resume: bool) -> Path | None:
        """Return the file that the run goes on from, if any."""
        problem, named = self.problem, self.problem.options.get("load_restart")
        if resume and problem.domain.part is not None:
            problem.domain.part.refuse("Resuming a run")
        if named and os.path.realpath(named) == os.path.realpath(self.path):
            self.path = self.path.with_name(f"{problem.ofn_trunk}.restart-continued.npz")
        if self.is_on or resume or named:
            versions = range(1, VERSION + 1) if resume or named else [VERSION]
            self._digests = {k: digests(problem, self.solver, k) for k in versions}
            self._samples, self._constants = Samples(problem), _constants(problem)
        if resume and self.path.exists():
            return self.path
        if resume and not named:
            logger.warning("There is no restart file %s: the run starts anew.", self.path)
        return Path(named) if named else None

    def sample(self) -> None:
        """Note what the problem's functions have given for this attempt at a step."""
        if self._samples is not None:
            self._samples.take(self.solver.ts)

    def discard_earlier(self) -> None:
        """Take away the file of an earlier run, whose results are about to be replaced."""
        if not (self.is_on and self.path.exists()):
            return
        with suppress(ProblemError):
            if read_restart(self.path)[0].get("has_ended"):
                return self.path.unlink()
        aside = self.path.with_name(f"{self.problem.ofn_trunk}.restart-interrupted.npz")
        os.replace(self.path, aside)
        logger.warning("The run starts anew. An interrupted one can be loaded from %s.", aside)

    def update(self, series: dict[str, Any]) -> None:
        """Write the files that are due after a step. That of the last step always is."""
        ts, start = self.solver.ts, time.monotonic()
        paths = [self.path] if self.is_on and (start >= self._due or ts.is_last) else []
        if self.every is not None and self.every > 0 and ts.step % self.every == 0:
            name = f"{self.problem.ofn_trunk}.restart-{ts.suffix % ts.step}.npz"
            paths = [self.path.with_name(name), self.path]
        if paths:
            with self.problem.timings.stage("output"):
                contents = self._header(series), self._arrays()
                for path in paths:
                    write_restart(path, *contents)
            self._schedule(time.monotonic() - start)

    def note_reported(self) -> None:
        """Note in the last step's file that the final hook need not be run again."""
        if self.is_on and self.path.exists():
            header, arrays = read_restart(self.path)
            write_restart(self.path, header | {"is_reported": True}, arrays)

    def _header(self, series: dict[str, Any]) -> dict[str, Any]:
        assert self._samples is not None
        return {
            "format": FORMAT,
            "version": VERSION,
            "problem": {part: digest.text for part, digest in self._digests[VERSION].items()},
            "start": self._samples.start,
            "residual": residual_near_state(self.problem),
            "time": self.solver.ts.time,
            "has_ended": bool(self.solver.ts.is_last),
            "series": series,
        }

    def _arrays(self) -> dict[str, Any]:
        assert self._samples is not None
        problem, domain = self.problem, self.problem.domain
        arrays = state_arrays(_variables(problem), with_step=self.solver.ts.is_last)
        arrays |= {f"solver/{key}": data for key, data in self.solver.get_state().items()}
        rows = list(self._samples.steps.values())
        arrays["samples"] = np.array([row for row in rows if len(row) == len(rows[0])])
        for key, value in _constants(problem).items():  # A hook may have set them.
            if not np.array_equal(value, self._constants.get(key, np.nan)):
                arrays[f"materials/{key}"] = value
        if domain.version != self._version:
            arrays["mesh/initial"] = domain.get_mesh_coors()
            arrays["mesh/actual"] = domain.get_mesh_coors(actual=True)
        return arrays

    def load(self, path: Path) -> dict[str, Any]:
        """Put the problem and its solver in the state of a file, and return its list of results."""
        assert self._samples is not None
        problem, ts = self.problem, self.solver.ts
        header, arrays = read_restart(path)
        is_first_format = header["version"] == 1  # Its digests of functions were of their code.
        _refuse(
            path,
            [
                part
                for part, digest in self._digests[header["version"]].items()
                if header["problem"].get(part) != digest.text
                and (digest.is_whole or not is_first_format)
            ],
        )
        if header.get("time", ts.t0) > ts.t1 + TIME_TOLERANCE * (ts.t1 - ts.t0):
            raise ProblemError(f"{path} is at the time {header['time']:g}, past t1 = {ts.t1:g}.")
        _keep_stored_rules(problem, section(arrays, "points"))
        state = section(arrays, "solver")
        clock = {key[6:]: value for key, value in state.items() if key.startswith("clock.")}
        ts.set_state(**clock)
        if not is_first_format:
            changed = self._samples.changed_parts(header["start"], arrays["samples"], ts)
            _refuse(path, sorted(changed))
            self._samples.steps = {int(row[0]): row for row in arrays["samples"].tolist()}
        self._restore(arrays)
        if is_first_format:
            _refuse(path, [] if _meets_conditions(problem) else ["conditions"])
        elif header["residual"] and not self._samples.follow_state:
            now = residual_near_state(problem) or header["residual"]
            _refuse(path, ["equations"] if differ(header["residual"], now, 1e-4).any() else [])
        self.solver.resume({key: data if data.ndim else data.item() for key, data in state.items()})
        if ts.is_last:
            self.is_reported = header.get("is_reported", False)
            logger.warning(
                "The run has already finished, at time %g: nothing is computed.", ts.time
            )
        else:
            logger.info("Resuming after step %d, time %g.", ts.step, ts.time)
        return header["series"]

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        problem, domain = self.problem, self.problem.domain
        if mesh := section(arrays, "mesh"):
            if not np.array_equal(mesh["initial"], domain.get_mesh_coors()):
                domain.set_coors(mesh["initial"])
            if not np.array_equal(mesh["actual"], domain.get_mesh_coors(actual=True)):
                domain.set_coors(mesh["actual"], actual=True)
        for key, value in section(arrays, "materials").items():
            name, parameter = json.loads(key)
            problem.get_materials()[name].set_values({parameter: value})
        problem.time_update(self.solver.ts)
        problem.equations.system.renew()
        variables = _variables(problem)
        problem.history.take(problem.get_variables(), {}, self.solver.ts)
        restore_state(variables, arrays)
        problem.history.restate(problem.get_variables(), self.solver.ts)


def _refuse(path: Path, parts: list[str]) -> None:
    if parts:
        raise ProblemError(
            f"{path} belongs to another problem, which differs in its {' and '.join(parts)}. "
            "Run without resuming, or choose another output folder."
        )


def _variables(problem: Any) -> list[FieldVariable]:
    return [item for item in problem.named_objects().values() if isinstance(item, FieldVariable)]


def _constants(problem: Any) -> dict[str, np.ndarray]:
    return {
        json.dumps([material.name, key]): np.array(value)
        for material in problem.get_materials()
        for key, value in material.values.items()
        if isinstance(value, np.ndarray | float | int)
    }


def _meets_conditions(problem: Any) -> bool:
    """Tell whether the unknowns on which the user gives conditions have the prescribed values."""
    variables = problem.get_variables()
    now, due = variables.vec, variables.make_full_vec(variables.get_state(reduced=True))
    named = {
        name for x in given_conditions(problem) if x not in problem.ics for name in x.variable_names
    }
    places = [place for name, place in variables.di.indx.items() if name in named]
    return all(np.abs(now[k] - due[k]).max() <= 1e-9 * np.abs(now[k]).max() for k in places)


def _keep_stored_rules(problem: Any, points: dict[str, np.ndarray]) -> None:
    """Go on with the rule at whose points a state is stored, if the default rule has others.

    In format 1, default rules were the plain ones of their order.
    """
    for key, values in points.items():
        variable, label, _ = json.loads(key)
        for term in problem.equations.terms:
            is_holder = holder_of(term).name == variable and state_text(term) in label
            if is_holder and term.integral.positive and term.measure.n_qp != values.shape[1]:
                return _use_plain_rules(problem)


def _use_plain_rules(problem: Any) -> None:
    for term in problem.equations.terms:
        if term.integral.positive:
            term.integral = Integral(term.integral.name, order=term.integral.order)
    problem.integrals = Integrals(
        Integral(x.name, order=x.order) if x.positive else x for x in problem.integrals
    )
