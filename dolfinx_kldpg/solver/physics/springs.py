"""Springs at points and along edges. Their unknowns are their reactions."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dolfinx_kldpg.arrays import Bools, Floats, Ints, transposed
from dolfinx_kldpg.mesh.plate import EDGES, POINTS
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import RotationalSpring, Spring, Term
from dolfinx_kldpg.model.values import is_coordinates
from dolfinx_kldpg.parallel.reductions import gather_points
from dolfinx_kldpg.scheme.degrees import recovered_degree
from dolfinx_kldpg.scheme.polynomials import VERTICES, edge_legendre, orthonormal
from dolfinx_kldpg.solver.constraints.mechanisms import Restraints
from dolfinx_kldpg.solver.data.edge_tests import tests_on_edges
from dolfinx_kldpg.solver.forces.applied import Applied, Origin, of_each_case
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces, EdgeMoments, point_forces_at
from dolfinx_kldpg.solver.parts.lines import Line
from dolfinx_kldpg.solver.parts.matrices import FORCE
from dolfinx_kldpg.solver.physics.interface import Physics, Setting
from dolfinx_kldpg.solver.solution import DiscreteSolution

#: A force at a corner spreads along an edge spring over the length ℓ = (D / k)^⅓, and so meets a
#: compliance of about 2 / (k ℓ). The two edges there each take half of it.
_END_COMPLIANCE = 4.0


class PointSprings(NamedTuple):
    """The springs of one support.

    Attributes:
        unknowns: The reaction of each of this rank's that is in contact.
        vertices: Where those stand, (cells, 3).
        of_vertices: The spring at each vertex of that mask,
        shares: and the cell's share of its force.
    """

    unknowns: Ints
    vertices: Bools
    of_vertices: Ints
    shares: Floats


class LineSpring(NamedTuple):
    """The unknowns (edges, k) of a spring along a line, in the edges' own direction."""

    line: Line
    unknowns: Ints


class RotationalLineSpring(NamedTuple):
    """A line spring against rotation, and the factor from its moment to M_nn on each side."""

    line: Line
    unknowns: Ints
    factors: Floats

    def moments(self, amplitudes: Floats) -> EdgeMoments:
        """Its moments on the cells, in some cases."""
        series = self.factors[:, None] * self.line.series(amplitudes[:, self.unknowns])
        return EdgeMoments(self.line.cells, series, self.line.sides)


class Springs(Physics):
    """The springs `at_points`, `along_edges` and `against_rotation`, by support position."""

    terms = Spring, RotationalSpring
    dims = POINTS, EDGES
    spring_orders: ClassVar = {Spring: 0, RotationalSpring: 1}

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        line = partial(Line, setting.formulation, self.matrices)
        self.at_points = {
            i: self._add_points(k * self._springs_per_vertex(i)[mask], mask)
            for i, k, mask in self._placed(Spring, POINTS)
        }
        self.along_edges = {
            i: _add_edge_spring(line(mask), k, setting.rigidities)
            for i, k, mask in self._placed(Spring, EDGES)
        }
        self.against_rotation = {
            i: add_rotational_spring(line(mask), k)
            for i, k, mask in self._placed(RotationalSpring, EDGES)
        }

    def forces(self, solution: DiscreteSolution) -> Iterator[Applied]:
        amplitudes = solution.amplitudes
        for index, (support, mask) in enumerate(self.structure.placed_supports()):
            if support.dim == POINTS and support.value_of(Spring) is not None:
                forces = np.zeros((len(amplitudes), *mask.shape))  # Also where it has lifted off.
                if springs := self.at_points.get(index):
                    reactions = amplitudes[:, springs.unknowns[springs.of_vertices]]
                    forces[:, springs.vertices] = -springs.shares * reactions
                cells, places = np.nonzero(mask)
                at = point_forces_at(
                    cells, forces[:, mask], VERTICES[places], self.triangles.corners[mask]
                )
                yield of_each_case(Origin.SUPPORT, index, at)
        for index, (line, unknowns) in self.along_edges.items():
            ends = amplitudes[:, unknowns[line.edges, -2:]]
            ends = np.where(line.directions[:, None] > 0, ends, ends[..., ::-1])
            reactions = np.dstack([line.series(amplitudes[:, unknowns[:, :-2]]), ends])
            along = EdgeForces(line.cells, -line.shares[:, None] * reactions, line.sides)
            yield of_each_case(Origin.SUPPORT, index, along)
        for index, spring in self.against_rotation.items():
            yield of_each_case(Origin.SUPPORT, index, spring.moments(amplitudes))

    def restraints(self) -> Restraints:
        triangles = self.triangles
        vertices, edges = np.zeros((2, triangles.count, 3), bool)
        for springs in self.at_points.values():
            vertices |= springs.vertices
        for line, _ in self.along_edges.values():
            vertices[line.cells[:, None], EDGE_ENDS[line.sides]] = True
        for spring in self.against_rotation.values():
            edges |= spring.line.mask
        cells, turning = np.nonzero(vertices)[0], np.nonzero(edges)[0]
        return Restraints(cells, triangles.corners[vertices], turning, triangles.normals[edges])

    def _placed(self, kind: type[Term], dim: int) -> Iterator[tuple[int, float, Bools]]:
        """The position, the stiffness and the mask of each support that has such a spring."""
        for index, mask in self.structure.supports_with(kind, dim).items():
            if stiffness := self.structure.supports[index].value_of(kind):
                yield index, stiffness, mask

    def _springs_per_vertex(self, index: int) -> Ints:
        """How many points of a support's list stand at each vertex, (cells, 3). Collective."""
        support, mask = self.structure.placed_supports()[index]
        counts = mask.astype(int)
        if is_coordinates(support.location):
            corners = self.triangles.corners[mask]
            vertices = KDTree(gather_points(self.triangles.comm, corners))
            nearest = vertices.query(np.atleast_2d(support.location))[1]
            listed = np.bincount(nearest, minlength=vertices.n)
            # The two faces of a crack share a point, though round-off may part their vertices.
            counts[mask] = np.maximum(listed, 1)[vertices.query(corners)[1]]
        return counts

    def _add_points(self, stiffnesses: Floats, mask: Bools) -> PointSprings:
        triangles, matrices, (cells, places) = self.triangles, self.matrices, np.nonzero(mask)
        vertices, which = np.unique(triangles.vertices[mask], return_inverse=True)
        counts = triangles.at_vertices.reduce(triangles.vertices[mask], np.ones(len(cells)))
        keys = triangles.at_vertices.global_indices[vertices, None]
        unknowns = matrices.new_unknowns(FORCE, keys)
        residuals, forces = matrices.new_residuals(keys)[which], unknowns[which]
        shares, root = 1 / counts[vertices[which], None, None], np.sqrt(stiffnesses)[:, None, None]
        dofs = (
            matrices.of_cells("strain", cells, 1)
            + self.setting.formulation.vertex_deflections[places, None]
        )
        matrices.add("strain", residuals, dofs, shares * root)
        matrices.add("force", residuals, forces, -shares / root)
        matrices.share(residuals, cells, shares.ravel())
        tests = orthonormal(self.scheme.test_degrees[0], VERTICES)[0].T[places, :, None]
        matrices.add("work", matrices.of_cells("work", cells), forces, -shares * tests)
        return PointSprings(unknowns[:, 0], mask, which, shares.ravel())


