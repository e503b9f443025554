"""Which of a material's regions gives its value to each cell or facet."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import MaterialError
from termwise.fem.region import Region
from termwise.forms.surfaces import is_inner, side_error


def share_out(what: str, parts: Mapping[str, Any], measure: Any) -> dict[str, np.ndarray]:
    """Return the entities of a measure by region. Later regions win, and facets follow cells.

    Args:
        what: names the material's parameter in messages.
        parts: its values or functions, by region.
        measure: where it is needed.
    """
    names = list(parts)
    regions = [measure.region.domain.regions[name] for name in names]
    winners = np.full(measure.n_el, -1)
    of_cells = np.full(measure.region.domain.mesh.n_el, -1)
    for number, region in enumerate(regions):
        if region.kind == "cell":
            of_cells[region.cells] = number
        elif region.kind == measure.kind == "facet":
            given = region.facet_sides().astype(np.int64) @ [8, 1]
            winners[np.isin(8 * measure.cells.astype(np.int64) + measure.facets, given)] = number
        else:
            raise MaterialError(
                f"{what} is given on the {region.kind} region {region.name!r}, but is needed on "
                f"the cells of {measure.region.name!r}."
            )
    if is_inner(measure):
        here, there = (
            np.maximum(winners, of_cells[x]) for x in (measure.cells, measure.other_cells)
        )
        if any(not _same(parts, *pair) for pair in np.unique([here, there], axis=1).T):
            raise side_error(measure.region, f"{what} differs between the two")
    winners = np.maximum(winners, of_cells[measure.cells])
    if (winners < 0).any():
        _refuse_gaps(what, regions, measure, np.flatnonzero(winners < 0))
    order = np.argsort(winners, kind="stable")
    starts = np.searchsorted(winners[order], range(len(names)))
    return dict(zip(names, np.split(order, starts)[1:], strict=True))


def _same(parts: Mapping[str, Any], first: int, second: int) -> bool:
    """Tell whether two regions, by number, have one value; -1 stands for none, and so for zero."""
    values = [*parts.values(), 0.0]
    one, other = values[first], values[second]
    return one is other if callable(one) or callable(other) else bool(np.all(one == other))


def _incidence(mesh: Any, cells: np.ndarray, facets: np.ndarray | None) -> sparse.csr_array:
    """Return a matrix that marks the vertices of some cells, or of one facet of each."""
    rows, columns = [], []
    for number, block in enumerate(mesh.blocks):
        corners = [range(block.cell.n_vertex)] if facets is None else block.cell.facets
        in_block = mesh.cell_block[cells] == number
        for facet, local in enumerate(corners):
            chosen = np.flatnonzero(in_block if facets is None else in_block & (facets == facet))
            rows.append(np.repeat(chosen, len(local)))
            columns.append(block.nodes[mesh.cell_row[cells[chosen]]][:, list(local)].ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(places[0])), places), (len(cells), mesh.n_nod))


def _refuse_gaps(what: str, regions: list[Region], measure: Any, bare: np.ndarray) -> None:
    """Refuse an entity with no value that lies between regions, or between pieces of one.

    One whose vertices are all in one piece is in a notch or a hole of that piece, and no gap.
    """
    from scipy.sparse.csgraph import connected_components

    domain = measure.region.domain
    on_facets = any(region.kind == "facet" for region in regions)
    facets = measure.facets[bare] if on_facets else None
    corners = _incidence(domain.mesh, measure.cells[bare], facets)
    outside = np.ones(domain.mesh.n_nod)
    for region in regions:
        outside[region.vertices] = 0
    enclosed = np.flatnonzero(corners @ outside == 0)
    bare, corners = bare[enclosed], corners[enclosed]
    for region in regions:
        if not len(bare):
            return
        sides = (region.cells, None) if region.kind == "cell" else tuple(region.facet_sides().T)
        links = _incidence(domain.mesh, *sides)
        pieces = connected_components(links.T @ links, directed=False)[1]
        if domain.part is not None:  # Its pieces may be joined on another rank.
            pieces[region.vertices] = -1
        touched, starts = pieces[corners.indices], corners.indptr[:-1]
        spans = np.minimum.reduceat(touched, starts) != np.maximum.reduceat(touched, starts)
        bare, corners = bare[spans], corners[np.flatnonzero(spans)]
    if len(bare):
        place = domain.mesh.coors[corners[[0]].indices].mean(axis=0)
        entity = f"{'a facet of ' if on_facets else ''}cell {measure.cells[bare[0]]}"
        more = f" and {len(bare) - 1} more" if len(bare) > 1 else ""
        raise MaterialError(
            f"The regions of {what} ({', '.join(region.name for region in regions[:9])}) do not "
            f"cover {entity} near ({', '.join(f'{x:.4g}' for x in place)}){more}, between them. A "
            "selection of vertices takes only the cells whose vertices it all has: define one "
            "region as the rest, as in 'all -c r.A'. If zero is meant, give it to the whole "
            f"first, as in {{{measure.region.name!r}: 0.0, ...}}."
        )
