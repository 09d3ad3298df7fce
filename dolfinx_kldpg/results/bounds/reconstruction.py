"""A C¹ deflection that obeys the supports, and a moment in equilibrium with the loads."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks, transposed
from dolfinx_kldpg.mesh.plate import POINTS
from dolfinx_kldpg.model.parts import Spring
from dolfinx_kldpg.parallel.reductions import allreduce, global_any
from dolfinx_kldpg.results.bounds.assumptions import flaws_of_parts
from dolfinx_kldpg.results.bounds.blending import blending
from dolfinx_kldpg.results.bounds.equilibrium import Equilibrium
from dolfinx_kldpg.results.bounds.footprint_means import FootprintMeans
from dolfinx_kldpg.results.bounds.footprints import Footprints
from dolfinx_kldpg.results.bounds.mapped_fields import MappedFields
from dolfinx_kldpg.results.bounds.mismatch import Mismatch
from dolfinx_kldpg.results.bounds.pairs import CellPair, Construction, Correction, norms
from dolfinx_kldpg.results.bounds.part_strains import (
    PartForces,
    PartPair,
    Spreading,
    curved_beam_strains,
    rows_of,
    unit_settlement,
)
from dolfinx_kldpg.results.bounds.split_fields import SplitFields
from dolfinx_kldpg.results.bounds.stress_functions import near_curves, stress_function
from dolfinx_kldpg.results.bounds.thick.fields import ShearFields
from dolfinx_kldpg.results.bounds.thick.tables import shear_blending
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.solver.forces.applied import Origin
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeSeries
from dolfinx_kldpg.solver.physics.columns import Columns
from dolfinx_kldpg.solver.physics.springs import Springs

UNSETTLED = "a contact that the mesh does not resolve"


class Reconstruction:
    """The two fields of some load cases. Creating it is collective; using it is not.

    Args:
        equilibrium: The solution and its loads.
        like: That of the solution whose dual this is, which it must match cell by cell.
        lowered: The supports whose springs or columns stand on a base that has settled by one.

    Attributes:
        constructions: Those for each kind of cell.
        of_parts: The share of springs, columns and members in both fields.
        shares: From the rows of that to the owned cells.
        doubled: The rows that count twice: supports that only push, under a w_c that lifts off.
        flaws: Why the fields may not be what the theorem needs, each with the cases in which.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        like: "Reconstruction | None" = None,
        lowered: Collection[int] = (),
    ) -> None:
        self.equilibrium, self.solution = equilibrium, equilibrium.solution
        self.discretization = discretization = equilibrium.discretization
        self.triangles, self.tables = discretization.triangles, equilibrium.tables
        mismatch = Mismatch(discretization, self.solution, equilibrium.record.settlements)
        forces = PartForces(equilibrium)
        self.flaws = {"data that the mesh does not resolve": ~mismatch.resolved}
        self.constructions = self._constructions(mismatch, forces.spreading, like)
        self.of_parts = PartPair(*np.zeros((3, 0, equilibrium.cases)))
        self.shares = np.zeros((self.triangles.count, 0))
        self.doubled: Bools = np.zeros((0, equilibrium.cases), bool)
        self._footprints: Footprints | None = like._footprints if like else None
        if discretization.matrices.has_parts or discretization.structure.unilateral_supports():
            self._add_parts(forces, lowered, mismatch)

    def _constructions(
        self, mismatch: Mismatch, spreading: Spreading, like: "Reconstruction | None"
    ) -> list[Construction]:
        equilibrium, discretization = self.equilibrium, self.discretization
        enrichment, p = discretization.enrichment, discretization.scheme.degree
        others: list[Any] = list(like.constructions) if like else []
        smooth, mapped = _with_smooth_edges(equilibrium, mismatch), equilibrium.mapped
        fields: list[Construction] = []
        if thick := discretization.formulation.thick:
            smooth, mapped = smooth | mapped, np.ones_like(mapped)
            smooth[enrichment.cells] = True
            flaw = "a column or a contact beside a corner function"
            flawed = bool(discretization.matrices.cells()[enrichment.cells].any())
            flawed |= bool(discretization.structure.unilateral_supports())
        else:
            first = others.pop(0) if like else None
            plain = first.cells if first else np.flatnonzero(~mapped)
            fields.append(SplitFields(equilibrium, plain, mismatch, spreading, first))
            flaw = "a curved or tapered cell among those of a corner function"
            flawed = not np.isin(enrichment.cells, plain).all()
        if enrichment.functions and global_any(self.triangles.comm, flawed):
            self.flaws[flaw] = np.ones(equilibrium.cases, bool)

        make, tables = (ShearFields, shear_blending) if thick else (MappedFields, blending)
        if like:
            fields += [make(equilibrium, o.cells, o.tables, mismatch, spreading, o) for o in others]
            return fields
        for kind in (False, True):
            if len(cells := np.flatnonzero(mapped & (smooth == kind))):
                fields.append(make(equilibrium, cells, tables(p, kind), mismatch, spreading, None))
        return fields

    @property
    def flaw(self) -> str | None:
        """That of a single case."""
        return self.flaw_in(0)

    def flaw_in(self, case: int) -> str | None:
        """The first of the `flaws` that a case has."""
        return next((flaw for flaw, cases in self.flaws.items() if cases[case]), None)

    def chunks(self, cells: Ints | None = None) -> Iterator[tuple[int, Ints]]:
        """Some cells, or all that are owned, with their construction's position, in batches."""
        for kind, construction in enumerate(self.constructions):
            some = (
                construction.cells if cells is None else np.intersect1d(construction.cells, cells)
            )
            size = construction.size * self.equilibrium.cases
            yield from ((kind, some[rows]) for rows in chunks(len(some), size, least=16))

    def add_stress_function(self, cases: Bools) -> None:
        """Bring e nearer to c along the curves, in some cases. Collective."""
        cells = np.flatnonzero(near_curves(self.discretization))
        batches = (
            (self.constructions[kind], some[rows])
            for kind, some in self.chunks(cells)
            for rows in chunks(len(some), self.constructions[kind].size * 8, least=4)
        )
        function = stress_function(self.discretization, self.tables, batches, cases)
        for construction in self.constructions:
            construction.stress_function = function

    def distances(self, pair: CellPair) -> Floats:
        """A bound for the distance between c and a strain in exact equilibrium."""
        return self.with_remainder(pair, pair.gap, pair.gap_rest)

    def squared_part_distances(self) -> Floats:
        """Each owned cell's share of the square of that distance in the parts, by case."""
        return self.shares @ ((1 + self.doubled) * self.of_parts.gap**2 + self.of_parts.rest**2)

    def with_remainder(self, pair: CellPair, strain: Floats, rest: Floats) -> Floats:
        """A bound for the norm of a strain and its rest, plus the strain of the remainder."""
        squares = norms(strain) ** 2 + rest**2
        if (rows := pair.orthogonal > 0).any():
            beyond = np.hypot(norms(strain[rows, :, dimension(self.tables.degree) :]), rest[rows])
            squares[rows] += pair.orthogonal[rows] * (pair.orthogonal[rows] + 2 * beyond)
        return np.sqrt(squares) + pair.oscillation - pair.orthogonal + pair.unresolved

    def _add_parts(self, forces: PartForces, lowered: Collection[int], mismatch: Mismatch) -> None:
        discretization, equilibrium = self.discretization, self.equilibrium
        settled, matrices = unit_settlement(discretization, lowered), discretization.matrices
        size, cut = equilibrium.layout.num_deflection, np.zeros(0, int)
        compatible = -settled[:, None].repeat(equilibrium.cases, axis=1)
        correction = Correction(cut, np.zeros((0, equilibrium.cases, size)))
        if (placed := discretization.find(Columns)) and len(placed.heads.areas):
            self._footprints = columns = self._footprints or Footprints(
                equilibrium, placed, self.constructions, self.chunks
            )
            correction, means, met = columns.correct(
                self._deflections(columns.cells),
                placed.reactions(self.solution)[:, placed.owners, placed.modes].T,
                placed.lowered(lowered),
            )
            for construction in self.constructions:
                construction.correction = correction
            elastic, cut = (
                np.isfinite(columns.stiffnesses) & (placed.unknowns >= 0),
                columns.means.cut,
            )
            rows = rows_of(discretization, placed.unknowns[elastic])
            compatible[rows] = np.sqrt(columns.stiffnesses[elastic, None]) * means[elastic]
            self.flaws["rigid columns that the mesh is too coarse to hold"] = ~met

        def traces_on(cells: Ints) -> Floats:
            traces, (rows, change) = equilibrium.traces(cells)[..., :size], correction.on(cells)
            traces[rows] += change
            return traces

        strain = matrices.matrix("strain")
        cells = np.unique(strain.indices // matrices.widths["strain"])
        strain = strain[:, matrices.of_cells("strain", cells, size).ravel()]
        traces = transposed(traces_on(cells)).reshape(-1, equilibrium.cases)
        compatible += matrices.residuals.combine(strain @ traces)
        rest = forces.rest.copy()
        for rows, projection, missed in curved_beam_strains(discretization, traces_on):
            compatible.T[:, rows], rest.T[:, rows[:, 0]] = projection, missed
        self.of_parts = PartPair(compatible, forces.strains - compatible, rest)
        self.shares = matrices.matrix("shares")
        self.doubled = np.zeros(compatible.shape, bool)
        if discretization.structure.unilateral_supports():
            cut = np.append(cut, self._check_contact(traces_on))
        self.flaws |= flaws_of_parts(
            discretization, equilibrium.record, equilibrium.offsets, mismatch.bubbles, cut
        )

    def _deflections(self, cells: Ints) -> Iterator[Floats]:
        return (self.constructions[kind].deflection(some) for kind, some in self.chunks(cells))

    def _check_contact(self, traces_on: Callable[[Ints], Floats]) -> Ints:
        """Point springs and columns that only push must not pull, nor be passed through.

        Returns:
            The cells that the outlines of columns cut from which the plate has lifted off.
        """
        discretization, structure = self.discretization, self.discretization.structure
        unilateral, cut = structure.unilateral_supports(), np.zeros(0, int)
        springs, columns = discretization.find(Springs), discretization.find(Columns)
        pushing: list[Ints] = [cut]
        lifted: list[Floats] = [np.zeros((0, self.equilibrium.cases))]
        for index, touching in structure.supports_with(Spring, POINTS).items():
            if index in unilateral and springs and index in springs.at_points:
                pushing.append(springs.at_points[index].unknowns)
                off = unilateral[index] & ~touching
                cells = np.flatnonzero(off.any(axis=1))
                w = traces_on(cells)[..., discretization.formulation.vertex_deflections]
                lifted.append(transposed(w)[off[cells]])
        if columns and self._footprints:
            lifting = np.isin(columns.heads.supports[columns.owners], [*unilateral])
            pushing.append(columns.unknowns[lifting & (columns.unknowns >= 0)])
            if len(free := np.flatnonzero(~columns.touching)):
                planes = np.eye(1, 3).repeat(len(free), axis=0)
                means = FootprintMeans(
                    self.equilibrium, columns.heads, free, planes, self.constructions, self.chunks
                )
                lifted.append(means.of(self._deflections(means.cells))[0])
                cut = means.cut
        unknowns = np.concatenate(pushing)
        rows = rows_of(discretization, unknowns)
        self.doubled[rows] = self.of_parts.compatible[rows] < 0
        wrong = (np.vstack([-self.solution.amplitudes.T[unknowns], *lifted]) > 0).any(axis=0)
        self.flaws[UNSETTLED] = allreduce(self.triangles.comm, wrong, MPI.LOR)
        return cut


def _with_smooth_edges(equilibrium: Equilibrium, mismatch: Mismatch) -> Bools:
    """The cells along whose edges the shape, a settlement or a load may be no polynomial."""
    smooth = equilibrium.discretization.plate.curves.is_curved()
    smooth[mismatch.bubbles.cells] = True
    for entry in equilibrium.record.forces.of(Origin.LOAD):
        if isinstance(entry.force, EdgeSeries) and entry.force.missed is not None:
            smooth[entry.force.cells] = True
    return smooth
