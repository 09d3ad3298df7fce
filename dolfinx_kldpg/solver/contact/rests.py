"""Points, edges and columns that only push.

A spring is in contact at a whole point or along a whole edge, or not at all. A column is on its
whole footprint. A rigid edge is in contact at vertices, and along the edges between two of those:
it may touch the plate at one point. What that misses within an edge counts as an error, which
refinement removes.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from dolfinx_kldpg.arrays import Bools, Floats
from dolfinx_kldpg.geometry.edge_curves import as_complex
from dolfinx_kldpg.mesh.plate import CELLS, EDGES, POINTS
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import PrescribedDeflection, Spring
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.scheme.degrees import recovered_degree
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    edge_legendre,
    edge_rule,
    orthonormal_at,
    points_on_edges,
)
from dolfinx_kldpg.solver.data.sampling import sample
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces, Origin
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces, PointForces
from dolfinx_kldpg.solver.physics.beams import Beams
from dolfinx_kldpg.solver.physics.column_heads import rows_of
from dolfinx_kldpg.solver.physics.columns import Columns
from dolfinx_kldpg.solver.physics.springs import Springs
from dolfinx_kldpg.solver.solution import DiscreteSolution
from dolfinx_kldpg.solver.structure import Structure

#: A plate resists a force at a free edge with about this many D / h², if it is held a distance h
#: away. Inside, it is 16π.
_LOCAL_STIFFNESS = 10.0


class Rest(NamedTuple):
    """The state of one support, by its vertices or its edges, (cells, 3).

    That of columns is by footprint, (n,). Rank 0 has those, and the other ranks none.

    Attributes:
        support: Its position.
        dim: `POINTS`, `EDGES`, or `CELLS` for columns.
        whole: All that could be in contact.
        touching: Those that are.
        urge: The energy with which each would change its state.
        errors: The squared error that the violations cause, on each cell.
        anchored: For a rigid edge, the vertices that other supports hold. Else `None`.
    """

    support: int
    dim: int
    whole: Bools
    touching: Bools
    urge: Floats
    errors: Floats
    anchored: Bools | None = None

    def places(self, discretization: Discretization) -> Floats:
        """Its vertices, the middles of its edges, or the centroids of its footprints."""
        if self.dim == CELLS and (columns := discretization.find(Columns)):
            return columns.heads.centres[columns.heads.supports == self.support][: len(self.whole)]
        corners = discretization.triangles.corners
        return corners if self.dim == POINTS else corners[:, EDGE_ENDS].mean(axis=2)

    def border(self, structure: Structure) -> Bools:
        """The vertices (cells, 3) where an edge leaves the plate, or sinks in. Collective."""
        triangles, kind = (
            structure.plate.triangles,
            Spring if self.anchored is None else PrescribedDeflection,
        )
        if (edges := structure.supports_with(kind, EDGES).get(self.support)) is None:
            return np.zeros((triangles.count, 3), bool)
        lifted = structure.unilateral_supports()[self.support] & ~edges
        touching = triangles.ends_of(edges | (lifted & (self.errors > 0)[:, None]))
        if self.anchored is not None:
            touching |= self.touching & ~self.anchored
        return touching & triangles.ends_of(lifted)

    def gaps(self, discretization: Discretization, points: Floats) -> Floats:
        """The distance from points (n, 2) to the nearest junction off this support. Collective.

        Two rigid supports that nearly meet share their force by lever arms as short as that.
        """
        if self.anchored is None:
            return np.full(len(points), np.inf)
        triangles = discretization.triangles
        others = np.reshape([junction.point for junction in discretization.junctions], (-1, 2))
        own = np.isin(as_complex(others), as_complex(triangles.corners[self.whole]))
        return KDTree(others[~allreduce(triangles.comm, own, MPI.LOR)]).query(points)[0]

    def masks(self, structure: Structure, touching: Bools) -> dict[tuple[int, int], Bools]:
        """A state, as `Contact.masks` has it. Collective."""
        if self.anchored is None:
            return {(self.support, self.dim): touching}
        edges = structure.unilateral_supports()[self.support]
        edges = edges & (touching | self.anchored)[:, EDGE_ENDS].all(axis=2)
        single = touching & ~self.anchored & ~structure.plate.triangles.ends_of(edges)
        return {(self.support, POINTS): single, (self.support, EDGES): edges}


def find_rests(discretization: Discretization, solution: DiscreteSolution) -> list[Rest]:
    """The state of each support but soil that only pushes, in a solve of one case.

    Collective.
    """
    structure, finder, rests = discretization.structure, _Finder(discretization, solution), []
    for index, mask in structure.unilateral_supports().items():
        support = structure.supports[index]
        if support.value_of(PrescribedDeflection) is not None:
            rests.append(finder.rigid(index, mask))
        elif support.dim != CELLS and (stiffness := support.value_of(Spring)):
            kind = finder.point_spring if support.dim == POINTS else finder.edge_spring
            rests.append(kind(index, mask, stiffness))
    columns = discretization.find(Columns)
    return rests + list(finder.columns(columns) if columns else ())


class _Finder:
    def __init__(self, discretization: Discretization, solution: DiscreteSolution) -> None:
        self.discretization, self.solution = discretization, solution
        self.structure, self.triangles = discretization.structure, discretization.triangles
        self.traces = discretization.dofmap.gather(solution.traces[0])
        springs = discretization.find(Springs)
        self.spring_forces = Forces(springs.forces(solution) if springs else ())[0]
        sizes = self.triangles.lengths.max(axis=1)
        #: The plate's own compliance at the scale of each cell.
        self.compliance = sizes**2 / (_LOCAL_STIFFNESS * discretization.rigidities)
        self.compliance += discretization.shear_compliances / (2 * np.pi)
        self.s, self.weights = edge_rule(2 * recovered_degree(discretization.scheme.degree) + 8)

    def point_spring(self, index: int, mask: Bools, stiffness: float) -> Rest:
        touching, w = self.structure.supports_with(Spring, POINTS)[index], self._at_vertices()
        # A stiff spring's deflection is round-off, but its force is not.
        (spring,) = self.spring_forces.of(Origin.SUPPORT, positions=[index]).given(PointForces)
        vertices = self.triangles.vertices
        forces = -self.triangles.at_vertices.reduce(vertices[mask], spring.values[0, :, 0])[
            vertices
        ]
        compliance = self._most(self.compliance) + 1 / stiffness
        urge = mask * np.where(
            touching, forces.clip(max=0) ** 2 * compliance, w.clip(0) ** 2 / compliance
        )
        return Rest(index, POINTS, mask, touching, urge, urge.sum(axis=1))

    def columns(self, columns: Columns) -> Iterator[Rest]:
        heads, unilateral = columns.heads, self.structure.unilateral_supports()
        forces = columns.reactions(self.solution)[0, :, 0]
        w = heads.integrals(self.solution.fields.deflection[0])[:, 0] / heads.areas
        # The plate yields over the size of the footprint, or of the cells if those are larger.
        rigidities = _LOCAL_STIFFNESS * self.discretization.rigidities[heads.cells]
        local = np.maximum(self.compliance[heads.cells], heads.areas[heads.owners] / rigidities)
        of_plate = heads.sums(heads.shares * local, heads.owners)
        for index in sorted(unilateral.keys() & set(heads.supports.tolist())):
            rows, errors = rows_of(heads.supports, index), np.zeros(self.triangles.count)
            compliance = of_plate[rows] + 1 / columns.stiffnesses[rows, 0]
            pulling, sinking = forces[rows].clip(max=0), w[rows].clip(0)
            touching = columns.touching[rows]
            urge = np.where(touching, pulling**2 * compliance, sinking**2 / compliance)
            pairs = slice(*heads.owners.searchsorted([rows.start, rows.stop]))
            shared = heads.shares[pairs] * urge[heads.owners[pairs] - rows.start]
            np.add.at(errors, heads.cells[pairs], shared)
            mine = slice(len(urge) * (self.triangles.comm.rank == 0))
            yield Rest(
                index, CELLS, np.ones_like(touching)[mine], touching[mine], urge[mine], errors
            )

    def edge_spring(self, index: int, mask: Bools, stiffness: float) -> Rest:
        (spring,) = self.spring_forces.of(Origin.SUPPORT, positions=[index]).given(EdgeForces)
        edges = spring.edges(self.triangles.count)
        values, touching = (
            -spring.values[0] / self.triangles.edge_shares[edges][:, None],
            edges[mask],
        )
        forces, at_ends = np.zeros((2, np.count_nonzero(mask), 2))
        forces[touching], at_ends[touching] = _on_hats(values[:, :-2]), values[:, -2:]
        total, w = (forces + at_ends).sum(axis=1), self._along(mask)
        local = self.compliance[np.nonzero(mask)[0]]
        compliance = local + 1 / (stiffness * self.triangles.lengths[mask])
        urge, errors = np.zeros((2, *mask.shape))
        urge[mask] = np.where(
            touching,
            total.clip(max=0) ** 2 * compliance,
            (w @ self.weights).clip(0) ** 2 / compliance,
        )
        urge = self.triangles.at_edges.reduce(self.triangles.edges, urge, np.maximum)[
            self.triangles.edges
        ]
        wrong = np.where(touching[:, None], w.clip(max=0), w.clip(0))
        errors[mask] = wrong**2 @ self.weights / compliance + local * _tension(forces, at_ends)
        return Rest(index, EDGES, mask, edges, urge, errors.sum(axis=1))

    def rigid(self, index: int, mask: Bools) -> Rest:
        structure, triangles, (cells, sides) = self.structure, self.triangles, np.nonzero(mask)
        edges = structure.supports_with(PrescribedDeflection, EDGES)[index]
        single = structure.supports_with(PrescribedDeflection, POINTS).get(index, False)
        whole, touching, anchored = (
            triangles.ends_of(mask),
            triangles.ends_of(edges) | single,
            structure.fixed_in_tension,
        )
        level, name = (
            structure.supports[index].value_of(PrescribedDeflection),
            "The deflection of a support",
        )
        gaps = np.zeros(mask.shape)
        on_line = np.nonzero(whole)
        gaps[whole] = sample(structure.plate, level, name, on_line[0], VERTICES[on_line[1], None])[
            :, 0, 0
        ]
        inside = sample(structure.plate, level, name, cells, points_on_edges(sides, self.s))[..., 0]

        # The reaction, tested with the hat function of each vertex, is a measure of its sign.
        traces = self._force_traces
        reactions = -traces.reshape(triangles.count, 3, traces.shape[1])
        shear, twist = _on_hats(reactions[..., :-2]), reactions[..., -2:]
        ends = triangles.vertices[:, EDGE_ENDS]
        lumped, corner = (triangles.at_vertices.reduce(ends, a) for a in (shear + twist, twist))
        compliance = self._most(self.compliance)
        pulling, sinking = (
            lumped[triangles.vertices].clip(max=0),
            (self._at_vertices() - gaps).clip(0),
        )
        urge = (
            whole * ~anchored * np.where(touching, pulling**2 * compliance, sinking**2 / compliance)
        )

        # Both cells of an interior edge need the sum of their shears, in the same order.
        turned = np.where(triangles.reversed[..., None], shear[..., ::-1], shear)
        forces = triangles.at_edges.reduce(triangles.edges, turned)[triangles.edges[mask]]
        at_ends = corner[ends[mask]] * ~anchored[:, EDGE_ENDS][mask]
        local, errors = self.compliance[cells], np.zeros(mask.shape)
        sunk = (self._along(mask) - inside).clip(0) ** 2 @ self.weights / local
        errors[mask] = np.where(edges[mask], local * _tension(forces, at_ends), sunk)
        return Rest(index, POINTS, whole, touching, urge, (errors + urge).sum(axis=1), anchored)

    @cached_property
    def _force_traces(self) -> Floats:
        """Those of all edges. Beams pass their shear to a thick plate's supports through them."""
        discretization, beams = self.discretization, self.discretization.find(Beams)
        forces: list[CellForce] = [*discretization.formulation.edge_forces(self.solution.traces)]
        forces += [entry.force for entry in (beams.forces(self.solution) if beams else ())]
        return np.sum([one.values[0] for one in forces if isinstance(one, EdgeForces)], axis=0)

    def _at_vertices(self) -> Floats:
        return self.traces[:, self.discretization.formulation.vertex_deflections]

    def _along(self, edges: Bools) -> Floats:
        """The deflection (n, s) along edges."""
        (cells, sides), series = np.nonzero(edges), self.solution.fields.deflection[0]
        affine = self.structure.plate.curves.to_affine(cells, points_on_edges(sides, self.s))
        table = orthonormal_at(recovered_degree(self.discretization.scheme.degree), affine)
        return (table @ series[cells, :, None])[..., 0]

    def _most(self, values: Floats) -> Floats:
        """The largest value of the cells round each vertex, (cells, 3)."""
        vertices = self.triangles.vertices
        return self.triangles.at_vertices.reduce(
            vertices, values[:, None].repeat(3, 1), np.maximum
        )[vertices]


def _on_hats(series: Floats) -> Floats:
    """The integrals (..., 2) of a Legendre series along an edge against the hats of its ends."""
    count = min(series.shape[-1], 2)
    s, weights = edge_rule(2)
    return series[..., :count] @ (edge_legendre(count, s) * weights) @ np.array([1 - s, s]).T


def _tension(on_hats: Floats, at_ends: Floats) -> Floats:
    """The squared forces that pull on n edges: in the linear part along them, and at their ends."""
    linear = on_hats @ np.array([[2, -1], [-1, 2]])
    return (linear.clip(max=0) ** 2 + at_ends.clip(max=0) ** 2).sum(axis=1)
