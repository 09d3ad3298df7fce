"""The equilibrated moment M_eq, for wherever statics should be exact. Nothing here communicates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, resized, transposed
from dolfinx_kldpg.results.bounds.assumptions import linear_modulus, varying_modulus
from dolfinx_kldpg.results.bounds.case_forces import CaseForce, acting_on, of_cases
from dolfinx_kldpg.results.bounds.cell_loads import CellLoads
from dolfinx_kldpg.results.bounds.lifts import least_strain, lifts
from dolfinx_kldpg.results.bounds.pairs import Correction, times
from dolfinx_kldpg.results.bounds.remainders import Remainders
from dolfinx_kldpg.scheme.polynomials import mean_value
from dolfinx_kldpg.scheme.reference import reference
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces, Origin
from dolfinx_kldpg.solver.forces.areas import InitialMoments, SettlementPressure
from dolfinx_kldpg.solver.forces.points_and_lines import VertexForces
from dolfinx_kldpg.solver.record import Record

#: Up to this share of the cells, their forces are split for them alone, and not for all.
_FEW = 0.02


def varying_initial_moments(forces: Forces) -> list[InitialMoments]:
    """Those that are not uniform on their cells."""
    loads = (entry.force for entry in forces.of(Origin.LOAD))
    return [one for one in loads if isinstance(one, InitialMoments) and one.missed is not None]


def reactions_in(forces: Forces) -> Forces:
    """The forces that are neither loads nor in `Equilibrium.trace_work`."""
    at_vertices = (entry for entry in forces if isinstance(entry.force, VertexForces))
    return forces.of(Origin.SUPPORT, Origin.MEMBER) + at_vertices


class Equilibrium:
    """The moment of least energy that balances all forces on each cell.

    It balances the force traces and the `CellLoads.liftable` forces exactly, which on each cell
    have the resultant and the first moments of the true ones. Across edges it jumps only by line
    loads, by the forces of beams, and by the reactions that `Solution.reaction` reports. It lacks
    the uniform moment of an initial curvature.

    Args:
        discretization: One for which `assumptions.unbalanced` finds nothing.
        record: Some cases, or one without the axis of cases.
        stresses: Further loads, whose moments are no part of the solution's.

    Attributes:
        solution: That of the record, with an axis of cases.
    """

    def __init__(
        self,
        discretization: Discretization,
        record: Record,
        stresses: Sequence[InitialMoments] = (),
    ) -> None:
        self.discretization, self.stresses = discretization, stresses
        # To the proofs, soil that settles by s is soil that does not, under a further load k s.
        forces = (
            e._replace(origin=Origin.LOAD) if isinstance(e.force, SettlementPressure) else e
            for e in record.forces
        )
        record = replace(record, forces=Forces(forces))
        self.record = record if record.solution.traces.ndim > 1 else record[None]
        self.solution, self.cases = self.record.solution, len(self.record.solution.traces)
        self.triangles, self.layout = discretization.triangles, discretization.dofmap.layout
        self.tables = lifts(discretization.scheme.degree)
        self.remainders = Remainders(discretization.structure, discretization.scheme.degree)

    @cached_property
    def loads(self) -> CellLoads:
        """The loads on the owned cells that are not `mapped`."""
        loads = acting_on(self.record.forces.of(Origin.LOAD), ~self.mapped)
        loads += [of_cases(one.take(~self.mapped[one.cells])) for one in self.stresses]
        return CellLoads(self.discretization, loads, self.cases)

    @cached_property
    def mapped(self) -> Bools:
        """The cells that are curved, or in which the thickness or an initial curvature varies."""
        mapped = self.discretization.uneven_cells.copy()
        for moments in varying_initial_moments(self.record.forces):
            mapped[moments.cells] = True
        return mapped

    @cached_property
    def modulus(self) -> Floats | None:
        """That of the foundations that take tension too, on each cell, if there are any."""
        series = linear_modulus(self.discretization)
        return None if series is None else mean_value(series)

    @cached_property
    def covered(self) -> Bools:
        """The cells that have a polynomial `moment`."""
        return ~self.mapped & ~varying_modulus(self.discretization)

    def uniform_initial_moments(self, cells: Ints) -> Floats:
        """The coefficient (n, cases, 3, 1) of the constant polynomial in the initial moments."""
        moments = np.zeros((len(cells), self.cases, 3, 1))
        for load in self._initial_moments:
            load = load.take(np.isin(load.force.cells, cells))
            load.add_to(moments, cells.searchsorted(load.force.cells), load.force.values[..., :1])
        return moments

    @cached_property
    def _initial_moments(self) -> list[CaseForce]:
        chosen = (entry for entry in self.record.forces if isinstance(entry.force, InitialMoments))
        return acting_on(Forces(chosen), ~self.mapped)

    def field(self, name: str, cells: Ints) -> Floats:
        """A copy (n, cases, ...) of one of the solution's fields on some cells."""
        return np.ascontiguousarray(getattr(self.solution.fields, name).swapaxes(0, 1)[cells])

    def total_moment(self, cells: Ints) -> Floats:
        """M_h with the `stresses` on some sorted cells, (n, cases, 3, polynomials)."""
        moment = self.field("moment", cells)
        for stress in self.stresses:
            _, rows, of_stress = np.intersect1d(cells, stress.cells, True, return_indices=True)
            moment = resized(moment, stress.values.shape[3])
            moment[rows] += stress.values[:, of_stress].swapaxes(0, 1)
        return moment

    def moment(self, cells: Ints, forces: Sequence[CellLoads] | None = None) -> Floats:
        """M_eq (xx, yy, xy) of a single case, as series (n, 3, basis) of degree max(3, p + 2).

        Its shear is the divergence. On the cells of corner functions, add those times their
        amplitudes. Where such cells end, the sum has jumps with no resultant: see `Mismatch.loads`.

        Args:
            cells: n cells.
            forces: The `forces_on` those or more cells, if they are known.
        """
        forces, structure = forces or self.forces_on(cells), self.discretization.structure
        work = self.trace_work(cells, self.regular_traces(cells))[0]
        work += sum(some.on(cells).liftable for some in forces)
        strain = least_strain(self.tables, self.remainders.energy_roots(cells), work)[:, 0]
        lower = np.linalg.cholesky(structure.bending_matrices)[structure.material_indices[cells]]
        return -lower @ strain / np.sqrt(2 * self.triangles.areas[cells, None, None])

    def forces_on(self, cells: Ints) -> list[CellLoads]:
        """All but the force traces, on some cells at least. Columns have a polynomial pressure."""
        if len(cells) > _FEW * self.triangles.count or "_everywhere" in vars(self):
            return self._everywhere
        mask = np.bincount(cells, minlength=self.triangles.count) > 0
        loads = acting_on(self.record.forces.of(Origin.LOAD), mask)
        return [CellLoads(self.discretization, loads, self.cases), self._smooth_reactions(mask)]

    @cached_property
    def _everywhere(self) -> list[CellLoads]:
        return [self.loads, self._smooth_reactions(~self.mapped)]

    def _smooth_reactions(self, cells: Bools) -> CellLoads:
        reactions = acting_on(reactions_in(self.record.forces), cells)
        return CellLoads(self.discretization, reactions, self.cases, smooth=True)

    @cached_property
    def offsets(self) -> Correction:
        """What hinges add to û."""
        matrices, size = self.discretization.matrices, self.layout.num_deflection
        matrix = matrices.matrix("offsets")
        cells = np.unique(matrix.indices // self.layout.size)
        values = matrix[matrices.of_cells("offsets", cells, size).ravel()]
        values = (values @ self.solution.amplitudes.T).reshape(len(cells), size, self.cases)
        return Correction(cells, transposed(values))

    def traces(self, cells: Ints) -> Floats:
        """The traces (n, cases, traces) that some distinct cells see."""
        traces = self.discretization.dofmap.gather(self.solution.traces, cells)
        traces = np.ascontiguousarray(traces.swapaxes(0, 1))
        if self.discretization.matrices.has_parts:
            rows, offsets = self.offsets.on(cells)
            traces[rows, :, : offsets.shape[2]] += offsets
        return traces

    def regular_traces(self, cells: Ints) -> Floats:
        """Those without the traces of the corner functions."""
        traces, (rows, fragments, amplitudes) = self.traces(cells), self.fragments_on(cells)
        if len(rows):
            of_corners = self.discretization.corner_traces[fragments, None]
            np.subtract.at(traces, rows, amplitudes[..., None] * of_corners)
        return traces

    def fragments_on(self, cells: Ints) -> tuple[Ints, Ints, Floats]:
        """`Enrichment.fragments_on`, and the amplitudes (fragments, cases)."""
        enrichment = self.discretization.enrichment
        rows, fragments = enrichment.fragments_on(cells)
        return rows, fragments, self.solution.amplitudes.T[enrichment.indices[fragments]]

    def trace_work(self, cells: Ints, traces: Floats) -> tuple[Floats, Floats]:
        """The work (n, cases, z) of the force traces, and the sum of their sizes."""
        layout, pairings = self.layout, reference(self.tables.scheme)
        weights, skew_weights = layout.moment_weights(self.triangles.jacobians[cells])
        forces = traces[..., layout.num_deflection :][..., : weights.shape[1]] * weights[:, None]
        skew = traces[..., layout.bending.ravel()] * skew_weights[:, None]
        both = np.hstack([pairings.moment_pairing, pairings.skew_pairing])
        return times(np.dstack([forces, skew]), both.T), np.abs(forces).sum(axis=2)
