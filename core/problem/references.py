"""Reference nodes: those in no cell get unknowns if a condition ties them to the body."""

from __future__ import annotations

from collections.abc import Mapping

from termwise.fem.domain import FEDomain
from termwise.fem.field import Field
from termwise.problem.conf import ProblemConf
from termwise.problem.keywords import normalize

#: The kinds of ``lcbcs`` that act on each node alone, and so tie none to another.
_ON_SINGLE_NODES = ("no_penetration", "normal_direction", "edge_direction", "nodal_combination")


def add_reference_nodes(domain: FEDomain, conf: ProblemConf, fields: Mapping[str, Field]) -> None:
    """Extend the fields. Names that are wrong are left for the conditions to report."""
    if not conf.get("lcbcs") or domain.topology.in_cells.all():
        return
    variables = normalize("variables", conf.variables)
    for entry in normalize("lcbcs", conf.lcbcs).values():
        if entry.kind in _ON_SINGLE_NODES or not isinstance(entry.dofs, Mapping):
            continue
        regions = entry.region if isinstance(entry.region, list | tuple) else [entry.region]
        for keys in entry.dofs.items():
            for key, given in zip(keys, regions, strict=False):
                region = domain.regions.get(given) if isinstance(given, str) else given
                variable = variables.get(str(key).partition(".")[0].strip())
                if region is not None and variable is not None and variable.field in fields:
                    fields[variable.field].add_reference_nodes(region)
