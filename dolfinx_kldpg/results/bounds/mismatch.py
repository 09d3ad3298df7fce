"""What the polynomial traces miss of settlements, and of corner functions where those end."""

from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks, transposed
from dolfinx_kldpg.geometry.vectors import cross
from dolfinx_kldpg.linalg import apply_to_cases
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS, ROUNDINGS
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.results.bounds.extensions import fine_layout
from dolfinx_kldpg.results.bounds.pairs import Correction
from dolfinx_kldpg.scheme.polynomials import edge_legendre
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces, EdgeMoments, EdgeSeries
from dolfinx_kldpg.solver.kirchhoff.corner_traces import corner_traces
from dolfinx_kldpg.solver.mindlin.corner_traces import missed_twists
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces
from dolfinx_kldpg.solver.settlements import Settlement, settlement_points
from dolfinx_kldpg.solver.solution import DiscreteSolution

#: A settlement is met if no sample misses by this share of the largest deflection. The solver's
#: fit of the slopes at the vertices leaves up to a tenth of this on smooth data.
_MET = 1e-9
#: Below this share of the largest deflection, a mismatch is round-off.
_NOISE = 1e-14
#: A corner function's series has converged if its last terms are below this share of what the
#: scheme misses, or `_MET` of the function. They would add a millionth to the mismatch's energy.
_CONVERGED = 1e-3


