"""The kit's sample values. They depend on the place, and never on how the mesh is numbered."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from termwise.errors import TermError
from termwise.registry.shapes import Shape, resolve
from termwise.testing.cases import Call

Profile = Callable[[np.ndarray], np.ndarray]


def generator(*key: Any) -> np.random.Generator:
    """Return a random generator that is the same for the same key, in any process."""
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def sizes_of(call: Call, shape: Shape) -> tuple[int, ...]:
    """Return a shape in numbers."""
    free = resolve(call.samples.get("N", call.dim + 1), call.dim) or 1
    return tuple(resolve(size, call.dim) or free for size in shape.sizes)


def waves(rng: np.random.Generator, dim: int, count: int) -> Profile:
    """Return ``count`` smooth functions with values in [-1, 1]."""
    numbers = rng.uniform(0.5, 1.3, (dim, count)) * rng.choice([-1, 1], (dim, count))
    phases = rng.uniform(0, 2 * np.pi, count)
    return lambda x: np.sin(x @ numbers + phases)


def polynomials(rng: np.random.Generator, dim: int, count: int, degree: int) -> Profile:
    """Return ``count`` polynomials of size 1, which a field of that order holds exactly."""
    slopes, offsets = rng.uniform(-0.5, 0.5, (dim, count)), rng.uniform(0.5, 1, count)
    return lambda x: (offsets + x @ slopes) ** degree


def dof_values(field: Any, cell_labels: np.ndarray, sample: Any, *key: Any) -> np.ndarray:
    """Return the DOFs of a smooth function; in a discontinuous field it jumps between cells."""
    rng, dim, count = generator(*key), field.domain.mesh.dim, field.n_components
    if callable(sample):
        profile, size = sample, 1.0
    elif field.is_continuous:
        profile, size = waves(rng, dim, count), sample
    else:
        profile, size = polynomials(rng, dim, count, field.approx_order), sample
    dofs = np.zeros((field.n_nod, count), field.dtype)
    nodes, values = field.interpolate(profile)
    dofs[nodes] = size * values
    if not (callable(sample) or field.is_continuous or field.is_constant):
        for piece in field.pieces:
            labels = cell_labels[piece.elements.block.ids[piece.elements.rows]]
            dofs[piece.nodes] *= 1 + 0.4 * np.sin(2.0 * labels + 1)[:, None, None]
    return dofs.ravel()


def material_value(call: Call, position: int) -> Any:
    """Return the value of a material argument: a constant, or a function of the place."""
    arg_type, shape = call.signature.arg_types[position], call.shapes[position]
    rng, sizes = generator("material", position), sizes_of(call, shape)
    if arg_type in call.samples:
        sample = call.samples[arg_type]
        value = sample(sizes, rng) if callable(sample) else sample
        return np.array(value) if isinstance(value, list | tuple) else value
    if shape.kind == "string":
        raise missing_sample(arg_type, "a string")
    if shape.kind == "number":
        return rng.uniform(0.6, 0.9)
    mean = rng.uniform(0.6, 1.4, sizes)
    if len(sizes) == 2 and sizes[0] == sizes[1] > 1:
        mean = np.eye(sizes[0]) + rng.uniform(-0.5, 0.5, sizes) / np.sqrt(sizes[0])
    if shape.kind == "special":
        return mean
    profile = waves(rng, call.dim, mean.size)
    return lambda x: mean * (1 + 0.2 * profile(x).reshape(-1, *sizes))


class MissingSampleError(TermError):
    """The kit cannot make up a value for an argument."""


def missing_sample(arg_type: str, what: str, hint: str = "") -> MissingSampleError:
    """Return the error for an argument that needs a sample."""
    return MissingSampleError(
        f"the argument {arg_type!r} takes {what}; give the class samples = {{{arg_type!r}: ...}}"
        + (hint and f".{hint}")
    )
