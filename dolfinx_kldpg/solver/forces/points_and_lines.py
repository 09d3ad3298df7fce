"""Forces at points and along edges. A series along an edge is in its cell's own parameter s."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, chunks, resized, sum_by_index, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.linalg import apply, apply_to_cases
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.degrees import Scheme, dimension
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    edge_legendre,
    edge_rule,
    orthonormal,
    points_on_edges,
)
from dolfinx_kldpg.solver.data.edge_tests import tests_on_edges
from dolfinx_kldpg.solver.forces.interface import CellForce

#: With this many more degrees, a Gauss rule along an edge that turns by 45° is good to round-off.
_CURVED_DEGREES = 16


@dataclass(frozen=True, eq=False)
class PointForces(CellForce):
    """A force and a couple, the work on ∂z/∂x and ∂z/∂y, at each point. `values` is (r, n, 3).

    The cells that touch a point share its force.

    Attributes:
        reference: The points in their cells, (n, 2).
        points: Their coordinates, the same to the last bit in all cells.
    """

    reference: Floats
    points: Floats

    def work(self, plate: PlateMesh, scheme: Scheme, degree: int) -> Floats:
        affine = plate.curves.to_affine(self.cells, self.reference[:, None])[:, 0]
        pulled = apply(inverse(plate.triangles.jacobians[self.cells]), self.values[..., 1:])
        table = orthonormal(degree, affine, 1)
        return np.einsum("rna,azn->rnz", np.dstack([self.values[..., :1], pulled]), table)

    def oscillation(self, plate: PlateMesh, degree: int) -> tuple[Ints, Floats]:
        cells, squares = sum_by_index(self.cells, self.values[..., 0] ** 2)
        return cells, np.sqrt(squares)


def point_forces_at(cells: Ints, forces: Floats, reference: Floats, points: Floats) -> PointForces:
    """Forces (r, n) without couples."""
    return PointForces(cells, resized(forces[..., None], 3), reference, points)


@dataclass(frozen=True, eq=False)
class EdgeSeries(CellForce):
    """What acts along edges. Each cell of an interior edge has its own row.

    Attributes:
        sides: The edge of each row in its cell, (n,).
        loaded_ends: For a load that varies, whether it is not zero at each end, (n, 2). A series
            cannot tell that if the load jumps.
    """

    sides: Ints
    loaded_ends: Bools | None = None

    @property
    def series(self) -> Floats:
        """The Legendre coefficients, (r, n, ..., k)."""
        return self.values

    def at(self, s: Floats, derivative: int = 0) -> Floats:
        """The series at parameters (m,) or (n, m): (r, n, ..., m)."""
        count = self.series.shape[-1]
        table = edge_legendre(count, s.ravel(), derivative).reshape(count, *s.shape)
        if s.ndim == 1:
            return self.series @ table
        series = np.moveaxis(self.series, 1, 0)
        rows = series.reshape(len(series), np.prod(series.shape[1:-1], dtype=int), count)
        values = rows @ table.swapaxes(0, 1)
        return np.moveaxis(values.reshape(*series.shape[:-1], s.shape[1]), 0, 1)

    def speeds(self, plate: PlateMesh, s: Floats) -> Floats:
        """|dx/ds| there, (n, m)."""
        return np.linalg.norm(plate.curves.edge_derivatives(self.cells, self.sides, s), axis=2)

    def edges(self, count: int) -> Bools:
        """Its edges as a mask over a number of cells."""
        mask = np.zeros((count, 3), bool)
        mask[self.cells, self.sides] = True
        return mask

    def at_vertices(self, plate: PlateMesh, values: Floats) -> PointForces:
        """Forces and couples (r, n, 2, 3) at both ends of each row."""
        cells, ends = self.cells.repeat(2), EDGE_ENDS[self.sides].ravel()
        flat = values.reshape(len(values), len(cells), 3)
        return PointForces(cells, flat, VERTICES[ends], plate.triangles.corners[cells, ends])

    def work(self, plate: PlateMesh, scheme: Scheme, degree: int) -> Floats:
        curved = _CURVED_DEGREES * plate.curves.exist
        s, weights = edge_rule(degree + self.series.shape[-1] + curved)
        work = np.empty((*self.values.shape[:2], dimension(degree)))
        for rows in chunks(len(self.cells), 3 * work.shape[2] * len(s), least=8):
            work[:, rows] = self.take(rows)._work(plate, degree, s, weights)
        return work

    @abstractmethod
    def _work(self, plate: PlateMesh, degree: int, s: Floats, weights: Floats) -> Floats:
        """`work` by a rule."""


class EdgeForces(EdgeSeries):
    """|dx/ds| times a force per length. The last two `values` are forces at the edge's ends."""

    @property
    def series(self) -> Floats:
        return self.values[..., :-2]

    def end_forces(self, plate: PlateMesh) -> PointForces:
        """The forces at the ends of the edges."""
        return self.at_vertices(plate, resized(self.values[..., -2:, None], 3))

    def vertex_forces(self, count: int) -> Floats:
        """The sum of a single case's end forces at each vertex of `count` cells, (cells, 3)."""
        vertices = 3 * self.cells[:, None] + EDGE_ENDS[self.sides]
        return (
            np.bincount(vertices.ravel(), self.values[0, :, -2:].ravel(), 3 * count)
            .astype(float)
            .reshape(-1, 3)
        )

    def oscillation(self, plate: PlateMesh, degree: int) -> tuple[Ints, Floats] | None:
        if self.missed is None:
            return None
        squares = self.missed**2 + (self.series[..., degree + 1 :] ** 2).sum(axis=2)
        return sum_by_index(self.cells, np.sqrt(squares / (degree + 1)))

    def _work(self, plate: PlateMesh, degree: int, s: Floats, weights: Floats) -> Floats:
        tests = tests_on_edges(plate, degree, self.cells, self.sides, np.append(s, [0, 1]), False)
        return apply_to_cases(
            transposed(tests), np.dstack([self.at(s) * weights, self.values[..., -2:]])
        )


