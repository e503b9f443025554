"""Sampling output items along curves. VTK is not needed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from termwise.errors import InputError, import_extra, suggest
from termwise.fem import FEDomain, Field, Mesh, locate_points
from termwise_sfepy_compat.sfepy.discrete.probes import CircleProbe, LineProbe, RayProbe


def _in_space(points: Any) -> Any:
    points = np.asarray(points, dtype=np.float64)
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


class Probe:
    """Named sets of points, at which the items ``data`` on a mesh are sampled; outside, NaN."""

    def __init__(self, data: Mapping[str, Any], mesh: Mesh, **kwargs: Any) -> None:
        self.data, self.mesh = data, mesh
        self.probes: dict[str, tuple[Any, Any]] = {}
        self._region = FEDomain("probed", mesh).create_region("all", "all")

    def add_line_probe(self, name: str, p0: Any, p1: Any, n_point: int) -> None:
        """Add a segment of ``n_point`` intervals, with parameters from 0 to 1."""
        pars, points = LineProbe(_in_space(p0), _in_space(p1), n_point + 1).get_points()
        self.probes[name] = pars / pars[-1], points

    def add_points_probe(self, name: str, coors: Any) -> None:
        """Add points, with their numbers as parameters."""
        self.probes[name] = np.arange(len(coors)), _in_space(coors)

    def add_ray_probe(self, name: str, p0: Any, dirvec: Any, p_fun: Any, n_point: int) -> None:
        """Add the points at the distances ``p_fun(0), p_fun(1), ...`` from ``p0``."""
        ray = RayProbe(_in_space(p0), _in_space(dirvec), p_fun, n_point, False)
        self.probes[name] = ray.get_points()

    def add_circle_probe(
        self, name: str, centre: Any, normal: Any, radius: float, n_point: int
    ) -> None:
        """Add a circle, with the angle as parameter."""
        self.probes[name] = CircleProbe(_in_space(centre), normal, radius, n_point).get_points()

    def gen_mesh_probe_png(self, probe: str, png_filename: str) -> None:
        """Draw the nodes of the mesh and the points of a probe."""
        figure = import_extra("matplotlib.figure", "A picture of a probe").Figure()
        axes = figure.add_subplot(projection="3d")
        axes.plot(*_in_space(self.mesh.coors).T, ",", color="grey")
        axes.plot(*self.probes[probe][1].T, "r.-")
        figure.savefig(png_filename)

    def __call__(
        self, probe_name: str, variable: str, probe_view: bool = False, ret_points: bool = False
    ) -> tuple[Any, ...]:
        """Return the parameters, maybe the points, and an item's values there."""
        for name, known in ((probe_name, self.probes), (variable, self.data)):
            if name not in known:
                raise InputError(f"There is no probe or item {name!r}.{suggest(name, known)}")
        (pars, points), item = self.probes[probe_name], self.data[variable]
        rows, targets = np.reshape(item.data, (len(item.data), -1)), points[:, : self.mesh.dim]
        if item.mode == "cell":
            cells = locate_points(self._region, targets, 1e-6).cells
            values = np.where(cells[:, None] >= 0, rows[cells], np.nan)
        else:
            field = Field(variable, rows.dtype, rows.shape[1], self._region, 1)
            values = field.evaluate_at(targets, rows[self._region.vertices], False, np.nan, 1e-6)
        values = _in_space(values) if values.shape[1] == 2 else values
        values = values[:, 0] if values.shape[1] == 1 else values
        if probe_view:
            self.gen_mesh_probe_png(probe_name, f"probe_{probe_name}.png")
        return (pars, points, values) if ret_points else (pars, values)
