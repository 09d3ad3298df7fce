"""What the trace unknowns of a thick plate mean, given its supports.

They are those of a thin plate, which strain nothing in shear, plus a few that do nothing else. In
the plain basis of w, θ and M n, the condition number would grow like (h / t)².
"""

from functools import cache

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints
from dolfinx_kldpg.linalg import apply_to_cases
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.degrees import recovered_degree
from dolfinx_kldpg.scheme.mindlin.degrees import strain_modes, twist_count
from dolfinx_kldpg.scheme.polynomials import edge_legendre, edge_rule, hermite
from dolfinx_kldpg.solver.forces.points_and_lines import (
    EdgeForces,
    EdgeMoments,
    EdgeTwists,
)
from dolfinx_kldpg.solver.formulation import Formulation


class ShearTraces:
    """The maps from a cell's traces to its shear strains and twisting moments along the edges.

    A soft support, or a pin, takes a force at each vertex. That stands for the shear of a boundary
    layer that the cells do not resolve; without it the moments converge at first order only. At
    such a *propped* vertex, `layout.twist_shift` holds that force in place of the shift.

    Nothing here communicates.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.plate, self.constraints = formulation.plate, formulation.constraints
        self.layout = formulation.dofmap.layout

    def strains(self, cells: Ints) -> Floats:
        """From û to the series of γ·dx/ds along each edge, (n, 3, m, û).

        On a soft edge, û stays as it is prescribed whatever the rotation. There the slots of the
        strain, but for the first, hold the series of dû/ds.
        """
        layout, triangles = self.layout, self.plate.triangles
        maps = np.tile(np.eye(layout.num_deflection)[layout.strain], (len(cells), 1, 1, 1))
        rows, sides = np.nonzero(self.constraints.soft_edges[cells])
        if not len(rows):
            return maps
        of_ends, of_bubbles, of_strain = _rate_series(layout.degree)
        ends, soft = EDGE_ENDS[sides], cells[rows]
        tangents = self.plate.curves.edge_derivatives(soft, sides, np.array([0.0, 1.0]))
        frames = self.constraints.frames[triangles.vertices[soft[:, None], ends]]
        at_ends = np.dstack([np.ones(ends.shape), np.einsum("nea,neab->neb", tangents, frames)])
        at = rows[:, None], sides[:, None], slice(1, None)
        by_vertices = at_ends[..., None] * of_ends[:, [0, 1, 1]]
        maps[*at, layout.vertex[ends].reshape(-1, 6)] = -by_vertices.reshape(len(rows), 6, -1)
        maps[*at, layout.deflection[sides]] = -of_bubbles
        maps[*at, layout.strain[sides, :1]] = -of_strain
        return maps

    def twists(self, cells: Ints) -> Floats:
        """From q̂ to the series of an `EdgeTwists` along each edge, (n, 3, k, q̂)."""
        layout, triangles, first = self.layout, self.plate.triangles, self.layout.num_deflection
        series = _twist_series(layout.degree)
        maps = np.zeros((len(cells), 3, len(series), layout.num_traces - first))
        for side, ends in enumerate(EDGE_ENDS):
            edge, squares = maps[:, side], triangles.lengths[cells, side, None, None] ** 2
            edge[..., layout.twist[side] - first] = series[:, :2] / squares
            edge[..., layout.twist_bubbles[side] - first] = series[:, 2:]
            shifted = ~self.constraints.propped[cells][:, None, ends]
            edge[..., layout.twist_shift[ends, 0] - first] = series[:, :2] * shifted
        return maps * triangles.orientations[cells, :, None, None]

    def edge_twists(self, cells: Ints, traces: Floats) -> EdgeTwists:
        """The twisting moments on all edges of some cells, from their traces (r, n, size)."""
        maps, forces = self.twists(cells), slice(self.layout.num_deflection, self.layout.num_traces)
        count, _, terms, size = maps.shape
        series = apply_to_cases(maps.reshape(count, 3 * terms, size), traces[..., forces])
        series = series.reshape(len(traces), 3 * count, terms)
        return EdgeTwists(cells.repeat(3), series, np.tile(np.arange(3), count))

    def edge_forces(
        self, cells: Ints, traces: Floats
    ) -> tuple[EdgeForces, EdgeMoments, EdgeTwists]:
        """Likewise all forces and moments, but for those of propped vertices."""
        twists, layout, triangles = (
            self.edge_twists(cells, traces),
            self.layout,
            self.plate.triangles,
        )
        signs, squares = (
            triangles.orientations[cells, :, None],
            triangles.lengths[cells, :, None] ** 2,
        )
        ends = traces[..., layout.twist] / squares * [1, -1]
        forces = signs * np.concatenate([traces[..., layout.shear], ends], axis=3)
        forces, moments = (
            a.reshape(len(a), len(twists.cells), a.shape[3])
            for a in (forces, traces[..., layout.bending] / squares)
        )
        return (
            EdgeForces(twists.cells, forces, twists.sides),
            EdgeMoments(twists.cells, moments, twists.sides),
            twists,
        )

    def prop_counts(self, cells: Ints) -> Floats:
        """How often the force of each propped vertex acts on each cell, (n, 3)."""
        return np.tensordot(self.constraints.props[cells], np.eye(3)[EDGE_ENDS], 2)


@cache
def _rate_series(p: int) -> tuple[Floats, Floats, Floats]:
    """The series of dû/ds, less its mean, of Hermite's cubics, the bubbles and a uniform strain."""
    m = recovered_degree(p)
    s, weights = edge_rule(2 * m)
    tests = (edge_legendre(m - 1, s, first=1) * weights).T
    of_ends, of_bubbles = hermite(s, 1) @ tests, edge_legendre(m - 3, s, -1, 2) @ tests
    return of_ends.reshape(2, 2, -1), of_bubbles, strain_modes(p, s)[1][0] @ tests


@cache
def _twist_series(p: int) -> Floats:
    """The series (terms, functions) of the two hats and the bubbles of M_nt."""
    count = twist_count(p)
    s, weights = edge_rule(2 * count)
    shapes = np.vstack([1 - s, s, edge_legendre(count - 2, s, -1, 1)])
    return edge_legendre(count, s) * weights @ shapes.T
