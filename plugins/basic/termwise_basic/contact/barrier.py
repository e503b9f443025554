"""Incremental potential contact, on the IPC Toolkit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import InadmissibleStateError, MaterialError, suggest
from termwise.forms import Contribution, PointState
from termwise_basic.contact.surface import Facets, Surface, SurfaceTerm, facing_blocks, node_blocks
from termwise_basic.contact.toolkit import import_toolkit
from termwise_basic.signatures import NOT_1D, VECTORS

Array = NDArray[Any]

PROJECTIONS = ("NONE", "CLAMP", "ABS")
#: An adaptive barrier is stiffened while a gap under this part of its reach goes on closing.
_NARROW = 0.01


def _simplices(group: Facets, rest: Array) -> Array:
    """Cut facets into segments or triangles between their nodes, along the shorter diagonals."""
    quads = group.nodes[:, group.cuts].reshape(-1, group.cuts.shape[1])
    if quads.shape[1] < 4:
        return quads
    diagonals = rest[quads[:, :2]] - rest[quads[:, 2:]]
    # Between equal ones an oblique direction decides, and not the numbering of the mesh.
    first, second = ((diagonals**2).sum(axis=2) - 1e-6 * (diagonals @ [1, 0.7, 0.4]) ** 2).T
    quads = np.where((second < first)[:, None], np.roll(quads, 1, axis=1), quads)
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


class _Scene:
    """A surface as the toolkit's collision mesh, whose vertices are the field's ``nodes``."""

    def __init__(self, surface: Surface) -> None:
        self.toolkit = toolkit = import_toolkit()
        self.surface = surface
        cells = np.vstack([_simplices(group, surface.rest) for group in surface.groups])
        self.nodes, numbers = np.unique(cells, return_inverse=True)
        cells, self.rest = numbers.reshape(cells.shape).astype(np.int32), surface.rest[self.nodes]
        parts = [cells] if self.rest.shape[1] == 2 else [toolkit.edges(cells), cells]
        self.mesh = toolkit.CollisionMesh(self.rest, *parts)
        self.diagonal = float(np.linalg.norm(np.ptp(surface.rest, axis=0)))
        self._near: tuple[Array, float, Any, float] | None = None

    def part(self, dofs: Array) -> Array:
        """Return the rows of the vertices, from a DOF vector."""
        return dofs.reshape(self.surface.rest.shape)[self.nodes]

    def near(self, dofs: Array, reach: float) -> tuple[Array, Any, float]:
        """Return the vertices, the pairs within reach, and the least of their squared distances."""
        x, kept = self.rest + self.part(dofs), self._near
        if kept is None or kept[1] != reach or not np.array_equal(kept[0], x):
            pairs, distance = self.toolkit.NormalCollisions(), 0.0
            if np.isfinite(x).all() and not self.toolkit.has_intersections(self.mesh, x):
                pairs.build(self.mesh, x, reach)
                distance = pairs.compute_minimum_distance(self.mesh, x)
            if not distance > 0:
                raise InadmissibleStateError(
                    f"The surfaces of region {self.surface.measure.region.name!r} touch or cross "
                    "each other; dw_contact_ipc needs a gap between them, from the start."
                )
            self._near = kept = x, reach, pairs, distance
        return kept[0], kept[2], kept[3]

    def stiffness_range(self, mass: float, reach: float) -> tuple[float, float]:
        """Return the toolkit's bounds of an adaptive stiffness."""
        barrier, none = self.toolkit.ClampedLogBarrier(), np.zeros(1)
        return self.toolkit.initial_barrier_stiffness(
            self.diagonal, barrier, reach, mass, none, none
        )


