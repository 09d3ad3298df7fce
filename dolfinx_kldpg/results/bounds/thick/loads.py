"""The forces on a thick plate's cells, as what is balanced exactly and a remainder."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, sum_by_index, transposed
from dolfinx_kldpg.linalg import row_dots
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.results.bounds.case_forces import CaseForce
from dolfinx_kldpg.results.bounds.cell_loads import SAMPLING_MARGIN
from dolfinx_kldpg.results.bounds.mapped_loads import MappedLoads
from dolfinx_kldpg.results.bounds.part_strains import whole_edge_densities
from dolfinx_kldpg.results.bounds.thick.maps import ShearMaps
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.polynomials import curved_cell_rule, edge_legendre, orthonormal_at
from dolfinx_kldpg.solver.forces.areas import CellPressure, ShapeForces
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces, EdgeTwists

#: A curved cell counts this many times what the straight triangle of its vertices would.
_CURVED = 2.0


class ShearLoads(MappedLoads):
    """The remainder of a pressure on a straight cell has a proved `oscillation`.

    Those of lines, and any on a curved cell, have only a generous estimate. They count as
    `unresolved`, which ends the guarantee unless they are small.

    Attributes:
        twists: The `EdgeTwists` at the samples of the rim, (n, cases, 3 n).
    """

    maps: ShearMaps

    def __init__(self, maps: ShearMaps, forces: Iterable[CaseForce], cases: int) -> None:
        count = len(maps.cells)
        self._twists = np.zeros((3 * count, cases, len(maps.tables.s)))
        #: The L² norms of what is not balanced of the pressures, and of the forces along lines.
        self._of_pressures, self._of_lines = np.zeros((2, count, cases))
        super().__init__(maps, forces, cases)
        by_edge = self._twists.reshape(count, 3, cases, -1).swapaxes(1, 2)
        self.twists: Floats = by_edge.reshape(count, cases, -1)
        self._spread_props(by_edge @ maps.tables.to_ends)
        for load in self._others:
            self._measure_remainder(load)
        curved = self.plate.curves.is_curved(self.cells)[:, None]
        lengths, n = (
            self.plate.triangles.lengths[self.cells].max(axis=1, keepdims=True),
            maps.tables.degree + 1,
        )
        bending, shear = self._compliances
        of_lines = self._of_lines * np.sqrt(lengths / n * (shear + bending * (lengths / n) ** 2))
        self.unresolved += _CURVED * (
            curved * self._pressure_gains * self._of_pressures + self._of_edges
        )
        self.unresolved += of_lines * np.where(curved, _CURVED, 1)

    @cached_property
    def oscillation(self) -> Floats:
        straight = ~self.plate.curves.is_curved(self.cells)[:, None]
        return self._missed + straight * self._pressure_gains * self._of_pressures

    @cached_property
    def _compliances(self) -> tuple[Floats, Floats]:
        """The largest of bending and of shear on each cell, each (n, 1)."""
        bending = self._remainders.reach(self.cells, 0)[:, None] ** 2
        return bending / self.maps.factors.min(axis=1, keepdims=True), self.maps.shear_compliances

    @cached_property
    def _pressure_gains(self) -> Floats:
        """The energy norm of the stress that balances a pressure of norm one beyond degree m."""
        squares, n = (
            self.plate.triangles.lengths[self.cells].max(axis=1, keepdims=True) ** 2 / 4,
            self.maps.tables.degree + 1,
        )
        bending, shear = self._compliances
        return np.sqrt(squares / (n * (n + 2)) * (shear + bending * squares / ((n - 1) * (n + 3))))

    def _add_along_edges(self, load: CaseForce, rows: Ints) -> None:
        force = load.force
        if isinstance(force, EdgeTwists):
            load.add_to(self._twists, 3 * rows + force.sides, force.at(self.maps.tables.s))
            return
        super()._add_along_edges(load, rows)
        if isinstance(force, EdgeForces) and force.missed is not None:
            norms = force.missed / np.sqrt(self.plate.triangles.lengths[force.cells, force.sides])
            load.add_to(self._of_lines, rows, norms[None], in_size=True)

    def _spread_props(self, ends: Floats) -> None:
        """Spread any force at a vertex along a support there, which may react as it likes.

        `ends` (n, cases, 3, 2) are the twisting moments whose jumps are no such forces.
        """
        tables, supported = (
            self.maps.tables,
            self.maps.discretization.constraints.deflection_edges[self.cells],
        )
        rows, sides = np.nonzero(supported)
        if not len(rows):
            return
        incidence = np.eye(3)[EDGE_ENDS]
        forces = self.vertex_forces - np.tensordot(ends * [1, -1], incidence, 2)
        counts = supported @ incidence.sum(axis=1)
        shares = forces / np.maximum(counts, 1)[:, None]
        self.vertex_forces -= shares * counts[:, None]
        densities = whole_edge_densities(self.plate, self.cells[rows], sides, tables.degree)
        densities = densities @ edge_legendre(densities.shape[2], tables.s)
        spread = np.zeros((*forces.shape, len(tables.s)))
        spread[rows, :, sides] = transposed(shares[rows[:, None], :, EDGE_ENDS[sides]]) @ densities
        self.edge_forces = self.edge_forces + spread.reshape(self.edge_forces.shape)

    def _measure_remainder(self, load: CaseForce) -> None:
        force, m = load.force, self.maps.tables.degree
        rows = self.cells.searchsorted(force.cells)
        if isinstance(force, CellPressure):
            points, weights = curved_cell_rule(max(force.degree, m))
            affine, dx = self.plate.curves.quadrature(force.cells, points, weights)
            roots = np.sqrt(2 * self.plate.triangles.areas[force.cells, None] * dx)
            basis = np.linalg.qr(roots[..., None] * orthonormal_at(m, affine))[0]
            values = (roots * force.density(points, affine)[:, :, 0])[..., None]
            norms = np.linalg.norm(values - basis @ (transposed(basis) @ values), axis=(2, 3))
            if force.missed is not None:
                norms += (
                    SAMPLING_MARGIN * np.sqrt(self.plate.curves.areas[force.cells]) * force.missed
                )
            load.add_to(self._of_pressures, rows, norms, in_size=True)
            return
        assert isinstance(force, ShapeForces), "A thick plate has no force at a point."
        keys = load.sources * len(self.cells) + rows
        distinct, squares = sum_by_index(keys, row_dots(force.weights * force.values, force.values))
        sources, rows = np.divmod(distinct, len(self.cells))
        if force.dim != EDGES:
            work = sum_by_index(keys, force.integrals(m))[1][..., None]
            masses = self.maps.masses(dimension(m))[rows]
            squares -= (work * np.linalg.solve(masses, work)).sum(axis=(2, 3))
        sums = self._of_lines if force.dim == EDGES else self._of_pressures
        load._replace(sources=sources).add_to(sums, rows, np.sqrt(squares.clip(0)), in_size=True)
