"""The forms, reduced to matrices on the reference triangle.

The dual norm of the residual needs no Gram matrix of (Ξ, τ). It equals the minimum, over an
auxiliary deflection w two degrees below Ξ, of

    ‖C⁻¹M + H‖²_C + D d⁻² ‖θ − G‖² + (D d⁻⁴ + k) ‖u − w‖²,

where H and G are the weak Hessian and gradient of the pair (w, û) in the spaces of Ξ and τ. In an
orthonormal basis u, θ and M then drop out in closed form, and no term degenerates on a small cell.
`docs/theory/method.md` derives this. Second derivatives are kept in the order xx, yy, xy.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from dolfinx_kldpg.arrays import Floats, transposed
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.scheme.degrees import Scheme, dimension, recovered_degree
from dolfinx_kldpg.scheme.layout import trace_layout
from dolfinx_kldpg.scheme.polynomials import (
    CHORDS,
    NORMALS,
    VERTICES,
    cell_rule,
    edge_legendre,
    edge_points,
    edge_rule,
    hermite,
    orthonormal,
)

#: Basix's positions of the derivatives xx, yy and xy.
SECOND = [3, 5, 4]
#: Where the components xx, yy and xy stand in a 2×2 tensor.
TENSOR = np.array([[0, 2], [2, 1]])
#: The first test functions z span P¹; their rows state the equilibrium of a cell.
RIGID = 3


class Reference:
    """Reference matrices of a scheme. The *displacement dofs* are (w, û), pulled back.

    Attributes:
        num_fields: The dimension of P^p.
        num_auxiliary: The dimension of the space of w.
        hessian: Displacement dofs to H, (3, tests, dofs).
        gradient: Displacement dofs to G, (2, tests, dofs).
        z_hessian: z to its Hessian, (3, polynomials, z).
        moment_pairing: ⟨q̂, z⟩ but for the factors of `TraceLayout.moment_weights`, (z, q̂).
        skew_pairing: What M_nn adds to it where the cell is sheared, (z, M_nn).
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.layout = trace_layout(scheme.degree)
        self.z_degree, self.xi_degree = scheme.test_degrees
        self.num_fields = dimension(scheme.degree)
        self.num_auxiliary = dimension(self.xi_degree - 2)
        self.num_z = dimension(self.z_degree)
        self.hessian, self.gradient = self.weak_derivatives(
            partial(deflection_on_edges, scheme.degree)
        )
        self.z_hessian = derivatives(self.z_degree)[SECOND, : dimension(self.z_degree - 2)]
        self.moment_pairing, self.skew_pairing = self._moment_pairings()

    @cached_property
    def rigid_motions(self) -> Floats:
        """The displacement dofs of 1, x̂ and ŷ, which at the first vertex are the identity."""
        points, weights = cell_rule(2)
        motions = np.zeros((RIGID, self.hessian.shape[2]))
        linears = np.column_stack([np.ones(len(points)), points]).T
        inside = min(RIGID, self.num_auxiliary)
        motions[:, :inside] = (linears * weights) @ orthonormal(1, points)[0, :inside].T
        at_vertices = self.num_auxiliary + self.layout.vertex
        motions[:, at_vertices[:, 0]] = [np.ones(3), *VERTICES.T]
        motions[1, at_vertices[:, 1]] = motions[2, at_vertices[:, 2]] = 1
        motions[0, 1:inside] = 0
        return motions

    @cached_property
    def displacement_gram(self) -> Floats:
        """The squared residual that M and θ cannot cancel, (weights, dofs, dofs).

        The weights are the upper triangles of the pulled-back stiffness and metric.
        """
        high = slice(self.num_fields, None)
        hessian, gradient = self.hessian[:, high], self.gradient[:, high]
        return np.concatenate([_products(hessian, hessian), _products(gradient, gradient)])

    @cached_property
    def z_gram(self) -> Floats:
        """The inner product of z beyond P¹, after M is eliminated, (stiffness, z, z)."""
        whole = self.z_hessian[:, :, RIGID:]
        low = whole[:, : self.num_fields]
        return _products(whole, whole) + _products(low, low)

    @cached_property
    def coupling(self) -> Floats:
        """(M, ∇²z) for M = −C H, (stiffness, z, dofs)."""
        low = slice(self.num_fields)
        return -_products(self.z_hessian[:, low], self.hessian[:, low])

    @cached_property
    def deflection_recovery(self) -> Floats:
        """From the displacement dofs to the recovered deflection, (polynomials, dofs).

        That has the trace û, and the L² projection of w onto the polynomials of three degrees less.
        """
        return self.recovery(partial(deflection_on_edges, self.layout.degree))

    def recovery(self, on_rim: Callable[[Floats], tuple[Floats, Floats]]) -> Floats:
        """The `deflection_recovery` for any traces like `deflection_on_edges`."""
        degree = recovered_degree(self.scheme.degree)
        inside, size = dimension(degree - 3), dimension(degree)
        s, weights = edge_rule(2 * degree)
        root = np.sqrt(weights)[:, None]
        basis = (transposed(on_edges(degree, s)[:, 0]) * root).reshape(-1, size)
        traces = (transposed(on_rim(s)[0]) * root).reshape(len(basis), -1)
        matrix = np.zeros((size, self.num_auxiliary + traces.shape[1]))
        matrix[:inside, :inside] = np.eye(inside)
        fit = np.linalg.pinv(basis[:, inside:])
        matrix[inside:, :inside] = -fit @ basis[:, :inside]
        matrix[inside:, self.num_auxiliary :] = fit @ traces
        return matrix

    def weak_derivatives(
        self, traces: Callable[[Floats], tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        """Integrate the derivatives of w by parts, with `traces` like `deflection_on_edges`."""
        s, weights = edge_rule(2 * self.xi_degree + 2)
        values, gradients = traces(s)
        tests = on_edges(self.xi_degree, s) * weights
        normals = NORMALS * np.array([[1], [-1], [1]])
        value_terms = tests @ values.transpose(0, 2, 1)[:, None]  # (edge, derivative, test, û)
        slope_terms = tests[:, :1] @ gradients.transpose(0, 1, 3, 2)  # (edge, axis, test, û)
        edge_hessian = np.einsum("ea,ebtu->abtu", normals, slope_terms - value_terms[:, 1:])
        edge_hessian = (edge_hessian + edge_hessian.transpose(1, 0, 2, 3))[[0, 1, 0], [0, 1, 1]] / 2
        edge_gradient = np.einsum("ea,etu->atu", normals, value_terms[:, 0])

        inside = derivatives(self.xi_degree)[:, : self.num_auxiliary].transpose(0, 2, 1)
        hessian = np.concatenate([inside[SECOND], edge_hessian], axis=2)
        gradient = np.concatenate([-inside[1:3], edge_gradient], axis=2)
        return hessian, gradient[:, : dimension(self.xi_degree - 1)]

    def _moment_pairings(self) -> tuple[Floats, Floats]:
        s, weights = edge_rule(self.z_degree + self.scheme.degree)
        z = on_edges(self.z_degree, s) @ (edge_legendre(self.scheme.degree + 1, s) * weights).T
        along, across = (np.einsum("ea,eazk->zek", way, z[:, 1:]) for way in (CHORDS, NORMALS))
        twist = orthonormal(self.z_degree, VERTICES)[0][:, EDGE_ENDS] * [1, -1]
        blocks = [z[:, 0].transpose(1, 0, 2), across, twist]
        pairing = np.concatenate([block.reshape(self.num_z, -1) for block in blocks], axis=1)
        return pairing, along.reshape(self.num_z, -1)


def deflection_on_edges(p: int, s: Floats) -> tuple[Floats, Floats]:
    """The basis of û and its reference gradient on the edges: (3, û, s), (3, 2, û, s)."""
    layout = trace_layout(p)
    values, along, across = np.zeros((3, 3, layout.num_reference, len(s)))
    bubbles = layout.deflection.shape[1]
    for edge, ends in enumerate(EDGE_ENDS):
        for derivative, table in enumerate((values, along)):
            cubics = hermite(s, derivative).reshape(2, 2, -1)
            table[edge, layout.vertex[ends, 0]] = cubics[:, 0]
            table[edge, layout.vertex[ends, 1:]] = CHORDS[edge, :, None] * cubics[:, 1:]
            table[edge, layout.deflection[edge]] = edge_legendre(bubbles, s, derivative - 2, 2)
        hats = np.array([1 - s, s])[:, None]
        across[edge, layout.vertex[ends, 1:]] = NORMALS[edge, :, None] * hats
        rows = layout.reference_slope[edge]
        across[edge, rows] = edge_legendre(len(rows), s, -1, 1)
    squares = (CHORDS**2).sum(axis=1, keepdims=True)
    gradients = np.einsum("ea,eus->eaus", CHORDS / squares, along)
    return values, gradients + np.einsum("ea,eus->eaus", NORMALS / squares, across)


@cache
def reference(scheme: Scheme) -> Reference:
    """The reference matrices of a scheme."""
    return Reference(scheme)


@cache
def derivatives(degree: int) -> Floats:
    """Differentiation up to second order in the orthonormal basis, (derivative, result, given)."""
    points, weights = cell_rule(2 * degree)
    table = orthonormal(degree, points, 2)
    matrices = (table[0] * weights) @ table.transpose(0, 2, 1)
    # A derivative lowers the degree. Exact zeros keep the kernels exact.
    degrees = np.repeat(np.arange(degree + 1), np.arange(1, degree + 2))
    orders = np.array([0, 1, 1, 2, 2, 2])[:, None, None]
    return np.where(degrees[:, None] + orders <= degrees, matrices, 0.0)


def physical_gradient(degree: int, coefficients: Floats, inverses: Floats) -> Floats:
    """The gradients (cells, ..., 2, n) of polynomials (cells, ..., n), given each cell's J⁻¹."""
    pulled = np.tensordot(coefficients, derivatives(degree)[1:3], (-1, 2))
    return np.expand_dims(transposed(inverses), tuple(range(1, pulled.ndim - 2))) @ pulled


def curvature_maps(inverses: Floats) -> Floats:
    """The matrices (n, 3, 3) from reference second derivatives to (w_xx, w_yy, 2 w_xy)."""
    a, b, c, d = inverses.reshape(-1, 4).T
    rows = [a * a, c * c, 2 * a * c, b * b, d * d, 2 * b * d]
    return np.stack([*rows, 2 * a * b, 2 * c * d, 2 * (a * d + b * c)], axis=1).reshape(-1, 3, 3)


def on_edges(degree: int, s: Floats) -> Floats:
    """The orthonormal basis and its gradient on the edges, (edge, derivative, function, s)."""
    return np.stack([orthonormal(degree, points, 1) for points in edge_points(s)])


def _products(left: Floats, right: Floats) -> Floats:
    """Σ W_ab left_aᵀ right_b, as one matrix for each entry in the upper triangle of W."""
    return np.stack(
        [
            left[a].T @ right[b] + (left[b].T @ right[a] if a != b else 0)
            for a, b in zip(*np.triu_indices(len(left)), strict=True)
        ]
    )
