"""SfePy's spellings for fields, variables and quadrature rules."""

from __future__ import annotations

from typing import Any

import numpy as np

from termwise.errors import FieldError
from termwise.fem import Field, Integral, get_measure, locate_points
from termwise.forms import Term
from termwise.problem import FieldVariable, Variables, project
from termwise_sfepy_compat.spellings.cmesh import CMesh
from termwise_sfepy_compat.spellings.lending import accepts_hints, adds_to, computed, widens
from termwise_sfepy_compat.spellings.meshes import squared_diameters


def known(field: Any, dofs: Any = None, name: str = "u") -> FieldVariable:
    """Return a parameter variable with these DOFs, by default zeros."""
    variable = FieldVariable(name, "parameter", field)
    variable.set_data(np.zeros(variable.n_dof) if dofs is None else dofs)
    return variable


def _carrier(field: Any, region: Any, integral: Any, dofs: Any = None) -> tuple[Any, Any]:
    """Return a term whose only use is to give a variable's values and mapping, and the variable."""
    variable, region = known(field, dofs), region or field.region
    name = "ev_grad" if field.region.kind == "cell" else "ev_integrate"
    return Term.new(f"{name}(u)", integral or Integral("i", 1), region, u=variable), variable


def _nodes(field: Any, measure: Any) -> Any:
    """Return the field's nodes in each entity of a measure."""
    tables = [field.tabulate(patch.sides[0]).nodes for patch in measure.patches]
    if len({table.shape[1] for table in tables}) != 1:
        raise FieldError(f"Field {field.name!r} has cells of several types here.")
    return np.concatenate(tables)[np.argsort(np.concatenate([p.index for p in measure.patches]))]


def sample(
    field: Any, coors: Any, dofs: Any, mode: str, close_limit: float | None
) -> tuple[Any, Any]:
    """Return the values and the status that :func:`evaluate_at` describes."""
    if mode not in ("val", "grad"):
        raise FieldError(f"The mode of evaluate_at() is 'val' or 'grad', not {mode!r}.")

    def missing(values: Any) -> Any:
        return np.isnan(values).any(axis=tuple(range(1, values.ndim)))

    values = field.evaluate_at(coors, dofs, mode == "grad", np.nan)
    outside = missing(values)
    limit = "curved" if close_limit is None else close_limit
    if limit and outside.any():
        points = np.reshape(coors, (len(values), -1))[outside]
        values[outside] = field.evaluate_at(points, dofs, mode == "grad", np.nan, limit)
        if mode == "val" and field.is_nodal and field.approx_order:
            # Those values belong to points on the boundary: go on from there along the gradient.
            gaps = points - field.evaluate_at(points, field.get_coor(), False, 0.0, limit)
            slopes = field.evaluate_at(points, dofs, True, 0.0, limit)
            values[outside] += np.einsum("nkd,nd->nk", slopes, gaps)
    return values if mode == "grad" else values[..., None], outside.astype(np.int32) + missing(
        values
    )


def evaluate_at(
    field: Any,
    coors: Any,
    source_vals: Any,
    mode: str = "val",
    strategy: str = "general",
    close_limit: float | None = None,
    get_cells_fun: Any = None,
    cache: Any = None,
    ret_cells: bool = False,
    ret_status: bool = False,
    ret_ref_coors: bool = False,
    verbose: bool = False,
) -> Any:
    """Return values ``(n, k, 1)`` or gradients ``(n, k, dim)``, and what else is asked for.

    The status is 0 inside, 1 within ``close_limit`` cell sizes, and 2 further out, where values are
    NaN. By default, only points between a curved boundary and its facets are close. The arguments
    that tune the search have no effect.
    """
    values, status = sample(field, coors, source_vals, mode, close_limit)
    if not (ret_cells or ret_status or ret_ref_coors):
        return values
    found = locate_points(field.region, coors)
    if (near := status == 1).any():
        far = locate_points(field.region, np.asarray(coors)[near], close_limit or "curved")
        found.cells[near], found.reference[near] = far.cells, far.reference
    if ret_ref_coors:
        return values, found.reference, found.cells, status
    return (values, found.cells, status) if ret_status else (values, found.cells)


