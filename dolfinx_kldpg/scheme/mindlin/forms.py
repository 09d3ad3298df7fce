"""What shear adds to the UFL forms of `scheme.forms`.

There, θ stays the slope ∇u. The sections turn by θ − γ, and the test functions by ∇z − ζ. `S` is
the 2×2 shear stiffness, as a UFL matrix.
"""

from typing import Any, NamedTuple

import ufl
from ufl import div, dot, grad, inner, sym

from dolfinx_kldpg.scheme.degrees import Scheme, recovered_degree
from dolfinx_kldpg.scheme.forms import Expr, edge_frame, moment_trace, stiffness
from dolfinx_kldpg.scheme.mindlin.degrees import (
    layer_width,
    strain_degree,
    trace_constant,
    twist_count,
)
from dolfinx_kldpg.scheme.mindlin.elements import (
    edge_test_element,
    strain_trace_element,
    twist_trace_element,
)
from dolfinx_kldpg.scheme.spaces import Tests, Trials, broken_element


class ShearTrials(NamedTuple):
    """Something for each of a thick plate's further unknowns: the shear strain γ, ŝ and m̂."""

    gamma: Any
    s_hat: Any
    m_hat: Any


class ShearTests(NamedTuple):
    """Likewise for its further test functions: ζ, and ω and χ, which live on the edges."""

    zeta: Any
    omega: Any
    chi: Any


def shear_elements(scheme: Scheme) -> tuple[ShearTrials, ShearTests]:
    """The elements of the further unknowns and test functions of a `scheme`."""
    p = scheme.degree
    strains, on_edges = broken_element(strain_degree(p), 1), (twist_count(p), recovered_degree(p))
    return (
        ShearTrials(strains, strain_trace_element(p), twist_trace_element(p)),
        ShearTests(strains, *map(edge_test_element, on_edges)),
    )


def shear_form(
    trials: tuple[Trials, ShearTrials],
    tests: tuple[Tests, ShearTests],
    ds: ufl.Measure,
    S: Expr,
    dx: ufl.Measure = ufl.dx,
) -> Expr:
    """What shear adds to the `bilinear_form`.

    Args:
        trials: The unknowns of a thin plate, and the further ones.
        tests: Likewise the test functions.
        ds: The measure on all cell boundaries, from `cell_boundaries`.
        S: The shear stiffness.
        dx: The measure on the cells.
    """
    ((_, _, M, _, q_hat), (gamma, s_hat, m_hat)), ((_, Xi, tau), (zeta, omega, chi)) = trials, tests
    (n, t), (_, M_nn, m) = edge_frame(q_hat), moment_trace(q_hat)
    w_s, theta_s = s_hat[0], s_hat[1] * n[0] + s_hat[2] * n[1]
    M_nt = m + m_hat[0]
    if len(m_hat) > 1:
        M_nt += sum(m_hat[1 + 2 * i + j] * n[i] * n[j] for i in range(2) for j in range(2))

    cell = dot(gamma, div(Xi)) - inner(M, sym(grad(zeta))) - dot(S * gamma, zeta)
    edges = dot(M_nn * n + M_nt * t, zeta) + theta_s * dot(Xi * n, t)
    edges -= w_s * dot(div(Xi) if tau is None else tau, n)
    # These two stand for the test functions of boundary layers, which no polynomial reaches.
    edges += (M_nt - dot(M * n, t)) * dot(omega, n)
    edges += (dot(grad(w_s) - gamma, t) - theta_s) * dot(chi, n)
    return cell * dx + edges * ds


def shear_inner_product(
    v: tuple[Expr, ShearTests],
    dv: tuple[Expr, ShearTests],
    ds: ufl.Measure,
    C: Expr,
    S: Expr,
    scheme: Scheme,
    on_edges: tuple[Expr, Expr] | None = None,
) -> Expr:
    """What shear adds to the `inner_product`. The sum has the energy of (z, ∇z − ζ).

    Args:
        v: z, and the further test functions.
        dv: Likewise.
        ds: The measure on all cell boundaries.
        C: The bending matrix.
        S: The shear stiffness.
        scheme: The degrees.
        on_edges: C and S for the edges, if those two cannot be evaluated there.
    """
    (z, (zeta, omega, chi)), (dz, (dzeta, domega, dchi)) = v, dv
    strain, dstrain = sym(grad(zeta)), sym(grad(dzeta))
    cell = inner(stiffness(C, strain), dstrain - grad(grad(dz))) + dot(S * zeta, dzeta)
    cell -= inner(stiffness(C, grad(grad(z))), dstrain)

    (n, t), (C, S), mesh = edge_frame(z), on_edges or (C, S), ufl.domain.extract_unique_domain(z)
    twist = sym(ufl.outer(n, t))
    D_t, S_t = inner(stiffness(C, twist), twist), dot(S * t, t)
    height = 2 * ufl.CellVolume(mesh) / ufl.FacetArea(mesh)
    delta = layer_width(scheme.degree, height)
    widths = 1 / ufl.min_value(ufl.sqrt(D_t / S_t), delta) + trace_constant(scheme) / height
    edges = D_t * widths * dot(omega, n) * dot(domega, n) + dot(chi, n) * dot(dchi, n) / (
        S_t * delta
    )
    # A layer's twist is that of ω, concentrated on the edge. Without its product with the other
    # curvatures, deflections and eigenvalues would converge no faster than the moments.
    edges -= inner(stiffness(C, grad(grad(z)) - strain), twist) * dot(domega, n)
    edges -= inner(stiffness(C, grad(grad(dz)) - dstrain), twist) * dot(omega, n)
    return cell * ufl.dx + edges * ds(degree=2 * max(scheme.test_degrees))