class ContactIPCTerm(SurfaceTerm):
    r"""Frictionless contact by a barrier, which lets no surface pass through another.

    This is incremental potential contact (Li et al., 2020), and needs the package ``ipctk``. The
    facets are cut into triangles. The sum is over the pairs of a vertex and a triangle, or of two
    edges, whose distance :math:`d` is under :math:`\hat d`; the integral is not used. Newton's
    method stops each step short of the first collision. The surfaces must start apart.

    .. math:: k \sum \nabla_u b(d^2) \cdot v, \quad b(s) = -(s - \hat d^2)^2 \ln(s / \hat d^2)

    Args:
        m: a special material: the mean mass, which scales the adaptive stiffness.
        k: a special material: the stiffness of the barrier; 0 makes it adaptive.
        dhat: a special material: the distance at which the barrier sets in.
        projection: a special material: ``'NONE'`` for the exact tangent. ``'CLAMP'`` sets the
            negative eigenvalues of each pair's matrix to zero, and ``'ABS'`` turns their sign.
        v: the test function.
        u: the displacement.
    """

    name = "dw_contact_ipc"
    arg_types = ("material_m", "material_k", "material_d", "material_p", "virtual", "state")
    arg_shapes = {
        "material_m": ".: 1",
        "material_k": ".: 1",
        "material_d": ".: 1",
        "material_p": ".: str",
        **VECTORS,
    }
    geometries = NOT_1D
    samples = [
        {
            "mesh": partial(facing_blocks, gap=0.06),
            "material_k": stiffness,
            "material_d": 0.1,
            "material_p": "NONE",
            "state": 0.01,
        }
        for stiffness in (100.0, 0.0)
    ]

    _scene: _Scene | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_scene": None}

    def _read(self, *args: Any) -> tuple[_Scene, float, float, float]:
        """Return the scene, and the checked mass, stiffness and reach."""
        *numbers, projection, v, u = args
        mass, stiffness, reach = numbers = [np.asarray(x).item() for x in numbers]
        if np.iscomplexobj(numbers) or reach <= 0 or stiffness < 0 or (not stiffness and mass <= 0):
            raise MaterialError(
                f"{self!r} needs dhat > 0, and k > 0 or else k = 0 and m > 0; it has m = {mass}, "
                f"k = {stiffness} and dhat = {reach}."
            )
        if projection not in PROJECTIONS:
            raise MaterialError(
                f"{self!r}: the projection is one of {', '.join(PROJECTIONS)}, not "
                f"{projection!r}.{suggest(str(projection).upper(), PROJECTIONS)}"
            )
        surface = self.surface(v, u)
        if self._scene is None or self._scene.surface is not surface:
            self._scene = _Scene(surface)
        return self._scene, mass, stiffness, reach

    def _label(self, mass: float, reach: float) -> str:
        return f"{self.name}({mass!r}, {reach!r}) on {self.region.name}"

    def _adapted(self, scene: _Scene, mass: float, reach: float) -> tuple[float, float]:
        """Return the stiffness of the last iteration, and the squared distance in it.

        They are kept with the displacement that they belong to, where a term that evaluates its
        forces finds them. Each solve fits its own stiffness.
        """
        state = self.binding.values[-1].point_states.get(self._label(mass, reach))
        if state is None or not state.values:
            return scene.stiffness_range(mass, reach)[0], np.inf
        return state.values["barrier"].tolist()

    def barrier_state(self) -> tuple[float, float]:
        """Return the present least distance, infinite beyond ``dhat``, and the stiffness in use."""
        self.bind()
        scene, mass, stiffness, reach = self._read(*self.binding.values)
        distance = scene.near(self.binding.values[-1](), reach)[2]
        return distance**0.5, stiffness or self._adapted(scene, mass, reach)[0]

    def get_contributions(
        self, *args: Any, diff_var: str | None = None, **_: Any
    ) -> Iterator[Contribution]:
        scene, mass, stiffness, reach = self._read(*args)
        x, pairs, _distance = scene.near(args[-1](), reach)
        stiffness = stiffness or self._adapted(scene, mass, reach)[0]
        potential, nodes = scene.toolkit.BarrierPotential(reach, stiffness), scene.nodes[:, None]
        if diff_var is None:
            yield Contribution(potential.gradient(pairs, scene.mesh, x).reshape(x.shape), nodes)
        elif len(pairs):
            projection = getattr(scene.toolkit.PSDProjectionMethod, args[3])
            matrix = potential.hessian(pairs, scene.mesh, x, projection)
            yield node_blocks(matrix, scene.nodes, self.dim)

    def largest_step(self, *args: Any, change: Mapping[str, Array]) -> float:
        """Return the part of a change that is free of collisions all the way."""
        scene, _, _, reach = self._read(*args)
        u = args[-1]
        x = scene.near(u(), reach)[0]
        end, detection = x + scene.part(change[u.name]), scene.toolkit.AdditiveCCD()
        return scene.toolkit.compute_collision_free_stepsize(
            scene.mesh, x, end, narrow_phase_ccd=detection
        )

    def adapt(self, *args: Any, is_first: bool, other_forces: Callable[[], Array]) -> bool:
        """Fit an adaptive stiffness to the loads, and later raise it if the gap closes."""
        scene, mass, stiffness, reach = self._read(*args)
        if stiffness:
            return False
        x, pairs, distance = scene.near(args[-1](), reach)
        value, last_distance = before = self._adapted(scene, mass, reach)
        if is_first:
            least, most = scene.stiffness_range(mass, reach)
            push = scene.toolkit.BarrierPotential(reach, 1.0).gradient(pairs, scene.mesh, x)
            forces = scene.part(other_forces()).ravel()
            # The bounds come from a mass alone, and are far too low for a stiff body at rest. At a
            # gap of half its reach, one pair pushes with four times its stiffness times reach^3.
            most = max(most, np.linalg.norm(forces) / (4 * reach**3))
            value = np.clip(-(push @ forces) / (push @ push or 1.0), least, most)
        elif distance < min(last_distance, (_NARROW * reach) ** 2):
            value *= max(2.0, _NARROW * reach / distance**0.5)
        label = self._label(mass, reach)
        args[-1].point_states[label] = PointState(label, {"barrier": np.array([value, distance])})
        return bool(value != before[0])
