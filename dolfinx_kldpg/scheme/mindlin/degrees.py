"""The spaces that a thick plate has beside those of a thin one, at the degree p."""

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.scheme.degrees import Scheme, recovered_degree
from dolfinx_kldpg.scheme.polynomials import edge_legendre


def strain_degree(p: int) -> int:
    """That of γ and of its test function ζ. It is that of ∇w, so w can shear without bending."""
    return p + 1


def twist_count(p: int) -> int:
    """The terms of M_nt along an edge, and of its test function ω."""
    return max(p, 1) + 1


def layer_width(p: int, heights: Floats) -> Floats:
    """δ: the narrowest layer along an edge that polynomials resolve, given a cell's height."""
    return heights / ((p + 1) * (p + 2))


def curvature_degree(scheme: Scheme) -> int:
    """That of the curvature of the test functions z and ζ."""
    return max(scheme.test_degrees[0] - 2, scheme.degree)


def trace_constant(scheme: Scheme) -> float:
    """c with Σ H ‖v‖²_E ≤ c ‖v‖²_T over the edges and their heights H, for such a curvature v.

    The least such constant is 0.75 to 0.91 of this, up to the highest degree.
    """
    return 1.5 * (curvature_degree(scheme) + 2) ** 2


def strain_modes(p: int, s: Floats) -> tuple[Floats, Floats]:
    """û and θ·dx/ds, each (modes, s), whose shear strains along an edge are Legendre polynomials.

    Both vanish at the ends. So a constant strain needs a rotation, and the others need none.
    """
    values = edge_legendre(recovered_degree(p), s, -1)
    rates = np.zeros_like(values)
    values[0], rates[0] = s * (1 - s) * (1 - 2 * s), -6 * s * (1 - s)
    return values, rates
