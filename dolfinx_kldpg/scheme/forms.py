"""The method, as UFL forms in the paper's symbols.

`assembly="ufl"` solves with these; the default computes the same cell matrices more quickly.
`C` is the 3×3 bending matrix of laminate theory, as a UFL matrix; `None` is the paper's identity.
"""

from typing import Any

import ufl
from ufl import div, dot, grad, inner

from dolfinx_kldpg.scheme.spaces import Tests, Trials

__all__ = [
    "bilinear_form",
    "deflection_pairing",
    "deflection_trace",
    "inner_product",
    "load_form",
    "moment_pairing",
    "moment_trace",
]

Expr = Any


def bilinear_form(
    trials: Trials,
    tests: Tests,
    ds: ufl.Measure,
    C: Expr = None,
    k: Expr = 0,
    dx: ufl.Measure = ufl.dx,
) -> Expr:
    """The form b of the ultraweak formulation.

    Args:
        trials: u, θ, M, û and q̂.
        tests: z, Ξ and τ. Without τ, this is the scheme without gradient, in which τ = Div Ξ.
        ds: The measure on all cell boundaries, from `cell_boundaries`.
        C: The bending matrix.
        k: The modulus of a Winkler foundation.
        dx: The measure on the cells.
    """
    u, theta, M, u_hat, q_hat = trials
    z, Xi, tau = tests
    if tau is None:
        tau = div(Xi)
    cell = (
        u * div(tau)
        + inner(M, _compliance(C, Xi) + grad(grad(z)))
        + foundation_term(k, trials, tests)
    )
    if theta is not None:
        cell += inner(theta, tau - div(Xi))
    return cell * dx + (moment_pairing(q_hat, z) - deflection_pairing(u_hat, Xi, tau)) * ds


def foundation_term(k: Expr, trials: Trials, tests: Tests) -> Expr:
    """The integrand that a Winkler foundation of modulus k adds to b."""
    return -k * trials.u * tests.z


def shear_layer_term(G: Expr, trials: Trials, tests: Tests) -> Expr:
    """The integrand that Pasternak's shear layer adds to b. V then includes its force G θ·n.

    With a 2×2 matrix for G, it is that of a membrane force, with tension positive.
    """
    return -dot(G * trials.theta, grad(tests.z))


def initial_curvature_term(kappa: Expr, tests: Tests, C: Expr = None) -> Expr:
    """The integrand that an initial curvature κ₀ adds to L, if M in b stands for M − C κ₀."""
    return -inner(stiffness(C, kappa), grad(grad(tests.z)))


def load_form(f: Expr, tests: Tests, dx: ufl.Measure = ufl.dx) -> Expr:
    """The form L = −(f, z).

    Args:
        f: The pressure, positive along the deflection.
        tests: z, Ξ and τ.
        dx: The measure on the cells.
    """
    return -f * tests.z * dx


def inner_product(
    v: Tests,
    dv: Tests,
    C: Expr = None,
    d: Expr = 1,
    D: Expr = 1,
    k: Expr = 0,
    exact: bool = False,
    G: Expr = 0,
) -> Expr:
    """The inner product of the test space. The defaults give the paper's.

    Args:
        v: z, Ξ and τ.
        dv: δz, δΞ and δτ.
        C: The bending matrix.
        d: The length scale.
        D: A scalar stiffness. The solver takes the smallest eigenvalue of C on the plate.
        k: The mean modulus of the foundation on each cell.
        exact: Leave out the L² term of z, which makes the equilibrium of each cell a constraint.
        G: The modulus of a shear layer, or a membrane tension as a 2×2 matrix.
    """
    u, du = (w if w.tau is None else w._replace(tau=w.tau - div(w.Xi)) for w in (v, dv))
    tau, dtau = (div(w.Xi) if w.tau is None else w.tau for w in (v, dv))
    return (
        block_inner_product(u, du, C, d, D, exact, G)
        + div(tau) * div(dtau) / (D / d**4 + k) * ufl.dx
    )


def block_inner_product(
    v: Tests, dv: Tests, C: Expr, d: Expr, D: Expr, exact: bool, G: Expr = 0
) -> Expr:
    """`inner_product` without the term of div τ, in the variables z, Ξ and σ = τ − Div Ξ."""
    z, Xi, sigma = v
    dz, dXi, dsigma = dv
    cell = inner(stiffness(C, grad(grad(z))), grad(grad(dz))) + inner(_compliance(C, Xi), dXi)
    if not exact:
        cell += D / d**4 * z * dz
    if sigma is not None:
        if ufl.as_ufl(G).ufl_shape:
            cell += inner(ufl.inv(D / d**2 * ufl.Identity(2) + G) * sigma, dsigma)
        else:
            cell += inner(sigma, dsigma) / (D / d**2 + G)
    return cell * ufl.dx


