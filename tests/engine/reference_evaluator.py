"""Evaluates a traced graph in plain NumPy: the reference that the compiled code is held against."""

import numpy as np

from termwise.assembly.derivatives import gradient, jacobian
from termwise.assembly.graph import FUNCTIONS, IDENTITIES, in_order
from termwise.assembly.inputs import VALUE, ArrayInput, FieldInput
from termwise.forms import WeakSystem
from termwise.forms.weak import WeakForm

_ARITHMETIC = {"add": np.add, "mul": np.multiply, "neg": np.negative}


def evaluate_graph(roots, value_of_input):
    values = {}
    with np.errstate(all="ignore"):
        for node in in_order(roots):
            args = [values.get(arg, arg) for arg in node.args]
            if node.op == "input":
                values[node] = value_of_input(node.data)
            elif node.op in IDENTITIES:
                values[node] = args[0]
            else:
                values[node] = np.asarray({**FUNCTIONS, **_ARITHMETIC}[node.op](*args), float)
    return [values.get(root, root) for root in roots]


def assemble_densely(term, unknown):
    """Return the residual and matrix of a real term in one unknown, with no tape or pattern."""
    term.bind()
    form = WeakForm([term], None, False)
    trace, measure, width = form.trace, term.measure, unknown.n_components
    weights, normals = measure.geometry()
    tests, trials = trace.inputs("test"), trace.inputs("unknown")
    factors = gradient(form._roots[0], tests)
    tangents = jacobian(factors, trials)
    vector, matrix = np.zeros(unknown.n_dof), np.zeros((unknown.n_dof,) * 2)
    for patch in measure.patches:
        (side,), index = patch.sides, patch.index
        found, mesh = unknown.field.tabulate(side), side.domain.mesh
        tangent_vectors = (
            side.table()[:, 1:] @ mesh.coors[side.take(mesh.blocks[side.block].nodes)][:, None]
        )
        gradients = np.linalg.inv(tangent_vectors) @ found.table[:, 1:]

        def basis(key, found=found, gradients=gradients):
            values = np.broadcast_to(found.table[:, 0], gradients[:, :, 0].shape)
            return values if key.axis == VALUE else gradients[:, :, key.axis]

        def value(key, found=found, index=index, basis=basis):
            if isinstance(key, FieldInput):
                nodal = trace.nodal_values(key.slot)[found.nodes, key.column]
                return np.einsum("eqb,eb->eq", basis(key), nodal)
            if isinstance(key, ArrayInput):
                return np.broadcast_to(trace.array(key.slot)[..., key.entry], weights.shape)[index]
            source = measure.coordinates() if key.quantity == "position" else normals
            return source[index, :, key.entry[0]]

        for test, factor, tangent in zip(tests, factors, tangents, strict=True):
            rows = found.nodes * width + test.data.column
            first, *rest = (
                x * weights[index] for x in evaluate_graph([factor, *tangent.values()], value)
            )
            np.add.at(vector, rows, np.einsum("eq,eqi->ei", first, basis(test.data)))
            for trial, entry in zip(tangent, rest, strict=True):
                block = np.einsum(
                    "eq,eqi,eqj->eij", entry, basis(test.data), basis(trial.data), optimize=True
                )
                columns = found.nodes * width + trial.data.column
                np.add.at(matrix, (rows[:, :, None], columns[:, None]), block)
    return vector, matrix


def assert_matches_reference(term, u, **options):
    system = WeakSystem([term], [u], **options)
    vector, matrix = assemble_densely(term, u)
    np.testing.assert_allclose(system.residual(), vector, rtol=0, atol=1e-12 * np.abs(vector).max())
    np.testing.assert_allclose(
        system.matrix().toarray(), matrix, rtol=0, atol=1e-12 * np.abs(matrix).max()
    )
