"""The edges of a part, and the law of an elastic part along them."""

from functools import cache

import basix
import numpy as np
from scipy.sparse import csr_array

from dolfinx_kldpg.arrays import Bools, Floats, Ints, transposed
from dolfinx_kldpg.geometry import edge_curves
from dolfinx_kldpg.linalg import inverse_cholesky
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.polynomials import edge_legendre
from dolfinx_kldpg.solver.forces.interface import CellForce
from dolfinx_kldpg.solver.formulation import Formulation
from dolfinx_kldpg.solver.parts.matrices import PartMatrices


class Line:
    """Some edges of this rank's cells, directed alike on all ranks.

    A *side* is an edge as one owned cell has it. Tables (sides, points, ...) are in the order of
    that cell's own parameter s. The two sides of an interior edge each do half of its job.

    Attributes:
        count: The edges.
        indices: The local index of each in the mesh,
        vertices: and of the vertices at its start and its end, (edges, 2).
        lengths: Its chord's.
        cells: The cell of each side.
        sides: Its place in that cell.
        edges: The number of its edge.
        directions: +1 where the cell's parameter runs like the edge's, else −1.
        ends: The end of its edge at which each side starts, and that at which it ends, (sides, 2).
        shares: 1 on the boundary, and ½ inside.
        s: The Gauss–Lobatto points, which include both ends.
        weights: Their weights.
        differentiation: From values at those points to derivatives there.
        tangents: Unit vectors along the cell's parameter, (sides, points, 2).
        speeds: |dx/ds|, (sides, points).
    """

    def __init__(self, formulation: Formulation, matrices: PartMatrices, mask: Bools) -> None:
        self.formulation, self.matrices, self.mask = formulation, matrices, mask
        self.plate = plate = formulation.plate
        triangles, (self.cells, self.sides) = plate.triangles, np.nonzero(mask)
        self.indices, first, self.edges = np.unique(
            triangles.edges[mask], return_index=True, return_inverse=True
        )
        self.count = len(self.indices)
        self.directions: Ints = 1 - 2 * triangles.reversed[mask].astype(int)
        self.ends: Ints = np.where(self.directions[:, None] > 0, [0, 1], [1, 0])
        ends = triangles.vertices[self.cells[:, None], EDGE_ENDS[self.sides]]
        self.vertices: Ints = np.where(self.directions[:, None] > 0, ends, ends[:, ::-1])[first]
        self.lengths: Floats = triangles.lengths[mask][first]
        self.shares: Floats = plate.triangles.edge_shares[mask]
        self.orientations: Floats = plate.triangles.orientations[mask]
        points = formulation.scheme.test_degrees[0] + 3 + edge_curves.DEGREE * plate.curves.exist
        self.s, self.weights, self.differentiation = _lobatto(points)
        derivatives = plate.curves.edge_derivatives(self.cells, self.sides, self.s)
        self.speeds: Floats = np.linalg.norm(derivatives, axis=2)
        self.tangents: Floats = derivatives / self.speeds[..., None]

    def keys(self, width: int) -> Ints:
        """Numbers (edges, width) that all ranks agree on."""
        edges = self.plate.triangles.at_edges.global_indices[self.indices]
        return edges[:, None].astype(np.int64) * width + np.arange(width)

    def directed(self, table: Floats) -> Floats:
        """Functions (k, points) of the edge's parameter, on each side: (sides, points, k)."""
        return np.where(self.directions[:, None, None] > 0, table.T, table.T[::-1])

    def series(self, values: Floats) -> Floats:
        """Legendre series (cases, edges, k) along the edges, in the parameter of each side."""
        return values[:, self.edges] * self.directions[:, None] ** np.arange(values.shape[2])

    def fitted(self, values: Floats) -> Floats:
        """The Legendre series (..., points) through values (..., points)."""
        return values @ np.linalg.inv(edge_legendre(len(self.s), self.s))

    def traces(self, rigid: bool) -> tuple[Floats, Floats, Floats]:
        """û, dû/ds and the slope to the right, each (sides, points, dofs). See `EdgeBasis`."""
        if not len(self.cells):
            return (np.zeros((0, len(self.s), self.formulation.dofmap.layout.num_deflection)),) * 3
        basis = self.formulation.edge_basis(self.cells, self.s, rigid)
        rows = np.arange(len(self.cells)), self.sides
        return basis.values[rows], basis.rates[rows], basis.slopes[rows]

    def add_law(
        self,
        stiffness: float,
        degrees: tuple[int, int],
        strain: Floats,
        force: Floats,
        unknowns: Ints,
        basis: csr_array | None = None,
    ) -> Ints:
        """Add the residual of force = stiffness × strain, whose square is ∫ residual² / stiffness.

        Args:
            stiffness: Above zero.
            degrees: Those onto which the strain, and the whole residual, are projected.
            strain: Each side's share of it, (sides, points, dofs of û).
            force: What each unknown puts at each point, as quadrature weights (sides, points, k).
            unknowns: (edges, k).
            basis: As in `PartMatrices.add`.

        Returns:
            The residuals of each side's edge, (sides, k): one for each of the `law_tests`.
        """
        matrices, count = self.matrices, degrees[1] + 1
        residuals = matrices.new_residuals(self.keys(count))[self.edges]
        tests, lengths = self.law_tests(count), (self.speeds * self.weights)[:, None]
        root, kept = np.sqrt(stiffness), degrees[0] + 1
        dofs = matrices.of_cells("strain", self.cells, strain.shape[2])
        matrices.add("strain", residuals[:, :kept], dofs, root * tests[:, :kept] * lengths @ strain)
        forces = -self.shares[:, None, None] / root * tests @ force
        matrices.add("force", residuals, unknowns[self.edges], forces, basis)
        matrices.share(residuals, self.cells, self.shares)
        return residuals

    def law_tests(self, count: int) -> Floats:
        """The first polynomials that are orthonormal along each edge, (sides, count, points)."""
        tests = transposed(self.directed(edge_legendre(count, self.s)))
        lengths = (self.speeds * self.weights)[:, None]
        return inverse_cholesky(tests * lengths @ transposed(tests)) @ tests

    def work_of(self, forces: CellForce) -> Floats:
        """The work (sides, tests, k) of k forces that have a row for each side."""
        return np.moveaxis(self.formulation.work(forces), 0, 2)

    def add_work(self, work: Floats, unknowns: Ints, basis: csr_array | None = None) -> None:
        """Load each side's cell with the work (sides, tests, k) of its edge's unknowns."""
        rows = self.matrices.of_cells("work", self.cells)
        self.matrices.add("work", rows, unknowns[self.edges], work, basis)


@cache
def _lobatto(count: int) -> tuple[Floats, Floats, Floats]:
    rule = basix.make_quadrature(basix.CellType.interval, 2 * count - 3, basix.QuadratureType.gll)
    points, weights = map(np.ravel, rule)
    order = np.argsort(points)
    s = (points[order] + 1 - points[order[::-1]]) / 2
    differentiation = np.linalg.solve(edge_legendre(len(s), s), edge_legendre(len(s), s, 1)).T
    differentiation -= np.diag(differentiation.sum(axis=1))  # A constant has no derivative.
    return s, weights[order], differentiation
