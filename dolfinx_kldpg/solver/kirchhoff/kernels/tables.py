"""A cell's operators by quadrature, in a basis ψ that is orthonormal on the true cell.

Nothing is mapped: fields and test functions are polynomials in x and y. The weak Hessian and
gradient are the derivatives of w plus a lifting of its jump against û, which keeps them exact for
polynomials whatever the quadrature's error.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.geometry.vectors import inverse, left_of
from dolfinx_kldpg.linalg import inverse_cholesky
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.degrees import degree_of, dimension, recovered_degree
from dolfinx_kldpg.scheme.polynomials import (
    VERTICES,
    curved_cell_rule,
    curved_edge_rule,
    edge_legendre,
    orthonormal,
    orthonormal_at,
)
from dolfinx_kldpg.scheme.reference import RIGID, derivatives
from dolfinx_kldpg.solver.discretization import Discretization


class Operators(NamedTuple):
    """The terms of the forms on n cells. The *displacement* is w, any shear strain γ, and û.

    The *tests* are those of equilibrium, which start with z. Hessians are xx, yy and xy.

    Attributes:
        hessian: From the displacement to its weak Hessian H, (n, 3, Ξ, dofs),
        gradient: to its weak gradient G, (n, 2, τ, dofs),
        laws: to any further residuals, (n, rows, dofs),
        fields: and to the recovered deflection and γ, (n, terms, dofs).
        test_hessian: The curvature of the tests beyond P¹, (n, 3, k, tests).
        on_moments: Their work on M, as a curvature of degree p.
        test_norm: The rows of their norm beside that of the curvature, (n, rows, tests).
        to_tests: From the work of loads to that on the tests, (n, tests, tests).
        on_traces: The work of q̂ on all tests, (n, tests, q̂),
        on_strains: and that of γ.
    """

    hessian: Floats
    gradient: Floats
    laws: Floats
    fields: Floats
    test_hessian: Floats
    on_moments: Floats
    test_norm: Floats
    to_tests: Floats
    on_traces: Floats
    on_strains: Floats


def sampled(
    discretization: Discretization, cells: Ints, degree: int, points: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The straight triangle's basis at a rule's points on the true cells, and times its weights."""
    affine, weights = discretization.plate.curves.quadrature(cells, points, weights)
    table = orthonormal_at(degree, affine)
    return table, table * (2 * discretization.triangles.areas[cells, None] * weights)[..., None]


