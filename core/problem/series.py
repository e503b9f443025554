"""The result files of a run with time steps, and their index."""

from __future__ import annotations

import html
import logging
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from termwise.errors import ProblemError
from termwise.fem.files import write_pvd
from termwise.fem.files.atomic import locked
from termwise.fem.files.inputs import is_input, note_written
from termwise.problem.hooks import Hook
from termwise.solvers.clock import TIME_TOLERANCE

logger = logging.getLogger(__name__)

#: Seconds between two writings of an index; one at each step would cost the square of them.
_INDEX_INTERVAL = 2.0


def save_rule(save_times: Any, ts: Any) -> Callable[[Any], Any]:
    """Return the test of whether a step is saved: it is, if it is the first to reach a time."""
    if save_times is None or (isinstance(save_times, str) and save_times == "all"):
        return lambda ts: True
    if callable(save_times):
        return save_times
    if isinstance(save_times, Integral) and int(save_times) >= 0:
        times = np.linspace(ts.t1, ts.t0, int(save_times))
    else:
        is_list = isinstance(save_times, Iterable) and not isinstance(save_times, str)
        times = np.array(list(save_times)) if is_list else np.array(None)
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ProblemError(
            "The option save_times is 'all', a number of results, a list of times or a function "
            f"of the time stepper, not {save_times!r:.80}."
        )
    times = times - TIME_TOLERANCE * (ts.t1 - ts.t0)
    if (times > ts.t1).any():
        logger.warning("Some of save_times lie after the last time, %g.", ts.t1)

    def is_due(ts: Any) -> bool:
        before = ts.times[ts.step - 1] if ts.step else -np.inf
        return bool(np.any((before < times) & (times <= ts.time)))

    return is_due


class Series:
    """The result files of a run, and the ``.pvd`` index of each kind of them.

    Attributes:
        entries: by the name of an index, the pairs of a time and a file's name.
    """

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self.entries: dict[str, list[tuple[float, str]]] = {}
        self._due = 0.0

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs from writing files of this name."""
        problem = self.problem
        if not self._writes_index:
            yield
            return
        with locked(Path(problem.output_dir, f".{problem.ofn_trunk}.lock")) as is_free:
            if not is_free:
                raise ProblemError(
                    f"Another run is writing the results {problem.ofn_trunk!r} in "
                    f"{Path(problem.output_dir).resolve()}. Wait for it, or choose another folder."
                )
            yield

    @property
    def _writes_index(self) -> bool:
        return self.problem.domain.part is None or self.problem.domain.part.rank == 0

    def _remove_earlier_run(self, index: Path) -> None:
        """Remove the steps that an old index lists, or that its run wrote after it."""
        if not (index.is_file() and self._writes_index) or is_input(index):
            return
        note_written(index)
        text = index.read_text("utf-8", "replace")
        listed = set(map(html.unescape, re.findall(r'file="([^"]*)"', text)))
        pattern = re.compile(rf"{re.escape(index.stem)}\.\d+\.p?vtu")
        own = {name for _, name in self.entries[index.name]}
        for path in index.parent.iterdir():
            if pattern.fullmatch(path.name) and path.name not in own and not is_input(path):
                age = path.stat().st_mtime - index.stat().st_mtime
                if path.name in listed or 0 <= age <= 2 * _INDEX_INTERVAL:
                    with suppress(OSError):
                        path.unlink()

    def save(self, ts: Any, post_process_hook: Hook) -> None:
        """Write the present state."""
        problem, suffix = self.problem, ts.suffix % ts.step
        known = len(problem.written)
        name = problem.get_output_name(suffix)
        try:
            problem.save_state(name, problem.get_variables(), post_process_hook=post_process_hook)
        finally:  # The step is saved even if the hook fails.
            for path in problem.written[known:]:
                stem = path.name.removesuffix(f".{suffix}{path.suffix}")
                if stem != path.name and path.parent == Path(name).parent:
                    self._add(path.with_name(f"{stem}.pvd"), ts.time, path.name)
        if time.monotonic() >= self._due:
            self.write_indices()

    def _add(self, index: Path, when: float, name: str) -> None:
        entries = self.entries.setdefault(index.name, [])
        entries.append((when, name))
        if len(entries) == 1:
            self._remove_earlier_run(index)

    def go_on_from(self, entries: dict[str, list[Any]], source: Path, is_own: bool) -> None:
        """Take over the list of an earlier run, as far as its files are still in this folder.

        Unless the restart file ``source`` is the folder's own, files that are newer than it are
        another run's.
        """
        folder, limit = Path(self.problem.output_dir), np.inf if is_own else source.stat().st_mtime
        for index, steps in entries.items():
            there = [(when, name) for when, name in steps if (folder / name).exists()]
            self.entries[index] = [x for x in there if (folder / x[1]).stat().st_mtime <= limit]
            if self.entries[index]:
                self._remove_earlier_run(folder / index)

    def write_indices(self) -> list[Path]:
        """Bring the indices up to date, and return their paths."""
        paths = [Path(self.problem.output_dir, name) for name in self.entries]
        with self.problem.timings.stage("output"):
            for path in paths if self._writes_index else ():
                write_pvd(path, self.entries[path.name])
        self._due = time.monotonic() + _INDEX_INTERVAL
        return paths
