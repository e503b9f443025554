"""Where a problem's results go, and saving them."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from termwise.errors import ProblemError
from termwise.fem.files.atomic import remove_scratch
from termwise.fem.files.inputs import input_paths
from termwise.problem.evaluation import Evaluation
from termwise.problem.functions import call
from termwise.problem.hooks import Hook
from termwise.problem.output import save_items
from termwise.problem.state import Variables


class Saving(Evaluation):
    """The part of :class:`Problem` that writes result files."""

    def __init__(self, name: str, *args: Any, **kwargs: Any) -> None:
        super().__init__(name, *args, **kwargs)
        mesh = self.conf.get("filename_mesh")
        hides_mesh = isinstance(mesh, str | os.PathLike) and Path(mesh).name == f"{name}.vtu"
        self.ofn_trunk = f"{name}_result" if hides_mesh else name
        self.output_dir = os.fspath(self.options.get("output_dir") or os.curdir)
        self.written: list[Path] = []
        self._saves = self.conf.path is not None or "output_dir" in self.options

    def setup_output(
        self,
        output_filename_trunk: str | None = None,
        output_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        """Say where results go, and have :meth:`solve` save them."""
        self.ofn_trunk = output_filename_trunk or self.ofn_trunk
        self.output_dir = os.fspath(output_dir or self.output_dir)
        self._saves = True
        self._make_output_dir()

    def _make_output_dir(self) -> None:
        try:
            os.makedirs(self.output_dir, exist_ok=True)
        except OSError as error:
            raise ProblemError(
                f"Cannot make the output folder {self.output_dir}: {error.strerror}."
            ) from None
        if not os.access(self.output_dir, os.W_OK):
            raise ProblemError(f"Cannot write to the output folder {self.output_dir}.")
        for folder in (Path(self.output_dir), *Path(self.output_dir).glob("*_pieces")):
            remove_scratch(folder)

    def _protecting_inputs(self) -> Any:
        """Return the context in which no output replaces a file that the problem has read."""
        self.inputs.paths |= self.domain.mesh.sources
        return self.inputs.active()

    def _keep_clear_of_inputs(self) -> None:
        """Choose other names for the results, if one of them is that of an input."""
        folder = os.path.realpath(self.output_dir)
        names = [name for there, name in map(os.path.split, input_paths()) if there == folder]
        endings = r"(\.\d+)?\.p?vtu|\.pvd|_eigs\.txt"
        while any(re.fullmatch(f"(?i){re.escape(self.ofn_trunk)}({endings})", x) for x in names):
            self.ofn_trunk += "_result"

    def get_output_name(
        self, suffix: str | None = None, extra: str | None = None, *, extension: str = "vtu"
    ) -> str:
        """Return the path ``output_dir/ofn_trunk[.suffix][.extra].extension``."""
        parts = [self.ofn_trunk, suffix, extra, extension]
        return os.path.join(self.output_dir, ".".join(str(p) for p in parts if p is not None))

    def save_state(
        self,
        filename: str | os.PathLike[str],
        state: Variables | None = None,
        out: Mapping[str, Any] | None = None,
        fill_value: Any = None,
        post_process_hook: Hook = None,
        own_order: bool | None = None,
    ) -> None:
        """Write results to a VTU file, or to a legacy VTK one if the name ends in ``.vtk``.

        Args:
            filename: the file.
            state: the variables whose unknowns are written; the problem's, unless ``out`` is given.
            out: what else to write, by name: variables, arrays with a row for each node or cell,
                or items with a ``mode`` ("vertex" or "cell"), ``data`` and maybe ``region_name``.
            fill_value: the value outside a field's region; NaN by default.
            post_process_hook: ``hook(out, problem, state)`` adds to the dict of items. If it
                fails, the file is written without its items before the error is raised.
            own_order: also write each higher-order field to ``<name>_<field>.vtu``, on a mesh that
                resolves it. By default, as the option of that name says.
        """
        with self.timings.stage("output"), self._protecting_inputs():
            state = self.get_variables() if state is None and out is None else state
            given: dict[str, Any] = {} if state is None else state.create_output(None, fill_value)
            given.update(out or {})
            own_order = self.options.get("own_order", False) if own_order is None else own_order
            has_own_name = filename == self.get_output_name()

            def write(items: Mapping[str, Any]) -> None:
                if has_own_name:
                    self._keep_clear_of_inputs()
                name = self.get_output_name() if has_own_name else filename
                self.written += save_items(name, self.domain, items, fill_value, own_order)

            if post_process_hook is None:
                return write(given)
            try:
                items = dict(given)
                returned = call(post_process_hook, items, self, state, extend=True)
                if not isinstance(returned, Mapping | None):
                    raise ProblemError("A post_process_hook returns the dict that it was given.")
                write({**given, **(items if returned is None else returned)})
            except Exception:
                if self.domain.part is None:  # The other ranks may not have failed.
                    write(given)
                raise
