"""A distributed matrix, and what a choice of solver needs to know about it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from termwise_petsc.libraries import petsc
from termwise_petsc.pattern import Pattern
from termwise_petsc.rows import Block

Options = dict[str, Any]

#: The iterations after which GMRES starts anew.
RESTART = 100
_MULTIGRID = {"pc_type": "gamg", "pc_gamg_threshold": 0.0, "pc_gamg_coarse_eq_limit": 200}


class System:
    """The distributed form of the ranks' local matrices.

    Several unknowns are each scaled by one factor, so that a residual does not depend on units.

    Attributes:
        matrix: the PETSc matrix.
        multipliers: the unknowns that constrain the others, as a pressure does.
        null_modes: by unknown, the constants and rigid motions that the matrix does not feel.
        least_factor: the smallest of the scaling factors.
    """

    def __init__(self, pattern: Pattern, local: sparse.csr_array) -> None:
        self.rows = rows = pattern.rows
        self.comm = rows.comm
        self.multipliers: list[Block] = []
        self.least_factor, self._is_like_stokes = 1.0, False
        diagonal = local.diagonal()
        self._is_positive = not self.comm.allreduce(int((diagonal[rows.owned] <= 0).sum()))
        sizes = rows.means(np.abs(diagonal))
        if len(rows.blocks) > 1:
            self._balance(local, sizes)
        diagonals = rows.means(diagonal * rows.factors**2)
        self.matrix = pattern.matrix(local, np.where(diagonals, diagonals, 1.0))
        scaled = np.abs(diagonal) * rows.factors**2
        self.null_modes = {
            block.unknown.name: modes
            for block, size in zip(rows.blocks, sizes, strict=True)
            if len(modes := self._null_modes(block, rows.to_own(scaled + (size == 0))))
        }
        if self.null_modes:
            space = self._null_space(np.vstack(list(self.null_modes.values())))
            self.matrix.setNullSpace(space)
            self.matrix.setTransposeNullSpace(space)
        if len(rows.blocks) == 1:
            self.matrix.setNearNullSpace(self._near_null_space(rows.blocks[0]))

    def _balance(self, local: sparse.csr_array, sizes: np.ndarray) -> None:
        """Scale the unknowns, and tell those whose rows are ruled by their coupling to others."""
        rows = self.rows
        counts = self.comm.allreduce(np.array([b.own.stop - b.own.start for b in rows.blocks]))
        lead = int(np.argmax(counts * (sizes > 0)))
        squares = sparse.csr_array((local.data**2, local.indices, local.indptr), local.shape)
        inverse = np.zeros(len(sizes))
        inverse[lead] = 1 / (sizes[lead] or 1.0)
        for k in sorted({*range(len(sizes))} - {lead}, key=lambda k: (sizes[k] == 0, k)):
            coupling = rows.means(squares @ rows.spread(inverse))[k]
            inverse[k] = 1 / (sizes[k] + coupling or 1.0)
            if coupling > 0.1 * sizes[k]:
                self.multipliers.append(rows.blocks[k])
                self._is_like_stokes = coupling > sizes[k]
        # The rows of a stiffness matrix add up to nearly nothing; those of a mass matrix do not.
        sums = rows.means(local @ rows.spread(1.0 * (np.arange(len(sizes)) == lead)))
        self._is_like_stokes &= abs(sums[lead]) < 0.7 * sizes[lead]
        factors = np.sqrt(inverse)
        rows.factors, self.least_factor = rows.spread(factors), float(factors.min())

    def vector(self, own: np.ndarray, width: int | None = None) -> Any:
        """Return the PETSc vector with a copy of this rank's entries."""
        width = width or self.matrix.getBlockSize()
        return petsc().Vec().createWithArray(np.array(own), (len(own), None), width, self.comm)

    def times(self, own: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Multiply the matrix by a distributed vector."""
        result = self.vector(own)
        (self.matrix.multTranspose if transpose else self.matrix.mult)(self.vector(own), result)
        return result.array.copy()

    def norm(self, own: np.ndarray) -> float:
        """Return the norm of a distributed vector."""
        return float(np.sqrt(self.comm.allreduce(own @ own)))

    def _null_space(self, vectors: np.ndarray, width: int | None = None) -> Any:
        made = [self.vector(vector, width) for vector in vectors]
        return petsc().NullSpace().create(vectors=made, comm=self.comm)

    def _near_null_space(self, block: Block) -> Any:
        return self._null_space(self.rows.modes(block), block.unknown.n_components)

    def _null_modes(self, block: Block, sizes: np.ndarray) -> np.ndarray:
        """Return the modes whose images are rounding, each row by its own of the ``sizes``."""
        own = self.rows.modes(block)
        modes = np.zeros((len(own), self.rows.size))
        modes[:, block.own] = own
        modes = self.rows.orthonormal(modes * self.rows.to_own(np.ones(len(self.rows.factors))))
        roots = np.sqrt(np.where(sizes > 0, sizes, 1.0))
        images = np.array([self.times(mode) / roots for mode in modes]).reshape(modes.shape)
        found = []
        for mode in np.linalg.eigh(self.comm.allreduce(images @ images.T))[1].T @ modes:
            length, both = self.norm(mode * roots), [self.times(mode, way) for way in (False, True)]
            is_short = all(self.norm(image / roots) <= 1e-13 * length for image in both)
            if is_short and abs(self.comm.allreduce(mode @ both[0])) <= 1e-15 * length**2:
                found.append(mode)
        return np.array(found).reshape(len(found), self.rows.size)

    def _is_symmetric(self) -> bool:
        probe = np.random.default_rng(self.comm.rank).standard_normal(self.rows.size)
        image = self.times(probe)
        return self.norm(image - self.times(probe, True)) <= 1e-11 * self.norm(image)

    def _splits(self) -> dict[str, list[Block]]:
        blocks = self.rows.blocks
        others = [b for b in blocks if not any(b is other for other in self.multipliers)]
        groups = [others, self.multipliers] if self.multipliers else [[b] for b in blocks]
        return {"_".join(block.unknown.name for block in group): group for group in groups}

    def index_sets(self) -> Iterator[tuple[str, Any]]:
        """Yield the name and the rows of each field split."""
        library = petsc()
        for name, blocks in self._splits().items():
            own = np.sort(np.r_[tuple(block.own for block in blocks)]) + self.rows.first
            indices = library.IS().createGeneral(own.astype(library.IntType), self.comm)
            if len(blocks) == 1:
                indices.setBlockSize(blocks[0].unknown.n_components)
                indices.compose("nearnullspace", self._near_null_space(blocks[0]))
            yield name, indices

    def iterative_options(self) -> Options:
        """Return the Krylov method and preconditioner that suit the matrix."""
        gmres = {"ksp_type": "fgmres", "ksp_gmres_restart": RESTART}
        if len(self.rows.blocks) == 1:
            is_definite = self._is_positive and self._is_symmetric()
            return ({"ksp_type": "cg"} if is_definite else gmres) | _MULTIGRID
        options: Options = gmres | {"pc_type": "fieldsplit"}
        for name in self._splits():
            inner = {"ksp_type": "preonly", **_MULTIGRID}
            options |= {f"fieldsplit_{name}_{key}": value for key, value in inner.items()}
        if self.multipliers:
            options["pc_fieldsplit_type"] = "schur"
            options["pc_fieldsplit_schur_fact_type"] = "upper"
            options["pc_fieldsplit_schur_precondition"] = "selfp"
            if self._is_like_stokes:
                # The diagonal of B diag(A)^-1 B' is then as good as the pressure's mass matrix.
                options[f"fieldsplit_{name}_pc_type"] = "jacobi"
        return options

    def direct_options(self) -> Options | None:
        """Return the options of a distributed factorisation, if this PETSc has one."""
        for package in ("mumps", "superlu_dist"):
            if petsc().Sys.hasExternalPackage(package):
                return {
                    **{"ksp_type": "fgmres", "ksp_max_it": 10, "pc_type": "lu"},
                    **{"pc_factor_mat_solver_type": package, "mat_mumps_icntl_14": 100},
                    "mat_mumps_icntl_24": 1,
                }
        return None
