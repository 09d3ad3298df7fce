"""The correction of the C¹ deflection that brings its means over columns near their laws."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from dolfinx_kldpg.arrays import (
    Bools,
    Floats,
    Ints,
    chunks,
    transposed,
)
from dolfinx_kldpg.linalg import apply_transposed
from dolfinx_kldpg.results.bounds.equilibrium import Equilibrium
from dolfinx_kldpg.results.bounds.footprint_means import FootprintMeans
from dolfinx_kldpg.results.bounds.pairs import Construction, Correction
from dolfinx_kldpg.scheme.layout import trace_layout
from dolfinx_kldpg.solver.physics.columns import Columns

#: Means whose scaled Gram matrix has an eigenvalue below this cannot be set apart on the mesh.
_DEPENDENT = 1e-12
#: A rigid mode is met if it misses by less than this share of the terms of its mean: round-off.
_MET = 1e-12


class Footprints:
    """The modes of all columns, in turn. Creating it and `correct` are collective.

    Attributes:
        stiffnesses: That of each mode, which may be infinite.
        means: Those of the modes.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        columns: Columns,
        constructions: Sequence[Construction],
        batches: Callable[[Ints], Iterator[tuple[int, Ints]]],
    ) -> None:
        self.discretization, self.triangles = equilibrium.discretization, equilibrium.triangles
        self.tables = equilibrium.tables
        self.stiffnesses: Floats = columns.stiffnesses[columns.owners, columns.modes]
        self.means = FootprintMeans(
            equilibrium, columns.heads, columns.owners, columns.planes, constructions, batches
        )
        self.cells = self.means.cells
        self._weigh_traces(
            equilibrium,
            (constructions[kind].deflection_lift(cells) for kind, cells in batches(self.cells)),
        )

    def correct(
        self, deflections: Iterable[Floats], reactions: Floats, bases: Floats
    ) -> tuple[Correction, Floats, Bools]:
        """Move the free traces, at little energy, so that the means come near the columns' laws.

        Args:
            deflections: A C¹ deflection on each batch of the `cells`.
            reactions: Those of the modes, (modes, cases).
            bases: Their settlements.

        Returns:
            The change of û, the new means less the settlements, and whether those of the rigid
            modes vanish in each case.
        """
        dofmap, (means, sizes) = self.discretization.dofmap, self.means.of(deflections)
        means, steps = means - bases[:, None], np.zeros((len(self._numbers), means.shape[1]))
        multipliers, stiffnesses = np.zeros_like(means), self.stiffnesses[:, None]
        for _ in range(2):  # The second pass removes the round-off of the first.
            multipliers += self._inverse @ ((reactions - multipliers) / stiffnesses - means)
            change = self._response.T @ multipliers - steps
            means, steps = means + self._response @ change, steps + change
        sizes += abs(self._response) @ np.abs(steps)
        met = (np.abs(means) <= _MET * sizes)[np.isinf(self.stiffnesses)].all(axis=0)

        size = dofmap.layout.num_deflection
        moved = np.isin(dofmap.indices, self._numbers)[dofs := dofmap.cell_dofs[:, :size]]
        cells = np.flatnonzero(moved.any(axis=1))
        moved, dofs = moved[cells], dofs[cells]
        values = np.zeros((*dofs.shape, means.shape[1]))
        values[moved] = steps[self._numbers.searchsorted(dofmap.indices[dofs[moved]])]
        values *= (dofmap.signs[cells, :size] * self._scales[dofs])[..., None]
        return Correction(cells, transposed(values)), means, met

    def _weigh_traces(self, equilibrium: Equilibrium, lifts: Iterable[Floats]) -> None:
        """How the means follow the free dofs of û, each scaled to about a unit of energy."""
        discretization, lift = self.discretization, self.tables.deflection
        dofmap, size = discretization.dofmap, discretization.dofmap.layout.num_deflection
        energies = discretization.matrices.matrix("strain").power(2).sum(axis=0)
        energies, hessians = energies.reshape(dofmap.cell_dofs.shape), lift.hessian @ lift.values
        for chunk in chunks(len(self.cells), hessians.size):
            cells = self.cells[chunk]
            pull_back = trace_layout(dofmap.layout.degree).to_reference(
                self.triangles.jacobians[cells], discretization.vertex_frames(cells)
            )
            strains = (
                np.tensordot(equilibrium.remainders.energy_roots(cells), hessians, 1)
                @ pull_back[:, None]
            )
            energies[cells, : strains.shape[3]] += (strains**2).sum(axis=(1, 2))
        energies[:, dofmap.layout.strain] = 0  # Shear strains stay as they are.
        energies = dofmap.scatter(energies * dofmap.signs)
        self._scales = 1 / np.sqrt(np.where(energies > 0, energies, np.inf))

        batches: list[tuple[Ints, Ints, Floats]]
        batches = [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, size)))]
        for (cells, rows, modes, table), of_cells in zip(self.means.tables, lifts, strict=True):
            batches.append((cells[rows], modes, apply_transposed(of_cells[rows], table)))
        cells, modes, response = map(np.concatenate, zip(*batches, strict=True))
        dofs = dofmap.cell_dofs[cells, :size]
        response *= dofmap.signs[cells, :size] * self._scales[dofs]
        free = dofmap.indices[dofs] >= 0
        mine = modes[np.nonzero(free)[0]], dofmap.indices[dofs[free]], response[free]
        everyone = self.triangles.comm.allgather(mine)
        modes, numbers, values = map(np.concatenate, zip(*everyone, strict=True))
        self._numbers, columns = np.unique(numbers, return_inverse=True)
        shape = len(self.stiffnesses), len(self._numbers)
        self._response = csr_array((values, (modes, columns)), shape=shape)
        gram = (self._response @ self._response.T).toarray() + np.diag(1 / self.stiffnesses)
        roots = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        scales = np.outer(roots, roots)
        self._inverse = np.linalg.pinv(gram / scales, _DEPENDENT, hermitian=True) / scales