class CellTables:
    """The basis ψ of n cells, and its integrals.

    Attributes:
        orthonormalizer: ψ in terms of the orthonormal basis of the triangle of the vertices. It is
            lower triangular, so ψ is hierarchical too.
        gradient: Differentiation in the basis ψ, (n, 2, result, given).
        hessian: Likewise for xx, yy and xy, (n, 3, result, given).
    """

    def __init__(self, discretization: Discretization, cells: Ints) -> None:
        self.discretization, self.cells, self.scheme = discretization, cells, discretization.scheme
        triangles = discretization.triangles
        self.layout, degree = discretization.dofmap.layout, max(self.scheme.test_degrees)
        self.points, weights = curved_cell_rule(degree)
        self.table, self.weighted = sampled(discretization, cells, degree, self.points, weights)
        mass = transposed(self.weighted) @ self.table
        self.orthonormalizer = to_psi = inverse_cholesky(mass)

        lower, inverses = dimension(degree - 1), inverse(triangles.jacobians[cells])
        from_psi = to_psi[:, :lower, :lower] @ mass[:, :lower, :lower]
        rates = np.tensordot(inverses, derivatives(degree)[1:3, :lower], (1, 0))
        self.gradient = np.triu(from_psi)[:, None] @ rates @ transposed(to_psi)[:, None]
        first = self.gradient[:, :, : dimension(degree - 2), :lower]
        self.hessian = first[:, [0, 1, 0]] @ self.gradient[:, [0, 1, 1]]

        self.s, self.edge_weights = curved_edge_rule(degree)
        self.edges = discretization.formulation.edge_basis(cells, self.s)
        self.orientations = triangles.orientations[cells]
        #: (n, points of all three edges, ψ), and with an axis more for the gradient.
        self.values = orthonormal_at(degree, self.edges.affine.reshape(len(cells), -1, 2))
        self.values = self.values @ transposed(to_psi)
        self.gradients = self.values[:, None, :, :lower] @ self.gradient
        #: The outward normal times the weight of each of those points, (n, 2, points, 1).
        normals = -left_of(self.edges.derivatives) * self.orientations[..., None, None]
        self.normals = self._by_axis(normals * self.edge_weights[:, None])

    def operators(self) -> Operators:
        """Those of a thin plate."""
        count, norm = len(self.cells), self.discretization.norm
        low, nz = dimension(self.scheme.degree), dimension(self.scheme.test_degrees[0])
        (hessian, gradient), tests = self.weak_derivatives(), self.hessian[..., RIGID:nz]
        mass = np.sqrt(norm.z_weight) * np.eye(nz - RIGID)[: 0 if norm.exact else None]
        return Operators(
            hessian=hessian,
            gradient=gradient,
            laws=np.zeros((count, 0, hessian.shape[3])),
            fields=self.deflection_recovery(),
            test_hessian=tests,
            on_moments=tests[:, :, :low],
            test_norm=np.broadcast_to(mass, (count, *mass.shape)),
            to_tests=self.orthonormalizer[:, :nz, :nz],
            on_traces=self.moment_pairing(),
            on_strains=np.zeros((count, nz, 0)),
        )

    def weak_derivatives(self) -> tuple[Floats, Floats]:
        """H and G as maps of (w, û): (n, 3, Ξ, dofs) and (n, 2, τ, dofs)."""
        edges, count, degree = self.edges, len(self.cells), self.scheme.test_degrees[1]
        nx, nt, nw = (dimension(degree - drop) for drop in range(3))
        squares = (edges.derivatives**2).sum(axis=3, keepdims=True)
        along, across = edges.derivatives / squares, -left_of(edges.derivatives) / np.sqrt(squares)
        values, rates, slopes = (a.reshape(count, -1, a.shape[3]) for a in edges[2:])
        gradients = self._by_axis(along) * rates[:, None] + self._by_axis(across) * slopes[:, None]
        jumps = np.concatenate([-self.values[..., :nw], values], axis=2)
        gradient_jumps = np.concatenate([-self.gradients[..., :nw], gradients], axis=3)

        # ∮ (ψ ∂_b jump − ∂_b ψ jump) n_a, symmetrized.
        (nx_, ny_), tests = self.normals.swapaxes(0, 1), transposed(self.values[..., :nx])
        test_x, test_y = self.gradients[..., :nx].swapaxes(0, 1)
        jump_x, jump_y = gradient_jumps.swapaxes(0, 1)
        of_jumps = [nx_ * jump_x, ny_ * jump_y, (nx_ * jump_y + ny_ * jump_x) / 2]
        of_tests = [nx_ * test_x, ny_ * test_y, (nx_ * test_y + ny_ * test_x) / 2]
        hessian = tests[:, None] @ np.stack(of_jumps, axis=1)
        hessian -= transposed(np.stack(of_tests, axis=1)) @ jumps[:, None]
        hessian[:, :, :nw, :nw] += self.hessian[:, :, :nw, :nw]
        gradient: Floats = np.zeros((count, 2, 0, jumps.shape[2]))
        if self.scheme.gradient:
            gradient = tests[:, None, :nt] @ (self.normals * jumps[:, None])
            gradient[:, :, :nw, :nw] += self.gradient[:, :, :nw, :nw]
        return hessian, gradient

    def moment_pairing(self) -> Floats:
        """⟨q̂, z⟩, (n, z, q̂)."""
        count, degree = len(self.cells), self.scheme.test_degrees[0]
        nz, squares = dimension(degree), self.discretization.triangles.lengths[self.cells] ** 2
        legendre = edge_legendre(self.scheme.degree + 1, self.s)
        values = self.values[..., :nz].reshape(count, 3, -1, nz)
        slopes = (self.normals * self.gradients[..., :nz]).sum(axis=1).reshape(values.shape)
        at_vertices = transposed(
            self.orthonormalizer[:, :nz, :nz] @ orthonormal(degree, VERTICES)[0]
        )
        blocks = [
            (legendre * self.edge_weights) @ values * self.orientations[..., None, None],
            -legendre @ slopes / squares[..., None, None],
            at_vertices[:, EDGE_ENDS]
            * ((self.orientations / squares)[..., None] * [1, -1])[..., None],
        ]
        return transposed(
            np.concatenate([block.reshape(count, -1, nz) for block in blocks], axis=1)
        )

    def weighted_mass(self, weight: Floats, size: int) -> Floats:
        """The mass matrix of the first functions ψ, under a weight (n, points)."""
        mass = transposed(self.weighted[..., :size]) @ (weight[..., None] * self.table[..., :size])
        to_psi = self.orthonormalizer[:, :size, :size]
        return to_psi @ mass @ transposed(to_psi)

    def foundation_matrix(self) -> Floats:
        """(k u, z), (n, z, u)."""
        low, nz = dimension(self.scheme.degree), dimension(self.scheme.test_degrees[0])
        modulus = self.discretization.modulus
        assert modulus is not None
        k = modulus[self.cells] @ orthonormal(degree_of(modulus.shape[1]), self.points)[0]
        matrix = transposed(self.weighted[..., :nz]) @ (k[..., None] * self.table[..., :low])
        to_psi = self.orthonormalizer
        return to_psi[:, :nz, :nz] @ matrix @ transposed(to_psi[:, :low, :low])

    def deflection_recovery(self) -> Floats:
        """`Reference.deflection_recovery`, with the least-squares fit to û on the true edges."""
        count, degree = len(self.cells), recovered_degree(self.scheme.degree)
        inside, size = dimension(degree - 3), dimension(degree)
        nw = dimension(self.scheme.test_degrees[1] - 2)
        basis, traces = (
            self.values[..., :size],
            self.edges.values.reshape(count, -1, self.layout.num_deflection),
        )
        weighted = transposed(basis[..., inside:]) * np.tile(self.edge_weights, 3)
        fit = np.linalg.solve(weighted @ basis[..., inside:], weighted)
        matrix = np.zeros((count, size, nw + traces.shape[2]))
        matrix[:, :inside, :inside] = np.eye(inside)
        matrix[:, inside:, :inside] = -fit @ basis[..., :inside]
        matrix[:, inside:, nw:] = fit @ traces
        return transposed(self.orthonormalizer[:, :size, :size]) @ matrix

    @staticmethod
    def _by_axis(vectors: Floats) -> Floats:
        """Vectors (n, 3, m, 2) on the edges as (n, 2, 3 m, 1)."""
        return transposed(vectors.reshape(len(vectors), -1, 2))[..., None]
