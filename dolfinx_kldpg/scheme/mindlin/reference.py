"""The forms of a thick plate, reduced to matrices on the reference triangle.

As in `scheme.reference`, u, the slope and M drop out in closed form. γ and ζ are pulled back like
gradients. The *displacement dofs* are w, γ, the û of a thin plate, and the strains along the edges.
The *tests* are z, ζ and ω.
"""

from functools import cache

import numpy as np

from dolfinx_kldpg.arrays import Floats, resized, transposed
from dolfinx_kldpg.scheme.degrees import Scheme, dimension, recovered_degree
from dolfinx_kldpg.scheme.mindlin.degrees import (
    curvature_degree,
    strain_degree,
    strain_modes,
    twist_count,
)
from dolfinx_kldpg.scheme.polynomials import (
    CHORDS,
    NORMALS,
    VERTICES,
    edge_legendre,
    edge_rule,
    orthonormal,
)
from dolfinx_kldpg.scheme.reference import deflection_on_edges, derivatives, on_edges, reference


class ShearReference:
    """Reference matrices of a scheme.

    Attributes:
        thin: Those of a thin plate.
        size: The terms of each component of γ and of ζ.
        hessian: Displacement dofs to H, (3, Ξ, dofs),
        gradient: to G, (2, τ, dofs),
        strain_gaps: to the series of (γ̂ − γ)·dx/ds along each edge, (3, m, dofs),
        recovery: and to the recovered deflection, (terms, dofs).
        test_hessian: z and ζ to the symmetric gradient of ∇z − ζ, (3, polynomials, tests).
        edge_tests: ∫ ψ ω ds for the polynomials ψ of degree p, (3, ψ, ω), a matrix for each edge.
        test_twists: Likewise for each component of `test_hessian`, (edge, 3, tests, ω).
        pairing: The work (tests, forces) of the pulled-back forces. Those are the q̂ of a thin
            plate and its skew part, as in `Reference`, a force at each vertex, and the series of an
            `EdgeTwists` on each edge.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.thin = thin = reference(scheme)
        p, nw = scheme.degree, thin.num_auxiliary
        self.size = size = dimension(strain_degree(p))
        m, count = recovered_degree(p), twist_count(p)
        s, weights = edge_rule(2 * m)
        series = edge_legendre(m, s) * weights @ transposed(on_edges(strain_degree(p), s)[:, 0])

        def along(ways: Floats, terms: int) -> Floats:
            """From a vector to the series (3, terms, 2 × size) of one component on each edge."""
            return (ways[:, None, :, None] * series[:, :terms, None]).reshape(3, terms, -1)

        def with_strain(matrix: Floats, columns: Floats | float = 0.0) -> Floats:
            columns = np.broadcast_to(columns, (*matrix.shape[:-1], 2 * size))
            return np.concatenate([matrix[..., :nw], columns, matrix[..., nw:]], axis=-1)

        hessian, gradient = thin.weak_derivatives(self._traces)
        rates = derivatives(max(*scheme.test_degrees, strain_degree(p)))[1:3]
        divergence = symmetric_gradient(transposed(rates[:, :size, : hessian.shape[1]]))
        self.hessian, self.gradient = with_strain(hessian, divergence), with_strain(gradient)
        self.recovery = with_strain(thin.recovery(self._traces))
        of_traces = np.eye(hessian.shape[2])[-3 * m :].reshape(3, m, -1)
        self.strain_gaps = with_strain(of_traces, -along(CHORDS, m))

        of_strains = -symmetric_gradient(rates[:, : thin.z_hessian.shape[1], :size])
        self.test_hessian: Floats = np.dstack([thin.z_hessian, of_strains])
        k = curvature_degree(scheme)
        s, weights = edge_rule(k + count)
        lifts = on_edges(k, s)[:, 0] @ (edge_legendre(count, s) * weights).T
        lifts = np.einsum("eik,ef->eifk", lifts, np.eye(3)).reshape(3, -1, 3 * count)
        self.edge_tests: Floats = lifts[:, : thin.num_fields]
        self.test_twists: Floats = np.einsum(
            "jit,eik->ejtk", self.test_hessian[:, : dimension(k)], lifts
        )

        at_vertices = orthonormal(thin.z_degree, VERTICES)[0]
        on_z = np.hstack([thin.moment_pairing, thin.skew_pairing, at_vertices])
        across, skew, twists = (
            along(ways, terms).reshape(-1, 2 * size).T
            for ways, terms in ((NORMALS, p + 1), (CHORDS, p + 1), (CHORDS, count))
        )
        gaps = (np.zeros((2 * size, width)) for width in (3 * (p + 1), 6, 3))
        on_strains = np.hstack([next(gaps), -across, next(gaps), -skew, next(gaps), twists])
        total = on_strains.shape[1]
        self.pairing: Floats = np.vstack(
            [resized(on_z, total), on_strains, np.eye(total)[-3 * count :]]
        )

    def _traces(self, s: Floats) -> tuple[Floats, Floats]:
        """`deflection_on_edges`, with the rotation for the gradient, and then the strain modes."""
        p = self.thin.scheme.degree
        (values, gradients), (modes, rates) = deflection_on_edges(p, s), strain_modes(p, s)
        modes, rates = (np.kron(np.eye(3)[..., None], table) for table in (modes, rates))
        ways = CHORDS / (CHORDS**2).sum(axis=1, keepdims=True)
        rotations = ways[..., None, None] * rates[:, None]
        return np.hstack([values, modes]), np.concatenate([gradients, rotations], axis=2)


@cache
def shear_reference(scheme: Scheme) -> ShearReference:
    """The reference matrices of a scheme."""
    return ShearReference(scheme)


def symmetric_gradient(rates: Floats) -> Floats:
    """From differentiation (..., 2, k, n) to the xx, yy and xy of a vector, (..., 3, k, 2 n)."""
    x, y = np.moveaxis(rates, -3, 0)
    rows = (x, np.zeros_like(x)), (np.zeros_like(y), y), (y / 2, x / 2)
    return np.stack([np.concatenate(row, axis=-1) for row in rows], axis=-3)