@adds_to(Field)
class _Field:
    val_shape = computed(lambda self: self.shape)
    n_vertex_dof = computed(lambda self: len(self.region.vertices) * self.is_continuous)
    coors = computed(lambda self: self.get_coor())
    econn = computed(lambda self: self.get_econn(self.region.kind, self.region))

    @computed
    def family_name(self: Any) -> str:
        place = "volume" if self.region.kind == "cell" else "surface"
        words = f"{place}_{self.space}_{self.poly_space_basis}".removesuffix("_discontinuous")
        return words + ("" if self.is_continuous or self.is_constant else "_discontinuous")

    @computed
    def gel(self: Any) -> Any:
        from termwise_sfepy_compat.sfepy.discrete.fem.geometry_element import GeometryElement

        return GeometryElement(self.pieces[0].basis.cell.name)

    def is_higher_order(self: Any) -> bool:
        return bool(self.approx_order > 1)

    def get_true_order(self: Any) -> int:
        """Return the highest total degree of the functions."""
        basis = self.pieces[0].basis
        return int(basis.degree * (basis.cell.tdim if basis.cell.is_box else 1))

    def get_vertices(self: Any) -> Any:
        return self.region.vertices

    def clear_mappings(self: Any, clear_all: bool = False) -> None:
        """Do nothing: mappings follow the mesh."""

    def get_mapping(
        self: Any,
        region: Any,
        integral: Any,
        integration: Any = None,
        get_saved: bool = False,
        return_key: bool = False,
    ) -> tuple[Any, ...]:
        if get_saved and self.domain.get_mesh_coors(True) is not self.domain.get_mesh_coors():
            raise FieldError("termwise keeps no mapping of the initial mesh once that has moved.")
        term, variable = _carrier(self, region, integral)
        mapping, key = term.get_mapping(variable)
        return (mapping, None, key) if return_key else (mapping, None)

    def get_econn(self: Any, conn_type: Any, region: Any) -> Any:
        """Return the nodes of each cell of a region, or those on each of its facets."""
        if region.kind == "cell" or "extra" in str(conn_type):
            return _nodes(self, get_measure(region, Integral("i", 1), region.kind))
        variable, order = known(self), 2 * self.approx_order + 1
        return Term.new("ev_integrate(u)", order, region, u=variable).get_mapping(variable)[0].nodes

    def get_data_shape(
        self: Any, integral: Any, integration: str = "cell", region_name: str | None = None
    ) -> tuple[int, ...]:
        region = self.region if region_name is None else self.domain.regions[region_name]
        measure, nodes = (
            get_measure(region, integral, region.kind),
            self.get_econn(integration, region),
        )
        return measure.n_el, measure.n_qp, self.domain.mesh.dim, nodes.shape[1]

    def extend_dofs(self: Any, dofs: Any, fill_value: Any = None) -> Any:
        """Return the values at all vertices of the mesh, or for order 0 in all cells."""
        sample = self.at_vertices if self.approx_order else self.cell_means
        return sample(dofs, np.nan if fill_value is None else fill_value)

    def remove_extra_dofs(self: Any, dofs: Any) -> Any:
        return self.at_vertices(dofs)[self.region.vertices]

    def create_output(
        self: Any, dofs: Any, var_name: str, dof_names: Any = None, key: Any = None, **options: Any
    ) -> dict[str, Any]:
        return known(self, dofs, var_name).create_output(key=key, **options)  # type: ignore[attr-defined]

    def average_qp_to_vertices(self: Any, data_qp: Any, integral: Any) -> Any:
        """Return at each vertex of the region the mean of the data over the cells round it."""
        measure = get_measure(self.region, integral, self.region.kind)
        weights = measure.geometry()[0]
        totals = np.einsum("eq,eqk->ek", weights, np.reshape(data_qp, (*weights.shape, -1)))
        mesh = self.domain.mesh
        around = CMesh(mesh).incidence(mesh.tdim, 0)[measure.cells].T.tocsr()[self.region.vertices]
        return (around @ totals) / (around @ weights.sum(axis=1))[:, None]


@widens(Field)
class _FieldMethods:
    def from_args(self: Any, method: Any, *args: Any, **options: Any) -> Any:
        if "poly_space_base" in options:
            options["poly_space_basis"] = options.pop("poly_space_base")
        return method(*args, **options)

    def get_coor(self: Any, method: Any, nods: Any = None, actual: bool = False) -> Any:
        return method(actual)[slice(None) if nods is None else nods].copy()

    def evaluate_at(self: Any, method: Any, *args: Any, **options: Any) -> Any:
        if options.keys() & {"gradient", "fill", "tolerance", "actual"}:
            return method(*args, **options)
        return evaluate_at(self, *args, **options)


accepts_hints(Field, get_dofs_in_region="merge")