class Mismatch:
    """The traces that the two fields lack. Creating it is collective.

    Attributes:
        bubbles: What the deflection lacks, as pulled-back bubbles of the `fine_layout`.
        loads: What the moment lacks.
        resolved: Whether those series hold all that is lacking in each case, on all ranks.
    """

    def __init__(
        self,
        discretization: Discretization,
        solution: DiscreteSolution,
        settlements: Sequence[Settlement],
    ) -> None:
        self.discretization, self.solution = discretization, solution
        self.triangles, self.layout = discretization.triangles, discretization.dofmap.layout
        self.fine = fine = fine_layout(self.layout.degree)
        self.loads: tuple[EdgeSeries, ...] = ()
        cases = len(solution.traces)
        self._lacking = [(np.zeros(0, int), np.zeros((0, cases, fine.num_deflection)))]
        resolved = np.ones(cases, bool)
        if settlements:
            resolved &= self._add_settlements(settlements)
        if discretization.enrichment.functions:
            resolved &= self._add_corner_functions()
        self.resolved: Bools = allreduce(self.triangles.comm, resolved, MPI.LAND)

        cells, rows = map(np.concatenate, zip(*self._lacking, strict=True))
        cells, which = np.unique(cells, return_inverse=True)
        bubbles = np.zeros((len(cells), *rows.shape[1:]))
        np.add.at(bubbles, which, rows)
        self._dofs = Correction(cells, bubbles.copy())
        for chunk in chunks(len(cells), fine.num_deflection**2):
            frames = discretization.vertex_frames(cells[chunk])
            pull_back = fine.to_reference(self.triangles.jacobians[cells[chunk]], frames)
            bubbles[chunk] = bubbles[chunk] @ transposed(pull_back)
        self.bubbles = Correction(cells, bubbles[..., fine.vertex.size :])

    def on_edges(self, cells: Ints, s: Floats) -> Floats:
        """What dû/ds and the slope lack on all edges of some cells, (2, n, cases, 3 × s)."""
        (rows, dofs), fine = self._dofs.on(cells), self.fine
        lacking = np.zeros((2, len(cells), dofs.shape[1], 3, len(s)))
        if len(rows):
            bubbles, lengths = edge_legendre(fine.degree, s, -1, 1), self.triangles.lengths
            lacking[0, rows] = dofs[..., fine.deflection] @ bubbles[1:]
            lacking[1, rows] = dofs[..., fine.slope] @ bubbles / lengths[cells[rows], None, :, None]
        return lacking.reshape(*lacking.shape[:3], -1)

    def _add_settlements(self, settlements: Sequence[Settlement]) -> Bools:
        discretization, triangles, fine = self.discretization, self.triangles, self.fine
        s, dofmap = settlement_points(self.layout.degree), discretization.dofmap
        at_vertices = np.abs(dofmap.split(self.solution.traces)[0][:, :3]).max(axis=0, initial=0).T
        size = (at_vertices * [1, triangles.diameter, triangles.diameter]).max(axis=1)
        size = allreduce(triangles.comm, size, MPI.MAX)[:, None]
        size *= 1 + np.abs(triangles.centre).max() / triangles.diameter
        done, met = np.zeros((2, triangles.count, 3), bool), np.ones(len(size), bool)
        for cells, sides, slope, values in settlements:
            gaps = values - self._on_edges(cells, sides, s, slope)
            dofs = (fine.slope if slope else fine.deflection)[sides]
            basis = edge_legendre(dofs.shape[1], s, slope - 2, 2 - slope)
            fitted = np.nan_to_num(gaps) @ np.linalg.pinv(basis)
            met &= (np.abs(gaps - fitted @ basis).max(axis=2) <= _MET * size).all(axis=1)
            needed = np.abs(gaps).max(axis=2) > _NOISE * size
            # Two supports that hold one edge would each need a function of their own.
            met &= ~(needed & done[int(slope), cells, sides]).any(axis=1)
            done[int(slope), cells, sides] = True
            some = needed.any(axis=0)
            rows = np.zeros((np.count_nonzero(some), len(size), fine.num_deflection))
            fitted = (fitted * needed[..., None])[:, some].swapaxes(0, 1)
            np.put_along_axis(rows, dofs[some, None], fitted, axis=2)
            self._lacking.append((cells[some], rows))
        return met

    def _on_edges(self, cells: Ints, sides: Ints, s: Floats, slope: bool) -> Floats:
        """û, or |E| times its slope, (cases, n, s)."""
        discretization, layout = self.discretization, self.layout
        values = np.empty((len(self.solution.traces), len(cells), len(s)))
        for rows in chunks(len(cells), 3 * len(s) * layout.num_deflection, least=8):
            some = cells[rows]
            basis = discretization.formulation.edge_basis(some, s, rigid=False)
            table = (basis.slopes if slope else basis.values)[np.arange(len(some)), sides[rows]]
            traces = discretization.dofmap.gather(self.solution.traces, some)
            values[:, rows] = apply_to_cases(table, traces[..., : layout.num_deflection])
        return values * self.triangles.lengths[cells, sides, None] if slope else values

    def _add_corner_functions(self) -> bool:
        discretization, layout, fine = self.discretization, self.layout, self.fine
        enrichment, triangles = discretization.enrichment, self.triangles
        fragments, sides = np.nonzero(self._ends_of_patches())
        cells, amplitudes = (
            enrichment.cells[fragments],
            self.solution.amplitudes[:, enrichment.indices[fragments], None],
        )
        exact = corner_traces(
            enrichment, fine.degree, discretization.vertex_frames(enrichment.cells)
        )

        def lacking(name: str) -> Floats:
            """The scheme's traces less the exact ones, on each edge at the end of a patch."""
            known = discretization.corner_traces[fragments[:, None], getattr(layout, name)[sides]]
            gap = -exact[fragments[:, None], getattr(fine, name)[sides]]
            gap[:, : known.shape[1]] += known
            return gap

        rows = np.zeros((len(fragments), fine.num_deflection))
        slope, deflection = lacking("slope"), lacking("deflection")
        np.put_along_axis(rows, fine.slope[sides], slope, axis=1)
        np.put_along_axis(rows, fine.deflection[sides], deflection, axis=1)
        self._lacking.append((cells, (amplitudes * rows).swapaxes(0, 1)))

        squares = triangles.lengths[cells, sides, None] ** 2
        signed = amplitudes * triangles.orientations[cells, sides, None]
        forces = signed * np.hstack([lacking("shear"), lacking("twist") / squares * [1, -1]])
        moments = amplitudes * lacking("bending") / squares
        self.loads = EdgeForces(cells, forces, sides), EdgeMoments(cells, moments, sides)
        if discretization.formulation.thick:
            self._add_twists(fragments, sides, amplitudes)
        last = np.abs(np.hstack([slope[:, -2:], deflection[:, -2:]])).max(axis=1)
        size = np.abs(exact[fragments[:, None], fine.vertex[:, 1:].ravel()]).max(axis=1) * np.sqrt(
            squares[:, 0]
        )
        return bool((last <= _CONVERGED * np.abs(rows).max(axis=1) + _MET * size).all())

    def _add_twists(self, fragments: Ints, sides: Ints, amplitudes: Floats) -> None:
        """A thick plate's fields balance the record's forces, from which S must first be taken."""
        enrichment, traces = self.discretization.enrichment, self.discretization.corner_traces
        maps = ShearTraces(self.discretization.formulation)
        twists = missed_twists(maps, enrichment, traces, fragments, sides)
        self.loads += (replace(twists, values=amplitudes * twists.values),)
        whole = self.solution.amplitudes[:, enrichment.indices, None] * traces
        self.loads += maps.edge_forces(enrichment.cells, -whole)

    def _ends_of_patches(self) -> np.ndarray:
        """The edges (fragments, 3) at which no neighbour and no edge of the wedge meets S."""
        discretization, triangles = self.discretization, self.triangles
        enrichment, constraints = discretization.enrichment, discretization.constraints
        cells, indices = enrichment.cells, enrichment.indices[:, None]
        counts = np.zeros((triangles.at_edges.size, len(enrichment.functions)), np.int8)
        np.add.at(counts, (triangles.edges[cells], indices), 1)
        shared = triangles.at_edges.combine(counts)[triangles.edges[cells], indices] == 2
        first, second = (enrichment.spokes[:, ends] for ends in EDGE_ENDS.T)
        reach = np.linalg.norm(first, axis=2) + np.linalg.norm(second, axis=2)
        radial = np.abs(cross(first, second)) <= ROUNDINGS * triangles.resolution * reach
        supported = (constraints.deflection_edges | constraints.slope_edges)[cells]
        return ~np.where(radial, shared | triangles.on_boundary[cells], shared & ~supported)