class VertexForces(EdgeForces):
    """Force traces at the ends of edges alone, beside those that the twisting moments make."""


def at_ends_of_edges(forces: Floats, degree: int) -> VertexForces:
    """Forces (r, cells, 3, 2), in the shape that the other force traces have at a degree."""
    cells, sides = np.divmod(np.arange(3 * forces.shape[1], dtype=np.int32), 3)
    values = np.zeros((len(forces), len(cells), degree + 3))
    values[..., -2:] = forces.reshape(len(forces), -1, 2)
    return VertexForces(cells, values, sides)


class EdgeMoments(EdgeSeries):
    """A bending moment M_nn per length, which does the work −∫ M_nn ∂z/∂n."""

    def _work(self, plate: PlateMesh, degree: int, s: Floats, weights: Floats) -> Floats:
        tests = tests_on_edges(plate, degree, self.cells, self.sides, s, True)
        return -apply_to_cases(transposed(tests), self.at(s) * self.speeds(plate, s) * weights)


class EdgeTwists(EdgeSeries):
    """What a twisting moment m does beyond its statics: the work ∫ m γ·dx on a shear strain γ.

    The `EdgeForces` have the rest, which is all that a thin plate feels: the force ∂m/∂s, and one
    at each end. m is M_nt on an edge that runs anticlockwise round its cell, and else −M_nt.
    """

    def as_forces(self, count: int) -> EdgeForces:
        """That rest, with a number of terms."""
        s, weights = edge_rule(count + self.values.shape[2])
        series = self.at(s, 1) * weights @ edge_legendre(count, s).T
        ends = self.at(np.array([0.0, 1.0])) * [1, -1]
        return EdgeForces(self.cells, np.dstack([series, ends]), self.sides)

    def _work(self, plate: PlateMesh, degree: int, s: Floats, weights: Floats) -> Floats:
        return np.zeros((*self.values.shape[:2], dimension(degree)))


class BeamShear(EdgeTwists):
    """The cell's share of a beam's shear force in a thick plate, with the opposite sign."""


class BeamMoments(EdgeSeries):
    """The cell's share of a beam's moment vector m, which does the work −∫ (∂m/∂s)·∇z.

    With t along the cell's parameter and n on its left, m = M t + T n. `values` is (r, n, 2, k).
    """

    def end_couples(self, plate: PlateMesh) -> PointForces:
        """What holds each edge of the beam at its ends, with the same resultant."""
        couples = transposed(self.at(np.array([0.0, 1.0])) * [1, -1])
        return self.at_vertices(plate, np.insert(couples, 0, 0, axis=3))

    def _work(self, plate: PlateMesh, degree: int, s: Floats, weights: Floats) -> Floats:
        affine = plate.curves.to_affine(self.cells, points_on_edges(self.sides, s))
        rates = orthonormal(degree, affine.reshape(-1, 2), 1)[1:].reshape(2, -1, *affine.shape[:2])
        pulled = inverse(plate.triangles.jacobians[self.cells]) @ (self.at(s, 1) * weights)
        return -np.einsum("rnam,aznm->rnz", pulled, rates)


def beam_couples(plate: PlateMesh, beams: Iterable[BeamMoments]) -> Floats:
    """The sum of the `end_couples` of one case at each vertex of each cell, (cells, 3, 2)."""
    couples = np.zeros((plate.triangles.count, 3, 2))
    for beam in beams:
        at = beam.cells.repeat(2), EDGE_ENDS[beam.sides].ravel()
        np.add.at(couples, at, beam.end_couples(plate).values[0, :, 1:])
    return couples