def _add_edge_spring(line: Line, stiffness: float, rigidities: Floats) -> LineSpring:
    """The unknowns are the Legendre coefficients of |dx/ds| × force, and a force at each end.

    With the end forces, a stiff spring can take the corner forces that a rigid support does. They
    pay for the compliance that they would meet, so that the estimate sees how far those spread.
    """
    plate, scheme, matrices = line.plate, line.formulation.scheme, line.matrices
    unknowns = matrices.new_unknowns(FORCE, line.keys(scheme.degree + 3))
    at_ends = np.eye(len(line.s))[[0, -1]]
    modes = np.vstack([edge_legendre(scheme.degree + 1, line.s) * line.weights, at_ends])
    forces, shares = line.directed(modes), line.shares[:, None, None]
    # On a curve, the part of û that follows a rigid rotation would make a stiff spring a clamp.
    degree, deflection = recovered_degree(scheme.degree), line.traces(rigid=False)[0]
    line.add_law(stiffness, (degree, degree), shares * deflection, forces, unknowns)
    tests = tests_on_edges(plate, scheme.test_degrees[0], line.cells, line.sides, line.s, False)
    line.add_work(-shares * transposed(tests) @ forces, unknowns)

    reach = np.cbrt(rigidities[line.cells, None, None] / stiffness)
    residuals = matrices.new_residuals(line.keys(2))[line.edges]
    roots = shares * np.sqrt(_END_COMPLIANCE / (stiffness * reach)) * np.eye(2)
    matrices.add("force", residuals, unknowns[line.edges, -2:], roots)
    matrices.share(residuals, line.cells, line.shares)
    return LineSpring(line, unknowns)


def add_rotational_spring(
    line: Line, stiffness: float, on_jump: bool = False
) -> RotationalLineSpring:
    """The unknowns are the Legendre coefficients of the moment that opposes a rotation.

    That is the slope to the right of each edge or, `on_jump`, the sum of both outward slopes.
    """
    count, matrices = line.formulation.scheme.degree + 1, line.matrices
    unknowns = matrices.new_unknowns(FORCE, line.keys(count))
    moments = line.directed(edge_legendre(count, line.s) * line.weights) * line.speeds[..., None]
    of_outward = line.shares * line.orientations * line.directions
    of_outward = (np.ones_like(of_outward) if on_jump else of_outward)[:, None, None]
    outward = line.orientations[:, None, None] * line.traces(rigid=False)[2]
    line.add_law(stiffness, (count, count), of_outward * outward, moments, unknowns)
    units = of_outward[:, 0] * line.series(np.eye(count)[:, None].repeat(line.count, axis=1))
    line.add_work(line.work_of(EdgeMoments(line.cells, units, line.sides)), unknowns)
    return RotationalLineSpring(line, unknowns, of_outward.ravel())
