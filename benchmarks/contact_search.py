"""Time ``dw_contact`` on surfaces with more and more facets.

Two wavy plates, whose meshes do not match, overlap in about half of their area. The time is the
least CPU time of three residuals, each at a new displacement, so that each searches anew, and
that of the tangent which follows each.
"""

import time

import numpy as np

import termwise as tw
from termwise.forms import WeakSystem


def plates(dim: int, cells: int) -> tw.Mesh:
    """Return the plates, with about ``cells`` along a side; vertex group 1 is where they meet."""
    coors, conns, groups = [], [], []
    for sign, count in (-1, cells), (1, round(1.1 * cells)):
        plate = tw.gen_block_mesh([1.0] * dim, [count + 1] * (dim - 1) + [2], [0.5] * dim)
        x = plate.coors.copy()
        groups.append(x[:, -1] < 0.5)
        wave = np.sin(2 * np.pi * x[:, :-1]).prod(axis=1)
        x[:, -1] = (sign * x[:, -1] + 0.1 * (sign > 0) * wave) / cells
        conns.append(plate.get_conn(plate.descs[0]) + sum(map(len, coors)))
        coors.append(x)
    marks = np.concatenate(groups).astype(int)
    return tw.Mesh.from_data(
        "plates", np.vstack(coors), marks, [np.vstack(conns)], None, plate.descs
    )


def measure(dim: int, cells: int) -> tuple[int, float, float, float]:
    """Return the number of facets, the share of points in contact, and the two times."""
    domain = tw.FEDomain("domain", plates(dim, cells))
    field = tw.Field.from_args("f", "real", "vector", domain.create_region("Omega", "all"))
    u = tw.FieldVariable("u", "unknown", field)
    v = tw.FieldVariable("v", "test", field, primary_var_name="u")
    faces = domain.create_region("Faces", "vertices of group 1", "facet")
    term = tw.Term.new("dw_contact(eps, v, u)", 3, faces, eps=1.0, v=v, u=u)
    system, times = WeakSystem([term], [u]), []
    for run in range(3):
        u.set_constant(1e-3 * run)
        for assemble in system.residual, system.matrix:
            start = time.process_time()
            assemble()
            times.append(time.process_time() - start)
    share = (term.evaluate("qp", term_mode="gap") < 0).mean()
    return term.measure.n_el, share, min(times[::2]), min(times[1::2])


def main() -> None:
    """Print a table in Markdown."""
    print("| Dimension | Facets | Points in contact | Residual, µs a facet | Tangent, µs a facet |")
    print("|---|---|---|---|---|")
    for dim, sizes in (2, (500, 5000, 50000)), (3, (15, 47, 150)):
        for cells in sizes:
            facets, share, *seconds = measure(dim, cells)
            each = " | ".join(f"{1e6 * x / facets:.0f}" for x in seconds)
            print(f"| {dim} | {facets:,} | {share:.0%} | {each} |", flush=True)


if __name__ == "__main__":
    main()
