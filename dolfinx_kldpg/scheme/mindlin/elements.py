"""Custom Basix elements for what a thick plate adds to the traces, and for its tests on edges.

In the terms of `scheme.elements`, with m = max(3, p + 2):

======  ==========  =========================================================================
ŝ       edge        m − 1 coefficients of ∫ℓ_(k+1) in the further deflection; one of ∫ℓ_1 in
                    |E| times the further rotation along the edge
m̂       vertex      M_nt − m, which the edges there have in common
m̂       edge        p − 1 coefficients of ∫ℓ_(k+1) in |E|² M_nt
======  ==========  =========================================================================
"""

from functools import cache

import basix.ufl

from dolfinx_kldpg.scheme.degrees import Scheme, recovered_degree
from dolfinx_kldpg.scheme.elements import Element, edge_element
from dolfinx_kldpg.scheme.polynomials import edge_legendre, edge_rule


@cache
def strain_trace_element(degree: int) -> Element:
    """The element of ŝ: the deflections and rotations that shear the edges of a thick plate.

    Args:
        degree: The degree p of the scheme.

    Returns:
        A mixed element of the deflection's bubbles, and of the rotation's one.

    Raises:
        ValueError: If the degree is out of range.
    """
    count = recovered_degree(Scheme(degree).degree) - 1
    return basix.ufl.mixed_element([_bubbles(0, count), _bubbles(1, 1)])


@cache
def twist_trace_element(degree: int) -> Element:
    """The element of m̂: what the twisting moment M_nt of a thick plate has beyond the m of q̂.

    Args:
        degree: The degree p of the scheme. M_nt has degree max(p, 1).

    Returns:
        A mixed element of a continuous linear function and, from p = 2 on, of bubbles.

    Raises:
        ValueError: If the degree is out of range.
    """
    p = Scheme(degree).degree
    bubbles = [_bubbles(2, p - 1)] if p > 1 else []
    return basix.ufl.mixed_element([basix.ufl.element("Lagrange", "triangle", 1), *bubbles])


@cache
def edge_test_element(count: int) -> Element:
    """Vectors whose normal component is one Legendre polynomial on one edge of one cell."""
    s, weights = edge_rule(2 * count)
    return edge_element(1, 0, s, edge_legendre(count, s) * weights, broken=True)


def _bubbles(rank: int, count: int) -> Element:
    s, weights = edge_rule(2 * count + 2)
    return edge_element(rank, 1, s, -edge_legendre(count, s, 1, first=1) * weights)