@adds_to(FieldVariable)
class _Variable:
    dim = computed(lambda self: self.field.domain.mesh.dim)
    shape = val_shape = computed(lambda self: self.field.shape)
    dofs = computed(lambda self: [f"{self.name}.{k}" for k in range(self.n_components)])

    def is_kind(self: Any, kind: str) -> bool:
        return bool(self.kind == {"state": "unknown", "virtual": "test"}.get(kind, kind))

    def is_state(self: Any) -> bool:
        return self.is_kind("unknown")

    def is_virtual(self: Any) -> bool:
        return self.is_kind("test")

    def is_parameter(self: Any) -> bool:
        return self.is_kind("parameter")

    def is_state_or_parameter(self: Any) -> bool:
        return not self.is_virtual()

    def is_complex(self: Any) -> bool:
        return np.dtype(self.dtype).kind == "c"

    def is_real(self: Any) -> bool:
        return not self.is_complex()

    def is_finite(self: Any, step: int = 0) -> bool:
        return bool(np.isfinite(self.values(step)).all())

    def get_field(self: Any) -> Any:
        return self.field

    def get_primary_name(self: Any) -> str | None:
        return self.name if self.is_state() else self.primary_var_name

    def init_data(self: Any, step: int = 0) -> None:
        self.set_constant(0.0, step)

    def invalidate_evaluate_cache(self: Any, step: int = 0) -> None:
        """Do nothing: no values are cached."""

    clear_evaluate_cache = invalidate_evaluate_cache

    def get_mapping(self: Any, *args: Any, **options: Any) -> Any:
        return self.field.get_mapping(*args, **options)

    def get_data_shape(self: Any, *args: Any, **options: Any) -> tuple[int, ...]:
        return *self.field.get_data_shape(*args, **options), self.n_components

    def get_interp_coors(self: Any, strategy: str = "interpolation") -> Any:
        return self.field.get_coor().copy()

    def get_element_diameters(self: Any, cells: Any, mode: int, square: bool = False) -> Any:
        mesh = self.field.domain.mesh
        volumes = CMesh(mesh).get_volumes(mesh.tdim)[cells]
        return squared_diameters(mesh, cells, volumes, mode) ** (1 if square else 0.5)

    def evaluate(
        self: Any,
        mode: str = "val",
        region: Any = None,
        integral: Any = None,
        integration: Any = None,
        step: int = 0,
    ) -> Any:
        """Return ``val``, ``grad``, ``div`` or ``cauchy_strain`` at quadrature points."""
        term, variable = _carrier(self.field, region, integral, self.values(step))
        return term.get(variable, mode)

    def set_from_mesh_vertices(self: Any, data: Any, step: int = 0) -> None:
        """Interpolate values that are given at all vertices of the mesh."""
        field = self.field
        linear = Field("linear", field.dtype, field.n_components, field.region, 1)
        source = known(linear, np.asarray(data)[np.sort(field.region.vertices)])
        is_linear = field.is_nodal and field.is_continuous and field.n_nod == linear.n_nod
        self.set_data((source if is_linear else project(source, field)).values(), step=step)

    def set_from_qp(self: Any, data_qp: Any, integral: Any, step: int = 0) -> None:
        """Average values at quadrature points to the vertices, and interpolate those."""
        means = self.field.average_qp_to_vertices(data_qp, integral)
        data = np.zeros((self.field.domain.mesh.n_nod, means.shape[1]), means.dtype)
        data[self.field.region.vertices] = means
        self.set_from_mesh_vertices(data, step)
        self.storage = getattr(data_qp, "storage", self.storage)

    def set_from_other(
        self: Any, other: Any, strategy: str = "projection", close_limit: float | None = None
    ) -> None:
        """Interpolate a variable of any mesh. Nodes that lie beyond ``close_limit`` get NaN."""
        if other.field is self.field:
            self.set_data(other.values())
            return

        def source(points: Any) -> Any:
            return sample(other.field, points, other.values(), "val", close_limit)[0][..., 0]

        if not self.field.is_nodal:
            self.set_from_function(source)
            return
        values = source(self.field.get_coor())
        self.set_data(np.nan_to_num(values))
        self.values()[np.isnan(values).ravel()] = np.nan

    def create_output(
        self: Any,
        vec: Any = None,
        key: str | None = None,
        extend: bool = True,
        fill_value: Any = None,
        linearization: Any = None,
    ) -> dict[str, Any]:
        holder = Variables([twin := FieldVariable(key or self.name, "unknown", self.field)])
        twin.storage = self.storage
        return holder.create_output(np.ravel(self.values() if vec is None else vec), fill_value)

    def save_as_mesh(self: Any, filename: str) -> None:
        self.save(filename)


@widens(FieldVariable)
class _VariableMethods:
    def __init__(self: Any, method: Any, name: str, kind: str, *args: Any, **options: Any) -> None:
        options.pop("flags", None)
        if kind == "test" and options.get("primary_var_name") == "(set-to-None)":
            options["primary_var_name"] = f"{name}_primary"
        method(name, kind, *args, **options)

    def evaluate_at(self: Any, method: Any, coors: Any, *args: Any, **options: Any) -> Any:
        if options.keys() & {"fill", "tolerance"}:
            return method(coors, *args, **options)
        return evaluate_at(self.field, coors, self.values(), *args, **options)

    def __call__(
        self: Any, method: Any, step: int = 0, derivative: Any = None, dt: Any = None
    ) -> Any:
        if derivative is None:
            return method(step)
        if dt is None and self.inverse_dt is None:
            raise FieldError(f"The time derivative of {self.name!r} needs the time step dt.")
        return (method(step) - method(step - 1)) * (self.inverse_dt if dt is None else 1 / dt)


accepts_hints(FieldVariable, set_data="preserve_caches")


@widens(Integral)
class _IntegralMethods:
    def get_qp(self: Any, method: Any, geometry: str) -> tuple[Any, ...]:
        return tuple(array.copy() for array in method(geometry))
