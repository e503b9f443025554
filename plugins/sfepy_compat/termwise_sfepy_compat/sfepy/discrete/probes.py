"""Sampling variables at points, and along lines, rays and circles."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from termwise.errors import InputError
from termwise.fem import locate_points
from termwise_sfepy_compat.sfepy.base._structs import Struct
from termwise_sfepy_compat.spellings.fields import sample
from termwise_sfepy_compat.spellings.meshes import squared_diameters

logger = logging.getLogger("termwise.sfepy_compat")

#: An interval is halved at most this often.
_MAX_HALVINGS = 20


class Probe:
    """Points on a curve. A subclass has ``get_points()``, or ``span`` and ``place(pars)``.

    With a positive ``n_point`` they are evenly spaced. Otherwise ``-n_point``, or 10, are taken
    first, and intervals are halved until they are shorter than the cells at their ends.
    """

    is_cyclic, is_adaptive = False, True
    span = 1.0

    def __init__(
        self, name: str, share_geometry: bool = True, n_point: int | None = None, **kwargs: Any
    ) -> None:
        vars(self).update(kwargs)
        self.name = name
        self.options: dict[str, float | None] = {"close_limit": None, "size_hint": None}
        self._has_warned = False
        self.set_n_point(n_point)

    def set_n_point(self, n_point: int | None) -> None:
        """Set the number of points, or with a negative one that which refinement starts from."""
        self.n_point_required = -10 if n_point is None else n_point
        self.n_point = self.n_point0 = max(abs(self.n_point_required), 2)

    def set_options(self, close_limit: float | None = None, size_hint: float | None = None) -> None:
        """Set how many cell sizes outside a point may lie, and a cell size to refine to."""
        given = {"close_limit": close_limit, "size_hint": size_hint}
        self.options |= {key: value for key, value in given.items() if value is not None}

    def place(self, pars: Any) -> Any:
        """Return the points that have these parameters."""
        raise NotImplementedError

    def get_points(self) -> tuple[Any, Any]:
        """Return the parameters and the points, before any refinement."""
        pars = np.linspace(0, self.span, self.n_point0, endpoint=not self.is_cyclic)
        return pars, self.place(pars)

    def describe(self) -> list[str]:
        """Return the lines of the report that belong to the kind of probe."""
        return []

    def report(self) -> list[str]:
        """Return lines of text that describe the probe."""
        kind = "fixed" if self.n_point_required > 0 else f"adaptive (initial {self.n_point0})"
        count = f"number of points: {self.n_point} ({kind})"
        return [type(self).__name__, count, *self.describe(), "-----"]

    def _refine(self, field: Any, pars: Any) -> tuple[Any, Any]:
        mesh, hint = field.domain.mesh, self.options["size_hint"]
        sizes = np.r_[np.sqrt(squared_diameters(mesh, slice(None), None, 0)), np.inf]
        pars = np.r_[pars, self.span] if self.is_cyclic else pars
        for _ in range(_MAX_HALVINGS):
            points = self.place(pars)[:, : mesh.dim]
            own = sizes[locate_points(field.region, points).cells]
            limit = hint or np.minimum(own[1:], own[:-1])
            long = np.linalg.norm(np.diff(points, axis=0), axis=1) > limit
            if not long.any():
                break
            pars = np.sort(np.r_[pars, (pars[1:] + pars[:-1])[long] / 2])
        pars = pars[:-1] if self.is_cyclic else pars
        return pars, self.place(pars)

    def __call__(self, variable: Any, **kwargs: Any) -> Any:
        return self.probe(variable, **kwargs)

    def probe(self, variable: Any, mode: str = "val", ret_points: bool = False) -> Any:
        """Return the parameters, maybe the points, and the values or gradients there."""
        field, (pars, points) = variable.field, self.get_points()
        if self.is_adaptive and self.n_point_required <= 0:
            pars, points = self._refine(field, pars)
        self.n_point, limit = len(pars), self.options["close_limit"]
        values, status = sample(field, points, variable.values(), mode, limit)
        if (status > 1).any() and not self._has_warned:
            self._has_warned = True
            text = "Probe %s: %d points lie outside the field's region, and get the value NaN."
            logger.warning(text, self.name, (status > 1).sum())
        return (pars, points, values) if ret_points else (pars, values)


class PointsProbe(Probe):
    """Given points, with their numbers as parameters."""

    is_adaptive = False

    def __init__(self, points: Any, share_geometry: bool = True) -> None:
        self.points = np.array(points, dtype=np.float64, ndmin=2)
        super().__init__(f"points {len(self.points)}", n_point=len(self.points))

    def get_points(self) -> tuple[Any, Any]:
        """Return the numbers and the points."""
        return np.arange(len(self.points), dtype=np.float64), self.points

    def describe(self) -> list[str]:
        """List the points."""
        return [f"point {k}: {point}" for k, point in enumerate(self.points)]


class LineProbe(Probe):
    """A segment, with the distance from ``p0`` as parameter."""

    def __init__(self, p0: Any, p1: Any, n_point: int | None, share_geometry: bool = True) -> None:
        self.p0, self.p1 = np.array([p0, p1], dtype=np.float64)
        self.span = self.length = float(np.linalg.norm(self.p1 - self.p0))
        self.dirvec = _unit(self.p1 - self.p0, "The line")
        super().__init__(f"line [{self.p0}, {self.p1}]", n_point=n_point)

    def place(self, pars: Any) -> Any:
        """Return the points at these distances."""
        return self.p0 + np.outer(pars, self.dirvec)

    def describe(self) -> list[str]:
        """List the ends."""
        return [f"point 0: {self.p0}", f"point 1: {self.p1}"]


class RayProbe(Probe):
    """The points at the distances ``p_fun(0), p_fun(1), ...`` from ``p0``, one way or both."""

    is_adaptive = False

    def __init__(
        self,
        p0: Any,
        dirvec: Any,
        p_fun: Any,
        n_point: int,
        both_dirs: bool,
        share_geometry: bool = True,
    ) -> None:
        self.p0, self.dirvec = np.array(p0, dtype=np.float64), _unit(dirvec, "The direction")
        self.p_fun, self.both_dirs = p_fun, both_dirs
        super().__init__(f"ray {p_fun.__name__} [{self.p0}, {self.dirvec}]", n_point=n_point)

    def get_points(self) -> tuple[Any, Any]:
        """Return the signed distances and the points."""
        pars = np.asarray(self.p_fun(np.arange(self.n_point0, dtype=np.float64)))
        pars = np.r_[-pars[::-1], pars] if self.both_dirs else pars
        return pars, self.p0 + np.outer(pars, self.dirvec)

    def describe(self) -> list[str]:
        """List the start and the direction."""
        return [f"point 0: {self.p0}", f"direction vector: {self.dirvec}"]


class CircleProbe(Probe):
    """A circle, with the angle as parameter."""

    is_cyclic, span = True, 2 * np.pi

    def __init__(
        self, centre: Any, normal: Any, radius: float, n_point: int, share_geometry: bool = True
    ) -> None:
        self.centre, self.radius = np.array(centre, dtype=np.float64), radius
        self.normal = _unit(normal, "The normal")
        super().__init__(f"circle [{self.centre}, {self.normal}, {radius}]", n_point=n_point)

    def place(self, pars: Any) -> Any:
        """Return the points at these angles, which start from the turned x axis."""
        from termwise_sfepy_compat.sfepy.linalg.geometry import rotation_from_z

        dim = len(self.centre)
        axes = np.eye(2) if dim == 2 else rotation_from_z(self.normal)[:, :2]
        return self.centre + self.radius * np.c_[np.cos(pars), np.sin(pars)] @ axes.T

    def describe(self) -> list[str]:
        """List the centre, the normal and the radius."""
        return [f"centre: {self.centre}", f"normal: {self.normal}", f"radius: {self.radius}"]


def _unit(vector: Any, what: str) -> Any:
    length = np.linalg.norm(vector)
    if not length > 0:
        raise InputError(f"{what} of a probe has no length.")
    return np.asarray(vector) / length


class IntegralProbe:
    """Expressions that are evaluated by their number."""

    def __init__(self, name: str, problem: Any, expressions: Any, labels: Any) -> None:
        self.name, self.problem, self.expressions, self.labels = name, problem, expressions, labels

    def __call__(self, ip: int, state: Any = None, **kwargs: Any) -> Any:
        variables = dict(state.items()) if state is not None else None
        return self.problem.evaluate(self.expressions[ip], var_dict=variables, **kwargs)


def _opened(file: Any, mode: str) -> Any:
    is_open = hasattr(file, "write") or hasattr(file, "read")
    return nullcontext(file) if is_open else open(file, mode, encoding="utf-8")


def write_results(filename: Any, probe: Probe, results: Mapping[str, Any]) -> None:
    """Write a probe's report, and a table for each pair of parameters and values."""
    with _opened(filename, "w") as file:
        file.write("\n".join(probe.report()) + "\n")
        for name, (pars, values) in results.items():
            table = np.c_[pars, np.reshape(values, (len(pars), -1))]
            file.write(f"\n# {name} {table.shape[1] - 1}\n")
            np.savetxt(file, table)


def read_results(filename: Any, only_names: Any = None) -> tuple[Struct, dict[str, Any]]:
    """Return the header of such a file, and its tables, whose first column is the parameter."""
    with _opened(filename, "r") as file:
        report, *parts = re.split(r"\n# (.+) \d+\n", file.read())
    kind, count, *details = report.partition("-----")[0].splitlines()
    n_point = int(re.findall(r"\d+", count)[0])
    tables = {
        name: np.loadtxt(text.splitlines(), ndmin=2)
        for name, text in zip(parts[::2], parts[1::2], strict=True)
        if only_names is None or name in only_names
    }
    return Struct(
        name="probe_data_header", probe_class=kind, n_point=n_point, details=details
    ), tables