def spring_term(k: Expr, reaction: Expr, displacement: Expr) -> Expr:
    """What an elastic part adds to half the squared residual: its law's residual, as an energy.

    Its reaction is an unknown, which loads the plate. The displacement is û at a point, or a
    column's mean deflection or rotation; the functions below have those along edges.
    """
    return (reaction - k * displacement) ** 2 / (2 * k)


def edge_spring_term(k: Expr, R: Expr, u_hat: Expr) -> Expr:
    """The integrand of a spring with the reaction R per unit length."""
    return spring_term(k, R, deflection_trace(u_hat)[0])


def rotational_spring_term(k: Expr, M_nn: Expr, u_hat: Expr, beyond: Expr = None) -> Expr:
    """The integrand of a rotational spring or, given the û `beyond` the edge, of a hinge's."""
    slope = deflection_trace(u_hat)[1]
    return spring_term(k, M_nn, slope if beyond is None else slope - deflection_trace(beyond)[1])


def beam_term(EI: Expr, GJ: Expr, M: Expr, T: Expr, u_hat: Expr) -> Expr:
    """The integrand of a straight beam with the bending moment M and the torsion T."""
    _, t = edge_frame(u_hat)
    value, normal_slope = deflection_trace(u_hat)
    curvature, twist = dot(grad(grad(value)) * t, t), -dot(grad(normal_slope), t)
    return spring_term(EI, M, -curvature) + spring_term(GJ, T, -twist)


def deflection_pairing(u_hat: Expr, Xi: Expr, tau: Expr) -> Expr:
    """The integrand of ⟨û, (Ξ, τ)⟩ on the boundary of a cell.

    Args:
        u_hat: A function of the û element.
        Xi: A symmetric tensor.
        tau: A vector; Div Ξ in the scheme without gradient.
    """
    n, t = edge_frame(u_hat)
    value, normal_slope = deflection_trace(u_hat)
    return dot(tau, n) * value - dot(Xi * n, dot(grad(value), t) * t + normal_slope * n)


def moment_pairing(q_hat: Expr, z: Expr) -> Expr:
    """The integrand of ⟨q̂, z⟩ on the boundary of a cell. Its last term gives the corner forces.

    Args:
        q_hat: A function of the q̂ element.
        z: A scalar.
    """
    n, t = edge_frame(q_hat)
    V, M_nn, m = moment_trace(q_hat)
    return V * z - M_nn * dot(grad(z), n) - dot(grad(m * z), t)


def deflection_trace(u_hat: Expr) -> tuple[Expr, Expr]:
    """û and its outward normal derivative on an edge, from `u_hat`, of the û element."""
    n, _ = edge_frame(u_hat)
    J = ufl.Jacobian(ufl.domain.extract_unique_domain(u_hat))
    value, normal_slope = u_hat[1], 0
    for axis, start in enumerate((4, 8)):
        value += (J * ufl.as_vector([u_hat[start + 2], u_hat[start + 3]]))[axis]
        normal_slope += u_hat[start] * n[axis]
    if len(u_hat) > 12:
        normal_slope += u_hat[12] * n[0] + u_hat[13] * n[1]
    if len(u_hat) > 14:
        value += u_hat[14]
    return value, normal_slope


def moment_trace(q_hat: Expr) -> tuple[Expr, Expr, Expr]:
    """V, M_nn and m, on an edge as its cell sees them, from `q_hat`, of the q̂ element."""
    n, _ = edge_frame(q_hat)
    M_nn, m = (
        sum(q_hat[start + 2 * i + j] * n[i] * n[j] for i in range(2) for j in range(2))
        for start in (2, 6)
    )
    return q_hat[0] * n[0] + q_hat[1] * n[1], M_nn, m


def edge_frame(function: Expr) -> tuple[Expr, Expr]:
    """The outward normal and the anticlockwise tangent."""
    n = ufl.FacetNormal(ufl.domain.extract_unique_domain(function))
    return n, ufl.as_vector([-n[1], n[0]])


def stiffness(C: Expr, kappa: Expr) -> Expr:
    """The tensor C κ."""
    if C is None:
        return kappa
    M = C * ufl.as_vector([kappa[0, 0], kappa[1, 1], 2 * kappa[0, 1]])
    return ufl.as_matrix([[M[0], M[2]], [M[2], M[1]]])


def _compliance(C: Expr, M: Expr) -> Expr:
    if C is None:
        return M
    kappa = ufl.inv(C) * ufl.as_vector([M[0, 0], M[1, 1], M[0, 1]])
    return ufl.as_matrix([[kappa[0], kappa[2] / 2], [kappa[2] / 2, kappa[1]]])
