"""Columns of real size.

A footprint has three modes of pressure p: a uniform one of unit force, and two linear ones of unit
moment, along the principal axes of its rotational stiffness. Each has a reaction, and a
displacement ∫ p w, which a multiplier ties to the cells' own deflection w. A spring joins the two.
A rigid column has no displacement, and no spring.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, expand_ranges
from dolfinx_kldpg.mesh.plate import CELLS
from dolfinx_kldpg.model.parts import RotationalSpring, Spring
from dolfinx_kldpg.model.sections import PerSection, area_moments, principal_axes
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.constraints.mechanisms import Restraints
from dolfinx_kldpg.solver.forces.applied import Applied, Origin, Resultants
from dolfinx_kldpg.solver.parts.matrices import DISPLACEMENT, FORCE, MULTIPLIER
from dolfinx_kldpg.solver.physics.column_heads import column_heads, rows_of
from dolfinx_kldpg.solver.physics.interface import Physics, Setting
from dolfinx_kldpg.solver.solution import DiscreteSolution


class Columns(Physics):
    """A column on each shape of a support, and on each separate patch of its cells.

    Attributes:
        heads: Their n footprints.
        stiffnesses: Those of each one's modes, also if the plate has lifted off, (n, 3).
        touching: Whether it is in contact, (n,).
        owners: The footprint of each of the m modes that act, sorted.
        modes: Which it is: 0 is the force, and 1 and 2 are moments.
        planes: Its pressure at the centre and its gradient, (m, 3).
        unknowns: Its reaction, or −1 if the footprint touches none of this rank's cells,
        multipliers: and likewise the multiplier of its displacement.
        first: Whether this is the first rank that has it.
    """

    terms = Spring, RotationalSpring
    dims = (CELLS,)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._positions = [
            index
            for index, support in enumerate(self.structure.supports)
            if support.dim == CELLS and any(support.value_of(kind) for kind in self.terms)
        ]
        self.heads = heads = column_heads(self.structure, self.scheme, self._positions)
        self.stiffnesses, axes = self._laws()
        self.touching = np.ones(len(heads.areas), bool)
        for index, touching in self.structure.contact.footprints.items():
            self.touching[rows_of(heads.supports, index)] = touching
        self.owners, self.modes = acting = np.nonzero(
            (self.stiffnesses > 0) & self.touching[:, None]
        )
        #: The force and the moments of each mode, and its pressure as a sum of monomials.
        self._resultants = np.zeros((len(heads.areas), 3, 3))
        self._resultants[:, 0, 0], self._resultants[:, 1:, 1:] = 1, axes
        self._planes = self._resultants @ np.linalg.inv(heads.grams)
        self.planes: Floats = self._planes[acting]
        self._add_unknowns(self.stiffnesses[acting])

    def reactions(self, solution: DiscreteSolution) -> Floats:
        """Those of each column's modes in some cases, (cases, n, 3). Collective."""
        reactions, mine = np.zeros((len(solution.amplitudes), *self.stiffnesses.shape)), self.first
        reactions[:, self.owners[mine], self.modes[mine]] = solution.amplitudes[
            :, self.unknowns[mine]
        ]
        return allreduce(self.triangles.comm, reactions)

    def lowered(self, supports: Collection[int]) -> Floats:
        """The displacement of each mode's base, if those of some supports settle by one."""
        return 1.0 * ((self.modes == 0) & np.isin(self.heads.supports[self.owners], list(supports)))

    def forces(self, solution: DiscreteSolution) -> Iterator[Applied]:
        heads, on_plate = self.heads, -self.reactions(solution)[:, :, None]
        planes, totals = (on_plate @ self._planes)[:, :, 0], (on_plate @ self._resultants)[:, :, 0]
        series = np.einsum("cnm,mnik->cnik", planes[:, heads.whole_owners], heads.whole.values)
        pressure, cases = replace(heads.whole, values=series), np.eye(len(series))
        supports = np.where(self.touching, heads.supports, -1)[heads.whole_owners]
        for index in self._positions:
            rows = rows_of(heads.supports, index)
            resultants = Resultants(heads.centres[rows], totals[:, rows], tuple(heads.names[rows]))
            whole = pressure.take(supports == index)
            yield Applied(Origin.SUPPORT, index, whole, cases, resultants=resultants)
        for index, cut in heads.cut.items():
            if self.touching[index]:
                yield Applied(Origin.SUPPORT, int(heads.supports[index]), cut, planes[:, index])

    def restraints(self) -> Restraints:
        return self.means(self.owners, self.modes)

    def means(self, footprints: Ints, modes: Ints) -> Restraints:
        """How some modes of some footprints would restrain the plate."""
        which, pairs = self._pairs_of(footprints)
        planes = self._planes[footprints, modes][which, None]
        work = (planes @ self.heads.work[pairs, :, :RIGID])[:, 0]
        cuts = which.searchsorted(np.arange(1, len(footprints) + 1))
        each = zip(np.split(self.heads.cells[pairs], cuts), np.split(work, cuts), strict=True)
        return Restraints(means=tuple(each)[:-1])

    def softest(self) -> float:
        forces = self.stiffnesses / self.triangles.diameter ** np.array([0, 2, 2])
        return float(forces[forces > 0].min(initial=np.inf))

    def _laws(self) -> tuple[Floats, Floats]:
        """The stiffnesses (n, 3) of the modes, and the axes of the two moments as rows."""
        heads = self.heads
        axial, rotational = heads.areas.copy(), heads.second_moments.copy()
        for index in self._positions:
            rows, support = rows_of(heads.supports, index), self.structure.supports[index]
            k, k_r = (support.value_of(kind) or 0.0 for kind in self.terms)
            if isinstance(k, PerSection) or isinstance(k_r, PerSection):
                # A column keeps its whole section where that overhangs the plate's edge.
                for row, shape in enumerate(heads.shapes[rows], rows.start):
                    if shape is not None:
                        axial[row], _, rotational[row] = area_moments(shape)
            axial[rows] = k.factor * axial[rows] if isinstance(k, PerSection) else k
            if isinstance(k_r, PerSection):
                rotational[rows] *= k_r.factor
            else:
                rotational[rows] = k_r if isinstance(k_r, tuple) else np.diag([k_r, k_r])
        stiffnesses, axes = principal_axes(rotational)
        return np.column_stack([axial, stiffnesses]), axes

    def _pairs_of(self, footprints: Ints) -> tuple[Ints, Ints]:
        """The position in a list of footprints, and the pair, of each of their owned cells."""
        owners = self.heads.owners
        return expand_ranges(owners.searchsorted(footprints), owners.searchsorted(footprints + 1))

    def _add_unknowns(self, stiffnesses: Floats) -> None:
        """The reactions and the multipliers of the modes that act, and their springs."""
        heads, matrices, comm = self.heads, self.matrices, self.triangles.comm
        held = np.isin(self.owners, heads.owners)
        self.first: Bools = (
            allreduce(comm, np.where(held, comm.rank, comm.size), MPI.MIN) == comm.rank
        )
        self.unknowns, self.multipliers = reactions, multipliers = np.full((2, len(held)), -1)
        for unknowns, block in ((reactions, FORCE), (multipliers, MULTIPLIER)):
            unknowns[held] = matrices.new_unknowns(block, np.flatnonzero(held))
        elastic = np.flatnonzero(held & np.isfinite(stiffnesses))
        roots, once = np.sqrt(stiffnesses[elastic]), self.first[elastic]
        displacements = matrices.new_unknowns(DISPLACEMENT, elastic)
        residuals = matrices.new_residuals(elastic)
        for name, rows, columns, values in (
            ("stretch", residuals, displacements, roots),
            ("force", residuals, reactions[elastic], -1 / roots),
            ("direct", multipliers[elastic], displacements, -1),
            ("direct", displacements, multipliers[elastic], -1),
        ):
            matrices.add(
                name, rows[:, None], columns[:, None], (1.0 * once * values)[:, None, None]
            )

        which, pairs = self._pairs_of(self.owners)
        work = (self.planes[which, None] @ heads.work[pairs]).swapaxes(1, 2)
        sizes = {"work": dimension(self.scheme.test_degrees[0]), "pull": None}
        for name, unknowns, sign in (("work", reactions, -1), ("pull", multipliers, 1)):
            rows = matrices.of_cells(name, heads.cells[pairs], sizes[name])
            matrices.add(name, rows, unknowns[which, None], sign * work[:, : rows.shape[1]])
        which, pairs = self._pairs_of(self.owners[elastic])
        matrices.share(residuals[which, None], heads.cells[pairs], heads.shares[pairs])
